//! Runs a bank on a real cluster while its replicas are killed, and checks everything that the clients saw.
//!
//! `workload` keeps clients busy on each node and on the endpoint, `faults` kills and restarts nodes, and both write
//! down what happens in a `history`. At the end `check` compares that with the bank's ledger.

mod bank;
mod check;
mod faults;
mod history;
mod workload;

use std::path::PathBuf;

use clap::Parser;
use dunlin_harness::{Client, Cluster, Result};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::history::{History, Recorder, Target};
use crate::workload::Workload;

/// Enough that a node which restarts at once catches up from the log, and few enough that one which stays dead is
/// soon behind the trimmed log.
const RETAINED_ENTRIES: &str = "600";

/// The most violations that are printed.
const MAX_VIOLATIONS_SHOWN: usize = 20;

/// Kills the replicas of a local cluster under load, and checks that nothing is lost.
#[derive(Parser)]
pub struct Options {
    /// The dunlin program to test.
    #[arg(long, value_name = "PATH", default_value_os_t = dunlin_harness::neighbouring_dunlin())]
    dunlin: PathBuf,
    /// Repeats the transfers and the choices of an earlier run, though not its timing.
    #[arg(long)]
    seed: Option<u64>,
    /// The storage engine of the nodes.
    #[arg(long, default_value = "fjall")]
    engine: String,
}

/// Runs the whole test once, printing each step.
pub async fn run(options: Options) -> Result<()> {
    let seed = options.seed.unwrap_or_else(rand::random);
    println!("seed {seed}");
    let settings = [("DUNLIN_LOG__RETAINED_ENTRIES", RETAINED_ENTRIES), ("DUNLIN_STORAGE__ENGINE", &options.engine)];
    let mut cluster = Cluster::start(&options.dunlin, &settings).await?;
    test(&mut cluster, StdRng::seed_from_u64(seed)).await.map_err(|error| {
        eprintln!("The cluster's output ends:\n{}\n", cluster.log_tail());
        format!("with seed {seed}: {error}").into()
    })
}

async fn test(cluster: &mut Cluster, mut random: StdRng) -> Result<()> {
    let opened_at = bank::open(&mut Client::new(cluster.endpoint())).await?;
    for node in cluster.nodes() {
        // A plain read may lag behind another node's write, and would then find no bank.
        bank::read_linearized(&mut Client::new(cluster.url(node))).await?;
    }
    let recorder = Recorder::start();
    let workload = Workload::start(cluster, &recorder, &mut random);
    if let Err(error) = faults::inject(cluster, &recorder, random).await {
        let errors = check::availability(&recorder.history());
        return Err(format!("{error}\n{}", summarize(&errors)).into());
    }
    workload.stop().await?;

    let mut client = Client::new(cluster.endpoint());
    let closing = bank::read_linearized(&mut client).await?;
    let closed_at = closing.time;
    let ledger = bank::ledger(&mut client).await?;
    let history = recorder.history().clone();
    let mut violations = check::everything(&history, &ledger, &closing);
    violations.extend(check::digests(&digests(cluster, opened_at).await?, &digests(cluster, closed_at).await?));
    if !violations.is_empty() {
        return Err(summarize(&violations).into());
    }
    print_totals(&history, ledger.len());
    Ok(())
}

async fn digests(cluster: &Cluster, time: i64) -> Result<Vec<String>> {
    let mut digests = Vec::new();
    for node in cluster.nodes() {
        digests.push(Client::new(cluster.url(node)).digest(time).await?);
    }
    Ok(digests)
}

fn summarize(violations: &[String]) -> String {
    let shown: String =
        violations.iter().take(MAX_VIOLATIONS_SHOWN).map(|violation| format!("\n- {violation}")).collect();
    format!("{} violations{shown}", violations.len())
}

fn print_totals(history: &History, ledger_entries: usize) {
    let acknowledged = history.transfers.iter().filter(|(_, call)| call.outcome.is_ok()).count();
    let reads = history.reads.iter().filter(|(_, call)| call.outcome.is_ok()).count();
    let endpoint_errors = history.failures().filter(|call| call.target == Target::Endpoint).count();
    println!(
        "ok: {acknowledged} transfers acknowledged and {} more committed without a reply, {reads} snapshots exact, \
         digests equal; the endpoint reported {endpoint_errors} errors, each from a dying node or with all nodes down",
        ledger_entries - acknowledged
    );
}
