//! The next map of one cluster.

use dunlin_proto::map::ClusterMap;

use crate::balance::Layout;
use crate::shape::Shape;
use crate::step::{Action, unsettled};
use crate::{Goal, Policy, View, list, membership, moves, shards};

/// What to do about a cluster now.
pub(crate) enum Next {
    /// Propose this map, for this reason.
    Change(ClusterMap, String),
    /// Leave the map alone until this has happened, which it will by itself.
    Wait(String),
    /// The step cannot go on until this has happened, which may take an operator. Balancing goes on meanwhile.
    Blocked(String),
    /// Nothing is left to do.
    Done,
}

/// `action` is the cluster's first step, if it is its turn to take one.
pub(crate) fn next(goal: &Goal, view: &View, action: Option<Action>, policy: &Policy) -> Next {
    if goal.nodes.is_empty() {
        let is_due = action.is_some() && view.leader().is_some();
        let leaving = is_due.then(|| membership::send_clients_away(view, &view.numbers(|_| true), policy.drain));
        return leaving.flatten().unwrap_or(Next::Done);
    }
    if view.leader().is_none() {
        return Next::Blocked(format!("{} to have a leader", goal.cluster));
    }
    let urgent = membership::refresh(goal, view)
        .or_else(|| moves::give_up(goal, view))
        .or_else(|| membership::replace_dead_voter(goal, view))
        .or_else(|| wait_for_reports(view))
        .or_else(|| moves::finish(view));
    if let Some(next) = urgent {
        return next;
    }
    match action.map_or(Next::Done, |action| take_step(goal, view, action, policy)) {
        idle @ (Next::Blocked(_) | Next::Done) => tend_shards(goal, view, policy).unwrap_or(idle),
        busy => busy,
    }
}

/// What a node says of its copies counts only once it has synced the present map.
fn wait_for_reports(view: &View) -> Option<Next> {
    let late = view.numbers(|node| !node.is_query_node && view.is_up(&node.name) && view.synced(&node.name).is_none());
    (!late.is_empty()).then(|| Next::Wait(format!("{} to store the new map", list(view.names(&late)))))
}

fn take_step(goal: &Goal, view: &View, action: Action, policy: &Policy) -> Next {
    match action {
        Action::Add(replica) => membership::add(goal, view, replica),
        Action::MoveShards(replica) => move_shards(goal, view, replica, policy),
        Action::GiveVote(replica) | Action::TakeVote(replica) => membership::move_vote(goal, view, replica),
        Action::Remove(replica) => membership::remove(goal, view, replica, policy.drain),
        Action::Reach | Action::RemoveCluster | Action::Settle => {
            unsettled(goal, view).map_or(Next::Done, Next::Blocked)
        }
    }
}

fn move_shards(goal: &Goal, view: &View, replica: &str, policy: &Policy) -> Next {
    let incoming = view.incoming();
    if view.nodes_of(replica).any(|node| incoming.contains(&node.number)) {
        let owners = view.owners();
        let lacking = view.numbers(|node| owners.contains(&node.number) && !view.is_whole(&node.name));
        return Next::Blocked(format!("{} to be up and whole, to keep enough copies", list(view.names(&lacking))));
    }
    let Some(shape) = Shape::of(view, policy.shards) else {
        return Next::Blocked(format!("every shard of {} to have a copy that is up", goal.cluster));
    };
    match Layout::new(goal, view, &shape, replica) {
        Ok(layout) => layout.even_out().unwrap_or(Next::Done),
        Err(awaited) => Next::Blocked(format!("{} to be up", list(awaited))),
    }
}

/// The upkeep that never ends: evening out, splitting and merging.
fn tend_shards(goal: &Goal, view: &View, policy: &Policy) -> Option<Next> {
    let shape = Shape::of(view, policy.shards)?;
    let is_at_rest = |replica: &&str| {
        let has_its_nodes = goal.nodes_of(replica).all(|node| view.node(&node.name).is_some());
        has_its_nodes && view.nodes_of(replica).all(|node| goal.keeps(node)) && view.has_copy(replica)
    };
    let replicas = if view.incoming().is_empty() { goal.replicas() } else { Vec::new() };
    let layouts = || {
        let resting = replicas.iter().copied().filter(is_at_rest);
        resting.filter_map(|replica| Layout::new(goal, view, &shape, replica).ok())
    };

    // The worst first, or steady writes could keep the first replica busy and the last one waiting.
    let mut worst_first: Vec<_> = layouts().collect();
    worst_first.sort_by(|a, b| b.unevenness().total_cmp(&a.unevenness()));
    worst_first.into_iter().find_map(Layout::even_out).or_else(|| reshape(view, &shape)).or_else(|| {
        // Shards merge only once every replica has gathered them.
        let all_are_up = view.map.nodes.iter().all(|node| node.is_query_node || view.is_up(&node.name));
        layouts().filter(|_| all_are_up).find_map(Layout::gather)
    })
}

fn reshape(view: &View, shape: &Shape) -> Option<Next> {
    let mut map = view.map.clone();
    let merged = shape.merge(&mut map);
    if merged > 0 {
        return Some(Next::Change(map, format!("Merge {} into their neighbours", shards(merged))));
    }
    let split = shape.split(&mut map, |_| false);
    (split > 0).then(|| Next::Change(map, format!("Split {}", shards(split))))
}
