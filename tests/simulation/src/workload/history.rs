//! What the clients asked and were told, across all nodes and their restarts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dunlin_kv::{Timestamp, Write};
use parking_lot::Mutex;

use super::transaction::{Read, Transaction};
use crate::system;

/// The promise for an ordinary read, and the steps by which the machines' clocks differ.
const MAX_STALENESS: Duration = Duration::from_millis(5_000 + 50);

/// Each client holds a clone while it waits for an answer.
type Waiting = Arc<()>;

pub type SharedHistory = Arc<Mutex<History>>;

#[derive(Default)]
pub struct History {
    pub transactions: Vec<Arc<Transaction>>,
    pub attempts: Vec<Attempt>,
    /// When the last fault ended. From then on, clients stop once their node has had a commit.
    pub healed_at: Option<Duration>,
    /// The latest log time that any client had been told of, each time that it grew.
    told: Vec<(Duration, Timestamp)>,
    /// When the last transaction that committed through each node began.
    last_commits: BTreeMap<String, Duration>,
    waiting: Waiting,
}

/// One evaluation of a transaction.
#[derive(Debug, Clone, Default)]
pub struct Attempt {
    pub transaction: usize,
    pub snapshot: Timestamp,
    /// The snapshot was promised to include every commit up to this.
    pub promised: Timestamp,
    /// The latest time that any client had been told of when it began.
    pub began_after: Timestamp,
    pub reads: Vec<Read>,
    pub writes: Vec<Write>,
    pub outcome: Outcome,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Outcome {
    /// It read ahead of the log at the leader, and no client was given its reply.
    Tentative,
    /// Its client has what it read, and knows nothing of its writes, if it has any.
    #[default]
    Read,
    Refused,
    Committed(Timestamp),
}

impl History {
    /// The latest time that any client has been told of.
    pub fn latest(&self) -> Timestamp {
        self.told.last().map_or(Timestamp::ZERO, |&(_, time)| time)
    }

    /// What even an ordinary read must include.
    pub fn latest_long_ago(&self) -> Timestamp {
        let old = self.told.partition_point(|(when, _)| *when + MAX_STALENESS < system::elapsed());
        self.told[..old].last().map_or(Timestamp::ZERO, |&(_, time)| time)
    }

    /// One of the times that clients have been told of.
    pub fn past_time(&self, dice: usize) -> Option<Timestamp> {
        Some(self.told[dice.checked_rem(self.told.len())?].1)
    }

    pub fn tell(&mut self, time: Timestamp) {
        if time > self.latest() {
            self.told.push((system::elapsed(), time));
        }
    }

    pub fn note_commit(&mut self, node: &str, began_at: Duration) {
        let last = self.last_commits.entry(node.to_owned()).or_default();
        *last = began_at.max(*last);
    }

    /// Whether a transaction that began after the last fault has committed through `node`.
    pub fn has_recovered(&self, node: &str) -> bool {
        self.last_commits.get(node).zip(self.healed_at).is_some_and(|(&began_at, healed_at)| began_at >= healed_at)
    }

    pub fn acknowledged(&self) -> usize {
        self.attempts.iter().filter(|attempt| matches!(attempt.outcome, Outcome::Committed(_))).count()
    }

    pub fn begin_waiting(&self) -> Waiting {
        self.waiting.clone()
    }

    /// Whether no client is in the middle of a transaction.
    pub fn is_quiet(&self) -> bool {
        Arc::strong_count(&self.waiting) == 1
    }
}
