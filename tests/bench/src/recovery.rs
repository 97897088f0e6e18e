//! How long it takes to serve after a start, a crash and the loss of the leader.

use std::path::Path;
use std::time::Instant;

use dunlin_harness::{Client, Cluster, FIRST_CLUSTER, Result, Server, Settings};
use serde_json::json;

use crate::items::Items;
use crate::ledger::Operation;
use crate::samples::Samples;

const STARTS: usize = 5;
const FAILOVERS: usize = 9;

/// From running `dunlin start` on an empty directory to the answer to a first query.
pub async fn first_starts(dunlin: &Path, settings: &Settings<'_>) -> Result<Samples> {
    let mut times = Vec::new();
    for _ in 0..STARTS {
        let start = Instant::now();
        let server = Server::start(dunlin, settings).await?;
        ask(&server).await?;
        times.push(start.elapsed());
    }
    Samples::new(times)
}

/// From running `dunlin start` on the directory of a killed server to the answer to a first query.
pub async fn restarts(server: &mut Server, settings: &Settings<'_>, items: &Items) -> Result<Samples> {
    let mut times = Vec::new();
    for _ in 0..STARTS {
        server.kill().await?;
        let start = Instant::now();
        server.restart(settings).await?;
        ask(server).await?;
        times.push(start.elapsed());
    }
    items.verify(server.url()).await?;
    Samples::new(times)
}

/// From killing the leader to the acknowledgement of a write that is sent, once, to another node as soon as it is dead.
pub async fn failovers(cluster: &mut Cluster, items: &Items) -> Result<Samples> {
    let mut times = Vec::new();
    for round in 0..FAILOVERS {
        let leader = cluster.leader(FIRST_CLUSTER).await?;
        let followers: Vec<_> = cluster.data_nodes().into_iter().filter(|&node| node != leader).collect();
        let mut session = items.session(&cluster[followers[round % followers.len()]].url).await?;
        items.ledger.run(&mut session, Operation::Create).await?;

        let start = Instant::now();
        cluster.kill(&[leader]).await?;
        items.ledger.run(&mut session, Operation::Create).await?;
        times.push(start.elapsed());

        cluster.restart(leader)?;
        cluster.wait_until_whole(&[leader]).await?;
        items.ledger.run(&mut items.session(&cluster[leader].url).await?, Operation::Create).await?;
    }
    items.verify(cluster.endpoint()).await?;
    Samples::new(times)
}

async fn ask(server: &Server) -> Result<()> {
    match Client::new(server.url()).query("6 * 7", json!({})).await?.data()? {
        answer if answer == 42 => Ok(()),
        answer => Err(format!("6 * 7 came out as {answer}").into()),
    }
}
