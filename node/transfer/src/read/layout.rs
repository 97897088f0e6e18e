//! Finds a table's delimiter and header from its first rows.

use std::io::{self, BufRead, Chain, Read, Take};
use std::path::Path;

use csv::{ByteRecord, ReaderBuilder};

use super::MAX_ROW_BYTES;
use crate::{Error, ImportOptions, Result};

/// Of two that fit equally well the later wins, as commas are also common within cells.
const DELIMITERS: [u8; 4] = *b"|,;\t";
const SAMPLE_ROWS: usize = 100;

pub(super) struct Layout {
    pub(super) delimiter: u8,
    pub(super) header_line: u64,
    /// Whether rows above the header are left out.
    pub(super) has_title: bool,
    pub(super) header: Vec<String>,
    /// Whether a space follows each delimiter, as in `name, town`.
    pub(super) is_spaced: bool,
}

impl Layout {
    /// `None` for a file without rows.
    pub(super) fn find(path: &Path, head: &[u8], options: &ImportOptions) -> Result<Option<Self>> {
        let declared = head.strip_prefix(b"sep=").and_then(|rest| rest.first().copied());
        let first_line = options.header_line.unwrap_or(1 + u64::from(declared.is_some()));
        let sample = |delimiter| {
            let mut records = Records::new(head, delimiter);
            let all = std::iter::from_fn(|| records.next().ok()?.map(|record| (record.line, record.cells.clone())));
            all.filter(|(line, _)| *line >= first_line).take(SAMPLE_ROWS).collect::<Vec<_>>()
        };
        let fit = |&delimiter: &u8| {
            let rows = sample(delimiter);
            let (count, width) = commonest_width(&rows);
            if width > 1 { (count, rows.iter().take(1).any(|(_, cells)| cells.len() > 1)) } else { (0, false) }
        };
        let best = || DELIMITERS.into_iter().max_by_key(fit).filter(|best| fit(best).0 > 0);
        let delimiter = options.delimiter.or(declared).or_else(best).unwrap_or(b',');
        let rows = sample(delimiter);
        let width = commonest_width(&rows).1;
        let fullest = rows.iter().map(|(_, cells)| filled(cells)).max().unwrap_or_default().min(width);
        let is_header =
            |cells: &ByteRecord| filled(cells) >= fullest || cells.len() >= width && filled(cells) * 2 > fullest;
        let place = rows.iter().position(|(_, cells)| options.header_line.is_some() || is_header(cells));
        let Some((header_line, cells)) = rows.get(place.unwrap_or_default()) else { return Ok(None) };
        let header: Vec<_> = cells.iter().map(|cell| String::from_utf8_lossy(cell).trim().to_owned()).collect();
        let refuse = |problem: String| Err(Error(format!("{}:{header_line}: {problem}", path.display())));
        let repeated = |(place, name): &(usize, &String)| !name.is_empty() && header[..*place].contains(name);
        if let Some((_, name)) = header.iter().enumerate().find(repeated) {
            return refuse(format!("two columns are called `{name}`; rename one, or pass --header-line"));
        }
        if options.header_line.is_none() && !header.iter().any(|name| name.contains(char::is_alphabetic)) {
            return refuse("this does not look like a header; add one, or pass --header-line or --delimiter".into());
        }
        let is_spaced = cells.len() > 1 && cells.iter().skip(1).all(|cell| cell.starts_with(b" "));
        Ok(Some(Self { delimiter, is_spaced, header_line: *header_line, has_title: place > Some(0), header }))
    }
}

fn filled(cells: &ByteRecord) -> usize {
    cells.iter().filter(|cell| !cell.trim_ascii().is_empty()).count()
}

/// How many rows have it, and the width.
fn commonest_width(rows: &[(u64, ByteRecord)]) -> (usize, usize) {
    let widths = || rows.iter().map(|(_, cells)| cells.len());
    widths().map(|width| (widths().filter(|&other| other == width).count(), width)).max().unwrap_or_default()
}

#[derive(Default)]
pub(super) struct Record {
    pub(super) line: u64,
    pub(super) cells: ByteRecord,
}

/// The records that are not blank, each with the line where it starts.
pub(super) struct Records<R> {
    reader: csv::Reader<Take<Watched<R>>>,
    record: Record,
}

impl<R: BufRead> Records<R> {
    pub(super) fn new(input: R, delimiter: u8) -> Self {
        // With one more line end, only a record whose quote is never closed lacks one.
        let input = Watched { input: input.chain(&b"\n"[..]), has_ended: false }.take(0);
        let reader = ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(input);
        Self { reader, record: Record::default() }
    }

    pub(super) fn next(&mut self) -> std::result::Result<Option<&Record>, String> {
        loop {
            let start = self.reader.position().line();
            self.reader.get_mut().set_limit(MAX_ROW_BYTES as u64);
            if !self.reader.read_byte_record(&mut self.record.cells).map_err(|error| error.to_string())? {
                return Ok(None);
            }
            if self.reader.get_ref().get_ref().has_ended || self.reader.get_ref().limit() == 0 {
                return Err(format!("the row at line {start} does not end; look for a quote that is never closed"));
            }
            let inner_lines = self.record.cells.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64;
            self.record.line = self.reader.position().line().saturating_sub(inner_lines + 1);
            if filled(&self.record.cells) > 0 && self.record.cells.as_slice() != b"\x1A" {
                return Ok(Some(&self.record));
            }
        }
    }
}

struct Watched<R> {
    input: Chain<R, &'static [u8]>,
    has_ended: bool,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer).inspect(|&count| self.has_ended = count == 0)
    }
}
