//! What a supervisor and an operator do after a fault, and no more: restart a process, and replace a damaged disk.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use dunlin_harness::{PATIENCE, Result, Role};
use tokio::time::{sleep, timeout};

use super::harm::MAX_JITTER;
use super::round::{POLL_INTERVAL, Round};
use crate::digests;
use crate::run::require;

/// A replica may have to copy all its data, on a busy machine.
pub const RECOVERY_PATIENCE: Duration = PATIENCE.saturating_mul(2);

/// A node that finds damage may need one restart to set it aside. If it stops again, its disk is replaced.
const STOPS_BEFORE_REPLACING: u32 = 2;

/// A digest waits for a replica that is not whole, and meanwhile its nodes may need restarting.
const DIGEST_TIMEOUT: Duration = Duration::from_secs(20);

impl Round<'_> {
    /// Finds the processes that have exited, and blames those that had no cause to.
    pub fn note_exits(&mut self) {
        for node in self.run.cluster.take_exits() {
            if self.leaving.contains(&node) {
                self.left.insert(node);
            } else if self.corrupt.contains_key(&node) || self.full.contains(&node) {
                self.corrupt.entry(node).and_modify(|stops| *stops += 1);
                self.run.announce(format_args!("{} has stopped", self.run.cluster[node].name));
            } else {
                self.run.blame_exit(node);
                self.lost.insert(node);
            }
        }
    }

    /// Restarts those of `nodes` that are dead and still wanted.
    pub fn revive(&mut self, nodes: &[usize]) -> Result<()> {
        self.note_exits();
        self.run.cluster.refresh()?;
        for &node in nodes {
            let process = &self.run.cluster[node];
            if process.is_living() || process.is_removed() || self.left.contains(&node) {
                continue;
            }
            if self.corrupt.get(&node).is_some_and(|&stops| stops >= STOPS_BEFORE_REPLACING) {
                self.replace_disk(node)?;
            }
            self.run.cluster.restart(node)?;
        }
        Ok(())
    }

    fn replace_disk(&mut self, node: usize) -> Result<()> {
        self.run.announce(format_args!("replacing the disk of {}", self.run.cluster[node].name));
        self.corrupt.remove(&node);
        self.run.cluster.wipe(node)
    }

    /// Pauses, and restarts whatever has stopped. Returns what that was.
    pub async fn supervise(&mut self) -> Result<Vec<usize>> {
        sleep(POLL_INTERVAL).await;
        self.note_exits();
        let dead = self.run.cluster.select(|node| !node.is_living());
        self.revive(&dead)?;
        Ok(dead)
    }

    /// Waits until each process that stays has been seen ready, holding its shards and with a voter in its replica.
    pub async fn wait_until_level(&mut self) -> Result<()> {
        let (mut waiting, deadline) = (self.staying(), self.run.now() + RECOVERY_PATIENCE);
        let mut unvoiced = waiting.clone();
        while !(waiting.is_empty() && unvoiced.is_empty()) {
            let restarted = self.supervise().await?.into_iter().filter(|node| self.staying().contains(node));
            waiting.extend(restarted.collect::<Vec<_>>());
            let mut complaints = Vec::new();
            for node in self.run.cluster.select(|node| node.is_living()) {
                let (cluster, process) = (&self.run.cluster, &self.run.cluster[node]);
                let is_beside = |other: &usize| {
                    cluster[*other].replica == process.replica && cluster[*other].cluster() == process.cluster()
                };
                if !waiting.contains(&node) && !unvoiced.iter().any(is_beside) {
                    continue;
                }
                match self.run.status(node).await {
                    Ok(status) if status.ready && (process.role == Role::Query || !status.is_filling) => {
                        waiting.retain(|&other| other != node);
                        unvoiced.retain(|other| !(status.voter && is_beside(other)));
                    }
                    other => complaints.push(format!("{}: {other:?}", process.name)),
                }
            }
            // A replica whose voter is leaving has a voter again when the change is complete.
            unvoiced.retain(|&node| !self.run.replica_of(node).iter().any(|other| self.leaving.contains(other)));
            let unvoiced: Vec<_> = unvoiced.iter().map(|&node| &self.run.cluster[node].name).collect();
            require!(self.run.now() < deadline, "the fleet does not recover: {complaints:?}; no vote: {unvoiced:?}");
        }
        Ok(())
    }

    /// Damage may lie where nothing has read yet. So a node that has carried on must first read all that it holds, and
    /// agree with the other replicas or stop. Then its disk is replaced, so that the next round starts with none.
    pub async fn replace_damaged_disks(&mut self) -> Result<()> {
        let deadline = self.run.now() + RECOVERY_PATIENCE;
        while let Some((&node, _)) = self.corrupt.first_key_value() {
            let process = &self.run.cluster[node];
            if process.role == Role::Data {
                let digests = timeout(DIGEST_TIMEOUT, digests::take(&self.run.cluster, process.cluster())).await;
                if !matches!(&digests, Ok(Ok(digests)) if digests::unanimous(digests).is_some()) {
                    let name = &process.name;
                    require!(self.run.now() < deadline, "{name} neither stops nor agrees with the others: {digests:?}");
                    self.wait_until_level().await?;
                    continue;
                }
            }
            self.run.cluster.kill_if_running(&[node]).await?;
            self.replace_disk(node)?;
            self.wait_until_level().await?;
        }
        Ok(())
    }

    /// No clock that was wrong by itself has dragged log time ahead.
    pub async fn check_log_time(&self) -> Result<()> {
        for node in self.staying() {
            let time = self.run.status(node).await?.applied_time;
            let latest = i64::try_from((SystemTime::now().duration_since(UNIX_EPOCH)? + 2 * MAX_JITTER).as_micros())?;
            let name = &self.run.cluster[node].name;
            require!(time <= latest, "the log time of {name} is {time}, though no quorum of clocks passed {latest}");
        }
        Ok(())
    }
}
