//! Which documents the caller may see.
//!
//! There are three ways to read the past, and they ask different things of a role:
//!
//! | Way | Needs | Its predicate sees |
//! |---|---|---|
//! | v4's `At` | `read` | the present |
//! | History: v10's `at`, v4's events | `history_read` | the present |
//! | Replay: the next page of a cursor, an event of a stream | `read` | the time that is read |
//!
//! A replayed scan asks about the present as well, so a cursor does not outlive the right to what it lists. So does
//! a replayed read of one document, unless it is for an event since its source was made: a reader must be told of the
//! very change that hides a document.

use bytes::Bytes;
use dunlin_kv::Timestamp;

use super::Transaction;
use super::cache::Address;
use super::privileges::Policy;
use crate::access::{Action, Predicate, Resource};
use crate::encoding::layout;
use crate::{CollectionId, Document, Error, Reference, Result, Role, Scan, ScanOptions, Selection, Value, catalog};

/// When this many verdicts are remembered, all are forgotten.
const MAX_VERDICTS: usize = 1 << 15;

/// Who wants to do what to which document, and the time that predicates see.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Question(Role, Action, Address);

/// How much of a v4 set the caller may see.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Listing {
    /// The entries of the documents that they may read.
    Readable,
    /// Every entry.
    Everything,
}

/// What each row of a scan must pass. It is fixed when the scan is opened.
#[derive(Debug, Clone, Copy)]
pub(super) struct RowFilter {
    role: Role,
    action: Action,
    replayed: Option<Timestamp>,
}

impl Transaction {
    /// Whether the caller may read any document of `collection`. [`Transaction::may_read`] says which.
    pub fn can_read(&self, collection: CollectionId) -> bool {
        // Code that may not read at all must fail in the same way for every caller.
        !self.sandbox.allows_reads() || self.allows(self.read_action(), collection)
    }

    /// Whether the caller may read this document at the read time. It need not exist.
    pub fn may_read(&mut self, reference: &Reference) -> Result<bool> {
        if !self.sandbox.allows_reads() {
            return Ok(true);
        }
        let replayed = self.replayed();
        let is_old = replayed.is_some_and(|time| self.access.events_since.is_none_or(|since| time < since));
        Ok(self.ask(self.read_action(), reference, replayed)? && (!is_old || self.may_look_back(reference)?))
    }

    /// Whether the caller may see, in an event, the version of a document that was current at `time`.
    pub fn may_read_at(&mut self, reference: &Reference, time: Timestamp) -> Result<bool> {
        let is_old = self.access.events_since.is_some_and(|since| time < since);
        Ok(self.ask(Action::Read, reference, Some(time))? && (!is_old || self.may_look_back(reference)?))
    }

    /// Says that this transaction reads the events of a source that was made at `time`. What it replays from then on
    /// is judged at its own time alone, and anything older in the present too.
    pub fn set_events_since(&mut self, time: Timestamp) {
        self.access.events_since = Some(time);
    }

    /// Whether the caller may read the history of a document.
    pub fn may_read_history(&mut self, reference: &Reference) -> Result<bool> {
        self.ask(Action::ReadHistory, reference, None)
    }

    /// Says whether the query has itself chosen the read time, and returns the former setting. A user role needs
    /// `history_read` for such reads, in place of `read`.
    pub fn set_history(&mut self, is_history: bool) -> bool {
        std::mem::replace(&mut self.is_history, is_history)
    }

    /// Says whether the read time is that of a cursor or an event, and returns the former setting. A `read` predicate
    /// then sees that time.
    pub fn set_replay(&mut self, is_replay: bool) -> bool {
        std::mem::replace(&mut self.access.is_replay, is_replay)
    }

    /// What this transaction has written to a document, for the result of that write. It needs no privilege.
    pub fn get_written(&mut self, reference: &Reference) -> Result<Option<Document>> {
        if !self.is_written(self.address(reference)) {
            return Ok(None);
        }
        self.guarded(|this| this.stored(reference)?.map(|document| this.shown(document)).transpose())
    }

    /// Deletes a document and returns its last version, which needs no privilege of its own.
    pub fn take(&mut self, reference: &Reference) -> Result<Document> {
        let last = match self.read_time.is_none() && self.allows(Action::Delete, reference.collection) {
            true => self.guarded(|this| this.live(reference)?.map(|document| this.shown(document)).transpose())?,
            false => None,
        };
        self.delete(reference)?;
        last.ok_or_else(|| Error::damaged("document"))
    }

    /// How much the caller may see of the entries with these `terms` in the v4 index that `index` defines.
    pub fn index_listing(&mut self, index: &Reference, terms: &[Value]) -> Result<Listing> {
        let arguments = |predicate: &Predicate| match predicate.v4_parameters {
            Some(_) => Ok(vec![terms.to_vec().into()]),
            None => Ok(terms.to_vec()),
        };
        let policy = |this: &Self, action| this.policy_for(action, Resource::defined_by(index.collection, index.id));
        if self.has_unrestricted_reads() && self.satisfies(&policy(self, Action::ReadUnrestricted), None, arguments)? {
            return Ok(Listing::Everything);
        }
        match self.satisfies(&policy(self, Action::Read), None, arguments)? {
            true => Ok(Listing::Readable),
            false => Err(Error::PermissionDenied),
        }
    }

