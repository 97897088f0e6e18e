//! Streams and feeds, for every query language.
//!
//! ```text
//!                          one for each collection            one for each stream
//! commit ─▶ change log ─▶ topic: reads each change once ─▶ mailbox ─▶ subscription ─▶ translator ─▶ lines
//!                │                                                       ▲
//!                └────────── at the start, or when the mailbox was full ─┘
//! ```
//!
//! The change log is the truth, and a position in it is all the state that a reader has, so a reader can resume on any
//! node. Topics and mailboxes are only a faster way to the same changes: a subscription that has missed some goes back
//! to the log. Whichever way a change comes, it is shown to the reader in a transaction under the reader's own secret.
//! A feed is the same reading of the log, one page at a time.

mod hub;
mod mailbox;
mod reading;
mod subscription;
mod topic;

use dunlin_model::{DocumentChange, LogPosition, Timestamp, Transaction, Watch};

pub use hub::{Hub, MAX_STREAMS};
pub use reading::{Page, read_page};
pub use subscription::{Opening, Subscription};

/// One event as a client reads it, without a line end.
pub type Line = Vec<u8>;

/// A language's half of a stream or a feed: what it is about, and how its events are spelled.
pub trait Translator: Send + Sync + 'static {
    /// What it keeps for the length of one transaction.
    type Prepared;

    /// Gets ready to translate in `transaction`, whose schema and caller may differ from the last one's.
    fn prepare(&self, transaction: &mut Transaction) -> Result<(Watch, Self::Prepared), Ending>;

    /// The events that the caller gets for `change`, or the error event that takes their place.
    fn translate(
        &self,
        transaction: &mut Transaction,
        watch: &Watch,
        prepared: &Self::Prepared,
        change: &DocumentChange,
    ) -> Result<Vec<Line>, Line>;

    /// The event that opens a stream, which starts after `position`.
    fn opening(&self, position: LogPosition) -> Line;

    /// The event, if any, that tells the reader of an idle stream that it has had everything up to `position`.
    fn status(&self, position: LogPosition) -> Option<Line>;

    /// The last event of a stream, if any.
    fn ending(&self, ending: &Ending) -> Option<Line>;
}

/// Why a stream or a feed cannot go on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Ending {
    /// The reader's secret has ended, or its roles have changed.
    PermissionLoss,
    /// The reader has not kept up.
    Overflow,
    /// The change log no longer goes back to this time.
    TooOld(Timestamp),
    /// This node cannot serve it. Another may.
    Interrupted(String),
    /// Anything else.
    Failed {
        /// Its code in FQL v10.
        code: &'static str,
        /// What went wrong.
        message: String,
    },
}

impl From<dunlin_model::Error> for Ending {
    fn from(error: dunlin_model::Error) -> Self {
        use dunlin_model::{Error, Stop};
        match error {
            Error::PermissionDenied | Error::Stopped(Stop::Unauthorized) => Self::PermissionLoss,
            Error::Stopped(Stop::Unavailable(reason)) => Self::Interrupted(reason),
            other => Self::Failed { code: other.code(), message: other.to_string() },
        }
    }
}
