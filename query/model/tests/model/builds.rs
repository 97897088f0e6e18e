//! Index builds in the background.

use std::sync::{Arc, Mutex};

use dunlin_model::*;

use crate::support::*;

/// More than one batch.
const MANY: i32 = 2500;

fn filled(world: World, count: i32) -> World {
    world.run(move |it| (0..count).try_for_each(|id| it.add(object! { id: id, n: id }).map(drop))).unwrap();
    world
}

fn ordered_by(path: &str) -> Object {
    object! { indexes: object! { sorted: object! { values: array![field(path)] } } }
}

/// The `status` and `queryable` that the definition shows for its index.
fn status(world: &World) -> String {
    let definition = world.run(|it| it.get(&Reference::new(CollectionId::COLLECTION, ITEM.0.into()))).unwrap();
    let indexes = definition.unwrap().field("indexes").unwrap().unwrap();
    let index = indexes.as_object().unwrap().get("sorted").unwrap().as_object().unwrap();
    format!("{} {}", index.get("status").unwrap().as_str().unwrap(), index.get("queryable").unwrap() == &true.into())
}

fn one_round(world: &World) -> bool {
    block_on(IndexBuilder::new(world.engine.clone()).round()).unwrap()
}

/// Checks that the index has exactly one entry for each document, which holds its `n`.
fn assert_exact(world: &World) {
    let compare = |it: &mut Transaction| {
        let rows = it.rows(&by("sorted", []), ScanOptions::default())?;
        let mut entries = Vec::from_iter(rows.iter().map(|row| (row.reference().id, row.values().unwrap())));
        entries.sort_by_key(|(id, _)| *id);
        let ids = it.ids(&Selection::all(ITEM))?;
        let expected = ids.iter().map(|&id| (id, vec![it.fields(id).unwrap().unwrap().get("n").unwrap().clone()]));
        Ok(entries == Vec::from_iter(expected))
    };
    assert_eq!(world.run(compare), Ok(true));
}

#[test]
fn an_index_waits_for_its_build_only_above_128_documents() {
    let world = filled(World::with_items(object! {}), 128);
    world.redefine(ordered_by("n")).unwrap();
    assert_eq!((status(&world), one_round(&world)), ("complete true".into(), false));

    world.add(object! { n: -1 }).unwrap();
    world.redefine(ordered_by("other")).unwrap();
    world.redefine(ordered_by("n")).unwrap();
    assert_eq!(status(&world), "building false");
    assert_eq!(refusal(world.run(|it| it.ids(&by("sorted", [])))), "invalid_index_invocation");
    // An update repeats the `queryable: false` that it was shown, which must not stick.
    world.redefine(object! { history_days: 1 }).unwrap();
    world.finish_builds();
    assert_eq!(status(&world), "complete true");
    assert_exact(&world);
}

#[test]
fn another_node_carries_on_a_build_among_writes() {
    let world = filled(World::with_items(object! {}), MANY);
    world.redefine(ordered_by("n")).unwrap();
    assert!(one_round(&world));
    assert_eq!(status(&world), "building false");
    let halfway = world.now();
    for id in [0, i64::from(MANY) - 10] {
        world.change(id, object! { n: -5 }).unwrap();
        world.change(id + 1, object! { unindexed: true }).unwrap();
        world.run(move |it| it.delete(&item(id + 2))).unwrap();
    }
    world.add(object! { n: 7 }).unwrap();
    World { engine: engine_over(world.storage.clone()), ..world.clone() }.finish_builds();
    assert_exact(&world);
    let then = world.run(move |it| {
        it.set_read_time(Some(halfway));
        it.ids(&by("sorted", []))
    });
    assert_eq!(then, Ok((0..MANY.into()).collect()));
}

/// Reads the field `n`, after running whatever interruption is due.
#[derive(Default)]
struct Interrupting(Mutex<Vec<Box<dyn FnOnce() + Send>>>);

