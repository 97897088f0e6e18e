//! The processes that a topology calls for, and where they listen.

use dunlin_proto::map::{Destination, Directory};
use dunlin_topology::{Cluster, Node, RegionGroup, Replica, Topology};
use serde::{Deserialize, Serialize};

/// The short name of the cluster that a region group's coordinators form.
pub(crate) const COORDINATORS: &str = "coordinators";

/// One process of a region group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Process {
    /// Such as `prod.us.cluster-1.replica-1.0` or `prod.us.coordinators.replica-1`.
    pub name: String,
    /// What it does.
    pub role: Role,
    /// Such as `prod.us.cluster-1` or `prod.us.coordinators`.
    pub cluster: String,
    /// The replica in which it runs. For a coordinator, that is one of the first cluster's.
    pub replica: String,
    /// Its replica's `host` pattern, filled in. A coordinator has that of its replica's first data node.
    pub host: Option<String>,
    /// Whether its cluster is yet to be founded.
    pub may_found: bool,
    /// Whether it is no longer in the topology. It should stay up until it has left, but need not be started.
    pub is_leaving: bool,
}

/// What a process does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Holds shards and evaluates queries.
    Data,
    /// Only evaluates queries.
    Query,
    /// Takes part in coordinating the region group.
    Coordinator,
}

/// Where processes listen. It is asked several times a second.
pub trait Addresses: Send + Sync + 'static {
    /// The `host:port` on which a process listens for peers, once that is known.
    fn peer(&self, process: &Process) -> Option<String>;

    /// The URL at which a process serves HTTP, once that is known.
    fn url(&self, process: &Process) -> Option<String>;

    /// The URL that a region group's clients use.
    fn endpoint(&self, group: &RegionGroup) -> Option<String> {
        group.endpoint.clone()
    }
}

/// The full name of the cluster that the coordinators of `group`, a short name, form.
pub fn coordinator_cluster(topology: &Topology, group: &str) -> String {
    format!("{}.{group}.{COORDINATORS}", topology.environment)
}

/// The processes of `group` at its first start: its nodes in the order of the file, then its coordinators.
pub fn processes(topology: &Topology, group: &str) -> Vec<Process> {
    let clusters = clusters(topology, group);
    let nodes = clusters.iter().flat_map(|cluster| cluster.replicas.iter().flat_map(|replica| nodes(cluster, replica)));
    let cluster = coordinator_cluster(topology, group);
    let coordinators = clusters.iter().take(1).flat_map(|first| &first.replicas).map(|replica| Process {
        name: format!("{cluster}.{}", replica.name),
        role: Role::Coordinator,
        cluster: cluster.clone(),
        replica: replica.full_name.clone(),
        host: replica.nodes.first().and_then(|node| node.host.clone()),
        may_found: true,
        is_leaving: false,
    });
    nodes.chain(coordinators).collect()
}

/// What the nodes among `processes`, which are those of one region group, need to know of the world outside.
///
/// Processes that are leaving stay listed, as they may be the only ones of their cluster that serve yet.
pub fn directory(topology: &Topology, processes: &[Process], addresses: &dyn Addresses) -> Directory {
    let cluster = |cluster: &Cluster| {
        let mut nodes = processes.iter().filter(|process| process.cluster == cluster.full_name).peekable();
        nodes.peek()?;
        Some(Destination { name: cluster.name.clone(), urls: nodes.filter_map(|node| addresses.url(node)).collect() })
    };
    let group = |group: &RegionGroup| Destination {
        name: group.name.clone(),
        urls: addresses.endpoint(group).into_iter().collect(),
    };
    let coordinators = processes.iter().filter(|process| process.role == Role::Coordinator);
    Directory {
        clusters: topology.clusters().filter_map(cluster).collect(),
        groups: topology.region_groups.iter().map(group).collect(),
        coordinators: coordinators.filter_map(|process| addresses.url(process)).collect(),
    }
}

/// The clusters of `group`; none if the topology lacks it.
pub(crate) fn clusters<'a>(topology: &'a Topology, group: &str) -> &'a [Cluster] {
    topology.region_groups.iter().find(|found| found.name == group).map_or(&[], |group| &group.clusters)
}

fn nodes<'a>(cluster: &'a Cluster, replica: &'a Replica) -> impl Iterator<Item = Process> + 'a {
    let process = move |node: &Node, role| Process {
        name: node.full_name.clone(),
        role,
        cluster: cluster.full_name.clone(),
        replica: replica.full_name.clone(),
        host: node.host.clone(),
        may_found: true,
        is_leaving: false,
    };
    let data = replica.nodes.iter().map(move |node| process(node, Role::Data));
    data.chain(replica.query_nodes.iter().map(move |node| process(node, Role::Query)))
}
