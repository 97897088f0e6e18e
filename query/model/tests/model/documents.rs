use std::time::Duration;

use dunlin_model::*;

use crate::support::*;

#[test]
fn update_merges_and_replace_does_not() {
    let world = World::with_items(object! {});
    world.add(object! { id: "1", a: 1, nested: object! { x: 1, y: 2 }, list: array![1], gone: Value::Null }).unwrap();
    let patch = object! { a: Value::Null, nested: object! { y: Value::Null, z: 3 }, list: array![Value::Null] };
    world.change(1, patch).unwrap();
    let expected = object! { nested: object! { x: 1, z: 3 }, list: array![Value::Null] };
    assert_eq!(world.run(|it| it.fields(1)), Ok(Some(expected)));

    world.run(|it| it.replace(&item(1), &object! { b: 2 }, WriteMode::Fields)).unwrap();
    assert_eq!(world.run(|it| it.fields(1)), Ok(Some(object! { b: 2 })));

    assert_eq!(world.run(|it| it.delete(&item(1)).map(|()| it.was_deleted(&item(1)))), Ok(true));
    assert_eq!(refusal(world.change(1, object! {})), "document_not_found");
}

#[test]
fn ids_and_reserved_fields_are_checked() {
    let world = World::with_items(object! {});
    world.add(object! { id: Value::Id(1) }).unwrap();
    for (fields, expected) in [
        (object! { id: 1 }, "document_id_exists"),
        (object! { id: -1 }, "constraint_failure; id: id must be nonnegative"),
        (object! { id: true }, "constraint_failure; id: Expected ID | String | Long, provided Boolean"),
        (object! { coll: 1 }, "constraint_failure; coll: Is a reserved field and cannot be used"),
        (object! { ttl: 1 }, "constraint_failure; ttl: Expected Time | Null, provided Int"),
        (object! { a: array![Value::Id(1)] }, "invalid_type"),
    ] {
        assert_eq!(refusal(world.add(fields)), expected);
    }
    let data = object! { id: "x", ttl: 1 };
    let stored = data.clone();
    assert_eq!(
        world.run(move |it| it.create(ITEM, &stored, WriteMode::Data).and_then(|new| it.fields(new.id))),
        Ok(Some(data))
    );
}

#[test]
fn new_ids_grow_name_their_node_and_avoid_chosen_ones() {
    let world = World::with_items(object! {});
    let (chosen, made) = world
        .run(|it| {
            let next = it.new_id() + i64::from(MAX_WORKERS);
            Ok((it.add(object! { id: next })?, it.add(object! {})?))
        })
        .unwrap();
    assert!(made > chosen && world.add(object! {}).unwrap() > made);
    assert_eq!((made.to_string().len(), made % i64::from(MAX_WORKERS)), (18, 0));
}

#[test]
fn the_commit_time_is_filled_in_everywhere() {
    let indexes = object! { byStamp: object! { terms: array![field("stamp")], values: array![field("ts")] } };
    let world = World::with_items(object! { indexes: indexes });
    let write = |it: &mut Transaction| {
        it.add(object! { id: 1, stamp: Value::TransactionTime })?;
        Ok((it.get(&item(1))?.unwrap().ts(), it.ids(&by("byStamp", [Value::TransactionTime]))?))
    };
    let outcome = world.outcome(RunOptions::new(ROOT), write);
    assert_eq!(outcome.result, Ok(Ok((Timestamp::PENDING, vec![1]))));

    let created = outcome.time;
    world.change(1, object! {}).unwrap();
    let document = world.run(|it| it.get(&item(1))).unwrap().unwrap();
    assert_eq!((document.created(), document.ts()), (created, world.now()));
    assert_eq!(document.field("stamp"), Ok(Some(created.into())));
    let rows = world.run(move |it| it.rows(&by("byStamp", [created.into()]), ScanOptions::default())).unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| row.values().unwrap())), [[world.now().into()]]);
}

