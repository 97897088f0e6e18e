//! A model of one cluster: nodes that follow the map late, copy slowly, sync lazily, and vote.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use bytes::Bytes;
use dunlin_placement::{Process, Role};
use dunlin_proto::map::{ClusterMap, Node, NodeHealth, Shard, ShardSize};
use rand::RngExt;
use rand::rngs::StdRng;

/// The key space is this many slots, each of which has a size and cannot be divided.
pub const SLOTS: usize = 256;

pub struct Cluster {
    pub map: ClusterMap,
    pub sizes: Vec<u64>,
    pub voters: BTreeSet<String>,
    pub machines: BTreeMap<String, Machine>,
    /// How far each node's estimates of size are off, at most.
    pub noise: f64,
}

pub struct Machine {
    pub is_running: bool,
    pub holds: Vec<bool>,
    map: Option<ClusterMap>,
    /// The version of the map, and whether it held what it owned and what was incoming.
    synced: (u64, bool, bool),
}

impl Machine {
    pub fn new() -> Self {
        Self { is_running: true, holds: vec![false; SLOTS], map: None, synced: (0, false, false) }
    }
}

pub fn slots(map: &ClusterMap, shard: usize) -> Range<usize> {
    let slot = |shard: &Shard| shard.start.first().map_or(0, |&byte| usize::from(byte));
    slot(&map.shards[shard])..map.shards.get(shard + 1).map_or(SLOTS, slot)
}

/// The slots of the shards in whose `role` a node is listed.
pub fn given(map: &ClusterMap, name: &str, role: fn(&Shard) -> &Vec<u32>) -> Vec<usize> {
    let number = map.nodes.iter().find(|node| node.name == name).map(|node| node.number);
    let is_given = |&shard: &usize| number.is_some_and(|number| role(&map.shards[shard]).contains(&number));
    (0..map.shards.len()).filter(is_given).flat_map(|shard| slots(map, shard)).collect()
}

impl Cluster {
    pub fn found(members: &[&Process]) -> Self {
        let mut map = ClusterMap { version: 1, shards: vec![Shard::default()], ..ClusterMap::default() };
        let mut machines = BTreeMap::new();
        for (number, member) in (0..).zip(members) {
            let (name, replica) = (member.name.clone(), member.replica_in_map().to_owned());
            let is_voter = !map.nodes.iter().any(|node| node.replica == replica);
            map.shards[0].owners.extend(is_voter.then_some(number));
            machines.insert(name.clone(), Machine { holds: vec![is_voter; SLOTS], ..Machine::new() });
            let (address, is_query_node) = (name.clone(), member.role == Role::Query);
            map.nodes.push(Node { number, name, replica, address, is_query_node, is_voter, is_leaving: false });
        }
        let voters = map.nodes.iter().filter(|node| node.is_voter).map(|node| node.name.clone()).collect();
        Self { map, sizes: vec![0; SLOTS], voters, machines, noise: 0.0 }
    }

    pub fn is_running(&self, name: &str) -> bool {
        self.machines.get(name).is_some_and(|machine| machine.is_running)
    }

    pub fn has_quorum(&self, voters: &BTreeSet<String>) -> bool {
        voters.iter().filter(|name| self.is_running(name)).count() > voters.len() / 2
    }

    pub fn leader(&self) -> Option<&String> {
        self.voters.iter().find(|name| self.is_running(name)).filter(|_| self.has_quorum(&self.voters))
    }

    pub fn bytes_of(&self, name: &str) -> u64 {
        given(&self.map, name, |shard| &shard.owners).into_iter().map(|slot| self.sizes[slot]).sum()
    }

    /// Each thing that could happen next does so with probability `pace`.
    pub fn tick(&mut self, random: &mut StdRng, pace: f64) {
        let wanted = self.map.nodes.iter().filter(|node| node.is_voter).map(|node| node.name.clone()).collect();
        if self.leader().is_some() && self.has_quorum(&wanted) && random.random_bool(pace) {
            self.voters = wanted;
        }
        let running = || self.machines.values().filter(|machine| machine.is_running);
        let on_offer: Vec<bool> = (0..SLOTS).map(|slot| running().any(|machine| machine.holds[slot])).collect();
        for (name, machine) in self.machines.iter_mut().filter(|(_, machine)| machine.is_running) {
            if random.random_bool(pace) {
                machine.map = Some(self.map.clone());
            }
            let Some(map) = &machine.map else { continue };
            let (owned, incoming) =
                (given(map, name, |shard| &shard.owners), given(map, name, |shard| &shard.incoming));
            let held = std::mem::replace(&mut machine.holds, vec![false; SLOTS]);
            let copies = random.random_bool(pace);
            for &slot in owned.iter().chain(&incoming) {
                machine.holds[slot] = held[slot] || (copies && on_offer[slot]);
            }
            if random.random_bool(pace) {
                let holds = |slots: &[usize]| slots.iter().all(|&slot| machine.holds[slot]);
                machine.synced = (map.version, holds(&owned), holds(&incoming));
            }
        }
    }

    pub fn health(&self, name: &str, random: &mut StdRng) -> Option<NodeHealth> {
        let machine = self.machines.get(name).filter(|machine| machine.is_running)?;
        let is_listed = machine.map.iter().any(|map| map.nodes.iter().any(|node| node.name == name));
        let is_leader = self.leader().is_some_and(|leader| leader == name);
        let shards = machine.map.iter().flat_map(|map| {
            let whole = (0..map.shards.len()).filter(|&shard| slots(map, shard).all(|slot| machine.holds[slot]));
            whole.map(|shard| self.size(map.shards[shard].start.clone(), slots(map, shard)))
        });
        let mut blur = |bytes: u64| (bytes as f64 * (1.0 + self.noise * random.random_range(-1.0..=1.0))) as u64;
        Some(NodeHealth {
            name: name.to_owned(),
            is_current: is_listed && self.leader().is_some(),
            is_leader,
            map: machine.map.clone(),
            voters: self.voters.iter().filter(|_| is_leader).cloned().collect(),
            synced_map_version: machine.synced.0,
            holds_owned: machine.synced.1,
            holds_incoming: machine.synced.2,
            shards: shards.map(|size| ShardSize { bytes: blur(size.bytes), ..size }).collect(),
            ..NodeHealth::default()
        })
    }

    fn size(&self, start: Bytes, slots: Range<usize>) -> ShardSize {
        let bytes: u64 = self.sizes[slots.clone()].iter().sum();
        let mut before = 0;
        let cuts = slots.filter(|&slot| self.sizes[slot] > 0).map(|slot| {
            before += self.sizes[slot];
            (slot, before - self.sizes[slot])
        });
        let middle = cuts.skip(1).min_by_key(|(_, before)| before.abs_diff(bytes / 2));
        ShardSize { start, bytes, middle: middle.map(|(slot, _)| vec![slot as u8].into()).unwrap_or_default() }
    }
}
