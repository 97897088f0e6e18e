//! How every node of a region group is doing, as data and as a tree.

use std::collections::BTreeMap;
use std::fmt;

use dunlin_placement::{Process, Role, View};
use serde::{Deserialize, Serialize};

use crate::coordinator::{Shared, Situation};
use crate::{Condition, Progress};

/// A region group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupStatus {
    /// Its full name.
    pub name: String,
    /// How far its topology has been carried out.
    pub progress: Progress,
    /// Its clusters, and the one that its coordinators form.
    pub clusters: Vec<ClusterStatus>,
}

/// A cluster.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClusterStatus {
    /// Its full name.
    pub name: String,
    /// The full name of its leader.
    pub leader: Option<String>,
    /// The full name of the replica that its map prefers to lead.
    pub preferred_replica: Option<String>,
    /// The version of its map; 0 if no node has been heard from.
    pub map_version: u64,
    /// How many shards it has.
    pub shards: usize,
    /// The estimated size of one replica.
    pub bytes: u64,
    /// How many top-level databases have been placed on it.
    pub databases: usize,
    /// Its replicas.
    pub replicas: Vec<ReplicaStatus>,
}

/// A replica.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReplicaStatus {
    /// Its full name.
    pub name: String,
    /// Its nodes, with those that are yet to be added or removed.
    pub nodes: Vec<ProcessStatus>,
}

/// A node or a coordinator.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProcessStatus {
    /// Its full name.
    pub name: String,
    /// What it does.
    pub role: Role,
    /// How it is doing.
    pub condition: Condition,
    /// For how long it has been so, once that has been recorded.
    pub condition_seconds: Option<u64>,
    /// Whether it leads its cluster.
    pub is_leader: bool,
    /// Whether the map gives it its replica's vote.
    pub is_voter: bool,
    /// Whether it is in the topology, but not yet in the map.
    pub is_joining: bool,
    /// Whether it is no longer in the topology.
    pub is_leaving: bool,
    /// By how much log time it trails the furthest node of its cluster.
    pub lag_ms: Option<u64>,
    /// How many shards it owns.
    pub shards: usize,
    /// How many more it is copying.
    pub incoming_shards: usize,
    /// The estimated size of its store, with what it is still copying or has yet to free.
    pub bytes: Option<u64>,
}

impl GroupStatus {
    pub(crate) fn new(shared: &Shared, situation: &Situation, databases: &BTreeMap<String, String>) -> Self {
        let mut clusters: Vec<ClusterStatus> = Vec::new();
        for process in shared.processes(situation) {
            let view = situation.views.get(&process.cluster);
            let new_cluster = || ClusterStatus::new(&process.cluster, view, databases);
            let cluster = find_or_add(&mut clusters, |cluster| cluster.name == process.cluster, new_cluster);
            let name = process.replica_in_map();
            let new_replica = || ReplicaStatus { name: name.to_owned(), nodes: Vec::new() };
            let replica = find_or_add(&mut cluster.replicas, |replica| replica.name == name, new_replica);
            replica.nodes.push(ProcessStatus::new(&process, view, situation));
        }
        let name = format!("{}.{}", situation.revision.topology.environment, shared.group);
        Self { name, progress: shared.progress(situation), clusters }
    }
}

fn find_or_add<T>(items: &mut Vec<T>, is_it: impl Fn(&T) -> bool, new: impl FnOnce() -> T) -> &mut T {
    match items.iter().position(is_it) {
        Some(place) => &mut items[place],
        None => items.push_mut(new()),
    }
}

impl ClusterStatus {
    fn new(name: &str, view: Option<&View>, databases: &BTreeMap<String, String>) -> Self {
        Self {
            name: name.to_owned(),
            leader: view.and_then(View::leader).map(|leader| leader.name.clone()),
            preferred_replica: view.map(|view| view.map.preferred_replica.clone()).filter(|name| !name.is_empty()),
            map_version: view.map_or(0, |view| view.map.version),
            shards: view.map_or(0, |view| view.map.shards.len()),
            bytes: view.map_or(0, View::bytes),
            databases: databases.values().filter(|home| *home == last_part(name)).count(),
            replicas: Vec::new(),
        }
    }
}

