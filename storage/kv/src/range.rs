//! Ranges of keys.

use std::ops::Bound;

use bytes::Bytes;

/// Keys that share this many leading bytes form a group: to the query side, one collection of one database. The
/// sequencer remembers old writes by group alone.
pub const GROUP_PREFIX_BYTES: usize = 12;

/// Every key is less than this.
pub const KEY_SPACE_END: &[u8] = &[u8::MAX; GROUP_PREFIX_BYTES];

/// The group that `key` belongs to.
pub fn group_of(key: &[u8]) -> &[u8] {
    &key[..key.len().min(GROUP_PREFIX_BYTES)]
}

/// The keys from `start` up to, but not including, `end`, in byte order.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyRange {
    /// The first key in the range.
    pub start: Bytes,
    /// The first key past the range.
    pub end: Bytes,
}

impl KeyRange {
    /// The keys from `start` up to, but not including, `end`.
    pub fn new(start: impl Into<Bytes>, end: impl Into<Bytes>) -> Self {
        Self { start: start.into(), end: end.into() }
    }

    /// Every key.
    pub const fn everything() -> Self {
        Self { start: Bytes::new(), end: Bytes::from_static(KEY_SPACE_END) }
    }

    /// Just `key`.
    pub fn single(key: &[u8]) -> Self {
        let end = Self::key_after(key);
        Self { start: end.slice(..key.len()), end }
    }

    /// Every key that starts with `prefix`.
    ///
    /// # Panics
    /// If `prefix` has no byte below 0xFF, as no key would bound the range.
    pub fn prefix(prefix: &[u8]) -> Self {
        let last = prefix.iter().rposition(|&byte| byte < u8::MAX).expect("a prefix has a byte below 0xFF");
        let mut end = prefix[..=last].to_vec();
        end[last] += 1;
        Self::new(Bytes::copy_from_slice(prefix), end)
    }

    /// The smallest key that is greater than `key`.
    pub fn key_after(key: &[u8]) -> Bytes {
        [key, &[0]].concat().into()
    }

    /// Whether no key lies in the range.
    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    /// Whether `key` lies in the range.
    pub fn contains(&self, key: &[u8]) -> bool {
        self.start.as_ref() <= key && key < self.end.as_ref()
    }

    /// The keys that lie in both ranges.
    pub fn intersection(&self, other: &Self) -> Self {
        Self { start: Ord::max(&self.start, &other.start).clone(), end: Ord::min(&self.end, &other.end).clone() }
    }

    /// The range as ordered maps take it. An inverted range, on which they would panic, becomes an empty one.
    pub fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        (Bound::Included(&self.start), Bound::Excluded(Ord::max(&self.start, &self.end)))
    }
}
