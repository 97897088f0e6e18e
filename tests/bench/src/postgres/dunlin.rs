//! Dunlin's side of the comparison. Clients connect to the nodes, and not through the endpoint's proxy.

use std::path::Path;
use std::time::Instant;

use dunlin_harness::{Cluster, Result, Server, Settings, Topology};

use super::{Options, System, Trial, Trials, Workload};
use crate::items::Items;
use crate::nodes;

enum Servers {
    One(Server),
    Three(Cluster),
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>, trials: &mut Trials) -> Result<()> {
    let servers = match options.one_node {
        true => Servers::One(Server::start(dunlin, settings).await?),
        false => Servers::Three(Cluster::start(dunlin, &Topology::three_replicas(), settings).await?),
    };
    let start = Instant::now();
    let items = Items::create(&servers.urls().await?, options.documents()).await?;
    eprintln!("Dunlin is loaded after {:.1?}. {}", start.elapsed(), servers.describe().await?);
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

impl Servers {
    /// The leader's is first.
    async fn urls(&self) -> Result<Vec<&str>> {
        match self {
            Self::One(server) => Ok(vec![server.url()]),
            Self::Three(cluster) => nodes::leader_first(cluster).await,
        }
    }

    /// The coordinators count too.
    fn pids(&self) -> Vec<i32> {
        match self {
            Self::One(server) => vec![server.pid()],
            Self::Three(cluster) => cluster.select(|_| true).into_iter().map(|node| cluster[node].pid).collect(),
        }
    }

    /// What a profiler needs to know.
    async fn describe(&self) -> Result<String> {
        let pid_at = |url: &str| match self {
            Self::One(server) => server.pid().to_string(),
            Self::Three(cluster) => cluster[cluster.select(|node| node.url == url)[0]].pid.to_string(),
        };
        let pids: Vec<_> = self.urls().await?.into_iter().map(pid_at).collect();
        Ok(format!("The pids of its nodes, the leader first: {}", pids.join(",")))
    }
}
