//! The workloads, and what each must be able to do.

use std::sync::Arc;

use async_trait::async_trait;
use clap::ValueEnum;
use dunlin_harness::Result;

use super::events::{Events, Reader};
use super::session::Session;
use super::verdict::Tally;
use super::{Target, append, backup, bank, hot_keys, monotonic, pages, register, schema, skew, unique};

/// A workload with its checker.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, ValueEnum)]
pub enum Kind {
    /// Transfers in three languages, and reads by id, through an index and at other times
    Bank,
    /// Writes, compare-and-set and linearized reads of a few registers
    Register,
    /// Transactions that append to lists and read them, checked for cycles of dependencies
    Append,
    /// Inserts that depend on what an index does not hold
    Skew,
    /// Rival inserts of one unique name or id
    Unique,
    /// Reads of several counters that carry the last time seen from node to node
    Monotonic,
    /// Paging through an index while groups of entries are replaced
    Pages,
    /// Index builds and schema changes under writes
    Schema,
    /// A stream that is resumed on one node after another
    Stream,
    /// Paging through a feed, and through the history of documents
    Feed,
    /// A counter, a queue and an upsert that many clients contend for
    HotKeys,
    /// Backups that must restore to a consistent bank
    Backup,
}

/// What runs in the clients' tasks.
#[async_trait]
pub trait Workload: Judge + Send + Sync {
    /// Performs one operation, as one of many clients.
    async fn step(&self, _session: &mut Session) {}

    /// Does a stretch of the work that goes on beside the clients, if [`Kind::has_companion`].
    async fn accompany(&self, _session: &mut Session) {}

    /// How many events have reached its reader, if it has one.
    fn delivered(&self) -> Option<usize> {
        None
    }
}

/// What is asked of a workload at the end.
#[async_trait(?Send)]
pub trait Judge {
    /// The successes that give its check a meaning.
    fn tally(&self) -> Vec<Tally>;

    /// Reads the final state and judges the history. Returns a sentence for each violation.
    async fn check(&self, session: &mut Session) -> Result<Vec<String>>;
}

impl Kind {
    /// Its name on the command line.
    pub fn name(self) -> String {
        self.to_possible_value().expect("no workload is hidden").get_name().to_owned()
    }

    pub(super) async fn set_up(self, session: &mut Session) -> Result<Arc<dyn Workload>> {
        Ok(match self {
            Self::Bank => Arc::new(bank::Bank::set_up(session).await?),
            Self::Register => Arc::new(register::Registers::set_up(session).await?),
            Self::Append => Arc::new(append::Lists::set_up(session).await?),
            Self::Skew => Arc::new(skew::Bookings::set_up(session).await?),
            Self::Unique => Arc::new(unique::Claims::set_up(session).await?),
            Self::Monotonic => Arc::new(monotonic::Dials::set_up(session).await?),
            Self::Pages => Arc::new(pages::Groups::set_up(session).await?),
            Self::Schema => Arc::new(schema::Generations::set_up(session).await?),
            Self::Stream => Arc::new(Events::set_up(session, Reader::Stream).await?),
            Self::Feed => Arc::new(Events::set_up(session, Reader::Feed).await?),
            Self::HotKeys => Arc::new(hot_keys::HotKeys::set_up(session).await?),
            Self::Backup => Arc::new(backup::Backups::set_up(session)?),
        })
    }

    /// The endpoint has several, so that requests overlap even where no node has a client of its own.
    pub(super) fn clients_on(self, target: Target) -> u32 {
        let usual = if target == Target::Endpoint { 3 } else { 1 };
        match self {
            Self::Backup => 0,
            Self::HotKeys => 2 * usual,
            _ => usual,
        }
    }

    pub(super) fn has_companion(self) -> bool {
        matches!(self, Self::Stream | Self::Feed | Self::Backup)
    }
}
