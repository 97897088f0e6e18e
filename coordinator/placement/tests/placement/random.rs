//! Seeded runs through failures and changes of mind. The model checks each map; these check where it all ends.

use std::collections::BTreeSet;
use std::time::Duration;

use dunlin_placement::{Addresses, Change, Goal, MAX_SHARDS, Policy, Process, Report, ShardSettings, View, decide};
use dunlin_proto::map::{Shard, ShardSize};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::cluster::{Machine, SLOTS, given};
use crate::fleet::{FIRST, Fleet};

const THREE: &str = "1=0 2=0 3=0";
const SHARDED: &str = "1=0,1,q0 2=0,1,q0 3=0,1,q0";
const FIVE: &str = "1=0 2=0 3=0 4=0 5=0";
const WIDE: &str = "1=0,1,2 2=0,1,2 3=0,1,2";
const SHAPES: [&str; 8] = [
    THREE,
    SHARDED,
    FIVE,
    WIDE,
    "1=1 2=1,2 3=2,q1",
    "2=0 4=0,1 5=3",
    "3=0,1",
    "1=0 2=0 3=0 us.cluster-2 1=0 2=0,1 3=0",
];

fn start_with_data(shape: &str, seed: u64) -> Fleet {
    let mut fleet = Fleet::start(shape, seed);
    fleet.first().sizes = (0..SLOTS).map(|_| fleet.random.random_range(100..2_000)).collect();
    fleet.pace = 0.7;
    fleet
}

/// Kills, revives or wipes one node. A disk is lost only while every other copy of what it holds is there.
fn disturb(fleet: &mut Fleet) {
    let names =
        fleet.clusters.iter().flat_map(|(cluster, found)| found.machines.keys().map(move |name| (cluster, name)));
    let names: Vec<_> = names.map(|(cluster, name)| (cluster.clone(), name.clone())).collect();
    let (cluster, name) = names.choose(&mut fleet.random).unwrap();
    let cluster = fleet.clusters.get_mut(cluster).unwrap();
    let is_whole = |(name, machine): (&String, &Machine)| {
        given(&cluster.map, name, |shard| &shard.owners).into_iter().all(|slot| machine.holds[slot])
    };
    let has_spare_copies = cluster.map.shards.iter().all(|shard| shard.owners.len() >= 3);
    match fleet.random.random_range(0..6) {
        0 if has_spare_copies && cluster.machines.iter().all(is_whole) => {
            cluster.machines.insert(name.clone(), Machine::new());
        }
        0..4 => cluster.machines.get_mut(name).unwrap().is_running = false,
        _ => cluster.machines.values_mut().for_each(|machine| machine.is_running = true),
    }
}

fn heal_and_check(fleet: &mut Fleet) {
    for machine in fleet.clusters.values_mut().flat_map(|cluster| cluster.machines.values_mut()) {
        machine.is_running = true;
    }
    let decision = fleet.run();
    assert!(decision.steps.is_empty(), "{decision:#?}");

    let wanted: BTreeSet<_> = fleet.processes().into_iter().map(|process| process.name).collect();
    let nodes =
        || fleet.clusters.values().flat_map(|cluster| cluster.map.nodes.iter().map(move |node| (cluster, node)));
    assert_eq!(nodes().map(|(_, node)| node.name.clone()).collect::<BTreeSet<_>>(), wanted);
    for (cluster, node) in nodes().filter(|(_, node)| !node.is_query_node) {
        let replica = || cluster.map.nodes.iter().filter(|other| other.replica == node.replica && !other.is_query_node);
        assert_eq!(replica().filter(|other| cluster.voters.contains(&other.name)).count(), 1);
        assert!(!node.is_leaving);
        let owned = given(&cluster.map, &node.name, |shard| &shard.owners);
        assert!(owned.into_iter().all(|slot| cluster.machines[&node.name].holds[slot]), "data was lost");
        let mean = cluster.sizes.iter().sum::<u64>() / replica().count() as u64;
        let bytes = cluster.bytes_of(&node.name);
        assert!(bytes.abs_diff(mean) as f64 <= mean as f64 * (0.101 + cluster.noise), "{} has {bytes}", node.name);
    }
}

/// Runs for a while with nodes failing, the coordinator crashing, and its maps arriving late.
fn run_through_faults(fleet: &mut Fleet, ticks: usize) {
    let mut delayed: Vec<Change> = Vec::new();
    for _ in 0..ticks {
        let changes = fleet.tick().changes;
        match fleet.random.random_range(0..30) {
            0 => {
                delayed = changes;
                fleet.crash_coordinator();
                continue;
            }
            1..4 => fleet.propose(std::mem::take(&mut delayed)),
            4..7 => disturb(fleet),
            _ => {}
        }
        fleet.propose(changes);
    }
}

