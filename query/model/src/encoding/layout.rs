//! Where everything lives in the key space.
//!
//! ```text
//! database (8) collection (4) 01 id (8)                                 a document
//! database (8) collection (4) 02 index (4) terms… values… id (8)        an index entry
//! database (8) collection (4) 03 commit time (8) id (8)                 a change to a document
//! database (8) collection (4) 05 id (8) valid time (8)                  a rewrite of a document's history
//! database (8) collection (4) 06 commit time (8) id (8) valid time (8)  when that was written
//! database (8) 0          (4) 10                                        the database's parent and settings
//! database (8) 0          (4) 11                                        its schema version and id counters
//! database (8) 0          (4) 13 name…                                  a blob that belongs to its schema
//! database (8) 0          (4) 14 index (4)                              how a build in the background stands
//! database (8) 0          (4) 15 kind (4) id (8)                        the active version of a staged definition
//! database (8) 0          (4) 16 hash (16) index (4)                    an index whose entries depend on a name
//! 0        (8) 0          (4) 17 00 database (8) index (4) collection (4)   what is left to do of a build
//! 0        (8) 0          (4) 17 01 database (8) id (8)                 where a key went when its database moved
//! ```
//!
//! Numbers are big-endian. A new layout for any of these takes a new kind byte. [`super::upkeep`] has more.

use dunlin_kv::{GROUP_PREFIX_BYTES, KeyRange, Stamped, Timestamp};

use super::Writer;
use super::key::{from_ordered, ordered};
use crate::{CollectionId, DatabaseId, Error, Result};

const DOCUMENT: u8 = 0x01;
const INDEX_ENTRY: u8 = 0x02;
pub(super) const CHANGE: u8 = 0x03;
const REWRITE: u8 = 0x05;
const REWRITE_LOG: u8 = 0x06;
const DATABASE_RECORD: u8 = 0x10;
const SCHEMA_RECORD: u8 = 0x11;
const SCHEMA_BLOB: u8 = 0x13;
const BUILD: u8 = 0x14;
const HELD: u8 = 0x15;
const NAME_USE: u8 = 0x16;
const BUILD_JOB: [u8; 2] = [0x17, 0x00];
const MOVED_KEY: [u8; 2] = [0x17, 0x01];

/// The records that describe a database as a whole.
pub(crate) const NO_COLLECTION: CollectionId = CollectionId(0);

const PREFIX_BYTES: usize = GROUP_PREFIX_BYTES + 1;

pub(crate) type DocumentKey = [u8; PREFIX_BYTES + 8];

/// The keys of one collection of one database.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Group(pub(crate) DatabaseId, pub(crate) CollectionId);

impl Group {
    pub(super) fn prefix(self, kind: u8) -> [u8; PREFIX_BYTES] {
        let mut prefix = [kind; PREFIX_BYTES];
        prefix[..8].copy_from_slice(&self.0.0.to_be_bytes());
        prefix[8..GROUP_PREFIX_BYTES].copy_from_slice(&self.1.0.to_be_bytes());
        prefix
    }

    pub(super) fn writer(self, kind: u8) -> Writer {
        let mut writer = Writer::with_capacity(64);
        writer.slice(&self.prefix(kind));
        writer
    }

    pub(crate) fn everything(self) -> Vec<u8> {
        self.prefix(DOCUMENT)[..GROUP_PREFIX_BYTES].to_vec()
    }

    pub(crate) fn documents(self) -> Writer {
        self.writer(DOCUMENT)
    }

    pub(crate) fn document(self, id: i64) -> DocumentKey {
        let mut key = DocumentKey::default();
        key[..PREFIX_BYTES].copy_from_slice(&self.prefix(DOCUMENT));
        key[PREFIX_BYTES..].copy_from_slice(&ordered(id));
        key
    }

    pub(crate) fn index(self, index: u32) -> Writer {
        let mut writer = self.writer(INDEX_ENTRY);
        writer.slice(&index.to_be_bytes());
        writer
    }

    /// The change that this transaction makes to the document `id`.
    pub(crate) fn change(self, id: i64) -> Stamped {
        let mut writer = self.writer(CHANGE);
        writer.timestamp(Timestamp::PENDING);
        writer.slice(&ordered(id));
        writer.finish()
    }

