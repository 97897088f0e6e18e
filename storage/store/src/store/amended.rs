//! What a store remembers of amendments: the floors that they raised, and where the latest ones fell.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use dunlin_kv::{Amendment, Direction, KeyRange, ReadError, Timestamp, group_of};

use super::encoding::{self, FLOOR_PREFIX};
use super::{Effect, View, overflow};
use crate::{Batch, Result, Table};

/// Commits with amendments that are remembered one by one.
const MAX_RECENT: usize = 64;

/// The ranges that the latest commits amended. A page of a fill is good only if no amendment to its keys lies between
/// the two stores, or a removed version could come back.
#[derive(Debug, Clone)]
pub struct RecentAmendments {
    recent: VecDeque<(Timestamp, KeyRange)>,
    /// Any key may have been amended up to this time.
    forgotten_until: Timestamp,
}

impl RecentAmendments {
    pub fn unknown_until(time: Timestamp) -> Self {
        Self { recent: VecDeque::new(), forgotten_until: time }
    }

    /// These and the amendments of `effects`, unless they have none.
    pub fn with(&self, effects: &[Effect]) -> Option<Self> {
        let mut next = None;
        for Effect { time, amendments, .. } in effects {
            let keys = || amendments.iter().filter_map(Amendment::key);
            let Some((first, last)) = keys().min().zip(keys().max()) else { continue };
            let next = next.get_or_insert_with(|| self.clone());
            next.recent.push_back((*time, KeyRange::new(Bytes::copy_from_slice(first), KeyRange::key_after(last))));
            if next.recent.len() > MAX_RECENT {
                next.forgotten_until = next.recent.pop_front().map_or(next.forgotten_until, |(time, _)| time);
            }
        }
        next
    }

    /// Whether a key from `first` to `last` may have been amended after `time`.
    pub fn touch(&self, first: &[u8], last: &[u8], time: Timestamp) -> bool {
        let overlaps = |range: &KeyRange| range.start <= last && range.end > first;
        time < self.forgotten_until || self.recent.iter().any(|(at, range)| *at > time && overlaps(range))
    }
}

impl View {
    /// Refuses a read at `time` of the keys from `first` to `last`, if any of their groups has a later floor.
    pub(super) fn check_floor(&self, first: &[u8], last: &[u8], time: Timestamp) -> Result<(), ReadError> {
        let floor = if group_of(first) == group_of(last) {
            self.floor(group_of(first))?
        } else {
            let rows = KeyRange::new(encoding::floor_key(group_of(first)), encoding::floor_key(last));
            self.floor_rows(rows).try_fold(None, |highest, row| row.map(|(_, floor)| highest.max(Some(floor))))?
        };
        floor.filter(|&floor| time < floor).map_or(Ok(()), |floor| Err(ReadError::Forgotten { requested: time, floor }))
    }

    fn floor(&self, group: &[u8]) -> Result<Option<Timestamp>> {
        self.rows().get(Table::Meta, &encoding::floor_key(group))?.map(|it| encoding::decode_floor(&it)).transpose()
    }

    fn floor_rows(&self, rows: KeyRange) -> impl Iterator<Item = Result<(Bytes, Timestamp)>> {
        let rows = overflow::scan(self.rows(), Table::Meta, rows, Direction::Forward);
        rows.map(|row| {
            row.and_then(|(key, value)| Ok((key.slice(FLOOR_PREFIX.len()..), encoding::decode_floor(&value)?)))
        })
    }
}

/// Adds the rows for the floors that `effects` raise and clear. Every store keeps every floor, whatever it holds.
pub fn add_floors(batch: &mut Batch, view: &View, effects: &[Effect]) -> Result<()> {
    let mut changed = BTreeMap::<Bytes, Option<Timestamp>>::new();
    for amendment in effects.iter().flat_map(|effect| &effect.amendments) {
        match amendment {
            Amendment::RaiseFloor { group, time } => {
                let floor = changed.get(group).map_or_else(|| view.floor(group), |floor| Ok(*floor))?;
                changed.insert(group.clone(), floor.max(Some(*time)));
            }
            Amendment::ClearFloors { prefix } => {
                changed.iter_mut().filter(|(group, _)| group.starts_with(prefix)).for_each(|(_, floor)| *floor = None);
                for row in view.floor_rows(KeyRange::prefix(&encoding::floor_key(prefix))) {
                    changed.insert(row?.0, None);
                }
            }
            Amendment::Remove { .. } | Amendment::Insert { .. } => {}
        }
    }
    for (group, floor) in changed {
        match floor {
            Some(floor) => batch.put(Table::Meta, encoding::floor_key(&group), floor.micros().to_be_bytes().to_vec()),
            None => batch.delete(Table::Meta, encoding::floor_key(&group)),
        }
    }
    Ok(())
}
