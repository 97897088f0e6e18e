//! Three replicas in this process, with real disks and loopback TCP. Each has threads of its own, so the CPU that a
//! commit costs the leader can be told from what it costs a follower.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use dunlin_cluster::{DataNode, LogSettings, Member, NodeConfig, TcpTransport};
use dunlin_harness::{Error, Result, wait_for};
use dunlin_host::SystemHost;
use dunlin_kv::{Freshness, Storage, Timestamp};
use dunlin_store::{DiskSettings, LocalDisk};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

use super::{Options, create, document, document_key};
use crate::load::{self, Rounds};
use crate::samples::{microseconds, milliseconds};
use crate::servers::free_port;
use crate::usage::Processes;

/// A thread that ended in mid-run would take its CPU time with it.
const THREAD_KEEP_ALIVE: Duration = Duration::from_secs(86_400);

/// One in this many of the documents is read back.
const SAMPLING: usize = 101;

struct Replica {
    node: DataNode,
    threads: Threads,
    _directory: TempDir,
}

/// A runtime, whose threads have its name, and the other threads that were started along with it.
struct Threads {
    name: String,
    runtime: Option<Runtime>,
    others: BTreeSet<i32>,
}

/// What has been committed.
#[derive(Default)]
struct Created {
    count: Cell<u32>,
    latest: Cell<Timestamp>,
}

pub async fn measure(options: &Options, engine: &str) -> Result<()> {
    let replicas = start(DiskSettings { engine: engine.parse()?, ..DiskSettings::default() }).await?;
    println!(
        "| Three replicas, committing at | Clients | Per second | p50, ms | p99, ms | Leader's CPU, µs each \
         | A follower's | Clients' |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    );
    let created = Created::default();
    for (place, entrances) in [("The leader", &replicas[..1]), ("The followers", &replicas[1..])] {
        for &clients in &options.clients {
            let mut clients: Vec<_> = entrances.iter().map(|it| &it.node).cycle().take(clients.into()).collect();
            let request = async |node: &mut &DataNode| created.add(node).await;
            load::warm_up(&mut clients, &request).await?;
            let (before, mut round) = (cpu(&replicas)?, Rounds::default());
            round.run(&mut clients, options.seconds, &request).await?;
            let (after, rate, latencies) = (cpu(&replicas)?, round.rate(), round.latencies()?);
            let each = |side: usize| microseconds(after[side].saturating_sub(before[side]) / latencies.count() as u32);
            let [median, tail] = [50, 99].map(|percent| milliseconds(latencies.percentile(percent)));
            let costs = [median, tail, each(0), each(1), each(2)].join(" | ");
            println!("| {place} | {} | {rate:.0} | {costs} |", clients.len());
        }
    }
    if !replicas[0].node.status().is_leader {
        return Err("the leader changed during the run; quieten the machine".into());
    }
    created.verify(&replicas).await?;
    for replica in replicas.iter().rev() {
        replica.node.shutdown().await;
    }
    Ok(())
}

/// The leader is first.
async fn start(disk: DiskSettings) -> Result<Vec<Replica>> {
    let member = |number| -> Result<_> {
        Ok(Member {
            name: format!("replica-{number}"),
            address: format!("127.0.0.1:{}", free_port()?),
            ..Member::default()
        })
    };
    let (members, secret) = ([member(1)?, member(2)?, member(3)?], format!("{:x}", rand::random::<u128>()));
    let mut replicas = Vec::new();
    for Member { name, address, .. } in members.clone() {
        let (cluster, members, secret, log) =
            ("bench".to_owned(), members.to_vec(), secret.clone(), LogSettings::default());
        let config = NodeConfig { cluster, name, members, may_found: true, directory: Default::default(), secret, log };
        replicas.push(Replica::start(config, address, disk).await?);
    }
    let leader = wait_for("the replicas to be ready", async || {
        let are_ready = replicas.iter().all(|replica| replica.node.is_ready());
        Ok(replicas.iter().position(|replica| are_ready && replica.node.status().is_leader))
    });
    let leader = leader.await?;
    replicas.swap(0, leader);
    Ok(replicas)
}

/// The CPU time so far of the leader, of the average follower, and of the rest of this process.
fn cpu(replicas: &[Replica]) -> Result<[Duration; 3]> {
    let threads = Processes::own_threads()?;
    let [leader, first, second] = [0, 1, 2].map(|place| {
        let Threads { name: own, others, .. } = &replicas[place].threads;
        threads.keeping(|id, name| name == own || others.contains(&id)).cpu()
    });
    Ok([leader, (first + second) / 2, threads.cpu() - leader - first - second])
}

impl Replica {
    async fn start(config: NodeConfig, address: String, settings: DiskSettings) -> Result<Self> {
        let (earlier, directory) = (Processes::own_threads()?.ids(), TempDir::with_prefix("dunlin-log-")?);
        let disk = Arc::new(LocalDisk::open(&directory, settings)?);
        let name = config.name.clone();
        let runtime =
            Builder::new_multi_thread().thread_name(&name).thread_keep_alive(THREAD_KEEP_ALIVE).enable_all().build()?;
        let starting = runtime.spawn(async move {
            let transport = Arc::new(TcpTransport::listen(&address).await?);
            Ok::<_, Error>(DataNode::start(config, Arc::new(SystemHost), disk, transport).await?)
        });
        let mut threads = Threads { name, runtime: Some(runtime), others: BTreeSet::new() };
        let node = starting.await??;
        // An earlier replica's runtime may have added threads meanwhile.
        let is_new = |id, name: &str| !earlier.contains(&id) && !name.starts_with("replica-");
        threads.others = Processes::own_threads()?.keeping(is_new).ids();
        Ok(Self { node, threads, _directory: directory })
    }
}

impl Drop for Threads {
    /// A runtime cannot be waited for from within another.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl Created {
    async fn add(&self, node: &DataNode) -> Result<()> {
        let number = self.count.replace(self.count.get() + 1);
        let snapshot = node.snapshot(Freshness::default()).await?.time();
        let time = node.commit(create(snapshot, number)).await?;
        self.latest.set(self.latest.get().max(time));
        Ok(())
    }

    /// Checks that the replicas hold the same, and that a sample of the documents is among it.
    async fn verify(&self, replicas: &[Replica]) -> Result<()> {
        let (time, mut digests) = (self.latest.get(), BTreeSet::new());
        for replica in replicas {
            digests.insert(replica.node.digest(time).await?);
        }
        if digests.len() > 1 {
            return Err("the replicas differ".into());
        }
        for number in (0..self.count.get()).rev().step_by(SAMPLING) {
            let found = replicas[0].node.get_many(time, &[document_key(number)]).await?.pop().flatten();
            if found.is_none_or(|version| version.value != document(number)) {
                return Err(format!("document {number} was acknowledged, and is not stored").into());
            }
        }
        Ok(())
    }
}
