//! Whom a fault strikes.

use std::collections::BTreeSet;
use std::time::Duration;

use dunlin_harness::{Cluster, Result, Role, Status};
use rand::seq::SliceRandom;
use tokio::time::timeout;

use super::harm::Harm;
use super::round::Round;

/// A node that takes longer to say what it is may be frozen.
const STATUS_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// Any process.
    Node,
    Voter,
    Leader,
    Replica,
    LeadersReplica,
    CoordinatorsLeader,
    /// All of one region group's.
    Coordinators,
    Everything,
}

/// Some processes by name, from which to select links.
#[derive(Clone)]
pub struct Side(BTreeSet<String>);

impl Side {
    pub fn of(cluster: &Cluster, nodes: &[usize]) -> Self {
        Self(nodes.iter().map(|&node| cluster[node].name.clone()).collect())
    }

    pub fn border(self) -> impl Fn(&str, &str) -> bool {
        move |from, to| self.0.contains(from) != self.0.contains(to)
    }

    pub fn outwards(self) -> impl Fn(&str, &str) -> bool {
        move |from, to| self.0.contains(from) && !self.0.contains(to)
    }

    pub fn inwards(self) -> impl Fn(&str, &str) -> bool {
        move |from, to| !self.0.contains(from) && self.0.contains(to)
    }

    pub fn between(self, other: Self) -> impl Fn(&str, &str) -> bool {
        move |from, to| self.0.contains(from) && other.0.contains(to) || other.0.contains(from) && self.0.contains(to)
    }
}

impl Round<'_> {
    /// The processes of `scope` that may suffer `harm`, and the words for them.
    pub async fn victims(&mut self, harm: Harm, scope: Scope) -> Result<(Vec<usize>, String)> {
        self.run.cluster.refresh()?;
        let mut eligible = self.run.cluster.select(|_| true);
        eligible.retain(|&node| self.may_suffer(node, harm));
        eligible.shuffle(&mut self.random);
        let Some((node, role)) = self.find(&eligible, scope).await else { return Ok((Vec::new(), "nobody".into())) };
        let (cluster, chosen) = (&self.run.cluster, &self.run.cluster[node]);
        if harm.destroys_data() {
            self.expendable = Some(chosen.short_replica().to_owned());
        }
        let (mut nodes, whom) = match scope {
            Scope::Replica | Scope::LeadersReplica => (self.run.replica_of(node), &chosen.replica[..]),
            Scope::Coordinators => (cluster.select(|other| other.cluster() == chosen.cluster()), chosen.cluster()),
            Scope::Everything => (eligible.clone(), "every process"),
            _ => (vec![node], &chosen.name[..]),
        };
        nodes.retain(|node| eligible.contains(node));
        if harm.destroys_data() {
            self.spoilt.extend(&nodes);
        }
        Ok((nodes, format!("{whom}{role}")))
    }

    fn may_suffer(&self, node: usize, harm: Harm) -> bool {
        // A node that joins may have no files yet, and those of one that leaves may be deleted at any moment.
        if !self.staying().contains(&node) && (harm.destroys_data() || harm == Harm::FillDisk) {
            return false;
        }
        let is_expendable = self.expendable.as_ref().is_none_or(|it| it == self.run.cluster[node].short_replica());
        // The mark vouches for the log, so damage to both at once is beyond what a node can notice.
        !harm.destroys_data() || is_expendable && !self.spoilt.contains(&node)
    }

    /// The first of `eligible` that fits `scope`, or else the nearest thing, with a word for what it is.
    async fn find(&self, eligible: &[usize], scope: Scope) -> Option<(usize, &'static str)> {
        let role = match scope {
            Scope::Node | Scope::Everything => return Some((*eligible.first()?, "")),
            Scope::CoordinatorsLeader | Scope::Coordinators => Role::Coordinator,
            _ => Role::Data,
        };
        let of_role = || eligible.iter().copied().filter(|&node| self.run.cluster[node].role == role);
        if !matches!(scope, Scope::Replica | Scope::Coordinators) {
            let fits = |status: &Status| if scope == Scope::Voter { status.voter } else { status.is_leader };
            let words = if scope == Scope::Voter { ", which votes" } else { ", which leads" };
            for node in of_role().filter(|node| !self.lost.contains(node)) {
                if timeout(STATUS_TIMEOUT, self.run.status(node)).await.is_ok_and(|it| it.as_ref().is_ok_and(fits)) {
                    return Some((node, words));
                }
            }
        }
        Some((of_role().next().or(eligible.first().copied())?, ""))
    }
}
