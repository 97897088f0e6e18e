//! Faults in a cluster of three replicas with one node each.

use std::time::Duration;

use dunlin_cluster::NodeError;
use dunlin_store::{Batch, Disk, Table};
use rand::RngExt;

use super::script::{REPLICAS, others, three_contended_nodes, three_nodes};
use crate::world::Fleet;

/// The majority carries on, the old leader stops serving, and it learns what became of its commits when it returns.
pub fn leader_cut_off(seed: u64) -> Fleet {
    let mut fleet = three_nodes(seed);
    let leader = fleet.leader();
    let links = others(leader).map(|other| [(leader, other), (other, leader)]).concat();
    links.iter().for_each(|&(from, to)| fleet.cut(from, to));
    fleet.expect_progress();
    assert_ne!(fleet.leader(), leader);
    fleet.wait_for_status(leader, "the old leader to turn unready", |it| !it.ready);
    links.iter().for_each(|&(from, to)| fleet.mend(from, to));
    fleet.verify()
}

/// Its last batches reach the others and commit, but it never hears of that.
pub fn leader_cannot_hear(seed: u64) -> Fleet {
    let mut fleet = three_nodes(seed);
    let leader = fleet.leader();
    others(leader).into_iter().for_each(|other| fleet.cut(other, leader));
    fleet.expect_progress();
    others(leader).into_iter().for_each(|other| fleet.mend(other, leader));
    fleet.verify()
}

/// Raft refuses a batch while the leader's lease has lapsed, and takes the next before the sequencer has heard of that.
/// The next may hold reruns that read the refused one's writes, so it must apply as nothing.
pub fn lease_lapses(seed: u64) -> Fleet {
    let mut fleet = three_contended_nodes(seed);
    let lease = Duration::from_millis(fleet.settings.log.election_ms);
    for _ in 0..8 {
        let leader = fleet.leader();
        others(leader).into_iter().for_each(|other| fleet.cut(other, leader));
        let silence = lease.mul_f64(fleet.random.random_range(1.0..1.6));
        fleet.run_for(silence);
        others(leader).into_iter().for_each(|other| fleet.mend(other, leader));
        fleet.stall_next_jobs(leader);
        fleet.run_for(2 * lease);
        fleet.expect_progress();
    }
    fleet.verify()
}

/// The followers go on without the leader, so they must have synced whatever they told it that they had.
pub fn followers_slow_to_sync(seed: u64) -> Fleet {
    let mut fleet = three_nodes(seed);
    let leader = fleet.leader();
    others(leader).into_iter().for_each(|other| fleet.stall(other, Duration::from_millis(600)));
    fleet.run_for(Duration::from_millis(500));
    (0..REPLICAS).for_each(|index| fleet.cut_power(index));
    others(leader).into_iter().for_each(|other| fleet.restart(other));
    fleet.expect_progress();
    fleet.restart(leader);
    fleet.verify()
}

pub fn power_cuts(seed: u64) -> Fleet {
    let mut fleet = three_nodes(seed);
    for _ in 0..2 {
        let leader = fleet.leader();
        fleet.cut_power(leader);
        fleet.expect_progress();
        fleet.restart(leader);
        fleet.wait_until_whole();
    }
    (0..REPLICAS).for_each(|index| fleet.cut_power(index));
    (0..REPLICAS).for_each(|index| fleet.restart(index));
    fleet.verify()
}

/// The node comes back under a new id, and its vote then counts.
pub fn disk_lost(seed: u64) -> Fleet {
    let mut fleet = three_nodes(seed);
    let victim = fleet.random.random_range(0..REPLICAS);
    let former_id = fleet.status(victim).map(|status| status.raft_id);
    fleet.cut_power(victim);
    fleet.machines[victim].disk.wipe();
    fleet.restart(victim);
    fleet.wait_until_whole();
    assert_ne!(fleet.status(victim).map(|status| status.raft_id), former_id);

    let [other, _] = others(victim);
    fleet.cut_power(other);
    fleet.expect_progress();
    fleet.restart(other);
    fleet.verify()
}