impl Language for Interrupting {
    fn check(&self, _: &Code) -> Result<(), String> {
        Ok(())
    }

    fn run(&self, transaction: &mut Transaction, _: &Code, arguments: &[Value], _: Limit) -> Result<Value> {
        // The interruption's own write comes through here too, and finds the lock taken.
        if let Ok(mut due) = self.0.try_lock()
            && let Some(interruption) = due.pop()
        {
            std::thread::spawn(interruption).join().unwrap();
        }
        Ok(transaction.get(arguments[0].as_reference().unwrap())?.unwrap().field("n")?.into())
    }
}

#[test]
fn a_batch_loses_to_writes_of_the_documents_that_it_read() {
    let (world, language) = (World::new(), Arc::new(Interrupting::default()));
    world.engine.set_language(language.clone());
    let definition = object! { name: "Item", computed_fields: object! { same: object! { body: "n" } } };
    world.create(ROOT, CollectionId::COLLECTION, definition).unwrap();
    let world = filled(world, 200);
    world.redefine(ordered_by("same")).unwrap();
    let (first, second) = (world.clone(), world.clone());
    language.0.lock().unwrap().push(Box::new(move || first.change(150, object! { n: -1 }).unwrap()));
    language.0.lock().unwrap().push(Box::new(move || second.run(|it| it.delete(&item(160))).unwrap()));
    world.finish_builds();
    assert!(language.0.lock().unwrap().is_empty());
    assert_exact(&world);
}

#[test]
fn a_document_that_cannot_be_indexed_fails_the_build_until_it_is_mended() {
    let world = filled(World::with_items(object! {}), 200);
    world.change(77, object! { n: "x".repeat(MAX_INDEX_ENTRY_BYTES + 100) }).unwrap();
    world.redefine(ordered_by("n")).unwrap();
    world.finish_builds();
    assert_eq!(status(&world), "failed false");
    world.change(77, object! { n: 77 }).unwrap();
    world.redefine(object! {}).unwrap();
    assert_eq!(status(&world), "building false");
    world.finish_builds();
    assert_exact(&world);
}

#[test]
fn a_unique_constraint_is_pending_until_it_knows_every_document() {
    let world = filled(World::with_items(object! {}), 200);
    world.redefine(object! { constraints: array![object! { unique: array!["n"] }] }).unwrap();
    let shown = || {
        let item = |it: &mut Transaction| Ok(it.schema().item(CollectionId::COLLECTION, "Item").cloned());
        world.run(item).unwrap().unwrap().fields.get("constraints").cloned().unwrap()
    };
    assert_eq!(shown(), array![object! { unique: array!["n"], status: "pending" }]);
    world.add(object! { n: 500 }).unwrap();
    assert_eq!(refusal(world.add(object! { n: 500 })), "constraint_failure; n: Failed unique constraint");
    world.finish_builds();
    assert_eq!(shown(), array![object! { unique: array!["n"], status: "active" }]);
    assert_eq!(refusal(world.add(object! { n: 5 })), "constraint_failure; n: Failed unique constraint");
}

#[test]
fn the_jobs_of_what_is_deleted_go_away() {
    let world = filled(World::with_items(object! {}), 200);
    world.redefine(ordered_by("n")).unwrap();
    world.run(|it| it.delete(&Reference::new(CollectionId::COLLECTION, ITEM.0.into()))).unwrap();
    let child = world.create(ROOT, CollectionId::DATABASE, object! { name: "child" }).unwrap().reference();
    let secret = format!("{ROOT}:child:admin");
    world.create(&secret, CollectionId::COLLECTION, object! { name: "Item" }).unwrap();
    world.run_as(&secret, |it| (0..200).try_for_each(|n| it.add(object! { n: n }).map(drop))).unwrap();
    world.run_as(&secret, |it| it.redefine(ordered_by("n"))).unwrap();
    world.run(move |it| it.delete(&child)).unwrap();
    assert_eq!([one_round(&world), one_round(&world)], [true, false]);
}
