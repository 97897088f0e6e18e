//! One scenario in progress: a cluster, the banks on it, and a clock.

use std::fmt::Display;
use std::time::{Duration, Instant};

use dunlin_harness::{Client, Cluster, FIRST_CLUSTER, ROOT_SECRET, Result, Role, Status};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::branch::{Branch, Database};
use crate::history::{Recorder, Target};

pub struct Run {
    // Fields are dropped in order, and the clients must stop before the cluster does.
    pub branches: Vec<Branch>,
    pub cluster: Cluster,
    pub random: StdRng,
    start: Instant,
}

/// Fails the scenario with a message, unless a condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)+).into());
        }
    };
}
pub(crate) use require;

impl Run {
    pub fn new(cluster: Cluster, seed: u64) -> Self {
        Self { branches: Vec::new(), cluster, random: StdRng::seed_from_u64(seed), start: Instant::now() }
    }

    /// Opens a bank in the root database, with clients on the endpoint and on each data node and query node.
    pub async fn open_bank_everywhere(&mut self) -> Result<()> {
        let nodes = self.cluster.select(|node| node.role != Role::Coordinator);
        self.open_bank(self.root_database(), nodes.into_iter().map(Target::Node).chain([Target::Endpoint])).await
    }

    pub async fn open_bank(&mut self, database: Database, targets: impl IntoIterator<Item = Target>) -> Result<()> {
        let mut branch = Branch::open(database, Recorder::new(self.start)).await?;
        for target in targets {
            branch.add_clients(&self.cluster, target, &mut self.random).await?;
        }
        self.branches.push(branch);
        self.wait_for_transfers().await
    }

    pub fn root_database(&self) -> Database {
        Database { cluster: FIRST_CLUSTER.into(), endpoint: self.cluster.endpoint().into(), secret: ROOT_SECRET.into() }
    }

    /// A client of the first group's endpoint, with the root secret.
    pub fn operator(&self) -> Client {
        Client::new(self.cluster.endpoint())
    }

    /// Waits until every client whose target is alive has made new transfers, and fails on an error without a cause.
    pub async fn wait_for_transfers(&self) -> Result<()> {
        for branch in &self.branches {
            branch.wait_for_transfers(&self.cluster).await?;
        }
        Ok(())
    }

    /// Stops the clients and judges what they saw.
    pub async fn audit(&mut self) -> Result<()> {
        for branch in &mut self.branches {
            branch.workload.stop().await?;
        }
        for branch in &self.branches {
            self.announce(format_args!("ok: {}", branch.audit(&self.cluster).await?));
        }
        Ok(())
    }

    pub async fn status(&self, node: usize) -> Result<Status> {
        self.cluster[node].client().status().await
    }

    /// Every process of a replica, its coordinator too.
    pub fn replica_of(&self, node: usize) -> Vec<usize> {
        self.cluster.select(|other| other.replica == self.cluster[node].replica)
    }

    pub fn choose(&mut self, nodes: &[usize]) -> usize {
        *nodes.choose(&mut self.random).expect("there is a node to choose")
    }

    pub fn now(&self) -> Duration {
        self.start.elapsed()
    }

    pub fn announce(&self, step: impl Display) {
        println!("{:6.1} s  {step}", self.now().as_secs_f64());
    }
}