#[test]
fn an_expired_document_is_gone_from_reads_indexes_and_constraints() {
    let indexes = object! { byCode: object! { terms: array![field("code")] } };
    let world =
        World::with_items(object! { indexes: indexes, constraints: array![object! { unique: array!["code"] }] });
    let ttl = world.now().saturating_add(Duration::from_secs(1));
    world.add(object! { id: 1, code: "a", ttl: ttl }).unwrap();
    world.add(object! { id: 2, code: "b", ttl: ttl }).unwrap();
    world.change(2, object! { ttl: Value::Null }).unwrap();

    world.storage.advance(Duration::from_micros((ttl.micros() - world.now().micros() - 1) as u64));
    assert_eq!(world.ids(by("byCode", ["a".into()])), [1]);
    world.storage.advance(Duration::from_micros(1));
    assert_eq!(world.run(|it| it.fields(1)), Ok(None));
    assert_eq!((world.ids(Selection::all(ITEM)), world.ids(by("byCode", ["a".into()]))), (vec![2], vec![]));
    assert_eq!(world.ids(by("byCode", ["b".into()])), [2]);

    world.add(object! { id: 3, code: "a" }).unwrap();
    assert!(world.add(object! { id: 1, code: "a" }).is_err(), "the expired entry is no claim");
    world.add(object! { id: 1, code: "c" }).unwrap();
    assert_eq!(world.ids(by("byCode", ["a".into()])), [3]);
}

#[test]
fn ttl_days_is_the_default_ttl() {
    let world = World::with_items(object! { ttl_days: 2 });
    let expected = world.now().saturating_add(Duration::from_hours(48));
    assert_eq!(world.create(ROOT, ITEM, object! {}).unwrap().ttl(), Some(expected.into()));
    assert_eq!(world.create(ROOT, ITEM, object! { ttl: Value::Null }).unwrap().ttl(), None);
}

#[test]
fn the_past_can_be_read_for_as_long_as_it_is_kept() {
    let world = World::with_items(object! {});
    world.add(object! { id: 1, n: 1 }).unwrap();
    let then = world.now();
    let read_at = |time| {
        world.run(move |it| {
            it.change(1, object! { n: 2 })?;
            it.set_read_time(Some(time));
            assert_eq!(refusal(it.add(object! {})), "invalid_write");
            it.fields(1)
        })
    };
    assert_eq!(read_at(then), Ok(Some(object! { n: 1 })));
    assert_eq!(refusal(read_at(world.now().next())), "invalid_request");

    world.storage.advance(Duration::from_mins(15));
    assert_eq!(refusal(read_at(then)), "invalid_request");
    let later = world.now();
    world.redefine(object! { history_days: 1 }).unwrap();
    world.storage.advance(Duration::from_hours(23));
    assert_eq!(refusal(read_at(then)), "invalid_request", "history that was given up does not come back");
    assert_eq!(read_at(later), Ok(Some(object! { n: 2 })));
}

#[test]
fn a_write_past_a_size_limit_stops_the_request_even_if_the_error_is_ignored() {
    let world = World::with_items(object! { indexes: object! { byTag: object! { values: array![field("tag")] } } });
    let text = |bytes: usize| "x".repeat(bytes);
    let too_large = |documents: Vec<Object>| {
        let query =
            move |it: &mut Transaction| Ok(documents.iter().filter(|new| it.add((*new).clone()).is_ok()).count());
        matches!(world.run(query), Err(Error::Stopped(Stop::TooLarge(_))))
    };
    assert!(too_large(vec![object! {}, object! { text: text(MAX_DOCUMENT_BYTES) }]));
    assert!(too_large(vec![object! { tag: text(MAX_INDEX_ENTRY_BYTES + 100) }]));
    assert!(too_large(vec![object! { text: text(6 << 20) }; 3]));
    assert_eq!(world.ids(Selection::all(ITEM)), [0; 0]);

    // This character has the longest expansion in the collation.
    assert!(!too_large(vec![object! { tag: "\u{FDFA}".repeat(MAX_INDEX_ENTRY_BYTES / 3) }]));
}

#[test]
fn stats_count_what_the_query_itself_did() {
    let world = World::with_items(object! {});
    let write = |it: &mut Transaction| it.add(object! { id: 1, text: "x".repeat(5000) });
    assert_eq!(world.outcome(RunOptions::new(ROOT), write).stats.write_ops, 5);

    let read = |it: &mut Transaction| it.fields(1).and(it.fields(1)).and(it.charge(120));
    let stats = world.outcome(RunOptions::new(ROOT), read).stats;
    assert_eq!((stats.read_ops, stats.write_ops, stats.compute_ops), (2, 0, 3));
    assert!((5000..5100).contains(&stats.storage_bytes_read));
}
