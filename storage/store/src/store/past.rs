//! Reading the past.
//!
//! A key's value at some time is its current version if that is old enough, and otherwise the newest row of its
//! history that is. A scan walks both tables side by side, a key at a time.

use std::cmp::Ordering;
use std::iter::{self, Peekable};
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{
    Direction, Entry, KeyRange, ReadError, RevisionPage, RevisionRange, Revisions, ScanLimit, ScanPage, Snapshot,
    Timestamp, Version,
};

use super::overflow::{self, Walk};
use super::{View, encoding};
use crate::{Result, Table};

/// A seek costs about as much as this many steps, so a longer run of one key's versions is jumped over.
const MAX_STEPS_PER_KEY: usize = 16;

/// A page ends early after this many keys that did not exist at its time, so that the caller can check its deadline.
const MAX_ABSENT_KEYS_PER_PAGE: usize = 4096;

pub struct PastView {
    view: View,
    time: Timestamp,
}

/// A key that has existed at some time, and its version at the time of the read.
type Candidate = (Bytes, Option<Version>);

impl PastView {
    /// `view` as it was at `time`, which must not be after `latest`.
    pub fn open(view: &View, time: Timestamp, latest: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError> {
        if time > latest {
            return Err(ReadError::InFuture { requested: time, latest });
        }
        Ok(Arc::new(Self { view: view.clone(), time }))
    }

    fn history_rows(&self, rows: KeyRange, direction: Direction) -> Walk<'_> {
        overflow::scan(self.view.rows(), Table::History, rows, direction)
    }

    fn version_in_history(&self, key: &[u8]) -> Result<Option<Version>> {
        let newest = self.history_rows(encoding::history_up_to(key, self.time), Direction::Forward).next();
        let Some((row_key, value)) = newest.transpose()? else { return Ok(None) };
        decode_version(encoding::split_history_key(&row_key)?.1, &value)
    }

    /// Each key of `range` that is in either table.
    fn candidates(&self, range: &KeyRange, direction: Direction) -> impl Iterator<Item = Result<Candidate>> {
        let mut current = self.view.current_entries(range.clone(), direction).peekable();
        let mut history = HistoryScan::new(self, range.clone(), direction);
        let mut history = iter::from_fn(move || history.next_key().transpose()).peekable();
        iter::from_fn(move || {
            let order = match (current.peek(), history.peek()) {
                (Some(Ok(entry)), Some(Ok((key, _)))) if direction == Direction::Forward => entry.key.cmp(key),
                (Some(Ok(entry)), Some(Ok((key, _)))) => key.cmp(&entry.key),
                (None, _) | (_, Some(Err(_))) => Ordering::Greater,
                (Some(Err(_)), _) | (_, None) => Ordering::Less,
            };
            if order.is_gt() {
                return history.next();
            }
            let older = history.next_if(|_| order.is_eq()).and_then(|candidate| candidate.ok()?.1);
            let choose = |Entry { key, version }| (key, if version.time <= self.time { Some(version) } else { older });
            Some(current.next()?.map(choose))
        })
    }
}

impl Snapshot for PastView {
    fn time(&self) -> Timestamp {
        self.time
    }

    fn get(&self, key: &[u8]) -> Result<Option<Version>, ReadError> {
        self.view.check_readable(key)?;
        self.view.check_floor(key, key, self.time)?;
        match self.view.current(key)? {
            Some(version) if version.time <= self.time => Ok(Some(version)),
            _ => Ok(self.version_in_history(key)?),
        }
    }

    fn scan(&self, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Result<ScanPage, ReadError> {
        let range = &self.view.readable(range)?;
        self.view.check_floor(&range.start, &range.end, self.time)?;
        let mut candidates = self.candidates(range, direction);
        let (mut absent_keys, mut unreached) = (0, None);
        let entries = iter::from_fn(|| {
            loop {
                match candidates.next()? {
                    Ok((key, Some(version))) => return Some(Ok(Entry { key, version })),
                    Ok(_) if absent_keys < MAX_ABSENT_KEYS_PER_PAGE => absent_keys += 1,
                    Ok((key, None)) => {
                        unreached = Some(range_past(range, &key, direction));
                        return None;
                    }
                    Err(error) => return Some(Err(error)),
                }
            }
        });
        let page = ScanPage::collect(entries, range, direction, limit)?;
        Ok(ScanPage { rest: page.rest.or(unreached), entries: page.entries })
    }

    fn revisions(&self, range: &RevisionRange, which: Revisions, max_bytes: usize) -> Result<RevisionPage, ReadError> {
        self.view.check_floor(&range.keys.start, &range.keys.end, self.time)?;
        self.view.revisions_until(self.time, range, which, max_bytes)
    }

    fn at(&self, time: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError> {
        Self::open(&self.view, time, self.time)
    }
}

/// A walk over [`Table::History`] that yields one candidate for each key.
struct HistoryScan<'a> {
    past: &'a PastView,
    range: KeyRange,
    direction: Direction,
    rows: Peekable<Walk<'a>>,
}

impl<'a> HistoryScan<'a> {
    fn new(past: &'a PastView, range: KeyRange, direction: Direction) -> Self {
        let rows = past.history_rows(encoding::history_range(&range), direction).peekable();
        Self { past, range, direction, rows }
    }

    fn next_key(&mut self) -> Result<Option<Candidate>> {
        let Some((first_row_key, value)) = self.rows.next().transpose()? else { return Ok(None) };
        let (escaped, time) = encoding::split_history_key(&first_row_key)?;
        let key = encoding::unescape(escaped)?;
        let mut newest = (time <= self.past.time).then_some((time, value));
        for _ in 0..MAX_STEPS_PER_KEY {
            let Some((time, value)) = self.next_row_of(escaped)? else {
                let version = newest.map_or(Ok(None), |(time, value)| decode_version(time, &value))?;
                return Ok(Some((key, version)));
            };
            if time <= self.past.time && newest.as_ref().is_none_or(|(newest, _)| time > *newest) {
                newest = Some((time, value));
            }
        }
        *self = Self::new(self.past, range_past(&self.range, &key, self.direction), self.direction);
        let version = self.past.version_in_history(&key)?;
        Ok(Some((key, version)))
    }

    /// The time and value of the next row, if it belongs to the same key.
    fn next_row_of(&mut self, escaped: &[u8]) -> Result<Option<(Timestamp, Bytes)>> {
        let Some(row) = self.rows.peek() else { return Ok(None) };
        let (row_key, _) = row.as_ref().map_err(Clone::clone)?;
        let (row_escaped, time) = encoding::split_history_key(row_key)?;
        if row_escaped != escaped {
            return Ok(None);
        }
        Ok(self.rows.next().transpose()?.map(|(_, value)| (time, value)))
    }
}

fn decode_version(time: Timestamp, history_value: &Bytes) -> Result<Option<Version>> {
    Ok(encoding::decode_history_value(history_value)?.map(|value| Version { value, time }))
}

/// What is left of `range` once a scan has passed `key`.
fn range_past(range: &KeyRange, key: &Bytes, direction: Direction) -> KeyRange {
    match direction {
        Direction::Forward => KeyRange::new(KeyRange::key_after(key), range.end.clone()),
        Direction::Backward => KeyRange::new(range.start.clone(), key.clone()),
    }
}
