//! Asks every node of the region group how it is.
//!
//! All that is remembered here only saves time. A coordinator that starts with none of it reaches the same decisions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use dunlin_cluster::{ClusterAdmin, Transport};
use dunlin_host::Host;
use dunlin_placement::{Addresses, Process, Report, View, Views};
use dunlin_proto::map::{ClusterMap, NodeHealth};
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::time::Instant;

/// How a node is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Condition {
    /// It is in the map, and level with the log.
    Up,
    /// It answers, but is not in the map or not level with the log.
    Behind,
    /// It does not answer.
    Down,
}

impl Condition {
    pub(crate) fn of(view: Option<&View>, node: &str) -> Self {
        match view.and_then(|view| view.reports.get(node)) {
            Some(report) if report.health.is_current => Self::Up,
            Some(_) => Self::Behind,
            None => Self::Down,
        }
    }
}

pub(crate) struct Survey {
    secret: String,
    addresses: Arc<dyn Addresses>,
    host: Arc<dyn Host>,
    transport: Arc<dyn Transport>,
    /// Connections outlive the request that opens them, so they belong on the coordinator's own runtime.
    runtime: Handle,
    clusters: Mutex<BTreeMap<String, Arc<Watched>>>,
}

struct Watched {
    admin: ClusterAdmin,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    cluster_id: u64,
    /// The newest map, and when it was first seen.
    map: Option<(ClusterMap, Instant)>,
    /// The nodes to ask at their address in the map, where that differs from the one they are meant to have.
    at_old_address: BTreeSet<String>,
}

impl Survey {
    pub fn new(
        secret: &str,
        addresses: Arc<dyn Addresses>,
        host: Arc<dyn Host>,
        transport: Arc<dyn Transport>,
    ) -> Self {
        Self {
            secret: secret.to_owned(),
            addresses,
            host,
            transport,
            runtime: Handle::current(),
            clusters: Mutex::default(),
        }
    }

    /// Looks at the clusters of `processes`, all at once. No node is marked as dead yet.
    pub async fn look(&self, processes: &[Process]) -> Views {
        let mut wanted: BTreeMap<String, BTreeMap<String, String>> = BTreeMap::new();
        for process in processes {
            let address = self.addresses.peer(process).map(|address| (process.name.clone(), address));
            wanted.entry(process.cluster.clone()).or_default().extend(address);
        }
        self.clusters.lock().retain(|cluster, _| wanted.contains_key(cluster));
        let looks = wanted.into_iter().map(|(cluster, addresses)| {
            let watched = self.watched(&cluster);
            self.runtime.spawn(async move { Some((cluster, watched.look(addresses).await?)) })
        });
        join_all(looks).await.into_iter().filter_map(|look| look.ok().flatten()).collect()
    }

    /// The client through which `cluster` was last looked at.
    pub fn admin(&self, cluster: &str) -> ClusterAdmin {
        self.watched(cluster).admin.clone()
    }

    fn watched(&self, cluster: &str) -> Arc<Watched> {
        let _runtime = self.runtime.enter();
        let watch = || {
            let admin = ClusterAdmin::new(cluster, &self.secret, self.host.clone(), self.transport.clone());
            Arc::new(Watched { admin, memory: Mutex::default() })
        };
        self.clusters.lock().entry(cluster.to_owned()).or_insert_with(watch).clone()
    }
}

impl Watched {
    async fn look(&self, addresses: BTreeMap<String, String>) -> Option<View> {
        let addresses = self.memory.lock().whom_to_ask(addresses);
        let answers = self.admin.health(&Vec::from_iter(addresses.clone())).await;
        self.memory.lock().absorb(addresses, answers)
    }
}

impl Memory {
    fn whom_to_ask(&self, mut addresses: BTreeMap<String, String>) -> BTreeMap<String, String> {
        for node in self.map.iter().flat_map(|(map, _)| &map.nodes) {
            if self.at_old_address.contains(&node.name) || !addresses.contains_key(&node.name) {
                addresses.insert(node.name.clone(), node.address.clone());
            }
        }
        addresses
    }

    fn absorb(&mut self, mut addresses: BTreeMap<String, String>, mut answers: Vec<NodeHealth>) -> Option<View> {
        // A node with a disk from an earlier cluster of the same name knows nothing about this one.
        let leader = answers.iter().find(|health| health.is_leader && health.is_current);
        if let Some(leader) = leader.filter(|leader| leader.cluster_id != self.cluster_id) {
            *self = Self { cluster_id: leader.cluster_id, ..Self::default() };
        }
        answers.retain(|health| self.cluster_id == 0 || [0, self.cluster_id].contains(&health.cluster_id));

        let newest = answers.iter().filter_map(|health| health.map.as_ref()).max_by_key(|map| map.version);
        if let Some(map) = newest.filter(|map| self.map.as_ref().is_none_or(|(known, _)| map.version > known.version)) {
            self.map = Some((map.clone(), Instant::now()));
        }
        let mut reports = BTreeMap::new();
        for health in answers {
            if let Some((name, address)) = addresses.remove_entry(&health.name) {
                reports.insert(name, Report { address, health });
            }
        }
        // The silent are tried at each of their two addresses in turn.
        let silent: BTreeSet<String> = addresses.into_keys().collect();
        self.at_old_address.retain(|name| reports.contains_key(name) || silent.contains(name));
        self.at_old_address = &self.at_old_address ^ &silent;

        let (map, seen_at) = self.map.as_ref()?;
        Some(View { map: map.clone(), map_age: seen_at.elapsed(), reports, dead: BTreeSet::new() })
    }
}
