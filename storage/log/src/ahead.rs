//! The state that the log is about to have: a store's snapshot, under the transactions that have been ordered since.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, Entry, KeyRange, ReadError, ScanLimit, ScanPage, Snapshot, Timestamp, Version};
use dunlin_proto::log::{Transaction, Write};

/// A transaction that has its place in the order.
pub(crate) struct Ordered {
    pub time: Timestamp,
    /// By key. Of two writes to one key, the later counts.
    writes: Vec<Write>,
}

impl Ordered {
    pub fn new(transaction: &Transaction) -> Self {
        let mut writes = transaction.writes.clone();
        writes.sort_by(|left, right| left.key.cmp(&right.key));
        Self { time: Timestamp::from_micros(transaction.time), writes }
    }

    fn version(&self, write: &Write) -> Option<Version> {
        write.value.clone().map(|value| Version { value, time: self.time })
    }

    fn get(&self, key: &[u8]) -> Option<Option<Version>> {
        let up_to_key = &self.writes[..self.writes.partition_point(|write| write.key <= key)];
        up_to_key.last().filter(|write| write.key == key).map(|write| self.version(write))
    }

    fn within(&self, range: &KeyRange) -> impl Iterator<Item = &Write> {
        let from_start = &self.writes[self.writes.partition_point(|write| write.key < range.start)..];
        from_start.iter().take_while(|write| write.key < range.end)
    }
}

/// A whole prefix of the order. It is final only once its sequencer has committed a later batch.
pub(crate) struct Ahead {
    base: Arc<dyn Snapshot>,
    /// Oldest first, and all later than `base`.
    ordered: Vec<Arc<Ordered>>,
    time: Timestamp,
}

impl Ahead {
    /// `ordered` must include every transaction after `base`, up to its own last.
    pub fn over(base: Arc<dyn Snapshot>, mut ordered: Vec<Arc<Ordered>>) -> Arc<dyn Snapshot> {
        ordered.retain(|transaction| transaction.time > base.time());
        match ordered.last() {
            // The sequencer keeps the microsecond after each commit free for this.
            Some(last) => Arc::new(Self { time: last.time.next(), base, ordered }),
            None => base,
        }
    }

    fn written(&self, key: &[u8]) -> Option<Option<Version>> {
        self.ordered.iter().rev().find_map(|transaction| transaction.get(key))
    }
}

impl Snapshot for Ahead {
    fn time(&self) -> Timestamp {
        self.time
    }

    fn final_time(&self) -> Timestamp {
        self.base.time()
    }

    fn get(&self, key: &[u8]) -> Result<Option<Version>, ReadError> {
        self.written(key).map_or_else(|| self.base.get(key), Ok)
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        let stored = self.base.get_many(keys)?;
        Ok(keys.iter().zip(stored).map(|(key, stored)| self.written(key).unwrap_or(stored)).collect())
    }

    fn scan(&self, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Result<ScanPage, ReadError> {
        let stored = self.base.scan(range, direction, limit)?;
        let covered = match (&stored.rest, direction) {
            (None, _) => range.clone(),
            (Some(rest), Direction::Forward) => KeyRange::new(range.start.clone(), rest.start.clone()),
            (Some(rest), Direction::Backward) => KeyRange::new(rest.end.clone(), range.end.clone()),
        };
        let mut merged: BTreeMap<_, _> =
            stored.entries.into_iter().map(|entry| (entry.key, Some(entry.version))).collect();
        for transaction in &self.ordered {
            merged.extend(transaction.within(&covered).map(|write| (write.key.clone(), transaction.version(write))));
        }
        let entries =
            merged.into_iter().filter_map(|(key, version)| Some(Ok::<_, Infallible>(Entry { key, version: version? })));
        let Ok(page) = match direction {
            Direction::Forward => ScanPage::collect(entries, range, direction, limit),
            Direction::Backward => ScanPage::collect(entries.rev(), range, direction, limit),
        };
        Ok(ScanPage { rest: page.rest.or(stored.rest), entries: page.entries })
    }

    fn at(&self, time: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError> {
        if time <= self.base.time() {
            return self.base.at(time);
        }
        if time > self.time {
            return Err(ReadError::InFuture { requested: time, latest: self.time });
        }
        let ordered = self.ordered.iter().take_while(|transaction| transaction.time <= time).cloned().collect();
        Ok(Arc::new(Self { base: self.base.clone(), ordered, time }))
    }
}

#[cfg(test)]
mod tests {
    use dunlin_kv::{Commit, ReferenceStorage};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn all(snapshot: &dyn Snapshot, range: KeyRange, direction: Direction, entries: usize) -> Vec<Entry> {
        let (mut all, mut rest) = (Vec::new(), Some(range));
        while let Some(range) = rest {
            let page = snapshot.scan(&range, direction, ScanLimit { entries, bytes: usize::MAX }).unwrap();
            all.extend(page.entries);
            rest = page.rest;
        }
        all
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn it_reads_as_if_the_ordered_transactions_had_been_applied(
            commits in prop::collection::vec(prop::collection::vec((0..8u8, any::<Option<u8>>()), 1..5), 1..8),
            (applied, seen) in (0..8usize, 0..8usize),
            (start, end, page) in (0..9u8, 0..9u8, 1..4usize),
        ) {
            let (storage, mut ordered, byte) = (ReferenceStorage::new(Timestamp::ZERO), Vec::new(), |byte| Bytes::from(vec![byte]));
            for commit in commits {
                let writes: Vec<_> = commit.into_iter().map(|(key, value)| Write { key: byte(key), value: value.map(byte) }).collect();
                let pending = writes.iter().cloned().map(|it| dunlin_kv::Write { key: it.key.into(), value: it.value.map(Into::into) });
                let time = storage.commit_now(Commit { writes: pending.collect(), ..Commit::default() }).unwrap().micros();
                ordered.push(Arc::new(Ordered::new(&Transaction { time, writes, ..Transaction::default() })));
            }
            let time = |index: usize| ordered[index.min(ordered.len() - 1)].time;
            let ahead = Ahead::over(storage.latest().at(time(applied)).unwrap(), ordered.clone());
            for (actual, expected) in [(ahead.at(time(seen)).unwrap(), storage.latest().at(time(seen)).unwrap()), (ahead, storage.latest())] {
                let keys: Vec<_> = (0..8).map(byte).collect();
                prop_assert_eq!(actual.get_many(&keys), expected.get_many(&keys));
                prop_assert_eq!(actual.get(&[start]), expected.get(&[start]));
                for direction in [Direction::Forward, Direction::Backward] {
                    let scan = |snapshot| all(snapshot, KeyRange::new(byte(start), byte(end)), direction, page);
                    prop_assert_eq!(scan(&*actual), scan(&*expected));
                }
            }
        }
    }
}
