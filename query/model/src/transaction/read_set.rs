//! What a transaction has read.

use bytes::Bytes;
use dunlin_kv::{GROUP_PREFIX_BYTES, KeyRange, MAX_COMMIT_BYTES, MAX_READ_RANGES};

use crate::encoding::layout::DocumentKey;

/// The share of a commit that its reads may take.
const MAX_READ_BYTES: usize = MAX_COMMIT_BYTES / 8;

/// The keys and gaps that a transaction's outcome depends on.
///
/// It is exact until it grows past what a commit may carry. Then it is widened, which can cause a needless conflict but
/// never hides a real one.
#[derive(Debug, Default)]
pub(super) struct ReadSet {
    reads: Vec<Read>,
    bytes: usize,
    /// How often `reads` has been rebuilt, which voids every [`Slot`].
    generation: u64,
}

/// The forms spare a query that never writes the cost of building ranges.
#[derive(Debug)]
pub(super) enum Read {
    Document(DocumentKey),
    Through { first: Bytes, last: Bytes },
    Range(KeyRange),
}

/// Where a scan's read is kept, so that it can grow as the scan goes on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Slot {
    generation: u64,
    position: usize,
}

impl ReadSet {
    pub(super) fn add(&mut self, read: Read) -> Slot {
        if self.reads.len() >= 2 * MAX_READ_RANGES || self.bytes >= 2 * MAX_READ_BYTES {
            let reads: Vec<_> = self.take_ranges().into_iter().map(Read::Range).collect();
            *self = Self { bytes: reads.iter().map(Read::size).sum(), reads, generation: self.generation + 1 };
        }
        self.bytes += read.size();
        self.reads.push(read);
        Slot { generation: self.generation, position: self.reads.len() - 1 }
    }

    /// Adds `read`, which contains whatever `slot` held.
    pub(super) fn grow(&mut self, slot: Option<Slot>, read: Read) -> Slot {
        let Some(slot) = slot.filter(|slot| slot.generation == self.generation) else { return self.add(read) };
        self.bytes = self.bytes + read.size() - self.reads[slot.position].size();
        self.reads[slot.position] = read;
        slot
    }

    /// Sorted, disjoint ranges that cover every read and fit in a commit.
    pub(super) fn take_ranges(&mut self) -> Vec<KeyRange> {
        let mut ranges: Vec<_> = self.reads.drain(..).map(Read::into_range).filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| next.start <= kept.end && absorb(kept, next));
        // First join neighbours within one index or one collection's documents; only then across them.
        for shared_bytes in [GROUP_PREFIX_BYTES + 1, 0] {
            while !fits(&ranges) && join_pairs(&mut ranges, shared_bytes) {}
        }
        ranges
    }
}

impl Read {
    fn size(&self) -> usize {
        match self {
            Self::Document(key) => 2 * key.len(),
            Self::Through { first: start, last: end } | Self::Range(KeyRange { start, end }) => start.len() + end.len(),
        }
    }

    fn into_range(self) -> KeyRange {
        match self {
            Self::Document(key) => KeyRange::single(&key),
            Self::Through { first, last } => KeyRange::new(first, KeyRange::key_after(&last)),
            Self::Range(range) => range,
        }
    }
}

fn fits(ranges: &[KeyRange]) -> bool {
    let bytes: usize = ranges.iter().map(|range| range.start.len() + range.end.len()).sum();
    ranges.len() <= MAX_READ_RANGES && bytes <= MAX_READ_BYTES
}

fn absorb(kept: &mut KeyRange, next: &KeyRange) -> bool {
    kept.end = Ord::max(&kept.end, &next.end).clone();
    true
}

/// Joins every other range to the one before it, if they start alike. Tells whether any were joined.
fn join_pairs(ranges: &mut Vec<KeyRange>, shared_bytes: usize) -> bool {
    let count = ranges.len();
    let mut just_joined = false;
    ranges.dedup_by(|next, kept| {
        just_joined = !just_joined && next.start.get(..shared_bytes) == kept.start.get(..shared_bytes);
        just_joined && absorb(kept, next)
    });
    ranges.len() < count
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::layout::Group;
    use crate::{CollectionId, DatabaseId};

    #[test]
    fn many_reads_are_widened_within_their_collections() {
        let key = |collection, id| Group(DatabaseId(1), CollectionId(collection)).document(id);
        let read_keys = (0..150_000).flat_map(|id| [key(1024, id * 2), key(1026, id * 2)]);
        let mut reads = ReadSet::default();
        read_keys.clone().for_each(|key| _ = reads.add(Read::Document(key)));

        let ranges = reads.take_ranges();
        let covers = |key: &[u8]| {
            let candidate = ranges.partition_point(|range| range.end.as_ref() <= key);
            ranges.get(candidate).is_some_and(|range| range.contains(key))
        };
        assert!(ranges.len() <= MAX_READ_RANGES);
        assert!(read_keys.into_iter().all(|key| covers(&key)));
        assert!(!covers(&key(1025, 0)));
    }
}
