//! The scenarios' fault: killing processes and bringing them back, with a record of when clients may notice.

use std::collections::BTreeSet;

use dunlin_harness::{Result, Role, Status};

use crate::history::Outage;
use crate::run::Run;

impl Run {
    /// Shows that the bank carries on without `nodes`, and then with them.
    pub async fn kill_and_recover(&mut self, nodes: &[usize]) -> Result<()> {
        self.kill(nodes).await?;
        self.demand_progress().await?;
        self.recover(nodes).await
    }

    pub async fn kill(&mut self, nodes: &[usize]) -> Result<()> {
        let start = self.now();
        self.cluster.kill(nodes).await?;
        // Queries never wait for a coordinator, so its death excuses nothing.
        if nodes.iter().any(|&node| self.cluster[node].role != Role::Coordinator) {
            let (nodes, dying, spares_others) = (nodes.to_vec(), start..self.now(), self.has_quorums());
            self.history.outages.push(Outage { nodes, spares_others, is_silent: false, dying, recovered: None });
        }
        Ok(())
    }

    /// Restarts nodes that were killed together, and ends that outage. From then on their clients must see no error.
    pub async fn recover(&mut self, nodes: &[usize]) -> Result<()> {
        let mut missed = Vec::new();
        for &node in nodes {
            missed.push(self.applied_index(self.cluster[node].cluster()).await);
        }
        for &node in nodes {
            self.cluster.restart(node)?;
        }
        for (&node, missed) in nodes.iter().zip(missed) {
            let is_level = |status: &Status| status.ready && status.applied_index >= missed;
            self.cluster.wait_for_status(node, "catch up", is_level).await?;
        }
        self.cluster.wait_until_whole(nodes).await?;
        self.end_outage(nodes);
        self.demand_progress().await
    }

    /// Records that nodes which were killed together are back.
    pub fn end_outage(&mut self, nodes: &[usize]) {
        let now = self.now();
        if let Some(outage) = self.history.outages.iter_mut().rfind(|outage| outage.nodes == nodes) {
            outage.recovered = Some(now);
        }
    }

    /// Waits until no living voter of `cluster` still has in its log all that has been applied by now.
    pub async fn wait_for_trimming(&mut self, cluster: &str) -> Result<()> {
        let applied = self.applied_index(cluster).await;
        for node in self.cluster.select(|node| node.is_living() && node.cluster() == cluster) {
            let has_trimmed = |status: &Status| !status.voter || status.first_log_index > applied;
            self.cluster.wait_for_status(node, "trim its log", has_trimmed).await?;
        }
        Ok(())
    }

    /// The furthest that a node of `cluster` says it has got.
    async fn applied_index(&self, cluster: &str) -> u64 {
        let mut furthest = 0;
        for node in self.cluster.select(|node| node.is_living() && node.cluster() == cluster) {
            furthest = furthest.max(self.status(node).await.map_or(0, |status| status.applied_index));
        }
        furthest
    }

    /// Whether, in every cluster, most replicas have all their data nodes alive.
    fn has_quorums(&self) -> bool {
        let nodes: Vec<_> = self.cluster.data_nodes().into_iter().map(|node| &self.cluster[node]).collect();
        nodes.iter().all(|member| {
            let peers = || nodes.iter().filter(|node| node.cluster() == member.cluster());
            let replicas: BTreeSet<_> = peers().map(|node| &node.replica).collect();
            let harmed: BTreeSet<_> = peers().filter(|node| !node.is_living()).map(|node| &node.replica).collect();
            2 * harmed.len() < replicas.len()
        })
    }
}
