//! Deleting the ranges that a store has given up, a little at a time.

use bytes::Bytes;
use dunlin_kv::KeyRange;

use super::ranges::{Span, State};
use super::versions::StoredVersion;
use super::{Store, View, encoding};
use crate::{Batch, Result, Table};

/// How much data one batch deletes.
const FREE_BATCH_BYTES: usize = 1 << 20;

impl View {
    /// Whether [`Store::free_some`] has work to do.
    pub fn has_garbage(&self) -> bool {
        self.next_garbage().is_some()
    }

    /// A span to free, and the state that this leaves it in. One that is wanted again goes first, as a fill awaits it.
    fn next_garbage(&self) -> Option<(&Span, State)> {
        let find = |is_wanted| self.ranges().spans().iter().find(|span| span.state == State::Freeing { is_wanted });
        find(true).map(|span| (span, State::Cleared)).or_else(|| Some((find(false)?, State::NotHeld)))
    }
}

impl Store {
    /// Deletes one bounded batch of what has been given up, without syncing, and says whether there was anything to do.
    /// It does nothing during an import.
    pub fn free_some(&self) -> Result<bool> {
        let writer = self.writer.lock();
        let Some(view) = self.view() else { return Ok(false) };
        let Some((span, emptied)) = view.next_garbage() else { return Ok(false) };
        let (stretch, position) = (view.stretch(&span.range, span.below, FREE_BATCH_BYTES)?, view.position());
        self.write_versions(writer, &view, position, |sample| {
            let mut batch = Batch::default();
            for StoredVersion { key, time, value, table } in &stretch.versions {
                sample.remove(&mut batch, key, *time, value.as_deref());
                // The engine keeps the key for a while, and a slice would keep the whole block that it was read from.
                let row_key = match table {
                    Table::Current => Bytes::copy_from_slice(key),
                    _ => encoding::history_key(key, *time),
                };
                batch.delete(*table, row_key);
            }
            let freed = KeyRange::new(span.range.start.clone(), stretch.resume_key);
            Ok((batch, Some(view.ranges().advanced(&freed, stretch.resume_below, emptied, position.time))))
        })?;
        Ok(true)
    }
}
