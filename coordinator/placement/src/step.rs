//! The steps that lie between a cluster and its goal. They are worked out afresh from every view.

use std::collections::BTreeSet;

use crate::balance::Layout;
use crate::shape::Shape;
use crate::{Goal, ShardSettings, View, list};

/// One step of a change.
pub(crate) struct Step<'a> {
    pub goal: &'a Goal,
    pub action: Action<'a>,
    pub description: String,
}

/// What a step does, and to which replica.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action<'a> {
    /// Hear from a cluster whose map is unknown.
    Reach,
    Add(&'a str),
    MoveShards(&'a str),
    GiveVote(&'a str),
    TakeVote(&'a str),
    Remove(&'a str),
    RemoveCluster,
    /// See that every other step has taken effect.
    Settle,
}

impl Action<'_> {
    /// Across a region group, additions come first, then removals, then what only waits and so holds up nothing.
    pub fn phase(self) -> u8 {
        match self {
            Self::Add(_) | Self::MoveShards(_) | Self::GiveVote(_) => 0,
            Self::TakeVote(_) | Self::Remove(_) | Self::RemoveCluster => 1,
            Self::Reach | Self::Settle => 2,
        }
    }
}

/// The steps that remain for one cluster, in order.
pub(crate) fn remaining<'a>(goal: &'a Goal, view: Option<&'a View>, settings: ShardSettings) -> Vec<Step<'a>> {
    let cluster = &goal.cluster;
    let steps = match view {
        _ if goal.nodes.is_empty() => vec![(Action::RemoveCluster, format!("Remove the cluster {cluster}"))],
        None if goal.nodes.iter().any(|node| node.may_found) => {
            let names = list(goal.nodes.iter().map(|node| &node.name));
            vec![(Action::Reach, format!("Found the cluster {cluster} with {names}"))]
        }
        None => vec![(Action::Reach, format!("Hear from the cluster {cluster}"))],
        Some(view) => {
            let mut steps = additions(goal, view, settings);
            steps.extend(removals(goal, view));
            steps.extend(goal.change_of_preference(&view.map).map(|description| (Action::Settle, description)));
            if goal.directory.is_some() && goal.directory != view.map.directory {
                steps.push((Action::Settle, format!("Update the directory of {cluster}")));
            } else if steps.is_empty() && unsettled(goal, view).is_some() {
                steps.push((Action::Settle, format!("Let {cluster} settle")));
            }
            steps
        }
    };
    steps.into_iter().map(|(action, description)| Step { goal, action, description }).collect()
}

/// What a cluster that has the right map still waits for. It does not wait for the dead.
pub(crate) fn unsettled(goal: &Goal, view: &View) -> Option<String> {
    let names = goal.nodes.iter().map(|node| &node.name);
    let awaited: Vec<_> = names.filter(|name| !view.is_up(name) && !view.dead.contains(*name)).collect();
    if !awaited.is_empty() {
        return Some(format!("{} to be up", list(awaited)));
    }
    (!view.votes_are_settled()).then(|| format!("the last change to the voters of {} to take effect", goal.cluster))
}

fn additions<'a>(goal: &'a Goal, view: &View, settings: ShardSettings) -> Vec<(Action<'a>, String)> {
    // What restores a copy goes first, as the other replicas may have to wait for it.
    let mut replicas = goal.replicas();
    replicas.sort_by_cached_key(|replica| {
        let replaces_a_lost_node = view.nodes_of(replica).any(|node| !goal.keeps(node) && !view.is_up(&node.name));
        (!replaces_a_lost_node, view.nodes_of(replica).any(|node| node.is_voter))
    });

    let mut steps = Vec::new();
    for replica in replicas {
        let names = goal.nodes_of(replica).map(|node| &node.name);
        let missing: Vec<_> = names.filter(|name| view.node(name).is_none()).collect();
        if !missing.is_empty() {
            steps.push((Action::Add(replica), format!("Add {}", list(missing))));
        }
        steps.extend(shards_to_move(goal, view, replica, settings).map(|text| (Action::MoveShards(replica), text)));
        match view.nodes_of(replica).find(|node| node.is_voter) {
            Some(voter) if goal.keeps(voter) => {}
            Some(voter) => steps.push((Action::GiveVote(replica), format!("Move the vote off {}", voter.name))),
            None => steps.push((Action::GiveVote(replica), format!("Give {replica} a vote"))),
        }
    }
    steps
}

fn shards_to_move(goal: &Goal, view: &View, replica: &str, settings: ShardSettings) -> Option<String> {
    if !view.has_copy(replica) {
        return Some(format!("Copy every shard to {replica}"));
    }
    let owners = view.owners();
    let going = view.numbers(|node| node.replica == replica && !goal.keeps(node) && owners.contains(&node.number));
    if !going.is_empty() {
        return Some(format!("Move every shard off {}", list(view.names(&going))));
    }
    has_node_to_fill(goal, view, replica, settings).then(|| format!("Spread the shards of {replica} over its nodes"))
}

/// Whether a node owns nothing yet and should. A change waits for that one round of moves, and not for an even
/// replica, which steady writes could put off for ever.
fn has_node_to_fill(goal: &Goal, view: &View, replica: &str, settings: ShardSettings) -> bool {
    let numbers = goal.data_nodes_of(replica).map(|node| Some(view.node(&node.name)?.number));
    let Some(numbers) = numbers.collect::<Option<BTreeSet<u32>>>() else {
        return true;
    };
    let owners = view.owners();
    let empty = view.numbers(|node| {
        numbers.contains(&node.number) && !owners.contains(&node.number) && !view.dead.contains(&node.name)
    });
    if empty.is_empty() || !view.incoming().is_disjoint(&empty) {
        return !empty.is_empty();
    }
    Shape::of(view, settings).is_none_or(|shape| match Layout::new(goal, view, &shape, replica) {
        Ok(layout) => layout.even_out().is_some(),
        Err(_) => true,
    })
}

fn removals<'a>(goal: &Goal, view: &'a View) -> Vec<(Action<'a>, String)> {
    let going = |replica| view.nodes_of(replica).filter(|node| !goal.keeps(node));
    let replicas: BTreeSet<&str> = view.map.nodes.iter().map(|node| node.replica.as_str()).collect();
    let mut replicas: Vec<&str> = replicas.into_iter().filter(|replica| going(replica).next().is_some()).collect();
    // Losing a voter that is down makes a quorum easier to keep, and losing one that is up makes it harder.
    replicas.sort_by_cached_key(|replica| {
        let votes = going(replica).any(|node| node.is_voter && view.is_up(&node.name));
        (going(replica).all(|node| view.is_up(&node.name)), votes, !going(replica).any(|node| node.is_leaving))
    });

    let mut steps = Vec::new();
    for replica in replicas {
        if !goal.keeps_replica(replica) && going(replica).any(|node| node.is_voter) {
            steps.push((Action::TakeVote(replica), format!("Take the vote from {replica}")));
        }
        steps.push((Action::Remove(replica), format!("Remove {}", list(going(replica).map(|node| &node.name)))));
    }
    steps
}