/// The node keeps its log and its vote, and gets its data back from the others.
pub fn store_damaged(seed: u64) -> Fleet {
    let mut fleet = three_nodes(seed);
    let victim = fleet.random.random_range(0..REPLICAS);
    (0..REPLICAS).for_each(|index| fleet.wait_for_status(index, "trimming", |status| status.first_log_index > 0));
    // Trimming is lazy, and only the next synced entries make it durable.
    fleet.expect_progress();
    let raft_id = fleet.status(victim).map(|status| status.raft_id);
    fleet.cut_power(victim);
    let (engine, mut damage) =
        (fleet.machines[victim].disk.open_engine("store").expect("the disk works"), Batch::default());
    damage.delete(Table::Meta, "f");
    engine.write(damage).and_then(|()| engine.sync()).expect("the disk works");
    drop(engine);
    fleet.restart(victim);
    fleet.wait_until_whole();
    assert_eq!(fleet.status(victim).filter(|status| status.copies > 0).map(|status| status.raft_id), raft_id);
    fleet.verify()
}

/// A node falls behind the trimmed log, and loses power again in the middle of its copy.
pub fn copy_interrupted(seed: u64) -> Fleet {
    let mut fleet = three_nodes(seed);
    let victim = fleet.random.random_range(0..REPLICAS);
    let before = fleet.status(victim).expect("it is up");
    fleet.cut_power(victim);
    let has_trimmed = |fleet: &Fleet, index| {
        fleet.status(index).is_some_and(|status| status.first_log_index > before.applied_index + 20)
    };
    fleet.wait_until("trimming", |fleet| others(victim).iter().all(|&other| has_trimmed(fleet, other)));

    fleet.restart(victim);
    fleet.wait_until("a checkpoint", |fleet| has_trimmed(fleet, victim));
    fleet.wait_for_status(victim, "the copy", |status| status.is_filling);
    let delay = Duration::from_millis(fleet.random.random_range(0..100));
    fleet.run_for(delay);
    fleet.cut_power(victim);
    fleet.restart(victim);
    fleet.wait_until_whole();
    assert_eq!(fleet.status(victim).expect("it is up").raft_id, before.raft_id, "its log was intact");
    fleet.verify()
}

/// Only the leader and one follower hold the latest commits. If that follower voted after forgetting them, the third
/// node would be elected without them.
pub fn emptied_voter_makes_no_quorum(seed: u64) -> Fleet {
    let mut fleet = three_nodes(seed);
    let leader = fleet.leader();
    let [forgetful, behind] = others(leader);
    fleet.cut_power(behind);
    fleet.expect_progress();
    fleet.cut_power(leader);
    fleet.cut_power(forgetful);
    fleet.machines[forgetful].disk.set_aside("log").expect("the disk works");
    fleet.restart(forgetful);
    fleet.restart(behind);

    let acknowledged = fleet.acknowledged();
    fleet.run_for(Duration::from_secs(5));
    assert_eq!(fleet.acknowledged(), acknowledged, "two nodes that lack a commit formed a quorum");
    fleet.restart(leader);
    fleet.verify()
}

/// The other cluster has the same names and the same secret.
pub fn foreign_disk(seed: u64) -> Fleet {
    let foreign = {
        let mut other = three_nodes(!seed);
        other.cut_power(1);
        other.machines[1].disk.clone()
    };
    let mut fleet = three_nodes(seed);
    fleet.cut_power(1);
    let own = fleet.machines[1].disk.clone();
    fleet.machines[1].disk = foreign;
    fleet.restart(1);
    assert!(matches!(fleet.wait_for_refusal(1), NodeError::ForeignDirectory { .. }));
    fleet.cut_power(1);
    fleet.machines[1].disk = own;
    fleet.restart(1);
    fleet.verify()
}
