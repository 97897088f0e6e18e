//! The envelope of every stored value: a format version, optional facts, then one encoded value.

use dunlin_kv::{Stamped, Timestamp};

use super::Writer;
use super::value::Reader;
use crate::{Error, Result, Time, Value};

const FORMAT_VERSION: u8 = 1;

const HAS_CREATED: u8 = 1;
const HAS_TTL: u8 = 2;
const HAS_MIGRATION: u8 = 4;
const LACKS_DATA: u8 = 8;
const HAS_VALID: u8 = 16;

/// The facts that come before a record's value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Header {
    /// When the document was first written.
    pub(crate) created: Option<Timestamp>,
    /// When it ceases to exist.
    pub(crate) ttl: Option<Time>,
    /// The schema version of the last migration that it reflects. `None` is before all migrations.
    pub(crate) migration: Option<Timestamp>,
    /// Whether FQL v4 wrote it without `data`, which it tells from an empty `data`.
    pub(crate) lacks_data: bool,
    /// The time from which it is valid, if a rewrite of history has made that earlier than its commit.
    pub(crate) valid: Option<Timestamp>,
}

impl Header {
    pub(crate) fn is_expired(&self, now: Timestamp) -> bool {
        self.ttl.is_some_and(|ttl| ttl <= now.into())
    }
}

pub(crate) fn encode(header: Header, value: &Value) -> Result<Stamped> {
    // A guess that spares most records a second allocation.
    let mut writer = Writer::with_capacity((32 + 24 * value.parts()).min(4096));
    let flag = |is_present: bool, flag: u8| if is_present { flag } else { 0 };
    writer.tagged(FORMAT_VERSION).byte(
        flag(header.created.is_some(), HAS_CREATED)
            | flag(header.ttl.is_some(), HAS_TTL)
            | flag(header.migration.is_some(), HAS_MIGRATION)
            | flag(header.lacks_data, LACKS_DATA)
            | flag(header.valid.is_some(), HAS_VALID),
    );
    header.created.into_iter().for_each(|created| writer.timestamp(created));
    header.ttl.into_iter().for_each(|ttl| writer.time(ttl));
    header.migration.into_iter().for_each(|migration| writer.timestamp(migration));
    header.valid.into_iter().for_each(|valid| writer.timestamp(valid));
    writer.value(value)?;
    Ok(writer.finish())
}

/// The value of a key that says everything itself.
pub(crate) fn empty() -> Result<Stamped> {
    encode(Header::default(), &Value::Null)
}

/// The header of a record, and the encoded value after it.
pub(crate) fn open(record: &[u8]) -> Result<(Header, &[u8])> {
    let mut reader = Reader(record);
    let header = read_header(&mut reader).ok_or_else(|| Error::damaged("record"))?;
    Ok((header, reader.0))
}

pub(crate) fn decode(record: &[u8]) -> Result<Value> {
    Reader(open(record)?.1).value().ok_or_else(|| Error::damaged("record"))
}

fn read_header(reader: &mut Reader<'_>) -> Option<Header> {
    let (version, flags) = (reader.byte()?, reader.byte()?);
    if version != FORMAT_VERSION || flags & !(HAS_CREATED | HAS_TTL | HAS_MIGRATION | LACKS_DATA | HAS_VALID) != 0 {
        return None;
    }
    Some(Header {
        created: if flags & HAS_CREATED == 0 { None } else { Some(reader.timestamp()?) },
        ttl: if flags & HAS_TTL == 0 { None } else { Some(reader.time()?) },
        migration: if flags & HAS_MIGRATION == 0 { None } else { Some(reader.timestamp()?) },
        lacks_data: flags & LACKS_DATA != 0,
        valid: if flags & HAS_VALID == 0 { None } else { Some(reader.timestamp()?) },
    })
}
