//! A node's metrics, and the spans of its calls to its peers.

use std::convert::Infallible;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use dunlin_kv::{CommitError, KeyRange, Timestamp};
use dunlin_log::Placement;
use dunlin_proto::map::{ClusterMap, Shard};
use dunlin_telemetry::metrics::{LEADER_CHANGES, SHARD_MOVES, Verdict};
use dunlin_telemetry::{Exposition, Span, TRACEPARENT, TraceParent};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Either};
use tokio::time::Instant;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::codegen::http::Request;
use tonic::server::NamedService;
use tonic::transport::Channel;

use crate::NodeError;
use crate::state::State;

/// A channel whose calls name the caller's current span.
#[derive(Clone)]
pub(crate) struct TracedChannel(pub Channel);

/// A service that gives each such call a span of its own.
#[derive(Clone)]
pub(crate) struct TracedService<S>(pub S);

impl Service<Request<Body>> for TracedChannel {
    type Response = <Channel as Service<Request<Body>>>::Response;
    type Error = <Channel as Service<Request<Body>>>::Error;
    type Future = <Channel as Service<Request<Body>>>::Future;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        if let Some(Ok(parent)) = Span::current().map(|parent| parent.to_string().try_into()) {
            request.headers_mut().insert(TRACEPARENT, parent);
        }
        self.0.call(request)
    }
}

impl<S: NamedService> NamedService for TracedService<S> {
    const NAME: &'static str = S::NAME;
}

impl<S: Service<Request<Body>, Error = Infallible, Future: Send + 'static>> Service<Request<Body>>
    for TracedService<S>
{
    type Response = S::Response;
    type Error = Infallible;
    type Future = Either<S::Future, BoxFuture<'static, Result<S::Response, Infallible>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let parent = request.headers().get(TRACEPARENT).and_then(|header| TraceParent::parse(header.as_bytes()));
        let Some(parent) = parent else { return Either::Left(self.0.call(request)) };
        let span = Span::call(format!("peer {}", request.uri().path().rsplit('/').next().unwrap_or_default()), parent);
        Either::Right(self.0.call(request).inspect(move |_| drop(span)).boxed())
    }
}

/// Runs an attempt to commit, and records how it went.
pub(crate) async fn observe_commit(
    attempt: impl Future<Output = Result<Timestamp, CommitError>> + Unpin,
) -> Result<Timestamp, CommitError> {
    let (mut span, started) = (Span::child("commit"), Instant::now());
    let result = span.scope(attempt).await;
    let verdict = match result {
        Ok(_) => Verdict::Committed,
        Err(CommitError::Conflict { .. }) => Verdict::Conflict,
        Err(CommitError::Stale { .. }) => Verdict::Stale,
        Err(_) => Verdict::Failed,
    };
    verdict.record(started.elapsed());
    span.set_text("dunlin.verdict", verdict.name());
    if verdict == Verdict::Failed {
        span.fail();
    }
    result
}

/// Counts elections, and the shards that have moved to this node, for ever.
pub(crate) async fn count_changes(state: &State) -> Result<(), NodeError> {
    let (mut leadership, mut maps) = (state.leadership.subscribe(), state.applier.maps());
    let (mut last_term, mut last_map) = (None, state.applier.map());
    // Neither wait can fail, as the state holds the senders.
    loop {
        tokio::select! {
            biased;
            Ok(()) = leadership.changed() => {
                let now = leadership.borrow_and_update().clone();
                if now.leader.is_some() && last_term < Some(now.term) && last_term.replace(now.term).is_some() {
                    LEADER_CHANGES.add(1);
                }
            }
            Ok(()) = maps.changed() => {
                let map = maps.borrow_and_update().clone();
                if let Some((before, after)) = last_map.as_ref().zip(map.as_ref()) {
                    SHARD_MOVES.add(arrivals(before, after, &state.config.name) as u64);
                }
                last_map = map;
            }
        }
    }
}

fn arrivals(before: &ClusterMap, after: &ClusterMap, name: &str) -> usize {
    let Some(number) = after.node(name).map(|node| node.number) else { return 0 };
    let has_arrived =
        |shard: &&Shard| shard.incoming.contains(&number) && after.shard_of(&shard.start).owners.contains(&number);
    before.shards.iter().filter(has_arrived).count()
}

/// Adds the state of the node to `page`. It reads the store's sample of sizes, so it blocks.
pub(crate) fn expose(state: &State, page: &mut Exposition) {
    let (status, view, map) = (state.status(), state.applier.view(), state.applier.map().unwrap_or_default());
    let has_leader = status.leader.is_some() && state.is_current();
    page.gauge("is_leader", "Whether it leads its cluster's log.", u8::from(status.is_leader));
    page.gauge("is_voter", "Whether it votes.", u8::from(status.voter));
    page.gauge("has_leader", "Whether it has heard from a quorum within 5 seconds.", u8::from(has_leader));
    page.counter("applied_entries_total", "Log entries that its store holds.", status.applied_index);
    if status.applied_time > 0 {
        let lag = state.host.wall_clock_micros().saturating_sub(status.applied_time).max(0) as f64 / 1e6;
        page.gauge("apply_lag_seconds", "How far the log time of its store trails its clock.", lag);
    }
    let kept = if status.voter { status.applied_index.saturating_sub(status.first_log_index) } else { 0 };
    page.gauge("log_entries", "Applied entries that its log still keeps.", kept);
    page.counter(
        "log_resets_total",
        "Times that it has been behind the trimmed log.",
        state.copies.load(Ordering::Relaxed),
    );
    page.counter("remote_reads_total", "Times that a query has waited for other nodes to read.", status.remote_reads);
    let bytes = view.and_then(|view| view.measure(&KeyRange::everything()).ok()).map_or(0, |measure| measure.bytes);
    page.gauge("store_bytes", "An estimate of the keys and values that it holds.", bytes);

    let number = map.node(&status.name).map(|node| node.number);
    let count = |holders: fn(&Shard) -> &Vec<u32>| {
        map.shards.iter().filter(|shard| number.is_some_and(|number| holders(shard).contains(&number))).count()
    };
    page.gauge("shards_owned", "Shards that it serves.", count(|shard| &shard.owners));
    page.gauge("shards_incoming", "Shards that are moving to it.", count(|shard| &shard.incoming));
}
