//! Runs a bank on real processes while they are killed and their topology changes, and checks all that clients saw.
//!
//! Each of the `scenarios` starts a cluster of its own. `workload` keeps clients busy, `faults` kills and restarts
//! processes, `change` applies topologies, and all write down what happens in a `history`. At the end `check` compares
//! that with the bank's ledger. A step waits for proof that it had its effect, never for a length of time.

mod bank;
mod branch;
mod change;
mod check;
mod faults;
mod history;
pub mod report;
mod run;
mod scenarios;
mod sockets;
mod workload;
pub mod workloads;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};
use dunlin_harness::{Cluster, Result};

use crate::run::Run;
use crate::scenarios::Scenario;

/// The log keeps enough entries that a node which restarts at once catches up from it, and few enough that one which
/// stays dead is soon behind it. Shards are so small that a bank has dozens, which split and move as it grows.
/// Elections are slow to start, since a dozen unoptimized processes on a few cores can starve a leader for a while.
const SETTINGS: [(&str, &str); 5] = [
    ("DUNLIN_LOG__HEARTBEAT_MS", "300"),
    ("DUNLIN_LOG__ELECTION_MS", "1000"),
    ("DUNLIN_LOG__RETAINED_ENTRIES", "300"),
    ("DUNLIN_SHARDS__MAX_BYTES", "16384"),
    ("DUNLIN_SHARDS__MIN_BYTES", "2048"),
];

const SHORT_RUN: [Scenario; 5] =
    [Scenario::ReplicaLoss, Scenario::QueryNodes, Scenario::Streams, Scenario::Resharding, Scenario::RegionGroups];

/// Kills and reshapes local clusters under load, and checks that nothing is lost.
#[derive(Parser)]
pub struct Options {
    /// The scenarios to run; all of them by default.
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<Scenario>,
    /// Runs only the few that every change has to pass.
    #[arg(long, conflicts_with = "scenarios")]
    short: bool,
    /// The dunlin program to test.
    #[arg(long, value_name = "PATH", default_value_os_t = dunlin_harness::neighbouring_dunlin())]
    dunlin: PathBuf,
    /// Repeats the transfers and the choices of an earlier run, though not its timing.
    #[arg(long)]
    seed: Option<u64>,
    /// The storage engine of the nodes.
    #[arg(long, default_value = "fjall")]
    engine: String,
}

/// Runs each scenario once, printing each step, and stops at the first that fails.
pub async fn run(options: Options) -> Result<()> {
    let seed = options.seed.unwrap_or_else(rand::random);
    let scenarios = match &options.scenarios[..] {
        [] if options.short => &SHORT_RUN,
        [] => Scenario::value_variants(),
        named => named,
    };
    for &scenario in scenarios {
        let name = scenario.name();
        println!("{name}, seed {seed}");
        play(scenario, &options, seed).await.map_err(|error| format!("{name}, with seed {seed}: {error}"))?;
    }
    Ok(())
}

async fn play(scenario: Scenario, options: &Options, seed: u64) -> Result<()> {
    let settings = [&SETTINGS, scenario.settings(), &[("DUNLIN_STORAGE__ENGINE", &options.engine)]].concat();
    let mut run = Run::new(Cluster::start(&options.dunlin, &scenario.topology(), &settings).await?, seed);
    let outcome = async {
        scenario.play(&mut run).await?;
        run.audit().await
    };
    outcome.await.inspect_err(|_| eprintln!("The cluster's output ends:\n{}\n", run.cluster.log_tail()))
}
