//! Faults in a cluster of three replicas with one node each.

use std::time::Duration;

use dunlin_store::{Batch, Disk, MemoryDisk, Table};
use rand::RngExt;

use crate::cluster::{Cluster, NAMES, REPLICAS};

/// The majority carries on, the old leader stops serving, and it learns what became of its commits when it returns.
pub fn leader_cut_off(seed: u64) {
    let mut cluster = Cluster::start(seed);
    let leader = cluster.leader();
    Cluster::others(leader).into_iter().for_each(|other| cluster.sim.partition(NAMES[leader], NAMES[other]));
    cluster.expect_progress();
    assert_ne!(cluster.leader(), leader);
    cluster.wait_until("the old leader to turn unready", |cluster| cluster.status(leader).is_some_and(|it| !it.ready));
    Cluster::others(leader).into_iter().for_each(|other| cluster.sim.repair(NAMES[leader], NAMES[other]));
    cluster.verify();
}

/// Its last batches reach the others and commit, but it never hears of that.
pub fn leader_cannot_hear(seed: u64) {
    let mut cluster = Cluster::start(seed);
    let leader = cluster.leader();
    Cluster::others(leader).into_iter().for_each(|other| cluster.sim.partition_oneway(NAMES[other], NAMES[leader]));
    cluster.expect_progress();
    Cluster::others(leader).into_iter().for_each(|other| cluster.sim.repair_oneway(NAMES[other], NAMES[leader]));
    cluster.verify();
}

pub fn power_cuts(seed: u64) {
    let mut cluster = Cluster::start(seed);
    for _ in 0..2 {
        let leader = cluster.leader();
        cluster.crash(leader);
        cluster.expect_progress();
        cluster.restart(leader);
        cluster.wait_until_whole();
    }
    (0..REPLICAS).for_each(|index| cluster.crash(index));
    (0..REPLICAS).for_each(|index| cluster.restart(index));
    cluster.verify();
}

/// The node comes back under a new id, and its vote then counts.
pub fn disk_lost(seed: u64) {
    let mut cluster = Cluster::start(seed);
    let victim = cluster.random.random_range(0..REPLICAS);
    let former_id = cluster.status(victim).map(|status| status.raft_id);
    cluster.crash(victim);
    cluster.replace_disk(victim, MemoryDisk::default());
    cluster.restart(victim);
    cluster.wait_until_whole();
    assert_ne!(cluster.status(victim).map(|status| status.raft_id), former_id);

    let [other, _] = Cluster::others(victim);
    cluster.crash(other);
    cluster.expect_progress();
    cluster.restart(other);
    cluster.verify();
}

/// The node keeps its log and its vote, and gets its data back from the others.
pub fn store_damaged(seed: u64) {
    let mut cluster = Cluster::start(seed);
    let victim = cluster.random.random_range(0..REPLICAS);
    cluster
        .wait_until("trimming", |cluster| cluster.statuses().iter().flatten().all(|status| status.first_log_index > 0));
    // Trimming is lazy, and only the next synced entries make it durable.
    cluster.expect_progress();
    let raft_id = cluster.status(victim).map(|status| status.raft_id);
    cluster.crash(victim);
    let (engine, mut damage) = (cluster.disk(victim).open_engine("store").expect("the disk works"), Batch::default());
    damage.delete(Table::Meta, "f");
    engine.write(damage).and_then(|()| engine.sync()).expect("the disk works");
    drop(engine);
    cluster.restart(victim);
    cluster.wait_until_whole();
    assert_eq!(cluster.status(victim).filter(|status| status.copies > 0).map(|status| status.raft_id), raft_id);
    cluster.verify();
}

/// A node falls behind the trimmed log, and loses power again in the middle of its copy.
pub fn copy_interrupted(seed: u64) {
    let mut cluster = Cluster::start(seed);
    let victim = cluster.random.random_range(0..REPLICAS);
    let before = cluster.status(victim).expect("it is up");
    cluster.crash(victim);
    let has_trimmed = |cluster: &Cluster, index| {
        cluster.status(index).is_some_and(|status| status.first_log_index > before.applied_index + 50)
    };
    cluster.wait_until("trimming", |cluster| Cluster::others(victim).iter().all(|&other| has_trimmed(cluster, other)));

    cluster.restart(victim);
    cluster.wait_until("a checkpoint", |cluster| has_trimmed(cluster, victim));
    cluster.wait_until("the copy", |cluster| cluster.status(victim).is_some_and(|status| status.is_filling));
    let delay = Duration::from_millis(cluster.random.random_range(0..100));
    cluster.run_for(delay);
    cluster.crash(victim);
    cluster.restart(victim);
    cluster.wait_until_whole();
    assert_eq!(cluster.status(victim).expect("it is up").raft_id, before.raft_id, "its log was intact");
    cluster.verify();
}

/// Only the leader and one follower hold the latest commits. If that follower voted after forgetting them, the third
/// node would be elected without them.
pub fn emptied_voter_makes_no_quorum(seed: u64) {
    let mut cluster = Cluster::start(seed);
    let leader = cluster.leader();
    let [forgetful, behind] = Cluster::others(leader);
    cluster.crash(behind);
    cluster.expect_progress();
    cluster.crash(leader);
    cluster.crash(forgetful);
    let disk = cluster.disk(forgetful);
    disk.set_aside("log").expect("the disk works");
    cluster.restart(forgetful);
    cluster.restart(behind);

    let acknowledged = cluster.acknowledged();
    cluster.run_for(Duration::from_secs(5));
    assert_eq!(cluster.acknowledged(), acknowledged, "two nodes that lack a commit formed a quorum");
    cluster.restart(leader);
    cluster.verify();
}

/// The other cluster has the same names and the same secret.
pub fn foreign_disk(seed: u64) {
    let foreign = {
        let mut other = Cluster::start(!seed);
        other.crash(1);
        other.disk(1)
    };
    let mut cluster = Cluster::start(seed);
    cluster.crash(1);
    let own = cluster.disk(1);
    cluster.replace_disk(1, foreign);
    cluster.restart(1);
    cluster.wait_until("the node to refuse the disk", |cluster| cluster.refusal(1).is_some());
    cluster.crash(1);
    cluster.replace_disk(1, own);
    cluster.restart(1);
    cluster.verify();
}
