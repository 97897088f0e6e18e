//! The log's layout in its engine: entries by big-endian index in one table, and three records in another.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};
use dunlin_store::{Batch, Engine, EngineSnapshot, Table};

use super::writer::Change;
use crate::types::{Entry, LogId, SnapshotMeta, Vote, Wire};

const VOTE: &[u8] = b"vote";
const PURGED: &[u8] = b"purged";
const CHECKPOINT: &[u8] = b"checkpoint";

/// All of the log but its entries.
#[derive(Default)]
pub(super) struct Header {
    pub vote: Option<Vote>,
    pub purged: Option<LogId>,
    /// The last entry, or the last purged one if none is left.
    pub last: Option<LogId>,
    pub checkpoint: Option<SnapshotMeta>,
}

#[derive(Clone)]
pub(super) struct Tables(pub Arc<dyn Engine>);

impl Tables {
    pub fn header(&self) -> io::Result<Header> {
        let snapshot = self.0.snapshot();
        let purged: Option<LogId> = record(&*snapshot, PURGED)?;
        let rest = key_range(purged.map_or(0, |purged| purged.index + 1)..u64::MAX);
        let last = entries(&*snapshot, &rest, Direction::Backward).next().transpose()?;
        Ok(Header {
            vote: record(&*snapshot, VOTE)?,
            purged,
            last: last.map(|entry| entry.log_id).or(purged),
            checkpoint: record(&*snapshot, CHECKPOINT)?,
        })
    }

    pub fn read<T>(&self, range: Range<u64>, take: impl FnOnce(&mut dyn Iterator<Item = io::Result<Entry>>) -> T) -> T {
        take(&mut entries(&*self.0.snapshot(), &key_range(range), Direction::Forward))
    }

    /// Makes `changes` durable, all or none, with one sync.
    pub fn commit<'a>(&self, changes: impl Iterator<Item = &'a Change>) -> io::Result<()> {
        let mut batch = Batch::default();
        for change in changes {
            match change {
                Change::Append(entries) => {
                    entries.iter().for_each(|entry| batch.put(Table::Log, key(entry.log_id.index), entry.encode()));
                }
                Change::Truncate(doomed) => delete(&mut batch, doomed.clone()),
                Change::Purge { last_purged, doomed } => {
                    delete(&mut batch, doomed.clone());
                    batch.put(Table::Meta, PURGED, last_purged.encode());
                }
                Change::Vote(vote) => batch.put(Table::Meta, VOTE, vote.encode()),
                Change::Checkpoint(checkpoint) => batch.put(Table::Meta, CHECKPOINT, checkpoint.encode()),
            }
        }
        self.0.write(batch).and_then(|()| self.0.sync()).map_err(io::Error::other)
    }
}

fn record<T: Wire>(snapshot: &dyn EngineSnapshot, name: &[u8]) -> io::Result<Option<T>> {
    snapshot.get(Table::Meta, name).map_err(io::Error::other)?.map(T::decode).transpose()
}

fn entries(
    snapshot: &dyn EngineSnapshot,
    range: &KeyRange,
    direction: Direction,
) -> impl Iterator<Item = io::Result<Entry>> {
    snapshot.scan(Table::Log, range, direction).map(|row| Entry::decode(row.map_err(io::Error::other)?.1))
}

fn delete(batch: &mut Batch, indexes: Range<u64>) {
    indexes.for_each(|index| batch.delete(Table::Log, key(index)));
}

fn key(index: u64) -> Bytes {
    Bytes::copy_from_slice(&index.to_be_bytes())
}

fn key_range(indexes: Range<u64>) -> KeyRange {
    KeyRange::new(key(indexes.start), key(indexes.end))
}
