//! What the coordinators say of their region group.

use serde::Deserialize;

use crate::{Client, Result};

/// How far a change has got.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Progress {
    /// Counts the topologies that have been accepted.
    pub revision: u64,
    /// Whether the latest has been reached.
    pub is_complete: bool,
    /// The steps that remain.
    pub steps: Vec<String>,
    /// What the first of them waits for.
    pub waiting_for: Option<String>,
}

/// How the data of a cluster is divided.
#[derive(Debug, Clone, Deserialize)]
pub struct Division {
    /// How many shards it has.
    pub shards: usize,
    /// The size of one copy of them.
    pub bytes: u64,
    /// Its replicas.
    pub replicas: Vec<ReplicaShare>,
}

/// How one replica divides its copy.
#[derive(Debug, Clone, Deserialize)]
pub struct ReplicaShare {
    /// Its data nodes and query nodes.
    pub nodes: Vec<Share>,
}

/// What one node holds.
#[derive(Debug, Clone, Deserialize)]
pub struct Share {
    /// Its full name.
    pub name: String,
    /// How many shards it owns.
    pub shards: usize,
    /// All that is in its store, with what it is copying or has yet to free. Absent if it does not answer.
    pub bytes: Option<u64>,
}

impl Client {
    /// The progress of the region group's latest change.
    pub async fn progress(&mut self) -> Result<Progress> {
        Ok(serde_json::from_value(self.get("/admin/topology/progress").await?.success()?)?)
    }

    /// How the region group's first cluster is divided.
    pub async fn division(&mut self) -> Result<Division> {
        let status = self.get("/admin/topology/status").await?.success()?;
        Ok(Division::deserialize(&status["clusters"][0])?)
    }
}

impl Division {
    /// The share of the node with a full name.
    pub fn share(&self, name: &str) -> Result<&Share> {
        let mut shares = self.replicas.iter().flat_map(|replica| &replica.nodes);
        shares.find(|share| share.name == name).ok_or_else(|| format!("the status does not list {name}").into())
    }
}
