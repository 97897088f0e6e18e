//! Many runs, each in a process of its own.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::sync::mpsc;
use std::thread;

use parking_lot::Mutex;

use crate::trace::Report;

const PROGRESS_LINES: u64 = 20;

/// The rest of a failure's message is left to its replay.
const MAX_FAILURE_LINES: usize = 3;

#[derive(Default)]
struct Tally {
    finished: u64,
    failed: u64,
    /// How often each kind of event happened, and in how many runs.
    events: BTreeMap<String, (u64, u64)>,
}

/// Runs each of `scenarios` with each of `seeds`, `jobs` at a time.
pub fn run(seeds: RangeInclusive<u64>, scenarios: &[&'static str], jobs: usize) -> ExitCode {
    let Ok(program) = std::env::current_exe().inspect_err(|error| eprintln!("Cannot find this program: {error}."))
    else {
        return ExitCode::FAILURE;
    };
    let total = (seeds.end() - seeds.start() + 1).saturating_mul(scenarios.len() as u64);
    let runs = Mutex::new(seeds.flat_map(|seed| scenarios.iter().map(move |&scenario| (seed, scenario))));
    let (sender, outcomes) = mpsc::sync_channel(jobs);
    let mut tally = Tally::default();
    thread::scope(|scope| {
        for sender in std::iter::repeat_n(sender, jobs) {
            let (program, runs) = (&program, &runs);
            scope.spawn(move || {
                for (seed, scenario) in std::iter::from_fn(|| runs.lock().next()) {
                    sender.send(run_one(program, seed, scenario)).expect("the outcomes are read to their end");
                }
            });
        }
        for outcome in outcomes {
            tally.add(outcome);
            if tally.finished % total.div_ceil(PROGRESS_LINES) == 0 && tally.finished < total {
                println!("{} of {total} runs, {} failed", tally.finished, tally.failed);
            }
        }
    });
    tally.print();
    if tally.failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// An error says what went wrong, and how to see it again.
fn run_one(program: &Path, seed: u64, scenario: &str) -> Result<Report, String> {
    let arguments = ["replay", &seed.to_string(), "--scenario", scenario];
    // A run is so short that clearing huge pages would take a quarter of its time.
    let output = Command::new(program).args(arguments).args(["--log", "off"]).env("MIMALLOC_ALLOW_THP", "0").output();
    let report = output.map_err(|error| error.to_string()).and_then(|output| {
        if output.status.success() {
            return serde_json::from_slice(&output.stdout).map_err(|error| error.to_string());
        }
        let message = String::from_utf8_lossy(&output.stderr);
        let lines: Vec<_> = message.trim().lines().take(MAX_FAILURE_LINES).collect();
        Err(if lines.is_empty() { output.status.to_string() } else { lines.join("\n  ") })
    });
    let replay = format!("{} {}", program.display(), arguments.join(" "));
    report.map_err(|problem| format!("FAILED: seed {seed} of {scenario}\n  {problem}\n  To replay it: {replay}"))
}

impl Tally {
    fn add(&mut self, outcome: Result<Report, String>) {
        self.finished += 1;
        match outcome {
            Ok(report) => {
                for (kind, count) in report.counts {
                    let (times, runs) = self.events.entry(kind).or_default();
                    (*times, *runs) = (*times + count, *runs + 1);
                }
            }
            Err(failure) => {
                self.failed += 1;
                println!("{failure}");
            }
        }
    }

    fn print(&self) {
        println!("\n{:<36}{:>12}{:>10}", "In the runs that passed", "times", "runs");
        for (kind, (times, runs)) in &self.events {
            println!("{kind:<36}{times:>12}{runs:>10}");
        }
        println!("\n{} runs, {} failed", self.finished, self.failed);
    }
}
