//! Versions are collected, erased and restored while ranges move.

use bytes::Bytes;
use dunlin_kv::{
    Amendment, Commit, Direction, KeyRange, ReadError, Revision, RevisionRange, Revisions, ScanLimit, Snapshot,
};
use dunlin_store::{Assignment, Effect, Position, Update, View};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::mover::{Mover, last_assigned};
use super::{Run, scan_all};
use crate::{Fixture, catch_up, time, update};

/// Only restores write under this byte, and no ordinary key starts with it.
const RESTORED: u8 = 7;

#[test]
fn amended_ranges_move_through_crashes() {
    for seed in 40..64 {
        Run::new(seed, vec![vec![]]).check_amendments(120);
    }
}

#[test]
fn reads_below_a_floor_are_refused_until_it_is_cleared() {
    let store = Fixture::memory().store();
    let (group, key) = ("twelve bytes", "twelve bytes and more");
    let amend = |micros, amendment| {
        let effects = vec![Effect { time: time(micros), amendments: vec![amendment], ..Effect::default() }];
        store.apply(Update { effects, ..update(micros, &[]) }).unwrap();
    };
    let raise = |floor| Amendment::RaiseFloor { group: group.into(), time: time(floor) };
    store.apply(update(10, &[(key, Some("old")), ("twelve other keys", Some("old"))])).unwrap();
    amend(30, raise(20));
    amend(31, raise(15));

    let at = |micros| store.view().unwrap().at(time(micros)).unwrap();
    let scan = |micros, end: &'static str| at(micros).scan(&KeyRange::new("a", end), Direction::Forward, ALL).map(drop);
    let forgotten = Err(ReadError::Forgotten { requested: time(19), floor: time(20) });
    assert_eq!((at(19).get(key.as_bytes()).map(drop), scan(19, "z")), (forgotten.clone(), forgotten));
    assert!(at(20).get(key.as_bytes()).is_ok() && at(19).get(b"twelve other keys").is_ok() && scan(19, "t").is_ok());
    amend(32, Amendment::ClearFloors { prefix: "twelve".into() });
    assert_eq!(scan(19, "z"), Ok(()));
}

const ALL: ScanLimit = ScanLimit { entries: usize::MAX, bytes: usize::MAX };

impl Run {
    fn check_amendments(&mut self, steps: u64) {
        let (whole, mut mover, mut peer) = (Fixture::memory().store(), Mover::crashable(), Mover::crashable());
        let (mut logs, mut views, mut sources) = ([Vec::new(), Vec::new()], vec![whole.view().unwrap()], Vec::new());
        let mut queued = Vec::new();
        for index in 1.. {
            if index > steps && queued.is_empty() {
                break;
            }
            let update = self.amending_update(index, &whole.view().unwrap(), &mut queued);
            whole.apply(update.clone()).unwrap();
            for log in &mut logs {
                let assignment = (index == 1 || self.random.random_bool(0.1)).then(|| self.assignment_with_restored());
                log.push(Update { assignment, ..update.clone() });
            }
            views.push(whole.view().unwrap());
            sources.extend([whole.view().unwrap(), peer.view()]);
            sources.drain(..sources.len().saturating_sub(8));
            match self.random.random_range(0..50) {
                0 => mover.restart(),
                1..20 => mover.store().sync().unwrap(),
                _ => {}
            }
            for _ in 0..self.random.random_range(0..40) {
                self.step(&mut mover, &logs[0], &sources);
                self.step(&mut peer, &logs[1], &sources);
            }
            self.compare_keys(&mover.view(), &views[mover.view().position().index as usize]);
        }
        while mover.follow(&logs[0]) {}
        let whole = whole.view().unwrap();
        catch_up(&whole, mover.store(), 100);
        self.check_settled(&mover.view(), &whole, last_assigned(&logs[0]));
        for range in last_assigned(&logs[0]) {
            let present = |snapshot: &dyn Snapshot| scan_all(snapshot, range, Direction::Forward, ALL);
            assert_eq!(present(&mover.view()), present(&*self.reference.latest()), "seed {}", self.seed);
        }
    }

