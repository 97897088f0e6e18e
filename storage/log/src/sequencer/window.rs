//! When each key was last written, as far back as a sequencer remembers.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;

use dunlin_kv::{KeyRange, Timestamp, group_of};

/// What remembering a key costs beside its own bytes.
const KEY_OVERHEAD_BYTES: usize = 96;

/// How much a window holds.
#[derive(Debug, Clone, Copy)]
pub(super) struct WindowLimits {
    pub exact_bytes: usize,
    pub groups: usize,
}

/// Recent writes by exact key, and older ones by their key's group. It may report a change that did not touch the range
/// asked about, but never misses one after [`Window::forgotten_until`].
pub(super) struct Window {
    limits: WindowLimits,
    exact: BTreeMap<Arc<[u8]>, Timestamp>,
    /// Every write in `exact`, and those that they replaced, oldest first.
    order: VecDeque<(Timestamp, Arc<[u8]>)>,
    exact_bytes: usize,
    groups: BTreeMap<Box<[u8]>, Timestamp>,
    /// The latest time in `groups`.
    coarse_until: Timestamp,
    forgotten_until: Timestamp,
}

impl Window {
    /// A window that knows nothing up to and including `time`.
    pub fn new(time: Timestamp, limits: WindowLimits) -> Self {
        Self {
            limits,
            exact: BTreeMap::new(),
            order: VecDeque::new(),
            exact_bytes: 0,
            groups: BTreeMap::new(),
            coarse_until: time,
            forgotten_until: time,
        }
    }

    /// Snapshots before this time cannot be judged.
    pub fn forgotten_until(&self) -> Timestamp {
        self.forgotten_until
    }

    /// The time of a write to `range` after `snapshot`, if there was one, and its key or its group.
    pub fn change_after(&self, snapshot: Timestamp, range: &KeyRange) -> Option<(Timestamp, &[u8])> {
        if range.is_empty() {
            return None;
        }
        let is_later = |(time, _): &(Timestamp, &[u8])| *time > snapshot;
        let exact = self.exact.range::<[u8], _>(range.bounds()).map(|(key, &time)| (time, &**key)).find(is_later);
        if exact.is_some() || snapshot >= self.coarse_until {
            return exact;
        }
        let groups = (Bound::Included(group_of(&range.start)), Bound::Excluded(&range.end[..]));
        self.groups.range::<[u8], _>(groups).map(|(key, &time)| (time, &**key)).find(is_later)
    }

    /// Notes a write. Times must not go back.
    pub fn record(&mut self, key: &[u8], time: Timestamp) {
        // Copied, as the caller's key is a slice that keeps a whole request alive.
        let key: Arc<[u8]> = key.into();
        self.exact_bytes += key.len() + KEY_OVERHEAD_BYTES;
        self.exact.insert(key.clone(), time);
        self.order.push_back((time, key));
        while self.exact_bytes > self.limits.exact_bytes {
            self.coarsen_oldest();
        }
    }

    fn coarsen_oldest(&mut self) {
        let Some((time, key)) = self.order.pop_front() else { return };
        self.exact_bytes -= key.len() + KEY_OVERHEAD_BYTES;
        if self.exact.get(&key) != Some(&time) {
            return;
        }
        self.exact.remove(&key);
        self.coarse_until = time;
        match self.groups.get_mut(group_of(&key)) {
            Some(mark) => *mark = time,
            None => drop(self.groups.insert(group_of(&key).into(), time)),
        }
        if self.groups.len() > self.limits.groups {
            self.forget_older_groups();
        }
    }

    fn forget_older_groups(&mut self) {
        let mut times: Vec<Timestamp> = self.groups.values().copied().collect();
        let middle = times.len() / 2;
        let (_, &mut median, _) = times.select_nth_unstable(middle);
        self.groups.retain(|_, time| *time > median);
        self.forgotten_until = median;
    }
}
