//! One database with workloads in it, and the audit of what their clients saw.

use dunlin_harness::{Client, Cluster, Result};

use crate::digests;
use crate::history::History;
use crate::workloads::{Load, Plan, Target, Verdict};

/// A database, and how its clients reach it.
#[derive(Clone)]
pub struct Database {
    /// The full name of the cluster that holds it.
    pub cluster: String,
    pub endpoint: String,
    pub secret: String,
}

pub struct Branch {
    pub load: Load,
    pub database: Database,
    opening_digest: String,
}

impl Database {
    pub fn client(&self) -> Client {
        Client::with_secret(&self.endpoint, &self.secret)
    }
}

impl Branch {
    /// Sets up the workloads of `plan`. They have no clients yet.
    pub async fn open(cluster: &Cluster, database: Database, plan: Plan) -> Result<Self> {
        let load = Load::open(Plan { url: database.endpoint.clone(), secret: database.secret.clone(), ..plan }).await?;
        let opening_digest = digests::agreed(cluster, &database.cluster).await?;
        Ok(Self { load, database, opening_digest })
    }

    pub async fn add_clients(&mut self, cluster: &Cluster, target: Target) -> Result<()> {
        let url = match target {
            Target::Node(node) => &cluster[node].url,
            Target::Endpoint => &self.database.endpoint,
        };
        self.load.add_target(target, url).await
    }

    /// Waits until each target that is alive has acknowledged writes that were sent after this call.
    pub async fn demand_progress(&self, cluster: &Cluster) -> Result<()> {
        let mut targets = self.load.targets();
        targets.retain(|target| !matches!(target, Target::Node(node) if !cluster[*node].is_living()));
        self.load.demand_progress(&targets).await
    }

    /// Judges all that the clients saw, once they have stopped.
    pub async fn audit(&self, cluster: &Cluster, history: &History) -> Vec<Verdict> {
        let mut verdicts = self.load.check().await;
        let failures = self.load.failures();
        let summary = format!("{} requests failed, and each needs a fault as its cause", failures.len());
        verdicts.push(Verdict::new("availability", summary, history.unexplained(&failures)));
        let violations = match digests::agreed(cluster, &self.database.cluster).await {
            Ok(digest) if digest == self.opening_digest => vec!["the digest did not change with the data".to_owned()],
            Ok(_) => Vec::new(),
            Err(error) => vec![error.to_string()],
        };
        verdicts.push(Verdict::new("digests", "every replica has to hold the same versions", violations));
        verdicts
    }
}
