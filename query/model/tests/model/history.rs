use std::collections::BTreeMap;
use std::time::Duration;

use dunlin_kv::{KeyRange, Revisions};
use dunlin_model::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

fn world() -> World {
    let index = object! { terms: array![field(".bin")], values: array![field(".size")] };
    World::with_items(object! { indexes: object! { byBin: index } })
}

fn events(transaction: &mut Transaction, subject: &Subject, options: HistoryOptions) -> Result<Vec<Event>> {
    let mut history = transaction.history(subject, options)?;
    std::iter::from_fn(|| history.next(transaction).transpose()).collect()
}

/// The time, action and document of each event, which must be the same whichever way they are walked.
fn story(world: &World, subject: Subject) -> Vec<(Timestamp, EventAction, i64)> {
    let walk = |reverse| {
        let subject = subject.clone();
        let found =
            world.run(move |transaction| events(transaction, &subject, HistoryOptions { reverse, start: None }));
        found.unwrap().iter().map(|event| (event.ts, event.action, event.reference.id)).collect::<Vec<_>>()
    };
    let forward = walk(false);
    assert_eq!(forward, walk(true).into_iter().rev().collect::<Vec<_>>());
    forward
}

fn insert(world: &World, id: i64, ts: Timestamp, fields: Option<Object>) -> Result<Event> {
    world.run(move |transaction| transaction.insert_version(&item(id), ts, fields.clone().map(|it| (it, None))))
}

fn remove(world: &World, id: i64, ts: Timestamp, action: EventAction) {
    world.run(move |transaction| transaction.remove_version(&item(id), ts, action)).unwrap();
}

fn size_at(world: &World, id: i64, time: Option<Timestamp>) -> Option<(Timestamp, Value)> {
    let read = move |transaction: &mut Transaction| {
        transaction.set_read_time(time);
        transaction.get(&item(id))?.map(|it| Ok((it.ts(), it.field("size")?.unwrap()))).transpose()
    };
    world.run(read).unwrap()
}

#[test]
fn an_event_has_the_fields_that_it_changed() {
    let world = world();
    world.add(object! { id: 1, size: 1, tags: object! { a: 1, b: 2 }, gone: true }).unwrap();
    world.change(1, object! { size: 1.0, tags: object! { b: 3 }, gone: Value::Null }).unwrap();
    let found = world.run(|transaction| {
        transaction.delete(&item(1))?;
        events(transaction, &Subject::Document(item(1)), HistoryOptions::default())
    });
    let [_, update, delete] = &found.unwrap()[..] else { panic!("three events") };
    let [before, after] = [&update.before, &update.after].map(|version| version.as_ref().unwrap().fields().unwrap());
    assert_eq!(Event::patch(&before, &after), object! { size: 1.0, tags: object! { b: 3 }, gone: Value::Null });
    assert_eq!((delete.ts, delete.action), (Timestamp::PENDING, EventAction::Delete));
}

#[test]
fn long_histories_are_walked_whole_from_any_time() {
    let world = world();
    world.add(object! { id: 1, bin: 0, size: 0 }).unwrap();
    (1..300).for_each(|size| world.change(1, object! { size: size }).unwrap());
    let subjects = [(Subject::Document(item(1)), 300), (Subject::Set(by("byBin", [0.into()])), 599)];
    for (subject, count) in subjects {
        let all = story(&world, subject.clone());
        assert_eq!(all.len(), count);
        let options = HistoryOptions { reverse: false, start: Some(all[count / 3].0) };
        let rest = world.run(move |transaction| events(transaction, &subject, options)).unwrap();
        assert_eq!(rest.len(), all.iter().filter(|(ts, ..)| Some(*ts) >= options.start).count());
    }
}

#[test]
fn polling_a_collection_costs_what_is_new() {
    let world = world();
    world.run(|transaction| (0..2000).try_for_each(|_| transaction.add(object! { size: 1 }).map(drop))).unwrap();
    let options = HistoryOptions { reverse: false, start: Some(world.now().next()) };
    let id = world.add(object! { size: 2 }).unwrap();
    let poll = move |transaction: &mut Transaction| events(transaction, &Subject::Set(Selection::all(ITEM)), options);
    let outcome = world.outcome(RunOptions::new(ROOT), poll);
    assert_eq!(Vec::from_iter(outcome.result.unwrap().unwrap().iter().map(|event| event.reference.id)), [id]);
    assert!(outcome.stats.storage_bytes_read < 1000, "{:?}", outcome.stats);
}

