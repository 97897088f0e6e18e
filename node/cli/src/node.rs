//! `dunlin start` and `dunlin node`: one data or query node, with the HTTP interface in front of it.

use std::sync::Arc;

use dunlin_api::{Api, Listener, Region};
use dunlin_cluster::{DataNode, NodeConfig};
use dunlin_coordinator::Role;
use dunlin_host::{Host, SystemHost};
use dunlin_model::IndexBuilder;
use dunlin_store::DiskSettings;
use dunlin_v10::{Service, ServiceConfig};
use futures_util::future::LocalBoxFuture;
use tokio::task::JoinSet;

use crate::arguments::{NodeOptions, ServerOptions};
use crate::auth::AuthSettings;
use crate::directory::Secrets;
use crate::membership::Membership;
use crate::problem::{Problem, Result, refuse};
use crate::process::{self, Parts, Process, Program};
use crate::settings::Settings;

/// Changing it invalidates every cursor that clients hold.
const CURSOR_KEY_CONTEXT: &str = "dunlin cursor signing key, version 1";

struct Node {
    node: DataNode,
    cluster: String,
    region: Option<Region>,
    secrets: Secrets,
    auth: AuthSettings,
}

/// Runs a cluster of one node.
pub fn start(options: &ServerOptions) -> Result<()> {
    let settings = Settings::load_for_server(options)?;
    settings.refuse_membership("start")?;
    let membership = Membership::alone(&settings);
    process::run::<Node>(settings, membership, false)
}

/// Runs one node of a cluster.
pub fn join(options: &NodeOptions) -> Result<()> {
    let settings = process::load_settings(options)?;
    let membership = Membership::from_settings(&settings)?;
    if membership.fleet.as_ref().is_some_and(|fleet| fleet.role == Role::Coordinator) {
        refuse!("the process {} is a coordinator; run it with `dunlin coordinator`", membership.name);
    }
    process::run::<Node>(settings, membership, options.supervised)
}

impl Program for Node {
    fn disk_settings(settings: &Settings) -> DiskSettings {
        settings.storage
    }

    async fn start(Parts { settings, membership, secrets, disk, transport, .. }: Parts) -> Result<Self> {
        let Membership { cluster, name, members, fleet, .. } = membership;
        let (region, directory) = fleet.map(|fleet| (fleet.region, fleet.directory)).unzip();
        let config = NodeConfig {
            cluster: cluster.clone(),
            name,
            members,
            may_found: settings.cluster.may_found,
            directory: directory.unwrap_or_default(),
            secret: secrets.cluster.clone(),
            log: settings.log,
        };
        let node = DataNode::start(config, Arc::new(SystemHost), disk, transport).await.map_err(Problem::new)?;
        Ok(Self { node, cluster, region, secrets, auth: settings.auth })
    }

    fn node(&self) -> &DataNode {
        &self.node
    }

    async fn serve(&self, process: Arc<Process>, listener: Listener, stop: LocalBoxFuture<'_, ()>) {
        let host: Arc<dyn Host> = Arc::new(SystemHost);
        let (storage, root_secret) = (Arc::new(self.node.clone()), self.secrets.root.clone());
        let v10 = Service::new(ServiceConfig {
            storage: storage.clone(),
            host: host.clone(),
            root_secret: root_secret.clone(),
            cursor_key: blake3::derive_key(CURSOR_KEY_CONTEXT, self.secrets.cluster.as_bytes()),
            origin: self.region.as_ref().map(Region::origin).unwrap_or_default(),
        });
        self.auth.apply(v10.engine());
        let (cluster, region) = (self.cluster.clone(), self.region.clone());
        let v4 = dunlin_v4::Service::new(v10.engine().clone(), host.clone());
        let (engine, mut upkeep) = (v10.engine().clone(), JoinSet::new());
        upkeep.spawn(IndexBuilder::new(engine.clone()).run());
        upkeep.spawn(async move { engine.collect_for_ever().await });
        Api { v10, v4, storage, node: process, root_secret, cluster, region, host }.serve(listener, stop).await;
    }

    async fn shutdown(&self) {
        self.node.shutdown().await;
    }
}
