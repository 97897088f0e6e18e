//! Running a request again at the leader, after it has lost a conflict.
//!
//! There it waits its turn among those that lost on the same key, and reads on top of writes that are ordered but not yet
//! committed. So a hot key takes many writes in one round trip. Storage treats the request and its reply as bytes.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use crate::Storage;

/// Evaluates the requests that are sent to this node while it leads.
#[async_trait]
pub trait Rerunner: Send + Sync {
    /// The reply to `request`, evaluated against `storage`, or `None` to leave it to the node that sent it.
    ///
    /// That storage takes one commit, and returns as soon as it is ordered. Nothing read from it is final until the
    /// reply has been released, so the reply must be the only effect.
    async fn run(&self, request: Bytes, storage: Arc<dyn Storage>) -> Option<Bytes>;
}

/// What came of sending a request to the leader.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Rerun {
    /// Its reply. All that it read and wrote has been committed.
    Answered(Bytes),
    /// It has had no effect, and never will.
    Declined,
    /// It may have taken effect, and its reply is lost.
    Unknown,
}
