//! Every version in a range, whichever table it is in: by key, and newest first within a key.

use std::iter;

use bytes::Bytes;
use dunlin_kv::{Direction, Entry, KeyRange, ReadError, Revision, RevisionPage, RevisionRange, Revisions, Timestamp};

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
        let first_key = range.start.clone();
        let is_passed =
            move |entry: &Entry| below.is_some_and(|below| entry.version.time >= below && entry.key == first_key);
        let current = self.current_entries(range.clone(), Direction::Forward);
        let mut current = current.filter(move |entry| !entry.as_ref().is_ok_and(&is_passed)).peekable();
        let mut history = self.old_versions(range, below).peekable();
        iter::from_fn(move || match (current.peek(), history.peek()) {
            (Some(Ok(entry)), Some(Ok(older))) if older.key < entry.key => history.next(),
            (None, _) | (_, Some(Err(_))) => history.next(),
            _ => Some(current.next()?.map(StoredVersion::from_current)),
        })
    }

    /// Those of [`View::versions`] that are in [`Table::History`].
    fn old_versions(&self, range: &KeyRange, below: Option<Timestamp>) -> impl Iterator<Item = Result<StoredVersion>> {
        let mut rows = encoding::history_range(range);
        if let Some(below) = below {
            rows.start = KeyRange::key_after(&encoding::history_key(&range.start, below));
        }
        overflow::scan(self.rows(), Table::History, rows, Direction::Forward)
            .map(|row| StoredVersion::from_history(row?))
    }

    /// As many of [`View::versions`] as fit in `max_bytes`, but at least one if there is one.
    pub(super) fn stretch(&self, range: &KeyRange, below: Option<Timestamp>, max_bytes: usize) -> Result<Stretch> {
        Stretch::take(self.versions(range, below), range, max_bytes)
    }

    /// A page of the revisions up to `until`. Later ones count towards its size, so its work is bounded.
    pub(super) fn revisions_until(
        &self,
        until: Timestamp,
        range: &RevisionRange,
        which: Revisions,
        max_bytes: usize,
    ) -> Result<RevisionPage, ReadError> {
        let keys = self.readable(&range.keys)?;
        let Stretch { versions, resume_key, resume_below } = match which {
            Revisions::All => self.stretch(&keys, range.below, max_bytes)?,
            Revisions::Obsolete => Stretch::take(self.old_versions(&keys, range.below), &keys, max_bytes)?,
        };
        let mut revisions = Vec::with_capacity(versions.len());
        // The key of the last version that was passed, which hides all older ones.
        let mut hidden = range.below.filter(|&below| below <= until).map(|_| keys.start.clone());
        for StoredVersion { key, time, value, .. } in versions.into_iter().filter(|version| version.time <= until) {
            let is_hidden = hidden.replace(key.clone()).is_some_and(|hidden| hidden == key);
            let is_wanted = which == Revisions::All || is_hidden || value.is_none();
            if is_wanted || self.current(&key)?.is_some_and(|current| current.time <= until) {
                revisions.push(Revision { key, time, value });
            }
        }
        let rest = RevisionRange { keys: KeyRange::new(resume_key, keys.end), below: resume_below };
        Ok(RevisionPage { revisions, rest: Some(rest).filter(|rest| !rest.keys.is_empty()) })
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

impl Stretch {
    /// The first of `versions`, which are those of `range`.
    fn take(versions: impl Iterator<Item = Result<StoredVersion>>, range: &KeyRange, max_bytes: usize) -> Result<Self> {
        let (mut taken, mut bytes) = (Vec::<StoredVersion>::new(), 0);
        for next in versions {
            let next = next?;
            bytes += next.key.len() + next.value.as_ref().map_or(0, Bytes::len) + VERSION_OVERHEAD_BYTES;
            if let Some(last) = taken.last().filter(|_| bytes > max_bytes || taken.len() == MAX_STRETCH_VERSIONS) {
                let resume_below = (last.key == next.key).then_some(last.time);
                return Ok(Self { versions: taken, resume_key: next.key, resume_below });
            }
            taken.push(next);
        }
        Ok(Self { versions: taken, resume_key: range.end.clone(), resume_below: None })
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
