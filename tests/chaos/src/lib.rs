//! Runs workloads on real processes while faults strike them, and checks all that clients saw.
//!
//! `mixed` runs every workload under the `nemesis`, which deals faults at random. Each of the `scenarios` follows a
//! script instead, to check what only a known sequence of events can show. Either way, `history` records the harm that
//! was done, and a step that needs an effect waits for proof of it, never for a length of time. `failover` measures.

mod branch;
mod change;
mod digests;
mod failover;
mod faults;
mod history;
mod mixed;
mod nemesis;
mod output;
pub mod report;
mod run;
mod scenarios;
mod sockets;
pub mod workloads;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use dunlin_harness::Result;

use crate::failover::Failover;
use crate::mixed::Mixed;
use crate::scenarios::Scenario;

/// A dozen unoptimized processes on a few cores can keep a leader from running for longer than the default allows.
const SLOW_ELECTIONS: [(&str, &str); 2] = [("DUNLIN_LOG__HEARTBEAT_MS", "300"), ("DUNLIN_LOG__ELECTION_MS", "1000")];

/// What the tour of faults does not show.
const SHORT_RUN: [Scenario; 4] =
    [Scenario::ReplicaLoss, Scenario::RoundTrips, Scenario::Resharding, Scenario::RegionGroups];

/// Breaks local clusters under load, and checks that nothing is lost.
#[derive(Parser)]
pub struct Options {
    #[command(subcommand)]
    command: Option<Command>,
    /// The scenarios to run. By default all of them run, and then each kind of fault once.
    #[arg(value_name = "SCENARIO")]
    scenarios: Vec<Scenario>,
    /// Runs only what every change has to pass: a few scenarios, and each kind of fault once.
    #[arg(long, conflicts_with = "scenarios")]
    short: bool,
    #[command(flatten)]
    subject: Subject,
}

#[derive(Subcommand)]
enum Command {
    /// Runs every workload under random faults, and writes a report
    Mixed(Mixed),
    /// Measures how long writes pause when a replica is lost
    Failover(Failover),
}

/// What is tested, and with which choices.
#[derive(Args)]
struct Subject {
    /// The dunlin program to test.
    #[arg(long, global = true, value_name = "PATH", default_value_os_t = dunlin_harness::neighbouring_dunlin())]
    dunlin: PathBuf,
    /// Repeats the choices of an earlier run, though not its timing.
    #[arg(long, global = true, default_value_t = rand::random(), hide_default_value = true)]
    seed: u64,
    /// The storage engine of the nodes.
    #[arg(long, global = true, default_value = "fjall")]
    engine: String,
    /// A setting of the processes, such as DUNLIN_LOG__ELECTION_MS=1000. It overrules the test's own.
    #[arg(long = "set", global = true, value_name = "VARIABLE=VALUE", value_parser = parse_setting)]
    settings: Vec<(String, String)>,
}

/// Does what `options` ask, printing each step, and stops at the first part that fails.
pub async fn run(Options { command, scenarios, short, subject }: Options) -> Result<()> {
    match command {
        Some(Command::Mixed(mixed)) => mixed.run(&subject).await,
        Some(Command::Failover(failover)) => failover.run(&subject).await,
        None if !scenarios.is_empty() => scenarios::play_each(&scenarios, &subject).await,
        None => {
            scenarios::play_each(if short { &SHORT_RUN } else { Scenario::value_variants() }, &subject).await?;
            Mixed::tour().run(&subject).await
        }
    }
}

impl Subject {
    /// A test's `own` settings, and then those that overrule them.
    fn settings<'a>(&'a self, own: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
        let given = self.settings.iter().map(|(name, value)| (&name[..], &value[..]));
        own.iter().copied().chain([("DUNLIN_STORAGE__ENGINE", &self.engine[..])]).chain(given).collect()
    }
}

fn parse_setting(text: &str) -> Result<(String, String)> {
    let setting = text.split_once('=').filter(|(name, _)| name.starts_with("DUNLIN_"));
    let (name, value) = setting.ok_or("write it as DUNLIN_SECTION__NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}
