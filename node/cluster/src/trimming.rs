//! Syncs the store, and drops the log entries that nobody needs any more.
//!
//! The log is the store's write-ahead log, so an entry may go only once this node's store holds it durably. It must
//! also be durable at a quorum of the owners of every shard, since a node that falls behind the trimmed log gives up its
//! data and has to copy it from them. Beyond that, entries are kept only while some node lacks them, and within a bound.

use std::collections::VecDeque;
use std::time::Duration;

use dunlin_log::Placement;
use dunlin_proto::map::{Node, Shard};
use dunlin_raft::Checkpoint;
use tokio::time::timeout;

use crate::NodeError;
use crate::config::quorum;
use crate::state::State;

const TRIM_INTERVAL: Duration = Duration::from_secs(1);

/// However few they are, entries beyond this size are not kept for slow replicas.
const MAX_RETAINED_BYTES: u64 = 512 << 20;

/// Bounds the deletions that a commit may have to share its sync with. It is more than are appended in one interval.
const MAX_ENTRIES_PER_TRIM: u64 = 20_000;

/// Sizes are sampled once an interval, for about a day.
const MAX_SIZE_SAMPLES: usize = 100_000;

/// Trims for ever.
pub(crate) async fn run(state: &State) -> Result<(), NodeError> {
    let mut sizes = Sizes::default();
    let mut candidate = state.group.checkpoint();
    loop {
        let _ = timeout(TRIM_INTERVAL, state.sync_soon.notified()).await;
        let latest = state.group.checkpoint();
        let synced = state.with_applier(|applier| applier.sync()).await?;

        let too_large_until = sizes.sample(latest.entries(), state.group.log().appended_bytes());
        let too_old_until = latest.entries().saturating_sub(state.config.log.retained_entries);
        let first_wanted = synced_by_all(state).max(too_old_until).max(too_large_until);
        // Peers report a moment late, so an older checkpoint is held until they have passed it.
        if candidate.entries() <= synced.entries.min(synced_by_quorum(state)) {
            trim(state, std::mem::replace(&mut candidate, latest), first_wanted).await;
        }
    }
}

fn synced_by_all(state: &State) -> u64 {
    let (map, survey) = (state.applier.map(), state.survey.borrow());
    let nodes = map.iter().flat_map(|map| &map.nodes);
    nodes.map(|node| survey.synced_entries(&node.name, state.cluster_id())).min().unwrap_or(0)
}

fn synced_by_quorum(state: &State) -> u64 {
    let Some(map) = state.applier.map() else { return 0 };
    let survey = state.survey.borrow();
    let by_quorum = |holders: Vec<&Node>| {
        let mut synced: Vec<u64> =
            holders.iter().map(|node| survey.synced_entries(&node.name, state.cluster_id())).collect();
        synced.sort_unstable();
        synced[synced.len() - quorum(synced.len())]
    };
    // Those that a shard is moving to can become its owners at any moment.
    let of_shard = |shard: &Shard| {
        let (owners, incoming): (Vec<_>, Vec<_>) =
            (map.numbered(&shard.owners).collect(), map.numbered(&shard.incoming).collect());
        let staying = owners.iter().filter(|owner| incoming.iter().all(|node| node.replica != owner.replica));
        let next_owners = staying.chain(&incoming).copied().collect();
        by_quorum(next_owners).min(by_quorum(owners))
    };
    map.shards.iter().map(of_shard).min().unwrap_or(0)
}

async fn trim(state: &State, checkpoint: Checkpoint, first_wanted: u64) {
    let first = state.group.log().first_index();
    let first_kept = first_wanted.min(checkpoint.entries()).min(first + MAX_ENTRIES_PER_TRIM);
    if first_kept > first
        && let Err(error) = state.group.trim(checkpoint, first_kept).await
    {
        tracing::warn!("cannot trim the log this time: {error}");
    }
}

/// How many bytes had been appended by the time the log had so many entries.
#[derive(Default)]
struct Sizes {
    samples: VecDeque<(u64, u64)>,
    too_large_until: u64,
}

impl Sizes {
    /// Returns the number of entries that must go for the rest to come to about [`MAX_RETAINED_BYTES`].
    fn sample(&mut self, entries: u64, appended_bytes: u64) -> u64 {
        self.samples.push_back((entries, appended_bytes));
        while let Some((entries, _)) =
            self.samples.pop_front_if(|(_, then)| appended_bytes - *then > MAX_RETAINED_BYTES)
        {
            self.too_large_until = entries;
        }
        if self.samples.len() > MAX_SIZE_SAMPLES {
            self.samples.pop_front();
        }
        self.too_large_until
    }
}
