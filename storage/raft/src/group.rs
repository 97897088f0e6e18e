//! One member's handle on its group.

use std::fmt::Display;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use dunlin_host::Host;
use dunlin_peer::{MAX_MESSAGE_BYTES, Peers};
use dunlin_proto::raft::raft_server::RaftServer;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use openraft::async_runtime::WatchReceiver;
use openraft::impls::ProgressResponder;
use openraft::metrics::RaftServerMetrics;
use openraft::{Config, LogIdOptionExt, ReadPolicy, ServerState, SnapshotPolicy};
use tokio::sync::watch;
use tonic::service::Routes;

use crate::machine::StateMachine;
use crate::network::Network;
use crate::service::Service;
use crate::types::{Command, Raft, Runtime, Types};
use crate::{Checkpoint, Committed, LogStore, Machine};

/// How long trimming waits for its checkpoint to be saved before leaving it to the next time.
const CHECKPOINT_TIMEOUT: Duration = Duration::from_secs(5);

/// Raft's timers.
#[derive(Debug, Clone, Copy)]
pub struct GroupSettings {
    /// How often the leader is heard from, and how long it waits for the answer. It must exceed a round trip.
    pub heartbeat_ms: u64,
    /// A follower stands for election when the leader's lease of this length, and then most of this again, has passed.
    pub election_ms: u64,
}

/// Who leads, as far as this member knows.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Leadership {
    /// The term, which tells two reigns of one leader apart.
    pub term: u64,
    /// The leader's name.
    pub leader: Option<String>,
    /// Whether it is this member.
    pub is_leader: bool,
}

/// Raft declined: this member does not lead, cannot reach a quorum, or has stopped.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct GroupError(String);

impl GroupError {
    pub(crate) fn new(reason: impl Display) -> Self {
        Self(reason.to_string())
    }
}

/// A running member of a Raft group. Clones share it.
#[derive(Clone)]
pub struct Group {
    pub(crate) raft: Raft,
    log: LogStore,
    network: Network,
    machine: StateMachine,
    leadership: watch::Receiver<Leadership>,
}

impl Group {
    /// Starts Raft on the calling runtime. A member with an empty log waits until it founds a group or is admitted.
    pub async fn start(
        settings: GroupSettings,
        log: LogStore,
        machine: Arc<dyn Machine>,
        peers: Peers,
        host: Arc<dyn Host>,
    ) -> io::Result<Self> {
        let config = Arc::new(config(settings).validate().map_err(io::Error::other)?);
        let machine = StateMachine::open(machine, log.clone(), host.clone()).await?;
        let network = Network { peers, first_kept: Arc::default() };
        let raft = Raft::new(log.raft_id(), config, network.clone(), log.clone(), machine.clone());
        let raft = Runtime::scope(host.random_u64(), raft).await.map_err(io::Error::other)?;
        let leadership = watch_leadership(&raft);
        Ok(Self { raft, log, network, machine, leadership })
    }

    /// The gRPC routes on which other members reach this one.
    pub fn routes(&self) -> Routes {
        Routes::new(RaftServer::new(Service(self.raft.clone())).max_decoding_message_size(MAX_MESSAGE_BYTES))
    }

    /// This member's log.
    pub fn log(&self) -> &LogStore {
        &self.log
    }

    /// Who leads, now and as it changes.
    pub fn leadership(&self) -> watch::Receiver<Leadership> {
        self.leadership.clone()
    }

