use std::collections::BTreeMap;

use dunlin_model::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

fn by_kind_descending() -> Object {
    let values = array![object! { field: ".size", order: "desc" }];
    object! { indexes: object! { byKind: object! { terms: array![field(".kind")], values: values } } }
}

fn fill(world: &World) {
    for (id, size) in [(1, 5.into()), (2, 7.5.into()), (3, Value::Null), (4, 5.0.into()), (5, (-1).into())] {
        world.add(object! { id: id, kind: "a", size: size }).unwrap();
    }
    world.add(object! { id: 6, kind: "ab", size: 6 }).unwrap();
    world.add(object! { id: 7, size: 6 }).unwrap();
}

#[test]
fn ranges_are_inclusive_and_follow_the_order_of_the_index() {
    let world = World::with_items(by_kind_descending());
    fill(&world);
    let range = |from, to| world.ids(Selection { from, to, ..by("byKind", ["a".into()]) });
    assert_eq!(range(vec![], vec![]), [3, 2, 1, 4, 5]);
    assert_eq!(range(vec![7.5.into()], vec![5.into()]), [2, 1, 4]);
    assert_eq!(range(vec![5.into(), "4".into()], vec![]), [4, 5]);
    assert_eq!(range(vec![0.into()], vec![9.into()]), [0; 0]);
    assert_eq!(world.ids(by("byKind", [Value::Null])), [0; 0]);
    assert_eq!(
        world.ids(Selection { from: vec![item(2).into()], to: vec![Value::Id(3)], ..Selection::all(ITEM) }),
        [2, 3]
    );
}

#[test]
fn a_scan_resumes_in_either_direction_and_never_leaves_its_selection() {
    let world = World::with_items(by_kind_descending());
    fill(&world);
    let rows = |reverse, start: Option<Bound>| {
        let options = ScanOptions { reverse, start, expected: 1 };
        world.run(move |it| it.rows(&by("byKind", ["a".into()]), options.clone())).unwrap()
    };
    let ids = |reverse, start| Vec::from_iter(rows(reverse, Some(start)).iter().map(|row| row.reference().id));
    let middle = rows(false, None)[2].position();
    assert_eq!(ids(false, Bound::At(middle.clone())), [1, 4, 5]);
    assert_eq!(ids(false, Bound::After(middle.clone())), [4, 5]);
    assert_eq!(ids(true, Bound::At(middle.clone())), [1, 2, 3]);
    assert_eq!(ids(true, Bound::After(middle)), [2, 3]);
    assert_eq!(ids(true, Bound::At(vec![0xFF; 40].into())), [5, 4, 1, 2, 3]);
}

#[test]
fn a_multi_value_field_has_an_entry_for_each_distinct_scalar() {
    let each = object! { terms: array![object! { field: "tags", mva: true }] };
    let world =
        World::with_items(object! { indexes: object! { each: each, whole: object! { terms: array![field("tags")] } } });
    world.add(object! { id: 1, tags: array!["a", "a", array!["b"]] }).unwrap();
    world.add(object! { id: 2, tags: "b" }).unwrap();
    assert_eq!((world.ids(by("each", ["a".into()])), world.ids(by("each", ["b".into()]))), (vec![1], vec![1, 2]));

    world.change(1, object! { tags: array!["c", "a"] }).unwrap();
    assert_eq!((world.ids(by("each", ["a".into()])), world.ids(by("each", ["b".into()]))), (vec![1], vec![2]));
    assert_eq!((world.ids(by("whole", [array!["c", "a"]])), world.ids(by("whole", ["a".into()]))), (vec![1], vec![]));
}

#[test]
fn a_product_of_large_arrays_is_refused() {
    let terms = Value::from_iter(["a", "b", "c"].map(|name| object! { field: name, mva: true }.into()));
    let world = World::with_items(object! { indexes: object! { product: object! { terms: terms } } });
    let numbers = Value::from_iter((0..2000).map(Value::Int));
    assert_eq!(refusal(world.add(object! { a: numbers.clone(), b: numbers.clone(), c: numbers })), "invalid_request");
}

