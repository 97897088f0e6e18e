//! Ordered maps with atomic batches and snapshots.

pub(crate) mod fjall;
pub(crate) mod journal;
pub(crate) mod memory;
pub(crate) mod sled;
pub(crate) mod undo;

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};

use crate::{Result, StoreError};

/// The longest key that an engine takes: half of fjall's limit, past which it panics.
pub const MAX_ENGINE_KEY_BYTES: usize = 32 << 10;

/// The longest value that an engine takes. It leaves room for a log entry that holds the largest commit.
pub const MAX_ENGINE_VALUE_BYTES: usize = 128 << 20;

const _: () = assert!(MAX_ENGINE_VALUE_BYTES >= 2 * dunlin_kv::MAX_COMMIT_BYTES);

/// A few ordered maps of bytes that change together.
pub trait Engine: Send + Sync {
    /// The state after every write that has returned. It never holds part of a batch.
    fn snapshot(&self) -> Arc<dyn EngineSnapshot>;

    /// Applies all of the batch or none of it. A crash may lose batches that were not synced, but only the last ones.
    fn write(&self, batch: Batch) -> Result<()>;

    /// Makes durable every write that has returned. It may be called while another thread writes.
    fn sync(&self) -> Result<()>;

    /// Gives back the space of deleted rows, if the engine does not do so by itself. Other calls go on meanwhile.
    fn compact(&self) -> Result<()> {
        Ok(())
    }
}

/// An engine's state at one moment. It never changes.
pub trait EngineSnapshot: Send + Sync {
    /// The value of `key`.
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>>;

    /// The keys in `range` with their values, walking in `direction`.
    fn scan(&self, table: Table, range: &KeyRange, direction: Direction) -> Scan<'_>;
}

/// Keys and values, read as they are asked for.
pub type Scan<'a> = Box<dyn Iterator<Item = Result<(Bytes, Bytes)>> + 'a>;

/// One of an engine's maps. The numbers are part of the data format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// The newest version of each key that exists.
    Current = 0,
    /// Replaced versions and deletions.
    History = 1,
    /// Records without versions.
    Meta = 2,
    /// The entries of the log.
    Log = 3,
}

impl Table {
    /// Every table, in the order of their numbers.
    pub const ALL: [Self; 4] = [Self::Current, Self::History, Self::Meta, Self::Log];
}

/// Changes to write together. Of two changes to one key, the later counts.
#[derive(Debug, Clone, Default)]
pub struct Batch {
    pub(crate) changes: Vec<Change>,
}

#[derive(Debug, Clone)]
pub(crate) struct Change {
    pub table: Table,
    pub key: Bytes,
    /// `None` deletes the key.
    pub value: Option<Bytes>,
}

impl Batch {
    /// Sets `key` to `value`.
    pub fn put(&mut self, table: Table, key: impl Into<Bytes>, value: impl Into<Bytes>) {
        self.changes.push(Change { table, key: key.into(), value: Some(value.into()) });
    }

    /// Removes `key`, if it is there.
    pub fn delete(&mut self, table: Table, key: impl Into<Bytes>) {
        self.changes.push(Change { table, key: key.into(), value: None });
    }

    /// Whether it changes nothing.
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// The changes, once they are known to be within the limits that all engines share.
    fn into_checked_changes(self) -> Result<Vec<Change>> {
        for Change { key, value, .. } in &self.changes {
            if !(1..=MAX_ENGINE_KEY_BYTES).contains(&key.len()) {
                return Err(StoreError::invalid(format!("a key is empty or longer than {MAX_ENGINE_KEY_BYTES} bytes")));
            }
            if value.as_ref().is_some_and(|value| value.len() > MAX_ENGINE_VALUE_BYTES) {
                return Err(StoreError::invalid(format!("a value is longer than {MAX_ENGINE_VALUE_BYTES} bytes")));
            }
        }
        Ok(self.changes)
    }
}
