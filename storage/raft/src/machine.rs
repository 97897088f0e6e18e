//! What committed entries are applied to.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_host::Host;
use futures_util::{Stream, TryStreamExt};
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::type_config::alias::{SnapshotOf, StoredMembershipOf};
use openraft::{EntryPayload, LogIdOptionExt, RaftSnapshotBuilder};
use parking_lot::Mutex;

use crate::LogStore;
use crate::types::{Entry, LogId, SnapshotMeta, Types, Wire, command_of, entry_size};

/// Entries are handed to the machine together until they come to this size.
const MAX_APPLY_BYTES: usize = 4 << 20;

/// The state that a group replicates. Its methods may block.
pub trait Machine: Send + Sync + 'static {
    /// Applies consecutive entries, and says of each whether it took effect. `bookmark` is Raft's note of how far this
    /// goes, to be stored atomically with their effects. An error stops the node.
    fn apply(&self, entries: &[Committed], bookmark: Bytes) -> io::Result<Vec<bool>>;

    /// The last bookmark that was stored. Entries after it are applied again after a restart.
    fn bookmark(&self) -> io::Result<Option<Bytes>>;

    /// The first `entries` entries are committed but trimmed, and will never come through [`Machine::apply`].
    fn skip_to(&self, entries: u64);
}

/// An entry that a quorum has synced.
#[derive(Debug, Clone)]
pub struct Committed {
    /// Its place in the log, from 0.
    pub index: u64,
    /// What was proposed, or `None` in Raft's own entries.
    pub command: Option<Bytes>,
}

impl Committed {
    pub(crate) fn of(entry: &Entry) -> Self {
        Self { index: entry.log_id.index, command: command_of(entry).cloned() }
    }
}

/// A point in the log below which it can be trimmed.
#[derive(Debug, Clone)]
pub struct Checkpoint(pub(crate) SnapshotMeta);

impl Checkpoint {
    /// The number of entries that it covers.
    pub fn entries(&self) -> u64 {
        self.0.last_log_id.next_index()
    }
}

/// Presents a [`Machine`] to openraft. Clones share their state.
#[derive(Clone)]
pub(crate) struct StateMachine {
    machine: Arc<dyn Machine>,
    log: LogStore,
    host: Arc<dyn Host>,
    applied: Arc<Mutex<SnapshotMeta>>,
    /// What the next snapshot is to be, in place of `applied`.
    chosen: Arc<Mutex<Option<SnapshotMeta>>>,
}

impl StateMachine {
    pub async fn open(machine: Arc<dyn Machine>, log: LogStore, host: Arc<dyn Host>) -> io::Result<Self> {
        let applied = machine.bookmark()?.map(SnapshotMeta::decode).transpose()?.unwrap_or_default();
        if applied.last_log_id > log.last_id() {
            // openraft is about to purge the whole log up to here, and a checkpoint must cover whatever is purged.
            log.save_checkpoint(applied.clone()).await?;
        }
        Ok(Self { machine, log, host, applied: Arc::new(Mutex::new(applied)), chosen: Arc::default() })
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint(self.applied.lock().clone())
    }

    pub fn choose(&self, checkpoint: Checkpoint) {
        *self.chosen.lock() = Some(checkpoint.0);
    }

    async fn apply_together(&self, entries: Vec<EntryResponder<Types>>) -> io::Result<()> {
        let mut applied = self.applied.lock().clone();
        for (entry, _) in &entries {
            applied.last_log_id = Some(entry.log_id);
            if let EntryPayload::Membership(membership) = &entry.payload {
                applied.last_membership = StoredMembershipOf::<Types>::new(Some(entry.log_id), membership.clone());
            }
        }
        // Raft may commit on the others' syncs alone. But a machine found ahead of its log after a crash makes openraft
        // drop that whole log, and with it entries that other members may still need.
        self.log.wait_until_synced(applied.last_log_id.map_or(0, |last| last.index)).await?;
        let committed: Vec<Committed> = entries.iter().map(|(entry, _)| Committed::of(entry)).collect();
        let (machine, bookmark) = (self.machine.clone(), applied.encode());
        let outcomes = self.host.run_blocking(move || machine.apply(&committed, bookmark)).await?;
        *self.applied.lock() = applied;
        for ((_, responder), took_effect) in entries.into_iter().zip(outcomes) {
            if let Some(responder) = responder {
                responder.send(took_effect);
            }
        }
        Ok(())
    }
}

impl RaftStateMachine<Types> for StateMachine {
    type SnapshotData = ();
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembershipOf<Types>)> {
        let applied = self.applied.lock();
        Ok((applied.last_log_id, applied.last_membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let (mut waiting, mut bytes) = (Vec::new(), 0);
        while let Some(next) = entries.try_next().await? {
            bytes += entry_size(&next.0);
            waiting.push(next);
            if bytes >= MAX_APPLY_BYTES {
                self.apply_together(std::mem::take(&mut waiting)).await?;
                bytes = 0;
            }
        }
        if waiting.is_empty() { Ok(()) } else { self.apply_together(waiting).await }
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn install_snapshot(&mut self, meta: &SnapshotMeta, (): ()) -> io::Result<()> {
        self.log.save_checkpoint(meta.clone()).await?;
        *self.applied.lock() = meta.clone();
        let (machine, entries) = (self.machine.clone(), meta.last_log_id.next_index());
        self.host.run_blocking(move || machine.skip_to(entries)).await;
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<Types, ()>>> {
        Ok(self.log.checkpoint().map(|meta| openraft::Snapshot { meta, snapshot: () }))
    }
}

impl RaftSnapshotBuilder<Types> for StateMachine {
    type SnapshotData = ();

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, ()>> {
        let chosen = self.chosen.lock().clone();
        let meta = chosen.unwrap_or_else(|| self.checkpoint().0);
        self.log.save_checkpoint(meta.clone()).await?;
        Ok(openraft::Snapshot { meta, snapshot: () })
    }
}