#[test]
fn an_index_has_a_history_from_before_it_was_built() {
    let world = World::with_items(object! {});
    let times = [1, 2].map(|id| world.add(object! { id: id, bin: 7 }).map(|_| world.now()).unwrap());
    world.change(1, object! { bin: 8 }).unwrap();
    let moved = world.now();
    world.redefine(object! { indexes: object! { byBin: object! { terms: array![field(".bin")] } } }).unwrap();
    let expected = [(times[0], EventAction::Add, 1), (times[1], EventAction::Add, 2), (moved, EventAction::Remove, 1)];
    assert_eq!(story(&world, Subject::Set(by("byBin", [7.into()]))), expected);
}

#[test]
fn a_rewrite_obeys_constraints_and_time() {
    let unique = object! { unique: array![".size"] };
    let world = World::with_items(object! { constraints: array![unique] });
    world.add(object! { id: 1, size: 1 }).unwrap();
    let then = world.now();
    assert!(refusal(insert(&world, 2, then, Some(object! { size: 1 }))).starts_with("constraint_failure"));
    assert!(matches!(insert(&world, 2, then.next(), None), Err(Error::InvalidTime(_))));
    assert_eq!(world.now(), then, "nothing was written");
}

#[test]
fn a_write_that_read_the_past_conflicts_with_its_rewrite() {
    let world = world();
    world.add(object! { id: 1, size: 1 }).unwrap();
    let then = world.now();
    world.change(1, object! { size: 9 }).unwrap();
    // The first rewrite of a collection is seen through the schema, and later ones through their own keys.
    for size in [2, 3] {
        let (rival, has_raced) = (world.clone(), std::sync::Once::new());
        let copy = world.run(move |transaction| {
            transaction.set_read_time(Some(then));
            let old = transaction.fields(1)?.unwrap();
            transaction.set_read_time(None);
            has_raced.call_once(|| drop(insert(&rival, 1, then, Some(object! { size: size })).unwrap()));
            transaction.add(old)
        });
        assert_eq!(size_at(&world, copy.unwrap(), None).unwrap().1, size.into());
    }
}

#[derive(Debug, Clone)]
enum Operation {
    Write(i64, Option<i32>),
    /// The time is so many half milliseconds ago, so it often falls on a version.
    Insert(i64, u64, Option<i32>),
    Remove(i64, prop::sample::Index),
}

fn operation() -> impl Strategy<Value = Operation> {
    let (id, size) = (1..3_i64, prop::option::weighted(0.75, 0..4));
    prop_oneof![
        (id.clone(), size.clone()).prop_map(|(id, size)| Operation::Write(id, size)),
        (id.clone(), 0..16_u64, size).prop_map(|(id, age, size)| Operation::Insert(id, age, size)),
        (id, any::<prop::sample::Index>()).prop_map(|(id, which)| Operation::Remove(id, which)),
    ]
}

/// The size of each document from each time on.
type Timelines = BTreeMap<(i64, Timestamp), Option<i32>>;

fn valid_at(timelines: &Timelines, id: i64, time: Timestamp) -> Option<(Timestamp, i32)> {
    timelines.range((id, Timestamp::ZERO)..=(id, time)).next_back().and_then(|((_, ts), size)| Some((*ts, (*size)?)))
}

fn perform(world: &World, timelines: &mut Timelines, operation: &Operation) {
    let fields = |size: i32| object! { bin: size % 2, size: size };
    match *operation {
        Operation::Write(id, size) => {
            match (valid_at(timelines, id, world.now()), size) {
                (None, None) => return,
                (None, Some(size)) => drop(world.add(object! { id: id, bin: size % 2, size: size }).unwrap()),
                (Some(_), Some(size)) => world.change(id, fields(size)).unwrap(),
                (Some(_), None) => world.run(move |transaction| transaction.delete(&item(id))).unwrap(),
            }
            timelines.insert((id, world.now()), size);
        }
        Operation::Insert(id, age, size) => {
            let ts = world.now().saturating_sub(Duration::from_micros(500 * age));
            insert(world, id, ts, size.map(fields)).unwrap();
            timelines.insert((id, ts), size);
        }
        Operation::Remove(id, which) => {
            let own: Vec<_> = timelines.keys().filter(|(owner, _)| *owner == id).copied().collect();
            if !own.is_empty() {
                let key = *which.get(&own);
                let was_deletion = timelines.remove(&key).unwrap().is_none();
                remove(world, id, key.1, if was_deletion { EventAction::Delete } else { EventAction::Update });
            }
        }
    }
}

