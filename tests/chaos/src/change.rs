//! Applying a topology under load, and what must hold after every change.
//!
//! Jepsen found six ways in which Fauna's topology changes went wrong. Each has a check of its own:
//!
//! | What went wrong                                        | Check                                     |
//! |--------------------------------------------------------|-------------------------------------------|
//! | A node told to remove itself always failed             | the scenario `removals`                   |
//! | Removed nodes did not really leave                     | [`Run::removed_nodes_really_leave`]       |
//! | Changes surfaced internal errors                       | [`Run::clients_see_no_internal_error`]    |
//! | A restart to apply a topology gave errors              | the scenario `interrupted-changes`        |
//! | A node left before its vote, and blocked later changes | that scenario, and `removals`             |
//! | A removal stalled transactions, and log was never freed | [`Run::transfers_never_stall`], `removals` |

use std::time::Duration;

use dunlin_harness::{Invocation, PATIENCE, Progress, Result, Role, Topology, wait_for};

use crate::run::{Run, require};
use crate::workloads::Target;

/// A change is many steps, each of which may take long on a busy machine.
const CHANGE_PATIENCE: Duration = PATIENCE.saturating_mul(2);

/// Far longer than an election on a busy machine, and no longer than it takes to give a node up for dead.
const STALL: Duration = Duration::from_secs(10);

/// `dunlin topology apply`, while it runs.
pub struct Change {
    pub apply: Invocation,
    revision: u64,
    started: Duration,
    /// The processes from before it.
    before: Vec<usize>,
    leaving: Vec<usize>,
}

impl Run {
    /// Applies a topology through the endpoint. It must remove exactly the processes `leaving`.
    pub async fn change(&mut self, topology: &Topology, leaving: &[usize]) -> Result<()> {
        let change = self.begin_change(Target::Endpoint, topology, leaving).await?;
        self.finish_change(change).await
    }

    pub async fn begin_change(&mut self, through: Target, topology: &Topology, leaving: &[usize]) -> Result<Change> {
        let revision = self.wait_for_progress("the coordinators to answer", |_| true).await?.revision + 1;
        let started = self.now();
        self.history.departures.extend(leaving.iter().map(|&node| (node, started)));
        let url = match through {
            Target::Node(node) => &self.cluster[node].url,
            Target::Endpoint => self.cluster.endpoint(),
        };
        let apply = self.cluster.invoke_topology(url, "apply", topology)?;
        Ok(Change { apply, revision, started, before: self.cluster.select(|_| true), leaving: leaving.to_vec() })
    }

    pub async fn wait_until_accepted(&self, change: &Change) -> Result<()> {
        self.wait_for_progress("the change to be accepted", |now| now.revision == change.revision).await.map(drop)
    }

    /// Waits until a change has been accepted, and the steps that remain of it meet `condition`.
    pub async fn wait_for_step(&self, change: &Change, condition: impl Fn(&[String]) -> bool) -> Result<Progress> {
        let has_come = |now: &Progress| now.revision == change.revision && (now.is_complete || condition(&now.steps));
        let progress = self.wait_for_progress("a step of the change", has_come).await?;
        require!(!progress.is_complete && !change.apply.has_ended(), "the change ended before it could be disturbed");
        Ok(progress)
    }

    /// Waits until the command succeeds, puts clients on the new nodes, and makes the checks.
    pub async fn finish_change(&mut self, change: Change) -> Result<()> {
        let Change { apply, started, before, leaving, .. } = change;
        if let Err(error) = apply.succeed(CHANGE_PATIENCE).await {
            return Err(format!("{error}; progress is {:?}", self.operator().progress().await).into());
        }
        self.cluster.refresh()?;
        self.removed_nodes_really_leave(&before, &leaving).await?;
        let living = self.cluster.select(|node| node.is_living());
        self.cluster.wait_until_whole(&living).await?;
        self.add_clients_to_new_nodes(&before).await?;
        self.clients_see_no_internal_error().await?;
        self.transfers_never_stall(started)
    }

    /// Only for the branches that have clients on single nodes.
    pub async fn add_clients_to_new_nodes(&mut self, before: &[usize]) -> Result<()> {
        let nodes = self.cluster.select(|node| node.is_living() && node.role != Role::Coordinator);
        for branch in self.branches.iter_mut().filter(|branch| branch.load.targets() != [Target::Endpoint]) {
            for &node in nodes.iter().filter(|node| !before.contains(node)) {
                branch.add_clients(&self.cluster, Target::Node(node)).await?;
            }
        }
        Ok(())
    }