    /// Puts `command` in the log after those proposed before it. The returned future gives its index once it has been
    /// applied here and has taken effect. On `None` it may yet be applied, or not.
    pub async fn propose(&self, command: Bytes) -> BoxFuture<'static, Option<u64>> {
        let (responder, outcome) = ProgressResponder::complete_only();
        // A stopped Raft drops the responder, which reports the failure.
        let _ = self.raft.client_write_ff(Command(command), Some(responder)).await;
        outcome.map(|outcome| outcome.ok()?.ok().filter(|reply| reply.data).map(|reply| reply.log_id.index)).boxed()
    }

    /// A number of entries that covers all that was committed before the call. A quorum confirms that this member
    /// still leads; no lease or clock is trusted.
    pub async fn read_index(&self) -> Result<u64, GroupError> {
        let linearizer = self.raft.get_read_linearizer(ReadPolicy::ReadIndex).await.map_err(GroupError::new)?;
        Ok(linearizer.read_log_id().index() + 1)
    }

    /// The first few entries of `range`, which must be committed. Empty if its start has been trimmed.
    pub async fn read_committed(&self, range: Range<u64>) -> io::Result<Vec<Committed>> {
        Ok(self.log.read_committed(range).await?.iter().map(Committed::of).collect())
    }

    /// The point up to which entries have been handed to the machine.
    pub fn checkpoint(&self) -> Checkpoint {
        self.machine.checkpoint()
    }

    /// Drops the entries before `first_kept`, as far as `checkpoint` covers them. Members that still need those are
    /// sent the checkpoint instead.
    pub async fn trim(&self, checkpoint: Checkpoint, first_kept: u64) -> Result<(), GroupError> {
        let entries = checkpoint.entries();
        let Some(last_dropped) = first_kept.min(entries).checked_sub(1) else { return Ok(()) };
        self.machine.choose(checkpoint);
        self.raft.trigger().snapshot().await.map_err(GroupError::new)?;
        let wait = self.raft.wait(Some(CHECKPOINT_TIMEOUT));
        let saved = wait.metrics(|metrics| metrics.snapshot.next_index() >= entries, "checkpoint").await;
        saved.map_err(GroupError::new)?;
        self.raft.trigger().purge_log(last_dropped).await.map_err(GroupError::new)?;
        self.network.first_kept.fetch_max(last_dropped + 1, Ordering::Relaxed);
        Ok(())
    }

    /// Whether this member stands for election. It votes either way.
    pub fn set_electable(&self, is_electable: bool) {
        self.raft.runtime_config().elect(is_electable);
    }

    /// Waits until Raft has stopped, and says why.
    pub async fn stopped(&self) -> GroupError {
        let mut metrics = self.raft.server_metrics();
        while metrics.changed().await.is_ok() {}
        let state = self.raft.metrics().borrow_watched().running_state.clone();
        state.err().map_or_else(|| GroupError::new("Raft has stopped"), GroupError::new)
    }

    /// Stops Raft.
    pub async fn shutdown(&self) {
        // An error only repeats why it had stopped already.
        let _ = self.raft.shutdown().await;
    }
}

fn config(settings: GroupSettings) -> Config {
    Config {
        heartbeat_interval: settings.heartbeat_ms,
        election_timeout_min: settings.election_ms / 3 * 2,
        election_timeout_max: settings.election_ms,
        // A member that was cut off must not unseat a healthy leader when it returns.
        enable_pre_vote: Some(true),
        // A leader that can send but not hear must fall silent for long enough to be replaced.
        quorum_loss_probe_interval: Some(settings.election_ms.saturating_mul(3)),
        // The store syncs lazily, so a restarted leader has to learn again what was committed.
        enable_leader_restore: Some(false),
        // Only `trim` makes checkpoints and drops entries.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX / 2,
        backoff: "20ms 40ms ...200ms".to_owned(),
        ..Config::default()
    }
}

fn watch_leadership(raft: &Raft) -> watch::Receiver<Leadership> {
    let (sender, receiver) = watch::channel(Leadership::default());
    let mut metrics = raft.server_metrics();
    tokio::spawn(async move {
        loop {
            let latest = leadership_of(&metrics.borrow_and_update());
            sender.send_if_modified(|known| std::mem::replace(known, latest) != *known);
            if metrics.changed().await.is_err() {
                return sender.send_replace(Leadership::default());
            }
        }
    });
    receiver
}

fn leadership_of(metrics: &RaftServerMetrics<Types>) -> Leadership {
    let is_leader = metrics.state == ServerState::Leader;
    let leader = metrics.current_leader.filter(|&leader| is_leader || leader != metrics.id);
    Leadership {
        term: metrics.vote.leader_id.term,
        leader: leader.and_then(|leader| metrics.membership_config.get_node(&leader).cloned()),
        is_leader,
    }
}
