//! Reading.

use std::sync::Arc;

use bytes::Bytes;

use crate::batch::{RangeScan, fill_batch};
use crate::{KeyRange, RevisionPage, RevisionRange, Revisions, Timestamp};

/// The whole key space as it was at one time. It never changes.
///
/// Reads block the calling thread, and one may cost a round trip to another node, so ask for many keys at once.
pub trait Snapshot: Send + Sync {
    /// The snapshot holds exactly the commits up to and including this time.
    fn time(&self) -> Timestamp;

    /// Its commits up to this time are final. Later ones may yet be voided, so nothing that they wrote may be cached.
    fn final_time(&self) -> Timestamp {
        self.time()
    }

    /// The value of `key`, unless it is absent or deleted.
    fn get(&self, key: &[u8]) -> Result<Option<Version>, ReadError>;

    /// The value of each of `keys`, in the same order.
    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        keys.iter().map(|key| self.get(key)).collect()
    }

    /// The values of as many of the first `keys` as make a batch, and of one at least, in one round trip.
    fn get_leading(&self, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        fill_batch(keys.iter().map(|key| self.get(key)))
    }

    /// The pages of as many of the first `scans` as make a batch, and of one at least, in one round trip.
    fn scan_leading(&self, scans: &[RangeScan]) -> Result<Vec<ScanPage>, ReadError> {
        fill_batch(scans.iter().map(|scan| self.scan(&scan.range, scan.direction, scan.limit)))
    }

    /// The first entries of `range`, walking in `direction`.
    fn scan(&self, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Result<ScanPage, ReadError>;

    /// The first revisions of `range`, in about `max_bytes`. Only storage that keeps history has any to give.
    fn revisions(
        &self,
        _range: &RevisionRange,
        _which: Revisions,
        _max_bytes: usize,
    ) -> Result<RevisionPage, ReadError> {
        Err(ReadError::Failed("this snapshot cannot list revisions".to_owned()))
    }

    /// The key space at an earlier time. A time after [`Snapshot::time`] is refused.
    fn at(&self, time: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError>;
}

/// A value and the commit that wrote it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Version {
    /// What was written.
    pub value: Bytes,
    /// When it was written.
    pub time: Timestamp,
}

/// A key and its value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    /// The key.
    pub key: Bytes,
    /// Its value at the snapshot.
    pub version: Version,
}

/// Which end of a range a scan starts from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Smallest key first.
    Forward,
    /// Greatest key first.
    Backward,
}

/// A scan stops once it has reached either figure, but never before its first entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ScanLimit {
    /// The number of entries.
    pub entries: usize,
    /// The bytes of their keys and values.
    pub bytes: usize,
}

/// What one scan found.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ScanPage {
    /// The entries, in the order of the scan.
    pub entries: Vec<Entry>,
    /// The part of the range that the scan did not reach, or `None` if it reached the end. A page may be short, or even
    /// empty, and still have a rest.
    pub rest: Option<KeyRange>,
}

impl ScanPage {
    /// Fills a page from `entries`, which are those of `range` in `direction`, and takes no more than it needs.
    pub fn collect<E>(
        entries: impl IntoIterator<Item = Result<Entry, E>>,
        range: &KeyRange,
        direction: Direction,
        limit: ScanLimit,
    ) -> Result<Self, E> {
        let mut page = Self::default();
        let mut bytes = 0;
        for entry in entries {
            let entry = entry?;
            bytes += entry.key.len() + entry.version.value.len();
            let is_full = page.entries.len() + 1 >= limit.entries || bytes >= limit.bytes;
            page.rest = is_full.then(|| match direction {
                Direction::Forward => KeyRange::new(KeyRange::key_after(&entry.key), range.end.clone()),
                Direction::Backward => KeyRange::new(range.start.clone(), entry.key.clone()),
            });
            page.entries.push(entry);
            if is_full {
                break;
            }
        }
        Ok(page)
    }
}

/// Why a read gave no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    /// This node cannot vouch for its data at present. Another node may.
    #[error("this node cannot serve reads: {0}")]
    Unavailable(String),
    /// The time is later than the snapshot, so what it will hold is not final.
    #[error("time {requested} is later than the snapshot at {latest}")]
    InFuture {
        /// The time asked for.
        requested: Timestamp,
        /// The latest time that can be read.
        latest: Timestamp,
    },
    /// The history of those keys has been collected up to a later time.
    #[error("time {requested} is earlier than the oldest that is kept, {floor}")]
    Forgotten {
        /// The time asked for.
        requested: Timestamp,
        /// The earliest time that can be read.
        floor: Timestamp,
    },
    /// The disk failed or returned damaged data.
    #[error("storage failed: {0}")]
    Failed(String),
}