    /// The change that the commit at `time` made to the document `id`.
    pub(crate) fn change_at(self, time: Timestamp, id: i64) -> Vec<u8> {
        [&self.prefix(CHANGE)[..], &time.micros().to_be_bytes(), &ordered(id)].concat()
    }

    pub(crate) fn rewrite(self, id: i64, valid: Timestamp) -> Vec<u8> {
        [&self.prefix(REWRITE)[..], &ordered(id), &valid.micros().to_be_bytes()].concat()
    }

    /// The note that this transaction writes [`Group::rewrite`].
    pub(crate) fn logged_rewrite(self, id: i64, valid: Timestamp) -> Stamped {
        let mut writer = self.writer(REWRITE_LOG);
        writer.timestamp(Timestamp::PENDING);
        writer.slice(&ordered(id));
        writer.timestamp(valid);
        writer.finish()
    }

    /// What the notes of the rewrites that the commit at `time` made to the document `id` start with.
    pub(crate) fn rewrites_by(self, time: Timestamp, id: i64) -> Vec<u8> {
        [&self.prefix(REWRITE_LOG)[..], &time.micros().to_be_bytes(), &ordered(id)].concat()
    }

    /// The notes of the rewrites that were committed after `after`, up to `last`.
    pub(crate) fn rewrites_between(self, after: Timestamp, last: Timestamp) -> KeyRange {
        KeyRange::new(self.rewrites_by(after.next(), i64::MIN), KeyRange::prefix(&self.rewrites_by(last, i64::MAX)).end)
    }
}

/// The document and the valid time at the end of the key of a rewrite, or of its note.
pub(crate) fn rewritten(key: &[u8]) -> Result<(i64, Timestamp)> {
    let (rest, valid) = key.split_last_chunk().ok_or_else(|| Error::damaged("key"))?;
    Ok((document_id(rest)?, Timestamp::from_micros(i64::from_be_bytes(*valid))))
}

/// The id at the end of the key of a document, an index entry or a change.
pub(crate) fn document_id(key: &[u8]) -> Result<i64> {
    key.last_chunk().map(|id| from_ordered(*id)).ok_or_else(|| Error::damaged("key"))
}

pub(crate) fn database_everything(database: DatabaseId) -> Vec<u8> {
    database.0.to_be_bytes().to_vec()
}

pub(crate) fn database_record(database: DatabaseId) -> [u8; PREFIX_BYTES] {
    Group(database, NO_COLLECTION).prefix(DATABASE_RECORD)
}

pub(crate) fn schema_record(database: DatabaseId) -> [u8; PREFIX_BYTES] {
    Group(database, NO_COLLECTION).prefix(SCHEMA_RECORD)
}

pub(crate) fn schema_blob(database: DatabaseId, name: &str) -> Vec<u8> {
    [&Group(database, NO_COLLECTION).prefix(SCHEMA_BLOB), name.as_bytes()].concat()
}

/// What the keys of the builds of a database start with. An index's id follows.
pub(crate) fn builds(database: DatabaseId) -> Vec<u8> {
    Group(database, NO_COLLECTION).prefix(BUILD).to_vec()
}

/// What the keys of the held definitions of a database start with. A kind and an id follow.
pub(crate) fn held(database: DatabaseId) -> Vec<u8> {
    Group(database, NO_COLLECTION).prefix(HELD).to_vec()
}

/// What the keys of the indexes that depend on `name` start with. An index's id follows.
pub(crate) fn name_uses(database: DatabaseId, name: &str) -> Vec<u8> {
    [&Group(database, NO_COLLECTION).prefix(NAME_USE)[..], &blake3::hash(name.as_bytes()).as_bytes()[..16]].concat()
}

/// What the keys of all build jobs start with. A database, an index and a collection follow.
pub(crate) fn build_jobs() -> Vec<u8> {
    [&Group(DatabaseId::ROOT, NO_COLLECTION).everything()[..], &BUILD_JOB].concat()
}

pub(crate) fn moved_key(home: DatabaseId, id: i64) -> Vec<u8> {
    let group = Group(DatabaseId::ROOT, NO_COLLECTION).everything();
    [&group[..], &MOVED_KEY, &home.0.to_be_bytes(), &ordered(id)].concat()
}