#[test]
fn a_scan_is_not_moved_by_writes_made_while_it_runs() {
    let world = World::with_items(by_kind_descending());
    world.run(|it| (0..100).try_for_each(|size| it.add(object! { kind: "a", size: size }).map(drop))).unwrap();
    let visited = world.run(|it| {
        it.add(object! { kind: "a", size: 50 })?;
        let (mut scan, mut visited) = (it.scan(&by("byKind", ["a".into()]), ScanOptions::default())?, 0);
        while let Some(row) = scan.next(it)? {
            it.change(row.reference().id, object! { size: -1 })?;
            it.add(object! { kind: "a", size: -2 })?;
            visited += 1;
        }
        Ok(visited)
    });
    assert_eq!((visited, world.ids(by("byKind", ["a".into()])).len()), (Ok(101), 202));
}

#[test]
fn a_new_index_covers_existing_documents_and_their_past() {
    let world = World::with_items(object! {});
    fill(&world);
    let before = world.now();
    world.change(5, object! { size: 100 }).unwrap();
    world.redefine(by_kind_descending()).unwrap();
    assert_eq!(world.ids(by("byKind", ["a".into()])), [3, 5, 2, 1, 4]);
    let past = world.run(move |it| {
        it.set_read_time(Some(before));
        it.ids(&by("byKind", ["a".into()]))
    });
    assert_eq!(past, Ok(vec![3, 2, 1, 4, 5]));
}

#[test]
fn a_renamed_index_keeps_its_entries_and_a_recreated_one_does_not() {
    let index = || object! { terms: array![field("n")] };
    let world = World::with_items(object! { indexes: object! { old: index() } });
    world.run(|it| (0..200).try_for_each(|id| it.add(object! { id: id, n: id }).map(drop))).unwrap();
    let rename =
        move |it: &mut Transaction| it.redefine(object! { indexes: object! { old: Value::Null, new: index() } });
    assert_eq!(world.outcome(RunOptions::new(ROOT), rename).stats.write_ops, 1);
    assert_eq!(world.ids(by("new", [7.into()])), [7]);

    world.redefine(object! { indexes: Value::Null }).unwrap();
    world.change(7, object! { n: -1 }).unwrap();
    world.redefine(object! { indexes: object! { new: index() } }).unwrap();
    world.finish_builds();
    assert_eq!((world.ids(by("new", [7.into()])), world.ids(by("new", [(-1).into()]))), (vec![], vec![7]));
}

#[test]
fn a_unique_constraint_refuses_new_duplicates_only() {
    let world = World::with_items(object! {});
    (1..=2).for_each(|id| _ = world.add(object! { id: id, a: 1, b: object! { c: 1 } }).unwrap());
    world.redefine(object! { constraints: array![object! { unique: array!["a", ".b.c"] }] }).unwrap();
    let duplicate = "constraint_failure; a,b.c: Failed unique constraint";

    world.change(2, object! { other: true }).unwrap();
    assert_eq!(refusal(world.add(object! { a: 1, b: object! { c: 1 } })), duplicate);
    assert_eq!(refusal(world.run(|it| it.add(object! { a: 2 }).and(it.add(object! { a: 2 })))), duplicate);
    world.run(|it| it.add(object! {}).and(it.add(object! {}))).unwrap();
    world
        .run(|it| {
            it.delete(&item(1)).and(it.change(2, object! { a: 3 })).and(it.add(object! { a: 1, b: object! { c: 1 } }))
        })
        .unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// Each step sets a document's size, or deletes it. The index is checked inside each transaction and after it.
    #[test]
    fn an_index_agrees_with_its_documents(
        transactions in prop::collection::vec(prop::collection::vec((0..12_i64, prop::option::of(0..5)), 1..10), 1..8),
    ) {
        let world = World::with_items(by_kind_descending());
        let mut sizes = BTreeMap::new();
        for steps in transactions {
            sizes.extend(steps.clone());
            let mut expected: Vec<_> = sizes.iter().filter(|(_, size)| size.is_some()).map(|(id, _)| *id).collect();
            expected.sort_by_key(|id| std::cmp::Reverse(sizes[id]));
            let backward = world.run(move |it| {
                for &(id, size) in &steps {
                    match (it.fields(id)?, size) {
                        (None, None) => {}
                        (None, Some(size)) => _ = it.add(object! { id: id, kind: "a", size: size })?,
                        (Some(_), Some(size)) => it.change(id, object! { size: size })?,
                        (Some(_), None) => it.delete(&item(id))?,
                    }
                }
                it.rows(&by("byKind", ["a".into()]), ScanOptions { reverse: true, start: None, expected: 1 })
            });
            prop_assert_eq!(&Vec::from_iter(backward.unwrap().iter().rev().map(|row| row.reference().id)), &expected);
            prop_assert_eq!(world.ids(by("byKind", ["a".into()])), expected);
        }
    }
}
