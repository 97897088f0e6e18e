//! The sizes of ranges, from a sample of the versions. The idea is FoundationDB's byte sample.
//!
//! A version is in the sample with probability `size / threshold`, and then stands for `threshold` bytes, or for its own
//! size if that is more. So the sum over any range is an unbiased estimate, and with a threshold of 1 it is exact.
//!
//! The dice are a hash of the key and the time. That fixes each version's *level*: the exponent of the greatest power
//! of two at which, as the threshold, it is still in the sample. When the sample grows too large, the threshold doubles
//! and the rows of one level stop counting. They are deleted a few with each batch, so that no write waits for them all.

use std::collections::BTreeSet;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange, Timestamp};

use super::View;
use super::encoding::{self, THRESHOLD_KEY};
use crate::{Batch, EngineSnapshot, Result, StoreError, Table};

/// The most rows that count. With half as many, the standard error for a hundredth of the data is about a tenth.
const MAX_ROWS: usize = 16_000;

/// Keys are cut to this length, which bounds the sample's size and the length of a [`Measure::middle`].
const MAX_SAMPLED_KEY_BYTES: usize = 256;

/// A batch deletes this many rows that no longer count, and one more for each row that it adds.
const THINNED_ROWS_PER_BATCH: usize = 128;

const MAX_LEVEL: usize = 63;

/// The estimated size of a range.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Measure {
    /// The bytes of the keys and values of all its versions.
    pub bytes: u64,
    /// A key strictly inside the range that divides the bytes about evenly, unless the sample shows no way to.
    pub middle: Option<Bytes>,
}

impl View {
    /// Estimates what is stored of `range`, be it held, partly filled or not yet freed. It reads only the sample.
    pub fn measure(&self, range: &KeyRange) -> Result<Measure> {
        let exponent = stored_exponent(self.rows())?;
        // Each row that counts, with the bytes that come before it.
        let (mut rows, mut bytes) = (Vec::new(), 0);
        for row in self.rows().scan(Table::Meta, &sample_rows(range), Direction::Forward) {
            let (row_key, value) = row?;
            let (escaped, hash, size) = encoding::decode_sample_row(&row_key, &value)?;
            if level(hash, size) >= exponent {
                rows.push((row_key.slice_ref(escaped), bytes));
                bytes = size.max(1 << exponent).saturating_add(bytes);
            }
        }
        rows.dedup_by(|next, first| next.0 == first.0);
        let middle = rows.iter().skip(1).min_by_key(|(_, before)| before.abs_diff(bytes - before));
        Ok(Measure { bytes, middle: middle.map(|(escaped, _)| encoding::unescape(escaped)).transpose()? })
    }
}

/// The writer's index of the sample, which spares it from reading any of the rows.
pub struct Sample {
    /// The threshold is two to this power.
    exponent: usize,
    /// The keys of the stored rows, by level.
    levels: [BTreeSet<Bytes>; MAX_LEVEL + 1],
    /// The level, key and size of each row that the batch in hand may add.
    pending: Vec<(usize, Bytes, u64)>,
    /// The size of the versions that have been removed since this was last reset.
    pub removed_bytes: u64,
}

impl Sample {
    pub fn load(snapshot: &dyn EngineSnapshot) -> Result<Self> {
        let mut levels = [const { BTreeSet::new() }; MAX_LEVEL + 1];
        for row in snapshot.scan(Table::Meta, &sample_rows(&KeyRange::everything()), Direction::Forward) {
            let (row_key, value) = row?;
            let (_, hash, size) = encoding::decode_sample_row(&row_key, &value)?;
            levels[level(hash, size)].insert(Bytes::copy_from_slice(&row_key));
        }
        Ok(Self { exponent: stored_exponent(snapshot)?, levels, pending: Vec::new(), removed_bytes: 0 })
    }

    /// Notes a version that is new to the store. [`Sample::settle`] writes its row, if it gets one.
    pub fn add(&mut self, key: &[u8], time: Timestamp, value: Option<&[u8]>) {
        let (hash, size) = hash_and_size(key, time, value.map_or(0, <[u8]>::len));
        let level = level(hash, size);
        if level >= self.exponent {
            let row_key = encoding::sample_key(cut(key), hash);
            self.levels[level].insert(row_key.clone());
            self.pending.push((level, row_key, size));
        }
    }

    /// Deletes the row of a version that is being freed, if it has one.
    pub fn remove(&mut self, batch: &mut Batch, key: &[u8], time: Timestamp, value_bytes: usize) {
        let (hash, size) = hash_and_size(key, time, value_bytes);
        self.removed_bytes += size;
        let rows = &mut self.levels[level(hash, size)];
        if !rows.is_empty()
            && let Some(row_key) = rows.take(&encoding::sample_key(cut(key), hash))
        {
            batch.delete(Table::Meta, row_key);
        }
    }

    /// Ends a batch: raises the threshold if need be, adds the new rows that pass it, and thins the old ones.
    pub fn settle(&mut self, batch: &mut Batch) {
        while self.exponent < MAX_LEVEL && self.counted_rows() > MAX_ROWS {
            self.exponent += 1;
            batch.put(Table::Meta, THRESHOLD_KEY, vec![self.exponent as u8]);
        }
        let mut thinned_rows = THINNED_ROWS_PER_BATCH;
        for (level, row_key, size) in std::mem::take(&mut self.pending) {
            // The same batch may have removed the version again.
            if level >= self.exponent && self.levels[level].contains(&row_key) {
                batch.put(Table::Meta, row_key, size.to_be_bytes().to_vec());
                thinned_rows += 1;
            } else {
                self.levels[level].remove(&row_key);
            }
        }
        let outdated = self.levels[..self.exponent].iter_mut().flat_map(|rows| std::iter::from_fn(|| rows.pop_first()));
        outdated.take(thinned_rows).for_each(|row_key| batch.delete(Table::Meta, row_key));
    }

    fn counted_rows(&self) -> usize {
        self.levels[self.exponent..].iter().map(BTreeSet::len).sum()
    }
}

fn hash_and_size(key: &[u8], time: Timestamp, value_bytes: usize) -> (u64, u64) {
    let hash = blake3::Hasher::new().update(key).update(&time.micros().to_be_bytes()).finalize();
    (u64::from_be_bytes(hash.as_bytes().as_chunks().0[0]), (key.len() + value_bytes) as u64)
}

/// The greatest `level` for which `hash / 2^64 <= size / 2^level`.
fn level(hash: u64, size: u64) -> usize {
    let greatest_threshold = (u128::from(size) << u64::BITS) / u128::from(hash.max(1));
    (greatest_threshold.max(1).ilog2() as usize).min(MAX_LEVEL)
}

fn cut(key: &[u8]) -> &[u8] {
    &key[..key.len().min(MAX_SAMPLED_KEY_BYTES)]
}

/// The rows whose cut keys lie in `range`. One byte more than a cut key has is enough to order a bound against it.
fn sample_rows(range: &KeyRange) -> KeyRange {
    let shorten = |bound: &Bytes| bound.slice(..bound.len().min(MAX_SAMPLED_KEY_BYTES + 1));
    encoding::sample_range(&KeyRange::new(shorten(&range.start), shorten(&range.end)))
}

fn stored_exponent(snapshot: &dyn EngineSnapshot) -> Result<usize> {
    match snapshot.get(Table::Meta, THRESHOLD_KEY)?.as_deref() {
        None => Ok(0),
        Some(&[exponent]) if usize::from(exponent) <= MAX_LEVEL => Ok(exponent.into()),
        Some(_) => Err(StoreError::damaged("the threshold of the byte sample cannot be read")),
    }
}
