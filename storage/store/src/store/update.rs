//! Turning entries of the log into rows.

use bytes::Bytes;
use dunlin_kv::{MAX_KEY_BYTES, Timestamp};

use super::encoding::{self, LOCAL_PREFIX, RECORD_PREFIX};
use super::sample::Sample;
use super::{Assignment, View};
use crate::{Batch, Result, StoreError, Table};

/// How much of the log a store has applied.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// The number of log entries applied: 0 for a new store.
    pub index: u64,
    /// The store holds exactly the commits up to and including this time.
    pub time: Timestamp,
}

/// What one commit changed.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Effect {
    /// The time of the commit.
    pub time: Timestamp,
    /// Keys with their new values; `None` deletes. Of two writes to one key, the later counts.
    pub writes: Vec<(Bytes, Option<Bytes>)>,
}

/// What some entries of the log do to a store. The rows that result do not depend on how entries are grouped.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Update {
    /// The position after the last of the entries.
    pub position: Position,
    /// The commits, in order: each later than the store's time, and none later than `position`.
    pub effects: Vec<Effect>,
    /// Records without versions that every replica keeps. An import carries them.
    pub records: Vec<(Bytes, Bytes)>,
    /// Records of this node alone. An import neither copies nor clears them.
    pub local: Vec<(Bytes, Bytes)>,
    /// The ranges to hold once the effects have been applied, if they change.
    pub assignment: Option<Assignment>,
}

struct TimedWrite {
    key: Bytes,
    time: Timestamp,
    value: Option<Bytes>,
}

impl Update {
    /// The changes that take the rows of `view` to this update's position. It must have been validated.
    pub(super) fn into_batch(self, view: &View, sample: &mut Sample) -> Result<Batch> {
        let mut writes = Vec::with_capacity(self.effects.iter().map(|effect| effect.writes.len()).sum());
        for Effect { time, writes: changes } in self.effects {
            let kept = changes.into_iter().filter(|(key, _)| view.ranges().takes_writes(key));
            writes.extend(kept.map(|(key, value)| TimedWrite { key, time, value }));
        }
        // The sort is stable, so the writes to each key stay in order.
        writes.sort_by(|left, right| left.key.cmp(&right.key));

        let mut batch = Batch::default();
        for writes in writes.chunk_by(|left, right| left.key == right.key) {
            add_versions(&mut batch, sample, view, writes)?;
        }
        for (prefix, records) in [(RECORD_PREFIX, self.records), (LOCAL_PREFIX, self.local)] {
            for (key, value) in records {
                batch.put(Table::Meta, encoding::meta_key(prefix, &key), value);
            }
        }
        Ok(batch)
    }

    pub(super) fn validate(&self, applied: Position) -> Result<()> {
        let mut time = applied.time;
        for effect in &self.effects {
            if effect.time <= time {
                return Err(StoreError::invalid(format!("a commit at {} does not come after {time}", effect.time)));
            }
            if effect.writes.iter().any(|(key, _)| !(1..=MAX_KEY_BYTES).contains(&key.len())) {
                return Err(StoreError::invalid(format!("a key is empty or longer than {MAX_KEY_BYTES} bytes")));
            }
            time = effect.time;
        }
        if self.position.time < time {
            return Err(StoreError::invalid(format!("time would go back from {time} to {}", self.position.time)));
        }
        Ok(())
    }
}

/// Adds the rows for `writes`, which are all to one key and in order.
fn add_versions(batch: &mut Batch, sample: &mut Sample, view: &View, writes: &[TimedWrite]) -> Result<()> {
    let key = &writes[0].key;
    let stored = view.current(key)?;
    let mut current = stored.as_ref().map(|version| (version.time, &version.value));
    let last_of_each_commit = writes.chunk_by(|left, right| left.time == right.time).filter_map(<[_]>::last);
    for write in last_of_each_commit {
        if let Some((time, value)) = current {
            batch.put(Table::History, encoding::history_key(key, time), encoding::history_value(Some(value)));
        }
        // Even an absent key gets the mark: a store that is filling cannot tell, and all must keep the same versions.
        if write.value.is_none() {
            batch.put(Table::History, encoding::history_key(key, write.time), encoding::history_value(None));
        }
        sample.add(key, write.time, write.value.as_deref());
        current = write.value.as_ref().map(|value| (write.time, value));
    }
    match current {
        Some((time, value)) => batch.put(Table::Current, key.clone(), encoding::current_value(time, value)),
        None if stored.is_some() => batch.delete(Table::Current, key.clone()),
        None => {}
    }
    Ok(())
}
