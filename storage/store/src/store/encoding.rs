//! The bytes of the store's rows. All numbers are big-endian.
//!
//! ```text
//! table    key                            value
//! Current  key                            time, value
//! History  escaped key, 00 00, !time      00 (deleted), or 01, value
//! Meta     'f'                            format version
//!          'p'                            00 (importing) or 01, applied index, applied time
//!          'm'                            the range map: see `ranges`
//!          't'                            the exponent of the sample's threshold
//!          's', escaped key, 00 00, hash  the size of a sampled version: see `sample`
//!          'r', key                       a replicated record
//!          'r', 00, group                 the group's floor, which is such a record
//!          'l', key                       a local record
//!          'o', node id, piece            part of a long key: see `overflow`
//! ```
//!
//! Escaping turns 00 into 00 FF. That keeps the order of keys, and keeps the versions of one key together even when it
//! is the start of another. The time is inverted so that the newest version comes first.

use bytes::{BufMut, Bytes};
use dunlin_kv::{KeyRange, Timestamp, Version};

use super::Position;
use crate::{Result, StoreError};

pub const FORMAT_VERSION: u8 = 1;
pub const FORMAT_KEY: &[u8] = b"f";
pub const POSITION_KEY: &[u8] = b"p";
pub const RANGE_MAP_KEY: &[u8] = b"m";
pub const THRESHOLD_KEY: &[u8] = b"t";
const SAMPLE_PREFIX: u8 = b's';
pub const RECORD_PREFIX: u8 = b'r';
pub const FLOOR_PREFIX: &[u8] = &[RECORD_PREFIX, 0];
pub const LOCAL_PREFIX: u8 = b'l';
pub const OVERFLOW_PREFIX: u8 = b'o';

const TIME_BYTES: usize = size_of::<i64>();
const ESCAPED_ZERO: u8 = 0xFF;
const KEY_END: [u8; 2] = [0, 0];
const DELETED: u8 = 0;
const WRITTEN: u8 = 1;

const IMPORTING: u8 = 0;
const COMPLETE: u8 = 1;

pub fn meta_key(prefix: u8, key: &[u8]) -> Bytes {
    [&[prefix], key].concat().into()
}

pub fn floor_key(group: &[u8]) -> Bytes {
    [FLOOR_PREFIX, group].concat().into()
}

pub fn decode_floor(bytes: &[u8]) -> Result<Timestamp> {
    let micros = bytes.try_into().map_err(|_| StoreError::damaged("a floor cannot be read"))?;
    Ok(Timestamp::from_micros(i64::from_be_bytes(micros)))
}

pub fn current_value(time: Timestamp, value: &[u8]) -> Bytes {
    [&time.micros().to_be_bytes(), value].concat().into()
}

pub fn decode_current_value(mut bytes: Bytes) -> Result<Version> {
    let time = bytes.first_chunk().ok_or_else(|| StoreError::damaged("a current version has no time"))?;
    let time = Timestamp::from_micros(i64::from_be_bytes(*time));
    bytes::Buf::advance(&mut bytes, TIME_BYTES);
    Ok(Version { value: bytes, time })
}

fn escape(key: &[u8]) -> Vec<u8> {
    let zeros = key.iter().filter(|&&byte| byte == 0).count();
    let mut escaped = Vec::with_capacity(key.len() + zeros + KEY_END.len() + TIME_BYTES);
    for run in key.split_inclusive(|&byte| byte == 0) {
        escaped.put_slice(run);
        if run.ends_with(&[0]) {
            escaped.put_u8(ESCAPED_ZERO);
        }
    }
    escaped
}

pub fn history_key(key: &[u8], time: Timestamp) -> Bytes {
    let mut bytes = escape(key);
    bytes.put_slice(&KEY_END);
    bytes.put_i64(time.micros() ^ i64::MAX);
    bytes.into()
}

