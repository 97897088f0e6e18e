//! What a node is told about itself and its cluster.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::NodeError;

/// More voters than this only slow a log down.
const MAX_MEMBERS: usize = 15;

/// Timers longer than this are surely a mistake of units.
const MAX_TIMER_MS: u64 = 60_000;

/// One node's place in its cluster.
#[derive(Clone)]
pub struct NodeConfig {
    /// The cluster's full name, such as `prod.us.cluster-1`.
    pub cluster: String,
    /// This node's name among `members`.
    pub name: String,
    /// One node for each replica, in the same order on every node.
    pub members: Vec<Member>,
    /// What peers prove that they know.
    pub secret: String,
    /// How the log behaves.
    pub log: LogSettings,
}

/// A node that votes in the log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    /// Its full name, such as `prod.us.cluster-1.replica-1.0`.
    pub name: String,
    /// The `host:port` on which it listens for peers.
    pub address: String,
}

/// How the log behaves.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    /// How often the leader is heard from. It must exceed the round trip between replicas.
    pub heartbeat_ms: u64,
    /// The leader's lease. It is replaced after between 1.7 and 2 times this without being heard.
    pub election_ms: u64,
    /// How many applied entries are kept for a replica that has fallen behind.
    pub retained_entries: u64,
    /// How fast this node sends its store to a peer that needs a copy.
    pub copy_bytes_per_second: u64,
}

impl Default for LogSettings {
    fn default() -> Self {
        Self { heartbeat_ms: 100, election_ms: 300, retained_entries: 100_000, copy_bytes_per_second: 64 << 20 }
    }
}

impl NodeConfig {
    pub(crate) fn validate(&self) -> Result<(), NodeError> {
        let refuse = |problem: String| Err(NodeError::Setting(problem));
        let names: BTreeSet<&str> = self.members.iter().map(|member| member.name.as_str()).collect();
        let LogSettings { heartbeat_ms, election_ms, copy_bytes_per_second, .. } = self.log;
        if !names.contains(self.name.as_str()) {
            return refuse(format!("The node {} is not among the cluster's members; add it there.", self.name));
        }
        if names.len() < self.members.len() || names.len() > MAX_MEMBERS {
            return refuse(format!("List each of the cluster's members once, and no more than {MAX_MEMBERS}."));
        }
        if !(10..=MAX_TIMER_MS).contains(&heartbeat_ms) {
            return refuse(format!("Set log.heartbeat_ms to between 10 and {MAX_TIMER_MS}."));
        }
        if !(2 * heartbeat_ms..=2 * MAX_TIMER_MS).contains(&election_ms) {
            return refuse(format!("Set log.election_ms to between twice log.heartbeat_ms and {}.", 2 * MAX_TIMER_MS));
        }
        if copy_bytes_per_second < 1024 {
            return refuse("Set log.copy_bytes_per_second to at least 1024.".to_owned());
        }
        Ok(())
    }

    pub(crate) fn quorum(&self) -> usize {
        self.members.len() / 2 + 1
    }

    /// This node's place in `members`.
    pub(crate) fn rank(&self) -> usize {
        self.members.iter().take_while(|member| member.name != self.name).count()
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| member.name != self.name)
    }
}
