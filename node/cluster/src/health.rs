//! What a node says of itself to operators and to the coordinator.

use std::io;
use std::sync::atomic::Ordering;

use dunlin_log::Placement;
use dunlin_proto::map::NodeHealth;
use serde::Serialize;

use crate::state::State;

/// How a node is doing.
#[derive(Debug, Clone, Serialize)]
pub struct NodeStatus {
    /// Its full name.
    pub name: String,
    /// Whether clients should be sent to it.
    pub ready: bool,
    /// The name of the leader, as far as it knows.
    pub leader: Option<String>,
    /// Whether it leads.
    pub is_leader: bool,
    /// Whether it votes. One that has lost its log does not, until it has caught up.
    pub voter: bool,
    /// The id under which it votes, which changes when it loses its log.
    pub raft_id: String,
    /// How many log entries its store holds.
    pub applied_index: u64,
    /// The log time of its store, in microseconds.
    pub applied_time: i64,
    /// The first entry that its log has not trimmed.
    pub first_log_index: u64,
    /// How many times it has been behind the trimmed log since it started.
    pub copies: u64,
    /// Whether it is copying in shards.
    pub is_filling: bool,
    /// The version of its map.
    pub map_version: u64,
    /// How many times a query has waited for other nodes to read.
    pub remote_reads: u64,
}

impl State {
    pub fn status(&self) -> NodeStatus {
        let leadership = self.leadership.borrow().clone();
        let view = self.applier.view();
        let position = view.as_ref().map(|view| view.position()).unwrap_or_default();
        NodeStatus {
            name: self.config.name.clone(),
            ready: self.is_ready(),
            leader: leadership.leader,
            is_leader: leadership.is_leader,
            voter: self.is_voter(),
            raft_id: format!("{:016x}", self.group.log().raft_id()),
            applied_index: position.index,
            applied_time: position.time.micros(),
            first_log_index: self.group.log().first_index(),
            copies: self.copies.load(Ordering::Relaxed),
            is_filling: view.is_none_or(|view| view.next_fill().is_some() || view.has_garbage()),
            map_version: self.applier.map().map_or(0, |map| map.version),
            remote_reads: self.remote.round_trips(),
        }
    }

    /// Reads the store's sample of sizes, so it blocks.
    pub fn health(&self) -> io::Result<NodeHealth> {
        let (status, synced, map) = (self.status(), self.applier.synced(), self.applier.map());
        let voters = self.group.voters().filter(|_| status.is_leader).unwrap_or_default();
        let mut health = NodeHealth {
            is_current: self.is_current() && map.as_ref().is_some_and(|map| map.node(&status.name).is_some()),
            is_leader: status.is_leader,
            name: status.name,
            map: map.as_deref().cloned(),
            voters: voters.into_iter().map(|voter| voter.name).collect(),
            applied_entries: status.applied_index,
            applied_time: status.applied_time,
            synced_map_version: synced.map_version,
            holds_owned: synced.holds_owned,
            holds_incoming: synced.holds_incoming,
            cluster_id: self.cluster_id(),
            ..NodeHealth::default()
        };
        if let Some((view, map)) = self.applier.view().zip(map) {
            (health.bytes, health.shards) = self.sizes.of(&view, &map)?;
        }
        Ok(health)
    }
}
