//! Ending the moves that are under way.

use std::collections::BTreeMap;

use crate::next::Next;
use crate::view::has_quorum_of_copies;
use crate::{Goal, View, list, shards};

/// Gives up the moves to nodes that have died or are no longer wanted. The old owners never stopped serving.
pub(crate) fn give_up(goal: &Goal, view: &View) -> Option<Next> {
    let incoming = view.incoming();
    let lost =
        view.numbers(|node| incoming.contains(&node.number) && (view.dead.contains(&node.name) || !goal.keeps(node)));
    if lost.is_empty() {
        return None;
    }
    let mut map = view.map.clone();
    for shard in &mut map.shards {
        shard.incoming.retain(|node| !lost.contains(node));
    }
    Some(Next::Change(map, format!("Give up copying to {}", list(view.names(&lost)))))
}

/// Waits for every copy to be whole, then makes each its replica's owner in one change.
///
/// A move that would free a good copy of a shard that is short of them stays open. It does not hold up other work,
/// which may be just what restores those copies.
pub(crate) fn finish(view: &View) -> Option<Next> {
    let incoming = view.incoming();
    let copying = view.numbers(|node| {
        incoming.contains(&node.number) && !view.synced(&node.name).is_some_and(|health| health.holds_incoming)
    });
    if !copying.is_empty() {
        return Some(Next::Wait(format!("{} to finish copying", list(view.names(&copying)))));
    }

    let replicas: BTreeMap<u32, &str> = view.map.nodes.iter().map(|node| (node.number, &*node.replica)).collect();
    let whole = view.numbers(|node| view.is_whole(&node.name));
    let mut map = view.map.clone();
    let mut count = 0;
    for shard in &mut map.shards {
        for receiver in shard.incoming.clone() {
            let (old, mut owners): (Vec<u32>, Vec<u32>) =
                shard.owners.iter().partition(|owner| replicas.get(owner) == replicas.get(&receiver));
            owners.push(receiver);
            owners.sort_unstable();
            let frees_a_copy = old.iter().any(|owner| whole.contains(owner));
            if !frees_a_copy || has_quorum_of_copies(&owners, &whole) {
                shard.owners = owners;
                shard.incoming.retain(|&node| node != receiver);
                count += 1;
            }
        }
    }
    (count > 0).then(|| Next::Change(map, format!("Finish moving {}", shards(count))))
}
