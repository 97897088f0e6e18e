//! The default engine: a log-structured merge tree for each table, and one journal for all of them.

mod gaps;
mod integrity;
mod rows;
mod snapshot;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::KeyRange;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};
use parking_lot::{Mutex, RwLock};

use super::{Batch, Change, Engine, EngineSnapshot, MAX_ENGINE_KEY_BYTES, Table};
use crate::{Result, StoreError};
use gaps::Gaps;
use integrity::{SealedJournals, Tally};
use rows::RowCache;
use snapshot::FjallSnapshot;

/// One to flush, and one to compact each table that holds data. While no other is free, the first passes a compaction
/// round its own queue and burns a processor. A lone worker could block for ever, sending to that queue.
const WORKER_THREADS: usize = 4;

/// The least that fjall allows. Journals are replayed on opening, so their size is the time to start.
const MAX_JOURNAL_BYTES: u64 = 64 << 20;

/// Two engines and the node's connections must fit in the common limit of 1,024 descriptors.
const MAX_OPEN_FILES: usize = 256;

/// Where each table keeps its [`Tally`]. A caller's key that starts with FF is stored with 00 after that byte, which
/// keeps its order and puts this key past every one that a caller can write or ask for.
const TALLY_KEY: &[u8] = &[0xFF, 0x01];
const ESCAPED_START: [u8; 2] = [0xFF, 0x00];

/// The share of the cache that holds single rows. The rest holds blocks.
const ROW_CACHE_DIVISOR: u64 = 4;

/// A step of a scan that takes this long may have passed thousands of deleted rows.
const SLOW_STEP: Duration = Duration::from_micros(250);

pub(crate) struct FjallEngine {
    tables: Arc<Tables>,
    head: Arc<Head>,
}

/// What each write changes.
struct Head {
    /// Held from the start of a write until its snapshot is published.
    tally: Mutex<Tally>,
    /// A flush or compaction that ends during a write moves fjall's visible sequence number past that write, so a
    /// snapshot opened then would see half of it. Snapshots are therefore opened only between writes.
    latest: RwLock<Arc<FjallSnapshot>>,
}

struct Tables {
    /// Indexed by [`Table`].
    keyspaces: [Keyspace; Table::ALL.len()],
    database: Database,
    path: PathBuf,
    /// These two serve [`Table::Current`] alone.
    rows: RowCache,
    gaps: RwLock<Gaps>,
    slow_step: Duration,
    /// The first damage that a read has met. Every later sync reports it, and that stops the node.
    damage: OnceLock<StoreError>,
}

impl FjallEngine {
    pub fn open(path: &Path, cache_bytes: u64) -> Result<Self> {
        Self::open_with(path, cache_bytes, SLOW_STEP)
    }

    fn open_with(path: &Path, cache_bytes: u64, slow_step: Duration) -> Result<Self> {
        let sealed_journals = SealedJournals::measure(path)?;
        let tables = Tables::open(path, cache_bytes, slow_step);
        sealed_journals.check_uncut()?;
        let tables = Arc::new(tables.map_err(|error| failure("open", path, error))?);
        let tally = Mutex::new(tables.tally()?);
        let head = Arc::new_cyclic(|head| Head { tally, latest: RwLock::new(tables.snapshot(0, head.clone())) });
        Ok(Self { tables, head })
    }

    fn note_changes(&self, changes: &[Change], write: u64) {
        let mut gaps = self.tables.gaps.write();
        for Change { key, value, .. } in changes.iter().filter(|change| change.table == Table::Current) {
            self.tables.rows.note_write(key, write);
            if value.is_some() {
                gaps.note_put(key);
            }
        }
    }
}

impl Head {
    /// The newest snapshot, with every later row that is put into `range` being noted. It never waits.
    fn begin_probe(&self, range: &KeyRange) -> Option<Arc<FjallSnapshot>> {
        let (_no_write, newest) = (self.tally.try_lock()?, self.latest.read().clone());
        let has_begun = newest.tables.gaps.write().begin_probe(range);
        has_begun.then_some(newest)
    }
}

impl Tables {
    fn open(path: &Path, cache_bytes: u64, slow_step: Duration) -> fjall::Result<Self> {
        let row_bytes = cache_bytes / ROW_CACHE_DIVISOR;
        let database = Database::builder(path)
            .cache_size(cache_bytes - row_bytes)
            .worker_threads(WORKER_THREADS)
            .max_journaling_size(MAX_JOURNAL_BYTES)
            .max_cached_files(Some(MAX_OPEN_FILES))
            .open()?;
        let keyspace = |name, buffer_bytes| {
            database.keyspace(name, || KeyspaceCreateOptions::default().max_memtable_size(buffer_bytes))
        };
        let keyspaces = [
            keyspace("current", 16 << 20)?,
            keyspace("history", 8 << 20)?,
            keyspace("meta", 4 << 20)?,
            keyspace("log", 8 << 20)?,
        ];
        let (rows, gaps) = (RowCache::new(row_bytes), RwLock::default());
        Ok(Self { keyspaces, database, path: path.to_owned(), rows, gaps, slow_step, damage: OnceLock::new() })
    }

