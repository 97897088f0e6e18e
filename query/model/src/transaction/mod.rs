//! One attempt at a request: reads from a snapshot, and writes that wait for the commit.
//!
//! ```text
//! read, scan, write    documents: privileges, ttl, indexes, constraints, the catalog
//! view, cursor         keys: own writes over the snapshot, and the set of everything read
//! ```
//!
//! Nothing is locked. The commit lists what was read, and the sequencer refuses it if any of that has changed.

mod batch;
mod cache;
mod code;
mod cursor;
mod deadline;
mod entries;
mod expiry;
mod history;
mod matching;
mod predicates;
mod privileges;
mod read;
mod read_set;
mod rules;
mod scan;
mod scope;
mod store;
mod undo;
mod view;
mod visibility;
mod write;
mod write_limits;

use std::collections::HashMap;
use std::sync::Arc;

use dunlin_kv::{Commit, Timestamp};

pub use matching::{Match, MatchScan};
pub use predicates::Proposal;
pub use privileges::Caller;
pub use scan::{Bound, Row, Scan, ScanOptions, Selection};
pub use visibility::Listing;
pub use write::WriteMode;

pub(crate) use cursor::Cursor;
pub(crate) use deadline::Deadline;
pub(crate) use view::View;
pub(crate) use write::{Change, merge};

use crate::access::{Session, Ticket};
use crate::catalog::{CatalogState, Unfinished};
use crate::encoding::layout::Group;
use crate::engine::{Principal, Shared};
use crate::{CollectionId, DatabaseId, Error, Reference, Result, Role, Schema, Stats, Stop, Text};

/// A front end's only way to the data: one database, one snapshot, one caller.
pub struct Transaction {
    pub(crate) shared: Arc<Shared>,
    pub(crate) view: View,
    pub(crate) session: Session,
    pub(crate) schema: Arc<Schema>,
    pub(crate) access: privileges::Access,
    /// The secrets of the keys and tokens that it created, which can be seen only until it ends.
    pub(crate) new_secrets: HashMap<(CollectionId, i64), Text>,
    pub(crate) unfinished: Unfinished,
    pub(crate) refused_item: Option<Reference>,
    pub(crate) catalog: CatalogState,
    sandbox: code::Sandbox,
    cache: cache::DocumentCache,
    /// Which side of each user collection it has written.
    written: HashMap<CollectionId, write::Side>,
    read_time: Option<Timestamp>,
    is_history: bool,
    deadline: Deadline,
    compute_units: u64,
    stop: Option<Stop>,
}

impl Transaction {
    /// Authenticates `principal` and loads the schema of its database.
    pub(crate) fn begin(
        shared: Arc<Shared>,
        mut view: View,
        principal: &Principal,
        deadline: Deadline,
    ) -> Result<Self> {
        let ((session, schema), ticket) = match principal {
            Principal::Secret(ticket) => (Session::authenticate(&mut view, &shared, ticket)?, ticket.clone()),
            Principal::Server(database) => {
                (Session::internal(&mut view, &shared, *database)?, Arc::new(Ticket::new(String::new())))
            }
        };
        let (new_secrets, cache, written, read_time, compute_units, stop) = Default::default();
        let mut transaction = Self {
            access: privileges::Access::new(ticket, session.role),
            shared,
            view,
            session,
            schema,
            new_secrets,
            unfinished: Unfinished::default(),
            refused_item: None,
            catalog: CatalogState::default(),
            sandbox: code::Sandbox::default(),
            cache,
            written,
            read_time,
            is_history: false,
            deadline,
            compute_units,
            stop,
        };
        transaction.admit()?;
        transaction.view.stats = Stats::default();
        Ok(transaction)
    }

    /// What there is to commit, unless the transaction was stopped along the way.
    pub(crate) fn finish(self) -> Result<Option<Commit>, Stop> {
        self.stop.map_or_else(|| Ok(self.view.has_writes().then(|| self.view.into_commit())), Err)
    }

    /// The time of its snapshot, which is also the query's "now".
    pub fn snapshot_time(&self) -> Timestamp {
        self.view.time()
    }

    /// The database that it works in.
    pub fn database(&self) -> DatabaseId {
        self.session.database
    }

    /// The role in force: the caller's, or that of the function being called.
    pub fn role(&self) -> Role {
        self.session.role
    }

    /// The schema, with the transaction's own changes.
    pub fn schema(&self) -> &Arc<Schema> {
        &self.schema
    }

    /// Whether queries are type-checked by default, as set on the database or its nearest ancestor that says.
    pub fn is_typechecked(&self) -> bool {
        self.session.settings.typechecked.unwrap_or(true)
    }

    /// Whether destructive schema changes are refused, as set on the database or its nearest ancestor that says.
    pub fn is_protected(&self) -> bool {
        self.session.settings.protected.unwrap_or(false)
    }

    /// Whether it has written anything.
    pub fn has_writes(&self) -> bool {
        self.view.has_writes()
    }

    /// A number that no other call in this cluster returns.
    pub fn new_id(&mut self) -> i64 {
        self.shared.ids.next(self.snapshot_time(), self.shared.storage.worker())
    }

    /// Counts `compute_units` of work, and fails if the request has timed out or been dropped.
    pub fn charge(&mut self, compute_units: usize) -> Result<()> {
        self.compute_units = self.compute_units.saturating_add(compute_units as u64);
        self.deadline.check(self.compute_units).map_err(|stop| self.stop.insert(stop).clone().into())
    }

    /// What it has cost so far.
    pub fn stats(&self) -> Stats {
        self.view.stats.with_compute(self.compute_units)
    }

    /// The time that reads see, or `None` for the present.
    pub fn read_time(&self) -> Option<Timestamp> {
        self.read_time
    }

    /// Makes reads see the data as it was at `time`, under the present schema, and returns the former setting.
    ///
    /// Meanwhile the transaction's own writes are out of sight, and new ones are refused. A time that cannot be read
    /// fails the reads, not this call.
    pub fn set_read_time(&mut self, time: Option<Timestamp>) -> Option<Timestamp> {
        std::mem::replace(&mut self.read_time, time)
    }

    pub(crate) fn group(&self, collection: CollectionId) -> Group {
        Group(self.database(), collection)
    }

    /// Runs a public operation and remembers if it stopped, so that no front end can commit half of one.
    pub(crate) fn guarded<T>(&mut self, operation: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let result = operation(self);
        if let Err(Error::Stopped(stop)) = &result {
            self.stop = Some(stop.clone());
        }
        result
    }
}
