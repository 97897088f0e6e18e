//! Draws the lines of source under a diagnostic, with a span underlined or bracketed.

use std::borrow::Cow;
use std::fmt;

use crate::Span;

/// A query may be one line of many megabytes. A line longer than this shows only around the span.
const MAX_LINE_CHARACTERS: usize = 2000;
/// How much of such a line shows before the span.
const LEADING_CHARACTERS: usize = 100;
/// A span of more lines than this shows only its first and last ones.
const MAX_LINES: usize = 200;

/// A span and the text around it.
pub(crate) struct Excerpt<'a> {
    /// The source, with any suggestion applied.
    text: Cow<'a, str>,
    /// Where the text ends, less trailing white space: the end of input is shown there.
    visible_end: usize,
    start: usize,
    length: usize,
    underline: &'static str,
}

/// One line of the drawing.
struct Row {
    label: String,
    bracket: &'static str,
    content: String,
}

impl<'a> Excerpt<'a> {
    pub(crate) fn new(text: &'a str, span: Span, suggestion: Option<&str>) -> Self {
        let start = text.floor_char_boundary(span.start as usize);
        let length = span.end.saturating_sub(span.start) as usize;
        let (text, length, underline) = match suggestion {
            None => (Cow::Borrowed(text), length, "^"),
            Some("") => (Cow::Borrowed(text), length, "-"),
            Some(new) => {
                let patched = [&text[..start], new, &text[text.ceil_char_boundary(start + length)..]].concat();
                (Cow::Owned(patched), new.len(), if length == 0 { "+" } else { "~" })
            }
        };
        let visible_end = text.trim_end().len();
        Self { text, visible_end, start: start.min(visible_end), length, underline }
    }

    /// The line where the span starts, from 1.
    pub(crate) fn line(&self) -> usize {
        self.text[..self.start].bytes().filter(|&byte| byte == b'\n').count() + 1
    }

    /// The column where the span starts, from 1.
    pub(crate) fn column(&self) -> usize {
        width(&self.text[self.line_start()..self.start]) + 1
    }

    fn line_start(&self) -> usize {
        self.text[..self.start].rfind('\n').map_or(0, |newline| newline + 1)
    }

    pub(crate) fn write(&self, out: &mut fmt::Formatter<'_>, annotation: &str) -> fmt::Result {
        let rows = self.rows(annotation);
        let label_width = rows.iter().map(|row| row.label.len()).max().unwrap_or(0);
        let bracket_width = rows.iter().map(|row| row.bracket.len()).max().unwrap_or(0);
        writeln!(out, "{:label_width$} |", "")?;
        for Row { label, bracket, content } in &rows {
            let row = format!("{label:>label_width$} | {bracket:bracket_width$}{content}");
            writeln!(out, "{}", row.trim_end())?;
        }
        write!(out, "{:label_width$} |", "")
    }

    fn rows(&self, annotation: &str) -> Vec<Row> {
        let mark = |bracket, content| Row { label: String::new(), bracket, content };
        let (line_start, number) = (self.line_start(), self.line());
        let mut lines = self.text[line_start..self.visible_end].split_inclusive('\n');
        let first = lines.next().unwrap_or("");
        let offset = self.start - line_start;
        let (shown, indent) = window(first, offset);
        let mut rows = vec![Row { label: number.to_string(), bracket: "", content: shown }];

        let mut remaining = (offset + self.length).saturating_sub(first.len());
        if remaining == 0 || line_start + first.len() == self.visible_end {
            let covered = &first[offset..first.ceil_char_boundary(offset + self.length)];
            let underline = self.underline.repeat((width(covered) + remaining).min(MAX_LINE_CHARACTERS));
            rows.push(mark("", format!("{:indent$}{underline} {annotation}", "")));
            return rows;
        }

        rows.push(mark(" _", "_".repeat(indent) + self.underline));
        let mut last = (number, first, 0);
        for (line, number) in lines.zip(number + 1..) {
            last = (number, line, line.floor_char_boundary(remaining - 1));
            remaining = remaining.saturating_sub(line.len());
            if remaining == 0 || line.as_bytes().last() != Some(&b'\n') {
                break;
            }
            if rows.len() < MAX_LINES {
                rows.push(Row { label: number.to_string(), bracket: "| ", content: window(line, 0).0 });
            } else if rows.len() == MAX_LINES {
                rows.push(mark("| ", "...".into()));
            }
        }
        let (shown, indent) = window(last.1, last.2);
        rows.push(Row { label: last.0.to_string(), bracket: "| ", content: shown });
        rows.push(mark("|_", "_".repeat(indent) + "^"));
        rows
    }
}

/// Columns count UTF-16 units, as Fauna's do and as editors expect.
fn width(text: &str) -> usize {
    text.chars().map(char::len_utf16).sum()
}

/// What to show of `line`, and the column in it of the byte at `offset`.
fn window(line: &str, offset: usize) -> (String, usize) {
    let end_from = |from: usize| line[from..].char_indices().nth(MAX_LINE_CHARACTERS).map(|(end, _)| from + end);
    let from = match end_from(0) {
        None => 0,
        Some(_) => line[..offset].char_indices().nth_back(LEADING_CHARACTERS).map_or(0, |(from, _)| from),
    };
    let before = if from > 0 { "..." } else { "" };
    let (to, after) = end_from(from).map_or((line.len(), ""), |to| (to, "..."));
    let shown = [before, &line[from..to], after].concat().replace('\0', "<");
    (shown, before.len() + width(&line[from..offset]))
}
