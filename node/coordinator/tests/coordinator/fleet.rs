//! Runs the processes that the coordinators ask for, each on a runtime of its own so that it can be killed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use dunlin_cluster::{DataNode, LogSettings, NodeConfig, TcpTransport};
use dunlin_coordinator::{
    Addresses, Coordinator, CoordinatorConfig, CoordinatorSettings, GroupStatus, Process, Role, ShardSettings,
    directory, members, processes,
};
use dunlin_host::SystemHost;
use dunlin_store::MemoryDisk;
use dunlin_topology::Topology;
use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::net::TcpSocket;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::MutexGuard;
use tokio::time::{Instant, sleep, timeout};

use crate::client::Nodes;

pub const CLUSTER: &str = "prod.us.cluster-1";
pub const SHARDS: ShardSettings = ShardSettings { max_bytes: 32 << 10, min_bytes: 2 << 10 };
const SECRET: &str = "the cluster secret";

/// Far longer than anything takes, so that a fault ends in a failure and not in a hang.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A fleet keeps a small machine busy, so they take turns.
static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());

/// A topology file from words such as `1=0,1,q0 2=0 / 1=0`: replicas with their nodes, and a slash between clusters.
pub fn file(shape: &str) -> Vec<u8> {
    let mut file = "region_groups:\n us:\n".to_owned();
    for (cluster, replicas) in (1..).zip(shape.split(" / ")) {
        file += &format!("  cluster-{cluster}:\n");
        for (replica, nodes) in replicas.split(' ').map(|word| word.split_once('=').unwrap()) {
            let (query, data): (Vec<_>, Vec<_>) = nodes.split(',').partition(|node| node.starts_with('q'));
            let (data, query) = (data.join(","), query.join(",").replace('q', ""));
            let at = format!("provider: p, zone: z{replica}, cidr: 10.{cluster}.{replica}.0/24, machine: m");
            file += &format!("   r{replica}: {{ {at}, nodes: [{data}], query_nodes: [{query}] }}\n");
        }
    }
    file.into_bytes()
}

/// Each socket is bound and never listens, which keeps its port for a process that is down.
#[derive(Default)]
pub struct Ports(Mutex<BTreeMap<String, TcpSocket>>);

impl Ports {
    fn reserve(&self, name: &str) {
        self.0.lock().entry(name.to_owned()).or_insert_with(|| {
            let socket = TcpSocket::new_v4().unwrap();
            socket.set_reuseaddr(true).unwrap();
            socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
            socket
        });
    }
}

impl Addresses for Ports {
    fn peer(&self, process: &Process) -> Option<String> {
        Some(self.0.lock().get(&process.name)?.local_addr().unwrap().to_string())
    }

    fn url(&self, process: &Process) -> Option<String> {
        self.peer(process).map(|_| format!("http://{}.invalid", process.name))
    }
}

struct Running {
    node: DataNode,
    coordinator: Option<Coordinator>,
    runtime: Option<Runtime>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.runtime.take().unwrap().shutdown_background();
    }
}

pub struct Fleet {
    /// The first cluster's nodes, for clients.
    pub nodes: Nodes,
    /// The processes that saw their own removal and stopped.
    pub left: Vec<String>,
    /// For the processes that start from now on.
    pub log: LogSettings,
    running: BTreeMap<String, Running>,
    killed: BTreeSet<String>,
    /// A process that is removed and added again finds its old disk.
    disks: BTreeMap<String, Arc<MemoryDisk>>,
    ports: Arc<Ports>,
    file: Vec<u8>,
    processes: Vec<Process>,
    _turn: MutexGuard<'static, ()>,
}

impl Fleet {
    pub async fn start(shape: &str) -> Self {
        let filter = tracing_subscriber::EnvFilter::try_from_default_env().unwrap_or("dunlin_coordinator=info".into());
        let _ = tracing_subscriber::fmt().with_env_filter(filter).with_ansi(false).with_test_writer().try_init();
        let file = file(shape);
        let mut fleet = Self {
            nodes: Nodes::default(),
            left: Vec::new(),
            log: LogSettings { heartbeat_ms: 200, election_ms: 800, tick_ms: 100, ..LogSettings::default() },
            running: BTreeMap::new(),
            killed: BTreeSet::new(),
            disks: BTreeMap::new(),
            ports: Arc::default(),
            processes: processes(&Topology::parse("test", &file).unwrap(), "us"),
            file,
            _turn: TURN.lock().await,
        };
        fleet.start_new_processes().await;
        fleet.complete().await;
        fleet
    }

    /// Those that are ready, the ones that do not lead first.
    pub fn coordinators(&self) -> Vec<Coordinator> {
        let all = self.running.values().filter_map(|running| running.coordinator.clone());
        let mut ready: Vec<_> = all.filter(|coordinator| coordinator.node().status().ready).collect();
        ready.sort_by_cached_key(|coordinator| coordinator.node().status().is_leader);
        ready
    }

    pub fn coordinator(&self) -> Coordinator {
        self.coordinators().remove(0)
    }

    pub fn node(&self, name: &str) -> &DataNode {
        &self.running[name].node
    }

    pub fn names(&self) -> Vec<&str> {
        self.running.keys().map(|name| name.strip_prefix("prod.us.").unwrap()).collect()
    }

