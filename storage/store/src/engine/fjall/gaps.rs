//! Ranges that are known to hold only deleted rows, so that scans can jump over them.
//!
//! A merge tree keeps a mark for each deleted row until a compaction happens to reach it, and a scan steps over the marks
//! one by one. The head of a queue would get slower for ever. fjall does not say how many marks a step has passed, so a
//! slow step is taken as the sign. Its range is then probed in the newest snapshot, while the rows that are put there
//! meanwhile are noted. If it is empty and slow again it becomes a gap, and each later row that is put into it cuts it.

use std::collections::BTreeMap;
use std::ops::Bound;

use bytes::Bytes;
use dunlin_kv::KeyRange;

/// Beyond this, the oldest is forgotten.
const MAX_GAPS: usize = 256;

/// Jumping a gap costs a seek, which the pieces of one that is filling up again would soon not be worth.
const MAX_CUTS: u8 = 4;

/// A probe is given up when more rows than this are put into its range.
const MAX_PROBE_PUTS: usize = 4096;

#[derive(Default)]
pub struct Gaps {
    /// By their starts. No two overlap.
    gaps: BTreeMap<Bytes, Gap>,
    probe: Option<Probe>,
}

#[derive(Clone)]
struct Gap {
    end: Bytes,
    /// It is empty in every snapshot that follows at least this many writes.
    since: u64,
    cuts: u8,
}

struct Probe {
    range: KeyRange,
    puts: Vec<Bytes>,
}

impl Gaps {
    /// The parts of `range` that may have rows after so many `writes`, in order, unless that is all of it.
    pub fn parts_of(&self, range: &KeyRange, writes: u64) -> Option<Vec<KeyRange>> {
        let (mut parts, mut end) = (Vec::new(), None);
        for (start, gap) in self.touching(range).filter(|(_, gap)| gap.since <= writes) {
            parts.push(KeyRange::new(gap.end.clone(), end.replace(start).unwrap_or(&range.end).clone()));
        }
        parts.push(KeyRange::new(range.start.clone(), end?.clone()));
        Some(parts.into_iter().rev().filter(|part| !part.is_empty()).collect())
    }

    /// Must be called before there is a snapshot with that row.
    pub fn note_put(&mut self, key: &[u8]) {
        if let Some(probe) = self.probe.as_mut().filter(|it| it.range.contains(key) && it.puts.len() <= MAX_PROBE_PUTS)
        {
            probe.puts.push(Bytes::copy_from_slice(key));
        }
        let before = self.gaps.range::<[u8], _>((Bound::Unbounded, Bound::Included(key))).next_back();
        let Some((start, gap)) = before.filter(|(_, gap)| key < &gap.end[..]) else { return };
        let (start, gap) = (start.clone(), Gap { cuts: gap.cuts + 1, ..gap.clone() });
        self.gaps.remove(&start);
        if gap.cuts <= MAX_CUTS {
            self.insert(start, Gap { end: Bytes::copy_from_slice(key), ..gap });
            self.insert(KeyRange::key_after(key), gap);
        }
    }

    /// Starts to watch `range`, unless another probe is under way. No write may be in progress.
    pub fn begin_probe(&mut self, range: &KeyRange) -> bool {
        let is_free = self.probe.is_none();
        self.probe.get_or_insert_with(|| Probe { range: range.clone(), puts: Vec::new() });
        is_free
    }

    /// Ends the probe that began after so many `writes`, which found `empty` to be worth jumping.
    pub fn end_probe(&mut self, writes: u64, empty: Option<KeyRange>) {
        let probe = self.probe.take().filter(|probe| probe.puts.len() <= MAX_PROBE_PUTS);
        let Some((probe, mut range)) = probe.zip(empty) else { return };
        let joined: Vec<_> = self.touching(&range).map(|(start, gap)| (start.clone(), gap.end.clone())).collect();
        for (start, end) in joined {
            self.gaps.remove(&start);
            range = KeyRange::new(range.start.min(start), range.end.max(end));
        }
        // Copied, as a key may be a slice that keeps a whole block alive.
        let (start, end) = (Bytes::copy_from_slice(&range.start), Bytes::copy_from_slice(&range.end));
        self.insert(start, Gap { end, since: writes, cuts: 0 });
        probe.puts.iter().for_each(|key| self.note_put(key));
    }

    /// The gaps that overlap `range` or border on it, from the last to the first.
    fn touching<'a>(&'a self, range: &'a KeyRange) -> impl Iterator<Item = (&'a Bytes, &'a Gap)> {
        let up_to_end = self.gaps.range::<[u8], _>((Bound::Unbounded, Bound::Included(&range.end[..])));
        up_to_end.rev().take_while(|(_, gap)| gap.end >= range.start)
    }

    fn insert(&mut self, start: Bytes, gap: Gap) {
        if start < gap.end {
            self.gaps.insert(start, gap);
        }
        if self.gaps.len() > MAX_GAPS {
            let oldest = self.gaps.iter().min_by_key(|(_, gap)| gap.since).map(|(start, _)| start.clone());
            self.gaps.remove(&oldest.unwrap_or_default());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(gaps: &Gaps, writes: u64) -> Option<Vec<KeyRange>> {
        gaps.parts_of(&KeyRange::new("b", "y"), writes)
    }

    #[test]
    fn a_gap_is_jumped_by_later_snapshots_and_cut_by_rows_put_during_or_after_its_probe() {
        let (mut gaps, range) = (Gaps::default(), KeyRange::new("d", "t"));
        assert!(gaps.begin_probe(&range) && !gaps.begin_probe(&range));
        gaps.note_put(b"m");
        gaps.end_probe(7, Some(range));
        gaps.note_put(b"p");
        let expected =
            [("b", "d"), ("m", "m\0"), ("p", "p\0"), ("t", "y")].map(|(start, end)| KeyRange::new(start, end));
        assert_eq!((parts(&gaps, 6), parts(&gaps, 7)), (None, Some(expected.to_vec())));

        let everything = KeyRange::new("a", "z");
        assert!(gaps.begin_probe(&everything));
        gaps.end_probe(9, Some(everything));
        assert_eq!(parts(&gaps, 9), Some(Vec::new()));
    }
}
