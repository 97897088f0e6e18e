//! What the model does for FQL v4: its writes and views, its indexes, and other databases.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use dunlin_model::*;

use crate::support::*;

const OTHER: CollectionId = CollectionId(1025);

/// A lambda is the name of the field that it gives, or `name`, for that of the first collection.
struct Selecting;

impl Language for Selecting {
    fn check(&self, code: &Code) -> Result<(), String> {
        if code.text == "impure" { Err("It reads.".into()) } else { Ok(()) }
    }

    fn run(&self, transaction: &mut Transaction, code: &Code, arguments: &[Value], _: Limit) -> Result<Value> {
        let document = arguments[0].as_object().unwrap();
        Ok(match code.text.as_str() {
            "name" => transaction.resolve_id(&definition(ITEM))?.into(),
            "\"ts\"" => document.get("ts").cloned().into(),
            field => document.get("data").and_then(|data| data.as_object()?.get(field)).cloned().into(),
        })
    }
}

fn lambda(text: &str) -> Value {
    Value::runtime(V4Lambda { api_version: "4".into(), json: text.into() })
}

fn definition(collection: CollectionId) -> Reference {
    Reference::new(CollectionId::COLLECTION, collection.0.into())
}

fn data(name: &str) -> Object {
    object! { field: array!["data", name] }
}

/// A world with the collections `Item` and `Other`.
fn world() -> World {
    let world = World::with_items(object! {});
    world.engine.set_v4_language(Arc::new(Selecting));
    create(&world, CollectionId::COLLECTION, None, object! { name: "Other" }).unwrap();
    world
}

fn create(world: &World, collection: CollectionId, id: Option<i64>, params: Object) -> Result<Reference> {
    world.run(move |it| it.v4_create(collection, id, &params))
}

fn put(world: &World, collection: CollectionId, id: i64, data: Object) -> Result<Reference> {
    create(world, collection, Some(id), object! { data: data })
}

fn update(world: &World, reference: &Reference, params: Object) -> Result<()> {
    let reference = reference.clone();
    world.run(move |it| it.v4_update(&reference, &params))
}

fn index(world: &World, mut params: Object) -> Result<Reference> {
    params.insert("name", format!("index-{}", world.now().micros()));
    create(world, CollectionId::INDEX, None, params)
}

fn view(world: &World, reference: &Reference) -> Object {
    let reference = reference.clone();
    world.run(move |it| it.get(&reference)?.map(|document| it.v4_fields(&document)).unwrap()).unwrap()
}

fn rows(world: &World, selection: Match, reverse: bool) -> Vec<Row> {
    let read = move |it: &mut Transaction| {
        let mut scan = it.scan_match(&selection, reverse, 0)?;
        std::iter::from_fn(|| scan.next(it).transpose()).collect()
    };
    world.run(read).unwrap()
}

fn values(world: &World, index: &Reference, terms: Vec<Value>) -> Value {
    rows(world, Match::new(index.id, terms), false).iter().flat_map(|row| row.values().unwrap()).collect()
}

/// The path and the code of each failure of validation.
fn failures<T: std::fmt::Debug>(result: Result<T>) -> Vec<String> {
    let Err(Error::V4(V4Error::Validation(failures))) = result else {
        panic!("{result:?} is no failure of validation")
    };
    let path = |failure: &ValidationFailure| Vec::from_iter(failure.field.iter().filter_map(Value::as_str)).join(".");
    failures.iter().map(|failure| format!("{}: {}", path(failure), failure.code)).collect()
}

#[test]
fn data_is_the_fields_of_a_document_whatever_their_names() {
    let world = world();
    let fields = object! { id: "own", ts: 1, call: lambda("x") };
    let document = create(&world, ITEM, Some(1), object! { data: fields.clone(), permissions: object! {} }).unwrap();
    assert_eq!(view(&world, &document), object! { data: fields.clone() });
    assert_eq!(world.run(|it| it.fields(1)), Ok(Some(fields)));
    update(&world, &document, object! { data: object! { id: Value::Null, ts: Value::Null, call: Value::Null } })
        .unwrap();
    assert_eq!(view(&world, &document), object! { data: object! {} });
    update(&world, &document, object! { data: object! { n: 1 } }).unwrap();
    update(&world, &document, object! { data: Value::Null }).unwrap();
    assert_eq!(view(&world, &document), object! {});
    assert_eq!(
        failures(update(&world, &document, object! { data: 1, ttl: "soon" })),
        ["data: invalid type", "ttl: invalid type"]
    );
    assert_eq!(put(&world, ITEM, 1, object! {}), Err(V4Error::AlreadyExists.into()));
}

