//! Many reads in one round trip.
//!
//! A reader cannot know how large the answers will be, so it asks for everything and is answered as far as a bound
//! on bytes allows. Any number of small reads thus takes one round trip, and large ones still take little memory.

use crate::{Direction, KeyRange, ScanLimit, ScanPage, Version};

/// A batch ends with the answer that brings it to this size, or to this size from each node that is asked.
pub const BATCH_BYTES: usize = 4 << 20;

/// One scan of a batch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RangeScan {
    /// The keys.
    pub range: KeyRange,
    /// The end to start from.
    pub direction: Direction,
    /// How much to return.
    pub limit: ScanLimit,
}

/// The result of one read.
pub trait Answer {
    /// What it counts for against [`BATCH_BYTES`].
    fn bytes(&self) -> usize;
}

impl Answer for Version {
    fn bytes(&self) -> usize {
        self.value.len()
    }
}

impl Answer for ScanPage {
    fn bytes(&self) -> usize {
        self.entries.iter().map(|entry| entry.key.len() + entry.version.bytes()).sum()
    }
}

impl<T: Answer> Answer for Option<T> {
    fn bytes(&self) -> usize {
        self.as_ref().map_or(0, T::bytes)
    }
}

/// The first of `answers`, up to the one that fills a batch.
pub fn fill_batch<T: Answer, E>(answers: impl IntoIterator<Item = Result<T, E>>) -> Result<Vec<T>, E> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    for answer in answers {
        let answer = answer?;
        bytes += answer.bytes();
        batch.push(answer);
        if bytes >= BATCH_BYTES {
            break;
        }
    }
    Ok(batch)
}
