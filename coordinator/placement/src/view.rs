//! What is known of a running cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dunlin_proto::map::{ClusterMap, Node, NodeHealth, Shard, ShardSize};

use crate::quorum;

/// The clusters whose map is known, by full name.
pub type Views = BTreeMap<String, View>;

/// One look at a cluster.
#[derive(Debug, Clone, Default)]
pub struct View {
    /// The newest map that any node has been seen with.
    pub map: ClusterMap,
    /// For at least this long, that has been the newest map.
    pub map_age: Duration,
    /// From the nodes that answered, by name.
    pub reports: BTreeMap<String, Report>,
    /// The nodes that have been silent or behind for too long to wait for.
    pub dead: BTreeSet<String>,
}

/// One node's answer.
#[derive(Debug, Clone)]
pub struct Report {
    /// Where it answered.
    pub address: String,
    /// What it said.
    pub health: NodeHealth,
}

impl View {
    /// The leader, provided that it has the newest map. Of two that claim to lead, the one that has got further.
    pub fn leader(&self) -> Option<&NodeHealth> {
        let leaders = self.with_map().filter(|health| health.is_leader && health.is_current);
        leaders.max_by_key(|health| health.applied_entries)
    }

    /// The map's entry for a node.
    pub fn node(&self, name: &str) -> Option<&Node> {
        self.map.nodes.iter().find(|node| node.name == name)
    }

    /// The size of each shard of the map, where some node has reported it.
    pub fn sizes(&self) -> Vec<Option<&ShardSize>> {
        // Always the first node to report a shard, so that differing estimates do not take turns.
        let mut sizes = BTreeMap::new();
        for size in self.with_map().flat_map(|health| &health.shards) {
            sizes.entry(&size.start).or_insert(size);
        }
        self.map.shards.iter().map(|shard| sizes.get(&shard.start).copied()).collect()
    }

    /// The bytes in one replica, less those of shards that no node has reported.
    pub fn bytes(&self) -> u64 {
        self.sizes().into_iter().flatten().map(|size| size.bytes).sum()
    }

    pub(crate) fn health(&self, name: &str) -> Option<&NodeHealth> {
        self.reports.get(name).map(|report| &report.health)
    }

    pub(crate) fn is_up(&self, name: &str) -> bool {
        self.health(name).is_some_and(|health| health.is_current)
    }

    /// Whether a node is up and has on disk all that the present map has it own.
    pub(crate) fn is_whole(&self, name: &str) -> bool {
        self.synced(name).is_some_and(|health| health.holds_owned)
    }

    /// The health of a node that is up and speaks of the present map.
    pub(crate) fn synced(&self, name: &str) -> Option<&NodeHealth> {
        self.health(name).filter(|health| health.is_current && health.synced_map_version == self.map.version)
    }

    /// The numbers of the nodes that pass `test`.
    pub(crate) fn numbers(&self, test: impl Fn(&Node) -> bool) -> BTreeSet<u32> {
        self.map.nodes.iter().filter(|node| test(node)).map(|node| node.number).collect()
    }

    pub(crate) fn names<'a>(&'a self, numbers: &'a BTreeSet<u32>) -> impl Iterator<Item = &'a str> {
        self.map.nodes.iter().filter(|node| numbers.contains(&node.number)).map(|node| node.name.as_str())
    }

    pub(crate) fn nodes_of<'a>(&'a self, replica: &'a str) -> impl Iterator<Item = &'a Node> {
        self.map.nodes.iter().filter(move |node| node.replica == replica)
    }

    pub(crate) fn owners(&self) -> BTreeSet<u32> {
        self.map.shards.iter().flat_map(|shard| &shard.owners).copied().collect()
    }

    pub(crate) fn incoming(&self) -> BTreeSet<u32> {
        self.map.shards.iter().flat_map(|shard| &shard.incoming).copied().collect()
    }

    /// Whether a replica has an owner for every shard.
    pub(crate) fn has_copy(&self, replica: &str) -> bool {
        let nodes = self.numbers(|node| node.replica == replica);
        self.map.shards.iter().all(|shard| owner_among(shard, &nodes).is_some())
    }

    /// Whether the log's voters are those of the map.
    pub(crate) fn votes_are_settled(&self) -> bool {
        let wanted: BTreeSet<_> = self.map.nodes.iter().filter(|node| node.is_voter).map(|node| &node.name).collect();
        self.leader().is_some_and(|leader| leader.voters.iter().collect::<BTreeSet<_>>() == wanted)
    }

    /// Whether most of the voters of `map` are up.
    pub(crate) fn could_commit(&self, map: &ClusterMap) -> bool {
        let voters = || map.nodes.iter().filter(|node| node.is_voter);
        voters().filter(|node| self.is_up(&node.name)).count() >= quorum(voters().count())
    }

    fn with_map(&self) -> impl Iterator<Item = &NodeHealth> {
        let all = self.reports.values().map(|report| &report.health);
        all.filter(|health| health.map.as_ref().is_some_and(|map| map.version == self.map.version))
    }
}

/// The owner of `shard` among the nodes of one replica.
pub(crate) fn owner_among(shard: &Shard, replica: &BTreeSet<u32>) -> Option<u32> {
    shard.owners.iter().copied().find(|owner| replica.contains(owner))
}

/// Whether most of `owners` are among `whole`.
pub(crate) fn has_quorum_of_copies(owners: &[u32], whole: &BTreeSet<u32>) -> bool {
    owners.iter().filter(|owner| whole.contains(owner)).count() >= quorum(owners.len())
}
