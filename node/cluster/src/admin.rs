//! How a coordinator watches and steers one cluster.

use std::sync::Arc;
use std::time::Duration;

use dunlin_host::Host;
use dunlin_peer::{Credentials, Lane, Peers, Transport};
use dunlin_proto::cluster::{HealthRequest, SetMapRequest};
use dunlin_proto::map::{ClusterMap, NodeHealth};
use futures_util::future::join_all;
use tokio::time::timeout;

use crate::state::client;

const HEALTH_TIMEOUT: Duration = Duration::from_secs(1);
const SET_MAP_TIMEOUT: Duration = Duration::from_secs(5);

/// A client of the peer ports of one cluster's nodes.
#[derive(Clone)]
pub struct ClusterAdmin {
    peers: Peers,
}

/// A map was refused, or its outcome is unknown. Look at the cluster again before trying another.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct AdminError(String);

impl ClusterAdmin {
    /// A client of the cluster with this full name and secret. Its connections run on the calling runtime.
    pub fn new(cluster: &str, secret: &str, host: Arc<dyn Host>, transport: Arc<dyn Transport>) -> Self {
        Self { peers: Peers::new(transport, Credentials::new(cluster, secret, host)) }
    }

    /// Asks each `(name, address)` at once. Nodes that do not answer in time, or under that name, are left out.
    pub async fn health(&self, nodes: &[(String, String)]) -> Vec<NodeHealth> {
        self.peers.set(nodes.iter().cloned().collect());
        join_all(nodes.iter().map(|(name, _)| self.health_of(name))).await.into_iter().flatten().collect()
    }

    /// Makes `map` the cluster's, if its version is the next. `leader` is a name from the last call to `health`.
    pub async fn set_map(&self, leader: &str, map: ClusterMap) -> Result<(), AdminError> {
        let unreachable = || AdminError(format!("{leader} does not answer"));
        let cluster_id = self.health_of(leader).await.ok_or_else(unreachable)?.cluster_id;
        let mut client = client(&self.peers, leader, Lane::Control).ok_or_else(unreachable)?;
        let reply = timeout(SET_MAP_TIMEOUT, client.set_map(SetMapRequest { cluster_id, map: Some(map) })).await;
        reply.map_err(|_| unreachable())?.map(drop).map_err(|status| AdminError(status.message().to_owned()))
    }

    async fn health_of(&self, name: &str) -> Option<NodeHealth> {
        let mut client = client(&self.peers, name, Lane::Control)?;
        let health = timeout(HEALTH_TIMEOUT, client.health(HealthRequest {})).await.ok()?.ok()?.into_inner();
        (health.name == name).then_some(health)
    }
}
