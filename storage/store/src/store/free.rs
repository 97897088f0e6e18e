//! Deleting the ranges that a store has given up, a little at a time, and getting the space of deleted rows back.

use bytes::Bytes;
use dunlin_kv::KeyRange;

use super::ranges::{Span, State};
use super::versions::StoredVersion;
use super::{Store, View, encoding};
use crate::{Batch, Result, Table};

/// How much data one batch deletes.
const FREE_BATCH_BYTES: usize = 1 << 20;

/// Less than this is left to the engine's own compactions.
const MIN_RECLAIMED_BYTES: u64 = 16 << 20;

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
                sample.remove(&mut batch, key, *time, value.as_ref().map_or(0, Bytes::len));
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

    /// Has the engine rewrite its files if more has been removed since it last did than is left, and says whether it
    /// had to. An engine gives space back only as new writes push old ones along, so an idle one never would. It can
    /// take minutes, during which reads and writes go on.
    pub fn reclaim(&self) -> Result<bool> {
        let removed_bytes = self.writer.lock().sample.as_ref().map_or(0, |sample| sample.removed_bytes);
        let Some(view) = self.view().filter(|_| removed_bytes >= MIN_RECLAIMED_BYTES) else { return Ok(false) };
        if removed_bytes < view.measure(&KeyRange::everything())?.bytes {
            return Ok(false);
        }
        drop(view);
        self.writer.lock().sample.iter_mut().for_each(|sample| sample.removed_bytes = 0);
        self.engine.compact().map(|()| true)
    }
}
