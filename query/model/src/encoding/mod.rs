//! The stored formats. They are promises for ever, and golden bytes guard each of them.

pub(crate) mod key;
pub(crate) mod layout;
pub(crate) mod parts;
pub(crate) mod record;
pub(crate) mod upkeep;
pub(crate) mod value;

#[cfg(test)]
mod tests;

use dunlin_kv::{Stamped, Timestamp};

/// Bytes being written, with the places where the commit time belongs.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Writer {
    pub(crate) bytes: Vec<u8>,
    stamps: Vec<u32>,
}

impl Writer {
    pub(crate) fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), stamps: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    pub(crate) fn slice(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub(crate) fn append(&mut self, other: &Self) {
        let start = self.len() as u32;
        self.stamps.extend(other.stamps.iter().map(|offset| start + offset));
        self.slice(&other.bytes);
    }

    /// Eight big-endian bytes, which the sequencer fills in if the time is pending.
    pub(crate) fn timestamp(&mut self, time: Timestamp) {
        if time == Timestamp::PENDING {
            self.stamps.push(self.len() as u32);
        }
        self.slice(&time.micros().to_be_bytes());
    }

    pub(crate) fn finish(self) -> Stamped {
        Stamped { bytes: self.bytes.into(), offsets: self.stamps }
    }
}
