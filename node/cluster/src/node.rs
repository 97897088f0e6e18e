//! Starting, watching and stopping a data node.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_trait::async_trait;
use dunlin_host::Host;
use dunlin_kv::{Commit, CommitError, Freshness, ReadError, Snapshot, Storage, Timestamp};
use dunlin_peer::{Credentials, Peers, Transport};
use dunlin_store::Disk;
use serde::Serialize;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;

use crate::state::State;
use crate::{NodeConfig, NodeError, catch_up, joining, reading, service, survey, trimming};

/// One replica's copy of a cluster's data, and its vote in the log. Clones share the node, and work on any runtime.
#[derive(Clone)]
pub struct DataNode {
    state: Arc<State>,
    stop: Arc<Notify>,
    ending: watch::Receiver<Option<Result<(), NodeError>>>,
}

/// How a node is doing.
#[derive(Debug, Clone, Serialize)]
pub struct NodeStatus {
    /// Its full name.
    pub name: String,
    /// Whether it serves queries.
    pub ready: bool,
    /// The name of the leader, as far as it knows.
    pub leader: Option<String>,
    /// Whether it leads.
    pub is_leader: bool,
    /// Whether it votes. One that has lost its log does not, until it has caught up.
    pub voter: bool,
    /// The id under which it votes, which changes when it loses its log.
    pub raft_id: String,
    /// How many log entries its store holds.
    pub applied_index: u64,
    /// The log time of its store, in microseconds.
    pub applied_time: i64,
    /// The first entry that its log has not trimmed.
    pub first_log_index: u64,
    /// How many times it has copied a peer's store since it started.
    pub copies: u64,
}

impl DataNode {
    /// Opens the data directory and spawns the node's tasks on the calling runtime. It does not wait for peers.
    pub async fn start(
        config: NodeConfig,
        host: Arc<dyn Host>,
        disk: Arc<dyn Disk>,
        transport: Arc<dyn Transport>,
    ) -> Result<Self, NodeError> {
        config.validate()?;
        let credentials = Credentials::new(&config.cluster, &config.secret, host.clone());
        let addresses = config.peers().map(|peer| (peer.name.clone(), peer.address.clone()));
        let peers = Peers::new(addresses, &transport, &credentials);
        let state = Arc::new(State::open(config, host, disk, peers).await?);

        let tasks = spawn_tasks(&state, transport, credentials);
        let (ended, ending) = watch::channel(None);
        let node = Self { state: state.clone(), stop: Arc::default(), ending };
        let stop = node.stop.clone();
        tokio::spawn(async move { ended.send_replace(Some(supervise(&state, tasks, &stop).await)) });
        Ok(node)
    }

    /// How the node is doing now.
    pub fn status(&self) -> NodeStatus {
        let State { config, group, applier, copies, .. } = &*self.state;
        let leadership = group.leadership().borrow().clone();
        let position = applier.view().map(|view| view.position()).unwrap_or_default();
        NodeStatus {
            name: config.name.clone(),
            ready: self.state.is_ready(),
            leader: leadership.leader,
            is_leader: leadership.is_leader,
            voter: group.is_voter(),
            raft_id: format!("{:016x}", group.log().raft_id()),
            applied_index: position.index,
            applied_time: position.time.micros(),
            first_log_index: group.log().first_index(),
            copies: copies.load(Ordering::Relaxed),
        }
    }

    /// Waits until the node is ready.
    pub async fn ready(&self) {
        let mut checks = self.state.current_as_of.subscribe();
        while !self.state.is_ready() && checks.changed().await.is_ok() {}
    }

    /// A small number that no other node of the cluster has.
    pub fn worker(&self) -> u16 {
        self.state.config.rank() as u16
    }

    /// A hash of every version written up to `at`, once that has been applied. It is the same on every replica.
    pub async fn digest(&self, at: Timestamp) -> Result<[u8; 32], ReadError> {
        let view = self.state.view_when(|position| position.time >= at).await;
        let digest = self.state.host.run_blocking(move || view.digest(at)).await;
        digest.map_err(|error| ReadError::Failed(error.to_string()))
    }

    /// Waits until the node has stopped by itself, and says why. After [`DataNode::shutdown`] it waits for ever.
    pub async fn stopped(&self) -> NodeError {
        match self.ended().await {
            Err(error) => error,
            Ok(()) => std::future::pending().await,
        }
    }

    /// Hands over leadership, syncs the store and stops.
    pub async fn shutdown(&self) {
        self.stop.notify_one();
        if let Err(error) = self.ended().await {
            tracing::error!("{error}");
        }
    }

    async fn ended(&self) -> Result<(), NodeError> {
        let ending = self.ending.clone().wait_for(Option::is_some).await.ok().and_then(|ending| ending.clone());
        ending.unwrap_or_else(|| Err(NodeError::Fault("its runtime has ended".to_owned())))
    }
}

#[async_trait]
impl Storage for DataNode {
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        Ok(Arc::new(self.state.snapshot(freshness).await?))
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        self.state.commit(commit).await
    }
}

type Tasks = JoinSet<Result<(), NodeError>>;

fn spawn_tasks(state: &Arc<State>, transport: Arc<dyn Transport>, credentials: Credentials) -> Tasks {
    fn spawn<F>(tasks: &mut Tasks, state: &Arc<State>, task: impl FnOnce(Arc<State>) -> F)
    where
        F: Future<Output = Result<(), NodeError>> + Send + 'static,
    {
        tasks.spawn(task(state.clone()));
    }

    let mut tasks = Tasks::new();
    let (agreed, clocks) = watch::channel(None);
    let routes = service::routes(state);
    tasks.spawn(async move { Ok(dunlin_peer::serve(routes, transport, credentials).await?) });
    spawn(&mut tasks, state, |state| async move { survey::run(&state, agreed).await });
    spawn(&mut tasks, state, |state| async move { joining::run(&state).await });
    spawn(&mut tasks, state, |state| async move { catch_up::run(&state).await });
    spawn(&mut tasks, state, |state| async move { trimming::run(&state).await });
    spawn(&mut tasks, state, |state| async move { reading::run(&state).await });
    spawn(&mut tasks, state, |state| async move {
        state.leader.run(clocks).await;
        Err(NodeError::Fault(state.group.stopped().await.to_string()))
    });
    tasks
}

/// Runs until told to stop or until any task ends, which none does unless something is wrong.
async fn supervise(state: &State, mut tasks: Tasks, stop: &Notify) -> Result<(), NodeError> {
    let ending = tokio::select! {
        biased;
        Some(ended) = tasks.join_next() => Err(match ended {
            Ok(Err(error)) => error,
            Ok(Ok(())) => NodeError::Fault("a task ended early".to_owned()),
            Err(panic) => NodeError::Fault(panic.to_string()),
        }),
        () = stop.notified() => Ok(()),
    };
    if ending.is_ok() {
        state.group.hand_over().await;
    }
    tasks.shutdown().await;
    state.current_as_of.send_replace(None);
    state.group.shutdown().await;
    ending?;
    let applier = state.applier.clone();
    state.host.run_blocking(move || applier.sync()).await?;
    Ok(())
}
