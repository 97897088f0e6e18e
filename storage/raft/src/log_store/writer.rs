//! The one task that changes the log on disk, in the order asked.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use dunlin_host::Host;
use dunlin_proto::raft::Mark;
use dunlin_store::Register;
use openraft::storage::IOFlushed;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;

use super::State;
use super::tables::Tables;
use crate::types::{Entry, LogId, SnapshotMeta, Types, Vote, Wire};

/// Operations waiting for the disk. When there are more, Raft waits too.
pub(super) const MAX_QUEUED_OPERATIONS: usize = 256;

/// The mark is written after every sync of the log, but synced itself only this often, which leaves a commit at one
/// sync. So after a power cut it may be this far behind; after a mere crash it is exact.
const MARK_SYNC_INTERVAL: Duration = Duration::from_secs(1);

pub(super) type Done = IOFlushed<Types>;

pub(super) struct Operation {
    pub change: Change,
    pub done: Done,
}

pub(super) enum Change {
    Append(Vec<Entry>),
    Truncate(Range<u64>),
    Purge { last_purged: LogId, doomed: Range<u64> },
    Vote(Vote),
    Checkpoint(SnapshotMeta),
}

pub(super) struct Writer {
    pub tables: Tables,
    pub register: Arc<dyn Register>,
    /// Never ahead of what the engine has synced, so a log that is found behind it has lost something.
    pub mark: Mark,
    pub synced_end: watch::Sender<u64>,
}

impl Writer {
    pub fn new(tables: Tables, register: Arc<dyn Register>, mark: Mark) -> Self {
        Self { tables, register, mark, synced_end: watch::Sender::new(mark.log_end) }
    }

    /// Runs until every [`super::LogStore`] is gone or the disk fails.
    pub async fn run(mut self, mut queue: mpsc::Receiver<Operation>, state: Arc<Mutex<State>>, host: Arc<dyn Host>) {
        let mut mark_synced_at = Instant::now();
        let mut operations = Vec::new();
        while queue.recv_many(&mut operations, MAX_QUEUED_OPERATIONS).await > 0 {
            let mark_is_due = mark_synced_at.elapsed() >= MARK_SYNC_INTERVAL;
            if mark_is_due {
                mark_synced_at = Instant::now();
            }
            let operations = std::mem::take(&mut operations);
            let state = state.clone();
            match host.run_blocking(move || self.complete(operations, mark_is_due, &state).map(|()| self)).await {
                Ok(writer) => self = writer,
                Err(error) => return tracing::error!("cannot write the log: {error}"),
            }
        }
    }

    fn complete(&mut self, operations: Vec<Operation>, mark_is_due: bool, state: &Mutex<State>) -> io::Result<()> {
        let result = self.write(&operations, mark_is_due);
        if result.is_ok() {
            state.lock().tail.shrink(self.mark.log_end);
            self.synced_end.send_replace(self.mark.log_end);
        }
        for operation in operations {
            operation.done.io_completed(result.as_ref().copied().map_err(|error| io::Error::other(error.to_string())));
        }
        result
    }

    fn write(&mut self, operations: &[Operation], mark_is_due: bool) -> io::Result<()> {
        let changes = || operations.iter().map(|operation| &operation.change);
        for change in changes() {
            // Lowered first, or a crash in between would look like lost entries.
            if let Change::Truncate(doomed) = change {
                self.mark.log_end = self.mark.log_end.min(doomed.start);
                self.write_mark()?;
                self.sync_mark()?;
            }
        }
        self.tables.commit(changes())?;

        let previous_vote = self.mark.vote;
        changes().for_each(|change| self.advance_mark(change));
        self.write_mark()?;
        if mark_is_due || self.mark.vote != previous_vote {
            self.sync_mark()?;
        }
        Ok(())
    }

    fn advance_mark(&mut self, change: &Change) {
        let end = &mut self.mark.log_end;
        match change {
            Change::Append(entries) => *end = entries.last().map_or(*end, |entry| entry.log_id.index + 1),
            Change::Truncate(doomed) => *end = doomed.start.min(*end),
            Change::Purge { last_purged, .. } => *end = (last_purged.index + 1).max(*end),
            Change::Vote(vote) => self.mark.vote = Some(vote.to_wire()),
            Change::Checkpoint(_) => {}
        }
    }

    pub fn write_mark(&self) -> io::Result<()> {
        self.register.write(&self.mark.encode_to_vec()).map_err(io::Error::other)
    }

    pub fn sync_mark(&self) -> io::Result<()> {
        self.register.sync().map_err(io::Error::other)
    }
}