    pub async fn change(&mut self, shape: &str) -> GroupStatus {
        self.coordinator().apply("test", &file(shape)).await.unwrap();
        self.complete().await
    }

    pub async fn complete(&mut self) -> GroupStatus {
        self.until("the change to complete", |status| status.progress.is_complete).await
    }

    /// Keeps the right processes running until the status is as wanted.
    pub async fn until(&mut self, what: &str, is_reached: impl Fn(&GroupStatus) -> bool) -> GroupStatus {
        let deadline = Instant::now() + PATIENCE;
        let mut last = String::new();
        while Instant::now() < deadline {
            sleep(Duration::from_millis(100)).await;
            let Some(coordinator) = self.coordinators().into_iter().next() else { continue };
            let (Ok(status), Ok(desired)) = (coordinator.status().await, coordinator.desired().await) else { continue };
            (self.file, self.processes) = (desired.file, desired.processes);
            self.start_new_processes().await;
            if self.stop_old_processes(&status).await && is_reached(&status) {
                return status;
            }
            last = status.to_string();
        }
        panic!("gave up waiting for {what}:\n{last}");
    }

    /// As a power cut would, but between two of the client's transactions.
    pub async fn kill(&mut self, name: &str) {
        self.nodes.lock().await.remove(name);
        self.running.remove(name).unwrap();
        self.killed.insert(name.to_owned());
        self.disks[name].crash();
    }

    pub fn wipe(&mut self, name: &str) {
        self.disks[name].wipe();
    }

    /// Gives a process that is down another port, and returns its address.
    pub fn move_port(&mut self, name: &str) -> String {
        let _old = self.ports.0.lock().remove(name);
        self.ports.reserve(name);
        self.ports.0.lock()[name].local_addr().unwrap().to_string()
    }

    pub async fn revive(&mut self, name: &str) {
        self.killed.remove(name);
        let process = self.processes.iter().find(|process| process.name == name).unwrap().clone();
        let (ports, disk, file) = (self.ports.clone(), self.disks[name].clone(), self.file.clone());
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let started =
            runtime.spawn(start_process(process.clone(), self.processes.clone(), file, ports, disk, self.log.clone()));
        let (node, coordinator) = timeout(PATIENCE, started).await.expect(name).unwrap();
        if process.cluster == CLUSTER {
            self.nodes.lock().await.insert(process.name.clone(), node.clone());
        }
        self.running.insert(process.name, Running { node, coordinator, runtime: Some(runtime) });
    }

    async fn start_new_processes(&mut self) {
        self.processes.iter().for_each(|process| self.ports.reserve(&process.name));
        for Process { name, is_leaving, .. } in self.processes.clone() {
            if !is_leaving && !self.running.contains_key(&name) && !self.killed.contains(&name) {
                self.disks.entry(name.clone()).or_default();
                self.revive(&name).await;
            }
        }
    }

    /// A process stops when it sees that it has been removed, or when its cluster is gone. Returns whether all have.
    async fn stop_old_processes(&mut self, status: &GroupStatus) -> bool {
        let is_wanted = |name: &String| self.processes.iter().any(|process| process.name == *name);
        let mut all_have = true;
        for name in Vec::from_iter(self.running.keys().filter(|name| !is_wanted(name)).cloned()) {
            let has_left = self.node(&name).left().now_or_never().is_some();
            if !has_left && status.clusters.iter().any(|cluster| name.starts_with(&cluster.name)) {
                all_have = false;
                continue;
            }
            self.nodes.lock().await.remove(&name);
            let running = self.running.remove(&name).unwrap();
            match &running.coordinator {
                Some(coordinator) => coordinator.shutdown().await,
                None => running.node.shutdown().await,
            }
            self.left.extend(has_left.then_some(name));
        }
        all_have
    }
}

async fn start_process(
    process: Process,
    processes: Vec<Process>,
    file: Vec<u8>,
    ports: Arc<Ports>,
    disk: Arc<MemoryDisk>,
    log: LogSettings,
) -> (DataNode, Option<Coordinator>) {
    // A runtime that has just been killed may not have closed its listener yet.
    let transport = loop {
        match TcpTransport::listen(&ports.peer(&process).unwrap()).await {
            Ok(transport) => break Arc::new(transport),
            Err(error) => assert_eq!(error.kind(), std::io::ErrorKind::AddrInUse),
        }
        sleep(Duration::from_millis(10)).await;
    };
    let members = members(&processes, &process.cluster, &*ports).unwrap();
    let (Process { name, cluster, may_found, role, .. }, secret) = (process, SECRET.to_owned());
    if role == Role::Coordinator {
        let settings = CoordinatorSettings { dead_after_ms: 3_000, drain_ms: 200 };
        let config =
            CoordinatorConfig { name, members, may_found, topology: file, secret, log, shards: SHARDS, settings };
        let coordinator = Coordinator::start(config, ports, Arc::new(SystemHost), disk, transport).await.unwrap();
        return (coordinator.node().clone(), Some(coordinator));
    }
    let directory = directory(&Topology::parse("test", &file).unwrap(), &processes, &*ports);
    let config = NodeConfig { cluster, name, members, may_found, directory, secret, log };
    (DataNode::start(config, Arc::new(SystemHost), disk, transport).await.unwrap(), None)
}
