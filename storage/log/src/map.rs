//! Questions about a cluster's map.

use std::collections::BTreeSet;
use std::io;

use bytes::Bytes;
use dunlin_kv::{Direction, KEY_SPACE_END, KeyRange};
use dunlin_proto::map::{ClusterMap, Node, Shard};
use dunlin_store::View;
use prost::Message;

const MAP_KEY: &[u8] = b"map";

/// Document ids have ten bits for the number of the node that made them.
const MAX_NODES: u32 = 1024;

/// The whole map is one log entry, and part of every node's report to the coordinator.
const MAX_MAP_BYTES: usize = 4 << 20;

/// Where a map puts things. All but [`Placement::validate`] take the map to be valid.
pub trait Placement {
    /// Checks that every key has an owner and that someone votes, so that no map is logged that nodes cannot follow.
    fn validate(&self) -> Result<(), String>;

    /// The node called `name`.
    fn node(&self, name: &str) -> Option<&Node>;

    /// The nodes with these numbers.
    fn numbered<'a>(&'a self, numbers: &'a [u32]) -> impl Iterator<Item = &'a Node>;

    /// Each shard with its keys, in order.
    fn ranges(&self) -> impl Iterator<Item = (KeyRange, &Shard)>;

    /// The shard that holds `key`.
    fn shard_of(&self, key: &[u8]) -> &Shard;

    /// The shard in which a scan of `range` starts, and its keys.
    fn first_shard(&self, range: &KeyRange, direction: Direction) -> (KeyRange, &Shard);
}

impl Placement for ClusterMap {
    fn validate(&self) -> Result<(), String> {
        let check = |holds: bool, rule: &str| if holds { Ok(()) } else { Err(format!("the map is invalid: {rule}")) };
        let numbers: BTreeSet<u32> = self.nodes.iter().map(|node| node.number).collect();
        let names: BTreeSet<&str> = self.nodes.iter().map(|node| node.name.as_str()).collect();
        check(
            numbers.len() == self.nodes.len() && names.len() == self.nodes.len(),
            "two nodes share a name or number",
        )?;
        check(numbers.last().is_some_and(|&last| last < MAX_NODES), "there are no nodes, or a number is too large")?;
        check(self.nodes.iter().any(|node| node.is_voter), "no node votes")?;
        check(!self.nodes.iter().any(|node| node.is_voter && node.is_query_node), "a query node votes")?;
        check(self.shards.first().is_some_and(|first| first.start.is_empty()), "the first keys are in no shard")?;
        check(self.ranges().all(|(range, _)| !range.is_empty()), "the shards are out of order")?;
        check(self.shards.iter().all(|shard| !shard.owners.is_empty()), "a shard has no owner")?;
        let data_nodes: BTreeSet<u32> =
            self.nodes.iter().filter(|node| !node.is_query_node).map(|node| node.number).collect();
        let mut holders = self.shards.iter().flat_map(|shard| shard.owners.iter().chain(&shard.incoming));
        check(holders.all(|number| data_nodes.contains(number)), "a shard is not on a data node")?;
        check(self.encoded_len() <= MAX_MAP_BYTES, "it is too large")
    }

    fn node(&self, name: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| node.name == name)
    }

    fn numbered<'a>(&'a self, numbers: &'a [u32]) -> impl Iterator<Item = &'a Node> {
        self.nodes.iter().filter(|node| numbers.contains(&node.number))
    }

    fn ranges(&self) -> impl Iterator<Item = (KeyRange, &Shard)> {
        (0..self.shards.len()).map(|index| shard_at(self, index))
    }

    fn shard_of(&self, key: &[u8]) -> &Shard {
        &self.shards[self.shards.partition_point(|shard| shard.start <= key) - 1]
    }

    fn first_shard(&self, range: &KeyRange, direction: Direction) -> (KeyRange, &Shard) {
        let starts_earlier = self.shards.partition_point(|shard| match direction {
            Direction::Forward => shard.start <= range.start,
            Direction::Backward => shard.start < range.end,
        });
        shard_at(self, starts_earlier.saturating_sub(1))
    }
}

fn shard_at(map: &ClusterMap, index: usize) -> (KeyRange, &Shard) {
    let end = map.shards.get(index + 1).map_or(Bytes::from_static(KEY_SPACE_END), |next| next.start.clone());
    (KeyRange::new(map.shards[index].start.clone(), end), &map.shards[index])
}

/// The keys of the shards that are `listed` for the number of the node called `name`.
pub(crate) fn ranges_of(map: &ClusterMap, name: &str, listed: impl Fn(&Shard, u32) -> bool) -> Vec<KeyRange> {
    let Some(node) = map.node(name) else { return Vec::new() };
    map.ranges().filter(|(_, shard)| listed(shard, node.number)).map(|(range, _)| range).collect()
}

/// Everything that the node called `name` should hold.
pub(crate) fn assigned(map: &ClusterMap, name: &str) -> Vec<KeyRange> {
    ranges_of(map, name, |shard, number| shard.owners.contains(&number) || shard.incoming.contains(&number))
}

pub(crate) fn read(view: &View) -> io::Result<Option<ClusterMap>> {
    view.record(MAP_KEY).map_err(io::Error::other)?.map(ClusterMap::decode).transpose().map_err(io::Error::other)
}

pub(crate) fn record(map: &ClusterMap) -> (Bytes, Bytes) {
    (Bytes::from_static(MAP_KEY), map.encode_to_vec().into())
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// Nodes `a` and `b`, and a shard at each of `starts` with that owner.
    pub fn map(version: u64, starts: &[(&'static str, u32)]) -> ClusterMap {
        let node = |number, name: &str| Node { number, name: name.to_owned(), is_voter: true, ..Node::default() };
        let shard = |&(start, owner): &(&'static str, u32)| Shard {
            start: start.into(),
            owners: vec![owner],
            incoming: vec![],
        };
        ClusterMap {
            version,
            nodes: vec![node(0, "a"), node(1, "b")],
            shards: starts.iter().map(shard).collect(),
            ..ClusterMap::default()
        }
    }

    #[test]
    fn a_scan_starts_in_the_shard_of_its_first_key() {
        let map = map(1, &[("", 0), ("g", 1), ("p", 0)]);
        let first = |start, end, direction| map.first_shard(&KeyRange::new(start, end), direction).0;
        assert_eq!(first("g", "z", Direction::Forward), KeyRange::new("g", "p"));
        assert_eq!(first("a", "p", Direction::Backward), KeyRange::new("g", "p"));
        assert_eq!(first("a", "pa", Direction::Backward), KeyRange::new("p", KEY_SPACE_END));
        assert_eq!([map.shard_of(b"f").owners[0], map.shard_of(b"g").owners[0]], [0, 1]);
    }

    #[test]
    fn a_map_that_loses_keys_is_refused() {
        assert_eq!(map(1, &[("", 0), ("g", 1)]).validate(), Ok(()));
        for starts in [&[][..], &[("g", 0)], &[("", 0), ("p", 0), ("g", 0)], &[("", 7)]] {
            assert!(map(1, starts).validate().is_err(), "{starts:?}");
        }
    }
}
