//! Runs real nodes over a simulated network.
//!
//! Three data nodes, with their real Raft, sequencer and store, run on one thread under turmoil. Their disks forget
//! what was not synced and one of their clocks is a day fast. Each node moves money between accounts while a scenario
//! does its worst, and the books are then checked against what the nodes were told.
//!
//! `cargo test` runs a few seeds of each scenario. `dunlin-simulation FIRST_SEED COUNT` runs more.

mod bank;
mod cluster;
mod machine;
mod scenarios;

use std::process::ExitCode;

fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> = std::env::args().skip(1).map(|argument| argument.parse()).collect();
    let Ok(&[first, count]) = numbers.as_deref() else {
        eprintln!("Usage: dunlin-simulation FIRST_SEED COUNT");
        return ExitCode::FAILURE;
    };
    tracing_subscriber::fmt().with_env_filter(tracing_subscriber::EnvFilter::from_default_env()).init();
    for seed in first..first.saturating_add(count) {
        for (name, scenario) in scenarios::ALL {
            println!("seed {seed}: {name}");
            scenario(seed);
        }
    }
    ExitCode::SUCCESS
}
