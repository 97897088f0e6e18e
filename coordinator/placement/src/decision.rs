//! What to do about a whole region group now.

use std::time::Duration;

use dunlin_proto::map::ClusterMap;

use crate::next::{Next, next};
use crate::step::{Action, Step, remaining};
use crate::{Goal, ShardSettings, Views};

/// The settings that decisions depend on.
#[derive(Debug, Clone, Copy)]
pub struct Policy {
    /// How large shards are.
    pub shards: ShardSettings,
    /// How long a node is unready before it is removed.
    pub drain: Duration,
}

/// What remains to be done, and the part of it that can be done now.
#[derive(Debug, Clone, Default)]
pub struct Decision {
    /// The steps to the goals, in order. Upkeep that never ends is not among them.
    pub steps: Vec<String>,
    /// What the first step waits for, as the end of a sentence that starts "Waiting for".
    pub waiting_for: Option<String>,
    /// At most one for each cluster.
    pub changes: Vec<Change>,
    /// A cluster that is being removed and can now be forgotten.
    pub removed_cluster: Option<String>,
    /// Whether anything is under way that will end by itself, so that it pays to look again soon.
    pub is_busy: bool,
}

/// A map to propose.
#[derive(Debug, Clone)]
pub struct Change {
    /// The full name of the cluster.
    pub cluster: String,
    /// The node to propose it to.
    pub leader: String,
    /// It has the version after the one it was derived from.
    pub map: ClusterMap,
    /// What it does, in words.
    pub description: String,
}

/// Works out the steps that remain. Only the first is taken, so a change touches one replica of the group at a time.
pub fn decide(goals: &[Goal], views: &Views, policy: &Policy) -> Decision {
    let mut steps: Vec<Step> =
        goals.iter().flat_map(|goal| remaining(goal, views.get(&goal.cluster), policy.shards)).collect();
    steps.sort_by_key(|step| step.action.phase());

    let mut decision = Decision::default();
    for goal in goals {
        let action = steps.first().filter(|step| step.goal.cluster == goal.cluster).map(|step| step.action);
        let view = views.get(&goal.cluster);
        let next = match view {
            Some(view) => next(goal, view, action, policy),
            None if goal.nodes.is_empty() => Next::Done,
            None => Next::Blocked(format!("the nodes of {} to start", goal.cluster)),
        };
        decision.is_busy |= matches!(next, Next::Change(..) | Next::Wait(_));
        match next {
            Next::Change(mut map, description) => {
                map.version += 1;
                let leader = view.and_then(|view| view.leader()).expect("a map is changed only under a leader");
                let (cluster, leader) = (goal.cluster.clone(), leader.name.clone());
                decision.changes.push(Change { cluster, leader, map, description });
            }
            Next::Wait(reason) | Next::Blocked(reason) if action.is_some() => decision.waiting_for = Some(reason),
            Next::Done if action == Some(Action::RemoveCluster) => {
                decision.removed_cluster = Some(goal.cluster.clone())
            }
            _ => {}
        }
    }
    decision.steps = steps.into_iter().map(|step| step.description).collect();
    decision
}
