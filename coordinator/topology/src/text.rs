//! From bytes to text, however the file was saved.

use dunlin_text::NOT_TEXT;

use crate::problem::Mistake;

/// Room for thousands of replicas.
pub const MAX_FILE_BYTES: usize = 1 << 20;

/// The text, without a byte-order mark and with `\n` at the end of each line.
pub fn decode(bytes: &[u8]) -> Result<String, Mistake> {
    if bytes.len() > MAX_FILE_BYTES {
        let message = format!("the file is larger than {MAX_FILE_BYTES} bytes; give the path of a topology file");
        return Err(Mistake { line: None, message });
    }
    let text = dunlin_text::decode(bytes);
    for (line, number) in text.lines().zip(1..) {
        if line.contains(NOT_TEXT) {
            return Err(Mistake::at(number, "this line is not UTF-8 or UTF-16 text; save the file as UTF-8"));
        }
        let content = line.trim_start_matches(' ');
        if content.starts_with(char::is_whitespace) && content.trim_start().starts_with(|first| first != '#') {
            let culprit = if content.starts_with('\t') { "a tab" } else { "a character that only looks like a space" };
            return Err(Mistake::at(number, format!("this line is indented with {culprit}; use plain spaces")));
        }
    }
    Ok(text)
}