impl ProcessStatus {
    fn new(process: &Process, view: Option<&View>, situation: &Situation) -> Self {
        let name = &process.name;
        let condition = Condition::of(view, name);
        let recorded = situation.conditions.get(name).filter(|(recorded, _)| *recorded == condition);
        let node = view.and_then(|view| view.node(name));
        let health = view.and_then(|view| view.reports.get(name)).map(|report| &report.health);
        let reports = view.iter().flat_map(|view| view.reports.values());
        let furthest = reports.map(|report| report.health.applied_time).max().unwrap_or(0);
        let shards = || view.iter().flat_map(|view| &view.map.shards);
        let is_among = |numbers: &[u32]| node.is_some_and(|node| numbers.contains(&node.number));
        Self {
            name: name.clone(),
            role: process.role,
            condition,
            condition_seconds: recorded
                .map(|(_, since)| situation.records.time().micros().abs_diff(since.micros()) / 1_000_000),
            is_leader: view.and_then(View::leader).is_some_and(|leader| leader.name == *name),
            is_voter: node.is_some_and(|node| node.is_voter),
            is_joining: view.is_some() && node.is_none() && !process.is_leaving,
            is_leaving: process.is_leaving,
            lag_ms: (health.filter(|health| health.applied_time > 0))
                .map(|health| furthest.abs_diff(health.applied_time) / 1_000),
            shards: shards().filter(|shard| is_among(&shard.owners)).count(),
            incoming_shards: shards().filter(|shard| is_among(&shard.incoming)).count(),
            bytes: health.map(|health| health.bytes),
        }
    }
}

/// An indented tree, one line for each part.
impl fmt::Display for GroupStatus {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.name, self.progress)?;
        for cluster in &self.clusters {
            let within = |name: &str| name.strip_prefix(&format!("{}.", cluster.name)).unwrap_or(name).to_owned();
            let leader =
                cluster.leader.as_ref().map_or("no leader".to_owned(), |name| format!("leader {}", within(name)));
            write!(formatter, "\n  {}: {leader}", last_part(&cluster.name))?;
            let mut nodes = cluster.replicas.iter().flat_map(|replica| &replica.nodes);
            if nodes.clone().any(|node| node.role == Role::Coordinator) {
                nodes.try_for_each(|node| write!(formatter, "\n    {}: {node}", last_part(&node.name)))?;
                continue;
            }
            let (shards, databases) = (count(cluster.shards, "shard"), count(cluster.databases, "database"));
            write!(formatter, ", {shards}, {}, {databases}", size(cluster.bytes))?;
            for ReplicaStatus { name, nodes } in &cluster.replicas {
                let preference =
                    if cluster.preferred_replica.as_ref() == Some(name) { ": preferred leader" } else { "" };
                write!(formatter, "\n    {}{preference}", last_part(name))?;
                nodes.iter().try_for_each(|node| write!(formatter, "\n      {}: {node}", last_part(&node.name)))?;
            }
        }
        Ok(())
    }
}

/// All but its name, on one line.
impl fmt::Display for ProcessStatus {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let since = self.condition_seconds.filter(|_| self.condition != Condition::Up);
        let mut facts =
            vec![format!("{}{}", self.condition, since.map(|it| format!(" for {it} s")).unwrap_or_default())];
        let flags = [
            (self.is_leader, "leader"),
            (self.is_voter && !self.is_leader, "voter"),
            (self.is_joining, "joining"),
            (self.is_leaving, "leaving"),
        ];
        facts.extend(flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, word)| word.to_owned()));
        facts.extend(self.lag_ms.map(|lag| format!("lag {lag} ms")));
        if self.role == Role::Data {
            facts.push(count(self.shards, "shard"));
            facts.extend((self.incoming_shards > 0).then(|| format!("copying {} more", self.incoming_shards)));
            facts.extend(self.bytes.map(size));
        }
        formatter.write_str(&facts.join(", "))
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Up => "up",
            Self::Behind => "behind",
            Self::Down => "down",
        })
    }
}

fn last_part(name: &str) -> &str {
    name.rsplit_once('.').map_or(name, |(_, last)| last)
}

fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn size(bytes: u64) -> String {
    let units = [("TiB", 40), ("GiB", 30), ("MiB", 20), ("KiB", 10)];
    match units.into_iter().find(|(_, shift)| bytes >> shift > 0) {
        Some((unit, shift)) => format!("{:.1} {unit}", bytes as f64 / (1_u64 << shift) as f64),
        None => format!("{bytes} B"),
    }
}
