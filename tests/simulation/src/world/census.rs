//! Counts what the nodes do, from what they say of themselves, so that a run in which nothing happens shows.

use std::collections::BTreeMap;
use std::sync::Arc;

use dunlin_cluster::NodeStatus;
use dunlin_proto::map::{ClusterMap, Node};

use super::Fleet;
use crate::trace;

/// What was last seen.
#[derive(Default)]
pub struct Census {
    statuses: BTreeMap<usize, NodeStatus>,
    /// The newest of the cluster that holds the data.
    map: Option<Arc<ClusterMap>>,
}

impl Fleet {
    pub(super) fn take_census(&mut self) {
        for index in 0..self.machines.len() {
            let Some(now) = self.status(index) else {
                self.census.statuses.remove(&index);
                continue;
            };
            let machine = &self.machines[index];
            if let Some(before) = self.census.statuses.get(&index) {
                count_changes(
                    before,
                    &now,
                    if machine.is_coordinator() { "coordinator elections" } else { "elections" },
                );
            }
            if !machine.is_coordinator() && now.map_version > self.census.map.as_ref().map_or(0, |map| map.version) {
                let map = machine.running().and_then(|running| running.node.map());
                if let Some((before, after)) = self.census.map.as_ref().zip(map.as_ref()) {
                    count_map_changes(before, after);
                }
                self.census.map = map;
            }
            self.census.statuses.insert(index, now);
        }
    }
}

fn count_changes(before: &NodeStatus, now: &NodeStatus, elections: &'static str) {
    if now.is_leader && !before.is_leader {
        trace::event(elections, &now.name);
    }
    trace::count("log trims", (now.first_log_index > before.first_log_index).into());
    trace::count("stores started again from a peer", now.copies.saturating_sub(before.copies));
    trace::count("remote reads", now.remote_reads.saturating_sub(before.remote_reads));
}

fn count_map_changes(before: &ClusterMap, after: &ClusterMap) {
    let new_shards = |old: &ClusterMap, new: &ClusterMap| {
        new.shards.iter().filter(|shard| old.shards.iter().all(|other| other.start != shard.start)).count() as u64
    };
    let new_nodes = |old: &ClusterMap, new: &ClusterMap, counts: fn(&Node) -> bool| {
        let was_there = |node: &Node| old.nodes.iter().any(|other| other.name == node.name && counts(other));
        new.nodes.iter().filter(|node| counts(node) && !was_there(node)).count() as u64
    };
    let moves = after.shards.iter().filter(|shard| {
        let was = before.shards.iter().rfind(|old| old.start <= shard.start);
        was.is_some_and(|was| shard.owners.iter().any(|owner| !was.owners.contains(owner)))
    });
    trace::count("shard moves", moves.count() as u64);
    trace::count("shard splits", new_shards(before, after));
    trace::count("shard merges", new_shards(after, before));
    trace::count("nodes added", new_nodes(before, after, |_| true));
    trace::count("nodes removed", new_nodes(after, before, |_| true));
    trace::count("votes given", new_nodes(before, after, |node| node.is_voter));
}
