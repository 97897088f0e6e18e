//! From uploaded bytes to text, however the file was saved.

use bytes::Bytes;
use dunlin_syntax::{Diagnostic, Source, Span};
use dunlin_text::NOT_TEXT;

use crate::error::{Result, SchemaError};

/// Longer than any relative path that file systems allow in practice.
const MAX_NAME_BYTES: usize = 1024;

/// A file as a client sent it.
pub struct Upload {
    /// Its path, relative to the client's schema directory.
    pub name: String,
    /// UTF-8 or UTF-16, with any line ends.
    pub contents: Bytes,
}

impl Upload {
    pub(crate) fn read(&self) -> Result<Source> {
        if !is_file_name(&self.name) {
            let shown = &self.name[..self.name.floor_char_boundary(MAX_NAME_BYTES)];
            return Err(SchemaError::Invalid(format!("Invalid filename `{shown}`")));
        }
        decode(&self.name, &self.contents)
    }
}

/// Clients save pulled files under these names, so none may lead out of the schema directory.
fn is_file_name(name: &str) -> bool {
    name.ends_with(".fsl")
        && name.len() <= MAX_NAME_BYTES
        && !name.starts_with(['*', '/', '\\'])
        && !name.contains(char::is_control)
        && name.split(['/', '\\']).all(|part| part != "..")
}

/// The text, without a byte-order mark and with `\n` at the end of each line.
pub(crate) fn decode(name: &str, bytes: &[u8]) -> Result<Source> {
    let text = dunlin_text::decode(bytes).trim_start_matches('\u{feff}').to_owned();
    let Some(offset) = text.find(NOT_TEXT) else { return Ok(Source::new(name, text)) };
    let source = Source::new(name, text.replace('\0', "\u{fffd}"));
    let span = Span::new(offset, offset + char::REPLACEMENT_CHARACTER.len_utf8());
    Err(Diagnostic::error("This is not UTF-8 or UTF-16 text. Save the file as UTF-8.", &source, span).into())
}
