//! What is done to a fleet.

mod faults;
mod nemesis;
mod random;
mod reshaping;
mod script;
mod victims;

use crate::world::Fleet;

/// Takes a seed, and panics if a promise is broken. It returns its fleet so that no time goes on taking that apart.
pub type Scenario = fn(u64) -> Fleet;

/// The scenario that draws everything from its seed.
pub const RANDOM: &str = "random";

/// Stands for all the others.
pub const WRITTEN: &str = "written";

macro_rules! scenarios {
    ($($module:ident::$name:ident),* $(,)?) => {
        &[$((stringify!($name), $module::$name)),*]
    };
}

const SCENARIOS: &[(&str, Scenario)] = scenarios!(
    random::random,
    faults::leader_cut_off,
    faults::leader_cannot_hear,
    faults::lease_lapses,
    faults::power_cuts,
    faults::followers_slow_to_sync,
    faults::disk_lost,
    faults::store_damaged,
    faults::copy_interrupted,
    faults::emptied_voter_makes_no_quorum,
    faults::foreign_disk,
    reshaping::whole_replica_lost,
    reshaping::every_owner_down,
    reshaping::leader_removed,
    reshaping::move_interrupted,
    reshaping::voter_replaced_unawares,
    reshaping::only_copy_is_behind,
    reshaping::founders_emptied,
);

pub fn names() -> impl Iterator<Item = &'static str> {
    SCENARIOS.iter().map(|(name, _)| *name)
}

pub fn matching(choice: &str) -> Vec<&'static str> {
    names().filter(|&name| name == choice || choice == WRITTEN && name != RANDOM).collect()
}

pub fn named(name: &str) -> Scenario {
    SCENARIOS.iter().find(|(other, _)| *other == name).expect("the arguments have been checked").1
}
