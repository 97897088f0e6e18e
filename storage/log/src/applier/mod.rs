//! Turns committed entries into changes to the store.
//!
//! The store has a position of its own. An entry is applied only when it is exactly the next one, whoever offers it:
//! this node's Raft, or a task that follows a voter's log. So the two need no other agreement, and a node can pass from
//! following to voting and back without a pause. The position lags Raft's when Raft has skipped to a checkpoint, and
//! Raft goes on storing entries and voting meanwhile.

mod cursor;
mod preview;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::Amendment;
use dunlin_proto::map::ClusterMap;
use dunlin_raft::{Committed, Machine};
use dunlin_store::{FillPage, FillRequest, Position, Store, StoreError, Update, View};
use parking_lot::Mutex;
use tokio::sync::watch;

use self::cursor::Cursor;
pub use self::preview::Preview;
use crate::{WriteMarks, map, receipts};

const BOOKMARK_KEY: &[u8] = b"bookmark";

/// How far the store has come.
#[derive(Clone)]
pub struct Progress {
    /// Its newest state, or `None` while it is starting again from a peer's records.
    pub view: Option<View>,
    /// How many entries this node's Raft has handed over or skipped.
    pub committed: u64,
}

impl Progress {
    /// The store's position, if it has one.
    pub fn position(&self) -> Option<Position> {
        Some(self.view.as_ref()?.position())
    }

    /// Whether the store lacks entries that Raft will not offer again.
    pub fn is_behind(&self) -> bool {
        self.position().is_none_or(|position| position.index < self.committed)
    }
}

/// What a store holds durably.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Synced {
    /// The number of log entries.
    pub entries: u64,
    /// The version of its map.
    pub map_version: u64,
    /// Whether it has the whole of every shard that it owns in that map.
    pub holds_owned: bool,
    /// Whether it has the whole of every shard that is moving to it.
    pub holds_incoming: bool,
}

/// The only writer of a node's store. Methods that touch the store block.
pub struct Applier {
    store: Store,
    /// This node's name in the map.
    name: String,
    /// Held while writing. `None` while the store is starting again.
    cursor: Mutex<Option<Cursor>>,
    progress: watch::Sender<Progress>,
    map: watch::Sender<Option<Arc<ClusterMap>>>,
    marks: WriteMarks,
    /// The last sync, and how many copies have begun. A sync says nothing once a later copy has.
    synced: Mutex<(Synced, u64)>,
}

impl Applier {
    /// Takes charge of the store of the node called `name`.
    pub fn new(store: Store, name: String) -> io::Result<Self> {
        let progress = watch::Sender::new(Progress { view: None, committed: 0 });
        let (cursor, map, marks) = (Mutex::new(None), watch::Sender::new(None), WriteMarks::new());
        let applier = Self { store, name, cursor, progress, map, marks, synced: Mutex::default() };
        applier.resume()?;
        Ok(applier)
    }

    /// The store's progress, now and as it changes.
    pub fn progress(&self) -> watch::Receiver<Progress> {
        self.progress.subscribe()
    }

    /// The store's newest state, if it has one.
    pub fn view(&self) -> Option<View> {
        self.progress.borrow().view.clone()
    }

    /// The newest map that has been applied.
    pub fn map(&self) -> Option<Arc<ClusterMap>> {
        self.map.borrow().clone()
    }

    /// The map, now and as it changes.
    pub fn maps(&self) -> watch::Receiver<Option<Arc<ClusterMap>>> {
        self.map.subscribe()
    }

    /// When groups of keys last changed. It is never behind [`Applier::view`].
    pub fn marks(&self) -> &WriteMarks {
        &self.marks
    }

    /// What the store held at its last sync.
    pub fn synced(&self) -> Synced {
        self.synced.lock().0
    }

    /// Makes the store durable, and says what it then holds.
    pub fn sync(&self) -> io::Result<Synced> {
        let copies = self.synced.lock().1;
        let held = self.held();
        self.store.sync().map_err(io::Error::other)?;
        let mut synced = self.synced.lock();
        if synced.1 == copies {
            synced.0 = held.unwrap_or_default();
        }
        Ok(synced.0)
    }

    fn held(&self) -> Option<Synced> {
        let (view, map) = self.cursor.lock().as_ref().and_then(|cursor| self.store.view().zip(cursor.map.clone()))?;
        let holds = |ranges: Vec<_>| ranges.iter().all(|range| view.holds(range));
        Some(Synced {
            entries: view.position().index,
            map_version: map.version,
            holds_owned: holds(map::ranges_of(&map, &self.name, |shard, number| shard.owners.contains(&number))),
            holds_incoming: holds(map::ranges_of(&map, &self.name, |shard, number| shard.incoming.contains(&number))),
        })
    }

    /// Applies entries that did not come from this node's Raft, as far as the store lacks them.
    pub fn replay(&self, entries: &[Committed]) -> io::Result<()> {
        self.apply_next(entries, None).map(drop)
    }

    /// Adds older versions of keys that this node is taking on.
    pub fn fill(&self, request: &FillRequest, page: FillPage) -> io::Result<()> {
        self.change_store(|store| store.fill(request, page))
    }

