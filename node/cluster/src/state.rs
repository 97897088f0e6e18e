//! What a node's tasks share.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, OnceLock};

use dunlin_host::Host;
use dunlin_log::{Applier, Leader};
use dunlin_peer::{Lane, MAX_MESSAGE_BYTES, Peers};
use dunlin_proto::cluster::Founding;
use dunlin_proto::cluster::cluster_client::ClusterClient;
use dunlin_raft::{Group, GroupSettings, Leadership, LogStore, Recovery};
use dunlin_store::{Disk, Store};
use tokio::sync::watch;
use tokio::time::Instant;
use tonic::transport::Channel;

use crate::survey::Survey;
use crate::{NodeConfig, NodeError, identity};

const STORE_NAME: &str = "store";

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
    pub survey: watch::Sender<Survey>,
    /// This node holds every commit that was acknowledged before this instant.
    pub current_as_of: watch::Sender<Option<Instant>>,
    /// The time of the latest commit that this node has acknowledged.
    pub acknowledged: AtomicI64,
    /// Tells this process's attempts from those of any other, and of earlier runs.
    pub origin: u64,
    pub attempts: AtomicU64,
    /// How many log entries the store holds durably.
    pub synced_entries: AtomicU64,
    pub copies: AtomicU64,
}

/// Where the leader is.
pub(crate) enum Route {
    Here,
    Peer(ClusterClient<Channel>),
}

impl State {
    /// Opens the data directory and starts Raft.
    pub async fn open(
        config: NodeConfig,
        host: Arc<dyn Host>,
        disk: Arc<dyn Disk>,
        peers: Peers,
    ) -> Result<Self, NodeError> {
        let (applier, founding) = {
            let (disk, config) = (disk.clone(), config.clone());
            host.run_blocking(move || open_store(&*disk, &config)).await?
        };
        let log = open_log(&config, &host, &disk, founding.as_ref()).await?;
        let settings = GroupSettings { heartbeat_ms: config.log.heartbeat_ms, election_ms: config.log.election_ms };
        let group = Group::start(settings, log, applier.clone(), peers.clone(), host.clone()).await?;
        Ok(Self {
            leader: Leader::new(group.clone(), applier.clone(), host.clone()),
            founding: founding.map_or_else(OnceLock::new, OnceLock::from),
            survey: watch::Sender::default(),
            current_as_of: watch::Sender::default(),
            acknowledged: AtomicI64::default(),
            origin: host.random_u64(),
            attempts: AtomicU64::default(),
            synced_entries: AtomicU64::default(),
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

    pub fn client(&self, name: &str, lane: Lane) -> Option<ClusterClient<Channel>> {
        let client = ClusterClient::new(self.peers.channel(name, lane)?);
        Some(client.max_decoding_message_size(MAX_MESSAGE_BYTES))
    }

    /// Runs `request` against whoever leads. It is abandoned as soon as that changes: a leader that is
    /// frozen or cut off would otherwise hold the request long after it was replaced.
    pub async fn ask_leader<T, F: Future<Output = T>>(&self, lane: Lane, request: impl FnOnce(Route) -> F) -> Asked<T> {
        let mut leadership = self.group.leadership();
        let route = self.route(&leadership.borrow_and_update(), lane);
        let Some(route) = route else { return Asked::Nobody };
        tokio::select! {
            biased;
            answer = request(route) => Asked::Answered(answer),
            _ = leadership.changed() => Asked::Abandoned,
        }
    }

    fn route(&self, leadership: &Leadership, lane: Lane) -> Option<Route> {
        if leadership.is_leader {
            return Some(Route::Here);
        }
        self.client(leadership.leader.as_ref()?, lane).map(Route::Peer)
    }
}

/// What came of asking the leader.
pub(crate) enum Asked<T> {
    Answered(T),
    /// No leader is known, and nothing was sent.
    Nobody,
    /// The leader changed before it answered.
    Abandoned,
}

fn open_store(disk: &dyn Disk, config: &NodeConfig) -> Result<(Arc<Applier>, Option<Founding>), NodeError> {
    let identity = identity::read(disk, config)?;
    let applier = Applier::new(Store::open(disk.open_engine(STORE_NAME)?)?)?;
    if identity.is_none() {
        if applier.view().is_none_or(|view| view.position().index > 0) {
            return Err(identity::damaged(disk, "it has data but no identity file"));
        }
        identity::write(disk, config, None)?;
    }
    Ok((Arc::new(applier), identity.and_then(|identity| identity.founding)))
}

async fn open_log(
    config: &NodeConfig,
    host: &Arc<dyn Host>,
    disk: &Arc<dyn Disk>,
    founding: Option<&Founding>,
) -> Result<LogStore, NodeError> {
    // Admitting a new id takes a quorum of the others.
    let can_rejoin = config.peers().count() >= config.quorum();
    let recovery = if can_rejoin { Recovery::StartAgain } else { Recovery::Refuse };
    let log = LogStore::open(disk.clone(), host.clone(), recovery).await.map_err(|error| match error.kind() {
        ErrorKind::InvalidData => identity::damaged(&**disk, error),
        _ => error.into(),
    })?;
    let is_founder = |founding: &Founding| founding.founders.iter().any(|founder| founder.id == log.raft_id());
    if !can_rejoin && !founding.is_none_or(is_founder) {
        return Err(identity::damaged(&**disk, "its log is missing"));
    }
    Ok(log)
}
