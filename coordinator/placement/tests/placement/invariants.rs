//! What must hold of every map, judged by what the model's nodes really hold and not by what they reported.

use std::collections::BTreeSet;

use dunlin_placement::MAX_SHARDS;
use dunlin_proto::map::{ClusterMap, Node};

use crate::cluster::{Cluster, SLOTS, slots};

fn node(map: &ClusterMap, number: u32) -> &Node {
    map.nodes.iter().find(|node| node.number == number).expect("a shard names only nodes of the map")
}

/// The owners of each slot.
fn owners(map: &ClusterMap) -> Vec<Vec<&str>> {
    let names =
        |shard: usize| map.shards[shard].owners.iter().map(|&owner| &*node(map, owner).name).collect::<Vec<_>>();
    (0..map.shards.len()).flat_map(|shard| slots(map, shard).map(move |_| names(shard))).collect()
}

fn is_unique<T: Ord>(items: impl Iterator<Item = T> + Clone) -> bool {
    items.clone().count() == items.collect::<BTreeSet<_>>().len()
}

pub fn check_form(map: &ClusterMap) {
    assert!(map.shards[0].start.is_empty() && map.shards.len() <= MAX_SHARDS);
    assert!(map.shards.is_sorted_by(|a, b| a.start < b.start));
    assert!(is_unique(map.nodes.iter().map(|node| node.number)) && is_unique(map.nodes.iter().map(|node| &node.name)));
    let voters = map.nodes.iter().filter(|node| node.is_voter);
    assert!(is_unique(voters.clone().map(|node| &node.replica)), "a replica has one vote");
    for shard in &map.shards {
        let replicas = |nodes: &[u32]| nodes.iter().map(|&number| &node(map, number).replica).collect::<Vec<_>>();
        assert!(is_unique(replicas(&shard.owners).iter()) && is_unique(replicas(&shard.incoming).iter()));
        assert!(is_unique(shard.owners.iter().chain(&shard.incoming)));
        assert!(shard.owners.iter().chain(&shard.incoming).all(|&number| !node(map, number).is_query_node));
        assert!(voters.clone().all(|voter| replicas(&shard.owners).contains(&&voter.replica)), "it copies, then votes");
    }
}

pub fn check_change(cluster: &Cluster, new: &ClusterMap) {
    check_form(new);
    let old = &cluster.map;
    let (owners_before, owners_after) = (owners(old), owners(new));
    for slot in 0..SLOTS {
        let (before, after) = (&owners_before[slot], &owners_after[slot]);
        let is_whole = |name: &&&str| cluster.is_running(name) && cluster.machines[**name].holds[slot];
        assert!(after.iter().all(|name| before.contains(name) || is_whole(&name)), "a new owner has the data");
        if before.iter().filter(is_whole).any(|name| !after.contains(name)) {
            assert!(after.iter().filter(is_whole).count() > after.len() / 2, "a quorum of copies is left");
        }
    }

    let voters = |map: &ClusterMap| -> BTreeSet<String> {
        map.nodes.iter().filter(|node| node.is_voter).map(|node| node.name.clone()).collect()
    };
    assert!(voters(old) == voters(new) || cluster.has_quorum(&voters(new)), "most of the new voters are up");
    for gone in old.nodes.iter().filter(|node| !new.nodes.iter().any(|kept| kept.name == node.name)) {
        assert!(!cluster.voters.contains(&gone.name), "{} left while it still voted", gone.name);
        assert!(gone.is_leaving || !cluster.is_running(&gone.name), "{} left while it was ready", gone.name);
    }

    let copying = |map: &ClusterMap| -> BTreeSet<String> {
        map.shards.iter().flat_map(|shard| &shard.incoming).map(|&number| node(map, number).replica.clone()).collect()
    };
    assert!(copying(new).difference(&copying(old)).count() <= 1, "one replica starts to copy at a time");
}