    /// They are out of `cluster.json`, their processes have exited, and their data is gone.
    async fn removed_nodes_really_leave(&mut self, before: &[usize], leaving: &[usize]) -> Result<()> {
        let listed = self.cluster.select(|_| true);
        for node in before {
            let (name, is_listed) = (&self.cluster[*node].name, listed.contains(node));
            require!(
                is_listed != leaving.contains(node),
                "{name} should{} have left",
                if is_listed { "" } else { " not" }
            );
        }
        for &node in leaving {
            self.branches.iter_mut().for_each(|branch| branch.load.retire(Target::Node(node)));
            self.cluster.wait_until_gone(node).await?;
            let data = &self.cluster[node].data;
            wait_for(&format!("{} to be freed", data.display()), async || Ok((!data.exists()).then_some(()))).await?;
        }
        Ok(())
    }

    /// The history excuses no error of a change, but for the closed door of a node that has left.
    async fn clients_see_no_internal_error(&self) -> Result<()> {
        self.demand_progress().await?;
        for branch in &self.branches {
            let errors = self.history.unexplained(&branch.load.failures());
            require!(errors.is_empty(), "{} errors have no cause; the first: {}", errors.len(), errors[0]);
        }
        Ok(())
    }

    fn transfers_never_stall(&self, since: Duration) -> Result<()> {
        let span = since..self.now();
        for branch in &self.branches {
            let pause = branch.load.longest_pause(&span);
            require!(pause < STALL, "no transfer was acknowledged for {pause:?}");
            self.announce(format_args!("changed; transfers paused for at most {} ms", pause.as_millis()));
        }
        Ok(())
    }

    /// Both `plan` and `apply` refuse a topology for a reason, and leave the revision and the processes as they were.
    pub async fn refuse(&mut self, topology: &Topology, reason: &str) -> Result<()> {
        let revision = self.wait_for_progress("the coordinators to answer", |_| true).await?.revision;
        let processes = self.cluster.select(|_| true);
        for verb in ["plan", "apply"] {
            let said = self.cluster.invoke_topology(self.cluster.endpoint(), verb, topology)?.fail(PATIENCE).await?;
            require!(said.contains(reason), "`topology {verb}` should have said {reason:?}, not {said:?}");
        }
        let after = self.wait_for_progress("the coordinators to answer", |_| true).await?;
        self.cluster.refresh()?;
        require!(after.revision == revision, "a refused topology was stored: {after:?}");
        require!(self.cluster.select(|_| true) == processes, "a refused topology changed the processes");
        self.announce(format_args!("refused, and nothing changed: {reason}"));
        self.demand_progress().await
    }

    /// Waits until the first cluster has many shards, each data node owns some, and one that shares its replica has
    /// freed those that it gave away.
    pub async fn wait_until_divided(&self) -> Result<()> {
        const MANY: usize = 4;
        let (mut operator, mut last) = (self.operator(), None);
        let nodes = self.cluster.data_nodes();
        let divided = wait_for("the shards to split and spread", async || {
            last = operator.division().await.ok();
            let Some(division) = &last else { return Ok(None) };
            let mut shares = Vec::new();
            for &node in &nodes {
                let share = division.share(&self.cluster[node].name)?;
                let is_alone = self.replica_of(node).iter().all(|other| *other == node || !nodes.contains(other));
                let is_part = share.shards > 0 && share.bytes.is_some_and(|bytes| bytes * 4 < division.bytes * 3);
                if division.shards < MANY || !(if is_alone { share.shards == division.shards } else { is_part }) {
                    return Ok(None);
                }
                shares.push(share.shards);
            }
            Ok(Some(format!("{} shards, of which the data nodes own {shares:?}", division.shards)))
        });
        self.announce(divided.await.map_err(|error| format!("{error}; the last status was {last:?}"))?);
        Ok(())
    }

    async fn wait_for_progress(&self, what: &str, condition: impl Fn(&Progress) -> bool) -> Result<Progress> {
        let (mut operator, mut last) = (self.operator(), None);
        let waited = wait_for(what, async || {
            let progress = last.insert(operator.progress().await);
            Ok(progress.as_ref().ok().filter(|progress| condition(progress)).cloned())
        });
        waited.await.map_err(|error| format!("{error}; the last progress was {last:?}").into())
    }
}
