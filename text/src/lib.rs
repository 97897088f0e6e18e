//! Reads text files, however they were saved.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// What shows, in the result of [`decode`], that the file was not UTF-8 or UTF-16 text.
pub const NOT_TEXT: [char; 2] = [char::REPLACEMENT_CHARACTER, '\0'];

/// The text of a UTF-8 or UTF-16 file, without its byte-order mark and with `\n` at the end of each line.
pub fn decode(bytes: &[u8]) -> String {
    let (text, _, _) = encoding_without_mark(bytes).decode(bytes);
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// YAML, FSL, JSON and most CSV start with an ASCII character, so a zero byte beside it means UTF-16.
pub fn encoding_without_mark(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, _, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => UTF_8,
    }
}
