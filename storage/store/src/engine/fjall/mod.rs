//! The default engine: a log-structured merge tree for each table, and one journal for all of them.

mod integrity;

use std::borrow::Cow;
use std::iter;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode, Readable};
use parking_lot::{Mutex, RwLock};

use super::{Batch, Change, Engine, EngineSnapshot, MAX_ENGINE_KEY_BYTES, Scan, Table};
use crate::{Result, StoreError};
use integrity::{SealedJournals, Tally};

/// One to flush and one to compact. A lone worker could block for ever, sending to its own full queue.
const WORKER_THREADS: usize = 2;

/// The least that fjall allows. Journals are replayed on opening, so their size is the time to start.
const MAX_JOURNAL_BYTES: u64 = 64 << 20;

/// Two engines and the node's connections must fit in the common limit of 1,024 descriptors.
const MAX_OPEN_FILES: usize = 256;

/// Where each table keeps its [`Tally`]. A caller's key that starts with FF is stored with 00 after that byte, which
/// keeps its order and puts this key past every one that a caller can write or ask for.
const TALLY_KEY: &[u8] = &[0xFF, 0x01];
const ESCAPED_START: [u8; 2] = [0xFF, 0x00];

pub(crate) struct FjallEngine {
    tables: Arc<Tables>,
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
}

struct FjallSnapshot {
    snapshot: fjall::Snapshot,
    tables: Arc<Tables>,
}

impl FjallEngine {
    pub fn open(path: &Path, cache_bytes: u64) -> Result<Self> {
        let sealed_journals = SealedJournals::measure(path)?;
        let tables = Tables::open(path, cache_bytes);
        sealed_journals.check_uncut()?;
        let tables = Arc::new(tables.map_err(|error| failure("open", path, error))?);
        Ok(Self { tally: Mutex::new(tables.tally()?), latest: RwLock::new(tables.snapshot()), tables })
    }
}

impl Tables {
    fn open(path: &Path, cache_bytes: u64) -> fjall::Result<Self> {
        let database = Database::builder(path)
            .cache_size(cache_bytes)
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
        Ok(Self { keyspaces, database, path: path.to_owned() })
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

    fn keyspace(&self, table: Table) -> &Keyspace {
        &self.keyspaces[table as usize]
    }

    fn snapshot(self: &Arc<Self>) -> Arc<FjallSnapshot> {
        Arc::new(FjallSnapshot { snapshot: self.database.snapshot(), tables: self.clone() })
    }
}

impl Engine for FjallEngine {
    fn snapshot(&self) -> Arc<dyn EngineSnapshot> {
        self.latest.read().clone()
    }

    fn write(&self, batch: Batch) -> Result<()> {
        // Handing the journal's buffer to the operating system is what survives the death of the process.
        let mut changes = self.tables.database.batch().durability(Some(PersistMode::Buffer));
        let mut is_changed = Table::ALL.map(|_| false);
        // The changes of a batch share a sequence number, so a later one replaces an earlier one to the same key.
        for Change { table, key, value } in batch.into_checked_changes()? {
            is_changed[table as usize] = true;
            let key = escape(&key).map_or(key, Bytes::from);
            match value {
                Some(value) => changes.insert(self.tables.keyspace(table), key, value),
                None => changes.remove(self.tables.keyspace(table), key),
            }
        }
        let changed_tables = Table::ALL.into_iter().filter(|table| is_changed[*table as usize]);
        let mut tally = self.tally.lock();
        changed_tables.clone().for_each(|table| tally.count(table));
        let encoded = Bytes::from(tally.encode());
        changed_tables.for_each(|table| changes.insert(self.tables.keyspace(table), TALLY_KEY, encoded.clone()));
        changes.commit().map_err(|error| failure("write to", &self.tables.path, error))?;
        let snapshot = self.tables.snapshot();
        let _replaced = std::mem::replace(&mut *self.latest.write(), snapshot);
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        self.tables.database.persist(PersistMode::SyncData).map_err(|error| failure("sync", &self.tables.path, error))
    }

    fn compact(&self) -> Result<()> {
        // A deletion that is still in memory could not cancel the row on disk, and would keep its journal alive.
        let compact = |keyspace: &Keyspace| keyspace.rotate_memtable_and_wait().and_then(|()| keyspace.major_compact());
        let compacted = self.tables.keyspaces.iter().try_for_each(compact);
        compacted.map_err(|error| failure("compact", &self.tables.path, error))
    }
}

impl EngineSnapshot for FjallSnapshot {
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>> {
        match self.snapshot.get(self.tables.keyspace(table), search_key(key)) {
            Ok(value) => Ok(value.map(Bytes::from)),
            Err(error) => Err(failure("read", &self.tables.path, error)),
        }
    }

    fn scan(&self, table: Table, range: &KeyRange, direction: Direction) -> Scan<'_> {
        let bounds = search_key(&range.start)..search_key(&range.end);
        if bounds.is_empty() {
            return Box::new(iter::empty());
        }
        let rows = self.snapshot.range(self.tables.keyspace(table), bounds).map(|row| match row.into_inner() {
            Ok((key, value)) => Ok((unescape(key.into()), value.into())),
            Err(error) => Err(failure("read", &self.tables.path, error)),
        });
        match direction {
            Direction::Forward => Box::new(rows),
            Direction::Backward => Box::new(rows.rev()),
        }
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
