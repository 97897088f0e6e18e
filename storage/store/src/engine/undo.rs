//! Snapshots for maps that have none.
//!
//! The map holds only the newest state. Each write first notes the values that it replaces, under its own number:
//!
//! ```text
//! write 1: a = 1     write 2: a = 2, b = 7     write 3: delete a
//!
//! map:       b = 7
//! replaced:  a: (1, absent) (2, 1) (3, 2)      b: (2, absent)
//! ```
//!
//! A snapshot taken after write `n` sees, for each key, what the first write after `n` replaced; if there was no such
//! write, it sees the map. Notes are dropped, oldest first, once no snapshot is old enough to need them. So a snapshot
//! costs memory in proportion to what is written while it lives.

use std::collections::{BTreeMap, VecDeque};
use std::iter;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};
use parking_lot::RwLock;

use super::{Batch, Engine, EngineSnapshot, Scan, Table};
use crate::Result;

/// One ordered map with atomic batches. It holds all tables, each key led by the number of its table.
pub(crate) trait PlainMap: Send + Sync + 'static {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>>;

    /// The first row of `range`, which is not empty, when walking in `direction`.
    fn first(&self, range: &KeyRange, direction: Direction) -> Result<Option<(Bytes, Bytes)>>;

    fn write(&self, changes: BTreeMap<Bytes, Option<Bytes>>) -> Result<()>;

    fn sync(&self) -> Result<()>;
}

pub(crate) struct UndoEngine<M>(Arc<Shared<M>>);

struct Shared<M> {
    map: M,
    /// Locked for writing while the map changes, so that readers see the two agree.
    notes: RwLock<Notes>,
}

#[derive(Default)]
struct Notes {
    /// The number of writes so far. Each snapshot holds the `Arc` of its moment, which is how they are counted.
    writes: Arc<u64>,
    /// For each key, oldest first: the number of a write, and the value before it.
    replaced: BTreeMap<Bytes, VecDeque<(u64, Option<Bytes>)>>,
    /// For each write with notes, oldest first: the snapshots taken just before it, and the keys that it changed.
    noted_writes: VecDeque<(Weak<u64>, Vec<Bytes>)>,
}

struct UndoSnapshot<M> {
    shared: Arc<Shared<M>>,
    writes: Arc<u64>,
}

impl<M: PlainMap> UndoEngine<M> {
    pub fn new(map: M) -> Self {
        Self(Arc::new(Shared { map, notes: RwLock::default() }))
    }
}

impl<M: PlainMap> Engine for UndoEngine<M> {
    fn snapshot(&self) -> Arc<dyn EngineSnapshot> {
        Arc::new(UndoSnapshot { shared: self.0.clone(), writes: self.0.notes.read().writes.clone() })
    }

    fn write(&self, batch: Batch) -> Result<()> {
        let mut changes = BTreeMap::new();
        for change in batch.into_checked_changes()? {
            changes.insert(map_key(change.table, &change.key), change.value);
        }
        let mut notes = self.0.notes.write();
        notes.drop_unneeded();
        if notes.has_snapshots() {
            notes.add(changes.keys().map(|key| Ok((key.clone(), self.0.map.get(key)?))).collect::<Result<_>>()?);
        }
        self.0.map.write(changes)
    }

    fn sync(&self) -> Result<()> {
        self.0.map.sync()
    }
}

impl Notes {
    fn has_snapshots(&self) -> bool {
        Arc::strong_count(&self.writes) > 1 || !self.noted_writes.is_empty()
    }

    fn add(&mut self, before: Vec<(Bytes, Option<Bytes>)>) {
        let number = *self.writes + 1;
        let keys = before.iter().map(|(key, _)| key.clone()).collect();
        self.noted_writes.push_back((Arc::downgrade(&self.writes), keys));
        self.writes = Arc::new(number);
        for (key, value) in before {
            self.replaced.entry(key).or_default().push_back((number, value));
        }
    }

