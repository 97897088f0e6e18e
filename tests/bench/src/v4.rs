//! The same reads and writes in FQL v4 and in FQL v10, on one node.
//!
//! The languages take turns in short rounds, so that a change in the machine's speed falls on both alike.

use std::path::Path;
use std::time::{Duration, Instant};

use dunlin_harness::{Client, Result, Server, Settings};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::load::{ITEMS, Operation, TEXT, fill, repeat};
use crate::samples::{Samples, milliseconds};

const ROUND: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Options {
    /// How many half-second rounds each language gets for each row.
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u32).range(1..=1200))]
    rounds: u32,
    /// How many connections make up the heavy load.
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u64).range(1..=512))]
    connections: u64,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let server = Server::start(dunlin, settings).await?;
    fill(server.url(), ITEMS).await?;
    println!("| Query | Connections | v10 per second | v4 per second | v4 / v10 | v10 p50, ms | v4 p50, ms |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for operation in [Operation::Read, Operation::Create, Operation::Update] {
        for connections in [1, options.connections] {
            let mut latencies = [Vec::new(), Vec::new()];
            for round in 0..2 * options.rounds {
                let is_v4 = round % 2 == 1;
                let seeds = (0..connections).map(|connection| u64::from(round) * connections + connection);
                latencies[usize::from(is_v4)].extend(load(server.url(), operation, is_v4, seeds).await?);
            }
            let [v10, v4] = latencies.map(Samples::new);
            let samples = [v10?, v4?];
            let [v10, v4] = samples.each_ref().map(|it| it.count() as f64 / (ROUND * options.rounds).as_secs_f64());
            let medians = samples.each_ref().map(|it| milliseconds(it.percentile(50))).join(" | ");
            println!("| {} | {connections} | {v10:.0} | {v4:.0} | {:.2} | {medians} |", operation.name(), v4 / v10);
        }
    }
    Ok(())
}

/// The latency of each query that ended within one round, with a connection for each of `seeds`.
async fn load(url: &str, operation: Operation, is_v4: bool, seeds: impl Iterator<Item = u64>) -> Result<Vec<Duration>> {
    let (until, mut tasks) = (Instant::now() + ROUND, JoinSet::new());
    for seed in seeds {
        let (client, random) = (Client::new(url), StdRng::seed_from_u64(seed));
        match is_v4 {
            true => tasks.spawn(repeat_in_v4(operation, client, random, until)),
            false => tasks.spawn(repeat(operation, client, random, until)),
        };
    }
    let queries = tasks.join_all().await.into_iter().collect::<Result<Vec<_>>>()?.concat();
    Ok(queries.into_iter().filter(|(_, end)| *end <= until).map(|(start, end)| end - start).collect())
}

async fn repeat_in_v4(
    operation: Operation,
    mut client: Client,
    mut random: StdRng,
    until: Instant,
) -> Result<Vec<(Instant, Instant)>> {
    let (mut queries, mut start) = (Vec::new(), Instant::now());
    while start < until {
        let number = random.random_range(1..=ITEMS);
        let reply = client.query_v4(expression(operation, number)).await?;
        let data: &Value = &reply.body["resource"]["data"];
        if data["number"] != number || data["text"] != TEXT {
            return Err(format!("{} of item {number} gave {reply}", operation.name()).into());
        }
        let end = Instant::now();
        queries.push((start, end));
        start = end;
    }
    Ok(queries)
}

fn expression(operation: Operation, number: i32) -> String {
    let item = format!(r#"{{"ref":{{"collection":"Item"}},"id":"{number}"}}"#);
    let params = |data: &str| format!(r#""params":{{"object":{{"data":{{"object":{data}}}}}}}"#);
    match operation {
        Operation::Read => format!(r#"{{"get":{item}}}"#),
        Operation::Create => {
            let data = json!({ "number": number, "text": TEXT, "updates": 0 }).to_string();
            format!(r#"{{"create":{{"collection":"Extra"}},{}}}"#, params(&data))
        }
        Operation::Update => {
            let updates = format!(r#"{{"add":[{{"select":["data","updates"],"from":{{"get":{item}}}}},1]}}"#);
            format!(r#"{{"update":{item},{}}}"#, params(&format!(r#"{{"updates":{updates}}}"#)))
        }
    }
}