#[test]
fn the_catalog_takes_the_names_of_v4_and_keeps_what_it_cannot_write() {
    let world = world();
    for name in ["Token", "my-things", "Time"] {
        create(&world, CollectionId::COLLECTION, None, object! { name: name }).unwrap();
    }
    create(&world, CollectionId::FUNCTION, None, object! { name: "Item", body: lambda("x") }).unwrap();
    let named = |name: &str| create(&world, CollectionId::COLLECTION, None, object! { name: name });
    assert_eq!([failures(named("_")), failures(named("a b"))], [["name: reserved name"], ["name: invalid characters"]]);
    assert_eq!(named("Item"), Err(V4Error::AlreadyExists.into()));
    assert_eq!(update(&world, &definition(OTHER), object! { name: "Item" }), Err(V4Error::NotUnique.into()));

    world.redefine(object! { indexes: object! { byN: object! { terms: array![field("n")] } } }).unwrap();
    world.add(object! { id: 1, n: 1 }).unwrap();
    world
        .run(|it| it.v4_replace(&definition(ITEM), &object! { indexes: Value::Null, history_days: Value::Null }))
        .unwrap();
    world.redefine(object! { ttl_days: 3 }).unwrap();
    assert_eq!(world.ids(by("byN", [1.into()])), [1]);
    assert!(!view(&world, &definition(ITEM)).contains_key("history_days"));
}

#[test]
fn an_index_merges_its_sources_and_seeks_by_any_prefix() {
    let world = world();
    for (collection, id, n) in [(ITEM, 1, 5), (OTHER, 1, 5), (ITEM, 2, 9), (OTHER, 3, 5), (ITEM, 4, 1)] {
        put(&world, collection, id, object! { n: n }).unwrap();
    }
    put(&world, ITEM, 5, object! { unindexed: true }).unwrap();
    let descending = object! { field: array!["data", "n"], reverse: true };
    let all = index(&world, object! { source: "_", values: descending }).unwrap();
    let between = |from: Bound<Vec<Value>>, to, reverse| {
        let rows = rows(&world, Match { from, to, ..Match::new(all.id, Vec::new()) }, reverse);
        Vec::from_iter(rows.iter().map(|row| (row.reference().collection.0 - ITEM.0, row.reference().id)))
    };
    let cursor = || vec![5.into(), Reference::new(OTHER, 1).into()];
    assert_eq!(between(Unbounded, Unbounded, false), [(0, 2), (0, 1), (1, 1), (1, 3), (0, 4)]);
    assert_eq!(between(Included(cursor()), Included(vec![5.into()]), false), [(1, 1), (1, 3)]);
    assert_eq!(between(Unbounded, Excluded(cursor()), true), [(0, 1), (0, 2)]);
    assert_eq!(between(Excluded(vec![5.into()]), Unbounded, false), [(0, 4)]);
    world.run(|it| it.v4_delete(&definition(OTHER))).unwrap();
    assert_eq!(between(Unbounded, Unbounded, false), [(0, 2), (0, 1), (0, 4)]);
}

#[test]
fn paths_pass_through_arrays_and_reach_the_time_of_the_commit() {
    let world = world();
    let names = object! { field: array!["data", "crew", "name"], transform: "casefold" };
    let shown = array![
        object! { field: "ts" },
        data("noted"),
        object! { binding: "ts" },
        object! { field: array!["ref", "id"] }
    ];
    let source = object! { collection: definition(ITEM), fields: object! { ts: lambda("\"ts\"") } };
    let by_name = index(&world, object! { source: source, terms: names, values: shown }).unwrap();
    let crew = array![object! { name: "ADA" }, object! { name: array!["Bo"] }];
    let document = put(&world, ITEM, 1, object! { crew: crew, noted: Value::runtime(CommitMicros) }).unwrap();
    let ts = world.now().micros();
    assert_eq!(values(&world, &by_name, vec!["bo".into()]), array![ts, ts, ts, "1"]);
    update(&world, &document, object! { data: object! { crew: object! { name: "Bo" } } }).unwrap();
    let later = world.now().micros();
    assert_eq!(values(&world, &by_name, vec!["bo".into()]), array![later, ts, later, "1"]);
    assert_eq!(values(&world, &by_name, vec!["ada".into()]), array![]);
}

#[test]
fn a_unique_index_spans_its_sources_and_binds_both_languages() {
    let world = world();
    let binding = |field| object! { code: lambda(field) };
    let sources = array![
        object! { collection: definition(ITEM), fields: binding("a") },
        object! { collection: definition(OTHER), fields: binding("b") }
    ];
    index(&world, object! { source: sources, terms: object! { binding: "code" }, values: data("n"), unique: true })
        .unwrap();
    put(&world, OTHER, 1, object! { b: "x", n: 1 }).unwrap();
    put(&world, ITEM, 1, object! { a: "x", n: 2 }).unwrap();
    assert_eq!(put(&world, ITEM, 2, object! { a: "x", n: 1 }), Err(V4Error::NotUnique.into()));
    assert_eq!(refusal(world.change(1, object! { n: 1 })), "constraint_failure; Failed unique constraint");
}

