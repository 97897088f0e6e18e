//! What each cluster should become.

use dunlin_proto::map::{ClusterMap, Directory, Node};
use dunlin_topology::Topology;

use crate::{Addresses, Process, Role, directory};

/// What one cluster should become. The coordinators form a cluster like any other.
#[derive(Debug, Clone)]
pub struct Goal {
    /// Its full name.
    pub(crate) cluster: String,
    /// Empty if the cluster is being removed.
    pub(crate) nodes: Vec<Process>,
    /// `None` for the coordinators, who serve no queries.
    pub(crate) directory: Option<Directory>,
    /// The full name of the replica that should lead, or empty, as in a map.
    pub(crate) preferred_replica: String,
}

impl Goal {
    /// One goal for each cluster that `processes`, the result of [`crate::Roster::processes`], belong to.
    pub fn all(topology: &Topology, processes: &[Process], addresses: &dyn Addresses) -> Vec<Self> {
        let directory = directory(topology, processes, addresses);
        let mut goals = Self::without_directory(processes);
        for goal in goals.iter_mut().filter(|goal| goal.nodes.iter().any(|node| node.role != Role::Coordinator)) {
            goal.directory = Some(directory.clone());
            let preferred = topology.replicas().find(|it| it.is_preferred_leader && goal.keeps_replica(&it.full_name));
            goal.preferred_replica = preferred.map(|replica| replica.full_name.clone()).unwrap_or_default();
        }
        goals
    }

    pub(crate) fn without_directory(processes: &[Process]) -> Vec<Self> {
        let mut goals: Vec<Self> = Vec::new();
        // The coordinators of a group that is being removed stay to the end, as someone must say that it is over.
        for process in processes.iter().filter(|process| !(process.role == Role::Coordinator && process.is_leaving)) {
            let place = goals.iter().position(|goal| goal.cluster == process.cluster).unwrap_or_else(|| {
                goals.push(Self {
                    cluster: process.cluster.clone(),
                    nodes: Vec::new(),
                    directory: None,
                    preferred_replica: String::new(),
                });
                goals.len() - 1
            });
            if !process.is_leaving {
                let replica = process.replica_in_map().to_owned();
                goals[place].nodes.push(Process { replica, ..process.clone() });
            }
        }
        goals
    }

    /// The full names of its replicas, in the order of the file.
    pub(crate) fn replicas(&self) -> Vec<&str> {
        let mut replicas: Vec<&str> = self.nodes.iter().map(|node| node.replica.as_str()).collect();
        replicas.dedup();
        replicas
    }

    pub(crate) fn nodes_of<'a>(&'a self, replica: &'a str) -> impl Iterator<Item = &'a Process> {
        self.nodes.iter().filter(move |node| node.replica == replica)
    }

    pub(crate) fn data_nodes_of<'a>(&'a self, replica: &'a str) -> impl Iterator<Item = &'a Process> {
        self.nodes_of(replica).filter(|node| node.role != Role::Query)
    }

    /// The step that brings the preference of `map` into line, if it differs.
    pub(crate) fn change_of_preference(&self, map: &ClusterMap) -> Option<String> {
        (map.preferred_replica != self.preferred_replica).then(|| match self.preferred_replica.as_str() {
            "" => format!("Let any replica of {} lead", self.cluster),
            replica => format!("Make {replica} the preferred leader"),
        })
    }

    pub(crate) fn keeps(&self, node: &Node) -> bool {
        self.nodes.iter().any(|wanted| wanted.name == node.name)
    }

    pub(crate) fn keeps_replica(&self, replica: &str) -> bool {
        self.nodes_of(replica).next().is_some()
    }
}

impl Process {
    /// The replica under which its cluster's map lists it. Each coordinator is a replica by itself.
    pub fn replica_in_map(&self) -> &str {
        match self.role {
            Role::Coordinator => &self.name,
            Role::Data | Role::Query => &self.replica,
        }
    }
}
