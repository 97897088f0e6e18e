//! Whether a new topology can be reached without losing anything.
//!
//! This is for the operator's sake. Safety does not rest on it: health can change at any moment, so every step checks
//! again before it is taken.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use dunlin_topology::{Cluster, Topology};

use crate::process::{COORDINATORS, clusters};
use crate::view::owner_among;
use crate::{Goal, MAX_NODES, View, Views, list, processes, quorum, shards};

/// The most replicas in a cluster, counting those that are leaving. More voters only slow a log down.
const MAX_REPLICAS: usize = 15;

/// Why a topology is not accepted, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal(String);

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Refusal {}

/// Checks that `new` may take the place of `old` in `group`. `databases` gives the short name of each one's cluster.
pub fn check(
    old: &Topology,
    new: &Topology,
    group: &str,
    databases: &BTreeMap<String, String>,
    views: &Views,
) -> Result<(), Refusal> {
    check_names(old, new, group)?;
    check_databases(old, new, group, databases)?;
    let old_goals = Goal::without_directory(&processes(old, group));
    for goal in Goal::without_directory(&processes(new, group)) {
        let view = views.get(&goal.cluster);
        check_size(&goal, view)?;
        let names = |goal: &Goal| goal.nodes.iter().map(|node| node.name.clone()).collect::<BTreeSet<_>>();
        if old_goals.iter().any(|old| old.cluster == goal.cluster && names(old) != names(&goal)) {
            check_health(&goal, view)?;
        }
    }
    Ok(())
}

fn check_names(old: &Topology, new: &Topology, group: &str) -> Result<(), Refusal> {
    if old.environment != new.environment {
        return Err(Refusal(format!(
            "The environment is part of the name under which every node stores its data, so it cannot change from {} \
             to {}. Set it back.",
            old.environment, new.environment
        )));
    }
    if let Some(cluster) = new.clusters().find(|cluster| cluster.name == COORDINATORS) {
        return Err(Refusal(format!("The name {} is reserved. Give that cluster another.", cluster.full_name)));
    }
    let added = new.region_groups.iter().find(|group| clusters(old, &group.name).is_empty());
    match (clusters(old, group).first(), clusters(new, group).first(), added) {
        (Some(first), Some(other), _) if first.name != other.name => Err(Refusal(format!(
            "The first cluster of a region group holds its root database, so {} cannot be removed, renamed or put \
             after {}. List it first.",
            first.full_name, other.name
        ))),
        (Some(_), None, Some(added)) => Err(Refusal(format!(
            "A region group cannot be renamed: the data of {group} would not move to {}. To add one group and remove \
             another, apply two files in turn.",
            added.name
        ))),
        _ => Ok(()),
    }
}

fn check_databases(
    old: &Topology,
    new: &Topology,
    group: &str,
    databases: &BTreeMap<String, String>,
) -> Result<(), Refusal> {
    let staying = clusters(new, group);
    let is_going = |cluster: &&Cluster| !staying.iter().any(|kept| kept.name == cluster.name);
    for cluster in clusters(old, group).iter().filter(is_going) {
        let held: Vec<_> = databases.iter().filter(|(_, home)| **home == cluster.name).map(|(name, _)| name).collect();
        if !held.is_empty() {
            let kept = if staying.is_empty() { "its region group" } else { "the cluster" };
            return Err(Refusal(format!(
                "The cluster {} still holds databases: {}. Delete them first, or keep {kept}.",
                cluster.full_name,
                list(held.iter().map(|name| format!("{name:?}")))
            )));
        }
    }
    Ok(())
}

/// Additions come before removals, so the old and the new must fit together.
fn check_size(goal: &Goal, view: Option<&View>) -> Result<(), Refusal> {
    let present = view.iter().flat_map(|view| &view.map.nodes).map(|node| (&node.name, &node.replica));
    let nodes: BTreeMap<_, _> = present.chain(goal.nodes.iter().map(|node| (&node.name, &node.replica))).collect();
    if nodes.len() <= MAX_NODES && nodes.values().collect::<BTreeSet<_>>().len() <= MAX_REPLICAS {
        return Ok(());
    }
    Err(Refusal(format!(
        "A cluster may have {MAX_REPLICAS} replicas and {MAX_NODES} nodes, counting those that are leaving. Give {} \
         fewer.",
        goal.cluster
    )))
}

