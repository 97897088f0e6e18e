//! How long writes pause when one replica is lost, at default settings.
//!
//! A client on a surviving node writes one document after another. The pause is the longest time between two of its
//! acknowledgements, from the last before the fault to a few after it. So it includes the time of one write.

use std::cell::Cell;
use std::time::{Duration, Instant};

use clap::{Args, ValueEnum};
use dunlin_harness::{Client, Cluster, FIRST_CLUSTER, Result, Role, Status, Topology};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use tokio::time::sleep;

use crate::Subject;
use crate::nemesis::Side;

const PAUSE_BETWEEN_WRITES: Duration = Duration::from_millis(5);

/// So many writes, sent after the fault, show that writing has resumed.
const WRITES_AS_PROOF: usize = 5;

#[derive(Args)]
pub struct Failover {
    /// How many times each case is measured.
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..))]
    trials: u16,
    /// The round trips between replicas, in milliseconds.
    #[arg(long, value_delimiter = ',', default_value = "0,60")]
    round_trips: Vec<u64>,
    /// The ways in which a replica is lost.
    #[arg(long, value_delimiter = ',', default_value = "killed,frozen,cut-off")]
    losses: Vec<Loss>,
    /// Runs sharded.yaml, with the client on any data node or query node, in place of three-replicas.yaml.
    #[arg(long)]
    sharded: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Loss {
    Killed,
    Frozen,
    CutOff,
}

#[derive(Clone, Copy, PartialEq)]
enum Victim {
    Leader,
    Follower,
}

impl Failover {
    pub async fn run(&self, subject: &Subject) -> Result<()> {
        let mut random = StdRng::seed_from_u64(subject.seed);
        let topology = if self.sharded { Topology::sharded() } else { Topology::three_replicas() };
        println!("failover, seed {}, {} trials of each case\n", subject.seed, self.trials);
        println!("| Round trip | Replica | Loss | Median | Worst |\n|---|---|---|---|---|");
        for &round_trip in &self.round_trips {
            let mut cluster = Cluster::start_behind_proxy(&subject.dunlin, &topology, &subject.settings(&[])).await?;
            let _distance = cluster.network()?.separate_replicas(Duration::from_millis(round_trip));
            let measured = self.measure(&mut cluster, &mut random).await;
            measured.inspect_err(|_| eprintln!("The cluster's output ends:\n{}\n", cluster.log_tail()))?;
        }
        Ok(())
    }

    async fn measure(&self, cluster: &mut Cluster, random: &mut StdRng) -> Result<()> {
        Client::new(cluster.endpoint()).query("Collection.create({ name: 'Beat' })", json!({})).await?.success()?;
        let leader = &cluster[cluster.leader(FIRST_CLUSTER).await?];
        let distant = &cluster[cluster.select(|node| node.replica != leader.replica)[0]];
        let round_trip = cluster.network()?.measure_round_trip(&leader.name, &distant.name).await?;
        for (victim, role) in [(Victim::Leader, "leader"), (Victim::Follower, "follower")] {
            for &loss in &self.losses {
                let mut pauses = Vec::new();
                for _ in 0..self.trials {
                    pauses.push(trial(cluster, victim, loss, random).await?.as_millis());
                }
                pauses.sort_unstable();
                let (median, worst) = (pauses[pauses.len() / 2], pauses[pauses.len() - 1]);
                let (round_trip, loss) = (round_trip.as_secs_f64() * 1000.0, loss.name());
                println!("| {round_trip:.1} ms | {role} | {loss} | {median} ms | {worst} ms |");
            }
        }
        Ok(())
    }
}

impl Loss {
    fn name(self) -> &'static str {
        match self {
            Self::Killed => "killed",
            Self::Frozen => "frozen",
            Self::CutOff => "cut off",
        }
    }
}

async fn trial(cluster: &mut Cluster, victim: Victim, loss: Loss, random: &mut StdRng) -> Result<Duration> {
    let leading = &cluster[cluster.leader(FIRST_CLUSTER).await?].replica;
    let candidates = cluster.select(|node| (node.replica == *leading) == (victim == Victim::Leader));
    let replica = &cluster[*candidates.choose(random).ok_or("no replica can be lost")?].replica;
    let lost = cluster.select(|node| node.replica == *replica);
    let survivors = cluster.select(|node| node.replica != *replica && node.role != Role::Coordinator);
    let survivor = *survivors.choose(random).ok_or("no node would survive")?;

    let (mut client, has_struck) = (cluster[survivor].client(), Cell::new(false));
    client.query_linearized("Beat.all().take(1).count()", json!({})).await?.success()?;
    let strike = async {
        // The fault falls anywhere between two heartbeats, and anywhere in a write.
        sleep(Duration::from_micros(random.random_range(100_000..300_000))).await;
        let mut cut = None;
        match loss {
            Loss::Killed => cluster.kill(&lost).await?,
            Loss::Frozen => cluster.freeze(&lost),
            Loss::CutOff => cut = Some(cluster.network()?.cut(Side::of(cluster, &lost).border())),
        }
        has_struck.set(true);
        Ok(cut)
    };
    let (pause, cut) = tokio::try_join!(longest_pause(&mut client, &has_struck), strike)?;

    drop(cut);
    cluster.thaw(&lost);
    cluster.select(|node| !node.is_living()).into_iter().try_for_each(|node| cluster.restart(node))?;
    let missed = client.status().await?.applied_index;
    for &node in &lost {
        let is_data = cluster[node].role != Role::Coordinator;
        let is_level = |status: &Status| status.ready && (!is_data || status.applied_index > missed);
        cluster.wait_for_status(node, "catch up", is_level).await?;
    }
    cluster.wait_until_whole(&lost).await?;
    Ok(pause)
}

async fn longest_pause(client: &mut Client, has_struck: &Cell<bool>) -> Result<Duration> {
    let (mut last, mut longest, mut proofs) = (Instant::now(), Duration::ZERO, 0);
    while proofs < WRITES_AS_PROOF {
        proofs += usize::from(has_struck.get());
        write(client).await?;
        longest = longest.max(std::mem::replace(&mut last, Instant::now()).elapsed());
        sleep(PAUSE_BETWEEN_WRITES).await;
    }
    Ok(longest)
}

/// A failover has to show as a delay, so any error ends the measurement.
async fn write(client: &mut Client) -> Result<()> {
    client.query("Beat.create({}).id", json!({})).await?.success().map(drop)
}
