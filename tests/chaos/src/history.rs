//! What the clients saw and what was done to the nodes, on one clock.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crate::bank::{Balances, Failure, Receipt, Transfer};

/// A stretch of the run, measured from its start.
pub type Span = Range<Duration>;

#[derive(Debug, Clone, Default)]
pub struct History {
    pub transfers: Vec<(Transfer, Call<Receipt>)>,
    pub reads: Vec<(Consistency, Call<Balances>)>,
    pub outages: Vec<Outage>,
    /// Each node that was told to leave, and when.
    pub departures: Vec<(usize, Duration)>,
}

/// Where a client sends its requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Target {
    Node(usize),
    Endpoint,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consistency {
    Snapshot,
    Linearized,
}

/// One request, from just before it was sent until just after it ended.
#[derive(Debug, Clone)]
pub struct Call<T> {
    pub target: Target,
    pub span: Span,
    pub outcome: Result<T, Failure>,
}

/// The killing of some nodes.
#[derive(Debug, Clone)]
pub struct Outage {
    pub nodes: Vec<usize>,
    pub leaves_quorum: bool,
    /// From just before the signal until the processes were gone.
    pub dying: Span,
    /// When all of them were seen to serve again.
    pub recovered: Option<Duration>,
}

/// A call that failed, whatever it asked for.
pub struct FailedCall<'a> {
    pub target: Target,
    pub span: &'a Span,
    pub failure: &'a Failure,
}

impl History {
    pub fn failures(&self) -> impl Iterator<Item = FailedCall<'_>> {
        let transfers = self.transfers.iter().filter_map(|(_, call)| call.failed());
        transfers.chain(self.reads.iter().filter_map(|(_, call)| call.failed()))
    }
}

impl<T> Call<T> {
    fn failed(&self) -> Option<FailedCall<'_>> {
        Some(FailedCall { target: self.target, span: &self.span, failure: self.outcome.as_ref().err()? })
    }
}

/// A history that is being written. Clones share it.
#[derive(Clone)]
pub struct Recorder {
    start: Instant,
    history: Arc<Mutex<History>>,
}

impl Recorder {
    pub fn new(start: Instant) -> Self {
        Self { start, history: Arc::default() }
    }

    pub fn now(&self) -> Duration {
        self.start.elapsed()
    }

    pub fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().expect("a client panicked")
    }

    pub async fn time<T>(&self, target: Target, request: impl Future<Output = Result<T, Failure>>) -> Call<T> {
        let start = self.now();
        let outcome = request.await;
        Call { target, span: start..self.now(), outcome }
    }
}
