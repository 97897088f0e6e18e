//! Writing.

use bytes::Bytes;

use crate::{Amendment, GROUP_PREFIX_BYTES, KEY_SPACE_END, KeyRange, Timestamp};

/// The longest key. An index entry may hold 64,000 bytes, and collation can expand its text many times over.
pub const MAX_KEY_BYTES: usize = 2 << 20;

/// The most bytes in one commit, reads included. It leaves room for 16 MiB of documents with their index entries.
pub const MAX_COMMIT_BYTES: usize = 64 << 20;

/// The most read ranges in one commit, which bounds the sequencer's work on it. A transaction that read more must
/// widen its ranges.
pub const MAX_READ_RANGES: usize = 1 << 16;

/// What a write or a range costs in framing, so that many tiny ones cannot pass for a small commit.
const ITEM_OVERHEAD_BYTES: usize = 24;

const STAMP_BYTES: usize = size_of::<i64>();

/// A transaction that has been evaluated and wants to take effect.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Commit {
    /// The time of the snapshot that it read.
    pub snapshot: Timestamp,
    /// Everything that its outcome depends on, absent keys and the gaps in scans included.
    pub reads: Vec<KeyRange>,
    /// What it changes. Of two writes to one key, the later counts.
    pub writes: Vec<Write>,
    /// What it changes of the past, in order, before its writes take effect.
    pub amendments: Vec<Amendment>,
}

/// A change to one key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Write {
    /// The key.
    pub key: Stamped,
    /// Its new value, or `None` to delete it.
    pub value: Option<Stamped>,
}

/// Bytes that may mention the time of their own commit.
///
/// The writer encodes [`Timestamp::PENDING`] as eight big-endian bytes and notes their offset. The sequencer flips the
/// bits in which the real time differs, so any encoding that only flips bits works: a sign flipped for order, or a
/// whole field inverted to sort in descending order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Stamped {
    /// The bytes, with placeholders.
    pub bytes: Bytes,
    /// Where each placeholder starts.
    pub offsets: Vec<u32>,
}

impl Stamped {
    /// The bytes with `time` in place of each placeholder. The offsets must have passed [`Commit::validate`].
    pub fn fill(self, time: Timestamp) -> Bytes {
        if self.offsets.is_empty() {
            return self.bytes;
        }
        let difference = (Timestamp::PENDING.micros() ^ time.micros()).to_be_bytes();
        let mut bytes = Vec::from(self.bytes);
        for offset in self.offsets {
            let placeholder = &mut bytes[offset as usize..][..STAMP_BYTES];
            placeholder.iter_mut().zip(difference).for_each(|(byte, flip)| *byte ^= flip);
        }
        bytes.into()
    }

    fn size(&self) -> usize {
        self.bytes.len() + size_of_val(self.offsets.as_slice())
    }

    fn offsets_fit(&self) -> bool {
        self.offsets.iter().all(|&offset| offset as usize + STAMP_BYTES <= self.bytes.len())
    }
}

impl<T: Into<Bytes>> From<T> for Stamped {
    fn from(bytes: T) -> Self {
        Self { bytes: bytes.into(), offsets: Vec::new() }
    }
}

impl Commit {
    /// Roughly the bytes that it takes on the wire; never fewer.
    pub fn size(&self) -> usize {
        let reads = self.reads.iter().map(|range| range.start.len() + range.end.len());
        let writes = self.writes.iter().map(|write| write.key.size() + write.value.as_ref().map_or(0, Stamped::size));
        reads
            .chain(writes)
            .chain(self.amendments.iter().map(Amendment::size))
            .map(|bytes| bytes + ITEM_OVERHEAD_BYTES)
            .sum()
    }

    /// Checks every limit of the log and the engines, so that nothing is ordered that could fail to apply.
    pub fn validate(&self) -> Result<(), CommitError> {
        let refuse = |reason: String| Err(CommitError::Invalid(reason));
        if self.size() > MAX_COMMIT_BYTES {
            return refuse(format!("it is larger than {MAX_COMMIT_BYTES} bytes"));
        }
        if self.reads.len() > MAX_READ_RANGES {
            return refuse(format!("it read more than {MAX_READ_RANGES} ranges"));
        }
        let amended = self.amendments.iter().filter_map(Amendment::key);
        for key in self.writes.iter().map(|write| &write.key.bytes).chain(amended) {
            if !(1..=MAX_KEY_BYTES).contains(&key.len()) {
                return refuse(format!("a key is empty or longer than {MAX_KEY_BYTES} bytes"));
            }
            if *key >= KEY_SPACE_END {
                return refuse("a key lies past the end of the key space".to_owned());
            }
        }
        if !self.amendments.iter().all(|amendment| self.can_amend(amendment)) {
            return refuse("it amends a time after its snapshot, or names no group of keys".to_owned());
        }
        for write in &self.writes {
            if !write.key.offsets_fit() || !write.value.as_ref().is_none_or(Stamped::offsets_fit) {
                return refuse("a time placeholder lies outside its bytes".to_owned());
            }
        }
        Ok(())
    }

    fn can_amend(&self, amendment: &Amendment) -> bool {
        match amendment {
            Amendment::Remove { time, .. } => *time <= self.snapshot,
            Amendment::Insert { revision, .. } => revision.time <= self.snapshot,
            Amendment::RaiseFloor { group, time } => group.len() <= GROUP_PREFIX_BYTES && *time <= self.snapshot,
            Amendment::ClearFloors { prefix } => prefix.len() <= GROUP_PREFIX_BYTES,
        }
    }
}

/// Why a commit was not acknowledged. In every case but [`CommitError::Unknown`], it has not taken effect and never will.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CommitError {
    /// Something that it read has changed. Run it again on a snapshot no older than `changed_at`.
    #[error("what the transaction read was changed at {changed_at}")]
    Conflict {
        /// The time of the change.
        changed_at: Timestamp,
        /// The key that changed, or the start of it.
        key: Bytes,
    },
    /// It was caught by a change of leader, through no fault of its own. Run it again on a snapshot no older than
    /// `retry_at`.
    #[error("the transaction must run again after {retry_at}")]
    Stale {
        /// The earliest snapshot that the sequencer accepts.
        retry_at: Timestamp,
    },
    /// It breaks a limit.
    #[error("the transaction cannot be committed: {0}")]
    Invalid(String),
    /// The sequencer's queue is full.
    #[error("too many transactions are waiting")]
    Overloaded,
    /// It was never sent, because this node has stopped or is cut off from the log.
    #[error("this node cannot commit: {0}")]
    Unavailable(String),
    /// It may or may not have taken effect, and must not be run again.
    #[error("the outcome of the transaction is unknown")]
    Unknown,
}
