//! Runs the simulator's own binary, since a run needs a process to itself.

use std::process::Command;

/// How many seeds of the random scenario every change is tried against.
const SEEDS: &str = "30";

fn simulate(arguments: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_dunlin-simulation")).args(arguments).output().expect("it starts");
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{text}{}", String::from_utf8_lossy(&output.stderr));
    text
}

#[test]
fn random_runs_keep_every_promise_and_are_not_empty() {
    let summary = simulate(&["run", SEEDS]);
    for kind in include_str!("events.txt").lines() {
        assert!(summary.lines().any(|line| line.starts_with(kind)), "these seeds have no {kind}:\n{summary}");
    }
}

#[test]
fn written_scenarios_keep_every_promise() {
    simulate(&["run", "1", "--scenario", "written"]);
}

/// The digest covers every byte sent, every fault and every answer, each with its time.
#[test]
fn a_seed_replays_exactly() {
    let report = |seed: &str, log: &str| {
        let output = simulate(&["replay", seed, "--log", log]);
        serde_json::from_str::<serde_json::Value>(output.lines().last().unwrap()).unwrap()
    };
    let mut digests = Vec::new();
    for seed in ["1", "2"] {
        let first = report(seed, "off");
        assert_eq!(first, report(seed, "dunlin=info,clients=debug"), "seed {seed}");
        assert!(first["counts"]["network writes"].as_u64().unwrap() > 1_000);
        digests.push(first["digest"].as_str().unwrap().to_owned());
    }
    assert_ne!(digests[0], digests[1]);
}
