//! Runs real nodes and coordinators on one thread, in simulated time, so that a seed fixes everything that happens.
//!
//! | Module | Job |
//! |---|---|
//! | `campaign` | runs many seeds, each in a process of its own, and adds up what happened |
//! | `run` | runs one seed in this process |
//! | `scenarios` | what is done to the fleet: drawn from the seed, or written |
//! | `world` | the machines, their disks and clocks, and the network |
//! | `workload` | the clients, what they were told, and whether that could be true |
//! | `trace`, `system` | the record of a run, and what makes it the same each time |

mod campaign;
mod run;
mod scenarios;
mod system;
mod trace;
mod workload;
mod world;

use std::num::NonZero;
use std::process::ExitCode;

use clap::Parser;
use clap::builder::PossibleValuesParser;
use tracing_subscriber::filter::Targets;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs Dunlin's nodes and coordinators through simulated faults.
#[derive(Parser)]
#[expect(clippy::large_enum_variant, reason = "there is only ever one")]
enum Command {
    /// Runs many seeds, and counts what happened in them
    Run {
        /// How many
        count: NonZero<u64>,
        /// The first seed
        #[arg(long, default_value_t = 1)]
        first: u64,
        /// What to run for each seed; `written` is all but `random`
        #[arg(long, default_value = scenarios::RANDOM, value_parser = scenario_or(&[scenarios::WRITTEN]))]
        scenario: String,
        /// How many to run at once [default: one for each core]
        #[arg(long)]
        jobs: Option<NonZero<usize>>,
    },
    /// Runs one seed, and prints its events
    Replay {
        seed: u64,
        /// What to run
        #[arg(long, default_value = scenarios::RANDOM, value_parser = scenario_or(&[]))]
        scenario: String,
        /// What to print, such as `dunlin=info,clients=debug,network=debug,openraft=info`
        #[arg(long, default_value = "dunlin=info")]
        log: Targets,
    },
}

fn scenario_or(others: &[&'static str]) -> PossibleValuesParser {
    PossibleValuesParser::new(scenarios::names().chain(others.iter().copied()))
}

fn main() -> ExitCode {
    match Command::parse() {
        Command::Run { count, first, scenario, jobs } => {
            let jobs = jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get);
            campaign::run(first..=first.saturating_add(count.get() - 1), &scenarios::matching(&scenario), jobs)
        }
        Command::Replay { seed, scenario, log } => run::replay(seed, scenarios::named(&scenario), log),
    }
}
