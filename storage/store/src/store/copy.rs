//! Copying one store into another, a page of rows at a time.
//!
//! The receiver durably marks itself incomplete before it touches any data, and complete only after the last row. So a
//! crash in between leaves a store that says it holds nothing, never one that passes half a copy for a whole.

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange, MAX_KEY_BYTES};

use super::encoding::{self, RECORD_PREFIX};
use super::overflow::{self, Walk};
use super::{Position, Store, View};
use crate::{Batch, EngineSnapshot, Result, StoreError, Table};

/// The tables that are copied, in order. Of [`Table::Meta`], only the replicated records are.
const COPIED_TABLES: [Table; 3] = [Table::Current, Table::History, Table::Meta];

/// What a row costs in framing, so that many tiny ones cannot pass for a small page.
const ROW_OVERHEAD_BYTES: usize = 16;

/// How much data one batch clears.
const CLEAR_BATCH_BYTES: usize = 1 << 20;

/// A row on its way from one store to another. It is the same on every engine.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Row {
    /// The number of its [`Table`].
    pub table: u8,
    /// Its key, in the store's encoding.
    pub key: Bytes,
    /// Its value, in the store's encoding.
    pub value: Bytes,
}

impl View {
    /// The rows that follow `after`, or the first ones: as many as fit in `max_bytes`, but at least one. There are none
    /// at the end.
    pub fn export(&self, after: Option<&Row>, max_bytes: usize) -> Result<Vec<Row>> {
        export(self.rows(), after, max_bytes)
    }
}

impl Store {
    /// Starts an import, or starts it again: discards the data and the replicated records. Existing views stay valid.
    pub fn begin_import(&self) -> Result<()> {
        let _writer = self.writer.lock();
        self.write_with_position(Batch::default(), None)?;
        self.sync()?;
        let mut last = None;
        loop {
            let mut rows = export(&*self.engine.snapshot(), last.as_ref(), CLEAR_BATCH_BYTES)?;
            let mut batch = Batch::default();
            for row in &rows {
                // The engine keeps the key for a while, and a slice would keep the whole block that it was read from.
                batch.delete(row.copied_table()?, Bytes::copy_from_slice(&row.key));
            }
            let Some(row) = rows.pop() else { return Ok(()) };
            overflow::write(&*self.engine, batch)?;
            last = Some(row);
        }
    }

    /// Adds rows from [`View::export`]: all of them, or none if one is malformed.
    pub fn import(&self, rows: Vec<Row>) -> Result<()> {
        let _writer = self.writer.lock();
        self.check_importing()?;
        let mut batch = Batch::default();
        for row in rows {
            let table = row.copied_table()?;
            if !row.is_well_formed(table) {
                return Err(StoreError::invalid(format!("a copied row of the table {table:?} is malformed")));
            }
            batch.put(table, row.key, row.value);
        }
        overflow::write(&*self.engine, batch)
    }

    /// Durably ends the import. `position` is that of the view that was exported.
    pub fn finish_import(&self, position: Position) -> Result<()> {
        let _writer = self.writer.lock();
        self.check_importing()?;
        self.write_with_position(Batch::default(), Some(position))?;
        self.sync()
    }

    fn check_importing(&self) -> Result<()> {
        match self.view() {
            Some(_) => Err(StoreError::invalid("no import has begun")),
            None => Ok(()),
        }
    }
}

impl Row {
    fn copied_table(&self) -> Result<Table> {
        let table = COPIED_TABLES.into_iter().find(|table| *table as u8 == self.table);
        table.ok_or_else(|| StoreError::invalid(format!("rows of table {} are not copied", self.table)))
    }

    fn is_well_formed(&self, table: Table) -> bool {
        let is_key = |key: &[u8]| (1..=MAX_KEY_BYTES).contains(&key.len());
        match table {
            Table::Current => is_key(&self.key) && encoding::decode_current_value(self.value.clone()).is_ok(),
            Table::History => {
                let key = encoding::split_history_key(&self.key).and_then(|(escaped, _)| encoding::unescape(escaped));
                key.is_ok_and(|key| is_key(&key)) && encoding::decode_history_value(&self.value).is_ok()
            }
            Table::Meta => self.key.starts_with(&[RECORD_PREFIX]),
            Table::Log => false,
        }
    }
}

fn export(snapshot: &dyn EngineSnapshot, after: Option<&Row>, max_bytes: usize) -> Result<Vec<Row>> {
    let (first_table, mut start) = match after {
        Some(row) => (row.copied_table()?, KeyRange::key_after(&row.key)),
        None => (Table::Current, Bytes::new()),
    };
    let (mut page, mut bytes) = (Vec::new(), 0);
    for table in COPIED_TABLES.into_iter().filter(|table| *table >= first_table) {
        for row in copied_rows(snapshot, table, std::mem::take(&mut start)) {
            let (key, value) = row?;
            bytes += key.len() + value.len() + ROW_OVERHEAD_BYTES;
            if bytes > max_bytes && !page.is_empty() {
                return Ok(page);
            }
            page.push(Row { table: table as u8, key, value });
        }
    }
    Ok(page)
}

fn copied_rows(snapshot: &dyn EngineSnapshot, table: Table, start: Bytes) -> Walk<'_> {
    if table != Table::Meta {
        return overflow::scan_from(snapshot, table, start);
    }
    let records = KeyRange::prefix(&[RECORD_PREFIX]);
    overflow::scan(snapshot, table, KeyRange::new(start.max(records.start), records.end), Direction::Forward)
}
