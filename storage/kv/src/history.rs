//! Every version of a range at once, and changes to which versions are kept.
//!
//! A version never changes, but it need not be kept for ever, and it can be brought from a backup. Both go through the
//! log as [`Amendment`]s that name exact versions, so every replica keeps the same ones at each position.

use bytes::Bytes;

use crate::{KeyRange, Timestamp};

/// One write to one key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Revision {
    /// The key.
    pub key: Bytes,
    /// The time of its commit.
    pub time: Timestamp,
    /// `None` is a deletion.
    pub value: Option<Bytes>,
}

/// Which revisions a walk yields, of those up to the snapshot's time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Revisions {
    /// Every one.
    All,
    /// Those that no read at that time or later can see: replaced values, and deletions.
    Obsolete,
}

/// What is left of a walk, which goes by key, and newest first within a key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RevisionRange {
    /// The keys.
    pub keys: KeyRange,
    /// Of the key `keys.start`, only revisions older than this.
    pub below: Option<Timestamp>,
}

/// What one step of a walk found.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RevisionPage {
    /// By key, and newest first within a key.
    pub revisions: Vec<Revision>,
    /// What the step did not reach. A page may be short, or even empty, and still have a rest.
    pub rest: Option<RevisionRange>,
}

/// A change to what is kept of the past. It conflicts with nothing, so its maker must see to it that no reader can tell.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Amendment {
    /// Forgets a revision, if it is there.
    Remove {
        /// Its key.
        key: Bytes,
        /// Its time.
        time: Timestamp,
        /// The length of its value, which spares the store from reading it.
        value_bytes: u32,
    },
    /// Adds a revision that is no later than the commit's snapshot, to a key that has only such revisions.
    Insert {
        /// The revision.
        revision: Revision,
        /// Whether it is the last of those that the key is given, in whatever order they come.
        is_newest: bool,
    },
    /// From now on, reads of a group of keys at times before this one are refused. A floor never falls.
    RaiseFloor {
        /// The group: see [`crate::group_of`].
        group: Bytes,
        /// The earliest time that can still be read.
        time: Timestamp,
    },
    /// Forgets the floors of groups that have been emptied.
    ClearFloors {
        /// What those groups start with.
        prefix: Bytes,
    },
}

impl From<KeyRange> for RevisionRange {
    fn from(keys: KeyRange) -> Self {
        Self { keys, below: None }
    }
}

impl Revision {
    /// The amendment that forgets it.
    pub fn removal(self) -> Amendment {
        Amendment::Remove { value_bytes: self.value_bytes() as u32, key: self.key, time: self.time }
    }

    /// The length of its value; 0 for a deletion.
    pub fn value_bytes(&self) -> usize {
        self.value.as_ref().map_or(0, Bytes::len)
    }
}

impl Amendment {
    /// The key whose revisions it changes, if it changes any.
    pub fn key(&self) -> Option<&Bytes> {
        match self {
            Self::Remove { key, .. } | Self::Insert { revision: Revision { key, .. }, .. } => Some(key),
            Self::RaiseFloor { .. } | Self::ClearFloors { .. } => None,
        }
    }

    pub(crate) fn size(&self) -> usize {
        let bytes = match self {
            Self::Insert { revision, .. } => revision.key.len() + revision.value_bytes(),
            Self::Remove { key: bytes, .. }
            | Self::RaiseFloor { group: bytes, .. }
            | Self::ClearFloors { prefix: bytes } => bytes.len(),
        };
        bytes + 2 * size_of::<Timestamp>()
    }
}
