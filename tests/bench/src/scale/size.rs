//! Memory, disk and reads by id at several sizes, each on fresh servers.

use std::fs;
use std::path::Path;
use std::time::Instant;

use dunlin_harness::{Result, Settings, disk_bytes, peak_resident_bytes};

use super::Options;
use crate::documents::Documents;
use crate::items::Items;
use crate::ledger::Operation;
use crate::samples::{megabytes, milliseconds};
use crate::servers::Servers;

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let cache = options.cache_bytes.to_string();
    let settings = [settings, &[("DUNLIN_STORAGE__CACHE_BYTES", &cache)]].concat();
    println!(
        "Documents of 250 bytes with one index, read at random by {} clients, with a cache of {} MB. Memory is the most \
         that any node has had resident, loading included. Disk is one node's.\n",
        options.clients,
        megabytes(options.cache_bytes)
    );
    println!(
        "| Servers | Documents | Loading, s | Reads a second | Against the first | p50, ms | p99, ms | Peak memory, MB \
         | Over the cache, MB | Stored bytes each | With the log |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|"
    );
    let mut first_rate = None;
    for &count in &options.documents {
        print_row(&Servers::three(dunlin, &settings).await?, count, options, &mut first_rate).await?;
    }
    let mut first_rate = None;
    for &count in &options.one_node_documents {
        print_row(&Servers::one(dunlin, &settings).await?, count, options, &mut first_rate).await?;
    }
    Ok(())
}

async fn print_row(servers: &Servers, count: u32, options: &Options, first_rate: &mut Option<f64>) -> Result<()> {
    let (urls, start) = (servers.urls().await?, Instant::now());
    let items = Items::create(&urls, Documents::indexed(count)).await?;
    let loading = start.elapsed().as_secs_f64();
    let reads = items.measure(Operation::Read, &urls, options.clients.into(), options.seconds, &[]).await?;
    let (rate, share) = (reads.rate, 100.0 * reads.rate / *first_rate.get_or_insert(reads.rate));
    let latencies = [reads.median, reads.tail].map(milliseconds).join(" | ");

    let nodes = servers.nodes().await?;
    let peak = nodes.iter().try_fold(0, |most, node| peak_resident_bytes(node.pid).map(|bytes| bytes.max(most)))?;
    let memory = [peak, peak.saturating_sub(options.cache_bytes)].map(megabytes).join(" | ");
    let directory = &nodes[0].directory;
    let [stored, all] = [store_bytes(directory)?, disk_bytes(directory)].map(|bytes| bytes / u64::from(count));
    let name = servers.name();
    println!(
        "| {name} | {count} | {loading:.0} | {rate:.0} | {share:.0}% | {latencies} | {memory} | {stored} | {all} |"
    );
    Ok(())
}

/// Of the store's engine alone. The log is trimmed by its own rules, whatever the size of the data.
fn store_bytes(data: &Path) -> Result<u64> {
    let stores =
        fs::read_dir(data)?.flatten().filter(|entry| entry.file_name().to_string_lossy().starts_with("store."));
    let bytes: u64 = stores.map(|entry| disk_bytes(&entry.path())).sum();
    if bytes == 0 { Err(format!("{} has no store", data.display()).into()) } else { Ok(bytes) }
}
