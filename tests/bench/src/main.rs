//! Measures a build of dunlin on this machine, and prints the figures as Markdown tables.
//!
//! The load comes from one thread of this process, which shares the machine with the servers. Every reply is checked,
//! and a wrong one ends the run.

mod access;
mod documents;
mod fql;
mod graphql;
mod growth;
mod http;
mod import;
mod indexing;
mod items;
mod ledger;
mod load;
mod log;
mod postgres;
mod recovery;
mod regions;
mod samples;
mod scale;
mod servers;
mod streams;
mod throughput;
mod upkeep;
mod usage;
mod v4;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use dunlin_harness::Result;

/// The same as dunlin's, which matters to the code that `log` runs in this process.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures dunlin's throughput, latency and start-up, or what a subcommand names. Data goes in the temporary
/// directory (TMPDIR).
#[derive(Parser)]
struct Options {
    #[command(subcommand)]
    run: Option<Run>,
    #[command(flatten)]
    throughput: throughput::Options,
    /// The dunlin program to measure. Only a release build gives figures worth quoting.
    #[arg(long, global = true, value_name = "PATH", default_value_os_t = dunlin_harness::neighbouring_dunlin())]
    dunlin: PathBuf,
    /// The storage engine.
    #[arg(long, global = true, default_value = "fjall")]
    engine: String,
    /// An environment variable for the servers, such as DUNLIN_LOG__TICK_MS=100. It may be repeated.
    #[arg(long, global = true, value_name = "NAME=VALUE", value_parser = variable)]
    set: Vec<(String, String)>,
}

#[derive(Subcommand)]
enum Run {
    /// Three replicas against PostgreSQL with two standbys, which this starts itself.
    Postgres(postgres::Options),
    /// Three replicas with a long round trip between them.
    Regions(regions::Options),
    /// Many documents, versions, deletes and databases, and an idle node.
    Scale(scale::Options),
    /// The sequencer alone, and the log of three replicas without FQL or HTTP. It ignores --dunlin and --set.
    Log(log::Options),
    /// A read with a token and one predicate, against the same read with an admin key.
    Access(access::Options),
    /// A nested read through GraphQL, against the same read in FQL.
    Graphql(graphql::Options),
    /// The growth of a full cluster from one to three nodes per replica, under writes.
    Growth(growth::Options),
    /// The disk use of one node as its documents are deleted and their history passes.
    Collection(upkeep::Options),
    /// A backup of one node, an incremental one, and their restore.
    Backup(upkeep::Options),
    /// An import into one node, a repeat of it, and an export.
    Import(import::Options),
    /// Reads and writes in FQL v4, against the same ones in FQL v10.
    V4(v4::Options),
    /// The build of an index in the background on one node, and the queries that run meanwhile.
    Index(upkeep::Options),
    /// What idle streams cost one node, and how soon an event arrives.
    Streams(streams::Options),
}

fn main() -> ExitCode {
    dunlin_harness::run(measure(&Options::parse()))
}

async fn measure(options: &Options) -> Result<()> {
    rlimit::increase_nofile_limit(u64::MAX)?;
    let mut settings = vec![("DUNLIN_STORAGE__ENGINE", options.engine.as_str())];
    settings.extend(options.set.iter().map(|(name, value)| (name.as_str(), value.as_str())));
    let (dunlin, settings) = (&options.dunlin, &settings);
    match &options.run {
        Some(Run::Postgres(options)) => postgres::measure(dunlin, options, settings).await,
        Some(Run::Regions(options)) => regions::measure(dunlin, options, settings).await,
        Some(Run::Scale(options)) => scale::measure(dunlin, options, settings).await,
        Some(Run::Log(log)) => log::measure(log, &options.engine).await,
        Some(Run::Access(options)) => access::measure(dunlin, options, settings).await,
        Some(Run::Graphql(options)) => graphql::measure(dunlin, options, settings).await,
        Some(Run::Growth(options)) => growth::measure(dunlin, options, settings).await,
        Some(Run::Collection(options)) => upkeep::collection(dunlin, options, settings).await,
        Some(Run::Backup(options)) => upkeep::backup(dunlin, options, settings).await,
        Some(Run::V4(options)) => v4::measure(dunlin, options, settings).await,
        Some(Run::Index(options)) => indexing::measure(dunlin, options, settings).await,
        Some(Run::Streams(options)) => streams::measure(dunlin, options, settings).await,
        Some(Run::Import(options)) => import::measure(dunlin, options, settings).await,
        None => throughput::measure(dunlin, &options.throughput, settings).await,
    }
}

fn variable(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("give NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}
