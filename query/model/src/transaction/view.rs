//! A snapshot with a transaction's own writes laid over it. This level knows keys and bytes only.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Commit, KeyRange, MAX_COMMIT_BYTES, Snapshot, Stamped, Timestamp, Version, Write};

use super::read_set::{Read, ReadSet};
use crate::{Error, MAX_TRANSACTION_BYTES, Result, Stats};

/// What writes may take after collation. The rest of a commit is left for its reads and framing.
const MAX_STORED_BYTES: usize = MAX_COMMIT_BYTES / 4 * 3;

pub(crate) struct View {
    pub(super) snapshot: Arc<dyn Snapshot>,
    pub(super) reads: ReadSet,
    writes: BTreeMap<Bytes, Pending>,
    /// The sum of [`Pending::size`].
    size: usize,
    stored_bytes: usize,
    pub(crate) stats: Stats,
}

struct Pending {
    key_offsets: Vec<u32>,
    value: Option<Stamped>,
    /// What it counts for against [`MAX_TRANSACTION_BYTES`].
    size: usize,
}

impl View {
    pub(crate) fn new(snapshot: Arc<dyn Snapshot>) -> Self {
        let (reads, writes, stats) = Default::default();
        Self { snapshot, reads, writes, size: 0, stored_bytes: 0, stats }
    }

    pub(crate) fn time(&self) -> Timestamp {
        self.snapshot.time()
    }

    pub(crate) fn snapshot(&self) -> &Arc<dyn Snapshot> {
        &self.snapshot
    }

    pub(crate) fn get(&mut self, key: &[u8]) -> Result<Option<Version>> {
        if let Some(written) = self.written(key) {
            return Ok(written);
        }
        self.reads.add(Read::Range(KeyRange::single(key)));
        Ok(self.snapshot.get(key)?)
    }

    /// What this transaction has made of `key`, if it has written it.
    pub(super) fn written(&self, key: &[u8]) -> Option<Option<Version>> {
        self.writes.get(key).map(Pending::version)
    }

    pub(super) fn written_in(&self, range: &KeyRange) -> impl DoubleEndedIterator<Item = (Bytes, Option<Version>)> {
        self.writes.range::<[u8], _>(range.bounds()).map(|(key, pending)| (key.clone(), pending.version()))
    }

    pub(crate) fn has_writes(&self) -> bool {
        !self.writes.is_empty()
    }

    /// The bytes written so far, as the transaction limit counts them.
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    /// Sets or deletes `key`, at a cost of `size` against the transaction limit.
    pub(crate) fn write(&mut self, key: Stamped, value: Option<Stamped>, size: usize) -> Result<()> {
        let key_bytes = key.bytes.len();
        let pending = Pending { key_offsets: key.offsets, value, size };
        self.size += size;
        self.stored_bytes += key_bytes + pending.value_bytes();
        if let Some(replaced) = self.writes.insert(key.bytes, pending) {
            self.size -= replaced.size;
            self.stored_bytes -= key_bytes + replaced.value_bytes();
        }
        if self.size > MAX_TRANSACTION_BYTES || self.stored_bytes > MAX_STORED_BYTES {
            let message = format!("Transaction size exceeds the limit of {MAX_TRANSACTION_BYTES} bytes.");
            return Err(Error::too_large(message));
        }
        Ok(())
    }

    /// Sets or deletes a small record of the model's own.
    pub(crate) fn write_record(&mut self, key: &[u8], value: Option<Stamped>) -> Result<()> {
        self.write(key.to_vec().into(), value, key.len())
    }

    pub(crate) fn into_commit(mut self) -> Commit {
        // A key that holds the commit time did not exist before, so there is nothing to delete.
        let writes = self.writes.into_iter().filter(|(_, write)| write.value.is_some() || write.key_offsets.is_empty());
        let writes = writes
            .map(|(bytes, write)| Write { key: Stamped { bytes, offsets: write.key_offsets }, value: write.value });
        Commit { snapshot: self.snapshot.time(), reads: self.reads.take_ranges(), writes: writes.collect() }
    }
}

impl Pending {
    fn version(&self) -> Option<Version> {
        self.value.as_ref().map(|value| Version { value: value.bytes.clone(), time: Timestamp::PENDING })
    }

    fn value_bytes(&self) -> usize {
        self.value.as_ref().map_or(0, |value| value.bytes.len())
    }
}
