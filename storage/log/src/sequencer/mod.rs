//! The core that puts commits in order. It does no I/O and reads no clock.
//!
//! A commit is accepted if nothing that it read has been written since its snapshot. It then behaves exactly as if it
//! had run at its commit time, and commit times follow real time, which is strict serializability.
//!
//! ```text
//! a: snapshot 10, reads [stock], writes stock   ─▶ commits at 11
//! b: snapshot 10, reads [stock], writes stock   ─▶ conflict: stock changed at 11
//! c: snapshot 10, reads [price], writes price   ─▶ commits at 13
//! ```

#[cfg(test)]
mod tests;
mod window;

use std::collections::{HashSet, VecDeque};

use bytes::Bytes;
use dunlin_kv::{Commit, CommitError, Timestamp};
use dunlin_proto::log::{AttemptId, Batch, BatchId, Transaction, Write};

use self::window::{Window, WindowLimits};
use crate::encode_amendment;

/// About 250,000 keys exactly, which is seconds of writes at full speed. Only queries slower than that meet the marks
/// of whole groups.
const WINDOW_LIMITS: WindowLimits = WindowLimits { exact_bytes: 32 << 20, groups: 1 << 16 };

/// Attempts barred one by one. Beyond this, the oldest is barred together with every snapshot of its time.
const MAX_BARRED_ATTEMPTS: usize = 1 << 14;

/// How much of a key a conflict names. It only has to tell one hot key from another.
const MAX_CONFLICT_KEY_BYTES: usize = 256;

/// Checks commits for conflicts and gives them their times. It is public so that it can be measured by itself.
pub struct Sequencer {
    window: Window,
    last_batch: BatchId,
    /// The latest time given to a transaction or a batch.
    time: Timestamp,
    barred: HashSet<AttemptId>,
    barred_order: VecDeque<(AttemptId, Timestamp)>,
    /// Snapshots before this time are barred.
    barred_until: Timestamp,
}

impl Sequencer {
    /// The sequencer whose `Open` was entry `epoch` of the log, and brought it to `time`.
    pub fn new(epoch: u64, time: Timestamp) -> Self {
        Self::with_limits(epoch, time, WINDOW_LIMITS)
    }

    fn with_limits(epoch: u64, time: Timestamp, limits: WindowLimits) -> Self {
        Self {
            window: Window::new(time, limits),
            last_batch: BatchId { epoch, sequence: 0 },
            time,
            barred: HashSet::new(),
            barred_order: VecDeque::new(),
            barred_until: time,
        }
    }

    /// The earliest snapshot that it accepts.
    pub fn oldest_snapshot(&self) -> Timestamp {
        self.barred_until.max(self.window.forgotten_until())
    }

    /// The latest time that it has given out.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// Moves on to `now`, or by a microsecond if that is taken.
    pub fn advance(&mut self, now: Timestamp) -> Timestamp {
        self.time = self.time.next().max(now);
        self.time
    }

    /// Gives `commit`, which must be valid, the next place in the order. The log had reached `sent_at` before its attempt
    /// was sent. The microsecond after it is left free, so a query's `Time.now()` is after every write that it sees.
    pub fn order(
        &mut self,
        id: AttemptId,
        sent_at: Timestamp,
        commit: Commit,
        now: Timestamp,
    ) -> Result<Transaction, CommitError> {
        // A time from the future comes from a later sequencer, whose writes this one has not seen.
        let known = self.oldest_snapshot()..=self.time;
        if !known.contains(&commit.snapshot) || !known.contains(&sent_at) || self.barred.contains(&id) {
            return Err(CommitError::Stale { retry_at: self.oldest_snapshot() });
        }
        if let Some((changed_at, key)) =
            commit.reads.iter().find_map(|range| self.window.change_after(commit.snapshot, range))
        {
            let key = Bytes::copy_from_slice(&key[..key.len().min(MAX_CONFLICT_KEY_BYTES)]);
            return Err(CommitError::Conflict { changed_at, key });
        }
        let time = self.advance(now);
        self.advance(time);
        let fill = |write: dunlin_kv::Write| Write {
            key: write.key.fill(time),
            value: write.value.map(|value| value.fill(time)),
        };
        let writes: Vec<Write> = commit.writes.into_iter().map(fill).collect();
        writes.iter().for_each(|write| self.window.record(&write.key, time));
        let amendments = commit.amendments.into_iter().map(encode_amendment).collect();
        Ok(Transaction { id: Some(id), time: time.micros(), writes, amendments, reply: None })
    }

    /// Refuses attempt `id` from now on, should it still be on its way.
    pub fn bar(&mut self, id: AttemptId) {
        if self.barred.insert(id) {
            self.barred_order.push_back((id, self.time));
        }
        if self.barred_order.len() > MAX_BARRED_ATTEMPTS
            && let Some((oldest, barred_at)) = self.barred_order.pop_front()
        {
            self.barred.remove(&oldest);
            self.barred_until = barred_at.next();
        }
    }

    /// The next batch, of the next `transactions`. Its `time` must be one that this sequencer has given out after them
    /// and after the last batch, and before any transaction that is left.
    pub fn seal(&mut self, transactions: Vec<Transaction>, time: Timestamp) -> Batch {
        let previous = self.last_batch;
        self.last_batch.sequence += 1;
        Batch { previous: Some(previous), time: time.micros(), transactions }
    }
}
