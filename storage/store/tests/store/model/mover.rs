//! A store that takes on and gives up random ranges while commits go on.
//!
//! It lags behind the log by a random amount, and its sources are old and new views of two stores: one that holds
//! everything, and one that moves ranges too. Pages are tiny, and may arrive late, twice, or after a crash.

use bytes::Bytes;
use dunlin_kv::{Direction, KEY_SPACE_END, KeyRange, ReadError, ScanLimit, Snapshot};
use dunlin_store::{Assignment, Digest, Disk, FillPage, FillRequest, MemoryDisk, Store, Update, View};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::{Run, scan_all};
use crate::{Fixture, catch_up, import, time};

/// A store, and the disk that it restarts from.
pub struct Mover<'a> {
    disk: MoverDisk<'a>,
    store: Option<Store>,
    /// Every page that it has asked for.
    pages: Vec<(FillRequest, FillPage)>,
}

enum MoverDisk<'a> {
    Steady(&'a Fixture),
    Crashable(MemoryDisk),
}

impl<'a> Mover<'a> {
    pub fn on(fixture: &'a Fixture) -> Self {
        fixture.disk.set_aside("data").unwrap();
        Self { disk: MoverDisk::Steady(fixture), store: Some(fixture.open()), pages: Vec::new() }
    }

    pub fn crashable() -> Self {
        let mut mover = Self { disk: MoverDisk::Crashable(MemoryDisk::default()), store: None, pages: Vec::new() };
        mover.restart();
        mover
    }

    pub fn store(&self) -> &Store {
        self.store.as_ref().unwrap()
    }

    pub fn view(&self) -> View {
        self.store().view().unwrap()
    }

    pub fn restart(&mut self) {
        match &self.disk {
            MoverDisk::Steady(fixture) => {
                self.store.take().unwrap().sync().unwrap();
                self.store = Some(fixture.open());
            }
            MoverDisk::Crashable(disk) => {
                disk.crash();
                self.store = Some(Store::open(disk.open_engine("data").unwrap()).unwrap());
            }
        }
    }

    /// Applies the next entry, and says whether there was one.
    pub fn follow(&self, log: &[Update]) -> bool {
        let next = log.get(self.view().position().index as usize);
        next.inspect(|&update| self.store().apply(update.clone()).unwrap()).is_some()
    }
}

impl Run {
    pub fn check_moves(&mut self, mut mover: Mover<'_>, steps: u64) {
        let (whole, mut peer) = (Fixture::memory().store(), Mover::crashable());
        let (mut log, mut peer_log, mut sources, mut held_ranges) = (Vec::new(), Vec::new(), Vec::new(), 0);
        for index in 1..=steps {
            let update = self.update(index);
            whole.apply(update.clone()).unwrap();
            for log in [&mut log, &mut peer_log] {
                let assignment = (index == 1 || self.random.random_bool(0.1)).then(|| self.assignment());
                log.push(Update { assignment, ..update.clone() });
            }
            let whole = whole.view().unwrap();
            sources.extend([whole.clone(), peer.view()]);
            sources.drain(..sources.len().saturating_sub(8));
            match self.random.random_range(0..50) {
                0..3 => mover.restart(),
                3..13 => mover.store().sync().unwrap(),
                13 => import(&whole, mover.store(), last_assigned(&log), 0),
                _ => {}
            }
            for _ in 0..self.random.random_range(0..30) {
                self.step(&mut mover, &log, &sources);
                self.step(&mut peer, &peer_log, &sources);
            }
            held_ranges += self.compare_holdings(&mover.view(), &whole);
        }
        assert!(held_ranges > 0, "seed {}", self.seed);
        while mover.follow(&log) {}
        catch_up(&whole.view().unwrap(), mover.store(), 100);
        self.check_settled(&mover.view(), &whole.view().unwrap(), last_assigned(&log));
    }

    pub fn assignment(&mut self) -> Assignment {
        let mut bounds: Vec<_> = (0..self.random.random_range(0..7)).map(|_| self.key(0)).collect();
        bounds.push(KEY_SPACE_END.into());
        bounds.sort();
        let ranges = bounds.as_chunks().0.iter().map(|[start, end]| KeyRange::new(start.clone(), end.clone()));
        Assignment { ranges: ranges.collect(), is_first: false }
    }

