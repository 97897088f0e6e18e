//! What one sequencer has put in order and the store does not hold yet. It waits for nothing, so whoever holds its lock
//! can use it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Commit, CommitError, Timestamp};
use dunlin_proto::log::{AttemptId, Batch, Transaction};
use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};
use tokio::time::Instant;

use crate::ClockAgreement;
use crate::ahead::Ordered;
use crate::clock::LogClock;
use crate::receipts::MAX_REPLY_BYTES;
use crate::sequencer::Sequencer;

/// A batch closes when it has this many requests or bytes, so that one batch does not hold up the next for long.
const MAX_BATCH_REQUESTS: usize = 1024;
const MAX_BATCH_BYTES: usize = 2 << 20;

/// Requests that wait for a batch. More are refused as overload.
const MAX_WAITING: usize = 1 << 14;

/// A rerun's commit waits this long for its reply, and holds up all that is ordered after it. Rendering a reply takes
/// microseconds; one that is late is lost only if this leader dies as well.
const REPLY_PATIENCE: Duration = Duration::from_millis(50);

/// Resolves once a request's batch has been applied, and fails if the sequencer ends before that is certain.
pub(crate) type Applied = oneshot::Receiver<()>;

pub(crate) struct Order {
    sequencer: Sequencer,
    clock: LogClock,
    clocks: watch::Receiver<Option<ClockAgreement>>,
    waiting: VecDeque<Waiting>,
    /// Every transaction that has been ordered and not yet applied, oldest first.
    pub unapplied: VecDeque<Arc<Ordered>>,
    /// Whether the tenure has room for a batch and has found none, and so wants to be woken.
    pub is_watched: bool,
}

/// A commit on its way to the sequencer.
pub(crate) struct Submission {
    pub id: AttemptId,
    /// The log had reached this before the attempt was sent.
    pub sent_at: Timestamp,
    pub commit: Commit,
    /// Its share of the bytes that may be pending.
    pub room: OwnedSemaphorePermit,
    /// Whether [`Order::attach`] will bring a reply to go with it.
    pub is_rerun: bool,
}

/// Whom to tell when a batch has been applied.
pub(crate) struct Promise {
    to: oneshot::Sender<()>,
    room: Option<OwnedSemaphorePermit>,
}

/// A request that has its place in the order, and no batch yet.
struct Waiting {
    /// The time of a batch that ends with it.
    ends_at: Timestamp,
    promise: Promise,
    transaction: Option<Transaction>,
    /// Until when it waits for its reply, if it does.
    held_until: Option<Instant>,
}

impl Order {
    /// The order of the sequencer whose `Open` was entry `epoch` of the log, and brought it to `time`.
    pub fn new(epoch: u64, time: Timestamp, mut clocks: watch::Receiver<Option<ClockAgreement>>) -> Self {
        clocks.mark_changed();
        let (sequencer, clock) = (Sequencer::new(epoch, time), LogClock::new(time, Instant::now()));
        Self { sequencer, clock, clocks, waiting: VecDeque::new(), unapplied: VecDeque::new(), is_watched: false }
    }

    /// Gives a commit its time. A refusal is final without the log's help, as a commit is submitted only once.
    pub fn place(&mut self, submission: Submission) -> Result<(Timestamp, Applied), CommitError> {
        let Submission { id, sent_at, commit, room, is_rerun } = submission;
        self.check_room()?;
        let now = self.now();
        let transaction = self.sequencer.order(id, sent_at, commit, now)?;
        let time = Timestamp::from_micros(transaction.time);
        self.unapplied.push_back(Arc::new(Ordered::new(&transaction)));
        let (to, applied) = oneshot::channel();
        self.waiting.push_back(Waiting {
            ends_at: self.sequencer.time(),
            promise: Promise { to, room: Some(room) },
            transaction: Some(transaction),
            held_until: is_rerun.then(|| Instant::now() + REPLY_PATIENCE),
        });
        Ok((time, applied))
    }

    /// Lets the rerun that was placed at `time` go, with its reply.
    pub fn attach(&mut self, time: Timestamp, reply: Bytes) {
        let place = self.waiting.partition_point(|waiting| waiting.ends_at <= time);
        if let Some(Waiting { transaction: Some(transaction), held_until, .. }) = self.waiting.get_mut(place)
            && transaction.time == time.micros()
        {
            (transaction.reply, *held_until) = ((reply.len() <= MAX_REPLY_BYTES).then_some(reply), None);
        }
    }

    /// Takes a place behind all that has been ordered so far.
    pub fn mark(&mut self) -> Result<Applied, CommitError> {
        self.check_room()?;
        let ((to, applied), ends_at) = (oneshot::channel(), self.sequencer.advance(Timestamp::ZERO));
        let promise = Promise { to, room: None };
        self.waiting.push_back(Waiting { ends_at, promise, transaction: None, held_until: None });
        Ok(applied)
    }

    /// Refuses attempt `id` from now on, and gives the earliest snapshot that another may have.
    pub fn bar(&mut self, id: AttemptId) -> Timestamp {
        self.sequencer.bar(id);
        self.sequencer.oldest_snapshot()
    }

    /// When the first request can go in a batch, if there is any.
    pub fn ready_at(&self, now: Instant) -> Option<Instant> {
        Some(self.waiting.front()?.held_until.unwrap_or(now))
    }

    /// Whether the tenure has to be woken now. It is then no longer watching.
    pub fn take_watch(&mut self) -> bool {
        !self.waiting.is_empty() && std::mem::take(&mut self.is_watched)
    }

    /// The next batch, of the first requests that are ready at `now`. If any are waiting, the first must be.
    pub fn take_batch(&mut self, now: Instant) -> (Batch, Vec<Promise>) {
        let (mut promises, mut transactions, mut bytes, mut time) = (Vec::new(), Vec::new(), 0, Timestamp::ZERO);
        let is_ready = |waiting: &mut Waiting| waiting.held_until.is_none_or(|until| until <= now);
        while promises.len() < MAX_BATCH_REQUESTS
            && bytes < MAX_BATCH_BYTES
            && let Some(Waiting { ends_at, promise, transaction, .. }) = self.waiting.pop_front_if(is_ready)
        {
            bytes += promise.room.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
            bytes += transaction.as_ref().and_then(|it| it.reply.as_ref()).map_or(0, Bytes::len);
            promises.push(promise);
            transactions.extend(transaction);
            time = ends_at;
        }
        if self.waiting.is_empty() {
            let now = self.now();
            time = self.sequencer.advance(now);
        }
        (self.sequencer.seal(transactions, time), promises)
    }

    /// Takes out the transactions up to `time`, which the store now holds.
    pub fn take_applied(&mut self, time: Timestamp) -> Vec<Arc<Ordered>> {
        let count = self.unapplied.partition_point(|transaction| transaction.time <= time);
        self.unapplied.drain(..count).collect()
    }

    fn check_room(&self) -> Result<(), CommitError> {
        if self.waiting.len() < MAX_WAITING { Ok(()) } else { Err(CommitError::Overloaded) }
    }

    fn now(&mut self) -> Timestamp {
        let now = Instant::now();
        if self.clocks.has_changed().unwrap_or(false)
            && let Some(agreement) = *self.clocks.borrow_and_update()
        {
            self.clock.steer(&agreement, now);
        }
        self.clock.time(now)
    }
}

impl Promise {
    pub fn keep(self) {
        let _ = self.to.send(());
    }
}