    /// Deletes some of what this node no longer holds.
    pub fn free_some(&self) -> io::Result<()> {
        self.change_store(|store| store.free_some().map(drop))
    }

    /// Gets the space of removed versions back, if there is enough of it to be worth rewriting the store.
    pub fn reclaim(&self) -> io::Result<()> {
        self.store.reclaim().map(drop).map_err(io::Error::other)
    }

    /// Gives up the store's position and data, to start again from a peer's records. It has no view until
    /// [`Applier::finish_copy`].
    pub fn begin_copy(&self) -> io::Result<()> {
        let mut cursor = self.cursor.lock();
        *cursor = None;
        let copies = self.synced.lock().1;
        *self.synced.lock() = (Synced::default(), copies + 1);
        self.progress.send_modify(|progress| progress.view = None);
        drop(cursor);
        self.store.begin_import().map_err(io::Error::other)
    }

    /// Adds some of the peer's records.
    pub fn continue_copy(&self, records: Vec<(Bytes, Bytes)>) -> io::Result<()> {
        self.store.import(records).map_err(io::Error::other)
    }

    /// Follows the log on from `position`, which is that of the records. This node's shards then have to be filled.
    pub fn finish_copy(&self, position: Position) -> io::Result<()> {
        let assigned = |view: &View| {
            let map = map::read(view).map_err(|error| StoreError::Damaged(error.to_string()))?;
            Ok(map.map(|map| map::assigned(&map, &self.name)).unwrap_or_default())
        };
        self.store.finish_import(position, assigned).map_err(io::Error::other)?;
        self.resume()
    }

    fn resume(&self) -> io::Result<()> {
        let mut guard = self.cursor.lock();
        if let Some(view) = self.store.view() {
            self.marks.note_everything(view.position().time);
            *guard = Some(Cursor::read(&view)?);
            self.publish(guard.as_ref(), 0);
        }
        Ok(())
    }

    fn change_store(&self, change: impl FnOnce(&Store) -> Result<(), StoreError>) -> io::Result<()> {
        let cursor = self.cursor.lock();
        if cursor.is_some() {
            change(&self.store).map_err(io::Error::other)?;
            self.publish(cursor.as_ref(), 0);
        }
        Ok(())
    }

    /// Entries with a `bookmark` come from this node's Raft.
    fn apply_next(&self, entries: &[Committed], bookmark: Option<Bytes>) -> io::Result<Vec<bool>> {
        let committed = entries.last().filter(|_| bookmark.is_some()).map_or(0, |last| last.index + 1);
        let mut outcomes = vec![false; entries.len()];
        let mut guard = self.cursor.lock();
        if let Some(mut cursor) = guard.clone()
            && let Some(first) = entries.iter().position(|entry| entry.index == cursor.position.index)
        {
            let mut update = Update::default();
            for (entry, outcome) in entries.iter().zip(&mut outcomes).skip(first) {
                // The writes that follow a map go to the keys that it assigns.
                if update.assignment.is_some() {
                    self.write(&cursor, std::mem::take(&mut update))?;
                }
                *outcome = cursor.advance(entry, &self.name, &mut update)?;
            }
            update.local.extend(bookmark.map(|bookmark| (Bytes::from_static(BOOKMARK_KEY), bookmark)));
            self.write(&cursor, update)?;
            *guard = Some(cursor);
        }
        self.publish(guard.as_ref(), committed);
        Ok(outcomes)
    }

    fn write(&self, cursor: &Cursor, mut update: Update) -> io::Result<()> {
        for effect in &update.effects {
            let amended = effect.amendments.iter().filter_map(Amendment::key);
            effect.writes.iter().map(|(key, _)| key).chain(amended).for_each(|key| self.marks.note(key, effect.time));
        }
        update.position = cursor.position;
        update.records.push(receipts::head_record(&cursor.head));
        self.store.apply(update).map_err(io::Error::other)
    }

    /// Must be called with the cursor locked, so that nothing is published out of order.
    fn publish(&self, cursor: Option<&Cursor>, committed: u64) {
        if let Some(Cursor { map, .. }) = cursor {
            let version = |map: &Option<Arc<ClusterMap>>| map.as_ref().map(|map| map.version);
            self.map.send_if_modified(|known| version(&std::mem::replace(known, map.clone())) != version(map));
        }
        let mut view = cursor.and_then(|_| self.store.view());
        // Releasing a view can be slow, so the old one is dropped after readers are let back in.
        self.progress.send_modify(|progress| {
            progress.committed = progress.committed.max(committed);
            std::mem::swap(&mut progress.view, &mut view);
        });
    }
}

impl Machine for Applier {
    fn apply(&self, entries: &[Committed], bookmark: Bytes) -> io::Result<Vec<bool>> {
        self.apply_next(entries, Some(bookmark))
    }

    fn bookmark(&self) -> io::Result<Option<Bytes>> {
        self.store.local(BOOKMARK_KEY).map_err(io::Error::other)
    }

    fn skip_to(&self, entries: u64) {
        self.progress.send_modify(|progress| progress.committed = progress.committed.max(entries));
    }
}
