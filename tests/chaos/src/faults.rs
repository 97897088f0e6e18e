//! What is done to the cluster. Each step waits for proof that it had its effect, never for a length of time.

use dunlin_harness::{Client, Cluster, Result, Status, wait_for};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::check;
use crate::history::{Outage, Recorder, Target};

/// How many new transfers each target must acknowledge to show that it is working.
const TRANSFERS_AS_PROOF: usize = 15;

pub async fn inject(cluster: &mut Cluster, recorder: &Recorder, random: StdRng) -> Result<()> {
    let mut faults = Faults { cluster, recorder, random };
    faults.wait_for_transfers().await?;
    faults.kill_each_in_turn().await?;
    faults.kill_all().await?;
    faults.leave_one_behind_the_log().await?;
    faults.wipe_one().await
}

struct Faults<'a> {
    cluster: &'a mut Cluster,
    recorder: &'a Recorder,
    random: StdRng,
}

impl Faults<'_> {
    /// The leader goes first, and again whenever the new one has not had its turn.
    async fn kill_each_in_turn(&mut self) -> Result<()> {
        let mut remaining = self.cluster.nodes();
        while !remaining.is_empty() {
            let leader = self.cluster.leader().await?;
            let node = if remaining.contains(&leader) { leader } else { self.choose(&remaining) };
            remaining.retain(|&other| other != node);
            let role = if node == leader { "the leader" } else { "a follower" };
            self.announce(format!("killing {}, {role}", self.cluster.name(node)));
            self.kill_and_recover(node).await?;
        }
        Ok(())
    }

    async fn kill_all(&mut self) -> Result<()> {
        self.announce("killing every replica at once".to_owned());
        let nodes = self.cluster.nodes();
        self.kill(&nodes).await?;
        self.recover(&nodes).await
    }

    async fn leave_one_behind_the_log(&mut self) -> Result<()> {
        let node = self.choose(&self.cluster.nodes());
        self.announce(format!("killing {} until the log is trimmed past it", self.cluster.name(node)));
        let before = self.status(node).await?;
        self.kill(&[node]).await?;
        self.wait_for_transfers().await?;
        // Those transfers were committed without the dead node, so it lacks an entry at or before this one.
        let missed = self.applied_index().await?;
        for survivor in self.cluster.living_nodes() {
            self.cluster.wait_for_status(survivor, "trim its log", |status| status.first_log_index > missed).await?;
        }
        self.recover(&[node]).await?;
        let after = self.status(node).await?;
        if after.copies == 0 || after.raft_id != before.raft_id {
            return Err(
                format!("a node behind the log should copy a store and keep its id: {before:?}, {after:?}").into()
            );
        }
        self.prove_vote(node).await
    }

    /// The log has been trimmed by now, so the data can come back only as a copy.
    async fn wipe_one(&mut self) -> Result<()> {
        let node = self.choose(&self.cluster.nodes());
        self.announce(format!("killing {} and removing its data directory", self.cluster.name(node)));
        let before = self.status(node).await?;
        self.kill(&[node]).await?;
        self.cluster.wipe(node)?;
        self.recover(&[node]).await?;
        let after = self.status(node).await?;
        if after.copies == 0 || after.raft_id == before.raft_id {
            return Err(format!("a wiped node should copy a store and take a new id: {before:?}, {after:?}").into());
        }
        self.prove_vote(node).await
    }

    /// With one of the other two dead, nothing commits unless `node` really counts towards the quorum.
    async fn prove_vote(&mut self, node: usize) -> Result<()> {
        let others: Vec<_> = self.cluster.nodes().into_iter().filter(|&other| other != node).collect();
        let leader = self.cluster.leader().await?;
        let other = if leader == node { self.choose(&others) } else { leader };
        self.announce(format!("it has copied a store; killing {} to need its vote", self.cluster.name(other)));
        self.kill_and_recover(other).await
    }

    async fn kill_and_recover(&mut self, node: usize) -> Result<()> {
        self.kill(&[node]).await?;
        self.wait_for_transfers().await?;
        self.recover(&[node]).await
    }

    async fn kill(&mut self, nodes: &[usize]) -> Result<()> {
        let start = self.recorder.now();
        self.cluster.kill(nodes).await?;
        self.recorder.history().outages.push(Outage {
            nodes: nodes.to_vec(),
            leaves_quorum: 2 * self.cluster.living_nodes().len() > self.cluster.nodes().len(),
            dying: start..self.recorder.now(),
            recovered: None,
        });
        Ok(())
    }

    /// Restarts the nodes of the latest outage and ends it. From then on their clients must see no error.
    async fn recover(&mut self, nodes: &[usize]) -> Result<()> {
        let applied = self.applied_index().await?;
        for &node in nodes {
            self.cluster.restart(node)?;
        }
        let is_back = |status: &Status| status.ready && status.voter && status.applied_index >= applied;
        for &node in nodes {
            self.cluster.wait_for_status(node, "catch up and vote", is_back).await?;
        }
        if let Some(outage) = self.recorder.history().outages.last_mut() {
            outage.recovered = Some(self.recorder.now());
        }
        self.wait_for_transfers().await
    }

    /// Waits until the endpoint and each living node have acknowledged transfers that were sent after this call.
    async fn wait_for_transfers(&self) -> Result<()> {
        let (since, earlier) = (self.recorder.now(), self.recorder.history().transfers.len());
        for target in self.cluster.living_nodes().into_iter().map(Target::Node).chain([Target::Endpoint]) {
            wait_for(&format!("transfers through {target:?}"), async || {
                let history = self.recorder.history();
                if !check::availability(&history).is_empty() {
                    return Err("clients saw errors that no outage explains".into());
                }
                let calls = history.transfers[earlier..].iter().map(|(_, call)| call);
                let proofs =
                    calls.filter(|call| call.target == target && call.span.start > since && call.outcome.is_ok());
                Ok((proofs.count() >= TRANSFERS_AS_PROOF).then_some(()))
            })
            .await?;
        }
        Ok(())
    }

    /// The furthest that a living node has got.
    async fn applied_index(&self) -> Result<u64> {
        let mut furthest = 0;
        for node in self.cluster.living_nodes() {
            furthest = furthest.max(self.status(node).await?.applied_index);
        }
        Ok(furthest)
    }

    async fn status(&self, node: usize) -> Result<Status> {
        Client::new(self.cluster.url(node)).status().await
    }

    fn choose(&mut self, nodes: &[usize]) -> usize {
        *nodes.choose(&mut self.random).expect("there is a node to choose")
    }

    fn announce(&self, step: String) {
        println!("{:5.1} s  {step}", self.recorder.now().as_secs_f64());
    }
}
