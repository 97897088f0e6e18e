//! Runs real nodes over a simulated network.
//!
//! Three to seven nodes, with their real Raft, sequencer and store, run on one thread under turmoil. Their disks forget
//! what was not synced and one of their clocks is a day fast. Each node moves money between accounts while a scenario
//! does its worst, and the books are then checked against what the nodes were told.
//!
//! `cargo test` runs one seed of each scenario. `dunlin-simulation FIRST_SEED COUNT` runs more.

mod bank;
mod cluster;
mod faults;
mod machine;
mod operator;
mod reshaping;

use std::process::ExitCode;

/// Lists the scenarios, and makes a test of each. A scenario takes a seed, and panics if a promise is broken.
macro_rules! scenarios {
    ($($module:ident::$name:ident),* $(,)?) => {
        const SCENARIOS: &[(&str, fn(u64))] = &[$((stringify!($name), $module::$name)),*];
        $(
            #[test]
            fn $name() {
                $module::$name(1);
            }
        )*
    };
}

scenarios!(
    faults::leader_cut_off,
    faults::leader_cannot_hear,
    faults::power_cuts,
    faults::disk_lost,
    faults::store_damaged,
    faults::copy_interrupted,
    faults::emptied_voter_makes_no_quorum,
    faults::foreign_disk,
    reshaping::whole_replica_lost,
    reshaping::leader_removed,
    reshaping::move_interrupted,
    reshaping::voter_replaced_unawares,
    reshaping::only_copy_is_behind,
    reshaping::founders_emptied,
);

fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> = std::env::args().skip(1).map(|argument| argument.parse()).collect();
    let Ok(&[first, count]) = numbers.as_deref() else {
        eprintln!("Usage: dunlin-simulation FIRST_SEED COUNT");
        return ExitCode::FAILURE;
    };
    tracing_subscriber::fmt().with_env_filter(tracing_subscriber::EnvFilter::from_default_env()).init();
    for seed in first..first.saturating_add(count) {
        for (name, scenario) in SCENARIOS {
            println!("seed {seed}: {name}");
            scenario(seed);
        }
    }
    ExitCode::SUCCESS
}
