//! Remembers the type of one query, for each schema and shape of values that it has passed with.

use std::collections::VecDeque;

use dunlin_model::{Schema, Text, Timestamp, Value};
use parking_lot::RwLock;

use super::variables::write_shape;

/// Values whose shape is longer than this are checked each time. They seldom come twice.
const MAX_KEY_BYTES: usize = 1024;

/// The keys and their static types, oldest first.
#[derive(Default)]
pub(crate) struct TypeCache(RwLock<VecDeque<(Vec<u8>, String)>>);

impl TypeCache {
    /// How much one query's entries may hold: enough for dozens of databases or shapes.
    pub(crate) const MAX_BYTES: usize = 4096;

    pub(super) fn get(&self, key: &[u8]) -> Option<String> {
        self.0.read().iter().rev().find(|(known, _)| known == key).map(|(_, static_type)| static_type.clone())
    }

    pub(super) fn insert(&self, key: Vec<u8>, static_type: &str) {
        let size = |entry: &(Vec<u8>, String)| size_of_val(entry) + entry.0.capacity() + entry.1.len();
        let entry = (key, static_type.to_owned());
        let Some(room) = Self::MAX_BYTES.checked_sub(size(&entry)) else { return };
        let mut entries = self.0.write();
        while entries.iter().map(size).sum::<usize>() > room {
            entries.pop_front();
        }
        entries.push_back(entry);
    }
}

/// All that a query's type depends on beside its text, unless that is too much to keep.
pub(super) fn key(schema: &Schema, is_typechecked: bool, variables: &[(Text, Value)]) -> Option<Vec<u8>> {
    if schema.version() == Timestamp::PENDING {
        return None;
    }
    let mut key = Vec::with_capacity(64);
    key.push(is_typechecked.into());
    key.extend(schema.database().0.to_le_bytes());
    key.extend(schema.version().micros().to_le_bytes());
    for (name, value) in variables {
        write_shape(&mut key, name, value, MAX_KEY_BYTES)?;
    }
    Some(key)
}
