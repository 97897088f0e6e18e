//! Runs each `scripts/NAME.script`. A line is a command, and the indented lines under it are what it printed. Set
//! `UPDATE_GOLDEN=1` to rewrite those, and read the difference.

use std::{env, fs};

use crate::cluster::{Machine, given};
use crate::fleet::{FIRST, Fleet};

#[test]
fn scripts_give_their_recorded_output() {
    for entry in fs::read_dir("tests/scripts").unwrap() {
        let path = entry.unwrap().path();
        let recorded = fs::read_to_string(&path).unwrap();
        let mut fleet = Fleet::start("1=0", 0);
        let mut actual = String::new();
        for line in recorded.lines().filter(|line| !line.starts_with(' ')) {
            actual += &format!("{line}\n");
            for output in run(&mut fleet, line) {
                actual += &format!("    {}\n", output.replace("prod.us.cluster-1.", "").replace("prod.us.", ""));
            }
        }
        match env::var_os("UPDATE_GOLDEN") {
            Some(_) => fs::write(&path, &actual).unwrap(),
            None => assert_eq!(actual, recorded, "{}", path.display()),
        }
    }
}

fn run(fleet: &mut Fleet, line: &str) -> Vec<String> {
    let (command, rest) = line.split_once(' ').unwrap_or((line, ""));
    let nodes = rest.split(' ').map(|node| format!("{FIRST}.{node}"));
    match command {
        "" | "#" => {}
        "start" => *fleet = Fleet::start(rest, 0),
        "fill" => {
            let [first, end, bytes] = rest.split(' ').map(|word| word.parse().unwrap()).collect::<Vec<u64>>()[..]
            else {
                panic!("fill FIRST_SLOT END_SLOT BYTES_IN_EACH");
            };
            fleet.first().sizes[first as usize..end as usize].fill(bytes);
        }
        "database" => fleet.databases.extend(rest.split_once(' ').map(|(name, home)| (name.into(), home.into()))),
        "delete" => drop(fleet.databases.remove(rest)),
        "kill" | "revive" => {
            nodes.for_each(|node| fleet.first().machines.get_mut(&node).unwrap().is_running = command == "revive");
        }
        "wipe" => fleet.first().machines.extend(nodes.map(|node| (node, Machine::new()))),
        "withhold" => fleet.withheld = nodes.collect(),
        "apply" => {
            return match fleet.apply(rest) {
                Ok(steps) => (1..).zip(steps).map(|(number, step)| format!("{number}. {step}")).collect(),
                Err(refusal) => vec![format!("Refused: {refusal}")],
            };
        }
        "until" => {
            let is_reached = |_| fleet.step().changes.iter().any(|change| change.description.starts_with(rest));
            assert!((0..200).any(is_reached), "{line}");
            return std::mem::take(&mut fleet.history);
        }
        "run" | "settle" => {
            let waiting = fleet.run().waiting_for.map(|reason| format!("Waiting for {reason}"));
            let history = std::mem::take(&mut fleet.history);
            return history.into_iter().filter(|_| command == "run").chain(waiting).collect();
        }
        "show" => return show(fleet),
        _ => panic!("unknown command: {line}"),
    }
    Vec::new()
}

fn show(fleet: &mut Fleet) -> Vec<String> {
    let cluster = fleet.first();
    let mut lines = Vec::from_iter(cluster.map.nodes.iter().map(|node| {
        let shards = cluster.map.shards.iter().filter(|shard| shard.owners.contains(&node.number)).count();
        let incoming = given(&cluster.map, &node.name, |shard| &shard.incoming).len();
        let vote = if cluster.voters.contains(&node.name) { ", votes" } else { "" };
        let copying = if incoming > 0 { ", has incoming shards" } else { "" };
        format!("{}: {shards} shards, {} bytes{vote}{copying}", node.name, cluster.bytes_of(&node.name))
    }));
    lines.sort();
    lines
}
