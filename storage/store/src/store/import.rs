//! Jumping to another store's position, for a node that cannot get there by the log.
//!
//! Only the replicated records are copied. The store's own data has missed writes, so it becomes garbage, and the
//! ranges are then filled like any others. The store durably marks itself incomplete before it touches a record, and
//! complete only after the last, so a crash in between never leaves half a copy passing for a whole.

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange, Timestamp};

use super::amended::RecentAmendments;
use super::encoding::{self, RECORD_PREFIX};
use super::{Assignment, Position, Store, View, overflow};
use crate::{Batch, EngineSnapshot, Result, StoreError, Table};

/// What a record costs in framing, so that many tiny ones cannot pass for a small page.
const RECORD_OVERHEAD_BYTES: usize = 16;

/// How much data one batch clears.
const CLEAR_BATCH_BYTES: usize = 1 << 20;

impl View {
    /// The replicated records that follow the key `after`, or the first ones: as many as fit in `max_bytes`, but at
    /// least one. There are none at the end.
    pub fn export_records(&self, after: Option<&[u8]>, max_bytes: usize) -> Result<Vec<(Bytes, Bytes)>> {
        records(self.rows(), after, max_bytes)
    }
}

impl Store {
    /// Starts an import, or starts it again: clears the replicated records and gives up every range. Existing views
    /// stay valid.
    pub fn begin_import(&self) -> Result<()> {
        let _writer = self.writer.lock();
        let ranges = self.stored_ranges()?.assigned(&Assignment::default(), Timestamp::ZERO)?;
        self.write_state(Batch::default(), None, ranges)?;
        self.sync()?;
        let mut last = None;
        loop {
            let mut page = records(&*self.engine.snapshot(), last.as_deref(), CLEAR_BATCH_BYTES)?;
            let mut batch = Batch::default();
            for (key, _) in &page {
                batch.delete(Table::Meta, encoding::meta_key(RECORD_PREFIX, key));
            }
            let Some((key, _)) = page.pop() else { return Ok(()) };
            overflow::write(&*self.engine, batch)?;
            last = Some(key);
        }
    }

    /// Adds records from [`View::export_records`].
    pub fn import(&self, records: Vec<(Bytes, Bytes)>) -> Result<()> {
        let _writer = self.writer.lock();
        self.check_importing()?;
        let mut batch = Batch::default();
        for (key, value) in records {
            batch.put(Table::Meta, encoding::meta_key(RECORD_PREFIX, &key), value);
        }
        overflow::write(&*self.engine, batch)
    }

    /// Durably ends the import. `position` is that of the view that was exported. `ranges` sees the imported records
    /// and says what to hold; it must not write to this store.
    pub fn finish_import(&self, position: Position, ranges: impl FnOnce(&View) -> Result<Vec<KeyRange>>) -> Result<()> {
        let _writer = self.writer.lock();
        self.check_importing()?;
        let amendments = Arc::new(RecentAmendments::unknown_until(position.time));
        let imported = View::new(self.engine.snapshot(), position, Arc::new(self.stored_ranges()?), amendments);
        let assignment = Assignment { ranges: ranges(&imported)?, is_first: false };
        self.write_state(Batch::default(), Some(position), imported.ranges().assigned(&assignment, position.time)?)?;
        self.sync()
    }

    fn check_importing(&self) -> Result<()> {
        match self.view() {
            Some(_) => Err(StoreError::invalid("no import has begun")),
            None => Ok(()),
        }
    }
}

fn records(snapshot: &dyn EngineSnapshot, after: Option<&[u8]>, max_bytes: usize) -> Result<Vec<(Bytes, Bytes)>> {
    let mut rows = KeyRange::prefix(&[RECORD_PREFIX]);
    if let Some(after) = after {
        rows.start = KeyRange::key_after(&encoding::meta_key(RECORD_PREFIX, after));
    }
    let (mut page, mut bytes) = (Vec::new(), 0);
    for row in overflow::scan(snapshot, Table::Meta, rows, Direction::Forward) {
        let (key, value) = row?;
        bytes += key.len() + value.len() + RECORD_OVERHEAD_BYTES;
        if bytes > max_bytes && !page.is_empty() {
            break;
        }
        page.push((key.slice(1..), value));
    }
    Ok(page)
}
