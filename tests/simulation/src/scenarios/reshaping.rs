//! Changes to the map while clients go on, made as a coordinator makes them.

use std::time::Duration;

use dunlin_cluster::NodeError;
use dunlin_kv::KeyRange;
use dunlin_proto::map::{ClusterMap, Shard};
use dunlin_store::{Disk, Store};
use rand::RngExt;

use super::script::{others, seven_nodes};
use crate::workload::row_key;
use crate::world::{Ending, Fleet};

const QUERY_NODE: usize = 6;

/// A cluster in which every other shard has moved to each replica's second node.
fn sharded(seed: u64) -> Fleet {
    let mut fleet = seven_nodes(seed);
    fleet.change_map(|map| {
        let whole = map.shards[0].clone();
        map.shards.extend(
            [(0, 3), (1, 0), (2, 3), (4, 0)].map(|(table, row)| Shard { start: row_key(table, row), ..whole.clone() }),
        );
    });
    for first in 0..3 {
        move_shards(&mut fleet, first, first + 3, |index| index % 2 == 1);
    }
    fleet
}

fn move_shards(fleet: &mut Fleet, from: usize, to: usize, is_moved: fn(usize) -> bool) {
    let (from, number) = (from as u32, to as u32);
    let moved = move |(index, shard): &(usize, &mut Shard)| is_moved(*index) && shard.owners.contains(&from);
    fleet.change_map(move |map| {
        map.shards.iter_mut().enumerate().filter(moved).for_each(|(_, it)| it.incoming.push(number))
    });
    fleet.wait_for_health(to, |health| {
        health.holds_incoming && health.map.as_ref().is_some_and(|map| map.version == health.synced_map_version)
    });
    fleet.change_map(move |map| {
        for (_, shard) in map.shards.iter_mut().enumerate().filter(moved) {
            shard.owners.retain(|&owner| owner != from);
            shard.owners.append(&mut shard.incoming);
        }
    });
}

fn move_vote(map: &mut ClusterMap, from: usize, to: usize) {
    for node in &mut map.nodes {
        node.is_voter = node.number == to as u32 || node.is_voter && node.number != from as u32;
    }
}

/// Reads fall to the other replicas, and the query node follows another voter.
pub fn whole_replica_lost(seed: u64) -> Fleet {
    let mut fleet = sharded(seed);
    let replica = fleet.random.random_range(0..3);
    [replica, replica + 3].into_iter().for_each(|index| fleet.cut_power(index));
    let reads = fleet.status(QUERY_NODE).expect("it is up").remote_reads;
    fleet.wait_for_status(QUERY_NODE, "the query node", |it| it.remote_reads > reads + 10);
    fleet.expect_progress();

    fleet.machines[replica + 3].disk.wipe();
    fleet.run_for(Duration::from_secs(4));
    [replica, replica + 3].into_iter().for_each(|index| fleet.restart(index));
    fleet.verify()
}

/// The voters must keep the entries that a shard's owners lack, however old those are.
pub fn every_owner_down(seed: u64) -> Fleet {
    let mut fleet = sharded(seed);
    (3..6).for_each(|index| fleet.cut_power(index));
    fleet.run_for(Duration::from_secs(6));
    (3..6).for_each(|index| fleet.restart(index));
    fleet.verify()
}

/// The leader gives up its shards and its vote to its neighbour, and is removed.
pub fn leader_removed(seed: u64) -> Fleet {
    let mut fleet = sharded(seed);
    let leader = fleet.leader();
    move_shards(&mut fleet, leader, leader + 3, |_| true);
    fleet.change_map(move |map| move_vote(map, leader, leader + 3));
    fleet.wait_for_status(leader + 3, "the vote to move", |it| it.voter);
    fleet.wait_for_status(leader, "the old leader to step down", |it| !it.is_leader);
    fleet.wait_for_health(leader, |health| health.bytes == 0);
    fleet.change_map(move |map| map.nodes.retain(|node| node.number != leader as u32));
    fleet.wait_until("it to leave", |it| matches!(it.machines[leader].ending, Some(Ending::Removed)));
    fleet.retire(leader);

    // The new voter's vote is now needed.
    let [other, _] = others(leader);
    fleet.cut_power(other);
    fleet.expect_progress();
    fleet.restart(other);
    fleet.verify()
}

/// The target of a move loses power in the middle of it, and the source dies for a while.
pub fn move_interrupted(seed: u64) -> Fleet {
    let mut fleet = seven_nodes(seed);
    fleet.run_for(Duration::from_secs(3));
    fleet.change_map(|map| map.shards[0].incoming.push(3));
    fleet.wait_for_status(3, "the copy", |it| it.is_filling);
    let delay = Duration::from_millis(fleet.random.random_range(0..300));
    fleet.run_for(delay);
    [0, 3].into_iter().for_each(|index| fleet.cut_power(index));
    fleet.restart(3);
    fleet.wait_for_health(3, |health| health.holds_incoming && health.synced_map_version == 2);
    fleet.change_map(|map| map.shards[0] = Shard { owners: vec![3, 1, 2], ..Shard::default() });
    fleet.restart(0);
    fleet.verify()
}

/// A voter is replaced while it is down, and comes back still believing that it votes.
pub fn voter_replaced_unawares(seed: u64) -> Fleet {
    let mut fleet = seven_nodes(seed);
    let victim = fleet.random.random_range(0..3);
    fleet.cut_power(victim);
    fleet.change_map(move |map| move_vote(map, victim, victim + 3));
    fleet.wait_for_status(victim + 3, "the vote to move", |it| it.voter);
    fleet.restart(victim);
    fleet.wait_for_status(victim, "it to follow", |it| it.ready && !it.voter);
    fleet.change_map(move |map| move_vote(map, victim + 3, victim));
    fleet.wait_for_status(victim, "the vote to come back", |it| it.voter);
    fleet.verify()
}

/// A node comes back with an old store. No other node holds its shard, so it must keep what it has.
pub fn only_copy_is_behind(seed: u64) -> Fleet {
    let mut fleet = seven_nodes(seed);
    fleet.change_map(|map| map.shards[0].incoming.push(3));
    fleet.wait_for_health(3, |health| health.holds_incoming && health.synced_map_version == 2);
    fleet.cut_power(3);
    let behind = fleet.status(0).expect("it is up").applied_index;
    let has_trimmed = |fleet: &Fleet, index| fleet.status(index).is_some_and(|it| it.first_log_index > behind + 20);
    fleet.wait_until("trimming", |fleet| (0..3).all(|index| has_trimmed(fleet, index)));
    fleet.change_map(|map| map.shards[0] = Shard { owners: vec![3], ..Shard::default() });

    fleet.restart(3);
    assert!(matches!(fleet.wait_for_refusal(3), NodeError::DamagedDirectory { .. }));
    fleet.cut_power(3);
    let store =
        Store::open(fleet.machines[3].disk.open_engine("store").expect("the disk works")).expect("the store opens");
    assert!(store.view().is_some_and(|view| view.holds(&KeyRange::everything())), "the only copy was given up");
    fleet
}

/// Every founder loses its disk while the other nodes, which may hold the data, are down.
pub fn founders_emptied(seed: u64) -> Fleet {
    let mut fleet = seven_nodes(seed);
    (0..=QUERY_NODE).for_each(|index| fleet.cut_power(index));
    for founder in 0..3 {
        fleet.machines[founder].disk.wipe();
        fleet.restart(founder);
    }
    fleet.run_for(Duration::from_secs(5));
    assert!((0..3).all(|it| fleet.status(it).is_some_and(|it| it.leader.is_none())), "a second cluster was founded");
    fleet
}
