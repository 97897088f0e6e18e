//! The life of one sequencer, from its `Open` to the first batch that fails.
//!
//! There is no fixed epoch. Commits are ordered as they come, and a batch is whatever has been ordered when there is
//! room in the pipeline. So a lone commit goes at once and a busy cluster batches by itself.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Commit, CommitError, Snapshot, Timestamp};
use dunlin_proto::log::command::Kind;
use dunlin_proto::log::{AttemptId, Command, Open, Transaction};
use dunlin_raft::Group;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesOrdered;
use futures_util::{FutureExt, StreamExt};
use prost::Message;
use tokio::sync::oneshot::error::TryRecvError;
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::ahead::Ordered;
use crate::clock::LogClock;
use crate::receipts::MAX_REPLY_BYTES;
use crate::sequencer::Sequencer;
use crate::{Applier, ClockAgreement, Desk};

/// Batches proposed and not yet applied. A commit waits for room at most this fraction of a round trip.
const MAX_BATCHES_IN_FLIGHT: usize = 8;

/// A batch closes when it has this many requests or bytes, so that one batch does not hold up the next for long.
const MAX_BATCH_REQUESTS: usize = 1024;
const MAX_BATCH_BYTES: usize = 2 << 20;

/// Requests that have been ordered and wait for a batch. More stay in the desk's queue.
const MAX_WAITING: usize = 4 * MAX_BATCH_REQUESTS;

/// A rerun's commit waits this long for its reply, and holds up all that is ordered after it. Rendering a reply takes
/// microseconds; one that is late is lost only if this leader dies as well.
const REPLY_PATIENCE: Duration = Duration::from_millis(50);

pub(crate) type Verdict = Result<Timestamp, CommitError>;

pub(crate) struct Request {
    pub id: AttemptId,
    pub task: Task,
    /// Dropped unanswered if the sequencer ends before the outcome is certain.
    pub reply: oneshot::Sender<Verdict>,
}

pub(crate) enum Task {
    Order {
        commit: Commit,
        /// Its share of the bytes that may be pending.
        room: OwnedSemaphorePermit,
        rerun: Option<Rerunning>,
    },
    /// Answered with [`CommitError::Stale`] once the bar is certain to hold.
    Bar,
    /// Answered once all that was ordered before it has been committed.
    Confirm,
}

/// What sets the commit of a rerun apart.
pub(crate) struct Rerunning {
    pub sent_at: Timestamp,
    /// Is told its time as soon as it has one.
    pub placed: oneshot::Sender<Timestamp>,
    pub reply: oneshot::Receiver<Bytes>,
}

/// A verdict that becomes true when its batch is applied.
struct Promise {
    to: oneshot::Sender<Verdict>,
    verdict: Verdict,
    room: Option<OwnedSemaphorePermit>,
}

/// A request that has its place in the order, and no batch yet.
struct Waiting {
    /// The time of a batch that ends with it.
    ends_at: Timestamp,
    promise: Promise,
    transaction: Option<Transaction>,
    /// The reply that is to go with the transaction, and until when it is waited for.
    awaited: Option<(oneshot::Receiver<Bytes>, Instant)>,
}

/// A batch in flight. It gives its time and its promises if it applied.
type Proposal = BoxFuture<'static, Option<(Timestamp, Vec<Promise>)>>;

pub(crate) struct Tenure<'a> {
    group: &'a Group,
    desk: Arc<Desk>,
    sequencer: Sequencer,
    clock: LogClock,
    clocks: watch::Receiver<Option<ClockAgreement>>,
    waiting: VecDeque<Waiting>,
    in_flight: FuturesOrdered<Proposal>,
    /// How often an idle leader commits an empty batch.
    tick: Duration,
    next_tick: Instant,
}

impl<'a> Tenure<'a> {
    /// Fences every earlier sequencer, and applies all that they committed.
    pub async fn open(
        group: &'a Group,
        applier: &Applier,
        desk: Arc<Desk>,
        mut clocks: watch::Receiver<Option<ClockAgreement>>,
        tick: Duration,
    ) -> Option<Self> {
        // An `Open` that the store skips could not be built on.
        applier.progress().wait_for(|progress| !progress.is_behind()).await.ok()?;
        let agreement = (*clocks.wait_for(Option::is_some).await.ok()?)?;
        let open = Open { time: agreement.earliest(Instant::now()).micros() };
        let epoch = group.propose(encode(Kind::Open(open))).await.await?;
        // If this is already the time of a later `Open`, no batch of this sequencer will apply anyway.
        let time = applier.view()?.time();
        let now = Instant::now();
        let mut clock = LogClock::new(time, now);
        clock.steer(&agreement, now);
        let (sequencer, (waiting, in_flight)) = (Sequencer::new(epoch, time), Default::default());
        Some(Self { group, desk, sequencer, clock, clocks, waiting, in_flight, tick, next_tick: now + tick })
    }

