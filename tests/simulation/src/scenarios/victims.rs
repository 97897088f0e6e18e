//! Whom a fault strikes, and for how long.

use std::time::Duration;

use dunlin_cluster::NodeStatus;
use dunlin_coordinator::Role;
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::trace;
use crate::world::Fleet;

/// Draws the victims of a fault, and its length.
pub fn begin(kind: &'static str, fleet: &mut Fleet) -> (Vec<usize>, Duration) {
    let (victims, length) = (draw_victims(fleet), draw_length(fleet));
    trace::event(kind, format_args!("{} for {length:?}", names(fleet, &victims)));
    (victims, length)
}

/// Never none. It favours the machines that have something to lose.
pub fn draw_victims(fleet: &mut Fleet) -> Vec<usize> {
    let (members, dice) = (fleet.members(), fleet.random.random_range(0..10));
    let anyone = *members.choose(&mut fleet.random).expect("a fleet has members");
    let some: Vec<usize> = members.iter().copied().filter(|_| fleet.random.random()).collect();
    let those = |role: Role, test: fn(NodeStatus) -> bool| {
        let passes =
            |&index: &usize| fleet.machines[index].process.role == role && fleet.status(index).is_some_and(test);
        members.iter().copied().filter(passes).collect()
    };
    let victims = match dice {
        0..4 => those(Role::Data, |status| status.is_leader),
        4 => those(Role::Coordinator, |status| status.is_leader),
        5 => those(Role::Data, |status| status.is_filling),
        6 => those(Role::Data, |status| !status.voter),
        7 => replica_of(fleet, anyone),
        8 => some,
        _ => Vec::new(),
    };
    if victims.is_empty() { vec![anyone] } else { victims }
}

/// Too short to notice, about as long as a leader's lease, enough to fall behind the log, or enough to turn unready.
pub fn draw_length(fleet: &mut Fleet) -> Duration {
    let lease = fleet.settings.log.election_ms;
    let range = match fleet.random.random_range(0..20) {
        0..3 => 20..lease,
        3..9 => lease..2 * lease,
        9..19 => 2 * lease..3_500,
        _ => 5_000..7_000,
    };
    Duration::from_millis(fleet.random.random_range(range))
}

/// With its coordinator.
pub fn replica_of(fleet: &Fleet, index: usize) -> Vec<usize> {
    let replica = |index: usize| &fleet.machines[index].process.replica;
    fleet.members().into_iter().filter(|&other| replica(other) == replica(index)).collect()
}

/// The links from `victims` to the other machines.
pub fn crossing(fleet: &Fleet, victims: &[usize]) -> Vec<(usize, usize)> {
    let others = (0..fleet.machines.len()).filter(|index| !victims.contains(index));
    others.flat_map(|to| victims.iter().map(move |&from| (from, to))).collect()
}

pub fn reversed(links: Vec<(usize, usize)>) -> Vec<(usize, usize)> {
    links.into_iter().map(|(from, to)| (to, from)).collect()
}

pub fn both_ways(links: Vec<(usize, usize)>) -> Vec<(usize, usize)> {
    links.into_iter().flat_map(|(from, to)| [(from, to), (to, from)]).collect()
}

pub fn names(fleet: &Fleet, indexes: &[usize]) -> String {
    Vec::from_iter(indexes.iter().map(|&index| fleet.name(index))).join(", ")
}
