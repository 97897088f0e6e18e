//! One node or three replicas, for the benchmarks that can run on either.

use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};

use dunlin_harness::{Cluster, FIRST_CLUSTER, Result, Server, Settings, Topology};

pub enum Servers {
    One(Server),
    Three(Cluster),
}

/// A process that holds data.
pub struct DataNode<'a> {
    pub url: &'a str,
    pub pid: i32,
    pub directory: PathBuf,
}

impl Servers {
    pub async fn one(dunlin: &Path, settings: &Settings<'_>) -> Result<Self> {
        Server::start(dunlin, settings).await.map(Self::One)
    }

    pub async fn three(dunlin: &Path, settings: &Settings<'_>) -> Result<Self> {
        Cluster::start(dunlin, &Topology::three_replicas(), settings).await.map(Self::Three)
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::One(_) => "One node",
            Self::Three(_) => "Three replicas",
        }
    }

    /// The one that leads now is first.
    pub async fn nodes(&self) -> Result<Vec<DataNode<'_>>> {
        match self {
            Self::One(server) => Ok(vec![DataNode { url: server.url(), pid: server.pid(), directory: server.data() }]),
            Self::Three(cluster) => {
                let nodes = leader_first(cluster).await?.into_iter().map(|node| &cluster[node]);
                Ok(nodes.map(|node| DataNode { url: &node.url, pid: node.pid, directory: node.data.clone() }).collect())
            }
        }
    }

    /// In the same order.
    pub async fn urls(&self) -> Result<Vec<&str>> {
        Ok(self.nodes().await?.into_iter().map(|node| node.url).collect())
    }

    /// Of the coordinators too.
    pub fn pids(&self) -> Vec<i32> {
        match self {
            Self::One(server) => vec![server.pid()],
            Self::Three(cluster) => cluster.select(|_| true).into_iter().map(|node| cluster[node].pid).collect(),
        }
    }
}

/// The data nodes, starting with the one that leads now.
pub async fn leader_first(cluster: &Cluster) -> Result<Vec<usize>> {
    let (leader, mut nodes) = (cluster.leader(FIRST_CLUSTER).await?, cluster.data_nodes());
    nodes.sort_by_key(|&node| node != leader);
    Ok(nodes)
}

/// A loopback port that nothing listens on, for a server that cannot choose its own.
pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}
