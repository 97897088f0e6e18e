//! Which node of a replica should hold which shard.
//!
//! One procedure fills a new replica, drains a node and evens out the bytes:
//!
//! 1. Each shard that has no owner who stays goes to the lightest node, the largest shard first.
//! 2. While the nodes are uneven, the lightest takes from the heaviest the shard that best closes the gap.
//! 3. If the outcome would still be uneven, the shards are too coarse. Then nothing moves, and the large ones are split.
//!
//! Sizes are estimates and keep changing, so three margins prevent flapping. A replica is left alone within 10% of its
//! mean, but once disturbed is brought within 5%. A move must close its gap by a good part, not just reverse it. And
//! shards that are about to be merged belong to [`Layout::gather`], which would undo any other move.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::next::Next;
use crate::shape::Shape;
use crate::view::owner_among;
use crate::{Goal, View, list, shards};

/// Distances from the mean, as fractions of it: at which balancing starts, splitting starts, and balancing stops.
const TOLERATED: f64 = 0.10;
const WORTH_SPLITTING: f64 = 0.07;
const AIMED_FOR: f64 = 0.05;

/// A shard is fine enough once a node's fair share holds this many of its size.
const SHARDS_PER_SHARE: u64 = 12;

/// The shards of one replica, as they are dealt out to those of its nodes that stay and are up.
pub(crate) struct Layout<'a> {
    view: &'a View,
    shape: &'a Shape<'a>,
    replica: &'a str,
    /// Each shard's owner in the map.
    owners: Vec<Option<u32>>,
    /// The shards whose owner is missing or leaving.
    homeless: Vec<usize>,
    hands: BTreeMap<u32, Hand>,
}

#[derive(Default)]
struct Hand {
    bytes: u64,
    /// Each shard as its size and its place in the map.
    shards: BTreeSet<(u64, usize)>,
}

impl<'a> Layout<'a> {
    /// Fails with the nodes to wait for if some are down but may be back soon, or if none is up.
    pub fn new(goal: &Goal, view: &'a View, shape: &'a Shape, replica: &'a str) -> Result<Self, Vec<String>> {
        let names = || goal.data_nodes_of(replica).map(|node| node.name.clone());
        let awaited: Vec<_> = names().filter(|name| !view.is_up(name) && !view.dead.contains(name)).collect();
        if !awaited.is_empty() {
            return Err(awaited);
        }
        let staying = view.numbers(|node| node.replica == replica && !node.is_query_node && goal.keeps(node));
        let up = view.numbers(|node| staying.contains(&node.number) && view.is_up(&node.name));
        if up.is_empty() {
            return Err(names().collect());
        }
        let all = view.numbers(|node| node.replica == replica);
        let owners: Vec<_> = view.map.shards.iter().map(|shard| owner_among(shard, &all)).collect();
        let hands = up.into_iter().map(|node| (node, Hand::default())).collect();
        let mut layout = Self { view, shape, replica, owners: owners.clone(), homeless: Vec::new(), hands };
        for (shard, owner) in owners.into_iter().enumerate() {
            match owner.filter(|owner| staying.contains(owner)) {
                Some(owner) => layout.give(shard, owner),
                None => layout.homeless.push(shard),
            }
        }
        Ok(layout)
    }

    /// How far from the mean the furthest node is, as a fraction of it. Differences below `min_bytes` count as none.
    pub fn unevenness(&self) -> f64 {
        let bytes = || self.hands.values().map(|hand| hand.bytes);
        let (least, most) = (bytes().min().unwrap_or(0), bytes().max().unwrap_or(0));
        if most - least < self.shape.min_bytes {
            return 0.0;
        }
        let mean = self.mean();
        (most - mean).max(mean - least) as f64 / mean.max(1) as f64
    }

    /// The map that starts the moves, or the splits that must come first. `None` if there is nothing to gain.
    pub fn even_out(mut self) -> Option<Next> {
        if self.homeless.is_empty() && self.unevenness() <= TOLERATED {
            return None;
        }
        let mut homeless = std::mem::take(&mut self.homeless);
        homeless.sort_by_key(|&shard| Reverse(self.shape.bytes(shard)));
        for shard in homeless {
            self.give(shard, self.lightest());
        }
        let mut fixed: BTreeSet<usize> = self.shape.tiny_runs().into_iter().flatten().collect();
        while self.unevenness() > AIMED_FOR
            && let Some((shard, donor)) = self.best_move(&fixed)
        {
            let receiver = self.lightest();
            self.take(shard, donor);
            self.give(shard, receiver);
            fixed.insert(shard);
        }
        self.refine().or_else(|| self.start_moves())
    }

