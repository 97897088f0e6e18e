//! The bytes of a segment. All numbers are big-endian.
//!
//! ```text
//! segment   a frame that holds the header, a frame for each record, and then whatever the file held before
//! frame     length of the payload (8), checksum (8), payload
//! header    format version (1), the segment's number (8), the last checksum of the segment before it (8)
//! record    the oldest segment with a live row (8), changes
//! change    length of the key (4), length of the value or FFFFFFFF for a deletion (4), key, value
//! ```
//!
//! A checksum is the XXH3 of the payload, seeded with the checksum before it. So the first frame that fails ends the
//! segment, whether it was torn or is left from an earlier use of the file, and no frame passes out of its place.

use std::collections::BTreeMap;

use bytes::{BufMut, Bytes};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const FORMAT_VERSION: u8 = 1;
const FRAME_BYTES: usize = 16;
const DELETION: u32 = u32::MAX;

/// Where the next frame goes, and the checksum of the last.
#[derive(Debug, Clone, Copy, Default)]
pub struct End {
    pub offset: u64,
    pub checksum: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Header {
    pub number: u64,
    pub previous_checksum: u64,
}

/// One batch.
pub struct Record {
    pub first_needed: u64,
    /// `None` is a deletion.
    pub changes: Vec<(Bytes, Option<Span>)>,
}

/// Where a value lies in its segment. It has a checksum of its own, as it is read without its frame.
#[derive(Debug, Clone, Copy)]
pub struct Span {
    pub offset: u64,
    pub length: u32,
    checksum: u32,
}

impl Span {
    fn of(value: &[u8], offset: u64) -> Self {
        Self { offset, length: value.len() as u32, checksum: xxh3_64(value) as u32 }
    }

    pub fn matches(self, value: &[u8]) -> bool {
        self.checksum == xxh3_64(value) as u32
    }
}

impl End {
    /// Fills in the start of `frame`, and gives the end that follows it.
    fn seal(self, frame: &mut [u8]) -> Self {
        let (mut start, payload) = frame.split_at_mut(FRAME_BYTES);
        let checksum = xxh3_64_with_seed(payload, self.checksum);
        start.put_u64(payload.len() as u64);
        start.put_u64(checksum);
        Self { offset: self.offset + frame.len() as u64, checksum }
    }

    /// The payload of the frame at this place in `file`, if it is whole, and the end that follows it.
    fn open(self, file: &[u8]) -> Option<(&[u8], Self)> {
        let mut rest = file.get(usize::try_from(self.offset).ok()?..)?;
        let (length, checksum) = (u64::from_be_bytes(take(&mut rest)?), u64::from_be_bytes(take(&mut rest)?));
        let payload = rest.get(..usize::try_from(length).ok()?)?;
        let end = Self { offset: self.offset + FRAME_BYTES as u64 + length, checksum };
        (xxh3_64_with_seed(payload, self.checksum) == checksum).then_some((payload, end))
    }
}

impl Header {
    pub fn encode(&self) -> (Vec<u8>, End) {
        let mut frame = vec![0; FRAME_BYTES];
        frame.put_u8(FORMAT_VERSION);
        frame.put_u64(self.number);
        frame.put_u64(self.previous_checksum);
        let end = End::default().seal(&mut frame);
        (frame, end)
    }

    pub fn decode(file: &[u8]) -> Option<(Self, End)> {
        let (payload, end) = End::default().open(file)?;
        let mut rest = payload.strip_prefix(&[FORMAT_VERSION])?;
        let number = u64::from_be_bytes(take(&mut rest)?);
        Some((Self { number, previous_checksum: u64::from_be_bytes(take(&mut rest)?) }, end))
    }
}

impl Record {
    /// The length of the frame that would hold `changes`.
    pub fn size_of(changes: &BTreeMap<Bytes, Option<Bytes>>) -> u64 {
        let sizes = changes.iter().map(|(key, value)| 8 + key.len() + value.as_ref().map_or(0, Bytes::len));
        (FRAME_BYTES + 8 + sizes.sum::<usize>()) as u64
    }

    /// The record, its frame for the place `end`, and the end that follows it.
    pub fn encode(first_needed: u64, changes: BTreeMap<Bytes, Option<Bytes>>, end: End) -> (Self, Vec<u8>, End) {
        let mut frame = Vec::with_capacity(Self::size_of(&changes) as usize);
        frame.put_bytes(0, FRAME_BYTES);
        frame.put_u64(first_needed);
        let add = |(key, value): (Bytes, Option<Bytes>)| {
            frame.put_u32(key.len() as u32);
            frame.put_u32(value.as_ref().map_or(DELETION, |value| value.len() as u32));
            frame.put_slice(&key);
            let span = value.as_ref().map(|value| Span::of(value, end.offset + frame.len() as u64));
            frame.put_slice(&value.unwrap_or_default());
            (key, span)
        };
        let changes = changes.into_iter().map(add).collect();
        let end = end.seal(&mut frame);
        (Self { first_needed, changes }, frame, end)
    }

    /// The record at the place `end` in `file`, if there is a whole one, and the end that follows it.
    pub fn decode(file: &[u8], end: End) -> Option<(Self, End)> {
        let (mut rest, end) = end.open(file)?;
        let mut record = Self { first_needed: u64::from_be_bytes(take(&mut rest)?), changes: Vec::new() };
        while !rest.is_empty() {
            let (key_length, length) = (u32::from_be_bytes(take(&mut rest)?), u32::from_be_bytes(take(&mut rest)?));
            let key = Bytes::copy_from_slice(rest.split_off(..key_length as usize)?);
            let offset = end.offset - rest.len() as u64;
            let value = if length == DELETION { None } else { Some(rest.split_off(..length as usize)?) };
            record.changes.push((key, value.map(|value| Span::of(value, offset))));
        }
        Some((record, end))
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
