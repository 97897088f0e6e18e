//! When each group of keys last changed, which lets a node keep what it has read from others.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::sync::atomic::{AtomicI64, Ordering};

use bytes::Bytes;
use dunlin_kv::{Timestamp, group_of};
use dunlin_proto::log::command::Kind;
use dunlin_proto::log::{Command, Transaction, Write};
use prost::Message;

use crate::tenure::encode;

/// Groups that share a slot invalidate each other, which costs only a read.
const SLOTS: usize = 1 << 14;

/// For each group, a time after which the log, as far as it has been applied here, has not written to it.
pub struct WriteMarks(Box<[AtomicI64]>);

impl WriteMarks {
    pub(crate) fn new() -> Self {
        Self((0..SLOTS).map(|_| AtomicI64::default()).collect())
    }

    /// Whether `key` is certain not to have been written after `time`.
    pub fn is_unchanged_since(&self, key: &[u8], time: Timestamp) -> bool {
        self.slot(key).load(Ordering::Acquire) <= time.micros()
    }

    pub(crate) fn note(&self, key: &[u8], time: Timestamp) {
        self.slot(key).fetch_max(time.micros(), Ordering::Release);
    }

    /// Anything may have been written up to `time`.
    pub(crate) fn note_everything(&self, time: Timestamp) {
        for slot in &self.0 {
            slot.fetch_max(time.micros(), Ordering::Release);
        }
    }

    fn slot(&self, key: &[u8]) -> &AtomicI64 {
        let mut hasher = DefaultHasher::new();
        group_of(key).hash(&mut hasher);
        &self.0[hasher.finish() as usize % SLOTS]
    }
}

/// `command` as a node that holds no data needs it: a batch keeps only its time and the groups that it wrote to.
pub fn outline(command: Bytes) -> io::Result<Bytes> {
    let Some(Kind::Batch(mut batch)) = Command::decode(command.clone()).map_err(io::Error::other)?.kind else {
        return Ok(command);
    };
    let written = batch.transactions.iter().flat_map(|transaction| &transaction.writes).map(|write| &write.key);
    let amended = batch.transactions.iter().flat_map(|transaction| &transaction.amendments).map(|it| &it.key);
    let keys = written.chain(amended).filter(|key| !key.is_empty());
    let groups: BTreeSet<Bytes> = keys.map(|key| key.slice_ref(group_of(key))).collect();
    let writes = groups.into_iter().map(|key| Write { key, value: None }).collect();
    batch.transactions = vec![Transaction { id: None, time: batch.time, writes, amendments: Vec::new() }];
    Ok(encode(Kind::Batch(batch)))
}