    /// Serves `queue` until a batch is refused or voided.
    pub async fn run(mut self, mut queue: mpsc::Receiver<Request>) {
        loop {
            while self.in_flight.len() < MAX_BATCHES_IN_FLIGHT
                && self.waiting.front_mut().is_some_and(Waiting::is_ready)
            {
                self.propose().await;
            }
            let (is_idle, has_room) =
                (self.in_flight.is_empty() && self.waiting.is_empty(), self.waiting.len() < MAX_WAITING);
            tokio::select! {
                biased;
                Some(applied) = self.in_flight.next() => {
                    let Some((time, promises)) = applied else { return };
                    self.fulfil(time, promises);
                }
                Some(()) = Waiting::until_ready(self.waiting.front_mut()) => {}
                () = sleep_until(self.next_tick), if is_idle => self.propose().await,
                Some(first) = queue.recv(), if has_room => {
                    let now = self.now();
                    let all = std::iter::once(first).chain(std::iter::from_fn(|| queue.try_recv().ok()));
                    all.take(MAX_BATCH_REQUESTS).for_each(|request| self.order(request, now));
                }
            }
        }
    }

    fn order(&mut self, Request { id, task, reply: to }: Request, now: Timestamp) {
        let (commit, room, rerun) = match task {
            Task::Order { commit, room, rerun } => (commit, Some(room), rerun),
            Task::Bar => {
                self.sequencer.bar(id);
                return self.promise(to, Err(CommitError::Stale { retry_at: self.sequencer.oldest_snapshot() }));
            }
            Task::Confirm => return self.promise(to, Ok(now)),
        };
        let sent_at = rerun.as_ref().map_or(commit.snapshot, |rerun| rerun.sent_at);
        let transaction = match self.sequencer.order(id, sent_at, commit, now) {
            Ok(transaction) => transaction,
            // A commit is submitted only once, so a refusal is final without the log's help.
            Err(refusal) => return drop(to.send(Err(refusal))),
        };
        let time = Timestamp::from_micros(transaction.time);
        self.desk.unapplied.lock().push_back(Arc::new(Ordered::new(&transaction)));
        let awaited = rerun.map(|Rerunning { placed, reply, .. }| {
            let _ = placed.send(time);
            (reply, Instant::now() + REPLY_PATIENCE)
        });
        self.waiting.push_back(Waiting {
            ends_at: self.sequencer.time(),
            promise: Promise { to, verdict: Ok(time), room },
            transaction: Some(transaction),
            awaited,
        });
    }

    fn promise(&mut self, to: oneshot::Sender<Verdict>, verdict: Verdict) {
        self.waiting.push_back(Waiting {
            ends_at: self.sequencer.advance(Timestamp::ZERO),
            promise: Promise { to, verdict, room: None },
            transaction: None,
            awaited: None,
        });
    }

    /// Proposes a batch of the first requests that are ready.
    async fn propose(&mut self) {
        let (mut promises, mut transactions, mut bytes, mut time) = (Vec::new(), Vec::new(), 0, Timestamp::ZERO);
        while promises.len() < MAX_BATCH_REQUESTS
            && bytes < MAX_BATCH_BYTES
            && let Some(Waiting { ends_at, promise, transaction, .. }) = self.waiting.pop_front_if(Waiting::is_ready)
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
        let batch = self.sequencer.seal(transactions, time);
        let applied = self.group.propose(encode(Kind::Batch(batch))).await;
        self.in_flight.push_back(applied.map(move |index| index.map(|_| (time, promises))).boxed());
        self.next_tick = Instant::now() + self.tick;
    }

    fn fulfil(&self, time: Timestamp, promises: Vec<Promise>) {
        let mut unapplied = self.desk.unapplied.lock();
        let count = unapplied.partition_point(|transaction| transaction.time <= time);
        let _applied: Vec<_> = unapplied.drain(..count).collect();
        drop(unapplied);
        promises.into_iter().for_each(|promise| drop(promise.to.send(promise.verdict)));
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

impl Waiting {
    /// Whether it can go in a batch.
    fn is_ready(&mut self) -> bool {
        match self.awaited.as_mut().map(|(reply, _)| reply.try_recv()) {
            Some(Err(TryRecvError::Empty)) => return false,
            Some(reply) => self.attach(reply.ok()),
            None => {}
        }
        true
    }

    /// Waits until `first` has its reply or has given up on it. It returns `None` at once if it awaits none.
    async fn until_ready(first: Option<&mut Self>) -> Option<()> {
        let first = first?;
        let (reply, deadline) = first.awaited.as_mut()?;
        let reply = timeout_at(*deadline, reply).await;
        first.attach(reply.ok().and_then(Result::ok));
        Some(())
    }

    fn attach(&mut self, reply: Option<Bytes>) {
        self.awaited = None;
        if let Some(transaction) = &mut self.transaction {
            transaction.reply = reply.filter(|reply| reply.len() <= MAX_REPLY_BYTES);
        }
    }
}

pub(crate) fn encode(kind: Kind) -> Bytes {
    Command { kind: Some(kind) }.encode_to_vec().into()
}
