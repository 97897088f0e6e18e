//! CSV for spreadsheets, in which no cell can run as a formula.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use csv::{QuoteStyle, WriterBuilder};
use serde_json::Value;

use crate::import::create_private;
use crate::tagged::{self, tag_of};

const FIRST_COLUMNS: [&str; 3] = ["id", "coll", "ts"];

/// Spreadsheets allow no more.
const MAX_COLUMNS: usize = 16_384;

/// Whether a table with this header was written here, and so has guarded cells.
pub(crate) fn is_export(header: &[String]) -> bool {
    header.iter().take(FIRST_COLUMNS.len()).eq(FIRST_COLUMNS)
}

/// An apostrophe makes a cell text. One that was there already is guarded too, so that the guard can be taken off.
fn guard(text: &str) -> String {
    let starts_formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if starts_formula || text.starts_with(['\'', '\t', '\r', '\n']) { format!("'{text}") } else { text.to_owned() }
}

pub(crate) fn unguard(cell: &str) -> &str {
    cell.strip_prefix('\'').unwrap_or(cell)
}

fn cell(value: &Value) -> String {
    match (value, tag_of(value)) {
        (Value::Null, _) => String::new(),
        (_, Some(("@int" | "@long" | "@double", Value::String(number)))) if !number.ends_with("Infinity") => {
            number.clone()
        }
        (Value::String(text), _) | (_, Some((_, Value::String(text)))) => guard(text),
        _ => value.to_string(),
    }
}

/// Writes the tagged documents in the file `lines` as a table, with a column for each field that any of them has.
pub(crate) fn convert(lines: &Path, table: &Path) -> io::Result<()> {
    let documents = || -> io::Result<_> {
        let parse = |line: io::Result<String>| {
            io::Result::Ok(tagged::fields(serde_json::from_str(&line?)?).unwrap_or_default())
        };
        Ok(BufReader::new(File::open(lines)?).lines().map(parse))
    };
    let mut columns: serde_json::Map<_, _> = FIRST_COLUMNS.iter().map(|&name| (name.to_owned(), Value::Null)).collect();
    for document in documents()? {
        columns.extend(document?.into_iter().map(|(name, _)| (name, Value::Null)));
        if columns.len() > MAX_COLUMNS {
            return Err(io::Error::other(format!("there are over {MAX_COLUMNS} fields; export as JSON")));
        }
    }
    let mut out = create_private(table)?;
    // Excel takes a file without this mark to be in the system's code page.
    io::Write::write_all(&mut out, "\u{FEFF}".as_bytes())?;
    let mut out = WriterBuilder::new().quote_style(QuoteStyle::Always).from_writer(out);
    out.write_record(columns.keys().map(|name| guard(name)))?;
    for document in documents()? {
        let document = document?;
        out.write_record(columns.keys().map(|name| document.get(name).map(cell).unwrap_or_default()))?;
    }
    out.flush()?;
    out.get_ref().sync_all()
}
