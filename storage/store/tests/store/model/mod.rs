//! Random histories, checked against [`ReferenceStorage`]. A failure names its seed.

mod amendments;
mod mover;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Commit, Direction, Entry, KeyRange, ReferenceStorage, ScanLimit, Snapshot, Write};
use dunlin_store::{Effect, Position, Store, Table, Update};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::{Fixture, catch_up, import, rows, time};
use mover::Mover;

on_every_engine!(
    short_keys_read_as_in_the_reference,
    long_keys_read_as_in_the_reference,
    moved_ranges_read_as_in_the_reference
);

/// The store cuts keys into pieces of this length.
const PIECE: usize = 8192;

fn short_keys_read_as_in_the_reference(fixture: &Fixture) {
    for seed in 0..4 {
        Run::new(seed, vec![vec![]]).check(fixture, 200);
    }
}

fn long_keys_read_as_in_the_reference(fixture: &Fixture) {
    for seed in 4..6 {
        Run::new(seed, long_stems()).check(fixture, 60);
    }
}

fn moved_ranges_read_as_in_the_reference(fixture: &Fixture) {
    Run::new(6, vec![vec![]]).check_moves(Mover::on(fixture), 200);
    Run::new(7, long_stems()).check_moves(Mover::on(fixture), 60);
}

#[test]
fn ranges_move_through_crashes() {
    for seed in 8..40 {
        Run::new(seed, vec![vec![]]).check_moves(Mover::crashable(), 150);
    }
}

/// With their tails, the keys end on both sides of each cut, in the current table and, escaped, in history.
fn long_stems() -> Vec<Vec<u8>> {
    let stems = [(1, 0), (1, PIECE - 11), (1, PIECE - 2), (1, 2 * PIECE - 1), (0, PIECE / 2 - 6), (0xFE, PIECE - 1)];
    stems.map(|(byte, length)| vec![byte; length]).into()
}

struct Run {
    seed: u64,
    random: StdRng,
    stems: Vec<Vec<u8>>,
    reference: ReferenceStorage,
}

impl Run {
    fn new(seed: u64, stems: Vec<Vec<u8>>) -> Self {
        Self { seed, random: StdRng::seed_from_u64(seed), stems, reference: ReferenceStorage::new(time(0)) }
    }

    fn check(&mut self, fixture: &Fixture, steps: u64) {
        fixture.disk.set_aside("data").unwrap();
        let mut store = fixture.store();
        // It is given the same commits one at a time, to show that grouping changes no row.
        let twin_fixture = Fixture::memory();
        let (twin, everything) = (twin_fixture.store(), KeyRange::everything());
        let (mut held, mut digests) = (Vec::new(), Vec::new());
        for index in 1..=steps {
            let update = self.update(index);
            let position = update.position;
            apply_one_by_one(&twin, &update.effects, position);
            store.apply(update).unwrap();
            match index % 50 {
                20 => {
                    import(&twin.view().unwrap(), &store, &[KeyRange::everything()], 0);
                    catch_up(&twin.view().unwrap(), &store, self.random.random_range(0..2_000));
                }
                40 => {
                    store.sync().unwrap();
                    held.clear();
                    drop(store);
                    store = fixture.open();
                }
                5 | 25 => {
                    digests.push((position.time, twin.view().unwrap().digest(&everything, position.time).unwrap()))
                }
                _ => {}
            }
            held.push((store.view().unwrap(), self.reference.latest()));
            let (view, expected) = held.choose(&mut self.random).unwrap();
            self.compare_now_and_before(Arc::new(view.clone()), expected.clone());
        }
        for (time, digest) in digests {
            assert_eq!(store.view().unwrap().digest(&everything, time).unwrap(), digest, "seed {}", self.seed);
        }
        store.sync().unwrap();
        drop((held, store));
        for table in [Table::Current, Table::History, Table::Meta] {
            let rows = |fixture: &Fixture| rows(&*fixture.engine().snapshot(), table);
            assert!(rows(fixture) == rows(&twin_fixture), "seed {}, {table:?}", self.seed);
        }
    }

    fn update(&mut self, index: u64) -> Update {
        let effects = (0..self.random.random_range(0..4)).map(|_| self.commit()).collect();
        self.reference.advance(Duration::from_millis(self.random.random_range(0..2)));
        Update { position: Position { index, time: self.reference.latest().time() }, effects, ..Update::default() }
    }

    fn key(&mut self, shortest_tail: usize) -> Bytes {
        let mut key = self.stems.choose(&mut self.random).unwrap().clone();
        for _ in 0..self.random.random_range(shortest_tail..4) {
            key.push(*[0, 1, 0xFF].choose(&mut self.random).unwrap());
        }
        key.into()
    }

    fn commit(&mut self) -> Effect {
        let mut writes = Vec::new();
        for _ in 0..self.random.random_range(1..6) {
            let value = (0..self.random.random_range(0..3)).map(|_| self.random.random::<u8>()).collect::<Bytes>();
            writes.push((self.key(1), self.random.random_bool(0.7).then_some(value)));
        }
        let as_write = |(key, value): (Bytes, Option<Bytes>)| Write { key: key.into(), value: value.map(Into::into) };
        let commit = Commit { writes: writes.iter().cloned().map(as_write).collect(), ..Commit::default() };
        Effect { time: self.reference.commit_now(commit).unwrap(), writes, amendments: Vec::new() }
    }

    fn compare_now_and_before(&mut self, mut actual: Arc<dyn Snapshot>, mut expected: Arc<dyn Snapshot>) {
        for _ in 0..3 {
            self.compare(&*actual, &*expected);
            assert_eq!(actual.at(actual.time().next()).err(), expected.at(expected.time().next()).err());
            // Commits fall on whole milliseconds; aim at one, or just before it.
            let commit = self.random.random_range(0..=actual.time().micros().max(0) / 1000) * 1000;
            let earlier = time(commit - self.random.random_range(0..2)).min(actual.time());
            (actual, expected) = (actual.at(earlier).unwrap(), expected.at(earlier).unwrap());
        }
    }

    fn compare(&mut self, actual: &dyn Snapshot, expected: &dyn Snapshot) {
        let context = format!("seed {}, time {}", self.seed, expected.time());
        assert_eq!(actual.time(), expected.time(), "{context}");
        let keys: Vec<_> = (0..4).map(|_| self.key(0)).collect();
        assert_eq!(actual.get_many(&keys), expected.get_many(&keys), "{context}");
        for direction in [Direction::Forward, Direction::Backward] {
            let range = KeyRange::new(self.key(0), self.key(0));
            let limit = ScanLimit { entries: self.random.random_range(1..12), bytes: usize::MAX };
            let is_same = scan_all(actual, &range, direction, limit) == scan_all(expected, &range, direction, limit);
            assert!(is_same, "{context}, {direction:?}");
        }
    }
}

fn apply_one_by_one(store: &Store, effects: &[Effect], position: Position) {
    for effect in effects {
        let position = Position { time: effect.time, ..position };
        store.apply(Update { position, effects: vec![effect.clone()], ..Update::default() }).unwrap();
    }
    store.apply(Update { position, ..Update::default() }).unwrap();
}

pub fn scan_all(snapshot: &dyn Snapshot, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Vec<Entry> {
    let (mut entries, mut rest) = (Vec::new(), Some(range.clone()));
    while let Some(range) = rest {
        let page = snapshot.scan(&range, direction, limit).unwrap();
        assert!(page.entries.len() <= limit.entries);
        entries.extend(page.entries);
        rest = page.rest;
    }
    entries
}
