//! What a node's tasks share.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use dunlin_host::Host;
use dunlin_kv::Rerunner;
use dunlin_log::{Applier, Leader};
use dunlin_peer::{Lane, MAX_MESSAGE_BYTES, Peers};
use dunlin_proto::cluster::Founding;
use dunlin_proto::cluster::cluster_client::ClusterClient;
use dunlin_raft::{Group, GroupSettings, Leadership};
use dunlin_store::Disk;
use tokio::runtime::Handle;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

use crate::forwarding::Forwarder;
use crate::membership::Standing;
use crate::opening::{self, Opened};
use crate::routing::RemoteReads;
use crate::sizes::Sizes;
use crate::survey::Survey;
use crate::telemetry::TracedChannel;
use crate::{NodeConfig, NodeError};

pub(crate) struct State {
    pub config: NodeConfig,
    pub host: Arc<dyn Host>,
    pub disk: Arc<dyn Disk>,
    pub peers: Peers,
    pub group: Group,
    pub applier: Arc<Applier>,
    pub leader: Leader,
    /// Set once this node knows which cluster it is in, and has that on disk.
    pub founding: OnceLock<Founding>,
    pub rerunner: OnceLock<Weak<dyn Rerunner>>,
    pub runtime: Handle,
    pub started_at: Instant,
    pub survey: watch::Sender<Survey>,
    pub standing: watch::Sender<Standing>,
    /// Who leads according to the voter that this node follows, while it follows one.
    pub followed_leadership: watch::Sender<Option<Leadership>>,
    /// Who leads, by that or else by this node's own Raft.
    pub leadership: watch::Sender<Leadership>,
    pub remote: RemoteReads,
    pub forwarder: Forwarder,
    pub sizes: Sizes,
    /// This node holds every commit that was acknowledged before this instant.
    pub current_as_of: watch::Sender<Option<Instant>>,
    /// The time of the latest commit that this node has acknowledged.
    pub acknowledged: AtomicI64,
    /// Tells this process's attempts from those of any other, and of earlier runs.
    pub origin: u64,
    pub attempts: AtomicU64,
    /// Asks for a sync ahead of its time, when the coordinator is likely to be waiting for it.
    pub sync_soon: Notify,
    pub stopping: AtomicBool,
    pub copies: AtomicU64,
}

/// Where a request goes.
pub(crate) enum Route {
    Here,
    Peer(ClusterClient<TracedChannel>),
}

impl State {
    /// Opens the data directory and starts Raft.
    pub async fn open(
        config: NodeConfig,
        host: Arc<dyn Host>,
        disk: Arc<dyn Disk>,
        peers: Peers,
    ) -> Result<Self, NodeError> {
        let Opened { applier, log, founding } = opening::open(&config, &host, &disk).await?;
        let settings = GroupSettings { heartbeat_ms: config.log.heartbeat_ms, election_ms: config.log.election_ms };
        let group = Group::start(settings, log, applier.clone(), peers.clone(), host.clone()).await?;
        Ok(Self {
            leader: Leader::new(group.clone(), applier.clone(), host.clone()),
            founding: founding.map_or_else(OnceLock::new, OnceLock::from),
            rerunner: OnceLock::new(),
            runtime: Handle::current(),
            started_at: Instant::now(),
            survey: watch::Sender::default(),
            standing: watch::Sender::default(),
            followed_leadership: watch::Sender::default(),
            leadership: watch::Sender::default(),
            remote: RemoteReads::default(),
            forwarder: Forwarder::default(),
            sizes: Sizes::default(),
            current_as_of: watch::Sender::default(),
            acknowledged: AtomicI64::default(),
            origin: host.random_u64(),
            attempts: AtomicU64::default(),
            sync_soon: Notify::new(),
            stopping: AtomicBool::default(),
            copies: AtomicU64::default(),
            config,
            host,
            disk,
            peers,
            group,
            applier,
        })
    }

    /// 0, which no cluster has, until this node is in one.
    pub fn cluster_id(&self) -> u64 {
        self.founding.get().map_or(0, |founding| founding.cluster_id)
    }

    pub fn is_in_cluster(&self, id: u64) -> bool {
        id != 0 && id == self.cluster_id()
    }

    pub fn client(&self, name: &str, lane: Lane) -> Option<ClusterClient<TracedChannel>> {
        client(&self.peers, name, lane)
    }

    pub fn route_to(&self, name: &str, lane: Lane) -> Option<Route> {
        if name == self.config.name { Some(Route::Here) } else { self.client(name, lane).map(Route::Peer) }
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    /// Runs `work`, which blocks. Its failure is this node's own fault.
    pub async fn with_applier<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Applier) -> io::Result<T> + Send + 'static,
    ) -> Result<T, NodeError> {
        let applier = self.applier.clone();
        Ok(self.host.run_blocking(move || work(&applier)).await?)
    }

    /// Runs `request` against whoever leads.
    pub async fn ask_leader<T, F: Future<Output = T>>(&self, lane: Lane, request: impl FnOnce(Route) -> F) -> Asked<T> {
        self.while_leading(|leader| self.route_to(&leader, lane).map(request)).await
    }

    /// Runs what `request` makes for the leader's name, if anything. It is abandoned as soon as the leader changes: one
    /// that is frozen or cut off would otherwise hold the request long after it was replaced.
    pub async fn while_leading<T, F: Future<Output = T>>(&self, request: impl FnOnce(String) -> Option<F>) -> Asked<T> {
        let mut leadership = self.leadership.subscribe();
        let leader = leadership.borrow_and_update().leader.clone();
        let Some(request) = leader.and_then(request) else { return Asked::Nobody };
        tokio::select! {
            biased;
            answer = request => Asked::Answered(answer),
            _ = leadership.changed() => Asked::Abandoned,
        }
    }
}

pub(crate) fn client(peers: &Peers, name: &str, lane: Lane) -> Option<ClusterClient<TracedChannel>> {
    Some(ClusterClient::new(TracedChannel(peers.channel(name, lane)?)).max_decoding_message_size(MAX_MESSAGE_BYTES))
}

/// What came of asking the leader.
pub(crate) enum Asked<T> {
    Answered(T),
    /// No leader is known, and nothing was sent.
    Nobody,
    /// The leader changed before it answered.
    Abandoned,
}
