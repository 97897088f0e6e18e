//! One database with a bank in it: its clients, what they saw, and the audit of that.

use dunlin_harness::{Client, Cluster, Result, Role, wait_for};
use rand::rngs::StdRng;

use crate::history::{Recorder, Target};
use crate::workload::Workload;
use crate::{bank, check};

/// How many new transfers each target must acknowledge to show that it is working.
const TRANSFERS_AS_PROOF: usize = 10;

/// Two, so that requests overlap on the endpoint even where no node has a client of its own.
const ENDPOINT_CLIENTS: usize = 2;

/// The most violations that are printed.
const MAX_VIOLATIONS_SHOWN: usize = 20;

/// A database, and how its clients reach it.
#[derive(Clone)]
pub struct Database {
    /// The full name of the cluster that holds it.
    pub cluster: String,
    pub endpoint: String,
    pub secret: String,
}

pub struct Branch {
    pub recorder: Recorder,
    pub workload: Workload,
    database: Database,
    opened_at: i64,
}

impl Database {
    pub fn client(&self) -> Client {
        Client::with_secret(&self.endpoint, &self.secret)
    }
}

impl Branch {
    /// Creates the accounts. It has no clients yet.
    pub async fn open(database: Database, recorder: Recorder) -> Result<Self> {
        let opened_at = bank::open(&mut database.client()).await?;
        Ok(Self { recorder, workload: Workload::default(), database, opened_at })
    }

    pub async fn add_clients(&mut self, cluster: &Cluster, target: Target, random: &mut StdRng) -> Result<()> {
        let (url, count) = match target {
            Target::Node(node) => (&cluster[node].url, 1),
            Target::Endpoint => (&self.database.endpoint, ENDPOINT_CLIENTS),
        };
        for _ in 0..count {
            let mut client = Client::with_secret(url, &self.database.secret);
            // A plain read may lag behind another node's write, and would then find no bank.
            bank::read_linearized(&mut client).await?;
            self.workload.add(target, client, &self.recorder, random);
        }
        Ok(())
    }

    /// Waits until each target that is alive has acknowledged transfers that were sent after this call.
    pub async fn wait_for_transfers(&self, cluster: &Cluster) -> Result<()> {
        let (since, earlier) = (self.recorder.now(), self.recorder.history().transfers.len());
        for target in self.workload.targets() {
            let name = match target {
                Target::Node(node) if !cluster[node].is_living() => continue,
                Target::Node(node) => &cluster[node].name,
                Target::Endpoint => &self.database.endpoint,
            };
            wait_for(&format!("transfers through {name}"), async || {
                let history = self.recorder.history();
                require_none(&check::availability(&history))?;
                let calls = history.transfers[earlier..].iter().map(|(_, call)| call);
                let proofs =
                    calls.filter(|call| call.target == target && call.span.start > since && call.outcome.is_ok());
                Ok((proofs.count() >= TRANSFERS_AS_PROOF).then_some(()))
            })
            .await?;
        }
        Ok(())
    }

    /// Judges all that the clients saw, once they have stopped, and returns the totals in words.
    pub async fn audit(&self, cluster: &Cluster) -> Result<String> {
        let mut client = self.database.client();
        let closing = bank::read_linearized(&mut client).await?;
        let ledger = bank::ledger(&mut client).await?;
        let digests = [self.digests(cluster, self.opened_at).await?, self.digests(cluster, closing.time).await?];

        let history = self.recorder.history();
        require_none(&check::everything(&history, &ledger, &closing))?;
        require_none(&check::digests(&digests[0], &digests[1]))?;
        let acknowledged = history.transfers.iter().filter(|(_, call)| call.outcome.is_ok()).count();
        let reads = history.reads.iter().filter(|(_, call)| call.outcome.is_ok()).count();
        let errors = history.failures().filter(|call| call.target == Target::Endpoint).count();
        Ok(format!(
            "{acknowledged} transfers acknowledged and {} more committed without a reply, {reads} snapshots exact, \
             digests equal, {errors} errors at the endpoint from killed nodes",
            ledger.len() - acknowledged
        ))
    }

    /// One for each replica.
    async fn digests(&self, cluster: &Cluster, time: i64) -> Result<Vec<String>> {
        let mut nodes = cluster.select(|node| node.role == Role::Data && node.cluster() == self.database.cluster);
        nodes.sort_by_key(|&node| &cluster[node].replica);
        nodes.dedup_by_key(|node| &cluster[*node].replica);
        let mut digests = Vec::new();
        for node in nodes {
            digests.push(cluster[node].client().digest(time).await?);
        }
        Ok(digests)
    }
}

fn require_none(violations: &[String]) -> Result<()> {
    if violations.is_empty() {
        return Ok(());
    }
    let shown = &violations[..violations.len().min(MAX_VIOLATIONS_SHOWN)];
    Err(format!("{} violations\n- {}", violations.len(), shown.join("\n- ")).into())
}
