//! What the program measures when it is given no subcommand: one node and three replicas under light and heavy load,
//! and how soon a node starts.

use std::path::Path;
use std::time::Duration;

use clap::{Args, value_parser};
use dunlin_harness::{Cluster, Result, Server, Settings, Topology};

use crate::items::{FEW, Items};
use crate::ledger::Operation;
use crate::samples::{Samples, milliseconds};
use crate::{load, recovery, servers};

#[derive(Args)]
pub struct Options {
    /// How long each kind of load is measured for.
    #[arg(long, default_value = "3", value_parser = load::seconds)]
    seconds: Duration,
    /// How many connections make up the heavy load.
    #[arg(long, default_value_t = 32, value_parser = value_parser!(u16).range(1..=512))]
    connections: u16,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let cores = std::thread::available_parallelism()?;
    println!("{cores} cores shared by the servers and the load, {:?} a row.\n", options.seconds);
    let first_starts = recovery::first_starts(dunlin, settings).await?;

    println!("| Servers | Query | Connections | Per second | p50, ms | p99, ms |\n|---|---|--:|--:|--:|--:|");
    let light_and_heavy = [1, options.connections.into()];
    let mut server = Server::start(dunlin, settings).await?;
    let items = Items::create(&[server.url()], FEW).await?;
    print_load(options, &items, "One node", &[server.url()], &light_and_heavy).await?;
    let restarts = recovery::restarts(&mut server, settings, &items).await?;
    let restart = format!("One node answers after `kill -9`, holding {} documents", items.ledger.expected().documents);
    drop(server);

    let cluster = Cluster::start(dunlin, &Topology::three_replicas(), settings).await?;
    let mut urls: Vec<_> =
        servers::leader_first(&cluster).await?.into_iter().map(|node| cluster[node].url.as_str()).collect();
    let items = Items::create(&urls, FEW).await?;
    // The lone connection goes to a follower, which has the longer way to a commit.
    urls.rotate_left(1);
    print_load(options, &items, "Three replicas", &urls, &light_and_heavy).await?;
    let endpoint = [cluster.endpoint()];
    print_load(options, &items, "Three replicas, through the endpoint", &endpoint, &light_and_heavy[1..]).await?;

    println!("\n| Event | Runs | Median, ms | Worst, ms |\n|---|--:|--:|--:|");
    print_event("One node answers after its first start", &first_starts);
    print_event(&restart, &restarts);
    Ok(())
}

async fn print_load(options: &Options, items: &Items, servers: &str, urls: &[&str], counts: &[usize]) -> Result<()> {
    for operation in [Operation::Read, Operation::Create, Operation::Update] {
        for &connections in counts {
            let figures = items.measure(operation, urls, connections, options.seconds, &[]).await?;
            let [median, tail] = [figures.median, figures.tail].map(milliseconds);
            println!("| {servers} | {} | {connections} | {:.0} | {median} | {tail} |", operation.name(), figures.rate);
        }
    }
    items.verify(urls[0]).await
}

fn print_event(event: &str, times: &Samples) {
    let [median, worst] = [50, 100].map(|percent| milliseconds(times.percentile(percent)));
    println!("| {event} | {} | {median} | {worst} |", times.count());
}
