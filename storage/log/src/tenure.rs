//! The life of one sequencer, from its `Open` to the first batch that fails.
//!
//! There is no fixed epoch. Commits are ordered as they come, and a batch is whatever has been ordered when the last
//! one has been applied. So a lone commit goes at once and a busy cluster batches by itself. Where a round trip is long,
//! batches also leave at short intervals, without waiting for each other.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Snapshot, Timestamp};
use dunlin_proto::log::command::Kind;
use dunlin_proto::log::{Batch, Command, Open};
use dunlin_raft::Group;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesOrdered;
use futures_util::{FutureExt, StreamExt};
use prost::Message;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::order::{Order, Promise};
use crate::{Applier, ClockAgreement, Desk};

/// How long a batch waits for the one before it. A batch costs every replica a sync and some messages whatever its size,
/// so sending them more often would spend the processors on batches and not on commits.
const BATCH_SPACING: Duration = Duration::from_millis(2);

/// Batches proposed and not yet applied. At that spacing, they cover a round trip between continents.
const MAX_BATCHES_IN_FLIGHT: usize = 64;

/// A batch in flight. It gives its time and its promises if it applied.
type Proposal = BoxFuture<'static, Option<(Timestamp, Vec<Promise>)>>;

pub(crate) struct Tenure<'a> {
    group: &'a Group,
    desk: Arc<Desk>,
    in_flight: FuturesOrdered<Proposal>,
    /// How often an idle leader commits an empty batch.
    tick: Duration,
    last_proposed: Instant,
}

enum Step {
    Propose(Batch, Vec<Promise>),
    /// Until then, or until a batch has been applied or the desk calls.
    Wait(Instant),
}

impl<'a> Tenure<'a> {
    /// Fences every earlier sequencer, applies all that they committed, and opens `desk`.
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
        desk.open(Order::new(epoch, applier.view()?.time(), clocks));
        Some(Self { group, desk, in_flight: FuturesOrdered::new(), tick, last_proposed: Instant::now() })
    }

    /// Proposes what is ordered at its desk, until a batch is refused or voided.
    pub async fn run(mut self) -> Option<()> {
        loop {
            let (in_flight, last_proposed, tick) = (self.in_flight.len(), self.last_proposed, self.tick);
            let until = match self.desk.with_order(|order| Step::next(order, in_flight, last_proposed, tick)).await? {
                Step::Wait(until) => until,
                Step::Propose(batch, promises) => {
                    self.propose(batch, promises).await;
                    continue;
                }
            };
            tokio::select! {
                biased;
                Some(applied) = self.in_flight.next() => {
                    let (time, promises) = applied?;
                    promises.into_iter().for_each(Promise::keep);
                    self.desk.with_order(|order| order.take_applied(time)).await;
                }
                () = self.desk.called() => {}
                () = sleep_until(until) => {}
            }
        }
    }

    async fn propose(&mut self, batch: Batch, promises: Vec<Promise>) {
        let time = Timestamp::from_micros(batch.time);
        let applied = self.group.propose(encode(Kind::Batch(batch))).await;
        self.in_flight.push_back(applied.map(move |index| index.map(|_| (time, promises))).boxed());
        self.last_proposed = Instant::now();
    }
}

impl Step {
    fn next(order: &mut Order, in_flight: usize, last_proposed: Instant, tick: Duration) -> Self {
        let now = Instant::now();
        order.is_watched = false;
        if in_flight >= MAX_BATCHES_IN_FLIGHT {
            return Self::Wait(now + tick);
        }
        if in_flight > 0 && now < last_proposed + BATCH_SPACING {
            return Self::Wait(last_proposed + BATCH_SPACING);
        }
        let due = order.ready_at(now).unwrap_or(if in_flight == 0 { last_proposed } else { now } + tick);
        if due > now {
            order.is_watched = true;
            return Self::Wait(due);
        }
        let (batch, promises) = order.take_batch(now);
        Self::Propose(batch, promises)
    }
}

impl Drop for Tenure<'_> {
    fn drop(&mut self) {
        self.desk.close();
    }
}

pub(crate) fn encode(kind: Kind) -> Bytes {
    Command { kind: Some(kind) }.encode_to_vec().into()
}
