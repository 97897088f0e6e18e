//! Decides what each column of a table holds, from all of its cells.
//!
//! A column starts with every reading that is possible, and each cell strikes out those that it does not fit. So one
//! `00123` keeps a whole column as text, and one `31/01/2024` settles the order of day and month.

use serde_json::Value;

use crate::ImportOptions;
use crate::scalar::{self, DateOrder, Decimal, Kind, Spelling};
use crate::shape::Shape;

/// Between them they have both decimal marks and both orders.
const SPELLINGS: [Spelling; 2] = [
    Spelling { decimal: Decimal::Point, order: DateOrder::MonthFirst },
    Spelling { decimal: Decimal::Comma, order: DateOrder::DayFirst },
];

/// What a column without a declared type may turn out to hold.
static INFERRED: [Kind; 4] = [Kind::Boolean, Kind::Number, Kind::Date, Kind::ZonedTime];

const FIRST_CELLS: usize = 100;

pub(super) struct Column<'a> {
    pub(super) name: String,
    shape: &'a Shape,
    /// The kinds that every cell so far fits, each under some of `SPELLINGS`.
    readings: Vec<(Kind, [bool; 2])>,
    /// The first cell that the two spellings read differently, with its line.
    doubt: Option<(u64, String)>,
    /// The cell that made it text.
    misfit: Option<(u64, String)>,
    cells: usize,
    /// Whether one of its first cells is more than text, so that the user may expect the column to be.
    looks_typed: bool,
    spelling: Spelling,
}

impl<'a> Column<'a> {
    pub(super) fn new(name: String, shape: &'a Shape) -> Self {
        let kinds: &[Kind] = match shape.kinds.as_slice() {
            _ if name == "id" || shape.is_nested || shape.kinds.contains(&Kind::Text) => &[],
            [] => &INFERRED,
            declared => declared,
        };
        let readings = kinds.iter().map(|kind| (kind.clone(), [true; 2])).collect();
        Self { name, shape, readings, doubt: None, misfit: None, cells: 0, looks_typed: false, spelling: SPELLINGS[0] }
    }

    pub(super) fn observe(&mut self, line: u64, cell: &str) {
        if cell.trim().is_empty() {
            return;
        }
        self.cells += 1;
        if self.cells <= FIRST_CELLS && !self.looks_typed {
            let fits = |kind| SPELLINGS.iter().any(|&spelling| scalar::parse(cell, kind, spelling).is_some());
            self.looks_typed = INFERRED.iter().any(fits);
        }
        if self.readings.is_empty() {
            return;
        }
        let is_declared = !self.shape.kinds.is_empty();
        for (kind, fits) in &mut self.readings {
            let [first, second] = SPELLINGS.map(|spelling| scalar::parse(cell, kind, spelling));
            // A cell that does not fit a declared kind is a bad row, and says nothing of the column.
            if !is_declared || first.is_some() || second.is_some() {
                *fits = [fits[0] && first.is_some(), fits[1] && second.is_some()];
            }
            if first != second && self.doubt.is_none() {
                self.doubt = Some((line, cell.to_owned()));
            }
        }
        self.readings.retain(|(_, fits)| is_declared || fits.contains(&true));
        if self.readings.is_empty() {
            self.misfit = Some((line, cell.to_owned()));
        }
    }

    /// Which of `SPELLINGS` its own cells prove, for dates or else for numbers.
    fn evidence(&self, of_dates: bool) -> Option<usize> {
        let (_, fits) = self.readings.iter().find(|(kind, _)| kind.is_temporal() == of_dates)?;
        (fits[0] != fits[1]).then_some(usize::from(fits[1]))
    }

    pub(super) fn note(&self) -> Option<String> {
        let (name, (line, cell)) = (&self.name, self.misfit.as_ref().filter(|_| self.looks_typed)?);
        Some(format!("left `{name}` as text because of `{cell}` on line {line}; --type {name}::TYPE overrides that"))
    }

    /// The cell as tagged JSON.
    pub(super) fn value(&self, cell: &str) -> Result<Value, String> {
        let is_reference = self.shape.kinds.iter().any(|kind| matches!(kind, Kind::Reference(_)));
        if (self.shape.is_nested || is_reference) && cell.trim_start().starts_with(['{', '[']) {
            return serde_json::from_str(cell).map_err(|error| format!("`{}` is not valid JSON: {error}.", self.name));
        }
        let Some((first, _)) = self.readings.first() else { return Ok(cell.into()) };
        let value = self.readings.iter().find_map(|(kind, _)| scalar::parse(cell, kind, self.spelling));
        value.ok_or_else(|| format!("`{}` holds `{cell}`, which is not {first}.", self.name))
    }
}

/// Chooses each column's spelling: by the options, else by its own cells, else by the other columns.
/// The error has the line of a cell that stays ambiguous.
pub(super) fn settle(columns: &mut [Column], delimiter: u8, options: &ImportOptions) -> Result<(), (u64, String)> {
    let shared = [false, true].map(|of_dates| {
        let mut proven = columns.iter().filter_map(|column| column.evidence(of_dates));
        proven.next().filter(|&first| proven.all(|other| other == first))
    });
    for column in columns {
        let (Some((line, cell)), false) = (&column.doubt, column.readings.is_empty()) else { continue };
        let proven = |of_dates| column.evidence(of_dates).or(shared[usize::from(of_dates)]).map(|at| SPELLINGS[at]);
        // Where the decimal mark is a comma, spreadsheets separate cells with semicolons.
        let customary = (delimiter != b';' && !cell.contains(',')).then_some(Decimal::Point);
        let decimal = options.decimal.or(proven(false).map(|spelling| spelling.decimal)).or(customary);
        let order = options.date_order.or(proven(true).map(|spelling| spelling.order));
        let has = |of_dates| column.readings.iter().any(|(kind, _)| kind.is_temporal() == of_dates);
        let problem = match (decimal, order) {
            (_, None) if has(true) => "may have the day or the month first; pass --date-order dmy or --date-order mdy",
            (None, _) if has(false) => "may have a decimal point or comma; pass --decimal point or --decimal comma",
            _ => {
                column.spelling = Spelling { decimal: decimal.unwrap_or_default(), order: order.unwrap_or_default() };
                continue;
            }
        };
        return Err((*line, format!("`{cell}` in the column `{}` {problem}", column.name)));
    }
    Ok(())
}