/// Reads by id, of the collection and of the index give what `timelines` say of `time`, or else of the present.
fn check_reads(world: &World, timelines: &Timelines, time: Option<Timestamp>) {
    let valid = |id| valid_at(timelines, id, time.unwrap_or(Timestamp::PENDING));
    let ids = |selection: Selection| {
        let read = move |transaction: &mut Transaction| {
            transaction.set_read_time(time);
            transaction.ids(&selection)
        };
        world.run(read).unwrap()
    };
    for id in 1..3 {
        assert_eq!(size_at(world, id, time), valid(id).map(|(ts, size)| (ts, size.into())), "{id} at {time:?}");
    }
    assert_eq!(ids(Selection::all(ITEM)), Vec::from_iter((1..3).filter(|&id| valid(id).is_some())), "at {time:?}");
    let mut odd = Vec::from_iter((1..3).filter_map(|id| Some((valid(id)?.1, id))).filter(|(size, _)| size % 2 == 1));
    odd.sort_unstable();
    assert_eq!(ids(by("byBin", [1.into()])), Vec::from_iter(odd.iter().map(|(_, id)| *id)), "at {time:?}");
}

fn check_events(world: &World, timelines: &Timelines) {
    let (mut of_set, mut of_first) = (Vec::new(), Vec::new());
    for (&(id, ts), &size) in timelines {
        let before = valid_at(timelines, id, LogPosition::before(ts).time).map(|(_, size)| size);
        let action = if before.is_some() { EventAction::Update } else { EventAction::Create };
        of_first.extend((id == 1).then_some((ts, if size.is_some() { action } else { EventAction::Delete }, id)));
        for (entry, action) in [(size, EventAction::Add), (before, EventAction::Remove)] {
            of_set.extend((before != size && entry.is_some_and(|size| size % 2 == 1)).then_some((ts, action, id)));
        }
    }
    of_set.sort_unstable();
    assert_eq!(story(world, Subject::Document(item(1))), of_first);
    assert_eq!(story(world, Subject::Set(by("byBin", [1.into()]))), of_set);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn every_read_agrees_with_the_rewritten_history(operations in prop::collection::vec(operation(), 1..14)) {
        let (world, mut timelines) = (world(), Timelines::new());
        let start = world.now();
        for operation in &operations {
            perform(&world, &mut timelines, operation);
            check_reads(&world, &timelines, None);
        }
        check_events(&world, &timelines);
        let end = world.now();
        timelines.keys().for_each(|(_, ts)| check_reads(&world, &timelines, Some(*ts)));

        // It still holds as the end of the kept history passes each commit.
        world.storage.advance(Duration::from_mins(15) - Duration::from_micros((end.micros() - start.micros()) as u64));
        for floor in (start.micros()..=end.micros()).step_by(1000).map(Timestamp::from_micros) {
            [floor, end].into_iter().for_each(|time| check_reads(&world, &timelines, Some(time)));
            world.storage.advance(Duration::from_millis(1));
        }

        world.storage.advance(Duration::from_hours(1));
        block_on(world.engine.collect()).unwrap();
        [None, Some(world.now())].into_iter().for_each(|time| check_reads(&world, &timelines, time));
        let keys = KeyRange::prefix(&[&[0; 8][..], &ITEM.0.to_be_bytes()].concat());
        let kept = world.storage.latest().revisions(&keys.into(), Revisions::All, usize::MAX).unwrap().revisions;
        let living = (1..3).filter_map(|id| valid_at(&timelines, id, Timestamp::PENDING)).count();
        prop_assert_eq!(kept.len(), 2 * living, "only documents and their entries are left");
    }
}