    fn drop_unneeded(&mut self) {
        while let Some((_, keys)) = self.noted_writes.pop_front_if(|(snapshots, _)| snapshots.strong_count() == 0) {
            for key in keys {
                let values = self.replaced.get_mut(&key).expect("a noted write has a note for each of its keys");
                values.pop_front();
                if values.is_empty() {
                    self.replaced.remove(&key);
                }
            }
        }
    }

    /// What `key` held after that many writes, if it has changed since.
    fn replaced_since(&self, key: &[u8], writes: u64) -> Option<&Option<Bytes>> {
        let values = self.replaced.get(key)?;
        values.get(values.partition_point(|(number, _)| *number <= writes)).map(|(_, value)| value)
    }
}

impl<M: PlainMap> UndoSnapshot<M> {
    /// Takes the next row off one end of `range`.
    fn next_row(&self, range: &mut KeyRange, direction: Direction) -> Result<Option<(Bytes, Bytes)>> {
        while !range.is_empty() {
            let Some((key, value)) = self.first_candidate(range, direction)? else { break };
            match direction {
                Direction::Forward => range.start = KeyRange::key_after(&key),
                Direction::Backward => range.end = key.clone(),
            }
            if let Some(value) = value {
                return Ok(Some((key.slice(1..), value)));
            }
        }
        Ok(None)
    }

    /// The first key of `range` that is in the map or has notes, with its value in this snapshot.
    fn first_candidate(&self, range: &KeyRange, direction: Direction) -> Result<Option<(Bytes, Option<Bytes>)>> {
        let notes = self.shared.notes.read();
        let stored = self.shared.map.first(range, direction)?;
        let stored_key = stored.as_ref().map(|(key, _)| key);
        let mut noted_keys = notes.replaced.range::<[u8], _>(range.bounds()).map(|(key, _)| key);
        let first_key = match direction {
            Direction::Forward => noted_keys.next().into_iter().chain(stored_key).min(),
            Direction::Backward => noted_keys.next_back().into_iter().chain(stored_key).max(),
        };
        let Some(key) = first_key.cloned() else { return Ok(None) };
        let value = match notes.replaced_since(&key, *self.writes) {
            Some(value) => value.clone(),
            None => stored.filter(|(stored_key, _)| *stored_key == key).map(|(_, value)| value),
        };
        Ok(Some((key, value)))
    }
}

impl<M: PlainMap> EngineSnapshot for UndoSnapshot<M> {
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>> {
        let key = map_key(table, key);
        let notes = self.shared.notes.read();
        match notes.replaced_since(&key, *self.writes) {
            Some(value) => Ok(value.clone()),
            None => self.shared.map.get(&key),
        }
    }

    fn scan(&self, table: Table, range: &KeyRange, direction: Direction) -> Scan<'_> {
        let mut rest = KeyRange::new(map_key(table, &range.start), map_key(table, &range.end));
        Box::new(iter::from_fn(move || {
            self.next_row(&mut rest, direction).inspect_err(|_| rest.end.clear()).transpose()
        }))
    }
}

fn map_key(table: Table, key: &[u8]) -> Bytes {
    [&[table as u8], key].concat().into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::memory::MemoryMap;

    #[test]
    fn notes_last_only_as_long_as_the_snapshots_that_need_them() {
        let engine = UndoEngine::new(MemoryMap::default());
        let write = |key: &'static str| {
            let mut batch = Batch::default();
            batch.put(Table::Current, key, "value");
            engine.write(batch).unwrap();
            engine.0.notes.read().replaced.len()
        };
        assert_eq!(write("a"), 0);
        let older = engine.snapshot();
        assert_eq!(write("b"), 1);
        let newer = engine.snapshot();
        assert_eq!(write("c"), 2);
        drop(older);
        assert_eq!(write("c"), 1);
        drop(newer);
        assert_eq!(write("d"), 0);
    }
}
