//! Three replicas with a long round trip between them, and clients that are each beside one.

use std::path::Path;
use std::time::Duration;

use clap::{Args, value_parser};
use dunlin_harness::{Cluster, Result, Settings, Topology};

use crate::documents::Documents;
use crate::items::{FEW, Items};
use crate::ledger::Operation;
use crate::samples::milliseconds;
use crate::{load, servers};

#[derive(Args)]
pub struct Options {
    /// The round trip to add between replicas, in milliseconds. Keep it below `log.heartbeat_ms`.
    #[arg(long, default_value_t = 60, value_parser = value_parser!(u64).range(1..=1000))]
    round_trip: u64,
    /// The numbers of clients that increment one document.
    #[arg(long, value_delimiter = ',', default_value = "64,256", value_parser = value_parser!(u16).range(1..=4096))]
    clients: Vec<u16>,
    /// How long each row is measured for.
    #[arg(long, default_value = "3", value_parser = load::seconds)]
    seconds: Duration,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let cluster = Cluster::start_behind_proxy(dunlin, &Topology::three_replicas(), settings).await?;
    let urls: Vec<_> = cluster.data_nodes().into_iter().map(|node| cluster[node].url.as_str()).collect();
    let items = Items::create(&urls, Documents::indexed(FEW.count)).await?;

    let network = cluster.network()?;
    let _distance = network.separate_replicas(Duration::from_millis(options.round_trip));
    let nodes = servers::leader_first(&cluster).await?;
    let round_trip = network.measure_round_trip(&cluster[nodes[0]].name, &cluster[nodes[1]].name).await?;
    println!("A round trip between replicas takes {:.1} ms.\n", round_trip.as_secs_f64() * 1000.0);
    println!("| Query | Connected to | Clients | Per second | p50, ms | p99, ms | p50, round trips |");
    println!("|---|---|--:|--:|--:|--:|--:|");

    let urls: Vec<_> = nodes.iter().map(|&node| cluster[node].url.as_str()).collect();
    let [leader, follower, all] = [("the leader", &urls[..1]), ("a follower", &urls[1..]), ("all three", &urls[..])];
    let lone = [Operation::Read, Operation::Create, Operation::Update].map(|it| [(it, leader, 1), (it, follower, 1)]);
    let hot = options.clients.iter().map(|&clients| [leader, all].map(|at| (Operation::Increment, at, clients.into())));
    for (operation, (place, urls), clients) in lone.into_iter().chain(hot).flatten() {
        let figures = items.measure(operation, urls, clients, options.seconds, &[]).await?;
        if servers::leader_first(&cluster).await? != nodes {
            return Err("the leader changed during the run; raise `log.election_ms`, or quieten the machine".into());
        }
        let (name, rate, trips) = (operation.name(), figures.rate, figures.median.div_duration_f64(round_trip));
        let [median, tail] = [figures.median, figures.tail].map(milliseconds);
        println!("| {name} | {place} | {clients} | {rate:.0} | {median} | {tail} | {trips:.2} |");
    }
    items.verify(urls[0]).await
}
