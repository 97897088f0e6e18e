//! Syncs the store, and drops the log entries that nobody needs any more.
//!
//! The log is the store's write-ahead log, so an entry may go only once this node's store holds it durably. It must
//! also be durable in a quorum of stores, so that a node that is sent the checkpoint always has somewhere to copy from.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::time::Duration;

use dunlin_raft::Checkpoint;
use tokio::time::sleep;

use crate::NodeError;
use crate::state::State;
use crate::survey::cluster_id;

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
        sleep(TRIM_INTERVAL).await;
        let (applier, latest) = (state.applier.clone(), state.group.checkpoint());
        let synced = state.host.run_blocking(move || applier.sync()).await?;
        state.synced_entries.store(synced, Ordering::Relaxed);

        let too_large_until = sizes.sample(latest.entries(), state.group.log().appended_bytes());
        let first_wanted = latest.entries().saturating_sub(state.config.log.retained_entries).max(too_large_until);
        // Peers report a moment late, so an older checkpoint is held until they have passed it.
        if candidate.entries() <= synced.min(synced_by_quorum(state)) {
            trim(state, std::mem::replace(&mut candidate, latest), first_wanted).await;
        }
    }
}

fn synced_by_quorum(state: &State) -> u64 {
    let survey = state.survey.borrow();
    let members = survey.iter().filter(|report| cluster_id(report) == Some(state.cluster_id()));
    let mut synced: Vec<u64> = members.map(|report| report.synced_entries).collect();
    synced.sort_unstable();
    synced.len().checked_sub(state.config.quorum()).map_or(0, |rank| synced[rank])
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
