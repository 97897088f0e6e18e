//! A full cluster grows from one to three nodes per replica while it takes writes, once for each size of shard.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use clap::{Args, value_parser};
use dunlin_harness::{Client, Cluster, Division, Result, Settings, Topology, resident_bytes, wait_for};
use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::documents::Documents;
use crate::items::Items;
use crate::ledger::Operation;
use crate::samples::{Samples, milliseconds};

const MIB: f64 = (1 << 20) as f64;

/// Each waits between its writes, so that the load leaves the machine some time to move shards.
const WRITERS: usize = 4;
const WRITE_INTERVAL: Duration = Duration::from_millis(10);

const SAMPLE_INTERVAL: Duration = Duration::from_millis(100);

/// A cluster is at rest once its map has stayed the same for this long, with no node copying or freeing.
const REST: Duration = Duration::from_secs(3);

const GROWTH_PATIENCE: Duration = Duration::from_secs(1800);

#[derive(Args)]
pub struct Options {
    /// How many documents the cluster holds.
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u32).range(1000..=100_000_000))]
    documents: u32,
    /// The values of `shards.max_bytes` to compare, in KiB.
    #[arg(long, value_delimiter = ',', default_value = "4096,65536", value_parser = value_parser!(u32).range(16..))]
    shard_kib: Vec<u32>,
}

/// What one growth showed. Memory is resident bytes.
struct Growth {
    filling: Duration,
    applying: Duration,
    resting: Duration,
    before: Division,
    after: Division,
    /// The name and the bytes of each data node.
    nodes: BTreeMap<String, u64>,
    latencies: Samples,
    longest_pause: Duration,
    senders_before: u64,
    senders_peak: u64,
    receivers_peak: u64,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let cores = std::thread::available_parallelism()?;
    println!("{} documents, {cores} cores shared by the servers and {WRITERS} writers.\n", options.documents);
    let mut growths = Vec::new();
    for &kib in &options.shard_kib {
        let max_bytes = u64::from(kib) << 10;
        let [max, min] = [max_bytes, (max_bytes / 4).min(1 << 20)].map(|bytes| bytes.to_string());
        let settings = [settings, &[("DUNLIN_SHARDS__MAX_BYTES", &max), ("DUNLIN_SHARDS__MIN_BYTES", &min)]].concat();
        let mut cluster = Cluster::start(dunlin, &Topology::three_replicas(), &settings).await?;
        let growth = grow(&mut cluster, options.documents).await;
        growths.push(growth.inspect_err(|_| eprintln!("The cluster's output ends:\n{}\n", cluster.log_tail()))?);
    }
    print(&options.shard_kib, &growths);
    Ok(())
}

async fn grow(cluster: &mut Cluster, documents: u32) -> Result<Growth> {
    let mut operator = Client::new(cluster.endpoint());
    let start = Instant::now();
    let items = Arc::new(Items::create(&[cluster.endpoint()], Documents::plain(documents)).await?);
    let filling = start.elapsed();
    eprintln!("Filled in {filling:.0?}.");
    let senders = cluster.data_nodes();
    let filled_at = operator.query_linearized("0", json!({})).await?.time()?;
    let digest = cluster[senders[0]].client().digest(filled_at).await?;
    wait_until_at_rest(cluster, &mut Memory::default()).await?;
    let before = operator.division().await?;

    let mut memory = Memory::default();
    memory.sample(cluster)?;
    let senders_before = memory.peak(|node| senders.contains(&node));
    let (start, writers) = (Instant::now(), Writers::start(cluster.endpoint(), &items).await?);
    let replicas = ["replica-1", "replica-2", "replica-3"].into_iter();
    let grown = replicas.fold(Topology::three_replicas(), |file, replica| file.with_nodes(replica, &[0, 1, 2]));
    let apply = cluster.invoke_topology(cluster.endpoint(), "apply", &grown)?;
    while !apply.has_ended() && start.elapsed() < GROWTH_PATIENCE {
        memory.sample(cluster)?;
        sleep(SAMPLE_INTERVAL).await;
    }
    apply.succeed(SAMPLE_INTERVAL).await?;
    let applying = start.elapsed();
    let resting = wait_until_at_rest(cluster, &mut memory).await? - start;
    let (latencies, longest_pause) = writers.stop().await?;
    eprintln!("Grown in {resting:.0?}.");

    let after = operator.division().await?;
    let mut nodes = BTreeMap::new();
    for node in cluster.data_nodes() {
        nodes.insert(
            cluster[node].name.clone(),
            after.share(&cluster[node].name)?.bytes.ok_or("a node does not answer")?,
        );
    }
    for &node in &senders {
        if cluster[node].client().digest(filled_at).await? != digest {
            return Err(format!("{} no longer holds what was stored", cluster[node].replica).into());
        }
    }
    let [senders_peak, receivers_peak] = [true, false].map(|sent| memory.peak(|node| senders.contains(&node) == sent));
    Ok(Growth {
        filling,
        applying,
        resting,
        before,
        after,
        nodes,
        latencies,
        longest_pause,
        senders_before,
        senders_peak,
        receivers_peak,
    })
}

