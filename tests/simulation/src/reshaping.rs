//! Changes to the map while transfers go on, made as a coordinator makes them.

use std::time::Duration;

use dunlin_kv::KeyRange;
use dunlin_proto::map::{ClusterMap, Shard};
use dunlin_store::{Disk, MemoryDisk, Store};
use rand::RngExt;

use crate::bank::SPLIT_KEYS;
use crate::cluster::{Cluster, NAMES};

/// Nodes 3 to 5 are the second data nodes of the three replicas, and 6 is a query node.
const QUERY_NODE: usize = 6;

/// A cluster in which every other shard has moved to each replica's second node.
fn sharded(seed: u64) -> Cluster {
    let mut cluster = Cluster::start_with(seed, NAMES.len());
    cluster.change_map(|map| {
        let whole = map.shards[0].clone();
        map.shards.extend(SPLIT_KEYS.map(|start| Shard { start: start.into(), ..whole.clone() }));
    });
    for first in 0..3 {
        move_shards(&mut cluster, first, first + 3, |index| index % 2 == 1);
    }
    cluster
}

fn move_shards(cluster: &mut Cluster, from: usize, to: usize, is_moved: fn(usize) -> bool) {
    let (from, number) = (from as u32, to as u32);
    let moved = move |(index, shard): &(usize, &mut Shard)| is_moved(*index) && shard.owners.contains(&from);
    cluster.change_map(move |map| {
        map.shards.iter_mut().enumerate().filter(moved).for_each(|(_, it)| it.incoming.push(number))
    });
    cluster.wait_for_health(to, |health| {
        health.holds_incoming && health.map.as_ref().is_some_and(|map| map.version == health.synced_map_version)
    });
    cluster.change_map(move |map| {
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
pub fn whole_replica_lost(seed: u64) {
    let mut cluster = sharded(seed);
    let replica = cluster.random.random_range(0..3);
    [replica, replica + 3].into_iter().for_each(|index| cluster.crash(index));
    let reads = cluster.status(QUERY_NODE).expect("it is up").remote_reads;
    cluster.wait_until("the query node", |it| it.status(QUERY_NODE).is_some_and(|it| it.remote_reads > reads + 50));
    cluster.expect_progress();

    cluster.replace_disk(replica + 3, MemoryDisk::default());
    cluster.run_for(Duration::from_secs(4));
    [replica, replica + 3].into_iter().for_each(|index| cluster.restart(index));
    cluster.verify();
}

/// The leader gives up its shards and its vote to its neighbour, and is removed.
pub fn leader_removed(seed: u64) {
    let mut cluster = sharded(seed);
    let leader = cluster.leader();
    move_shards(&mut cluster, leader, leader + 3, |_| true);
    cluster.change_map(move |map| move_vote(map, leader, leader + 3));
    cluster.wait_until("the vote to move", |it| it.status(leader + 3).is_some_and(|it| it.voter));
    cluster.wait_until("the old leader to step down", |it| it.status(leader).is_some_and(|it| !it.is_leader));
    cluster.wait_for_health(leader, |health| health.bytes == 0);
    cluster.change_map(move |map| map.nodes.retain(|node| node.number != leader as u32));
    cluster.wait_until("it to leave", |it| it.status(leader).is_some_and(|it| !it.ready));
    cluster.retire(leader);

    // The new voter's vote is now needed.
    let [other, _] = Cluster::others(leader);
    cluster.crash(other);
    cluster.expect_progress();
    cluster.restart(other);
    cluster.verify();
}

/// The target of a move loses power in the middle of it, and the source dies for a while.
pub fn move_interrupted(seed: u64) {
    let mut cluster = Cluster::start_with(seed, NAMES.len());
    cluster.run_for(Duration::from_secs(3));
    cluster.change_map(|map| map.shards[0].incoming.push(3));
    cluster.wait_until("the copy", |it| it.status(3).is_some_and(|it| it.is_filling));
    let delay = Duration::from_millis(cluster.random.random_range(0..300));
    cluster.run_for(delay);
    [0, 3].into_iter().for_each(|index| cluster.crash(index));
    cluster.restart(3);
    cluster.wait_for_health(3, |health| health.holds_incoming && health.synced_map_version == 2);
    cluster.change_map(|map| map.shards[0] = Shard { owners: vec![3, 1, 2], ..Shard::default() });
    cluster.restart(0);
    cluster.verify();
}

/// A voter is replaced while it is down, and comes back still believing that it votes.
pub fn voter_replaced_unawares(seed: u64) {
    let mut cluster = Cluster::start_with(seed, NAMES.len());
    let victim = cluster.random.random_range(0..3);
    cluster.crash(victim);
    cluster.change_map(move |map| move_vote(map, victim, victim + 3));
    cluster.wait_until("the vote to move", |it| it.status(victim + 3).is_some_and(|it| it.voter));
    cluster.restart(victim);
    cluster.wait_until("it to follow", |it| it.status(victim).is_some_and(|it| it.ready && !it.voter));
    cluster.change_map(move |map| move_vote(map, victim + 3, victim));
    cluster.wait_until("the vote to come back", |it| it.status(victim).is_some_and(|it| it.voter));
    cluster.verify();
}

/// A node comes back with an old store. No other node holds its shard, so it must keep what it has.
pub fn only_copy_is_behind(seed: u64) {
    let mut cluster = Cluster::start_with(seed, NAMES.len());
    cluster.change_map(|map| map.shards[0].incoming.push(3));
    cluster.wait_for_health(3, |health| health.holds_incoming && health.synced_map_version == 2);
    cluster.crash(3);
    let behind = cluster.status(0).expect("it is up").applied_index;
    let has_trimmed =
        |cluster: &Cluster, index| cluster.status(index).is_some_and(|it| it.first_log_index > behind + 50);
    cluster.wait_until("trimming", |cluster| (0..3).all(|index| has_trimmed(cluster, index)));
    cluster.change_map(|map| map.shards[0] = Shard { owners: vec![3], ..Shard::default() });

    cluster.restart(3);
    cluster.wait_until("the node to stop", |cluster| cluster.refusal(3).is_some());
    cluster.crash(3);
    let store = Store::open(cluster.disk(3).open_engine("store").expect("the disk works")).expect("the store opens");
    assert!(store.view().is_some_and(|view| view.holds(&KeyRange::everything())), "the only copy was given up");
}

/// Every founder loses its disk while the other nodes, which may hold the data, are down.
pub fn founders_emptied(seed: u64) {
    let mut cluster = Cluster::start_with(seed, NAMES.len());
    (0..NAMES.len()).for_each(|index| cluster.crash(index));
    for founder in 0..3 {
        cluster.replace_disk(founder, MemoryDisk::default());
        cluster.restart(founder);
    }
    cluster.run_for(Duration::from_secs(5));
    assert!(cluster.statuses().iter().flatten().all(|status| status.leader.is_none()), "a second cluster was founded");
}
