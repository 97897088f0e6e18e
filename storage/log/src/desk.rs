//! Where requests meet one sequencer. What is handed in at a desk never reaches a later sequencer, which is what makes
//! it safe to build on that sequencer's uncommitted order.
//!
//! A commit is ordered on its caller's thread, under a lock. That takes microseconds, and a hand-off to another thread
//! would take far longer, which the reruns that queue for a hot key would each have to wait out in turn.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::{Commit, CommitError, MAX_COMMIT_BYTES, Snapshot, Timestamp};
use dunlin_proto::log::AttemptId;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedMutexGuard, RwLock, Semaphore};

use crate::Outcome;
use crate::ahead::Ahead;
use crate::order::{Applied, Order, Submission};

/// The size of all commits that are waiting for their verdict. More are refused as overload.
const MAX_PENDING_BYTES: usize = 256 << 20;
const _: () = assert!(MAX_PENDING_BYTES >= MAX_COMMIT_BYTES);

/// Ordering a larger commit can take more than a millisecond, so it is done on a blocking thread.
const MAX_BRIEF_COMMIT_BYTES: usize = 64 << 10;

/// The way to one sequencer. It is closed once that has ended.
pub struct Desk {
    /// `None` unless it is open.
    order: Mutex<Option<Order>>,
    is_open: AtomicBool,
    /// Held exclusively while a large commit is ordered, so that others wait here and do not block their threads.
    gate: Arc<RwLock<()>>,
    call: Notify,
    host: Arc<dyn Host>,
    pending_bytes: Arc<Semaphore>,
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

/// A rerun's commit, which has been ordered and waits a little while to be given its reply.
pub struct Placed {
    /// The time that it will have.
    pub time: Timestamp,
    desk: Arc<Desk>,
    applied: Applied,
}

impl Desk {
    pub(crate) fn new(host: Arc<dyn Host>) -> Arc<Self> {
        let (order, is_open, gate, call, turns) = Default::default();
        let pending_bytes = Arc::new(Semaphore::new(MAX_PENDING_BYTES));
        Arc::new(Self { order, is_open, gate, call, host, pending_bytes, turns })
    }

    pub(crate) fn open(&self, order: Order) {
        *self.order.lock() = Some(order);
        self.is_open.store(true, Ordering::Release);
    }

    /// Breaks every promise that is still waiting for a batch.
    pub(crate) fn close(&self) {
        self.is_open.store(false, Ordering::Release);
        let _ended = self.order.lock().take();
    }

    /// Whether its sequencer is running.
    pub fn is_open(&self) -> bool {
        self.is_open.load(Ordering::Acquire)
    }

    /// Orders `commit` and waits until it has been applied here. Once the outcome is anything but
    /// [`Outcome::NotLeader`], the same attempt must not be submitted again.
    pub async fn submit(self: &Arc<Self>, id: AttemptId, commit: Commit) -> Outcome {
        match self.hand_in(id, commit.snapshot, commit, false).await {
            Ok((time, applied)) => applied.await.map_or(Outcome::Lost, |()| Outcome::Decided(Ok(time))),
            Err(outcome) => outcome,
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
    pub async fn snapshot(&self, base: impl FnOnce() -> Option<Arc<dyn Snapshot>>) -> Option<Arc<dyn Snapshot>> {
        // In this order, a transaction that is applied in between is seen twice and not missed.
        let unapplied = self.with_order(|order| order.unapplied.iter().cloned().collect()).await?;
        Some(Ahead::over(base()?, unapplied))
    }

    /// Orders a rerun's commit. The log had reached `sent_at` before the rerun was sent. After a refusal, the same
    /// attempt may try again with another commit.
    pub async fn place(self: &Arc<Self>, id: AttemptId, sent_at: Timestamp, commit: Commit) -> Result<Placed, Outcome> {
        let (time, applied) = self.hand_in(id, sent_at, commit, true).await?;
        Ok(Placed { time, desk: self.clone(), applied })
    }

    /// Whether all that had been ordered before the call has been committed.
    pub async fn confirm(&self) -> bool {
        let Some(Ok(applied)) = self.change_order(Order::mark).await else { return false };
        applied.await.is_ok()
    }

    /// Refuses attempt `id` for good. Once that is certain, it gives the earliest snapshot that another may have.
    pub(crate) async fn bar(&self, id: AttemptId) -> Option<Timestamp> {
        let retry_at = self.with_order(|order| order.bar(id)).await?;
        self.confirm().await.then_some(retry_at)
    }

    /// `work` must be brief. There is no result if the desk is closed.
    pub(crate) async fn with_order<T>(&self, work: impl FnOnce(&mut Order) -> T) -> Option<T> {
        let _shared = self.gate.read().await;
        self.order.lock().as_mut().map(work)
    }

    /// Resolves when something may have become ready since [`Order::is_watched`] was set.
    pub(crate) async fn called(&self) {
        self.call.notified().await;
    }

    async fn change_order<T>(&self, change: impl FnOnce(&mut Order) -> T) -> Option<T> {
        let _shared = self.gate.read().await;
        self.change_order_now(change)
    }

    fn change_order_now<T>(&self, change: impl FnOnce(&mut Order) -> T) -> Option<T> {
        let (result, is_wanted) = self.order.lock().as_mut().map(|order| (change(order), order.take_watch()))?;
        if is_wanted {
            self.call.notify_one();
        }
        Some(result)
    }

    async fn hand_in(
        self: &Arc<Self>,
        id: AttemptId,
        sent_at: Timestamp,
        commit: Commit,
        is_rerun: bool,
    ) -> Result<(Timestamp, Applied), Outcome> {
        let (refuse, size) = (|refusal| Outcome::Decided(Err(refusal)), commit.size());
        commit.validate().map_err(refuse)?;
        let room = self.pending_bytes.clone().try_acquire_many_owned(size as u32);
        let room = room.map_err(|_| refuse(CommitError::Overloaded))?;
        let place = move |order: &mut Order| order.place(Submission { id, sent_at, commit, room, is_rerun });
        let placement = if size <= MAX_BRIEF_COMMIT_BYTES {
            self.change_order(place).await
        } else {
            let (desk, exclusive) = (self.clone(), self.gate.clone().write_owned().await);
            self.host.run_blocking(move || (desk.change_order_now(place), drop(exclusive)).0).await
        };
        placement.ok_or(Outcome::NotLeader)?.map_err(refuse)
    }
}

impl Placed {
    /// Sends the commit on its way with `reply`, so that this outlives the leader, and says whether it is known to have
    /// been committed.
    pub async fn finish(self, reply: Bytes) -> bool {
        self.desk.change_order(|order| order.attach(self.time, reply)).await;
        self.applied.await.is_ok()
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
