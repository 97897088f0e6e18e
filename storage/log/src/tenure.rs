//! The life of one sequencer, from its `Open` to the first batch that fails.
//!
//! There is no fixed epoch. A batch is whatever is waiting when there is room in the pipeline, so a lone commit goes at
//! once and a busy cluster batches by itself.

use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Commit, CommitError, Snapshot, Timestamp};
use dunlin_proto::log::command::Kind;
use dunlin_proto::log::{AttemptId, Command, Open};
use dunlin_raft::Group;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesOrdered;
use futures_util::{FutureExt, StreamExt};
use prost::Message;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};

use crate::clock::LogClock;
use crate::sequencer::Sequencer;
use crate::{Applier, ClockAgreement};

/// Batches proposed and not yet applied. A commit waits for room at most this fraction of a round trip.
const MAX_BATCHES_IN_FLIGHT: usize = 8;

/// A batch closes when it has this many requests or bytes, so that one batch does not hold up the next for long.
const MAX_BATCH_REQUESTS: usize = 1024;
const MAX_BATCH_BYTES: usize = 2 << 20;

pub(crate) type Verdict = Result<Timestamp, CommitError>;

pub(crate) struct Request {
    pub id: AttemptId,
    pub task: Task,
    /// Dropped unanswered if the sequencer ends before the outcome is certain.
    pub reply: oneshot::Sender<Verdict>,
}

pub(crate) enum Task {
    Order(Commit),
    /// Answered with [`CommitError::Stale`] once the bar is certain to hold.
    Bar,
}

/// Verdicts that become true when their batch is applied.
type Promises = Vec<(oneshot::Sender<Verdict>, Verdict)>;

pub(crate) struct Tenure<'a> {
    group: &'a Group,
    sequencer: Sequencer,
    clock: LogClock,
    clocks: watch::Receiver<Option<ClockAgreement>>,
    /// Each gives its promises if it applied.
    in_flight: FuturesOrdered<BoxFuture<'static, Option<Promises>>>,
    /// How often an idle leader commits an empty batch.
    tick: Duration,
    next_tick: Instant,
}

impl<'a> Tenure<'a> {
    /// Fences every earlier sequencer, and applies all that they committed.
    pub async fn open(
        group: &'a Group,
        applier: &Applier,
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
        let (sequencer, in_flight) = (Sequencer::new(epoch, time), FuturesOrdered::new());
        Some(Self { group, sequencer, clock, clocks, in_flight, tick, next_tick: now + tick })
    }

    /// Serves `queue` until a batch is refused or voided.
    pub async fn run(mut self, mut queue: mpsc::Receiver<Request>) {
        loop {
            tokio::select! {
                biased;
                Some(applied) = self.in_flight.next() => {
                    let Some(promises) = applied else { return };
                    promises.into_iter().for_each(|(reply, verdict)| drop(reply.send(verdict)));
                }
                () = sleep_until(self.next_tick), if self.in_flight.is_empty() => self.propose(Vec::new()).await,
                Some(first) = queue.recv(), if self.in_flight.len() < MAX_BATCHES_IN_FLIGHT => {
                    let promises = self.order(first, &mut queue);
                    if !promises.is_empty() {
                        self.propose(promises).await;
                    }
                }
            }
        }
    }

    /// Forms a batch from `first` and whatever else is waiting.
    fn order(&mut self, first: Request, queue: &mut mpsc::Receiver<Request>) -> Promises {
        let now = self.now();
        let (mut promises, mut bytes) = (Vec::new(), 0);
        let waiting = std::iter::once(first).chain(std::iter::from_fn(|| queue.try_recv().ok()));
        for Request { id, task, reply } in waiting.take(MAX_BATCH_REQUESTS) {
            match task {
                Task::Bar => {
                    self.sequencer.bar(id);
                    promises.push((reply, Err(CommitError::Stale { retry_at: self.sequencer.oldest_snapshot() })));
                }
                Task::Order(commit) => {
                    bytes += commit.size();
                    match self.sequencer.order(id, commit, now) {
                        Ok(time) => promises.push((reply, Ok(time))),
                        // An attempt is submitted only once, so a refusal is final without the log's help.
                        refusal => drop(reply.send(refusal)),
                    }
                }
            }
            if bytes >= MAX_BATCH_BYTES {
                break;
            }
        }
        promises
    }

    async fn propose(&mut self, promises: Promises) {
        let now = self.now();
        let applied = self.group.propose(encode(Kind::Batch(self.sequencer.seal(now)))).await;
        self.in_flight.push_back(applied.map(|index| index.map(|_| promises)).boxed());
        self.next_tick = Instant::now() + self.tick;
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

pub(crate) fn encode(kind: Kind) -> Bytes {
    Command { kind: Some(kind) }.encode_to_vec().into()
}
