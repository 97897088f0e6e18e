//! One machine, and the life of a node or a coordinator on it.

use std::cell::RefCell;
use std::error::Error;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dunlin_cluster::{DataNode, NodeConfig, NodeError, Transport};
use dunlin_coordinator::{Coordinator, CoordinatorConfig, Process, Role, directory, members};
use dunlin_host::Host;
use dunlin_store::MemoryDisk;
use dunlin_topology::Topology;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;

use super::Settings;
use super::host::{Hardware, SimulatedHost};
use super::network::Network;
use super::shape::ByName;
use crate::workload::{Clients, SharedHistory};

pub const SECRET: &str = "a secret";

/// As long as the real program waits.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

/// What outlives a process.
pub struct Machine {
    pub process: Process,
    pub address: IpAddr,
    pub disk: MemoryDisk,
    pub hardware: Arc<Mutex<Hardware>>,
    /// How many faults keep it down.
    pub holds: u32,
    /// How its last process ended, if that was by itself.
    pub ending: Option<Ending>,
    /// Present from the moment that it is switched on.
    pub(super) life: Option<Rc<Life>>,
}

#[derive(Debug, Clone)]
pub enum Ending {
    Stopped,
    Removed,
    Failed(NodeError),
}

/// One start of a process.
pub(super) struct Life {
    pub launch: Launch,
    pub stop: Notify,
    pub running: RefCell<Option<Running>>,
    pub ending: RefCell<Option<Ending>>,
}

/// What a process is started with.
pub(super) struct Launch {
    pub seed: u64,
    pub process: Process,
    pub processes: Vec<Process>,
    pub file: Vec<u8>,
    pub settings: Settings,
    pub disk: MemoryDisk,
    pub hardware: Arc<Mutex<Hardware>>,
    pub network: Network,
    pub history: SharedHistory,
}

/// A process that has opened its disk.
#[derive(Clone)]
pub struct Running {
    pub node: DataNode,
    pub coordinator: Option<Coordinator>,
    pub host: Arc<dyn Host>,
    pub transport: Arc<dyn Transport>,
    pub runtime: Handle,
}

impl Machine {
    pub fn running(&self) -> Option<Running> {
        self.life.as_ref()?.running.borrow().clone()
    }

    pub fn is_coordinator(&self) -> bool {
        self.process.role == Role::Coordinator
    }
}

impl Life {
    /// It never returns but with an error, as turmoil leaves the tasks of a finished machine in place.
    pub async fn run(self: Rc<Self>) -> turmoil::Result {
        let Launch { seed, process, processes, settings, hardware, network, history, .. } = &self.launch;
        let (transport, _listener) = network.listen().await?;
        let running = self.launch.start(SimulatedHost::start(*seed, hardware.clone()), transport).await?;
        self.running.replace(Some(running.clone()));

        let Running { node, coordinator, host, .. } = running;
        let nodes = processes.iter().filter(|other| other.cluster == process.cluster).count();
        let clients = coordinator.is_none().then(|| Clients::start(&node, &host, history, settings.mix, nodes));
        let ending = tokio::select! {
            biased;
            error = node.stopped() => Ending::Failed(error),
            () = node.left() => Ending::Removed,
            () = self.stop.notified() => Ending::Stopped,
        };
        drop(clients);
        let shutdown = async {
            match &coordinator {
                Some(coordinator) => coordinator.shutdown().await,
                None => node.shutdown().await,
            }
        };
        let _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, shutdown).await;
        self.ending.replace(Some(ending));
        std::future::pending().await
    }
}

impl Launch {
    async fn start(&self, host: Arc<dyn Host>, transport: Arc<dyn Transport>) -> Result<Running, Box<dyn Error>> {
        let Process { name, cluster, may_found, role, .. } = self.process.clone();
        let Settings { log, shards, coordinator: settings, .. } = self.settings.clone();
        let (members, secret) = (members(&self.processes, &cluster, &ByName)?, SECRET.to_owned());
        let disk = Arc::new(self.disk.clone());
        let (node, coordinator) = if role == Role::Coordinator {
            let topology = self.file.clone();
            let config = CoordinatorConfig { name, members, may_found, topology, secret, log, shards, settings };
            let coordinator =
                Coordinator::start(config, Arc::new(ByName), host.clone(), disk, transport.clone()).await?;
            (coordinator.node().clone(), Some(coordinator))
        } else {
            let directory = directory(&Topology::parse("topology", &self.file)?, &self.processes, &ByName);
            let config = NodeConfig { cluster, name, members, may_found, directory, secret, log };
            (DataNode::start(config, host.clone(), disk, transport.clone()).await?, None)
        };
        Ok(Running { node, coordinator, host, transport, runtime: Handle::current() })
    }
}
