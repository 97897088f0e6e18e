//! How much a node holds. The coordinator asks several times a second, and the answer takes a pass over the store's whole
//! sample, so it is kept for a while.

use std::io;
use std::time::Duration;

use dunlin_kv::KeyRange;
use dunlin_log::Placement;
use dunlin_proto::map::{ClusterMap, ShardSize};
use dunlin_store::View;
use parking_lot::Mutex;
use tokio::time::Instant;

/// An answer is kept for this many times as long as it took, so a small store's is always fresh.
const KEEP_FACTOR: u32 = 200;
const MAX_AGE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct Sizes(Mutex<Option<Measured>>);

struct Measured {
    /// The shards that were held whole.
    ranges: Vec<KeyRange>,
    has_garbage: bool,
    good_until: Instant,
    total_bytes: u64,
    shards: Vec<ShardSize>,
}

impl Sizes {
    /// The bytes of all that `view` has, and of each shard that it holds whole. It blocks.
    pub fn of(&self, view: &View, map: &ClusterMap) -> io::Result<(u64, Vec<ShardSize>)> {
        let ranges: Vec<_> = map.ranges().map(|(range, _)| range).filter(|range| view.holds(range)).collect();
        let is_good = |last: &Measured| {
            last.ranges == ranges && last.has_garbage == view.has_garbage() && Instant::now() < last.good_until
        };
        let mut last = self.0.lock();
        let measured = last.take().filter(is_good).map_or_else(|| measure(view, ranges.clone()), Ok)?;
        let measured = last.insert(measured);
        Ok((measured.total_bytes, measured.shards.clone()))
    }
}

fn measure(view: &View, ranges: Vec<KeyRange>) -> io::Result<Measured> {
    let started = Instant::now();
    let size = |range: &KeyRange| {
        let measure = view.measure(range).map_err(io::Error::other)?;
        Ok(ShardSize { start: range.start.clone(), bytes: measure.bytes, middle: measure.middle.unwrap_or_default() })
    };
    let shards = ranges.iter().map(size).collect::<io::Result<Vec<_>>>()?;
    let total_bytes = match view.holds(&KeyRange::everything()) {
        true => shards.iter().map(|shard| shard.bytes).sum(),
        false => size(&KeyRange::everything())?.bytes,
    };
    let good_until = Instant::now() + (started.elapsed() * KEEP_FACTOR).min(MAX_AGE);
    Ok(Measured { ranges, has_garbage: view.has_garbage(), good_until, total_bytes, shards })
}
