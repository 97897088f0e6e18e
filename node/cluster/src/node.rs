//! Starting, watching and stopping a data node.

use std::pin::pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::{
    Commit, CommitError, Direction, Freshness, KeyRange, ReadError, Rerun, Rerunner, ScanLimit, ScanPage, Snapshot,
    Storage, Timestamp, Version,
};
use dunlin_peer::{Credentials, Peers, Transport};
use dunlin_proto::map::ClusterMap;
use dunlin_store::Disk;
use dunlin_telemetry::Exposition;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;

use crate::membership::Standing;
use crate::routing::RoutedSnapshot;
use crate::state::State;
use crate::{
    NodeConfig, NodeError, NodeStatus, filling, following, founding, membership, preference, reading, service, survey,
    telemetry, trimming,
};

/// One node of a cluster. Clones share the node, and work on any runtime.
#[derive(Clone)]
pub struct DataNode {
    state: Arc<State>,
    stop: Arc<Notify>,
    ending: watch::Receiver<Option<Result<(), NodeError>>>,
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
        let peers = Peers::new(transport.clone(), credentials.clone());
        let state = Arc::new(State::open(config, host, disk, peers).await?);
        state.update_peers();

        let tasks = spawn_tasks(&state, transport, credentials);
        let (ended, ending) = watch::channel(None);
        let node = Self { state: state.clone(), stop: Arc::default(), ending };
        let stop = node.stop.clone();
        tokio::spawn(async move { ended.send_replace(Some(supervise(&state, tasks, &stop).await)) });
        Ok(node)
    }

    /// How the node is doing now.
    pub fn status(&self) -> NodeStatus {
        self.state.status()
    }

    /// Adds its metrics to `page`. It blocks.
    pub fn expose(&self, page: &mut Exposition) {
        telemetry::expose(&self.state, page);
    }

    /// The newest map that the node has applied.
    pub fn map(&self) -> Option<Arc<ClusterMap>> {
        self.state.applier.map()
    }

    /// Whether clients should be sent to it.
    pub fn is_ready(&self) -> bool {
        self.state.is_ready()
    }

    /// Waits until the node is ready.
    pub async fn ready(&self) {
        let (mut checks, mut standing) = (self.state.current_as_of.subscribe(), self.state.standing.subscribe());
        while !self.state.is_ready() {
            tokio::select! {
                biased;
                _ = checks.changed() => {}
                _ = standing.changed() => {}
            }
        }
    }

    /// Waits until the node has been removed from its cluster. It goes on answering until it is shut down.
    pub async fn left(&self) {
        // The wait cannot fail, as the state holds the sender.
        let _ = self.state.standing.subscribe().wait_for(|standing| matches!(standing, Standing::Removed { .. })).await;
    }

    /// A hash of every version written up to `at` in this node's replica. It is the same in every replica, and waits
    /// until all of this one can be read at that time.
    pub async fn digest(&self, at: Timestamp) -> Result<[u8; 32], ReadError> {
        Ok(self.state.replica_digest(at).await?.to_bytes())
    }

    /// [`Snapshot::get_many`] at `time`, for a caller whose thread must not block.
    pub async fn get_many(&self, time: Timestamp, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        self.state.get_from_owners(time, keys).await
    }

    /// [`Snapshot::scan`] at `time`, for a caller whose thread must not block.
    pub async fn scan(
        &self,
        time: Timestamp,
        range: &KeyRange,
        direction: Direction,
        limit: ScanLimit,
    ) -> Result<ScanPage, ReadError> {
        self.state.scan_at_owner(time, range, direction, limit).await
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
        Ok(RoutedSnapshot::over(&self.state, self.state.snapshot(freshness).await?))
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        telemetry::observe_commit(pin!(self.state.commit(commit))).await
    }

    async fn await_write(&self, group: &[u8], time: Timestamp) -> Result<Timestamp, ReadError> {
        self.state.await_write(group, time).await
    }

    async fn rerun(&self, key: Bytes, request: Bytes) -> Rerun {
        self.state.rerun(key, request).await
    }

    fn serve_reruns(&self, rerunner: Weak<dyn Rerunner>) {
        let _ = self.state.rerunner.set(rerunner);
    }

    fn worker(&self) -> u16 {
        match *self.state.standing.borrow() {
            Standing::Member { number, .. } | Standing::Removed { number } => number,
            Standing::Outside => 0,
        }
    }

    fn leads(&self) -> bool {
        self.state.leader.desk().is_open() && self.state.is_current()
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
    spawn(&mut tasks, state, |state| async move { membership::run(&state).await });
    spawn(&mut tasks, state, |state| async move {
        founding::run(&state).await?;
        tokio::try_join!(biased; following::run(&state), membership::steer_voters(&state)).map(drop)
    });
    spawn(&mut tasks, state, |state| async move { preference::run(&state).await });
    spawn(&mut tasks, state, |state| async move { filling::fill(&state).await });
    spawn(&mut tasks, state, |state| async move { filling::free(&state).await });
    spawn(&mut tasks, state, |state| async move { filling::reclaim(&state).await });
    spawn(&mut tasks, state, |state| async move { trimming::run(&state).await });
    spawn(&mut tasks, state, |state| async move { telemetry::count_changes(&state).await });
    spawn(&mut tasks, state, |state| async move { reading::run(&state).await });
    spawn(&mut tasks, state, |state| async move {
        state.leader.run(clocks, state.config.log.tick()).await;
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
    state.stopping.store(true, Ordering::Relaxed);
    if ending.is_ok() {
        state.group.hand_over().await;
    }
    tasks.shutdown().await;
    state.current_as_of.send_replace(None);
    state.group.shutdown().await;
    ending?;
    state.with_applier(|applier| applier.sync()).await.map(drop)
}
