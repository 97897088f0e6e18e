//! One scenario in progress: a cluster, the workloads on it, and a clock.

use std::fmt::Display;
use std::time::Duration;

use dunlin_harness::{Client, Cluster, FIRST_CLUSTER, PATIENCE, ROOT_SECRET, Result, Role, Status};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::branch::{Branch, Database};
use crate::history::History;
use crate::output::Output;
use crate::workloads::{Plan, Target, Verdict};

/// The region group and the name of each cluster of `two-groups.yaml`.
pub const REGIONAL_CLUSTERS: [(&str, &str); 3] = [("us", "cluster-1"), ("us", "cluster-2"), ("eu", "cluster-1")];

pub struct Run {
    // Fields are dropped in order, and the clients must stop before the cluster does.
    pub branches: Vec<Branch>,
    pub cluster: Cluster,
    pub random: StdRng,
    pub history: History,
    /// What processes did without a cause.
    pub misconduct: Vec<String>,
    pub output: Output,
    /// What each branch runs. Each has its own URL, secret and seed.
    plan: Plan,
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
    pub fn new(cluster: Cluster, plan: Plan) -> Result<Self> {
        let (random, output) = (StdRng::seed_from_u64(plan.seed), Output::open(&cluster.log())?);
        let (branches, history, misconduct) = Default::default();
        Ok(Self { branches, cluster, random, history, misconduct, output, plan })
    }

    /// Opens the workloads in the root database, with clients on the endpoint and on each data node and query node.
    pub async fn open_everywhere(&mut self) -> Result<()> {
        let nodes = self.cluster.select(|node| node.role != Role::Coordinator);
        self.open(self.root_database(), nodes.into_iter().map(Target::Node).chain([Target::Endpoint])).await
    }

    pub async fn open(&mut self, database: Database, targets: impl IntoIterator<Item = Target>) -> Result<()> {
        let plan = Plan { seed: self.random.random(), ..self.plan.clone() };
        let mut branch = Branch::open(&self.cluster, database, plan).await?;
        for target in targets {
            branch.add_clients(&self.cluster, target).await?;
        }
        self.branches.push(branch);
        self.demand_progress().await
    }

    pub fn root_database(&self) -> Database {
        Database { cluster: FIRST_CLUSTER.into(), endpoint: self.cluster.endpoint().into(), secret: ROOT_SECRET.into() }
    }

    /// Creates a top-level database on one cluster of a region group.
    pub async fn create_database(&self, group: &str, cluster: &str) -> Result<Database> {
        let (endpoint, name) = (self.cluster.endpoint_of(group)?.to_owned(), cluster.replace('-', "_"));
        let create = self.cluster.invoke(&endpoint, &["database", "create", &name, "--cluster", cluster])?;
        let secret = create.succeed(PATIENCE).await?.trim().to_owned();
        Ok(Database { cluster: format!("prod.{group}.{cluster}"), endpoint, secret })
    }

    /// A client of the first group's endpoint, with the root secret.
    pub fn operator(&self) -> Client {
        Client::new(self.cluster.endpoint())
    }

    /// Waits until every workload has written anew through every target that is alive.
    pub async fn demand_progress(&self) -> Result<()> {
        for branch in &self.branches {
            branch.demand_progress(&self.cluster).await?;
        }
        Ok(())
    }

    /// Waits until every workload has done enough for its check to mean something.
    pub async fn demand_coverage(&self) -> Result<()> {
        for branch in &self.branches {
            branch.load.demand_coverage().await?;
        }
        Ok(())
    }

    /// Stops the clients, and judges what they saw and how the processes behaved.
    pub async fn audit(&mut self) -> Result<Vec<Verdict>> {
        for branch in &mut self.branches {
            branch.load.stop().await?;
        }
        let mut verdicts = Vec::new();
        for branch in &self.branches {
            for mut verdict in branch.audit(&self.cluster, &self.history).await {
                if self.branches.len() > 1 {
                    verdict.name = format!("{} {}", branch.database.cluster, verdict.name);
                }
                verdicts.push(verdict);
            }
        }
        self.cluster.take_exits().into_iter().for_each(|node| self.blame_exit(node));
        self.misconduct.extend(self.output.alarms(&[], &[])?);
        let summary = "none may exit, panic or distrust its files without a cause";
        verdicts.push(Verdict::new("processes", summary, self.misconduct.clone()));
        verdicts.iter().for_each(|verdict| self.announce(verdict));
        Ok(verdicts)
    }

    pub fn blame_exit(&mut self, node: usize) {
        let violation = format!("{} had exited without a cause by {:.1?}", self.cluster[node].name, self.now());
        self.announce(&violation);
        self.misconduct.push(violation);
    }

    pub async fn status(&self, node: usize) -> Result<Status> {
        self.cluster[node].client().status().await
    }

    /// Prints what each process says of itself, to explain a failure.
    pub async fn announce_statuses(&self) {
        for node in self.cluster.select(|_| true) {
            self.announce(format_args!("{}: {:?}", self.cluster[node].name, self.status(node).await));
        }
    }

    /// Every process of a replica, its coordinator too.
    pub fn replica_of(&self, node: usize) -> Vec<usize> {
        self.cluster.select(|other| other.replica == self.cluster[node].replica)
    }

    pub fn choose(&mut self, nodes: &[usize]) -> usize {
        *nodes.choose(&mut self.random).expect("there is a node to choose")
    }

    pub fn now(&self) -> Duration {
        self.plan.start.elapsed()
    }

    /// Prints a step, and puts it among the processes' output.
    pub fn announce(&self, step: impl Display) {
        let line = format!("{:6.1} s  {step}", self.now().as_secs_f64());
        println!("{line}");
        // A verdict quotes the alarms that it found, and they would be found again.
        let _ = self.cluster.note(line.lines().next().unwrap_or_default());
    }
}
