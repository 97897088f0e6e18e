//! From files, however they were saved, to rows of JSON.

mod columns;
mod json;
mod layout;
mod table;
mod text;

use std::io::BufRead;
use std::path::Path;
use std::sync::atomic::AtomicU64;

use serde_json::Value;

use crate::shape::Shape;
use crate::{Error, ImportOptions, Result, sources};
use text::TextFile;

/// No request could carry a longer row.
const MAX_ROW_BYTES: usize = 8 << 20;

/// What a reader finds in a file.
pub(crate) enum Found {
    Row {
        line: u64,
        value: Value,
    },
    Bad {
        line: u64,
        reason: String,
        text: String,
    },
    /// A choice that the reader made, which the user should hear of.
    Note(String),
}

/// Takes what is found. An error stops the reading.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(Found) -> Result<()>;

/// Reads `path` as JSON or as a table, whichever it holds, and adds the bytes that it has read to `progress`.
/// A table's cells follow `shape`.
pub(crate) fn read(
    path: &Path,
    options: &ImportOptions,
    shape: &Shape,
    progress: &AtomicU64,
    sink: Sink,
) -> Result<()> {
    let file = TextFile::examine(path, options.encoding.as_deref())?;
    if let Some(name) = file.guessed_encoding() {
        sink(Found::Note(format!("not UTF-8, so read as {name}; if that is wrong, pass --encoding")))?;
    }
    let head = file.head()?;
    let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    let looks_like_json =
        matches!((marks.next(), marks.next()), (Some(b'{'), _) | (Some(b'['), Some(b'{' | b'[' | b']')));
    if looks_like_json || sources::extension(path).contains("json") {
        json::read(path, &head, &mut file.open(Some(progress))?, sink)
    } else {
        table::read(&file, &head, options, shape, progress, sink)
    }
}

fn peek(path: &Path, input: &mut dyn BufRead) -> Result<Option<u8>> {
    Ok(input.fill_buf().map_err(|error| Error::in_file(path, error))?.first().copied())
}

fn too_long(line: u64) -> Found {
    Found::Bad { line, reason: format!("The row is longer than {} MiB.", MAX_ROW_BYTES >> 20), text: String::new() }
}
