//! The keys of collection and of backups.
//!
//! ```text
//! database (8) collection (4) 04 ttl (8) id (8)            a document that will expire
//! 0        (8) 0          (4) 12 time (8) prefix…          a prefix that nothing has referred to since that time
//! 0        (8) 0          (4) 18 number (8)                a hold on history, for a backup in progress
//! database (8) 0          (4) 19                           the restore that last filled the database
//! 0        (8) 0          (4) 1A                           a random number that tells the cluster's backups from others
//! ```

use bytes::Bytes;
use dunlin_kv::{GROUP_PREFIX_BYTES, KeyRange, Stamped, Timestamp};

use super::key::ordered;
use super::layout::{CHANGE, Group, NO_COLLECTION};
use crate::{CollectionId, DatabaseId, Error, Result};

const EXPIRY: u8 = 0x04;
const DROPPED: u8 = 0x12;
/// The jobs of index builds, and the whereabouts of moved keys.
const CLUSTER_WORK: u8 = 0x17;
const HOLD: u8 = 0x18;
const RESTORE_RECORD: u8 = 0x19;
const LINEAGE: u8 = 0x1A;

const CLUSTER: Group = Group(DatabaseId::ROOT, NO_COLLECTION);

impl Group {
    /// The group of `key`.
    pub(crate) fn of(key: &[u8]) -> Result<Self> {
        let parts = key.split_first_chunk().and_then(|(database, rest)| Some((database, rest.first_chunk()?)));
        let (database, collection) = parts.ok_or_else(|| Error::damaged("key"))?;
        Ok(Self(DatabaseId(u64::from_be_bytes(*database)), CollectionId(u32::from_be_bytes(*collection))))
    }

    pub(crate) fn range(self) -> KeyRange {
        KeyRange::prefix(&self.everything())
    }

    /// The place of the document `id` among those that expire. Times before 1970 count as that.
    pub(crate) fn expiry(self, ttl: Timestamp, id: i64) -> Vec<u8> {
        [&self.prefix(EXPIRY)[..], &ttl.micros().max(0).to_be_bytes(), &ordered(id)].concat()
    }

    pub(crate) fn expiries_before(self, time: Timestamp) -> KeyRange {
        self.before(EXPIRY, time)
    }

    pub(crate) fn changes_before(self, time: Timestamp) -> KeyRange {
        self.before(CHANGE, time)
    }

    fn before(self, kind: u8, time: Timestamp) -> KeyRange {
        let prefix = self.prefix(kind);
        KeyRange::new(prefix.to_vec(), [&prefix[..], &time.micros().max(0).to_be_bytes()].concat())
    }
}

/// The note that nothing refers to the keys that start with `prefix` after `time`.
pub(crate) fn dropped_at(time: Timestamp, prefix: &[u8]) -> Stamped {
    let mut writer = CLUSTER.writer(DROPPED);
    writer.timestamp(time);
    writer.slice(prefix);
    writer.finish()
}

pub(crate) fn dropped_before(time: Timestamp) -> KeyRange {
    CLUSTER.before(DROPPED, time)
}

/// The prefix that a note names. It is at least a database's.
pub(crate) fn dropped_prefix(note: &Bytes) -> Result<Bytes> {
    const START: usize = GROUP_PREFIX_BYTES + 1 + size_of::<Timestamp>();
    (note.len() >= START + size_of::<DatabaseId>()).then(|| note.slice(START..)).ok_or_else(|| Error::damaged("note"))
}

/// The database of a key or a prefix.
pub(crate) fn database_of(key: &[u8]) -> Result<DatabaseId> {
    key.first_chunk().map(|id| DatabaseId(u64::from_be_bytes(*id))).ok_or_else(|| Error::damaged("key"))
}

pub(crate) fn hold(number: u64) -> Vec<u8> {
    [&CLUSTER.prefix(HOLD)[..], &number.to_be_bytes()].concat()
}

pub(crate) fn holds() -> KeyRange {
    KeyRange::prefix(&CLUSTER.prefix(HOLD))
}

pub(crate) fn lineage() -> Vec<u8> {
    CLUSTER.prefix(LINEAGE).to_vec()
}

pub(crate) fn restore_record(database: DatabaseId) -> Vec<u8> {
    Group(database, NO_COLLECTION).prefix(RESTORE_RECORD).to_vec()
}

/// Whether `key` is about this cluster's own upkeep, and so neither leaves in a backup nor comes in with one.
pub(crate) fn is_upkeep(key: &[u8]) -> bool {
    let is_record = Group::of(key).is_ok_and(|group| group.1 == NO_COLLECTION);
    is_record
        && matches!(key.get(GROUP_PREFIX_BYTES), Some(&(DROPPED | HOLD | CLUSTER_WORK | RESTORE_RECORD | LINEAGE)))
}
