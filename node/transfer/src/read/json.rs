//! Cuts JSON into rows without holding more than one: lines, arrays, and the pages that scripts saved.

use std::io::{BufRead, Read};
use std::path::Path;

use serde_json::Value;

use super::{Found, MAX_ROW_BYTES, Sink, peek, too_long};
use crate::document::is_from_fauna;
use crate::{Error, Result};

/// How a page of documents starts, without white space.
const PAGE_STARTS: [&[u8]; 3] = [br#"{"data":["#, br#"{"data":{"data":["#, br#"{"@set":{"data":["#];

pub(super) fn read(path: &Path, head: &[u8], input: &mut dyn BufRead, sink: Sink) -> Result<()> {
    if has_a_row_on_each_line(head) {
        lines(path, input, sink)
    } else {
        Scanner { path, input, line: 1, page_depth: 0 }.run(sink)
    }
}

/// Only then can reading carry on after a row that was cut short.
fn has_a_row_on_each_line(head: &[u8]) -> bool {
    let lines: Vec<_> = head.split(|&byte| byte == b'\n').filter(|line| !line.trim_ascii().is_empty()).collect();
    let is_row = |line: &&&[u8]| line.starts_with(b"{") && line.trim_ascii_end().ends_with(b"}");
    let is_enclosed =
        lines.first().is_some_and(|first| first.trim_ascii_start().starts_with(b"[") || opens_page(first));
    !is_enclosed && lines.iter().filter(is_row).count() * 2 >= lines.len()
}

fn opens_page(text: &[u8]) -> bool {
    let marks = || text.iter().filter(|byte| !byte.is_ascii_whitespace());
    PAGE_STARTS.iter().any(|start| marks().take(start.len()).eq(*start))
}

fn lines(path: &Path, input: &mut dyn BufRead, sink: Sink) -> Result<()> {
    let (mut text, failed) = (Vec::new(), |error| Error::in_file(path, error));
    for line in 1.. {
        text.clear();
        match input.take(MAX_ROW_BYTES as u64 + 1).read_until(b'\n', &mut text).map_err(failed)? {
            0 => break,
            length if length > MAX_ROW_BYTES && !text.ends_with(b"\n") => {
                input.skip_until(b'\n').map_err(failed)?;
                sink(too_long(line))?;
            }
            // Files that were joined keep their byte-order marks, and DOS ended one with Ctrl-Z.
            _ => match text.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&text).trim_ascii() {
                b"" | b"\x1A" => {}
                row => emit(line, row, sink)?,
            },
        }
    }
    Ok(())
}

fn emit(line: u64, text: &[u8], sink: Sink) -> Result<()> {
    if text.len() > MAX_ROW_BYTES {
        return sink(too_long(line));
    }
    match serde_json::from_slice::<Value>(text) {
        Ok(mut value) if is_page(&value) => match value["data"].take() {
            Value::Array(rows) => rows.into_iter().try_for_each(|value| sink(Found::Row { line, value })),
            _ => Ok(()),
        },
        Ok(value) => sink(Found::Row { line, value }),
        Err(error) => {
            let text = String::from_utf8_lossy(text).into_owned();
            sink(Found::Bad { line, reason: format!("Not valid JSON: {error} of the row."), text })
        }
    }
}

fn is_page(value: &Value) -> bool {
    let (Some(fields), Some(rows)) = (value.as_object(), value["data"].as_array()) else { return false };
    fields.keys().all(|name| matches!(name.as_str(), "data" | "after" | "before")) && rows.iter().all(is_from_fauna)
}

/// Finds where rows end by counting brackets, and leaves the rest of the grammar to the parser.
struct Scanner<'a> {
    path: &'a Path,
    input: &'a mut dyn BufRead,
    line: u64,
    /// How many objects are open around the page whose documents are being read.
    page_depth: usize,
}

impl Scanner<'_> {
    fn run(mut self, sink: Sink) -> Result<()> {
        let (mut open_arrays, mut text) = (0_usize, Vec::new());
        while let Some(byte) = peek(self.path, self.input)? {
            match byte {
                b']' if self.page_depth > 0 => {
                    self.advance(byte);
                    let depth = std::mem::take(&mut self.page_depth);
                    self.value(depth, &mut text)?;
                }
                b'[' | b']' => {
                    open_arrays = if byte == b'[' { open_arrays + 1 } else { open_arrays.saturating_sub(1) };
                    self.advance(byte);
                }
                b',' | b' ' | b'\t' | b'\n' | 0x1A => self.advance(byte),
                _ => {
                    let line = self.value(0, &mut text)?;
                    emit(line, &text, sink)?;
                }
            }
        }
        if open_arrays + self.page_depth == 0 {
            return Ok(());
        }
        let reason = "The file ends before its array does, so rows may be missing.".to_owned();
        sink(Found::Bad { line: self.line, reason, text: String::new() })
    }

    fn advance(&mut self, byte: u8) {
        self.input.consume(1);
        self.line += u64::from(byte == b'\n');
    }

    /// Reads into `text` until `depth` brackets, and any that open on the way, have closed, and gives the line where
    /// it starts. Of a page it reads only the first document, and enters the page.
    fn value(&mut self, mut depth: usize, text: &mut Vec<u8>) -> Result<u64> {
        let (line, mut in_string, mut is_escaped) = (self.line, false, false);
        let mut may_be_page = depth == 0 && self.page_depth == 0;
        // The depth, offset and line of what may be a page's first document.
        let mut first = None;
        text.clear();
        while let Some(byte) = peek(self.path, self.input)? {
            if depth == 0 && !in_string && !text.is_empty() && matches!(byte, b',' | b']' | b'\n') {
                break;
            }
            self.advance(byte);
            if text.len() <= MAX_ROW_BYTES {
                text.push(byte);
            }
            match byte {
                _ if is_escaped => is_escaped = false,
                b'\\' if in_string => is_escaped = true,
                b'"' => in_string = !in_string,
                _ if in_string => {}
                b'{' | b'[' => {
                    if may_be_page && byte == b'{' && opens_page(text) {
                        (may_be_page, first) = (false, Some((depth, text.len() - 1, self.line)));
                    }
                    depth += 1;
                }
                b'}' | b']' => {
                    depth = depth.saturating_sub(1);
                    if let Some((_, offset, line)) = first.take_if(|first| first.0 == depth)
                        && serde_json::from_slice(&text[offset..]).is_ok_and(|row| is_from_fauna(&row))
                    {
                        text.drain(..offset);
                        self.page_depth = depth - 1;
                        return Ok(line);
                    }
                    if depth == 0 {
                        break;
                    }
                    may_be_page = false;
                }
                _ => {}
            }
        }
        Ok(line)
    }
}
