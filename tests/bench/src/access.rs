//! What a token and a predicate cost: the same read by an admin key, and by the documents' owner.

use std::path::Path;
use std::time::{Duration, Instant};

use dunlin_harness::{Client, Result, Server, Settings};
use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::json;
use tokio::task::JoinSet;

use crate::load::{ITEMS, Operation, fill, repeat};

/// The two secrets take turns, so that a change in the machine's load falls on both.
const TURN: Duration = Duration::from_secs(1);

const SECRETS: &str = r#"
Role.create({
  name: "owner",
  membership: { resource: "Extra" },
  privileges: { resource: "Item", actions: { read: "item => item.owner == Query.identity()" } }
})
let user = Extra.create({})
Item.all().forEach(item => item.update({ owner: user }))
[Key.create({ role: "admin" }).secret, Token.create({ document: user }).secret]"#;

#[derive(clap::Args)]
pub struct Options {
    /// How many seconds each secret is measured for.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=600))]
    turns: u32,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let server = Server::start(dunlin, settings).await?;
    fill(server.url(), ITEMS).await?;
    let secrets: [String; 2] =
        serde_json::from_value(Client::new(server.url()).query(SECRETS, json!({})).await?.data()?)?;
    // This turn fills the caches, and is not measured.
    count_reads(server.url(), &secrets[1], 32).await?;

    println!("| Connections | Admin key, reads per second | Token and predicate | Share |\n|--:|--:|--:|--:|");
    for connections in [1, 32] {
        let mut reads = [0; 2];
        for _ in 0..options.turns {
            for (reads, secret) in reads.iter_mut().zip(&secrets) {
                *reads += count_reads(server.url(), secret, connections).await?;
            }
        }
        let [admin, token] = reads.map(|reads| reads as f64 / (TURN * options.turns).as_secs_f64());
        println!("| {connections} | {admin:.0} | {token:.0} | {:.0}% |", 100.0 * token / admin);
    }
    Ok(())
}

/// How many reads end within one turn.
async fn count_reads(url: &str, secret: &str, connections: u64) -> Result<usize> {
    let (until, mut tasks) = (Instant::now() + TURN, JoinSet::new());
    for seed in 0..connections {
        tasks.spawn(repeat(Operation::Read, Client::with_secret(url, secret), StdRng::seed_from_u64(seed), until));
    }
    let ended = |queries: Vec<(Instant, Instant)>| queries.iter().filter(|(_, end)| *end <= until).count();
    tasks.join_all().await.into_iter().map(|queries| queries.map(ended)).sum()
}
