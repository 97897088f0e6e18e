//! A topology of one cluster, in a form that is easy to change.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use dunlin_coordinator::{Addresses, Process};

use super::network::PEER_PORT;

pub const GROUP: &str = "us";

/// The replicas, by number. A process's name is like `sim.us.main.r1.0`, `sim.us.main.r1.q0` or `sim.us.coordinators.r1`.
#[derive(Clone, PartialEq, Eq)]
pub struct Shape(pub BTreeMap<u32, Replica>);

#[derive(Clone, PartialEq, Eq)]
pub struct Replica {
    /// Their numbers.
    pub data_nodes: BTreeSet<u32>,
    pub has_query_node: bool,
    is_preferred: bool,
}

impl Shape {
    /// Replicas with so many data nodes each.
    pub fn new(data_nodes: &[u32]) -> Self {
        Self((1..).zip(data_nodes.iter().copied().map(Replica::new)).collect())
    }

    /// The same, with a query node in the first replica.
    pub fn with_query_node(mut self) -> Self {
        self.0.values_mut().take(1).for_each(|first| first.has_query_node = true);
        self
    }

    pub fn add_replica(&mut self, number: u32) {
        self.0.insert(number, Replica::new(1));
    }

    /// Makes a replica the one that should lead.
    pub fn prefer(&mut self, preferred: u32) {
        self.0.iter_mut().for_each(|(&number, replica)| replica.is_preferred = number == preferred);
    }

    pub fn file(&self) -> Vec<u8> {
        let mut file = format!("environment: sim\nregion_groups:\n {GROUP}:\n  main:\n");
        for (number, Replica { data_nodes, has_query_node, is_preferred }) in &self.0 {
            let place = format!(
                "provider: p, zone: z{number}, cidr: 10.0.{number}.0/24, machine: m, preferred_leader: {is_preferred}"
            );
            let (data, query) = (Vec::from_iter(data_nodes), if *has_query_node { "0" } else { "" });
            file += &format!("   r{number}: {{ {place}, nodes: {data:?}, query_nodes: [{query}] }}\n");
        }
        file.into_bytes()
    }

    /// The full name of a replica.
    pub fn replica_name(replica: u32) -> String {
        format!("sim.{GROUP}.main.r{replica}")
    }
}

impl Replica {
    fn new(data_nodes: u32) -> Self {
        Self { data_nodes: (0..data_nodes).collect(), has_query_node: false, is_preferred: false }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(number, Replica { data_nodes, has_query_node, is_preferred })| {
            let (query, preferred) = (if *has_query_node { "+q0" } else { "" }, if *is_preferred { "*" } else { "" });
            write!(formatter, "r{number}{preferred}={data_nodes:?}{query} ")
        })
    }
}

/// Each process has a machine of its own name.
pub struct ByName;

impl Addresses for ByName {
    fn peer(&self, process: &Process) -> Option<String> {
        Some(format!("{}:{PEER_PORT}", process.name))
    }

    fn url(&self, process: &Process) -> Option<String> {
        Some(format!("http://{}.invalid", process.name))
    }
}