#[test]
fn an_index_is_validated_and_keeps_its_shape() {
    let world = world();
    let refused = |params| failures(index(&world, params));
    assert_eq!(refused(object! { partitions: 9 }), ["partitions: bounds error", "source: value required"]);
    assert_eq!(refused(object! { source: array!["_", definition(ITEM)] }), ["source: mixed wildcards"]);
    assert_eq!(refused(object! { source: definition(CollectionId::DATABASE) }), ["source: invalid reference"]);
    assert_eq!(refused(object! { source: definition(CollectionId(2000)) }), ["source: invalid reference"]);
    let source = object! { collection: definition(ITEM), fields: object! { x: lambda("impure") } };
    assert_eq!(
        refused(object! { source: source }),
        ["source.0.fields.0.x: invalid binding", "source.0.fields.0.x: unused binding"]
    );

    let made = index(&world, object! { source: definition(ITEM), terms: data("n") }).unwrap();
    assert_eq!(failures(update(&world, &made, object! { terms: data("m") })), [": invalid index"]);
    update(&world, &made, object! { name: "renamed", unique: true }).unwrap();
    let expected = object! {
        name: "renamed", source: definition(ITEM), terms: data("n"), unique: true, active: true, serialized: true, partitions: 1,
    };
    assert_eq!(view(&world, &made), expected);
    world.run(|it| it.v4_delete(&definition(ITEM))).unwrap();
    assert!(world.ids(Selection::all(CollectionId::INDEX)).is_empty());
}

#[test]
fn a_large_index_is_active_once_every_source_is_built() {
    let world = world();
    let fill = |it: &mut Transaction| {
        let mut places = (0..100).flat_map(|id| [(ITEM, id), (OTHER, id)]);
        places.try_for_each(|(collection, id)| it.v4_create(collection, Some(id), &object! {}).map(drop))
    };
    world.run(fill).unwrap();
    let made = index(&world, object! { source: array![definition(ITEM), definition(OTHER)] }).unwrap();
    let state =
        || (view(&world, &made).get("active").cloned(), rows(&world, Match::new(made.id, Vec::new()), false).len());
    assert_eq!(state(), (Some(false.into()), 0));
    world.finish_builds();
    assert_eq!(state(), (Some(true.into()), 200));
}

#[test]
fn an_index_that_used_a_name_is_rebuilt_when_it_changes() {
    let world = world();
    let source = object! { collection: definition(OTHER), fields: object! { name: lambda("name") } };
    let made = index(&world, object! { source: source, values: object! { binding: "name" } }).unwrap();
    put(&world, OTHER, 1, object! {}).unwrap();
    assert_eq!(values(&world, &made, Vec::new()), array!["Item"]);
    update(&world, &definition(ITEM), object! { name: "Thing" }).unwrap();
    assert_eq!(values(&world, &made, Vec::new()), array!["Thing"]);
}

#[test]
fn a_moved_database_keeps_its_data_and_its_keys() {
    let world = world();
    let database = |name| create(&world, CollectionId::DATABASE, None, object! { name: name }).unwrap();
    let (moved, target) = (database("my-child"), database("target"));
    let [moved_id, target_id] = [&moved, &target].map(|it| DatabaseId(it.id.cast_unsigned()));
    let key = move |it: &mut Transaction| {
        let key = it.v4_create(CollectionId::KEY, None, &object! { role: "server", database: moved.clone() })?;
        it.get(&key)?.unwrap().field("secret")
    };
    let secret = world.run(key).unwrap().unwrap().as_str().unwrap().to_owned();
    world.create(&secret, CollectionId::COLLECTION, object! { name: "Item" }).unwrap();
    world.run(move |it| it.move_database(DatabaseId::ROOT, moved_id, target_id)).unwrap();

    world.run_as(&secret, |it| it.add(object! { id: 7 })).unwrap();
    assert_eq!(world.run(move |it| it.within(moved_id, |it| it.ids(&Selection::all(ITEM)))?), Ok(vec![7]));
    assert_eq!(world.run(move |it| it.within(moved_id, |it| it.add(object! {}))?), Err(Error::PermissionDenied));
    assert_eq!(world.run_as(&secret, move |it| it.within(target_id, |_| ())), Err(Error::PermissionDenied));
    let into_child = world.run(move |it| it.move_database(DatabaseId::ROOT, target_id, moved_id));
    assert!(matches!(into_child, Err(Error::V4(V4Error::Move(_)))));
    world.run(move |it| it.v4_delete(&target)).unwrap();
    assert_eq!(refusal(world.run_as(&secret, |_| Ok(()))), "unauthorized");
}
