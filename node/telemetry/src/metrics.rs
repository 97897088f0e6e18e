//! What a process counts as it happens. What can be read off its state is added when the page is written.

use std::time::Duration;

use crate::{Counter, Exposition, Gauge, Histogram};

/// The status of a request whose client hung up before the reply.
pub const CANCELLED: u16 = 499;

/// The statuses that are counted apart. Any other counts as the first of its hundred.
const STATUSES: [u16; 12] = [200, 300, 400, 401, 403, 409, 413, 429, 440, CANCELLED, 500, 503];

/// Open HTTP connections.
pub static CONNECTIONS: Gauge = Gauge::new();
/// The most that there may be.
pub static CONNECTION_LIMIT: Gauge = Gauge::new();
/// Requests that the slow-query log has reported.
pub static SLOW_QUERIES: Counter = Counter::new();
/// Requests that were passed on to another process.
pub static FORWARDED_REQUESTS: Counter = Counter::new();
/// The keys and values of shards that have been copied in.
pub static COPIED_BYTES: Counter = Counter::new();
/// Shards that have finished moving to this node.
pub static SHARD_MOVES: Counter = Counter::new();
/// Changes of the leader that this process knows of.
pub static LEADER_CHANGES: Counter = Counter::new();

static REQUESTS: [[Counter; STATUSES.len()]; Interface::ALL.len()] =
    [const { [const { Counter::new() }; STATUSES.len()] }; Interface::ALL.len()];
static REQUEST_TIMES: [Histogram; Interface::ALL.len()] = [const { Histogram::new() }; Interface::ALL.len()];
static COMMITS: [Counter; Verdict::ALL.len()] = [const { Counter::new() }; Verdict::ALL.len()];
static COMMIT_TIMES: Histogram = Histogram::new();

/// The part of the HTTP interface that a request is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Interface {
    /// FQL v10 queries.
    V10,
    /// FQL v4 queries.
    V4,
    /// GraphQL.
    Graphql,
    /// Schema files.
    Schema,
    /// Streams and feeds.
    Events,
    /// Routes for operators.
    Admin,
    /// Probes, and everything else.
    Other,
}

/// What came of an attempt to commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// It took effect.
    Committed,
    /// What it had read had changed.
    Conflict,
    /// It met a new leader, and has to run again.
    Stale,
    /// It was refused, or its fate is unknown.
    Failed,
}

impl Interface {
    const ALL: [Self; 7] = [Self::V10, Self::V4, Self::Graphql, Self::Schema, Self::Events, Self::Admin, Self::Other];

    /// Its name in metrics, traces and logs.
    pub fn name(self) -> &'static str {
        ["v10", "v4", "graphql", "schema", "events", "admin", "other"][self as usize]
    }

    /// Counts a request that ended with `status` after `duration`.
    pub fn record(self, status: u16, duration: Duration) {
        let place = |status| STATUSES.iter().position(|&known| known == status);
        REQUESTS[self as usize][place(status).or_else(|| place(status / 100 * 100)).unwrap_or(0)].add(1);
        REQUEST_TIMES[self as usize].record(duration);
    }
}

impl Verdict {
    const ALL: [Self; 4] = [Self::Committed, Self::Conflict, Self::Stale, Self::Failed];

    /// Its name in metrics and traces.
    pub fn name(self) -> &'static str {
        ["committed", "conflict", "stale", "failed"][self as usize]
    }

    /// Counts an attempt that got this verdict after `duration`.
    pub fn record(self, duration: Duration) {
        COMMITS[self as usize].add(1);
        COMMIT_TIMES.record(duration);
    }
}

/// Adds all of the above to `page`. Zeros are written too, so that the first failure shows as an increase.
pub fn expose(page: &mut Exposition) {
    page.family("requests_total", "counter", "HTTP requests, by interface and status.");
    for (interface, counters) in Interface::ALL.iter().zip(&REQUESTS) {
        for (status, counter) in STATUSES.iter().zip(counters) {
            page.sample(&[("api", interface.name()), ("status", &status.to_string())], counter.get());
        }
    }
    page.family("request_duration_seconds", "histogram", "The time from a request's headers to its reply's.");
    for (interface, times) in Interface::ALL.iter().zip(&REQUEST_TIMES) {
        page.histogram(&[("api", interface.name())], times);
    }
    page.family("commits_total", "counter", "Attempts to commit that this node made, by verdict.");
    for (verdict, counter) in Verdict::ALL.iter().zip(&COMMITS) {
        page.sample(&[("verdict", verdict.name())], counter.get());
    }
    page.family("commit_duration_seconds", "histogram", "The wait for a commit's verdict.")
        .histogram(&[], &COMMIT_TIMES);
    page.gauge("connections", "Open HTTP connections.", CONNECTIONS.get());
    page.gauge("connection_limit", "The most HTTP connections that are served at once.", CONNECTION_LIMIT.get());
    page.counter("slow_queries_total", "Requests in the slow-query log.", SLOW_QUERIES.get());
    page.counter("forwarded_requests_total", "Requests passed on to another process.", FORWARDED_REQUESTS.get());
    page.counter("shard_copied_bytes_total", "Keys and values copied in from other nodes.", COPIED_BYTES.get());
    page.counter("shard_moves_total", "Shards that have finished moving to this node.", SHARD_MOVES.get());
    page.counter("leader_changes_total", "Elections that this process has seen won.", LEADER_CHANGES.get());
}
