//! Values read from other nodes, kept until the log writes to their group.
//!
//! Every query starts by reading its secret, its database and its schema's version. They seldom change, so this is what
//! lets a node without them answer from the log alone.

use bytes::Bytes;
use dunlin_kv::{Timestamp, Version};
use dunlin_log::WriteMarks;
use quick_cache::Weighter;

const CAPACITY_BYTES: u64 = 16 << 20;

/// What an entry costs beside its key and value.
const ENTRY_OVERHEAD_BYTES: usize = 128;

/// One large document must not push out a thousand keys.
const MAX_VALUE_BYTES: usize = 16 << 10;

pub(super) struct Cache(quick_cache::sync::Cache<Bytes, Cached, ByBytes>);

#[derive(Clone)]
struct Cached {
    version: Option<Version>,
    read_at: Timestamp,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Bytes, Cached> for ByBytes {
    fn weight(&self, key: &Bytes, cached: &Cached) -> u64 {
        (ENTRY_OVERHEAD_BYTES + key.len() + value_bytes(&cached.version)) as u64
    }
}

fn value_bytes(version: &Option<Version>) -> usize {
    version.as_ref().map_or(0, |version| version.value.len())
}

impl Default for Cache {
    fn default() -> Self {
        Self(quick_cache::sync::Cache::with_weighter(1 << 14, CAPACITY_BYTES, ByBytes))
    }
}

impl Cache {
    /// The value of `key` at `time`, which this node must have applied, if that is known.
    pub fn get(&self, key: &[u8], time: Timestamp, marks: &WriteMarks) -> Option<Option<Version>> {
        let cached = self.0.get(key)?;
        marks.is_unchanged_since(key, cached.read_at.min(time)).then_some(cached.version)
    }

    pub fn insert(&self, key: &[u8], version: &Option<Version>, read_at: Timestamp, marks: &WriteMarks) {
        if value_bytes(version) <= MAX_VALUE_BYTES && marks.is_unchanged_since(key, read_at) {
            // Copied, as a slice would keep the whole reply alive.
            let version =
                version.as_ref().map(|it| Version { value: Bytes::copy_from_slice(&it.value), time: it.time });
            self.0.insert(Bytes::copy_from_slice(key), Cached { version, read_at });
        }
    }
}
