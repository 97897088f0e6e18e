//! Dunlin's side of the comparison. Clients connect to the nodes, and not through the endpoint's proxy.

use std::path::Path;
use std::time::Instant;

use dunlin_harness::{Result, Settings};

use super::{Options, System, Trial, Trials, Workload};
use crate::items::Items;
use crate::servers::Servers;

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>, trials: &mut Trials) -> Result<()> {
    let servers = match options.one_node {
        true => Servers::one(dunlin, settings).await?,
        false => Servers::three(dunlin, settings).await?,
    };
    let start = Instant::now();
    let items = Items::create(&servers.urls().await?, options.documents()).await?;
    let pids: Vec<_> = servers.nodes().await?.iter().map(|node| node.pid.to_string()).collect();
    eprintln!(
        "Dunlin is loaded after {:.1?}. The pids of its nodes, the leader first: {}",
        start.elapsed(),
        pids.join(",")
    );
    for &workload in &options.workloads {
        let urls = servers.urls().await?;
        let arrangements = match (&servers, workload) {
            (Servers::One(_), _) => vec![("the node", &urls[..])],
            (Servers::Three(_), Workload::Latency) => vec![("the leader", &urls[..1]), ("a follower", &urls[1..])],
            (Servers::Three(_), _) => vec![("all three", &urls[..])],
        };
        for (arrangement, urls) in arrangements {
            for clients in options.client_counts(workload) {
                let figures =
                    items.measure(workload.operation(), urls, clients, options.seconds, &servers.pids()).await?;
                trials.record(Trial { system: System::Dunlin, workload, arrangement, clients, figures });
            }
        }
    }
    if items.ledger.has_writes() {
        items.verify(servers.urls().await?[0]).await?;
    }
    Ok(())
}