    fn tally(&self) -> Result<Tally> {
        let mut recorded = Table::ALL.map(|_| Tally::default());
        for (tally, keyspace) in recorded.iter_mut().zip(&self.keyspaces) {
            if let Some(bytes) = keyspace.get(TALLY_KEY).map_err(|error| failure("read", &self.path, error))? {
                *tally = Tally::decode(&bytes).ok_or_else(|| integrity::gap(&self.path))?;
            }
        }
        Tally::reconcile(&recorded).ok_or_else(|| integrity::gap(&self.path))
    }

    fn read_failure(&self, error: fjall::Error) -> StoreError {
        let error = failure("read", &self.path, error);
        if let StoreError::Damaged(_) = error {
            self.damage.get_or_init(|| error.clone());
        }
        error
    }

    fn keyspace(&self, table: Table) -> &Keyspace {
        &self.keyspaces[table as usize]
    }

    fn snapshot(self: &Arc<Self>, writes: u64, head: Weak<Head>) -> Arc<FjallSnapshot> {
        Arc::new(FjallSnapshot { snapshot: self.database.snapshot(), writes, tables: self.clone(), head })
    }
}

impl Engine for FjallEngine {
    fn snapshot(&self) -> Arc<dyn EngineSnapshot> {
        self.head.latest.read().clone()
    }

    fn write(&self, batch: Batch) -> Result<()> {
        let (batch, mut tally) = (batch.into_checked_changes()?, self.head.tally.lock());
        let write = self.head.latest.read().writes + 1;
        self.note_changes(&batch, write);
        // Handing the journal's buffer to the operating system is what survives the death of the process.
        let mut changes = self.tables.database.batch().durability(Some(PersistMode::Buffer));
        let mut is_changed = Table::ALL.map(|_| false);
        // The changes of a batch share a sequence number, so a later one replaces an earlier one to the same key.
        for Change { table, key, value } in batch {
            is_changed[table as usize] = true;
            let key = escape(&key).map_or(key, Bytes::from);
            match value {
                Some(value) => changes.insert(self.tables.keyspace(table), key, value),
                None => changes.remove(self.tables.keyspace(table), key),
            }
        }
        let changed_tables = Table::ALL.into_iter().filter(|table| is_changed[*table as usize]);
        changed_tables.clone().for_each(|table| tally.count(table));
        let encoded = Bytes::from(tally.encode());
        changed_tables.for_each(|table| changes.insert(self.tables.keyspace(table), TALLY_KEY, encoded.clone()));
        changes.commit().map_err(|error| failure("write to", &self.tables.path, error))?;
        let snapshot = self.tables.snapshot(write, Arc::downgrade(&self.head));
        let _replaced = std::mem::replace(&mut *self.head.latest.write(), snapshot);
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        self.tables.damage.get().cloned().map_or(Ok(()), Err)?;
        self.tables.database.persist(PersistMode::SyncData).map_err(|error| failure("sync", &self.tables.path, error))
    }

    fn compact(&self) -> Result<()> {
        // A deletion that is still in memory could not cancel the row on disk, and would keep its journal alive.
        let compact = |keyspace: &Keyspace| keyspace.rotate_memtable_and_wait().and_then(|()| keyspace.major_compact());
        let compacted = self.tables.keyspaces.iter().try_for_each(compact);
        compacted.map_err(|error| failure("compact", &self.tables.path, error))
    }
}

/// How `key` is stored, unless that is as it is.
fn escape(key: &[u8]) -> Option<Vec<u8>> {
    key.strip_prefix(&ESCAPED_START[..1]).map(|rest| [&ESCAPED_START, rest].concat())
}

fn unescape(stored: Bytes) -> Bytes {
    match stored.strip_prefix(&ESCAPED_START) {
        Some(rest) => [&ESCAPED_START[..1], rest].concat().into(),
        None => stored,
    }
}

/// A key that fjall can look for without panicking, and that compares with every stored key as `key` does.
fn search_key(key: &[u8]) -> Cow<'_, [u8]> {
    let key = &key[..key.len().min(MAX_ENGINE_KEY_BYTES + 1)];
    escape(key).map_or(Cow::Borrowed(key), Cow::Owned)
}

fn failure(action: &str, path: &Path, error: fjall::Error) -> StoreError {
    match error {
        fjall::Error::Io(cause) | fjall::Error::Storage(fjall::LsmError::Io(cause)) => {
            StoreError::failed(action, path, cause)
        }
        fjall::Error::Locked => StoreError::failed(action, path, "it is open already"),
        fjall::Error::Poisoned => StoreError::failed(action, path, "an earlier write to it failed"),
        other => StoreError::damaged(format!("fjall reports {other:?} in {}", path.display())),
    }
}
