//! Reading from fjall.

use std::iter;
use std::sync::{Arc, Weak};
use std::time::Instant;

use bytes::Bytes;
use dunlin_host::haste;
use dunlin_kv::{Direction, KeyRange};
use fjall::Readable;

use super::{Head, Tables, search_key, unescape};
use crate::{EngineSnapshot, Result, Scan, Table};

pub(super) struct FjallSnapshot {
    pub snapshot: fjall::Snapshot,
    /// How many writes it follows, counted from the opening of the engine.
    pub writes: u64,
    pub tables: Arc<Tables>,
    /// Leads to the newest snapshot, for as long as the engine is open.
    pub head: Weak<Head>,
}

impl EngineSnapshot for FjallSnapshot {
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>> {
        let read = || match self.snapshot.get(self.tables.keyspace(table), search_key(key)) {
            Ok(value) => Ok(value.map(Bytes::from)),
            Err(error) => Err(self.tables.read_failure(error)),
        };
        if table == Table::Current { self.tables.rows.get(key, self.writes, read) } else { read() }
    }

    fn scan(&self, table: Table, range: &KeyRange, direction: Direction) -> Scan<'_> {
        if table != Table::Current {
            return self.scan_plainly(table, range, direction);
        }
        let (mut rows, range, mut last) = (self.scan_over_gaps(range, direction), range.clone(), None);
        Box::new(iter::from_fn(move || {
            let (row, is_slow) = self.step(&mut rows);
            let key = row.as_ref().and_then(|row| Some(row.as_ref().ok()?.0.clone()));
            if is_slow {
                self.probe(&between(&range, direction, last.as_ref(), key.as_ref()), direction);
            }
            last = key;
            row
        }))
    }
}

impl FjallSnapshot {
    fn scan_plainly(&self, table: Table, range: &KeyRange, direction: Direction) -> Scan<'_> {
        let bounds = search_key(&range.start)..search_key(&range.end);
        if bounds.is_empty() {
            return Box::new(iter::empty());
        }
        let rows = self.snapshot.range(self.tables.keyspace(table), bounds).map(|row| match row.into_inner() {
            Ok((key, value)) => Ok((unescape(key.into()), value.into())),
            Err(error) => Err(self.tables.read_failure(error)),
        });
        match direction {
            Direction::Forward => Box::new(rows),
            Direction::Backward => Box::new(rows.rev()),
        }
    }

    fn scan_over_gaps(&self, range: &KeyRange, direction: Direction) -> Scan<'_> {
        let parts = self.tables.gaps.read().parts_of(range, self.writes);
        let Some(mut parts) = parts else { return self.scan_plainly(Table::Current, range, direction) };
        if direction == Direction::Backward {
            parts.reverse();
        }
        Box::new(parts.into_iter().flat_map(move |part| self.scan_plainly(Table::Current, &part, direction)))
    }

    /// The next row, and whether it was slow to come.
    fn step(&self, rows: &mut Scan<'_>) -> (Option<Result<(Bytes, Bytes)>>, bool) {
        let started = Instant::now();
        (rows.next(), started.elapsed() >= self.tables.slow_step)
    }

    /// Makes a gap of `range`, as far as it is empty now, if it is slow to pass a second time.
    fn probe(&self, range: &KeyRange, direction: Direction) {
        // Not later, or the probe would never end.
        haste::leave();
        let Some(newest) = self.head.upgrade().and_then(|head| head.begin_probe(range)) else { return };
        let empty = match newest.step(&mut newest.scan_over_gaps(range, direction)) {
            (None, true) => Some(range.clone()),
            (Some(Ok((key, _))), true) => Some(between(range, direction, None, Some(&key))),
            _ => None,
        };
        self.tables.gaps.write().end_probe(newest.writes, empty);
    }
}

/// What a walk of `range` passes after the key `last`, or from its beginning, and before `next`, or to its end.
fn between(range: &KeyRange, direction: Direction, last: Option<&Bytes>, next: Option<&Bytes>) -> KeyRange {
    let (low, high) = if direction == Direction::Forward { (last, next) } else { (next, last) };
    let start = low.map_or_else(|| range.start.clone(), |key| KeyRange::key_after(key));
    KeyRange::new(start, high.unwrap_or(&range.end).clone())
}
