use dunlin_model::*;

use crate::support::*;

const COLLECTION: CollectionId = CollectionId::COLLECTION;

#[test]
fn a_definition_shows_its_defaults_and_can_be_written_back() {
    let world = World::new();
    let given = object! {
        name: "Item",
        indexes: object! { byN: object! { values: array![field("n")] } },
        constraints: array![object! { unique: array!["n"] }],
    };
    let shown = world.create(ROOT, COLLECTION, given).unwrap().fields().unwrap();
    let index = object! { values: array![object! { field: "n", order: "asc" }], queryable: true, status: "complete" };
    let expected = object! {
        name: "Item",
        indexes: object! { byN: index },
        constraints: array![object! { unique: array!["n"], status: "active" }],
        history_days: 0,
    };
    assert_eq!(shown, expected);
    world.redefine(shown).unwrap();
}

#[test]
fn code_and_types_are_refused_without_a_language() {
    let world = World::with_items(object! {});
    for fields in [
        object! { fields: object! { a: object! { signature: "Int" } } },
        object! { computed_fields: object! { a: object! { body: "_ => 1" } } },
        object! { wildcard: "Int" },
        object! { constraints: array![object! { check: object! { name: "a", body: "_ => true" } }] },
    ] {
        assert!(refusal(world.redefine(fields)).ends_with("no language for code and types in definitions."));
    }
}

#[test]
fn private_fields_cannot_be_written() {
    let forged = Object::from_iter([("role", Value::from("admin")), ("#database", 1.into())]);
    let expected = "constraint_failure; #database: Unexpected field provided";
    assert_eq!(refusal(World::new().create(ROOT, CollectionId::KEY, forged)), expected);
}

#[test]
fn a_rename_keeps_the_documents_and_a_new_collection_of_the_same_name_has_none() {
    let world = World::with_items(object! {});
    world.add(object! { id: 1 }).unwrap();
    world.redefine(object! { name: "Thing", alias: "Stuff" }).unwrap();
    let lookup = |name: &'static str| world.run(move |it| Ok(it.schema().lookup(name).map(|found| found.id))).unwrap();
    assert_eq!(["Item", "Thing", "Stuff"].map(lookup), [None, Some(ITEM), Some(ITEM)]);
    assert_eq!(world.ids(Selection::all(ITEM)), [1]);

    world.run(|it| it.by_name(COLLECTION, "Thing").and_then(|definition| it.delete(&definition))).unwrap();
    world.create(ROOT, COLLECTION, object! { name: "Thing" }).unwrap();
    assert_eq!((lookup("Stuff"), world.run(|it| it.fields(1))), (None, Ok(None)));
    assert_eq!(world.ids(Selection::all(lookup("Thing").unwrap())), [0; 0]);
}

#[test]
fn the_schema_version_is_the_time_of_the_last_committed_change() {
    let world = World::with_items(object! {});
    let defined = world.now();
    let abandoned = world.outcome(RunOptions::new(ROOT), |it: &mut Transaction| {
        it.redefine(object! { name: "Never_" })?;
        assert_eq!(it.schema().version(), Timestamp::PENDING);
        Err::<(), _>(Error::PermissionDenied)
    });
    let write = world.outcome(RunOptions::new(ROOT), |it: &mut Transaction| {
        it.add(object! {}).map(|_| it.schema().lookup("Item").is_some())
    });
    assert_eq!((abandoned.schema_version, write.schema_version, write.result), (defined, defined, Ok(Ok(true))));

    let change = world.outcome(RunOptions::new(ROOT), |it: &mut Transaction| it.redefine(object! {}));
    assert_eq!(change.schema_version, change.time);
}

#[test]
fn a_definition_and_its_documents_cannot_change_together() {
    let world = World::with_items(object! {});
    assert_eq!(refusal(world.run(|it| it.redefine(object! {}).and(it.add(object! {})))), "invalid_write");
    assert_eq!(refusal(world.run(|it| it.add(object! {}).and(it.redefine(object! {})))), "invalid_write");
}

#[test]
fn settings_come_from_the_nearest_ancestor_and_protection_refuses_losses() {
    let world = World::new();
    let (outer, inner) = (format!("{ROOT}:outer:admin"), format!("{ROOT}:outer/inner:admin"));
    world.create(ROOT, CollectionId::DATABASE, object! { name: "outer", typechecked: false, protected: true }).unwrap();
    world.create(&outer, CollectionId::DATABASE, object! { name: "inner", typechecked: true }).unwrap();
    let settings = |secret: &str| world.run_as(secret, |it| Ok((it.is_typechecked(), it.is_protected()))).unwrap();
    assert_eq!([ROOT, &outer, &inner].map(settings), [(true, false), (false, true), (true, true)]);

    let indexes = object! { byN: object! { terms: array![field("n")] } };
    let definition =
        world.create(&inner, COLLECTION, object! { name: "Item", history_days: 2, indexes: indexes }).unwrap();
    for loss in [object! { history_days: 1 }, object! { ttl_days: 9 }, object! { indexes: Value::Null }] {
        assert!(refusal(world.run_as(&inner, move |it| it.redefine(loss.clone()))).ends_with("in protected mode."));
    }
    assert!(
        refusal(world.run_as(&inner, move |it| it.delete(&definition.reference()))).ends_with("in protected mode.")
    );
    world.run_as(&inner, |it| it.redefine(object! { history_days: 3 })).unwrap();
}

#[test]
fn databases_nest_to_a_bounded_depth() {
    let world = World::new();
    let mut secret = ROOT.to_owned();
    for depth in 1..=MAX_DATABASE_DEPTH {
        world.create(&secret, CollectionId::DATABASE, object! { name: "d" }).unwrap();
        secret = format!("{ROOT}:{}:admin", vec!["d"; depth].join("/"));
    }
    assert!(refusal(world.create(&secret, CollectionId::DATABASE, object! { name: "d" })).ends_with("levels deep."));
}
