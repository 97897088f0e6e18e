//! What has happened to documents and sets.
//!
//! There are two orders. The change log (`changes`) lists writes in the order of their commits, and never changes:
//! streams and feeds read it. A timeline (`timeline`) lists a document's versions by the time from which each is
//! valid, and v4's `Insert` and `Remove` can rewrite it (`rewrite`). Past reads and v4's events follow the timeline.

mod changes;
mod document;
mod event;
mod past;
mod rewrite;
mod set;
mod subject;
mod timeline;

use dunlin_kv::Timestamp;

pub use changes::{Audience, ChangePage, DocumentChange, LogPosition, Side};
pub use event::{Event, EventAction};
pub use rewrite::Rewrite;
pub use subject::{Channel, Subject, Watch};

pub(crate) use past::Corrections;
pub(crate) use subject::Part;

use crate::{Error, Result, Transaction};
use document::DocumentHistory;
use set::SetHistory;

/// How a history is walked.
#[derive(Debug, Clone, Copy, Default)]
pub struct HistoryOptions {
    /// Whether to walk from the newest event.
    pub reverse: bool,
    /// The first time to include, in the direction of the walk.
    pub start: Option<Timestamp>,
}

/// A walk through events. Like a [`crate::Scan`] it borrows nothing, and ends at the read time that it was opened at.
pub struct History(Walk);

enum Walk {
    Nothing,
    Document(Box<DocumentHistory>),
    Set(Box<SetHistory>),
}

/// The times that a walk covers, both included.
#[derive(Debug, Clone, Copy)]
struct Period {
    first: Timestamp,
    last: Timestamp,
    reverse: bool,
}

impl Period {
    fn contains(self, time: Timestamp) -> bool {
        (self.first..=self.last).contains(&time)
    }
}

impl Transaction {
    /// Opens the history of `subject`, as far back as it is kept. What was there before then is shown by one event.
    ///
    /// That of a document is refused without `history_read`. That of a set has the documents that the caller may read.
    pub fn history(&mut self, subject: &Subject, options: HistoryOptions) -> Result<History> {
        let HistoryOptions { reverse, start } = options;
        let end = self.read_time().unwrap_or(Timestamp::PENDING);
        let period = match reverse {
            true => Period { first: Timestamp::ZERO, last: start.map_or(end, |start| start.min(end)), reverse },
            false => Period { first: start.unwrap_or_default().max(Timestamp::ZERO), last: end, reverse },
        };
        self.guarded(|this| {
            this.check_read()?;
            Ok(History(match subject {
                Subject::Document(reference) | Subject::Singleton(reference) => {
                    match this.schema.collection(reference.collection).cloned() {
                        _ if !this.may_read_history(reference)? => return Err(Error::PermissionDenied),
                        Some(collection) => {
                            let is_singleton = matches!(subject, Subject::Singleton(_));
                            Walk::Document(Box::new(DocumentHistory::new(
                                collection,
                                reference.id,
                                period,
                                is_singleton,
                            )))
                        }
                        None => Walk::Nothing,
                    }
                }
                Subject::Set(_) | Subject::Match(_) => {
                    Walk::Set(Box::new(SetHistory::new(this.locate(subject)?, period)))
                }
            }))
        })
    }
}

impl History {
    /// The next event, or `None` at the end. `transaction` is the one that opened the history.
    pub fn next(&mut self, transaction: &mut Transaction) -> Result<Option<Event>> {
        transaction.guarded(|transaction| match &mut self.0 {
            Walk::Nothing => Ok(None),
            Walk::Document(history) => history.next(transaction),
            Walk::Set(history) => history.next(transaction),
        })
    }
}
