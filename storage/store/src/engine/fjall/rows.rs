//! A cache of single rows, shared by all snapshots. A hit costs a tenth of finding the row in cached blocks.
//!
//! Nothing is ever taken out for being stale. Writes are numbered, each leaves its number in a slot that its key hashes
//! to, and a cached row has the number of the snapshot that it was read from. It is good for another snapshot if its
//! slot shows no write after the older of the two. Keys that share a slot cost each other a miss, and nothing more.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use xxhash_rust::xxh3::xxh3_64;

use crate::Result;

const SLOTS: usize = 1 << 17;

/// A larger value would push out many others, and finding it is the least of what it costs.
const MAX_VALUE_BYTES: usize = 8 << 10;

/// What a row takes beside its bytes, with its share of the cache's tables.
const ROW_OVERHEAD_BYTES: u64 = 200;
const TYPICAL_ROW_BYTES: u64 = 1024;

pub struct RowCache {
    rows: Cache<Box<[u8]>, Row, BySize>,
    last_writes: Box<[AtomicU64]>,
}

#[derive(Clone)]
struct Row {
    value: Bytes,
    read_at: u64,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Box<[u8]>, Row> for BySize {
    fn weight(&self, key: &Box<[u8]>, row: &Row) -> u64 {
        ROW_OVERHEAD_BYTES + (key.len() + row.value.len()) as u64
    }
}

impl RowCache {
    pub fn new(bytes: u64) -> Self {
        let rows = Cache::with_weighter((bytes / TYPICAL_ROW_BYTES).max(1) as usize, bytes, BySize);
        Self { rows, last_writes: (0..SLOTS).map(|_| AtomicU64::default()).collect() }
    }

    /// Must be called before there is a snapshot of that write.
    pub fn note_write(&self, key: &[u8], write: u64) {
        self.slot(key).store(write, Ordering::Release);
    }

    /// The value of `key` in the snapshot that follows so many `writes`, which `read` gives if it has to.
    pub fn get(&self, key: &[u8], writes: u64, read: impl FnOnce() -> Result<Option<Bytes>>) -> Result<Option<Bytes>> {
        // In this order, the slot has heard of every write that the row has.
        let (cached, last_write) = (self.rows.get(key), self.slot(key).load(Ordering::Acquire));
        if let Some(row) = cached.filter(|row| last_write <= row.read_at.min(writes)) {
            return Ok(Some(row.value));
        }
        let found = read()?;
        if let Some(value) = found.as_ref().filter(|value| last_write <= writes && value.len() <= MAX_VALUE_BYTES) {
            // Copied, as the value is a slice that keeps a whole block alive.
            self.rows.insert(key.into(), Row { value: Bytes::copy_from_slice(value), read_at: writes });
        }
        Ok(found)
    }

    fn slot(&self, key: &[u8]) -> &AtomicU64 {
        &self.last_writes[xxh3_64(key) as usize % SLOTS]
    }
}