    pub fn step(&mut self, mover: &mut Mover<'_>, log: &[Update], sources: &[View]) {
        match self.random.random_range(0..10) {
            0 => drop(mover.follow(log)),
            1 => assert_eq!(mover.view().has_garbage(), mover.store().free_some().unwrap()),
            2 => {
                let recent = &mover.pages[mover.pages.len().saturating_sub(20)..];
                if let Some((request, page)) = recent.choose(&mut self.random) {
                    mover.store().fill(request, page.clone()).unwrap();
                }
            }
            _ => {
                let Some(request) = mover.view().next_fill() else { return };
                let source = sources.choose(&mut self.random).unwrap();
                let page_bytes = *[0, 100, 1_000, 50_000].choose(&mut self.random).unwrap();
                let Some(page) = source.serve_fill(&request, page_bytes).unwrap() else { return };
                if self.random.random_bool(0.7) {
                    mover.store().fill(&request, page.clone()).unwrap();
                }
                mover.pages.push((request, page));
            }
        }
    }

    /// Reads of what `view` holds must be right, and all others must fail. Returns how many ranges it held.
    fn compare_holdings(&mut self, view: &View, whole: &View) -> usize {
        let (context, mut held_ranges) = (format!("seed {}, time {}", self.seed, view.time()), 0);
        let limit = ScanLimit { entries: 5, bytes: usize::MAX };
        for at in [view.time(), time(self.random.random_range(0..=view.time().micros()))] {
            let (actual, expected) = (view.at(at).unwrap(), self.reference.latest().at(at).unwrap());
            for direction in [Direction::Forward, Direction::Backward] {
                let (key, other) = (self.key(0), self.key(0));
                match actual.get(&key) {
                    Err(ReadError::Unavailable(_)) => assert!(!view.holds_key(&key), "{context}"),
                    found => assert!(view.holds_key(&key) && found == expected.get(&key), "{context}"),
                }
                let range = KeyRange::new(key.clone().min(other.clone()), key.max(other));
                if !view.holds(&range) {
                    let page = actual.scan(&range, direction, limit);
                    assert!(matches!(page, Err(ReadError::Unavailable(_))), "{context}");
                    assert!(view.digest(&range, at).is_err(), "{context}");
                    continue;
                }
                let scan = |snapshot| scan_all(snapshot, &range, direction, limit);
                assert!(scan(&*actual) == scan(&*expected), "{context}");
                assert_eq!(view.digest(&range, at), whole.digest(&range, at), "{context}");
                held_ranges += usize::from(!range.is_empty());
            }
        }
        held_ranges
    }

    /// `view` must hold just `ranges`, with no version or row of the sample missing or left over.
    pub fn check_settled(&self, view: &View, whole: &View, ranges: &[KeyRange]) {
        let (context, now) = (format!("seed {}", self.seed), whole.time());
        let (mut sum, mut bytes, mut start) = (Digest::default(), 0, Bytes::new());
        for range in ranges.iter().chain([&KeyRange::new(KEY_SPACE_END, KEY_SPACE_END)]) {
            let gap = KeyRange::new(std::mem::replace(&mut start, range.end.clone()), range.start.clone());
            assert!(gap.is_empty() || !view.holds_key(&gap.start), "{context}");
            sum += whole.digest(&gap, now).unwrap();
            sum += view.digest(range, now).unwrap();
            let request = FillRequest { range: range.clone(), below: None, until: now };
            bytes += stored_bytes(whole, request);
        }
        assert_eq!(sum, whole.digest(&KeyRange::everything(), now).unwrap(), "{context}");
        assert_eq!(view.measure(&KeyRange::everything()).unwrap().bytes, bytes, "{context}");
    }
}

pub fn last_assigned(log: &[Update]) -> &[KeyRange] {
    &log.iter().rev().find_map(|update| update.assignment.as_ref()).unwrap().ranges
}

fn stored_bytes(view: &View, mut request: FillRequest) -> u64 {
    let mut bytes = 0;
    while !request.range.is_empty() {
        let page = view.serve_fill(&request, usize::MAX).unwrap().unwrap();
        for version in page.versions {
            bytes += version.key.len() + version.value.unwrap_or_default().len();
        }
        (request.range.start, request.below) = (page.resume_key, page.resume_below);
    }
    bytes as u64
}
