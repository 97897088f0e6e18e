//! Raft's log, vote and checkpoint, on an engine of their own.
//!
//! ```text
//! append ─▶ tail (memory) ─▶ readers
//!    └────▶ queue ─▶ writer: one batch, one sync for all that is waiting ─▶ mark ─▶ "flushed"
//! ```
//!
//! An entry is readable from the tail at once, so the leader replicates it while its own disk syncs, and Raft's task
//! never waits for the disk to take an entry.

mod offline;
mod recovery;
mod tables;
mod tail;
mod writer;

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use dunlin_host::Host;
use futures_util::{Stream, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::type_config::TypeConfigExt;
use openraft::{LogIdOptionExt, LogState, RaftLogReader};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};

pub use offline::OfflineLog;
pub use recovery::Recovery;

use self::tables::{Header, Tables};
use self::tail::Tail;
use self::writer::{Change, Done, Operation};
use crate::types::{Entry, LogId, SnapshotMeta, Types, Vote, entry_size, invalid};

/// One read for replication or replay stops after this many bytes, and so does the message that carries it.
const MAX_READ_BYTES: usize = 4 << 20;

/// One member's log. Clones share it.
#[derive(Clone)]
pub struct LogStore {
    raft_id: u64,
    tables: Tables,
    host: Arc<dyn Host>,
    state: Arc<Mutex<State>>,
    writer: mpsc::Sender<Operation>,
    /// One past the last entry that has been synced.
    synced_end: watch::Receiver<u64>,
}

/// The log as it will be once the writer has caught up.
struct State {
    header: Header,
    tail: Tail,
    appended_bytes: u64,
}

impl LogStore {
    /// The id under which this log's promises were made.
    pub fn raft_id(&self) -> u64 {
        self.raft_id
    }

    /// Whether it has never held a vote or an entry.
    pub fn is_empty(&self) -> bool {
        let header = &self.state.lock().header;
        header.vote.is_none() && header.last.is_none()
    }

    /// The index of the first entry that has not been trimmed.
    pub fn first_index(&self) -> u64 {
        self.state.lock().header.purged.next_index()
    }

    /// The size of all entries appended since it was opened.
    pub fn appended_bytes(&self) -> u64 {
        self.state.lock().appended_bytes
    }

    /// How many entries its checkpoint covers. It holds every entry after those.
    pub fn checkpoint_entries(&self) -> u64 {
        self.checkpoint().and_then(|checkpoint| checkpoint.last_log_id).next_index()
    }

    pub(crate) fn last_id(&self) -> Option<LogId> {
        self.state.lock().header.last
    }

    pub(crate) fn checkpoint(&self) -> Option<SnapshotMeta> {
        self.state.lock().header.checkpoint.clone()
    }

    /// Waits until the log is durable as far as entry `index`, or as far as it goes.
    pub(crate) async fn wait_until_synced(&self, index: u64) -> io::Result<()> {
        let end = self.last_id().next_index().min(index + 1);
        self.synced_end.clone().wait_for(|&synced| synced >= end).await.map(drop).map_err(|_| writer_stopped())
    }

    /// Saves `checkpoint` unless a later one is there already.
    pub(crate) async fn save_checkpoint(&self, checkpoint: SnapshotMeta) -> io::Result<()> {
        if self.checkpoint().is_some_and(|saved| saved.last_log_id > checkpoint.last_log_id) {
            return Ok(());
        }
        self.write_durably(Change::Checkpoint(checkpoint.clone())).await?;
        self.state.lock().header.checkpoint = Some(checkpoint);
        Ok(())
    }

    /// The first entries of `range` that the log holds, up to about [`MAX_READ_BYTES`].
    pub(crate) async fn read_some(&self, range: Range<u64>) -> io::Result<Vec<Entry>> {
        let on_disk = {
            let state = self.state.lock();
            let start = range.start.max(state.header.purged.next_index());
            let end = range.end.min(state.header.last.next_index());
            match state.tail.first_index() {
                _ if start >= end => return Ok(Vec::new()),
                Some(first) if first <= start => return take_within_limit(state.tail.entries(start..end).map(Ok)),
                first => start..end.min(first.unwrap_or(end)),
            }
        };
        let tables = self.tables.clone();
        let (start, end) = (on_disk.start, on_disk.end);
        let entries =
            self.host.run_blocking(move || tables.read(on_disk, |entries| take_within_limit(entries))).await?;
        if entries.is_empty() && end < range.end {
            // Only a log that starts above index 0 without having been trimmed gets here.
            let state = self.state.lock();
            return take_within_limit(state.tail.entries(start..range.end).map(Ok));
        }
        Ok(entries)
    }

