use dunlin_kv::{KeyRange, Stamped};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const START: i64 = 10;

fn at(micros: i64) -> Timestamp {
    Timestamp::from_micros(micros)
}

fn id(counter: u64) -> AttemptId {
    AttemptId { origin: 1, counter }
}

fn key(group: u8, item: u8) -> Bytes {
    [&[group; 12][..], &[item]].concat().into()
}

fn commit(snapshot: i64, reads: &[KeyRange], writes: &[Bytes]) -> Commit {
    let write = |key: &Bytes| dunlin_kv::Write { key: key.clone().into(), value: Some("x".into()) };
    Commit {
        snapshot: at(snapshot),
        reads: reads.to_vec(),
        writes: writes.iter().map(write).collect(),
        amendments: vec![],
    }
}

fn update(snapshot: i64, key: Bytes) -> Commit {
    commit(snapshot, &[KeyRange::single(&key)], &[key])
}

fn order(sequencer: &mut Sequencer, commit: Commit) -> Result<Timestamp, CommitError> {
    sequencer.order(id(0), commit.snapshot, commit, Timestamp::ZERO).map(|transaction| at(transaction.time))
}

#[test]
fn of_two_updates_to_one_key_the_second_runs_again() {
    let mut sequencer = Sequencer::new(1, at(START));
    assert_eq!(order(&mut sequencer, update(10, key(1, 1))), Ok(at(11)));
    assert_eq!(
        order(&mut sequencer, update(10, key(1, 1))),
        Err(CommitError::Conflict { changed_at: at(11), key: key(1, 1) })
    );
    assert_eq!(order(&mut sequencer, update(10, key(1, 2))), Ok(at(13)));
    assert_eq!(order(&mut sequencer, update(11, key(1, 1))), Ok(at(15)));
}

#[test]
fn a_write_into_a_range_that_was_read_conflicts_but_one_at_its_end_does_not() {
    let mut sequencer = Sequencer::new(1, at(START));
    order(&mut sequencer, commit(10, &[], &[key(1, 5)])).unwrap();
    let scan = |end| commit(10, &[KeyRange::new(key(1, 0), key(1, end))], &[key(2, 0)]);
    assert_eq!(order(&mut sequencer, scan(6)), Err(CommitError::Conflict { changed_at: at(11), key: key(1, 5) }));
    assert_eq!(order(&mut sequencer, scan(5)), Ok(at(13)));
}

#[test]
fn a_snapshot_from_another_sequencer_is_refused_even_for_a_blind_write() {
    let mut sequencer = Sequencer::new(1, at(START));
    for snapshot in [9, 11] {
        let verdict = order(&mut sequencer, commit(snapshot, &[], &[key(1, 1)]));
        assert_eq!(verdict, Err(CommitError::Stale { retry_at: at(START) }));
    }
}

#[test]
fn a_rerun_that_was_sent_to_another_sequencer_is_refused_whatever_its_snapshot() {
    let mut sequencer = Sequencer::new(1, at(START));
    let verdict = sequencer.order(id(0), at(START - 1), update(START, key(1, 1)), at(START));
    assert_eq!(verdict, Err(CommitError::Stale { retry_at: at(START) }));
}

#[test]
fn a_barred_attempt_stays_barred_after_it_is_forgotten() {
    let mut sequencer = Sequencer::new(1, at(START));
    sequencer.bar(id(0));
    assert!(matches!(order(&mut sequencer, update(10, key(1, 1))), Err(CommitError::Stale { .. })));
    (1..=MAX_BARRED_ATTEMPTS as u64).for_each(|counter| sequencer.bar(id(counter)));
    assert!(!sequencer.barred.contains(&id(0)));
    assert_eq!(order(&mut sequencer, update(10, key(1, 1))), Err(CommitError::Stale { retry_at: at(11) }));
}

#[test]
fn batches_name_their_predecessor_and_time_only_grows() {
    let mut sequencer = Sequencer::new(7, at(START));
    let batches = [500, 400]
        .map(|now| sequencer.advance(at(now)))
        .map(|time| sequencer.seal(vec![], time))
        .map(|batch| (batch.previous.unwrap(), batch.time));
    assert_eq!(batches, [(BatchId { epoch: 7, sequence: 0 }, 500), (BatchId { epoch: 7, sequence: 1 }, 501)]);
}

#[test]
fn the_commit_time_fills_placeholders_in_either_sort_order() {
    let stamped = |bytes: [u8; 8]| Stamped { bytes: [&b"k"[..], &bytes].concat().into(), offsets: vec![1] };
    let pending = Timestamp::PENDING.micros();
    let write =
        dunlin_kv::Write { key: stamped((!pending).to_be_bytes()), value: Some(stamped(pending.to_be_bytes())) };
    let mut sequencer = Sequencer::new(1, at(START));
    let commit = Commit { snapshot: at(START), writes: vec![write], ..Commit::default() };
    let filled = sequencer.order(id(0), at(START), commit, at(77)).unwrap().writes.remove(0);
    assert_eq!(filled.key, stamped((!77i64).to_be_bytes()).bytes);
    assert_eq!(filled.value, Some(stamped(77i64.to_be_bytes()).bytes));
}

#[test]
fn a_slow_query_conflicts_only_if_its_own_collection_changed() {
    let mut sequencer = Sequencer::with_limits(1, at(START), WindowLimits { exact_bytes: 500, groups: 8 });
    for item in 0..100 {
        order(&mut sequencer, commit(10, &[], &[key(1, item)])).unwrap();
    }
    assert!(matches!(order(&mut sequencer, update(10, key(1, 0))), Err(CommitError::Conflict { .. })));
    assert!(order(&mut sequencer, update(10, key(2, 0))).is_ok());
}

fn any_key() -> impl Strategy<Value = Bytes> {
    (0..6u8, 0..4u8, 11..14usize).prop_map(|(group, item, length)| key(group, item).slice(..length))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    /// With room for everything the verdicts are exact. With little, they err only towards running again.
    #[test]
    fn verdicts_agree_with_a_full_history(
        steps in prop::collection::vec((0..12i64, any_key(), any_key(), any_key()), 1..80),
        is_cramped: bool,
    ) {
        let limits = if is_cramped { WindowLimits { exact_bytes: 300, groups: 3 } } else { WINDOW_LIMITS };
        let mut sequencer = Sequencer::with_limits(1, at(START), limits);
        let mut history: Vec<(Timestamp, Bytes)> = Vec::new();
        for (age, start, end, written) in steps {
            let snapshot = (sequencer.time.micros() - age).max(START);
            let range = KeyRange::new(start, end);
            let has_changed = history.iter().any(|(time, key)| *time > at(snapshot) && range.contains(key));
            match order(&mut sequencer, commit(snapshot, &[range], std::slice::from_ref(&written))) {
                Ok(time) => {
                    prop_assert!(!has_changed);
                    history.push((time, written));
                }
                Err(_) => prop_assert!(has_changed || is_cramped),
            }
        }
    }
}