    /// The map that brings each run of tiny shards to the node that has the largest of them, so that they can merge.
    pub fn gather(mut self) -> Option<Next> {
        for run in self.shape.tiny_runs() {
            let largest = run.clone().max_by_key(|&shard| self.shape.bytes(shard))?;
            let receiver = self.owners[largest]?;
            for shard in run {
                self.take(shard, self.owners[shard]?);
                self.give(shard, receiver);
            }
        }
        self.start_moves()
    }

    fn best_move(&self, fixed: &BTreeSet<usize>) -> Option<(usize, u32)> {
        let least = self.hands[&self.lightest()].bytes;
        let mean = self.mean();
        let mut donors: Vec<_> = self.hands.iter().filter(|(_, hand)| hand.bytes > mean).collect();
        donors.sort_by_key(|(_, hand)| Reverse(hand.bytes));
        donors.into_iter().find_map(|(&donor, hand)| {
            let ideal = (hand.bytes - mean).min(mean - least);
            let largest = (hand.bytes - least) / 5 * 4;
            let is_movable = |&&(bytes, shard): &&(u64, usize)| bytes > 0 && !fixed.contains(&shard);
            let cut = (ideal.min(largest), usize::MAX);
            let below = hand.shards.range(..cut).rfind(is_movable);
            let above = hand.shards.range(cut..=(largest, usize::MAX)).find(is_movable);
            let best = below.into_iter().chain(above).min_by_key(|(bytes, _)| bytes.abs_diff(ideal))?;
            Some((best.1, donor))
        })
    }

    fn refine(&self) -> Option<Next> {
        let coarse = self.mean() / SHARDS_PER_SHARE;
        let dealt = self.hands.values().flat_map(|hand| &hand.shards);
        let wanted: BTreeSet<usize> = dealt.filter(|(bytes, _)| *bytes > coarse).map(|(_, shard)| *shard).collect();
        if self.unevenness() <= WORTH_SPLITTING || !wanted.iter().any(|&shard| self.shape.middle(shard).is_some()) {
            return None;
        }
        let mut map = self.view.map.clone();
        let count = self.shape.split(&mut map, |shard| wanted.contains(&shard));
        (count > 0).then(|| Next::Change(map, format!("Split {} to even out {}", shards(count), self.replica)))
    }

    fn start_moves(&self) -> Option<Next> {
        let mut map = self.view.map.clone();
        let mut receivers = BTreeSet::new();
        let mut count = 0;
        for (&node, hand) in &self.hands {
            for &(_, shard) in hand.shards.iter().filter(|(_, shard)| self.owners[*shard] != Some(node)) {
                map.shards[shard].incoming.push(node);
                receivers.insert(node);
                count += 1;
            }
        }
        // Under steady writes there may always be a move to make, and large shards must not wait for that to end.
        self.shape.split(&mut map, |_| false);
        let description = format!("Start copying {} to {}", shards(count), list(self.view.names(&receivers)));
        (count > 0).then_some(Next::Change(map, description))
    }

    fn mean(&self) -> u64 {
        self.hands.values().map(|hand| hand.bytes).sum::<u64>() / self.hands.len() as u64
    }

    fn lightest(&self) -> u32 {
        let lightest = self.hands.iter().min_by_key(|(_, hand)| (hand.bytes, hand.shards.len()));
        *lightest.expect("a layout has a node").0
    }

    /// A node that stays but is dead has no hand: it keeps what it owns, and takes no part.
    fn give(&mut self, shard: usize, node: u32) {
        if let Some(hand) = self.hands.get_mut(&node) {
            hand.bytes += self.shape.bytes(shard);
            hand.shards.insert((self.shape.bytes(shard), shard));
        }
    }

    fn take(&mut self, shard: usize, node: u32) {
        if let Some(hand) = self.hands.get_mut(&node) {
            hand.bytes -= self.shape.bytes(shard);
            hand.shards.remove(&(self.shape.bytes(shard), shard));
        }
    }
}