fn check_health(goal: &Goal, view: Option<&View>) -> Result<(), Refusal> {
    if let Some(view) = view {
        check_last_copies(goal, view)?;
    }
    let Some(view) = view.filter(|view| view.leader().is_some()) else {
        return Err(Refusal(format!(
            "The cluster {} has no quorum, so it cannot change. Start most of its voters first.",
            goal.cluster
        )));
    };
    check_voters(goal, view)?;
    check_copies(goal, view)
}

fn check_last_copies(goal: &Goal, view: &View) -> Result<(), Refusal> {
    let going = view.numbers(|node| !goal.keeps(node));
    let holders = holders(view);
    let at_risk = view.map.shards.iter().filter(|shard| !shard.owners.iter().any(|owner| holders.contains(owner)));
    let at_risk: Vec<_> = at_risk.filter(|shard| shard.owners.iter().any(|owner| going.contains(owner))).collect();
    if at_risk.is_empty() {
        return Ok(());
    }
    let owners = at_risk.iter().flat_map(|shard| &shard.owners).copied().filter(|owner| going.contains(owner));
    Err(Refusal(format!(
        "No node that is up holds {} of {}, so removing {} could lose the last copy. Start one of the owners first.",
        shards(at_risk.len()),
        goal.cluster,
        list(view.names(&owners.collect()))
    )))
}

fn check_voters(goal: &Goal, view: &View) -> Result<(), Refusal> {
    let replicas = goal.replicas();
    let down: Vec<_> = replicas.iter().filter(|replica| !has_node_to_use(goal, view, replica)).collect();
    let (up, needed) = (replicas.len() - down.len(), quorum(replicas.len()));
    if up >= needed {
        return Ok(());
    }
    Err(Refusal(format!(
        "The cluster {} would lose its quorum: it would need {needed} of its replicas up, and have {up}. First start \
         or replace {}.",
        goal.cluster,
        list(down)
    )))
}

fn check_copies(goal: &Goal, view: &View) -> Result<(), Refusal> {
    let going = view.numbers(|node| !goal.keeps(node));
    let holders = holders(view);
    let replicas: Vec<_> = (goal.replicas().into_iter())
        .map(|replica| (view.numbers(|node| node.replica == replica), has_node_to_use(goal, view, replica)))
        .collect();
    for shard in view.map.shards.iter().filter(|shard| shard.owners.iter().any(|owner| going.contains(owner))) {
        let staying = |nodes| owner_among(shard, nodes).filter(|owner| !going.contains(owner));
        let whole =
            replicas.iter().filter(|(nodes, can_copy)| staying(nodes).map_or(*can_copy, |o| holders.contains(&o)));
        // Replacing a lost copy is welcome however few others there are.
        let only_repairs = (shard.owners.iter().filter(|owner| going.contains(owner)))
            .all(|owner| !holders.contains(owner) && replicas.iter().any(|(nodes, _)| nodes.contains(owner)));
        if !only_repairs && whole.count() < quorum(replicas.len()) {
            let lacking = shard.owners.iter().copied().filter(|node| !going.contains(node) && !holders.contains(node));
            return Err(Refusal(format!(
                "A shard of {} would be left with whole copies in fewer than {} replicas. First start or replace {}.",
                goal.cluster,
                quorum(replicas.len()),
                list(view.names(&lacking.collect()))
            )));
        }
    }
    Ok(())
}

/// Whether a replica will have a data node that is up, trusting that new ones will start.
fn has_node_to_use(goal: &Goal, view: &View, replica: &str) -> bool {
    goal.data_nodes_of(replica).any(|node| view.node(&node.name).is_none() || view.health(&node.name).is_some())
}

/// The nodes that answer and hold what they own. A map that has just changed is no reason to refuse.
fn holders(view: &View) -> BTreeSet<u32> {
    view.numbers(|node| view.health(&node.name).is_some_and(|health| health.holds_owned))
}
