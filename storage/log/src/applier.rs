//! Turns committed entries into changes to the store.
//!
//! The store has a position of its own, which may lag Raft's or lead it. It lags when Raft skipped to a checkpoint, and
//! leads when it was copied from a peer that was further on. An entry is applied only when it is exactly the next one,
//! whoever offers it, so Raft and a task that is catching the store up need no other agreement. Meanwhile Raft goes on
//! storing entries and voting.

#[cfg(test)]
mod tests;

use std::io;

use bytes::Bytes;
use dunlin_kv::Timestamp;
use dunlin_proto::log::command::Kind;
use dunlin_proto::log::{Batch, BatchId, Command, Head};
use dunlin_raft::{Committed, Machine};
use dunlin_store::{Effect, Position, Store, Update, View};
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::watch;

use crate::receipts;

const BOOKMARK_KEY: &[u8] = b"bookmark";

/// How far the store has come.
#[derive(Clone)]
pub struct Progress {
    /// Its newest state, or `None` while it is being replaced by a copy.
    pub view: Option<View>,
    /// How many entries Raft has handed over or skipped.
    pub committed: u64,
}

impl Progress {
    /// The store's position, unless it is being replaced.
    pub fn position(&self) -> Option<Position> {
        Some(self.view.as_ref()?.position())
    }

    /// Whether the store lacks entries that Raft will not offer again.
    pub fn is_behind(&self) -> bool {
        self.position().is_none_or(|position| position.index < self.committed)
    }
}

/// The only writer of a node's store. Methods that touch the store block.
pub struct Applier {
    store: Store,
    /// Held while writing. `None` while the store is being replaced.
    cursor: Mutex<Option<Cursor>>,
    progress: watch::Sender<Progress>,
}

/// All that applying the next entry depends on.
#[derive(Clone, Copy)]
struct Cursor {
    position: Position,
    head: Head,
}

impl Applier {
    /// Takes charge of `store`.
    pub fn new(store: Store) -> io::Result<Self> {
        let progress = watch::Sender::new(Progress { view: None, committed: 0 });
        let applier = Self { store, cursor: Mutex::new(None), progress };
        applier.resume()?;
        Ok(applier)
    }

    /// The store's progress, now and as it changes.
    pub fn progress(&self) -> watch::Receiver<Progress> {
        self.progress.subscribe()
    }

    /// The store's newest state, unless it is being replaced.
    pub fn view(&self) -> Option<View> {
        self.progress.borrow().view.clone()
    }

    /// Makes the store durable, and returns how many entries it then holds.
    pub fn sync(&self) -> io::Result<u64> {
        let entries = self.progress.borrow().position().map_or(0, |position| position.index);
        self.store.sync().map_err(io::Error::other)?;
        Ok(entries)
    }

    /// Applies entries that were read back from the log, as far as the store lacks them.
    pub fn replay(&self, entries: &[Committed]) -> io::Result<()> {
        self.apply_next(entries, Vec::new()).map(drop)
    }

    /// Empties the store, to take a copy of a peer's. It has no view until [`Applier::finish_copy`].
    pub fn begin_copy(&self) -> io::Result<()> {
        let mut cursor = self.cursor.lock();
        *cursor = None;
        self.progress.send_modify(|progress| progress.view = None);
        drop(cursor);
        self.store.begin_import().map_err(io::Error::other)
    }

    /// Adds rows of the copy.
    pub fn continue_copy(&self, rows: Vec<dunlin_store::Row>) -> io::Result<()> {
        self.store.import(rows).map_err(io::Error::other)
    }

    /// Declares the copy whole, as of `position`.
    pub fn finish_copy(&self, position: Position) -> io::Result<()> {
        self.store.finish_import(position).map_err(io::Error::other)?;
        self.resume()
    }

    fn resume(&self) -> io::Result<()> {
        let mut cursor = self.cursor.lock();
        if let Some(view) = self.store.view() {
            *cursor = Some(Cursor { position: view.position(), head: receipts::read_head(&view)? });
            self.progress.send_modify(|progress| progress.view = Some(view));
        }
        Ok(())
    }

    fn apply_next(&self, entries: &[Committed], local: Vec<(Bytes, Bytes)>) -> io::Result<Vec<bool>> {
        let mut guard = self.cursor.lock();
        let mut outcomes = vec![false; entries.len()];
        let mut view = None;
        if let Some(mut cursor) = *guard
            && let Some(first) = entries.iter().position(|entry| entry.index == cursor.position.index)
        {
            let mut update = Update { position: cursor.position, effects: Vec::new(), records: Vec::new(), local };
            for (entry, outcome) in entries.iter().zip(&mut outcomes).skip(first) {
                *outcome = cursor.advance(entry, &mut update)?;
            }
            update.position = cursor.position;
            update.records.push(receipts::head_record(&cursor.head));
            self.store.apply(update).map_err(io::Error::other)?;
            *guard = Some(cursor);
            view = self.store.view();
        }
        self.progress.send_modify(|progress| {
            progress.committed = progress.committed.max(entries.last().map_or(0, |last| last.index + 1));
            progress.view = view.or(progress.view.take());
        });
        Ok(outcomes)
    }
}

impl Machine for Applier {
    fn apply(&self, entries: &[Committed], bookmark: Bytes) -> io::Result<Vec<bool>> {
        self.apply_next(entries, vec![(Bytes::from_static(BOOKMARK_KEY), bookmark)])
    }

    fn bookmark(&self) -> io::Result<Option<Bytes>> {
        self.store.local(BOOKMARK_KEY).map_err(io::Error::other)
    }

    fn skip_to(&self, entries: u64) {
        self.progress.send_modify(|progress| progress.committed = progress.committed.max(entries));
    }
}

impl Cursor {
    /// Adds what `entry` does to `update`, and says whether it took effect.
    fn advance(&mut self, entry: &Committed, update: &mut Update) -> io::Result<bool> {
        self.position.index = entry.index + 1;
        let Some(command) = &entry.command else { return Ok(true) };
        match Command::decode(command.clone()).map_err(io::Error::other)?.kind {
            Some(Kind::Open(open)) => {
                self.head.last_batch = Some(BatchId { epoch: entry.index, sequence: 0 });
                self.position.time = self.position.time.next().max(Timestamp::from_micros(open.time));
                Ok(true)
            }
            Some(Kind::Batch(batch)) => Ok(self.advance_by_batch(batch, update)),
            None => Err(io::Error::other(format!("log entry {} was written by a newer release", entry.index))),
        }
    }

    fn advance_by_batch(&mut self, batch: Batch, update: &mut Update) -> bool {
        let Some(last) = self.head.last_batch.as_mut().filter(|last| batch.previous == Some(**last)) else {
            return false;
        };
        last.sequence += 1;
        assert!(batch.time > self.position.time.micros(), "log time only grows");
        self.position.time = Timestamp::from_micros(batch.time);
        if !batch.transactions.is_empty() {
            update.records.push(receipts::issue(&mut self.head, &batch.transactions));
        }
        update.effects.extend(batch.transactions.into_iter().map(|transaction| Effect {
            time: Timestamp::from_micros(transaction.time),
            writes: transaction.writes.into_iter().map(|write| (write.key, write.value)).collect(),
        }));
        true
    }
}
