//! Topology files: the region groups, clusters, replicas and nodes of a fleet.
//!
//! A file goes through four steps: bytes to text (`text`), text to a tree that remembers its lines (`yaml`), the tree
//! to a [`Topology`] (`reader`), and checks between replicas (`claims`). The last two carry on after a mistake, so one
//! run reports every problem.

mod claims;
mod problem;
mod reader;
mod text;
mod values;
mod yaml;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub use ipnet::IpNet;

pub use problem::{Problem, TopologyError};
pub use text::MAX_FILE_BYTES;

/// A valid fleet. Every list is in the order of the file, and only `warnings` and `query_nodes` can be empty.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Topology {
    /// The first part of every full name, such as `prod`.
    pub environment: String,
    /// The region groups.
    pub region_groups: Vec<RegionGroup>,
    /// What is allowed but probably not meant.
    pub warnings: Vec<Problem>,
}

/// One geography, which data never leaves.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RegionGroup {
    /// Such as `us`.
    pub name: String,
    /// Such as `prod.us`.
    pub full_name: String,
    /// The URL that its clients use.
    pub endpoint: Option<String>,
    /// Its clusters.
    pub clusters: Vec<Cluster>,
}

/// The replicas that share one transaction log.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cluster {
    /// Such as `cluster-1`.
    pub name: String,
    /// Such as `prod.us.cluster-1`.
    pub full_name: String,
    /// Its replicas, each in a zone of its own.
    pub replicas: Vec<Replica>,
}

/// One full copy of a cluster's data.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Replica {
    /// Such as `replica-1`.
    pub name: String,
    /// Such as `prod.us.cluster-1.replica-1`.
    pub full_name: String,
    /// Who runs its machines, such as `aws`.
    pub provider: String,
    /// The provider's zone.
    pub zone: String,
    /// Its network, which overlaps no other replica's.
    pub cidr: IpNet,
    /// The provider's type of machine.
    pub machine: String,
    /// The nodes that hold its data.
    pub nodes: Vec<Node>,
    /// The nodes that only evaluate queries.
    pub query_nodes: Vec<Node>,
    /// The pattern of its nodes' addresses.
    pub host: Option<String>,
    /// Whether it should lead its cluster's log whenever it can. At most one of a cluster should.
    pub is_preferred_leader: bool,
}

/// One process on one machine.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Node {
    /// Its number among its replica's nodes of the same kind.
    pub number: u16,
    /// Such as `prod.us.cluster-1.replica-1.0`, or `prod.us.cluster-1.replica-1.q0` for a query node.
    pub full_name: String,
    /// Its replica's `host` pattern, filled in.
    pub host: Option<String>,
}

impl Topology {
    /// Reads and checks a file.
    pub fn load(path: &Path) -> Result<Self, TopologyError> {
        let file_name = path.display().to_string();
        let mut bytes = Vec::new();
        match File::open(path).and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)) {
            Ok(_) => Self::parse(&file_name, &bytes),
            Err(error) => {
                let message = format!("cannot read the file: {error}; give the path of a topology file");
                Err(problem::Mistake { line: None, message }.into_error(&file_name))
            }
        }
    }

    /// Checks the contents of a file. `file_name` is for messages.
    pub fn parse(file_name: &str, bytes: &[u8]) -> Result<Self, TopologyError> {
        let tree = text::decode(bytes).and_then(|text| yaml::parse(&text));
        reader::read(file_name, &tree.map_err(|mistake| mistake.into_error(file_name))?)
    }

    /// One cluster of three replicas with one node each.
    pub fn three_replicas() -> Self {
        Self::parse("three-replicas.yaml", include_bytes!("../../../deploy/topologies/three-replicas.yaml"))
            .expect("the built-in topology is valid")
    }

    /// The clusters of every region group.
    pub fn clusters(&self) -> impl Iterator<Item = &Cluster> {
        self.region_groups.iter().flat_map(|group| &group.clusters)
    }

    /// The replicas of every cluster.
    pub fn replicas(&self) -> impl Iterator<Item = &Replica> {
        self.clusters().flat_map(|cluster| &cluster.replicas)
    }
}

/// An indented tree, one line for each part.
impl fmt::Display for Topology {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at =
            |address: &Option<String>| address.as_ref().map(|address| format!(" at {address}")).unwrap_or_default();
        let mut lines = Vec::new();
        for group in &self.region_groups {
            lines.push(format!("{}{}", group.full_name, at(&group.endpoint)));
            for cluster in &group.clusters {
                lines.push(format!("  {}", cluster.name));
                for replica in &cluster.replicas {
                    let Replica { name, provider, zone, cidr, machine, nodes, query_nodes, .. } = replica;
                    let preference = if replica.is_preferred_leader { ", preferred leader" } else { "" };
                    lines.push(format!("    {name}: {provider} {zone}, {cidr}, {machine}{preference}"));
                    for node in nodes.iter().chain(query_nodes) {
                        lines.push(format!("      {}{}", node.full_name, at(&node.host)));
                    }
                }
            }
        }
        formatter.write_str(&lines.join("\n"))
    }
}
