//! When each group of keys last changed, which lets a node keep what it has read from others, and wake only the
//! streams that a batch concerns.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::sync::atomic::{AtomicI64, Ordering};

use bytes::Bytes;
use dunlin_kv::{Timestamp, group_of};
use dunlin_proto::log::command::Kind;
use dunlin_proto::log::{Command, Transaction, Write};
use prost::Message;
use tokio::sync::Notify;

use crate::tenure::encode;

/// Groups that share a slot invalidate each other, which costs only a read.
const SLOTS: usize = 1 << 14;

/// Slots that share a signal wake each other's waiters, which only look at their mark again.
const SIGNALS: usize = 1 << 10;

/// For each group, a time after which the log, as far as it has been applied here, has not written to it.
pub struct WriteMarks {
    times: Box<[AtomicI64]>,
    signals: Box<[Notify]>,
}

impl WriteMarks {
    pub(crate) fn new() -> Self {
        Self {
            times: (0..SLOTS).map(|_| AtomicI64::default()).collect(),
            signals: (0..SIGNALS).map(|_| Notify::new()).collect(),
        }
    }

    /// Whether `key` is certain not to have been written after `time`.
    pub fn is_unchanged_since(&self, key: &[u8], time: Timestamp) -> bool {
        self.times[slot(key)].load(Ordering::Acquire) <= time.micros()
    }

    /// Waits until `key` may have been written after `time`, and says when. The store may have yet to apply that.
    pub async fn change_after(&self, key: &[u8], time: Timestamp) -> Timestamp {
        let slot = slot(key);
        loop {
            let signal = self.signals[slot % SIGNALS].notified();
            let mark = Timestamp::from_micros(self.times[slot].load(Ordering::SeqCst));
            if mark > time {
                return mark;
            }
            signal.await;
        }
    }

    pub(crate) fn note(&self, key: &[u8], time: Timestamp) {
        self.raise(slot(key), time);
    }

    /// Anything may have been written up to `time`.
    pub(crate) fn note_everything(&self, time: Timestamp) {
        (0..SLOTS).for_each(|slot| self.raise(slot, time));
    }

    fn raise(&self, slot: usize, time: Timestamp) {
        if self.times[slot].fetch_max(time.micros(), Ordering::SeqCst) < time.micros() {
            self.signals[slot % SIGNALS].notify_waiters();
        }
    }
}

fn slot(key: &[u8]) -> usize {
    let mut hasher = DefaultHasher::new();
    group_of(key).hash(&mut hasher);
    hasher.finish() as usize % SLOTS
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
    batch.transactions = vec![Transaction { time: batch.time, writes, ..Transaction::default() }];
    Ok(encode(Kind::Batch(batch)))
}
