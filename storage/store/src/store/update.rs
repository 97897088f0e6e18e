//! Turning entries of the log into rows.

use bytes::Bytes;
use dunlin_kv::{Amendment, MAX_KEY_BYTES, Revision, Timestamp};

use super::encoding::{self, LOCAL_PREFIX, RECORD_PREFIX};
use super::sample::Sample;
use super::{Assignment, View, amended};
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
    /// Changes to the past, which come before the writes.
    pub amendments: Vec<Amendment>,
}

/// What some entries of the log do to a store. The rows that result do not depend on how entries are grouped.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Update {
    /// The position after the last of the entries.
    pub position: Position,
    /// The commits, in order: each later than the store's time, and none later than `position`.
    pub effects: Vec<Effect>,
    /// Records without versions that every replica keeps. An import carries them. No key may start with 00.
    pub records: Vec<(Bytes, Bytes)>,
    /// Records of this node alone. An import neither copies nor clears them.
    pub local: Vec<(Bytes, Bytes)>,
    /// The ranges to hold once the effects have been applied, if they change.
    pub assignment: Option<Assignment>,
}

/// One thing that happens to one key.
struct Step {
    key: Bytes,
    time: Timestamp,
    action: Action,
}

enum Action {
    /// Adds the key's newest version, or its deletion.
    Write(Option<Bytes>),
    /// Adds a version that a newer one replaces.
    Archive(Option<Bytes>),
    /// Forgets a version that has a value of this length.
    Remove(usize),
}

impl Step {
    fn amending(amendment: Amendment) -> Option<Self> {
        match amendment {
            Amendment::Remove { key, time, value_bytes } => {
                Some(Self { key, time, action: Action::Remove(value_bytes as usize) })
            }
            Amendment::Insert { revision: Revision { key, time, value }, is_newest } => {
                Some(Self { key, time, action: if is_newest { Action::Write(value) } else { Action::Archive(value) } })
            }
            Amendment::RaiseFloor { .. } | Amendment::ClearFloors { .. } => None,
        }
    }

    /// Whether `next`, which is for the same key, is a later write of the same commit.
    fn is_overwritten_by(&self, next: &Self) -> bool {
        self.time == next.time && matches!((&self.action, &next.action), (Action::Write(_), Action::Write(_)))
    }
}

impl Update {
    /// The changes that take the rows of `view` to this update's position. It must have been validated.
    pub(super) fn into_batch(self, view: &View, sample: &mut Sample) -> Result<Batch> {
        let mut batch = Batch::default();
        amended::add_floors(&mut batch, view, &self.effects)?;
        let mut steps = Vec::with_capacity(self.effects.iter().map(|it| it.writes.len() + it.amendments.len()).sum());
        for Effect { time, writes, amendments } in self.effects {
            let writes = writes.into_iter().map(|(key, value)| Step { key, time, action: Action::Write(value) });
            let all = amendments.into_iter().filter_map(Step::amending).chain(writes);
            steps.extend(all.filter(|step| view.ranges().takes_writes(&step.key)));
        }
        // The sort is stable, so the steps of each key stay in order.
        steps.sort_by(|left, right| left.key.cmp(&right.key));
        for steps in steps.chunk_by(|left, right| left.key == right.key) {
            add_versions(&mut batch, sample, view, steps)?;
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
            let amended = effect.amendments.iter().filter_map(Amendment::key);
            if effect
                .writes
                .iter()
                .map(|(key, _)| key)
                .chain(amended)
                .any(|key| !(1..=MAX_KEY_BYTES).contains(&key.len()))
            {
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

/// Adds the rows for `steps`, which are all for one key and in order.
fn add_versions(batch: &mut Batch, sample: &mut Sample, view: &View, steps: &[Step]) -> Result<()> {
    let key = &steps[0].key;
    let stored = view.current(key)?;
    let before = stored.as_ref().map(|version| (version.time, &version.value));
    let archive = |batch: &mut Batch, time, value: Option<&[u8]>| {
        batch.put(Table::History, encoding::history_key(key, time), encoding::history_value(value));
    };
    let mut current = before;
    for Step { time, action, .. } in steps.chunk_by(Step::is_overwritten_by).filter_map(<[_]>::last) {
        let is_current = current.is_some_and(|(current, _)| current == *time);
        match action {
            // A restore may send a version twice.
            Action::Write(_) | Action::Archive(_) if is_current => {}
            Action::Write(value) => {
                if let Some((time, value)) = current {
                    archive(batch, time, Some(value));
                }
                // Even an absent key gets the mark: a store that is filling cannot tell, and all must keep the same versions.
                if value.is_none() {
                    archive(batch, *time, None);
                }
                sample.add(key, *time, value.as_deref());
                current = value.as_ref().map(|value| (*time, value));
            }
            Action::Archive(value) => {
                archive(batch, *time, value.as_deref());
                sample.add(key, *time, value.as_deref());
            }
            Action::Remove(value_bytes) => {
                match is_current {
                    true => current = None,
                    false => batch.delete(Table::History, encoding::history_key(key, *time)),
                }
                sample.remove(batch, key, *time, *value_bytes);
            }
        }
    }
    match current {
        _ if current == before => {}
        Some((time, value)) => batch.put(Table::Current, key.clone(), encoding::current_value(time, value)),
        None => batch.delete(Table::Current, key.clone()),
    }
    Ok(())
}
