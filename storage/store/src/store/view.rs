//! Reading the present.

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{
    Direction, Entry, KeyRange, ReadError, RevisionPage, RevisionRange, Revisions, ScanLimit, ScanPage, Snapshot,
    Timestamp, Version,
};

use super::amended::RecentAmendments;
use super::encoding::{self, RECORD_PREFIX};
use super::past::PastView;
use super::ranges::{RangeMap, State};
use super::{Position, overflow};
use crate::{EngineSnapshot, Result, Table};

/// A query that reads a larger value is not brief, as it may go on to read hundreds.
const MAX_BRIEF_VALUE_BYTES: usize = 32 << 10;

/// A store at one position. It never changes, whatever happens to the store, and is cheap to clone.
#[derive(Clone)]
pub struct View {
    snapshot: Arc<dyn EngineSnapshot>,
    position: Position,
    ranges: Arc<RangeMap>,
    amendments: Arc<RecentAmendments>,
}

impl View {
    pub(super) fn new(
        snapshot: Arc<dyn EngineSnapshot>,
        position: Position,
        ranges: Arc<RangeMap>,
        amendments: Arc<RecentAmendments>,
    ) -> Self {
        Self { snapshot, position, ranges, amendments }
    }

    /// How much of the log it holds.
    pub fn position(&self) -> Position {
        self.position
    }

    /// One of the replicated records.
    pub fn record(&self, key: &[u8]) -> Result<Option<Bytes>> {
        overflow::get(self.rows(), Table::Meta, &encoding::meta_key(RECORD_PREFIX, key))
    }

    /// Whether it has every version of every key in `range`, and so can be asked to read them.
    pub fn holds(&self, range: &KeyRange) -> bool {
        self.ranges.is_whole(&range.start, &range.end)
    }

    /// Whether it has every version of `key`. No key exists past the end of the key space, so any view holds those.
    pub fn holds_key(&self, key: &[u8]) -> bool {
        self.ranges.span_at(key).is_none_or(|span| span.state == State::Whole)
    }

    pub(super) fn check_readable(&self, key: &[u8]) -> Result<(), ReadError> {
        if self.holds_key(key) { Ok(()) } else { Err(not_held()) }
    }

    /// The part of `range` that is in the key space, provided that all of it is held.
    pub(super) fn readable(&self, range: &KeyRange) -> Result<KeyRange, ReadError> {
        if self.holds(range) { Ok(range.intersection(&KeyRange::everything())) } else { Err(not_held()) }
    }

    pub(super) fn ranges(&self) -> &Arc<RangeMap> {
        &self.ranges
    }

    pub(super) fn amendments(&self) -> &RecentAmendments {
        &self.amendments
    }

    pub(super) fn rows(&self) -> &dyn EngineSnapshot {
        &*self.snapshot
    }

    pub(super) fn current(&self, key: &[u8]) -> Result<Option<Version>> {
        overflow::get(self.rows(), Table::Current, key)?.map(current_version).transpose()
    }

    pub(super) fn current_entries(&self, range: KeyRange, direction: Direction) -> impl Iterator<Item = Result<Entry>> {
        overflow::scan(self.rows(), Table::Current, range, direction).map(|row| {
            let (key, value) = row?;
            Ok(Entry { key, version: current_version(value)? })
        })
    }
}

impl Snapshot for View {
    fn time(&self) -> Timestamp {
        self.position.time
    }

    fn get(&self, key: &[u8]) -> Result<Option<Version>, ReadError> {
        self.check_readable(key)?;
        Ok(self.current(key)?)
    }

    fn scan(&self, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Result<ScanPage, ReadError> {
        let range = &self.readable(range)?;
        Ok(ScanPage::collect(self.current_entries(range.clone(), direction), range, direction, limit)?)
    }

    fn revisions(&self, range: &RevisionRange, which: Revisions, max_bytes: usize) -> Result<RevisionPage, ReadError> {
        self.revisions_until(self.time(), range, which, max_bytes)
    }

    fn at(&self, time: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError> {
        if time == self.time() {
            return Ok(Arc::new(self.clone()));
        }
        PastView::open(self, time, self.time())
    }
}

fn current_version(row: Bytes) -> Result<Version> {
    if row.len() > MAX_BRIEF_VALUE_BYTES {
        dunlin_host::haste::leave();
    }
    encoding::decode_current_value(row)
}

fn not_held() -> ReadError {
    ReadError::Unavailable("it does not hold those keys".to_owned())
}
