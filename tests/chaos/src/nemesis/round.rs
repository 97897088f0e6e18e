//! A few faults that overlap, and what the fleet owes its clients meanwhile.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dunlin_harness::{Client, PATIENCE, Result, Role};
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use serde_json::json;
use tokio::time::sleep;

use super::harm::{Fault, Harm};
use super::reshape::Shape;
use crate::history::Outage;
use crate::report::Mark;
use crate::run::{Run, require};

/// How often the nemesis looks at the processes while it waits.
pub const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// From one fault to the next, and from one healing to the next. An election falls within it.
const MAX_STAGGER: Duration = Duration::from_millis(1200);

pub struct Round<'a> {
    pub run: &'a mut Run,
    pub random: StdRng,
    pub marks: &'a mut Vec<Mark>,
    pub faults: Vec<Fault>,
    /// The processes of the fleet, without those that are still being added.
    pub members: Vec<usize>,
    /// Those that the others have had to do without.
    pub lost: BTreeSet<usize>,
    /// Those that may fail their clients, though they still count towards a quorum.
    pub shaken: BTreeSet<usize>,
    /// Whether links are slow, so that a query may time out anywhere.
    pub is_slow: bool,
    /// The short name of the one replica, in every cluster, whose data may be destroyed.
    pub expendable: Option<String>,
    /// The processes that have lost data or had it damaged.
    pub spoilt: BTreeSet<usize>,
    /// Those that still run on damaged files, and how often each has stopped.
    pub corrupt: BTreeMap<usize, u32>,
    /// Those whose disks have been full.
    pub full: BTreeSet<usize>,
    /// Those that the topology is dropping, and those of them that have exited for that.
    pub leaving: Vec<usize>,
    pub left: BTreeSet<usize>,
    start: Duration,
    recovered: Option<Duration>,
}

impl<'a> Round<'a> {
    pub fn new(run: &'a mut Run, random: StdRng, marks: &'a mut Vec<Mark>) -> Self {
        let (faults, lost, shaken, expendable, spoilt, corrupt, full, leaving, left) = Default::default();
        let (members, start, is_slow, recovered) = (run.cluster.select(|_| true), run.now(), false, None);
        Self {
            run,
            random,
            marks,
            faults,
            members,
            lost,
            shaken,
            is_slow,
            expendable,
            spoilt,
            corrupt,
            full,
            leaving,
            left,
            start,
            recovered,
        }
    }

    pub async fn play(&mut self, hand: &[Harm], hold: Duration, shape: &mut Shape) -> Result<()> {
        let change = if hand.contains(&Harm::Reshape) { Some(self.begin_reshaping(shape).await?) } else { None };
        self.start = self.run.now();
        for &harm in hand.iter().filter(|&&harm| harm != Harm::Reshape) {
            self.stagger().await?;
            self.strike(harm).await?;
        }
        self.pass(hold).await?;
        if self.has_quorums() {
            self.demand_writes_from_the_unharmed().await?;
        }
        self.faults.shuffle(&mut self.random);
        while let Some(fault) = self.faults.pop() {
            self.heal(fault).await?;
            if !self.faults.is_empty() {
                self.stagger().await?;
            }
        }
        self.wait_until_level().await?;
        if let Some(change) = change {
            self.finish_reshaping(change).await?;
        }
        self.replace_damaged_disks().await?;
        self.recovered = Some(self.run.now());
        self.check_log_time().await?;
        self.run.demand_progress().await?;
        self.run.announce("recovered");
        Ok(())
    }

    /// Records what clients may have noticed. After a failure it heals what it can, so that the audit may still run.
    pub async fn close(mut self, has_succeeded: bool) -> Result<()> {
        while let Some(fault) = self.faults.pop() {
            self.heal(fault).await?;
        }
        if !has_succeeded {
            self.revive(&self.run.cluster.select(|_| true))?;
        }
        // Queries never wait for a coordinator, so harm to one excuses nothing.
        let is_node = |node: &usize| self.run.cluster[*node].role != Role::Coordinator;
        let nodes: Vec<_> = self.lost.union(&self.shaken).copied().filter(is_node).collect();
        if !nodes.is_empty() {
            let (dying, recovered) = (self.start..self.recovered.unwrap_or(Duration::MAX), self.recovered);
            let spares_others = self.has_quorums() && !self.is_slow;
            self.run.history.outages.push(Outage { nodes, spares_others, is_silent: true, dying, recovered });
        }
        let cluster = &self.run.cluster;
        let [spoilt, full] = [&self.spoilt, &self.full]
            .map(|nodes| nodes.iter().map(|&node| &cluster[node].name[..]).collect::<Vec<_>>());
        let alarms = self.run.output.alarms(&spoilt, &full)?;
        self.run.misconduct.extend(alarms);
        Ok(())
    }

    /// The processes that were there before the round, and will be after it.
    pub fn staying(&self) -> Vec<usize> {
        self.members.iter().copied().filter(|node| !self.leaving.contains(node)).collect()
    }

    /// Starts a mark of the report, and returns its place.
    pub fn mark(&mut self, label: String) -> usize {
        self.marks.push(Mark { label, span: self.run.now()..self.run.now() });
        self.marks.len() - 1
    }

    /// Lets the faults act for a time.
    pub async fn pass(&mut self, time: Duration) -> Result<()> {
        let end = self.run.now() + time;
        while let Some(rest) = end.checked_sub(self.run.now()) {
            sleep(rest.min(POLL_INTERVAL)).await;
            self.note_exits();
            if let Some(fault) = self.faults.iter().find(|fault| fault.harm == Harm::ClockJitter) {
                self.jitter(&fault.nodes.clone())?;
            }
        }
        Ok(())
    }

    async fn stagger(&mut self) -> Result<()> {
        let time = MAX_STAGGER.mul_f64(self.random.random());
        self.pass(time).await
    }

    /// Whether no cluster has had to do without more than one replica.
    fn has_quorums(&self) -> bool {
        let lost = || self.lost.iter().map(|&node| &self.run.cluster[node]).filter(|node| node.role == Role::Data);
        lost().all(|one| lost().all(|other| one.cluster() != other.cluster() || one.replica == other.replica))
    }

    /// A fleet that only recovers once its faults are healed is not fault tolerant.
    async fn demand_writes_from_the_unharmed(&mut self) -> Result<()> {
        let mut waiting = Vec::new();
        for database in self.run.branches.iter().map(|branch| &branch.database) {
            let is_host = |node: &usize| self.run.cluster[*node].cluster() == database.cluster;
            let is_unharmed = |node: &usize| !self.lost.contains(node) && !self.shaken.contains(node);
            for node in self.staying().into_iter().filter(|node| is_host(node) && is_unharmed(node)) {
                waiting.push((node, Client::with_secret(&self.run.cluster[node].url, &database.secret)));
            }
        }
        let deadline = self.run.now() + PATIENCE;
        for (node, mut client) in waiting {
            while let Err(error) = write_probe(&mut client).await {
                let name = &self.run.cluster[node].name;
                require!(self.run.now() < deadline, "{name} is unharmed and has a quorum, yet takes no write: {error}");
                self.pass(POLL_INTERVAL).await?;
            }
        }
        Ok(())
    }
}

async fn write_probe(client: &mut Client) -> Result<()> {
    client.query("Probe.create({}).id", json!({})).await?.success().map(drop)
}