    fn assignment_with_restored(&mut self) -> Assignment {
        let restored = Assignment { ranges: vec![KeyRange::prefix(&[RESTORED])], is_first: false };
        if self.random.random_bool(0.3) { restored } else { self.assignment() }
    }

    /// Ordinary commits, and then one with the next few of `queued`, which is refilled when it is empty.
    fn amending_update(&mut self, index: u64, whole: &View, queued: &mut Vec<Amendment>) -> Update {
        if queued.is_empty() && self.random.random_bool(0.2) {
            *queued =
                if self.random.random_bool(0.5) { self.collection(whole) } else { self.erasure_and_restore(whole) };
        }
        let mut update = self.update(index);
        let amendments: Vec<_> = queued.drain(..self.random.random_range(0..20).min(queued.len())).collect();
        let commit = Commit { snapshot: whole.time(), amendments: amendments.clone(), ..Commit::default() };
        let time = self.reference.commit_now(commit).unwrap();
        update.effects.push(Effect { time, writes: Vec::new(), amendments });
        Update { position: Position { index, time }, ..update }
    }

    /// Removes what is obsolete a moment ago, oldest first.
    fn collection(&mut self, whole: &View) -> Vec<Amendment> {
        let floor = time((whole.time().micros() - self.random.random_range(0..5_000)).max(0));
        let obsolete = self.list(&*whole.at(floor).unwrap(), KeyRange::everything(), Revisions::Obsolete);
        let expected =
            self.list(&*self.reference.latest().at(floor).unwrap(), KeyRange::everything(), Revisions::Obsolete);
        assert_eq!(obsolete, expected, "seed {}", self.seed);
        obsolete.into_iter().rev().map(Revision::removal).collect()
    }

    /// Removes the restored keys, newest first, and then inserts new histories in any order, some of them twice.
    fn erasure_and_restore(&mut self, whole: &View) -> Vec<Amendment> {
        let erased = self.list(whole, KeyRange::prefix(&[RESTORED]), Revisions::All);
        let mut inserted = Vec::new();
        for key in (0..4).map(|last| Bytes::from(vec![RESTORED, last])) {
            let versions = self.random.random_range(0..6).min(whole.time().micros());
            for age in 0..versions {
                let value = self.random.random_bool(0.7).then(|| Bytes::from(vec![self.random.random()]));
                let revision = Revision { key: key.clone(), time: time(whole.time().micros() - age), value };
                let copies = self.random.random_range(1..3);
                inserted.extend(vec![Amendment::Insert { revision, is_newest: age == 0 }; copies]);
            }
        }
        inserted.shuffle(&mut self.random);
        erased.into_iter().map(Revision::removal).chain(inserted).collect()
    }

    fn list(&mut self, snapshot: &dyn Snapshot, keys: KeyRange, which: Revisions) -> Vec<Revision> {
        let (mut all, mut rest) = (Vec::new(), Some(RevisionRange::from(keys)));
        while let Some(range) = rest {
            let page = snapshot.revisions(&range, which, self.random.random_range(0..200)).unwrap();
            all.extend(page.revisions);
            rest = page.rest;
        }
        all
    }

    /// What `view` holds must be just what a store that holds everything has at the same position.
    fn compare_keys(&mut self, view: &View, whole: &View) {
        let restored = (0..4).map(|last| Bytes::from(vec![RESTORED, last]));
        for key in restored.chain((0..8).map(|_| self.key(1))).filter(|key| view.holds_key(key)).collect::<Vec<_>>() {
            let (range, context) = (KeyRange::single(&key), format!("seed {}, {key:?}", self.seed));
            assert_eq!(
                self.list(view, range.clone(), Revisions::All),
                self.list(whole, range, Revisions::All),
                "{context}"
            );
            if key[0] != RESTORED {
                assert_eq!(view.get(&key), whole.get(&key), "{context}");
            }
        }
    }
}
