//! Where shards begin: splitting and merging. Neither moves any data.

use std::ops::Range;

use bytes::Bytes;
use dunlin_proto::map::{ClusterMap, Shard, ShardSize};
use serde::{Deserialize, Serialize};

use crate::View;

/// The most shards in a cluster. Every node stores the map and sends it with its health, so it must stay small.
pub const MAX_SHARDS: usize = 4096;

/// The longest key at which a shard begins, for the same reason.
const MAX_START_BYTES: usize = 256;

/// How large shards are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ShardSettings {
    /// A larger shard is split.
    pub max_bytes: u64,
    /// A smaller shard is never split, and a smaller difference between nodes is never evened out.
    pub min_bytes: u64,
}

impl Default for ShardSettings {
    fn default() -> Self {
        Self { max_bytes: 64 << 20, min_bytes: 1 << 20 }
    }
}

impl ShardSettings {
    /// Says how to cure settings that make no sense.
    pub fn validate(&self) -> Result<(), String> {
        if (1..=self.max_bytes).contains(&self.min_bytes) {
            return Ok(());
        }
        Err(format!("Set shards.min_bytes to between 1 and shards.max_bytes, which is {}.", self.max_bytes))
    }
}

/// The sizes of all the shards of a map, and the limits that apply to them.
pub(crate) struct Shape<'a> {
    sizes: Vec<&'a ShardSize>,
    pub min_bytes: u64,
    max_bytes: u64,
}

impl<'a> Shape<'a> {
    /// `None` while the size of any shard is unknown.
    pub fn of(view: &'a View, settings: ShardSettings) -> Option<Self> {
        let sizes: Vec<_> = view.sizes().into_iter().collect::<Option<_>>()?;
        // Two neighbours that are not merged hold half of `min_bytes`. So this keeps their number within bounds, and
        // leaves room to split a growing shard however large the cluster is.
        let total: u64 = sizes.iter().map(|size| size.bytes).sum();
        let min_bytes = settings.min_bytes.max(total / (MAX_SHARDS as u64 / 4));
        Some(Self { sizes, min_bytes, max_bytes: settings.max_bytes.max(min_bytes) })
    }

    pub fn bytes(&self, shard: usize) -> u64 {
        self.sizes[shard].bytes
    }

    /// Halves the shards that are too large, and those that `wanted` picks. Returns how many it split.
    pub fn split(&self, map: &mut ClusterMap, wanted: impl Fn(usize) -> bool) -> usize {
        let is_due = |&shard: &usize| self.bytes(shard) > self.max_bytes || wanted(shard);
        let mut cuts: Vec<_> =
            (0..self.sizes.len()).filter(is_due).filter_map(|shard| Some((shard, self.middle(shard)?))).collect();
        cuts.sort_by_key(|(shard, _)| std::cmp::Reverse(self.bytes(*shard)));
        cuts.truncate(MAX_SHARDS.saturating_sub(map.shards.len()));
        let count = cuts.len();
        let halves: Vec<_> =
            cuts.into_iter().map(|(shard, start)| Shard { start, ..map.shards[shard].clone() }).collect();
        map.shards.extend(halves);
        map.shards.sort_by(|a, b| a.start.cmp(&b.start));
        count
    }

    /// Where to cut a shard, if it may be cut.
    pub fn middle(&self, shard: usize) -> Option<Bytes> {
        let ShardSize { start, bytes, middle } = self.sizes[shard];
        let middle = middle.slice(..middle.len().min(MAX_START_BYTES));
        let is_inside = middle > *start && self.sizes.get(shard + 1).is_none_or(|next| middle < next.start);
        (is_inside && *bytes >= self.min_bytes).then_some(middle)
    }

    /// Runs of neighbours that should be one shard. Each would have to double before it could be split again.
    pub fn tiny_runs(&self) -> Vec<Range<usize>> {
        let mut runs = Vec::new();
        let mut start = 0;
        while start < self.sizes.len() {
            let mut total = 0;
            let fitting = self.sizes[start..].iter().take_while(|size| {
                total += size.bytes;
                total < self.min_bytes.div_ceil(2)
            });
            let end = start + fitting.count().max(1);
            if end - start > 1 {
                runs.push(start..end);
            }
            start = end;
        }
        runs
    }

    /// Merges the tiny runs whose shards have the same owners. Returns by how many the shards have become fewer.
    pub fn merge(&self, map: &mut ClusterMap) -> usize {
        let before = map.shards.len();
        for run in self.tiny_runs().into_iter().rev() {
            let first = &map.shards[run.start];
            let is_alike = |shard: &Shard| {
                shard.owners.len() == first.owners.len()
                    && shard.owners.iter().all(|owner| first.owners.contains(owner))
            };
            if map.shards[run.clone()].iter().all(|shard| shard.incoming.is_empty() && is_alike(shard)) {
                map.shards.drain(run.start + 1..run.end);
            }
        }
        before - map.shards.len()
    }
}