    /// How much the caller may see of v4's set of the documents in `collection`.
    pub fn collection_listing(&mut self, collection: CollectionId) -> Result<Listing> {
        let is_unrestricted = self.has_unrestricted_reads()
            && self.satisfies(&self.policy(Action::ReadUnrestricted, collection), None, |_| Ok(vec![Value::Null]))?;
        Ok(if is_unrestricted { Listing::Everything } else { Listing::Readable })
    }

    /// Opens a scan for v4, where `unrestricted_read` shows the rows of documents that may not be read.
    pub fn scan_listing(&mut self, selection: &Selection, options: ScanOptions) -> Result<Scan> {
        match self.collection_listing(selection.collection)? {
            Listing::Readable => self.scan(selection, options),
            Listing::Everything => self.acting_as(Role::Admin, |this| this.scan(selection, options)),
        }
    }

    /// The filter for a scan of `collection` that is opened now, if it needs one.
    pub(super) fn row_filter(&self, collection: CollectionId) -> Option<RowFilter> {
        let filter = RowFilter { role: self.role(), action: self.read_action(), replayed: self.replayed() };
        (!matches!(self.policy(filter.action, collection), Policy::Always)).then_some(filter)
    }

    pub(super) fn passes(&mut self, filter: RowFilter, reference: &Reference) -> Result<bool> {
        self.acting_as(filter.role, |this| {
            Ok(this.ask(filter.action, reference, None)?
                && (filter.replayed.is_none() || this.ask(filter.action, reference, filter.replayed)?))
        })
    }

    /// Fetches the present versions of a page of rows from the past, which their predicates are about to read.
    pub(super) fn prefetch_present<'a>(
        &mut self,
        collection: CollectionId,
        keys: impl Iterator<Item = &'a Bytes>,
    ) -> Result<()> {
        let ids = keys.filter_map(|key| layout::document_id(key).ok());
        let references: Vec<_> = ids.map(|id| Reference::new(collection, id)).collect();
        let read_time = self.read_time.take();
        let result = self.acting_as(Role::Admin, |this| this.prefetch(&references));
        self.read_time = read_time;
        result
    }

    /// A server's index may cover keys, which it must not see. So no built-in role has this privilege.
    fn has_unrestricted_reads(&self) -> bool {
        matches!(self.role(), Role::User(_) | Role::Granted | Role::Predicate)
    }

    /// Whether the present lets the caller see a version that they could read in its time. A predicate can say nothing
    /// of a document that is gone, so there the old verdict stands.
    fn may_look_back(&mut self, reference: &Reference) -> Result<bool> {
        if self.ask(Action::Read, reference, None)? || self.may_read_history(reference)? {
            return Ok(true);
        }
        let read_time = self.read_time.take();
        let present = self.guarded(|this| this.live(reference));
        self.read_time = read_time;
        Ok(present?.is_none())
    }

    fn read_action(&self) -> Action {
        if self.is_history { Action::ReadHistory } else { Action::Read }
    }

    fn replayed(&self) -> Option<Timestamp> {
        self.read_time.filter(|_| self.access.is_replay && !self.is_history)
    }

    fn shown(&mut self, document: Document) -> Result<Document> {
        if document.reference().collection.is_native() { catalog::show(self, &document) } else { Ok(document) }
    }

    /// Each field that a query uses is a read of its document, so verdicts are remembered until the next write.
    fn ask(&mut self, action: Action, reference: &Reference, time: Option<Timestamp>) -> Result<bool> {
        let Reference { collection, id, .. } = *reference;
        let question = Question(self.role(), action, Address { time, collection, id });
        let (writes, (writes_then, verdicts)) = (self.view.write_count(), &self.access.verdicts);
        if let Some(verdict) = verdicts.get(&question).filter(|_| writes == *writes_then && self.catalog.home.is_none())
        {
            return Ok(*verdict);
        }
        let policy = self.policy(action, collection);
        if !matches!(policy, Policy::When { .. }) {
            return Ok(matches!(policy, Policy::Always));
        }
        let read_time = std::mem::replace(&mut self.read_time, time);
        let verdict = self.guarded(|this| this.satisfies_for(&policy, reference, time));
        self.read_time = read_time;
        let (verdict, (writes_then, verdicts)) = (verdict?, &mut self.access.verdicts);
        if std::mem::replace(writes_then, writes) != writes || verdicts.len() >= MAX_VERDICTS {
            verdicts.clear();
        }
        // Missing definitions share one id, and differ in the name that a predicate sees.
        if id != Reference::NO_ID {
            verdicts.insert(question, verdict);
        }
        Ok(verdict)
    }
}
