//! The bytes of the store's rows. All numbers are big-endian.
//!
//! ```text
//! table    key                            value
//! Current  key                            time, value
//! History  escaped key, 00 00, !time      00 (deleted), or 01, value
//! Meta     'f'                            format version
//!          's', first key of the shard    state, applied index, applied time, end of the shard
//!          'r', key                       a replicated record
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
/// The record of the shard whose first key is the empty one.
pub const SHARD_KEY: &[u8] = b"s";
pub const RECORD_PREFIX: u8 = b'r';
pub const LOCAL_PREFIX: u8 = b'l';
pub const OVERFLOW_PREFIX: u8 = b'o';

const TIME_BYTES: usize = size_of::<i64>();
const ESCAPED_ZERO: u8 = 0xFF;
const KEY_END: [u8; 2] = [0, 0];
const DELETED: u8 = 0;
const WRITTEN: u8 = 1;

const IMPORTING: u8 = 0;
const COMPLETE: u8 = 1;
/// Stands in place of the first key past a shard when it reaches the end of the key space.
const NO_END: u8 = 0;

pub fn meta_key(prefix: u8, key: &[u8]) -> Bytes {
    [&[prefix], key].concat().into()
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

/// The record of a shard that has applied the log up to `position`, or is being imported if there is none.
pub fn shard_value(position: Option<Position>) -> Bytes {
    let Position { index, time } = position.unwrap_or_default();
    let state = if position.is_some() { COMPLETE } else { IMPORTING };
    [&[state], &index.to_be_bytes()[..], &time.micros().to_be_bytes(), &[NO_END]].concat().into()
}

pub fn decode_shard_value(bytes: &[u8]) -> Result<Option<Position>> {
    let decode = || {
        let (state, rest) = bytes.split_first()?;
        let (index, rest) = rest.split_first_chunk()?;
        let (time, end) = rest.split_first_chunk()?;
        let time = Timestamp::from_micros(i64::from_be_bytes(*time));
        match (*state, end) {
            (IMPORTING, [NO_END]) => Some(None),
            (COMPLETE, [NO_END]) => Some(Some(Position { index: u64::from_be_bytes(*index), time })),
            _ => None,
        }
    };
    decode().ok_or_else(|| StoreError::damaged("the shard record cannot be read"))
}
