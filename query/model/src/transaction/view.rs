//! A snapshot with a transaction's own writes laid over it. This level knows keys and bytes only.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Amendment, Commit, KeyRange, MAX_COMMIT_BYTES, Snapshot, Stamped, Timestamp, Version, Write};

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
    write_count: u64,
    /// What each write since the oldest open [`Mark`] replaced.
    journal: Option<Vec<(Bytes, Option<Pending>)>>,
    /// Changes to the past. Its own reads do not see them, and a [`Mark`] does not take them back.
    pub(crate) amendments: Vec<Amendment>,
    pub(crate) stats: Stats,
}

/// A point that the writes can be taken back to. Marks are closed in the reverse of their order.
pub(super) struct Mark {
    /// The length of the journal, if there was one.
    journaled: Option<usize>,
    size: usize,
    stored_bytes: usize,
    stats: Stats,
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
        Self {
            snapshot,
            reads,
            writes,
            size: 0,
            stored_bytes: 0,
            write_count: 0,
            journal: None,
            amendments: Vec::new(),
            stats,
        }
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

    /// Notes that the outcome depends on `range`, which was read some other way.
    pub(crate) fn depend_on(&mut self, range: KeyRange) {
        self.reads.add(Read::Range(range));
    }

    /// What this transaction has made of `key`, if it has written it.
    pub(crate) fn written(&self, key: &[u8]) -> Option<Option<Version>> {
        self.writes.get(key).map(Pending::version)
    }

    pub(super) fn written_in(&self, range: &KeyRange) -> impl DoubleEndedIterator<Item = (Bytes, Option<Version>)> {
        self.writes.range::<[u8], _>(range.bounds()).map(|(key, pending)| (key.clone(), pending.version()))
    }

    pub(crate) fn has_writes(&self) -> bool {
        !self.writes.is_empty() || !self.amendments.is_empty()
    }

    /// A number that changes whenever the writes do.
    pub(super) fn write_count(&self) -> u64 {
        self.write_count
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
        self.write_count += 1;
        self.stored_bytes += key_bytes + pending.value_bytes();
        let journal = self.journal.as_mut().map(|journal| (journal, key.bytes.clone()));
        let replaced = self.writes.insert(key.bytes, pending);
        if let Some(replaced) = &replaced {
            self.size -= replaced.size;
            self.stored_bytes -= key_bytes + replaced.value_bytes();
        }
        if let Some((journal, key)) = journal {
            journal.push((key, replaced));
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

    pub(super) fn mark(&mut self) -> Mark {
        let journaled = self.journal.as_ref().map(Vec::len);
        self.journal.get_or_insert_default();
        Mark { journaled, size: self.size, stored_bytes: self.stored_bytes, stats: self.stats }
    }

    /// Closes `mark`, and keeps the writes that were made since.
    pub(super) fn keep(&mut self, mark: Mark) {
        self.journal.take_if(|_| mark.journaled.is_none());
    }

    /// Closes `mark`, and takes back the writes that were made since.
    pub(super) fn undo(&mut self, mark: Mark) {
        let undone = self.journal.as_mut().map(|journal| journal.split_off(mark.journaled.unwrap_or(0)));
        for (key, replaced) in undone.into_iter().flatten().rev() {
            match replaced {
                Some(replaced) => self.writes.insert(key, replaced),
                None => self.writes.remove(&key),
            };
        }
        self.write_count += 1;
        (self.size, self.stored_bytes) = (mark.size, mark.stored_bytes);
        (self.stats.write_ops, self.stats.storage_bytes_write) = (mark.stats.write_ops, mark.stats.storage_bytes_write);
        self.keep(mark);
    }

    pub(crate) fn into_commit(mut self) -> Commit {
        // A key that holds the commit time did not exist before, so there is nothing to delete.
        let writes = self.writes.into_iter().filter(|(_, write)| write.value.is_some() || write.key_offsets.is_empty());
        let writes = writes
            .map(|(bytes, write)| Write { key: Stamped { bytes, offsets: write.key_offsets }, value: write.value });
        let (reads, amendments) = (self.reads.take_ranges(), self.amendments);
        Commit { snapshot: self.snapshot.time(), reads, writes: writes.collect(), amendments }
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