    /// Like [`LogStore::read_some`] for a range that is known to be committed, but empty unless the log still holds the
    /// committed entry at its start.
    pub(crate) async fn read_committed(&self, range: Range<u64>) -> io::Result<Vec<Entry>> {
        // Between a checkpoint's arrival and the purge that follows, the log may hold a deposed leader's entries below
        // it. They are the committed ones only if the log also holds the checkpoint's own entry.
        if let Some(last) = self.checkpoint().and_then(|checkpoint| checkpoint.last_log_id)
            && range.start <= last.index
            && self.read_some(last.index..last.index + 1).await?.first().map(|entry| entry.log_id) != Some(last)
        {
            return Ok(Vec::new());
        }
        let entries = self.read_some(range.clone()).await?;
        let is_whole = entries.first().is_some_and(|first| first.log_id.index == range.start);
        Ok(if is_whole { entries } else { Vec::new() })
    }

    async fn enqueue(&self, change: Change, done: Done) -> io::Result<()> {
        self.writer.send(Operation { change, done }).await.map_err(|_| writer_stopped())
    }

    async fn write_durably(&self, change: Change) -> io::Result<()> {
        let (sender, receiver) = Types::oneshot();
        self.enqueue(change, IOFlushed::signal(sender)).await?;
        receiver.await.map_err(|_| writer_stopped())?
    }
}

fn writer_stopped() -> io::Error {
    io::Error::other("the log's writer has stopped after a disk fault")
}

fn take_within_limit(entries: impl Iterator<Item = io::Result<Entry>>) -> io::Result<Vec<Entry>> {
    let (mut taken, mut bytes) = (Vec::<Entry>::new(), 0);
    for entry in entries {
        let entry = entry?;
        if let Some(previous) = taken.last().filter(|previous| previous.log_id.index + 1 != entry.log_id.index) {
            return Err(invalid(format!("the log has a gap after entry {}", previous.log_id.index)));
        }
        bytes += entry_size(&entry);
        taken.push(entry);
        if bytes >= MAX_READ_BYTES {
            break;
        }
    }
    Ok(taken)
}

fn half_open(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(&index) => index,
        Bound::Excluded(&index) => index.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&index) => index.saturating_add(1),
        Bound::Excluded(&index) => index,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

impl RaftLogReader<Types> for LogStore {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> io::Result<Vec<Entry>> {
        let mut range = half_open(&range);
        let mut entries = Vec::new();
        loop {
            let more = self.read_some(range.clone()).await?;
            let Some(last) = more.last() else { return Ok(entries) };
            range.start = last.log_id.index + 1;
            entries.extend(more);
        }
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        self.read_some(start..end).await
    }

    /// Reads piece by piece, as a restarted node may be asked to apply more of the log than fits in memory.
    async fn entries_stream<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> impl Stream<Item = io::Result<Entry>> + Send {
        let pieces = stream::try_unfold((self.clone(), half_open(&range)), |(log, range)| async move {
            let entries = log.read_some(range.clone()).await?;
            let rest = entries.last().map(|last| last.log_id.index + 1..range.end);
            io::Result::Ok(rest.map(|rest| (stream::iter(entries.into_iter().map(Ok)), (log, rest))))
        });
        Box::pin(pieces.try_flatten())
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.state.lock().header.vote)
    }
}

impl RaftLogStorage<Types> for LogStore {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let header = &self.state.lock().header;
        Ok(LogState { last_purged_log_id: header.purged, last_log_id: header.last })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        self.write_durably(Change::Vote(*vote)).await?;
        self.state.lock().header.vote = Some(*vote);
        Ok(())
    }

    async fn append<I: IntoIterator<Item = Entry> + Send>(&mut self, entries: I, callback: Done) -> io::Result<()> {
        let entries: Vec<Entry> = entries.into_iter().collect();
        {
            let mut state = self.state.lock();
            for entry in &entries {
                state.header.last = Some(entry.log_id);
                state.appended_bytes += entry_size(entry) as u64;
                state.tail.push(entry.clone());
            }
        }
        self.enqueue(Change::Append(entries), callback).await
    }

    async fn truncate_after(&mut self, last_kept: Option<LogId>) -> io::Result<()> {
        let doomed = last_kept.next_index().max(self.first_index())..self.last_id().next_index();
        if doomed.is_empty() {
            return Ok(());
        }
        self.write_durably(Change::Truncate(doomed.clone())).await?;
        let mut state = self.state.lock();
        state.header.last = last_kept.max(state.header.purged);
        state.tail.truncate(doomed.start);
        Ok(())
    }

    async fn purge(&mut self, last_purged: LogId) -> io::Result<()> {
        let doomed = {
            let mut state = self.state.lock();
            let doomed = state.header.purged.next_index()..state.header.last.next_index().min(last_purged.index + 1);
            if state.header.last.next_index() <= last_purged.index + 1 {
                state.header.last = Some(last_purged);
            }
            state.header.purged = Some(last_purged);
            state.tail.purge(last_purged.index + 1);
            doomed
        };
        // Nothing depends on when a purge reaches the disk, so Raft's task does not wait for it.
        self.enqueue(Change::Purge { last_purged, doomed }, IOFlushed::noop()).await
    }
}