/// The history rows of every key in `range`.
pub fn history_range(range: &KeyRange) -> KeyRange {
    KeyRange::new(escape(&range.start), escape(&range.end))
}

/// The history rows of `key` at `time` and before, newest first.
pub fn history_up_to(key: &[u8], time: Timestamp) -> KeyRange {
    KeyRange::new(history_key(key, time), escape(&KeyRange::key_after(key)))
}

/// The escaped key and the time.
pub fn split_history_key(bytes: &[u8]) -> Result<(&[u8], Timestamp)> {
    let parts = bytes.split_last_chunk().and_then(|(rest, time)| Some((rest.strip_suffix(&KEY_END)?, time)));
    let (escaped, time) = parts.ok_or_else(|| StoreError::damaged("an old version has no time"))?;
    Ok((escaped, Timestamp::from_micros(i64::from_be_bytes(*time) ^ i64::MAX)))
}

pub fn unescape(escaped: &[u8]) -> Result<Bytes> {
    let mut key = Vec::with_capacity(escaped.len());
    let mut bytes = escaped.iter().copied();
    while let Some(byte) = bytes.next() {
        if byte == 0 && bytes.next() != Some(ESCAPED_ZERO) {
            return Err(StoreError::damaged("the key of an old version is badly escaped"));
        }
        key.push(byte);
    }
    Ok(key.into())
}

pub fn history_value(value: Option<&[u8]>) -> Bytes {
    match value {
        Some(value) => [&[WRITTEN], value].concat().into(),
        None => Bytes::from_static(&[DELETED]),
    }
}

/// The value, or `None` for a deletion.
pub fn decode_history_value(bytes: &Bytes) -> Result<Option<Bytes>> {
    match bytes[..] {
        [DELETED] => Ok(None),
        [WRITTEN, ..] => Ok(Some(bytes.slice(1..))),
        _ => Err(StoreError::damaged("an old version is neither a value nor a deletion")),
    }
}

pub fn sample_key(key: &[u8], hash: u64) -> Bytes {
    [&[SAMPLE_PREFIX], &escape(key)[..], &KEY_END, &hash.to_be_bytes()].concat().into()
}

/// The sample's rows for every key in `range`.
pub fn sample_range(range: &KeyRange) -> KeyRange {
    KeyRange::new(meta_key(SAMPLE_PREFIX, &escape(&range.start)), meta_key(SAMPLE_PREFIX, &escape(&range.end)))
}

/// The escaped key, the hash and the size.
pub fn decode_sample_row<'a>(row_key: &'a [u8], value: &[u8]) -> Result<(&'a [u8], u64, u64)> {
    let decode = || {
        let (rest, hash) = row_key.strip_prefix(&[SAMPLE_PREFIX])?.split_last_chunk()?;
        Some((rest.strip_suffix(&KEY_END)?, u64::from_be_bytes(*hash), u64::from_be_bytes(value.try_into().ok()?)))
    };
    decode().ok_or_else(|| StoreError::damaged("a row of the byte sample cannot be read"))
}

/// The record of a store that has applied the log up to `position`, or is importing if there is none.
pub fn position_value(position: Option<Position>) -> Bytes {
    let Position { index, time } = position.unwrap_or_default();
    let state = if position.is_some() { COMPLETE } else { IMPORTING };
    [&[state], &index.to_be_bytes()[..], &time.micros().to_be_bytes()].concat().into()
}

pub fn decode_position_value(bytes: &[u8]) -> Result<Option<Position>> {
    let decode = || {
        let (state, rest) = bytes.split_first()?;
        let (index, time) = rest.split_first_chunk()?;
        let time = Timestamp::from_micros(i64::from_be_bytes(time.try_into().ok()?));
        match *state {
            IMPORTING => Some(None),
            COMPLETE => Some(Some(Position { index: u64::from_be_bytes(*index), time })),
            _ => None,
        }
    };
    decode().ok_or_else(|| StoreError::damaged("the position cannot be read"))
}
