//! What a node is told about itself and its cluster.

use std::time::Duration;

use dunlin_log::Placement;
use dunlin_proto::map::{ClusterMap, Directory, Node, Shard};
use serde::{Deserialize, Serialize};

use crate::NodeError;

/// Timers longer than this are surely a mistake of units.
const MAX_TIMER_MS: u64 = 60_000;

/// A quiet log must not look like a lost one.
const MAX_TICK_MS: u64 = 2_000;

/// One node's place in its cluster.
#[derive(Clone)]
pub struct NodeConfig {
    /// The cluster's full name, such as `prod.us.cluster-1`.
    pub cluster: String,
    /// This node's name among `members`.
    pub name: String,
    /// The nodes of a new cluster, in the same order on each. Later the cluster's map says who belongs, and these only
    /// have to include this node and some that can be reached.
    pub members: Vec<Member>,
    /// Whether `members` may found a cluster if all of their disks are empty. A node that is being added must not.
    pub may_found: bool,
    /// What a new cluster is told of the world outside it.
    pub directory: Directory,
    /// What peers prove that they know.
    pub secret: String,
    /// How the log behaves.
    pub log: LogSettings,
}

/// A node of the cluster.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    /// Its full name, such as `prod.us.cluster-1.replica-1.0`.
    pub name: String,
    /// The `host:port` on which it listens for peers.
    pub address: String,
    /// The full name of its replica. Without one, it is a replica by itself.
    #[serde(default)]
    pub replica: String,
    /// Whether it only evaluates queries.
    #[serde(default)]
    pub is_query_node: bool,
}

/// How the log behaves.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    /// How often the leader is heard from. It must exceed the round trip between replicas.
    pub heartbeat_ms: u64,
    /// The leader's lease. It is replaced after between 1.7 and 2 times this without being heard.
    pub election_ms: u64,
    /// How often an idle leader commits an empty batch, which is how stale `Time.now()` can be.
    pub tick_ms: u64,
    /// How many applied entries are kept for a replica that has fallen behind.
    pub retained_entries: u64,
    /// How fast this node copies in shards.
    pub copy_bytes_per_second: u64,
}

impl Default for LogSettings {
    fn default() -> Self {
        Self {
            heartbeat_ms: 100,
            election_ms: 300,
            tick_ms: 50,
            retained_entries: 100_000,
            copy_bytes_per_second: 64 << 20,
        }
    }
}

impl LogSettings {
    pub(crate) fn tick(&self) -> Duration {
        Duration::from_millis(self.tick_ms)
    }
}

impl Member {
    fn replica(&self) -> &str {
        if self.replica.is_empty() { &self.name } else { &self.replica }
    }
}

/// The fewest of `count` that are a majority.
pub(crate) fn quorum(count: usize) -> usize {
    count / 2 + 1
}

impl NodeConfig {
    pub(crate) fn validate(&self) -> Result<(), NodeError> {
        let refuse = |problem: String| Err(NodeError::Setting(problem));
        let LogSettings { heartbeat_ms, election_ms, tick_ms, copy_bytes_per_second, .. } = self.log;
        if !self.members.iter().any(|member| member.name == self.name) {
            return refuse(format!("The node {} is not among the cluster's members; add it there.", self.name));
        }
        if self.first_map().validate().is_err() {
            return refuse(
                "List each of the cluster's members once, with at least one data node among them.".to_owned(),
            );
        }
        if !(1..=MAX_TICK_MS).contains(&tick_ms) {
            return refuse(format!("Set log.tick_ms to between 1 and {MAX_TICK_MS}."));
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

    pub(crate) fn is_query_node(&self) -> bool {
        self.members.iter().any(|member| member.name == self.name && member.is_query_node)
    }

    /// The first data node of each replica.
    pub(crate) fn founders(&self) -> Vec<&str> {
        let data_nodes = || self.members.iter().filter(|member| !member.is_query_node);
        let is_first =
            |member: &&Member| data_nodes().find(|other| other.replica() == member.replica()) == Some(member);
        data_nodes().filter(is_first).map(|member| member.name.as_str()).collect()
    }

    /// The names of the nodes that are meant to vote: the map's, or the founders until there is one.
    pub(crate) fn voters(&self, map: Option<&ClusterMap>) -> Vec<String> {
        match map {
            Some(map) => map.nodes.iter().filter(|node| node.is_voter).map(|node| node.name.clone()).collect(),
            None => self.founders().into_iter().map(str::to_owned).collect(),
        }
    }

    /// The map of a new cluster: the founders vote, and hold the one shard.
    pub(crate) fn first_map(&self) -> ClusterMap {
        let founders = self.founders();
        let node = |(member, number): (&Member, u32)| Node {
            number,
            name: member.name.clone(),
            replica: member.replica().to_owned(),
            address: member.address.clone(),
            is_query_node: member.is_query_node,
            is_voter: founders.contains(&member.name.as_str()),
            is_leaving: false,
        };
        let nodes: Vec<Node> = self.members.iter().zip(0..).map(node).collect();
        let owners = nodes.iter().filter(|node| node.is_voter).map(|node| node.number).collect();
        let shards = vec![Shard { owners, ..Shard::default() }];
        ClusterMap { version: 1, nodes, shards, directory: Some(self.directory.clone()), ..ClusterMap::default() }
    }
}