/// Returns when the cluster was last seen busy.
async fn wait_until_at_rest(cluster: &mut Cluster, memory: &mut Memory) -> Result<Instant> {
    let (mut version, mut busy_at) = (0, Instant::now());
    wait_for("the shards to come to rest", async || {
        sleep(SAMPLE_INTERVAL).await;
        memory.sample(cluster)?;
        for node in cluster.data_nodes() {
            let status = cluster[node].client().status().await?;
            if status.is_filling || status.map_version > version {
                (version, busy_at) = (version.max(status.map_version), Instant::now());
            }
        }
        Ok((busy_at.elapsed() >= REST).then_some(busy_at))
    })
    .await
}

/// The most resident memory that each data node has been seen to have.
#[derive(Default)]
struct Memory(BTreeMap<usize, u64>);

impl Memory {
    fn sample(&mut self, cluster: &mut Cluster) -> Result<()> {
        cluster.refresh()?;
        for node in cluster.data_nodes() {
            let peak = self.0.entry(node).or_default();
            *peak = resident_bytes(cluster[node].pid)?.max(*peak);
        }
        Ok(())
    }

    fn peak(&self, among: impl Fn(usize) -> bool) -> u64 {
        self.0.iter().filter(|(node, _)| among(**node)).map(|(_, bytes)| *bytes).max().unwrap_or(0)
    }
}

/// Clients that update random documents. Each gives the start and the end of every write.
struct Writers {
    start: Instant,
    tasks: JoinSet<Result<Vec<(Instant, Instant)>>>,
    stopping: Arc<AtomicBool>,
}

impl Writers {
    async fn start(url: &str, items: &Arc<Items>) -> Result<Self> {
        let mut writers = Self { start: Instant::now(), tasks: JoinSet::new(), stopping: Arc::default() };
        for mut session in items.connect(&[url], WRITERS).await? {
            let (items, stopping) = (items.clone(), writers.stopping.clone());
            writers.tasks.spawn(async move {
                let mut writes = Vec::new();
                while !stopping.load(Ordering::Relaxed) {
                    let start = Instant::now();
                    items.ledger.run(&mut session, Operation::Update).await?;
                    writes.push((start, Instant::now()));
                    sleep(WRITE_INTERVAL).await;
                }
                Ok(writes)
            });
        }
        Ok(writers)
    }

    /// Returns the latencies, and the longest time in which no write was acknowledged.
    async fn stop(self) -> Result<(Samples, Duration)> {
        self.stopping.store(true, Ordering::Relaxed);
        let writes = self.tasks.join_all().await.into_iter().collect::<Result<Vec<_>>>()?.concat();
        let mut ends: Vec<_> = writes.iter().map(|(_, end)| *end).chain([self.start]).collect();
        ends.sort_unstable();
        let longest_pause = ends.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default();
        Ok((Samples::new(writes.into_iter().map(|(start, end)| end - start).collect())?, longest_pause))
    }
}

impl Growth {
    /// How far `bytes` is from the mean of the nodes, in percent.
    fn deviation(&self, bytes: u64) -> f64 {
        let mean = self.nodes.values().sum::<u64>() as f64 / self.nodes.len() as f64;
        (bytes as f64 / mean - 1.0) * 100.0
    }
}

fn print(shard_kib: &[u32], growths: &[Growth]) {
    let row = |label: &str, cell: &dyn Fn(&Growth) -> String| {
        println!("| {label} | {} |", growths.iter().map(cell).collect::<Vec<_>>().join(" | "));
    };
    let mib = |bytes: u64| format!("{:.1}", bytes as f64 / MIB);
    let seconds = |duration: Duration| format!("{:.1}", duration.as_secs_f64());
    let headings: Vec<_> = shard_kib.iter().map(|kib| format!("{kib} KiB")).collect();
    println!("| `shards.max_bytes` | {} |\n|---|{}", headings.join(" | "), "--:|".repeat(headings.len()));
    row("Filling, s", &|growth| seconds(growth.filling));
    row("One copy of the data, MiB", &|growth| mib(growth.before.bytes));
    row("Shards before, after", &|growth| format!("{}, {}", growth.before.shards, growth.after.shards));
    row("`topology apply`, s", &|growth| seconds(growth.applying));
    row("Until the shards are at rest, s", &|growth| seconds(growth.resting));
    row("Writes meanwhile, none failed", &|growth| growth.latencies.count().to_string());
    row("Longest pause in writes, ms", &|growth| milliseconds(growth.longest_pause));
    for (label, percent) in [("p50", 50), ("p99", 99), ("slowest", 100)] {
        row(&format!("Write, {label}, ms"), &|growth| milliseconds(growth.latencies.percentile(percent)));
    }
    row("Memory of a sender before, MiB", &|growth| mib(growth.senders_before));
    row("Peak memory of a sender, MiB", &|growth| mib(growth.senders_peak));
    row("Peak memory of a receiver, MiB", &|growth| mib(growth.receivers_peak));
    row("Furthest node from the mean", &|growth| {
        format!("{:.1}%", growth.nodes.values().map(|&bytes| growth.deviation(bytes).abs()).fold(0.0, f64::max))
    });
    for name in growths.iter().take(1).flat_map(|growth| growth.nodes.keys()) {
        row(&format!("{name}, MiB"), &|growth| {
            let bytes = growth.nodes[name];
            format!("{} ({:+.1}%)", mib(bytes), growth.deviation(bytes))
        });
    }
}
