//! openraft's own storage suite on every engine, and recovery from a log that has forgotten.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_host::{Host, SystemHost};
use dunlin_store::{Batch, Disk, DiskSettings, EngineKind, LocalDisk, MemoryDisk, Table};
use openraft::storage::{RaftLogStorage, RaftLogStorageExt};
use openraft::testing::log::{StoreBuilder, Suite};
use openraft::{EntryPayload, RaftLogReader, StorageError};
use parking_lot::Mutex;
use tempfile::TempDir;

use crate::machine::StateMachine;
use crate::types::{Command, Entry, LogId, Runtime, SnapshotMeta, Types, Vote, Wire};
use crate::{Committed, LogStore, Machine, Recovery};

#[derive(Default)]
struct Bookmarks(Mutex<Option<Bytes>>);

impl Machine for Bookmarks {
    fn apply(&self, entries: &[Committed], bookmark: Bytes) -> io::Result<Vec<bool>> {
        *self.0.lock() = Some(bookmark);
        Ok(vec![true; entries.len()])
    }

    fn bookmark(&self) -> io::Result<Option<Bytes>> {
        Ok(self.0.lock().clone())
    }

    fn skip_to(&self, _: u64) {}
}

fn host() -> Arc<dyn Host> {
    Arc::new(SystemHost)
}

/// Builds stores on a disk engine, or in memory.
struct Builder(Option<EngineKind>);

impl StoreBuilder<Types, LogStore, StateMachine, TempDir> for Builder {
    async fn build(&self) -> Result<(TempDir, LogStore, StateMachine), StorageError<Types>> {
        let directory = TempDir::new().unwrap();
        let disk: Arc<dyn Disk> = match self.0 {
            Some(engine) => {
                Arc::new(LocalDisk::open(directory.path(), DiskSettings { engine, cache_bytes: 1 << 20 }).unwrap())
            }
            None => Arc::new(MemoryDisk::default()),
        };
        let log = LogStore::open(disk, host(), Recovery::Refuse).await.unwrap();
        let machine = StateMachine::open(Arc::new(Bookmarks::default()), log.clone(), host()).await.unwrap();
        Ok((directory, log, machine))
    }
}

#[tokio::test]
async fn openraft_suite_in_memory() {
    Runtime::scope(1, Suite::test_all(Builder(None))).await.unwrap();
}

#[tokio::test]
async fn openraft_suite_on_the_journal() {
    Runtime::scope(1, Suite::test_all(Builder(Some(EngineKind::Fjall)))).await.unwrap();
}

#[tokio::test]
async fn openraft_suite_on_sled() {
    Runtime::scope(1, Suite::test_all(Builder(Some(EngineKind::Sled)))).await.unwrap();
}

fn log_id(index: u64) -> LogId {
    LogId::from_wire(dunlin_proto::raft::LogId { term: 1, leader: 1, index }).unwrap()
}

fn entry(index: u64) -> Entry {
    Entry { log_id: log_id(index), payload: EntryPayload::Normal(Command(vec![index as u8; 4096].into())) }
}

async fn open(disk: &MemoryDisk, recovery: Recovery) -> io::Result<LogStore> {
    LogStore::open(Arc::new(disk.clone()), host(), recovery).await
}

/// A disk with a vote in term 2 and `count` entries, and the log on it.
async fn filled(count: u64) -> (MemoryDisk, LogStore) {
    let disk = MemoryDisk::default();
    let mut log = open(&disk, Recovery::Refuse).await.unwrap();
    log.blocking_append((0..count).map(entry)).await.unwrap();
    log.save_vote(&Vote::new(2, 1)).await.unwrap();
    (disk, log)
}

fn damage(disk: &MemoryDisk, table: Table, key: &[u8]) {
    disk.crash();
    let mut batch = Batch::default();
    batch.delete(table, key.to_vec());
    let engine = disk.open_log("log").unwrap();
    engine.write(batch).and_then(|()| engine.sync()).unwrap();
}

#[tokio::test]
async fn what_was_acknowledged_survives_a_crash_under_the_same_id() {
    let (disk, mut before) = filled(10).await;
    before.truncate_after(Some(log_id(6))).await.unwrap();
    disk.crash();
    let mut after = open(&disk, Recovery::Refuse).await.unwrap();
    assert_eq!(after.raft_id(), before.raft_id());
    assert_eq!((after.last_id(), after.read_vote().await.unwrap()), (Some(log_id(6)), Some(Vote::new(2, 1))));
}

#[tokio::test]
async fn a_log_that_lost_an_entry_or_its_vote_gives_up_its_id() {
    for (table, key) in [(Table::Log, &9u64.to_be_bytes()[..]), (Table::Meta, b"vote")] {
        let (disk, before) = filled(10).await;
        damage(&disk, table, key);
        let refusal = open(&disk, Recovery::Refuse).await.err().unwrap();
        assert!(refusal.to_string().contains("the log is damaged"), "{refusal}");

        let after = open(&disk, Recovery::StartAgain).await.unwrap();
        assert!(after.is_empty());
        assert_ne!(after.raft_id(), before.raft_id());
    }
}

#[tokio::test]
async fn a_gap_in_the_log_is_an_error() {
    let (disk, _) = filled(10).await;
    damage(&disk, Table::Log, &4u64.to_be_bytes());
    let error = open(&disk, Recovery::Refuse).await.unwrap().try_get_log_entries(0..10).await.unwrap_err();
    assert_eq!(error.to_string(), "the log has a gap after entry 3");
}

#[tokio::test]
async fn reads_cross_from_the_engine_to_the_tail_in_bounded_pieces() {
    let (_disk, mut log) = filled(3000).await;
    let indexes: Vec<u64> = log.try_get_log_entries(..).await.unwrap().iter().map(|entry| entry.log_id.index).collect();
    assert_eq!(indexes, (0..3000).collect::<Vec<_>>());
    assert!((900..1100).contains(&log.limited_get_log_entries(0, 3000).await.unwrap().len()));
}

#[tokio::test]
async fn entries_below_a_checkpoint_count_as_committed_only_if_the_log_leads_up_to_it() {
    let of_another_leader = LogId::from_wire(dunlin_proto::raft::LogId { term: 2, leader: 2, index: 7 }).unwrap();
    for (last, readable) in [(log_id(7), 5), (log_id(20), 0), (of_another_leader, 0)] {
        let (_disk, log) = filled(10).await;
        log.save_checkpoint(SnapshotMeta { last_log_id: Some(last), ..Default::default() }).await.unwrap();
        assert_eq!(log.read_committed(3..8).await.unwrap().len(), readable, "{last}");
    }
}
