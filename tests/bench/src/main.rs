//! Measures a build of dunlin on this machine, and prints the figures as Markdown tables.
//!
//! The load comes from one thread of this process, which shares the machine with the servers. Every reply is checked,
//! and a wrong one ends the run.

mod access;
mod graphql;
mod growth;
mod import;
mod indexing;
mod load;
mod recovery;
mod samples;
mod streams;
mod upkeep;
mod v4;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, Subcommand};
use dunlin_harness::{Cluster, FIRST_CLUSTER, Result, Server, Settings, Topology};

use crate::load::{Items, Operation};
use crate::samples::{Samples, milliseconds};

/// Measures dunlin's throughput, latency, start-up and failover. Data goes in the temporary directory (TMPDIR).
#[derive(Parser)]
struct Options {
    #[command(subcommand)]
    run: Option<Run>,
    /// The dunlin program to measure. Only a release build gives figures worth quoting.
    #[arg(long, global = true, value_name = "PATH", default_value_os_t = dunlin_harness::neighbouring_dunlin())]
    dunlin: PathBuf,
    /// How long each kind of load is measured for.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// How many connections make up the heavy load.
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..=512))]
    connections: u16,
    /// The storage engine.
    #[arg(long, global = true, default_value = "fjall")]
    engine: String,
}

#[derive(Subcommand)]
enum Run {
    /// Measures instead a read with a token and one predicate, against the same read with an admin key.
    Access(access::Options),
    /// Measures instead a nested read through GraphQL, against the same read in FQL.
    Graphql(graphql::Options),
    /// Measures instead the growth of a full cluster from one to three nodes per replica, under writes.
    Growth(growth::Options),
    /// Measures instead the disk use of one node as its documents are deleted and their history passes.
    Collection(upkeep::Options),
    /// Measures instead a backup of one node, an incremental one, and their restore.
    Backup(upkeep::Options),
    /// Measures instead an import into one node, a repeat of it, and an export.
    Import(import::Options),
    /// Measures instead reads and writes in FQL v4, against the same ones in FQL v10.
    V4(v4::Options),
    /// Measures instead the build of an index in the background on one node, and the queries that run meanwhile.
    Index(upkeep::Options),
    /// Measures instead what idle streams cost one node, and how soon an event arrives.
    Streams(streams::Options),
}

fn main() -> ExitCode {
    let options = Options::parse();
    let settings = [("DUNLIN_STORAGE__ENGINE", options.engine.as_str())];
    match &options.run {
        Some(Run::Access(access)) => dunlin_harness::run(access::measure(&options.dunlin, access, &settings)),
        Some(Run::Graphql(size)) => dunlin_harness::run(graphql::measure(&options.dunlin, size, &settings)),
        Some(Run::Growth(growth)) => dunlin_harness::run(growth::measure(&options.dunlin, growth, &settings)),
        Some(Run::Collection(size)) => dunlin_harness::run(upkeep::collection(&options.dunlin, size, &settings)),
        Some(Run::Backup(size)) => dunlin_harness::run(upkeep::backup(&options.dunlin, size, &settings)),
        Some(Run::V4(v4)) => dunlin_harness::run(v4::measure(&options.dunlin, v4, &settings)),
        Some(Run::Index(size)) => dunlin_harness::run(indexing::measure(&options.dunlin, size, &settings)),
        Some(Run::Streams(size)) => dunlin_harness::run(streams::measure(&options.dunlin, size, &settings)),
        Some(Run::Import(size)) => dunlin_harness::run(import::measure(&options.dunlin, size, &settings)),
        None => dunlin_harness::run(measure(&options, &settings)),
    }
}

async fn measure(options: &Options, settings: &Settings<'_>) -> Result<()> {
    let cores = std::thread::available_parallelism()?;
    println!(
        "{cores} cores shared by the servers and the load, {} engine, {} s a row.\n",
        options.engine, options.seconds
    );
    let first_starts = recovery::first_starts(&options.dunlin, settings).await?;

    println!("| Servers | Query | Connections | Per second | p50, ms | p99, ms |\n|---|---|--:|--:|--:|--:|");
    let light_and_heavy = [1, options.connections.into()];
    let mut server = Server::start(&options.dunlin, settings).await?;
    let mut items = Items::create(&[server.url()]).await?;
    print_load(options, &mut items, "One node", &[server.url()], &light_and_heavy).await?;
    let restarts = recovery::restarts(&mut server, settings, &items).await?;
    let restart = format!("One node answers after `kill -9`, holding {} documents", items.count());
    drop(server);

    let mut cluster = Cluster::start(&options.dunlin, &Topology::three_replicas(), settings).await?;
    let nodes = cluster.data_nodes();
    let mut urls: Vec<_> = nodes.iter().map(|&node| cluster[node].url.as_str()).collect();
    let mut items = Items::create(&urls).await?;
    // The lone connection goes to a follower, which has the longer way to a commit.
    let leader = cluster.leader(FIRST_CLUSTER).await?;
    urls.rotate_left(nodes.iter().filter(|&&node| node <= leader).count());
    print_load(options, &mut items, "Three replicas", &urls, &light_and_heavy).await?;
    let endpoint = [cluster.endpoint()];
    print_load(options, &mut items, "Three replicas, through the endpoint", &endpoint, &light_and_heavy[1..]).await?;
    let failovers = recovery::failovers(&mut cluster, &mut items).await?;

    println!("\n| Event | Runs | Median, ms | Worst, ms |\n|---|--:|--:|--:|");
    print_event("One node answers after its first start", &first_starts);
    print_event(&restart, &restarts);
    print_event("A write is acknowledged after the leader's `kill -9`", &failovers);
    Ok(())
}

async fn print_load(
    options: &Options,
    items: &mut Items,
    servers: &str,
    urls: &[&str],
    connection_counts: &[usize],
) -> Result<()> {
    let duration = Duration::from_secs(options.seconds);
    for operation in [Operation::Read, Operation::Create, Operation::Update] {
        for &connections in connection_counts {
            let latencies = items.load(operation, urls, connections, duration).await?;
            let rate = latencies.count() as f64 / duration.as_secs_f64();
            let [median, tail] = [50, 99].map(|percent| milliseconds(latencies.percentile(percent)));
            println!("| {servers} | {} | {connections} | {rate:.0} | {median} | {tail} |", operation.name());
        }
    }
    items.verify(urls[0]).await
}

fn print_event(event: &str, times: &Samples) {
    let [median, worst] = [50, 100].map(|percent| milliseconds(times.percentile(percent)));
    println!("| {event} | {} | {median} | {worst} |", times.count());
}