#[test]
fn there_and_back_through_faults() {
    for (seed, shape) in (0..8).zip([SHARDED, FIVE].into_iter().cycle()) {
        println!("seed {seed}");
        let mut fleet = start_with_data(THREE, seed);
        for shape in [shape, THREE] {
            fleet.apply(shape).unwrap();
            run_through_faults(&mut fleet, 60);
            heal_and_check(&mut fleet);
        }
    }
}

/// `PLACEMENT_SEEDS` sets how many runs to make.
#[test]
fn any_change_may_interrupt_any_other() {
    for seed in 0..std::env::var("PLACEMENT_SEEDS").map_or(12, |count| count.parse().unwrap()) {
        println!("seed {seed}");
        let mut fleet = start_with_data(SHAPES[seed as usize % SHAPES.len()], seed);
        for _ in 0..5 {
            let shape = SHAPES.choose(&mut fleet.random).unwrap();
            // A refusal is as good an outcome as any here.
            let _ = fleet.apply(shape);
            let ticks = fleet.random.random_range(1..50);
            run_through_faults(&mut fleet, ticks);
        }
        heal_and_check(&mut fleet);
    }
}

#[test]
fn steady_writes_neither_hold_up_a_change_nor_starve_a_replica() {
    let mut fleet = start_with_data(THREE, 1);
    fleet.policy.shards.max_bytes = 4_000;
    fleet.apply(WIDE).unwrap();
    let write = |fleet: &mut Fleet, tick: usize| {
        fleet.first().sizes[SLOTS - 64 + tick % 64] += 10_000;
        fleet.step().steps.is_empty()
    };
    assert!((0..150).any(|tick| write(&mut fleet, tick)), "{:#?}", fleet.history);
    fleet.history.clear();
    (0..300).for_each(|tick| _ = write(&mut fleet, tick));
    for replica in ["r1", "r2", "r3"] {
        assert!(fleet.history.iter().any(|change| change.starts_with("Start copying") && change.contains(replica)));
    }
    heal_and_check(&mut fleet);
}

#[test]
fn rough_estimates_cause_no_flapping() {
    for seed in 0..3 {
        let mut fleet = start_with_data(WIDE, seed);
        fleet.first().noise = 0.04;
        heal_and_check(&mut fleet);
        fleet.history.clear();
        (0..100).for_each(|_| drop(fleet.step()));
        assert!(fleet.history.iter().filter(|change| change.starts_with("Start")).count() <= 1, "{:#?}", fleet.history);
    }
}

#[test]
fn shards_stay_few_and_their_keys_short() {
    struct Unknown;
    impl Addresses for Unknown {
        fn peer(&self, _: &Process) -> Option<String> {
            None
        }
        fn url(&self, _: &Process) -> Option<String> {
            None
        }
    }

    let mut fleet = Fleet::start("1=0", 0);
    let goals = Goal::all(&fleet.topology, &fleet.processes(), &Unknown);
    let policy = Policy { shards: ShardSettings { max_bytes: 1, min_bytes: 1 }, drain: Duration::ZERO };
    let name = format!("{FIRST}.r1.0");
    let mut health = fleet.clusters[FIRST].health(&name, &mut fleet.random).unwrap();
    let mut map = fleet.first().map.clone();

    // A terabyte, spread evenly over very long keys.
    let position = |shard: &Shard| shard.start.first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes));
    for round in 0.. {
        let ends = map.shards.iter().skip(1).map(position).chain([1 << 40]);
        let sizes = map.shards.iter().zip(ends).map(|(shard, end)| ShardSize {
            start: shard.start.clone(),
            bytes: end - position(shard),
            middle: [&position(shard).midpoint(end).to_be_bytes()[..], &[7; 1_000]].concat().into(),
        });
        (health.shards, health.synced_map_version, health.map) = (sizes.collect(), map.version, Some(map.clone()));
        let reports = [(name.clone(), Report { address: name.clone(), health: health.clone() })].into();
        let views = [(FIRST.to_owned(), View { map: map.clone(), reports, ..View::default() })].into();
        let Some(change) = decide(&goals, &views, &policy).changes.pop() else { break };
        map = change.map;
        assert!(round < 20);
    }
    assert!((MAX_SHARDS / 4..=MAX_SHARDS).contains(&map.shards.len()), "{}", map.shards.len());
    assert!(map.shards.iter().all(|shard| shard.start.len() <= 256));
}
