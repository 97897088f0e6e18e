//! Where requests meet one sequencer. What is handed in at a desk never reaches a later sequencer, which is what makes
//! it safe to build on that sequencer's uncommitted order.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Commit, CommitError, MAX_COMMIT_BYTES, Snapshot, Timestamp};
use dunlin_proto::log::AttemptId;
use parking_lot::Mutex;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{OwnedMutexGuard, OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use crate::Outcome;
use crate::ahead::{Ahead, Ordered};
use crate::tenure::{Request, Rerunning, Task, Verdict};

/// Requests that the sequencer has not looked at yet. More are refused as overload.
const MAX_QUEUED_REQUESTS: usize = 1 << 14;

/// The size of all commits that are waiting for their verdict. More are refused as overload.
const MAX_PENDING_BYTES: usize = 256 << 20;
const _: () = assert!(MAX_PENDING_BYTES >= MAX_COMMIT_BYTES);

/// The way to one sequencer. It is closed once that has ended.
pub struct Desk {
    queue: mpsc::Sender<Request>,
    pending_bytes: Arc<Semaphore>,
    /// Every transaction that has been ordered and not yet applied, oldest first.
    pub(crate) unapplied: Mutex<VecDeque<Arc<Ordered>>>,
    /// A queue for each key that some rerun is waiting for or has.
    turns: Mutex<HashMap<Bytes, Arc<tokio::sync::Mutex<()>>>>,
}

/// The right to go next among the reruns that lost on one key.
pub struct Turn {
    desk: Arc<Desk>,
    key: Bytes,
    queue: Option<Arc<tokio::sync::Mutex<()>>>,
    guard: Option<OwnedMutexGuard<()>>,
}

/// A rerun's commit, which has been ordered and waits to be given its reply.
pub struct Placed {
    /// The time that it will have.
    pub time: Timestamp,
    reply: oneshot::Sender<Bytes>,
    verdict: oneshot::Receiver<Verdict>,
}

impl Desk {
    pub(crate) fn new() -> (Arc<Self>, mpsc::Receiver<Request>) {
        let (queue, requests) = mpsc::channel(MAX_QUEUED_REQUESTS);
        let pending_bytes = Arc::new(Semaphore::new(MAX_PENDING_BYTES));
        (Arc::new(Self { queue, pending_bytes, unapplied: Mutex::default(), turns: Mutex::default() }), requests)
    }

    /// Whether its sequencer is running.
    pub fn is_open(&self) -> bool {
        !self.queue.is_closed()
    }

    /// Orders `commit` and waits until it has been applied here. Once the outcome is anything but
    /// [`Outcome::NotLeader`], the same attempt must not be submitted again.
    pub async fn submit(&self, id: AttemptId, commit: Commit) -> Outcome {
        match self.room_for(&commit) {
            Ok(room) => self.request(id, Task::Order { commit, room, rerun: None }).await,
            Err(refusal) => Outcome::Decided(Err(refusal)),
        }
    }

    /// Waits behind the reruns that came earlier for `key`.
    pub async fn turn(self: &Arc<Self>, key: Bytes) -> Turn {
        let queue = self.turns.lock().entry(key.clone()).or_default().clone();
        let mut turn = Turn { desk: self.clone(), key, queue: Some(queue.clone()), guard: None };
        turn.guard = Some(queue.lock_owned().await);
        turn
    }

    /// Everything that has been ordered so far, on top of the newest state of the store, which `base` gives.
    pub fn snapshot(&self, base: impl FnOnce() -> Option<Arc<dyn Snapshot>>) -> Option<Arc<dyn Snapshot>> {
        // In this order, a transaction that is applied in between is seen twice and not missed.
        let unapplied = self.unapplied.lock().iter().cloned().collect();
        Some(Ahead::over(base()?, unapplied))
    }

    /// Orders a rerun's commit. The log had reached `sent_at` before the rerun was sent. After a refusal, the same
    /// attempt may try again with another commit.
    pub async fn place(&self, id: AttemptId, sent_at: Timestamp, commit: Commit) -> Result<Placed, Outcome> {
        let room = self.room_for(&commit).map_err(|refusal| Outcome::Decided(Err(refusal)))?;
        let ((placed, placement), (reply, replied)) = (oneshot::channel(), oneshot::channel());
        let rerun = Some(Rerunning { sent_at, placed, reply: replied });
        let verdict = self.send(id, Task::Order { commit, room, rerun })?;
        match placement.await {
            Ok(time) => Ok(Placed { time, reply, verdict }),
            Err(_) => Err(verdict.await.map_or(Outcome::Lost, Outcome::Decided)),
        }
    }

    /// Whether all that had been ordered before the call has been committed.
    pub async fn confirm(&self) -> bool {
        matches!(self.request(AttemptId::default(), Task::Confirm).await, Outcome::Decided(Ok(_)))
    }

    pub(crate) async fn request(&self, id: AttemptId, task: Task) -> Outcome {
        match self.send(id, task) {
            Ok(verdict) => verdict.await.map_or(Outcome::Lost, Outcome::Decided),
            Err(outcome) => outcome,
        }
    }

    fn send(&self, id: AttemptId, task: Task) -> Result<oneshot::Receiver<Verdict>, Outcome> {
        let (reply, verdict) = oneshot::channel();
        match self.queue.try_send(Request { id, task, reply }) {
            Ok(()) => Ok(verdict),
            Err(TrySendError::Full(_)) => Err(Outcome::Decided(Err(CommitError::Overloaded))),
            Err(TrySendError::Closed(_)) => Err(Outcome::NotLeader),
        }
    }

    fn room_for(&self, commit: &Commit) -> Result<OwnedSemaphorePermit, CommitError> {
        commit.validate()?;
        let size = u32::try_from(commit.size()).map_err(|_| CommitError::Overloaded)?;
        self.pending_bytes.clone().try_acquire_many_owned(size).map_err(|_| CommitError::Overloaded)
    }
}

impl Placed {
    /// Sends the commit on its way with `reply`, so that this outlives the leader, and says whether it is known to have
    /// been committed.
    pub async fn finish(self, reply: Bytes) -> bool {
        let _ = self.reply.send(reply);
        matches!(self.verdict.await, Ok(Ok(_)))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut turns = self.desk.turns.lock();
        (self.guard, self.queue) = (None, None);
        if turns.get(&self.key).is_some_and(|queue| Arc::strong_count(queue) == 1) {
            turns.remove(&self.key);
        }
    }
}
