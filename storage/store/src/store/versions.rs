//! Every version in a range, whichever table it is in: by key, and newest first within a key.

use std::iter;

use bytes::Bytes;
use dunlin_kv::{Direction, Entry, KeyRange, Timestamp};

use super::{View, encoding, overflow};
use crate::{Result, Table};

/// The most versions in a stretch. Writing or deleting that many holds the writer's lock for a few milliseconds.
const MAX_STRETCH_VERSIONS: usize = 1024;

/// What a version costs in framing, so that many tiny ones cannot pass for a small stretch.
const VERSION_OVERHEAD_BYTES: usize = 24;

pub struct StoredVersion {
    pub key: Bytes,
    pub time: Timestamp,
    /// `None` is a deletion.
    pub value: Option<Bytes>,
    pub table: Table,
}

/// The first versions of a range, and where the next stretch starts.
pub struct Stretch {
    pub versions: Vec<StoredVersion>,
    pub resume_key: Bytes,
    pub resume_below: Option<Timestamp>,
}

impl View {
    /// The versions of `range`; of the key `range.start`, only those older than `below`.
    pub(super) fn versions(
        &self,
        range: &KeyRange,
        below: Option<Timestamp>,
    ) -> impl Iterator<Item = Result<StoredVersion>> {
        let (first_key, mut history_rows) = (range.start.clone(), encoding::history_range(range));
        if let Some(below) = below {
            history_rows.start = KeyRange::key_after(&encoding::history_key(&range.start, below));
        }
        let is_passed =
            move |entry: &Entry| below.is_some_and(|below| entry.version.time >= below && entry.key == first_key);
        let current = self.current_entries(range.clone(), Direction::Forward);
        let mut current = current.filter(move |entry| !entry.as_ref().is_ok_and(&is_passed)).peekable();
        let history = overflow::scan(self.rows(), Table::History, history_rows, Direction::Forward);
        let mut history = history.map(|row| StoredVersion::from_history(row?)).peekable();
        iter::from_fn(move || match (current.peek(), history.peek()) {
            (Some(Ok(entry)), Some(Ok(older))) if older.key < entry.key => history.next(),
            (None, _) | (_, Some(Err(_))) => history.next(),
            _ => Some(current.next()?.map(StoredVersion::from_current)),
        })
    }

    /// As many of [`View::versions`] as fit in `max_bytes`, but at least one if there is one.
    pub(super) fn stretch(&self, range: &KeyRange, below: Option<Timestamp>, max_bytes: usize) -> Result<Stretch> {
        let (mut versions, mut bytes) = (Vec::<StoredVersion>::new(), 0);
        for next in self.versions(range, below) {
            let next = next?;
            bytes += next.key.len() + next.value.as_ref().map_or(0, Bytes::len) + VERSION_OVERHEAD_BYTES;
            if let Some(last) = versions.last().filter(|_| bytes > max_bytes || versions.len() == MAX_STRETCH_VERSIONS)
            {
                let resume_below = (last.key == next.key).then_some(last.time);
                return Ok(Stretch { versions, resume_key: next.key, resume_below });
            }
            versions.push(next);
        }
        Ok(Stretch { versions, resume_key: range.end.clone(), resume_below: None })
    }

    /// The time of the newest version or deletion of `key` that is no later than `until`.
    pub(super) fn newest_time(&self, key: &[u8], until: Timestamp) -> Result<Option<Timestamp>> {
        if let Some(current) = self.current(key)?.filter(|current| current.time <= until) {
            return Ok(Some(current.time));
        }
        let mut rows =
            overflow::scan(self.rows(), Table::History, encoding::history_up_to(key, until), Direction::Forward);
        rows.next().map(|row| Ok(encoding::split_history_key(&row?.0)?.1)).transpose()
    }
}

impl StoredVersion {
    fn from_current(Entry { key, version }: Entry) -> Self {
        Self { key, time: version.time, value: Some(version.value), table: Table::Current }
    }

    fn from_history((row_key, value): (Bytes, Bytes)) -> Result<Self> {
        let (escaped, time) = encoding::split_history_key(&row_key)?;
        let (key, value) = (encoding::unescape(escaped)?, encoding::decode_history_value(&value)?);
        Ok(Self { key, time, value, table: Table::History })
    }
}
