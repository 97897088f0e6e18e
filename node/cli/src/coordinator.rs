//! `dunlin coordinator`: one of a region group's coordinators, with the routes for operators in front of it.

use std::sync::Arc;

use async_trait::async_trait;
use dunlin_api::{Control, ControlApi, ControlError, Listener, Operation, TopologyFile};
use dunlin_cluster::DataNode;
use dunlin_coordinator::{Coordinator, CoordinatorConfig, CoordinatorError, Role};
use dunlin_host::SystemHost;
use dunlin_store::DiskSettings;
use dunlin_topology::Topology;
use futures_util::future::LocalBoxFuture;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use crate::arguments::NodeOptions;
use crate::databases::Databases;
use crate::membership::Membership;
use crate::problem::{Problem, Result, refuse};
use crate::process::{self, Parts, Process, Program};
use crate::settings::Settings;
use crate::topology::Source;

/// Its records are a few kilobytes.
const MAX_CACHE_BYTES: u64 = 16 << 20;

#[derive(Clone)]
struct Desk {
    coordinator: Coordinator,
    /// Locked while a database is made or a topology accepted, so that none is made on a cluster that is being dropped.
    databases: Arc<Mutex<Databases>>,
    root_secret: String,
    /// Its region group, if that finds its processes by their `host`.
    hosted_group: Option<String>,
}

pub fn run(options: &NodeOptions) -> Result<()> {
    let settings = process::load_settings(options)?;
    if settings.cluster.topology.is_none() {
        refuse!("a coordinator needs a topology file and its own name; pass --topology and --name");
    }
    let membership = Membership::from_settings(&settings)?;
    if membership.fleet.as_ref().is_some_and(|fleet| fleet.role != Role::Coordinator) {
        refuse!("the process {} is a node; run it with `dunlin node`", membership.name);
    }
    process::run::<Desk>(settings, membership, options.supervised)
}

impl Program for Desk {
    fn disk_settings(settings: &Settings) -> DiskSettings {
        let cache_bytes = settings.storage.cache_bytes.min(MAX_CACHE_BYTES);
        DiskSettings { engine: settings.coordinator_engine, cache_bytes }
    }

    async fn start(Parts { settings, membership, secrets, disk, transport, security }: Parts) -> Result<Self> {
        let fleet = membership.fleet.expect("a coordinator runs from a topology");
        let config = CoordinatorConfig {
            name: membership.name,
            members: membership.members,
            may_found: settings.cluster.may_found,
            topology: fleet.source.file.bytes.to_vec(),
            secret: secrets.cluster,
            log: settings.log,
            shards: settings.shards,
            settings: settings.coordinator,
        };
        let start = Coordinator::start(config, fleet.addresses.clone(), Arc::new(SystemHost), disk, transport);
        let coordinator = start.await.map_err(Problem::verbatim)?;
        let hosted_group = settings.cluster.ports.is_none().then_some(fleet.region.group);
        let databases = Databases { coordinator: coordinator.clone(), addresses: fleet.addresses, security };
        Ok(Self { coordinator, databases: Arc::new(Mutex::new(databases)), root_secret: secrets.root, hosted_group })
    }

    fn node(&self) -> &DataNode {
        self.coordinator.node()
    }

    async fn serve(&self, process: Arc<Process>, listener: Listener, stop: LocalBoxFuture<'_, ()>) {
        let api = ControlApi {
            control: Arc::new(self.clone()),
            storage: Arc::new(self.node().clone()),
            node: process,
            root_secret: self.root_secret.clone(),
            host: Arc::new(SystemHost),
        };
        api.serve(listener, stop).await;
    }

    async fn shutdown(&self) {
        self.coordinator.shutdown().await;
    }
}

#[async_trait]
impl Control for Desk {
    async fn perform(&self, operation: Operation) -> std::result::Result<Value, ControlError> {
        self.carry_out(operation).await.map_err(|error| match error {
            CoordinatorError::Invalid(message) => ControlError::Invalid(message),
            CoordinatorError::Refused(message) => ControlError::Refused(message),
            CoordinatorError::Unavailable(message) => ControlError::Unavailable(message),
        })
    }
}

impl Desk {
    /// A file without hosts would empty the directory, and then no request could reach a coordinator to mend it.
    fn check_hosts(&self, topology: &Topology) -> std::result::Result<(), CoordinatorError> {
        let mut processes = self.hosted_group.iter().flat_map(|group| dunlin_coordinator::processes(topology, group));
        match processes.find(|process| process.host.is_none()) {
            None => Ok(()),
            Some(process) => Err(CoordinatorError::Invalid(format!(
                "The replica {} has no `host`. Give it one or, on Kubernetes, apply the rendered topology.yaml.",
                process.replica
            ))),
        }
    }

    async fn carry_out(&self, operation: Operation) -> std::result::Result<Value, CoordinatorError> {
        let Self { coordinator, databases, .. } = self;
        let topology = |file: &TopologyFile| match Source::parse(file.clone()) {
            Ok(source) => self.check_hosts(&source.topology).map(|()| source.topology),
            Err(problem) => Err(CoordinatorError::Invalid(problem.to_string())),
        };
        Ok(match operation {
            Operation::Status => json!(coordinator.status().await?),
            Operation::Progress => json!(coordinator.progress().await?),
            Operation::Desired => json!(coordinator.desired().await?),
            Operation::Plan(file) => {
                databases.lock().await.check_dropped_clusters(&topology(&file)?).await?;
                json!(coordinator.plan(&file.name, &file.bytes).await?)
            }
            Operation::Apply(file) => {
                let databases = databases.lock().await;
                databases.check_dropped_clusters(&topology(&file)?).await?;
                json!({ "revision": coordinator.apply(&file.name, &file.bytes).await? })
            }
            Operation::CreateDatabase { name, cluster } => {
                json!(databases.lock().await.create(&name, cluster.as_deref()).await?)
            }
        })
    }
}
