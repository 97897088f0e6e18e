//! What a node does while it leads: runs a sequencer, and takes requests for it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::{CommitError, Timestamp};
use dunlin_proto::log::AttemptId;
use dunlin_proto::log::command::Kind;
use dunlin_proto::map::ClusterMap;
use dunlin_raft::Group;
use parking_lot::RwLock;
use tokio::sync::watch;

use crate::receipts::{self, Fate};
use crate::tenure::{Tenure, encode};
use crate::{Applier, ClockAgreement, Desk, Placement};

/// Keeps a leader whose proposals are refused, as when its lease has lapsed, from spinning.
const REOPEN_DELAY: Duration = Duration::from_millis(10);

/// What came of a request to the leader.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// The attempt's final verdict.
    Decided(Result<Timestamp, CommitError>),
    /// The attempt was a rerun, and was committed at this time with this reply.
    Answered(Timestamp, Bytes),
    /// No sequencer saw the request, so it may be sent again.
    NotLeader,
    /// The attempt may or may not commit, and has to be resolved.
    Lost,
}

/// Sequences commits whenever this node leads its group.
pub struct Leader {
    group: Group,
    applier: Arc<Applier>,
    host: Arc<dyn Host>,
    desk: RwLock<Arc<Desk>>,
}

impl Leader {
    /// Refuses everything until [`Leader::run`] has opened a sequencer.
    pub fn new(group: Group, applier: Arc<Applier>, host: Arc<dyn Host>) -> Self {
        Self { group, applier, desk: RwLock::new(Desk::new(host.clone())), host }
    }

    /// Runs one sequencer after another for as long as this node leads, until Raft stops. When idle, it commits an
    /// empty batch every `tick`, so that time moves on.
    pub async fn run(&self, clocks: watch::Receiver<Option<ClockAgreement>>, tick: Duration) {
        let mut leadership = self.group.leadership();
        while let Ok(term) = leadership.wait_for(|leadership| leadership.is_leader).await.map(|now| now.term) {
            tokio::select! {
                biased;
                _ = leadership.wait_for(|leadership| !leadership.is_leader || leadership.term != term) => {}
                () = self.serve_one_tenure(clocks.clone(), tick) => {}
            }
            tokio::time::sleep(REOPEN_DELAY).await;
        }
    }

    /// The desk of the last sequencer here. It is closed unless that one is still running.
    pub fn desk(&self) -> Arc<Desk> {
        self.desk.read().clone()
    }

    async fn serve_one_tenure(&self, clocks: watch::Receiver<Option<ClockAgreement>>, tick: Duration) {
        let desk = Desk::new(self.host.clone());
        let Some(tenure) = Tenure::open(&self.group, &self.applier, desk.clone(), clocks, tick).await else { return };
        *self.desk.write() = desk;
        tracing::info!("this node now leads the log");
        tenure.run().await;
    }

    /// Settles an attempt whose verdict was lost. The log had reached `sent_at` before the attempt was sent.
    pub async fn resolve(&self, id: AttemptId, sent_at: Timestamp) -> Outcome {
        let Some(retry_at) = self.desk().bar(id).await else { return Outcome::Lost };
        let Some(view) = self.applier.view() else { return Outcome::Lost };
        match self.host.run_blocking(move || receipts::fate(&view, id, sent_at)).await {
            Ok(Fate::Committed(time, Some(reply))) => Outcome::Answered(time, reply),
            Ok(Fate::Committed(time, None)) => Outcome::Decided(Ok(time)),
            Ok(Fate::NotCommitted) => Outcome::Decided(Err(CommitError::Stale { retry_at })),
            Ok(Fate::Unknown) => Outcome::Decided(Err(CommitError::Unknown)),
            Err(error) => {
                tracing::error!("cannot read the receipts: {error}");
                Outcome::Decided(Err(CommitError::Unknown))
            }
        }
    }

    /// A number of entries that covers every commit acknowledged before the call, and this sequencer's `Open`, so that
    /// a store that holds them also has the present time. `None` unless this node leads.
    pub async fn read_index(&self) -> Option<u64> {
        if !self.desk().is_open() {
            return None;
        }
        self.group.read_index().await.ok()
    }

    /// Makes `map` the cluster's, if its version is the next. After an error it may have taken effect all the same.
    pub async fn set_map(&self, map: ClusterMap) -> Result<(), String> {
        map.validate()?;
        // Its address would go with it, while Raft may still need it for a quorum.
        if let Some(name) = self.group.voter_names().into_iter().find(|name| map.node(name).is_none()) {
            return Err(format!("{name} cannot be removed while it still votes"));
        }
        let applied = self.group.propose(encode(Kind::Map(map))).await.await;
        applied.map(drop).ok_or_else(|| "the map is out of date, or this node does not lead".to_owned())
    }
}
