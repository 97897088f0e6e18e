//! Changes to a map's nodes: who is in it, who votes, and who is leaving.

use std::collections::BTreeSet;
use std::time::Duration;

use dunlin_proto::map::{ClusterMap, Node};

use crate::next::Next;
use crate::view::has_quorum_of_copies;
use crate::{Goal, MAX_NODES, Role, View, list};

/// Brings the directory, the addresses and the preferred leader up to date, and calls back nodes that are wanted after all.
pub(crate) fn refresh(goal: &Goal, view: &View) -> Option<Next> {
    let mut map = view.map.clone();
    for node in &mut map.nodes {
        node.is_leaving &= !goal.keeps(node);
        // Only an address at which the node has answered, as a wrong one would cut it off.
        if let Some(report) = view.reports.get(&node.name) {
            node.address.clone_from(&report.address);
        }
    }
    if map != view.map {
        return Some(Next::Change(map, "Update the entries of nodes".to_owned()));
    }
    if let Some(description) = goal.change_of_preference(&map) {
        map.preferred_replica.clone_from(&goal.preferred_replica);
        return Some(Next::Change(map, description));
    }
    map.directory = Some(goal.directory.clone()?);
    (map != view.map).then(|| Next::Change(map, "Update the directory".to_owned()))
}

/// Adds a replica's missing nodes once they all answer, so that its shards are dealt out only once.
pub(crate) fn add(goal: &Goal, view: &View, replica: &str) -> Next {
    let missing = || goal.nodes_of(replica).filter(|node| view.node(&node.name).is_none());
    let silent: Vec<_> = missing().map(|node| &node.name).filter(|name| view.health(name).is_none()).collect();
    if !silent.is_empty() {
        return Next::Blocked(format!("{} to start", list(silent)));
    }
    let mut map = view.map.clone();
    for process in missing() {
        let Some(number) = free_number(&map) else {
            return Next::Blocked(format!("{} to have fewer than {MAX_NODES} nodes", goal.cluster));
        };
        map.nodes.push(Node {
            number,
            name: process.name.clone(),
            replica: replica.to_owned(),
            address: view.reports[&process.name].address.clone(),
            is_query_node: process.role == Role::Query,
            ..Node::default()
        });
    }
    Next::Change(map, format!("Add {}", list(missing().map(|node| &node.name))))
}

/// Counts onward from the highest, so that the number of a node that has just left is seldom the next one given.
fn free_number(map: &ClusterMap) -> Option<u32> {
    let used: BTreeSet<u32> = map.nodes.iter().map(|node| node.number).collect();
    let highest = used.last().copied().unwrap_or(0);
    (1..=MAX_NODES as u32).map(|offset| (highest + offset) % MAX_NODES as u32).find(|number| !used.contains(number))
}

/// Gives a replica's vote to one of its nodes that stays, or takes it away if none does.
pub(crate) fn move_vote(goal: &Goal, view: &View, replica: &str) -> Next {
    let candidates = || goal.data_nodes_of(replica).map(|node| node.name.as_str());
    let voter = candidates().find(|name| view.is_up(name));
    if voter.is_none() && goal.keeps_replica(replica) {
        return Next::Blocked(format!("{} to be up", list(candidates())));
    }
    // A voter that is down may never catch up, and replacing it may be the very change to make.
    let all_are_up = view.map.nodes.iter().all(|node| !node.is_voter || view.is_up(&node.name));
    if all_are_up && !view.votes_are_settled() {
        return Next::Wait(format!("the last change to the voters of {} to take effect", goal.cluster));
    }
    let mut map = view.map.clone();
    for node in map.nodes.iter_mut().filter(|node| node.replica == replica) {
        node.is_voter = Some(node.name.as_str()) == voter;
    }
    if !view.could_commit(&map) {
        let down = map.nodes.iter().filter(|node| node.is_voter && !view.is_up(&node.name));
        return Next::Blocked(format!("{} to be up, to keep a quorum", list(down.map(|node| &node.name))));
    }
    let description = match voter {
        Some(voter) => format!("Give {voter} a vote"),
        None => format!("Take the vote from {replica}"),
    };
    Next::Change(map, description)
}

/// Passes the vote of a dead node to another of its replica, so that the cluster can bear the next loss.
pub(crate) fn replace_dead_voter(goal: &Goal, view: &View) -> Option<Next> {
    let dead = view.map.nodes.iter().filter(|node| node.is_voter && view.dead.contains(&node.name));
    let moves = dead.filter(|node| goal.keeps_replica(&node.replica)).map(|node| move_vote(goal, view, &node.replica));
    moves.into_iter().find(|next| matches!(next, Next::Change(..)))
}

/// Removes a replica's unwanted nodes, which neither vote nor, unless the whole replica goes, own anything.
pub(crate) fn remove(goal: &Goal, view: &View, replica: &str, drain: Duration) -> Next {
    let going = view.numbers(|node| node.replica == replica && !goal.keeps(node));
    let names = list(view.names(&going));
    let voters = view.leader().map_or(&[][..], |leader| &leader.voters);
    if voters.is_empty() || view.names(&going).any(|name| voters.iter().any(|voter| voter == name)) {
        return Next::Wait(format!("the last change to the voters of {} to take effect", goal.cluster));
    }

    let whole = view.numbers(|node| view.is_whole(&node.name));
    let mut map = view.map.clone();
    map.nodes.retain(|node| !going.contains(&node.number));
    for shard in map.shards.iter_mut().filter(|shard| shard.owners.iter().any(|owner| going.contains(owner))) {
        shard.owners.retain(|owner| !going.contains(owner));
        if !has_quorum_of_copies(&shard.owners, &whole) {
            let lacking = shard.owners.iter().copied().filter(|owner| !whole.contains(owner)).collect();
            return Next::Blocked(format!("{} to be up and whole, to keep enough copies", list(view.names(&lacking))));
        }
    }
    send_clients_away(view, &going, drain).unwrap_or_else(|| Next::Change(map, format!("Remove {names}")))
}

/// Makes nodes unready and gives load balancers time to notice. `None` once that is done, or if none of them answers.
pub(crate) fn send_clients_away(view: &View, nodes: &BTreeSet<u32>, drain: Duration) -> Option<Next> {
    view.names(nodes).find_map(|name| view.health(name))?;
    let names = list(view.names(nodes));
    let mut map = view.map.clone();
    for node in &mut map.nodes {
        node.is_leaving |= nodes.contains(&node.number);
    }
    if map != view.map {
        return Some(Next::Change(map, format!("Make {names} unready")));
    }
    (view.map_age < drain).then(|| Next::Wait(format!("clients to move away from {names}")))
}
