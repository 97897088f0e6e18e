//! CSV and its relatives. A file is read twice: to learn what its columns hold, and then for its rows.

use std::sync::atomic::AtomicU64;

use csv::ByteRecord;
use serde_json::{Map, Value};

use super::columns::{self, Column};
use super::layout::{Layout, Record, Records};
use super::text::TextFile;
use super::{Found, Sink};
use crate::shape::Shape;
use crate::{Error, ImportOptions, Result, spreadsheet};

pub(super) fn read(
    file: &TextFile,
    head: &[u8],
    options: &ImportOptions,
    shape: &Shape,
    progress: &AtomicU64,
    sink: Sink,
) -> Result<()> {
    let Some(layout) = Layout::find(file.path, head, options)? else { return Ok(()) };
    if layout.has_title {
        let line = layout.header_line;
        sink(Found::Note(format!("took line {line} as the header; if that is wrong, pass --header-line")))?;
    }
    let is_export = spreadsheet::is_export(&layout.header);
    let column = |(place, name): (usize, &String)| {
        let name =
            if name.is_empty() { format!("column_{}", place + 1) } else { unguarded(name, is_export).to_owned() };
        let shape = shape.field(&name);
        Column::new(name, shape)
    };
    let mut columns: Vec<_> = layout.header.iter().enumerate().map(column).collect();
    let named = layout.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let widths = (if options.allows_short_rows { 0 } else { named }, columns.len());

    each_row(file, &layout, None, &mut |record| {
        let cells = cells(&record.cells, widths, layout.is_spaced).unwrap_or_default();
        columns.iter_mut().zip(cells).for_each(|(column, cell)| column.observe(record.line, cell));
        Ok(())
    })?;
    columns::settle(&mut columns, layout.delimiter, options)
        .map_err(|(line, problem)| Error(format!("{}:{line}: {problem}", file.path.display())))?;
    columns.iter().filter_map(Column::note).try_for_each(|note| sink(Found::Note(note)))?;

    each_row(file, &layout, Some(progress), &mut |record| {
        let row = cells(&record.cells, widths, layout.is_spaced).and_then(|cells| {
            let filled = columns.iter().zip(cells).filter(|(_, cell)| !cell.trim().is_empty());
            let fields =
                filled.map(|(column, cell)| Ok((column.name.clone(), column.value(unguarded(cell, is_export))?)));
            fields.collect::<std::result::Result<Map<_, _>, String>>()
        });
        sink(match row {
            Ok(fields) => Found::Row { line: record.line, value: Value::Object(fields) },
            Err(reason) => Found::Bad { line: record.line, reason, text: spell(&record.cells, layout.delimiter) },
        })
    })
}

fn unguarded(cell: &str, is_export: bool) -> &str {
    if is_export { spreadsheet::unguard(cell) } else { cell }
}

/// Visits the rows below the header, less those that repeat it, as in files that were joined.
fn each_row(
    file: &TextFile,
    layout: &Layout,
    progress: Option<&AtomicU64>,
    visit: &mut dyn FnMut(&Record) -> Result<()>,
) -> Result<()> {
    let mut records = Records::new(file.open(progress)?, layout.delimiter);
    while let Some(record) = records.next().map_err(|problem| Error::in_file(file.path, problem))? {
        let cells = record.cells.iter().map(|cell| cell.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(cell).trim_ascii());
        let is_header = layout.header.len() > 1 && cells.eq(layout.header.iter().map(String::as_bytes));
        if record.line > layout.header_line && !is_header {
            visit(record)?;
        }
    }
    Ok(())
}

fn cells(
    record: &ByteRecord,
    (least, most): (usize, usize),
    is_spaced: bool,
) -> std::result::Result<Vec<&str>, String> {
    let count = record.len();
    if count < least {
        return Err(format!("The row has {count} of {least} cells; --allow-short-rows accepts that."));
    }
    if record.iter().skip(most).any(|cell| !cell.trim_ascii().is_empty()) {
        return Err(format!("The row has {count} cells and the header has {most}."));
    }
    let cells: std::result::Result<_, _> = record
        .iter()
        .map(|cell| str::from_utf8(cell.strip_prefix(b" ").filter(|_| is_spaced).unwrap_or(cell)))
        .collect();
    cells.map_err(|_| "The row has bytes that are not in the file's encoding; see --encoding.".to_owned())
}

fn spell(record: &ByteRecord, delimiter: u8) -> String {
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
    let bytes = writer.write_byte_record(record).ok().and_then(|()| writer.into_inner().ok());
    String::from_utf8_lossy(&bytes.unwrap_or_default()).trim_end_matches('\n').to_owned()
}
