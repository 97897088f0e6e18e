//! A map in memory that can lose what was not synced, as a machine does when its power fails.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::undo::PlainMap;
use crate::{Result, StoreError};

/// A handle on the map. Clones share it.
#[derive(Clone)]
pub(crate) struct MemoryMap(Arc<Mutex<Option<Contents>>>);

#[derive(Default)]
struct Contents {
    rows: BTreeMap<Bytes, Bytes>,
    /// What each key that has changed since the last sync held then.
    synced: BTreeMap<Bytes, Option<Bytes>>,
}

impl Default for MemoryMap {
    fn default() -> Self {
        Self::holding(Contents::default())
    }
}

impl MemoryMap {
    fn holding(contents: Contents) -> Self {
        Self(Arc::new(Mutex::new(Some(contents))))
    }

    /// Cuts off every handle, and returns a new one on what was synced.
    pub fn crash(&self) -> Self {
        let mut contents = self.0.lock().take().unwrap_or_default();
        for (key, value) in std::mem::take(&mut contents.synced) {
            contents.set(key, value);
        }
        Self::holding(contents)
    }

    fn contents(&self) -> Result<MappedMutexGuard<'_, Contents>> {
        MutexGuard::try_map(self.0.lock(), Option::as_mut)
            .map_err(|_| StoreError::Failed("the simulated disk has crashed".to_owned()))
    }
}

impl Contents {
    /// Returns the value that was there.
    fn set(&mut self, key: Bytes, value: Option<Bytes>) -> Option<Bytes> {
        match value {
            Some(value) => self.rows.insert(key, value),
            None => self.rows.remove(&key),
        }
    }
}

impl PlainMap for MemoryMap {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.contents()?.rows.get(key).cloned())
    }

    fn first(&self, range: &KeyRange, direction: Direction) -> Result<Option<(Bytes, Bytes)>> {
        let contents = self.contents()?;
        let mut rows = contents.rows.range::<[u8], _>(range.bounds());
        let row = match direction {
            Direction::Forward => rows.next(),
            Direction::Backward => rows.next_back(),
        };
        Ok(row.map(|(key, value)| (key.clone(), value.clone())))
    }

    fn write(&self, changes: BTreeMap<Bytes, Option<Bytes>>) -> Result<()> {
        let mut contents = self.contents()?;
        for (key, value) in changes {
            let before = contents.set(key.clone(), value);
            contents.synced.entry(key).or_insert(before);
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        self.contents()?.synced.clear();
        Ok(())
    }
}
