//! One node gives back the space of deleted documents, and is backed up and restored.

use std::path::Path;
use std::time::{Duration, Instant};

use clap::{Args, value_parser};
use dunlin_harness::{Client, Invocation, Result, Server, Settings, disk_bytes, peak_resident_bytes, resident_bytes};
use serde_json::json;
use tempfile::TempDir;
use tokio::time::sleep;

use crate::documents::Documents;
use crate::items::Items;
use crate::ledger::{COUNTER, Query};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(1800);

/// Disk use has settled once it has not fallen for this long, which covers a pass of collection and a compaction.
const REST: Duration = Duration::from_secs(45);

/// The share of the documents that changes before the incremental backup.
const CHANGED_ONE_IN: usize = 100;

#[derive(Args)]
pub struct Options {
    /// How many documents the node holds.
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u32).range(1000..=100_000_000))]
    pub documents: u32,
}

fn mebibytes(bytes: u64) -> String {
    format!("{:.0}", bytes as f64 / f64::from(1 << 20))
}

pub async fn collection(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let server = Server::start(dunlin, &[settings, &[("DUNLIN_LIMITS__HISTORY_GRACE_MS", "20000")]].concat()).await?;
    let mut client = Client::new(server.url());
    println!(
        "{} documents, with 20 s of history.\n\n| State | Seconds | Disk, MiB |\n|---|--:|--:|",
        options.documents
    );
    let start = Instant::now();
    let print = |state: &str| {
        println!("| {state} | {:.0} | {} |", start.elapsed().as_secs_f64(), mebibytes(disk_bytes(&server.data())))
    };
    Items::create(&[server.url()], Documents::plain(options.documents)).await?;
    print("Written");
    let delete = "Set.sequence(first, first + 1000).forEach(n => Item.byId(n)?.delete())";
    for first in (1..=options.documents).step_by(1000) {
        client.query(delete, json!({ "first": first })).await?.success()?;
    }
    print("Deleted");
    let (mut least, mut fell_at) = (u64::MAX, start.elapsed());
    let mut is_freeing = false;
    while start.elapsed() < PATIENCE && (!is_freeing || start.elapsed() - fell_at < REST) {
        sleep(Duration::from_secs(1)).await;
        let bytes = disk_bytes(&server.data());
        if bytes < least - least / 10 {
            (is_freeing, least, fell_at) = (least != u64::MAX, bytes, start.elapsed());
        }
    }
    println!("| Collected | {:.0} | {} |", fell_at.as_secs_f64(), mebibytes(disk_bytes(&server.data())));
    match client.query("Item.all().count()", json!({})).await?.data()? {
        count if count == 0 => Ok(()),
        count => Err(format!("{count} deleted documents came back").into()),
    }
}

pub async fn backup(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let (source, directory) = (Server::start(dunlin, settings).await?, TempDir::with_prefix("dunlin-backup-")?);
    let place = directory.path().to_str().ok_or("TMPDIR is not text")?;
    let items = Items::create(&[source.url()], Documents::plain(options.documents)).await?;
    println!("{} documents.\n", options.documents);
    println!("| Command | Seconds | Files, MiB | Its peak memory, MiB | The server's before, MiB | And at its peak |");
    println!("|---|--:|--:|--:|--:|--:|");
    run("`backup`", &source, source.invoke(&["backup", place])?, directory.path()).await?;
    let mut session = items.session(source.url()).await?;
    for number in (COUNTER + 1..=options.documents).step_by(CHANGED_ONE_IN) {
        items.ledger.query(&mut session, Query::Update(number)).await?;
    }
    let incremental = source.invoke(&["backup", place, "--incremental"])?;
    run("`backup --incremental`, after 1% changed", &source, incremental, directory.path()).await?;
    drop(source);

    let target = Server::start(dunlin, settings).await?;
    run("`restore` of both", &target, target.invoke(&["restore", place])?, directory.path()).await?;
    items.verify(target.url()).await
}

async fn run(name: &str, server: &Server, command: Invocation, files: &Path) -> Result<()> {
    let (start, before, bytes_before) = (Instant::now(), resident_bytes(server.pid())?, disk_bytes(files));
    let (mut own_peak, mut server_peak) = (0, before);
    while !command.has_ended() && start.elapsed() < PATIENCE {
        own_peak = peak_resident_bytes(command.pid()).unwrap_or(own_peak);
        server_peak = server_peak.max(resident_bytes(server.pid())?);
        sleep(SAMPLE_INTERVAL).await;
    }
    command.succeed(SAMPLE_INTERVAL).await?;
    let sizes = [disk_bytes(files) - bytes_before, own_peak, before, server_peak].map(mebibytes).join(" | ");
    println!("| {name} | {:.1} | {sizes} |", start.elapsed().as_secs_f64());
    Ok(())
}
