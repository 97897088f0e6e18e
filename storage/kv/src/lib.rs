//! The versioned key-value interface between queries and storage.
//!
//! This is all that the query side knows of storage: it takes a [`Snapshot`], reads from it, and hands back a
//! [`Commit`] that lists what it read and what it wants written. The commit takes effect only if none of what it read
//! has changed since the snapshot. Raft, shards and engines all sit behind [`Storage`].

mod batch;
mod commit;
mod history;
mod range;
mod reference;
mod rerun;
mod snapshot;
mod time;

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use bytes::Bytes;

pub use batch::{Answer, BATCH_BYTES, RangeScan, fill_batch};
pub use commit::{Commit, CommitError, MAX_COMMIT_BYTES, MAX_KEY_BYTES, MAX_READ_RANGES, Stamped, Write};
pub use history::{Amendment, Revision, RevisionPage, RevisionRange, Revisions};
pub use range::{GROUP_PREFIX_BYTES, KEY_SPACE_END, KeyRange, group_of};
pub use reference::ReferenceStorage;
pub use rerun::{Rerun, Rerunner};
pub use snapshot::{Direction, Entry, ReadError, ScanLimit, ScanPage, Snapshot, Version};
pub use time::Timestamp;

/// One cluster's data, as a node sees it.
///
/// Both methods may wait out a failover. The caller bounds that wait by dropping the future.
#[async_trait]
pub trait Storage: Send + Sync + 'static {
    /// The newest state that this node knows, once that is as fresh as asked. It always includes every commit that
    /// this `Storage` has acknowledged.
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError>;

    /// Applies the writes at most once and returns their time. If the future is dropped, the outcome is unknown.
    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError>;

    /// Has the leader's [`Rerunner`] run `request`, which has lost a conflict on `key`. If the future is dropped, the
    /// outcome is unknown.
    async fn rerun(&self, _key: Bytes, _request: Bytes) -> Rerun {
        Rerun::Declined
    }

    /// Sets who runs the requests that are sent here while this node leads. Only the first call counts.
    fn serve_reruns(&self, _rerunner: Weak<dyn Rerunner>) {}

    /// Waits until the keys of `group` may have been written after `time`, and any later snapshot shows that. It returns
    /// a time that such a snapshot has reached, and fails if this node stops serving reads meanwhile.
    ///
    /// It may return early. Storage that does not know which groups a commit wrote can leave it to wake at each one.
    async fn await_write(&self, _group: &[u8], time: Timestamp) -> Result<Timestamp, ReadError> {
        Ok(self.snapshot(Freshness { at_least: time.next(), linearized: false }).await?.time())
    }

    /// A number below 1,024 that no other node of the cluster has, for making ids. It is known once a snapshot has been
    /// given. Storage that stands alone can leave it at 0.
    fn worker(&self) -> u16 {
        0
    }

    /// Whether this node should do the cluster's background work. It is a hint: two nodes may both say so for a while.
    fn leads(&self) -> bool {
        true
    }
}

/// How recent a snapshot has to be.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Freshness {
    /// The snapshot's time is no earlier than this.
    pub at_least: Timestamp,
    /// The snapshot includes every commit that any node acknowledged before the call.
    pub linearized: bool,
}
