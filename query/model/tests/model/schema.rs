//! What front ends build on: batches, hooks, blobs, and the confines of stored code.

use std::sync::{Arc, Mutex};

use dunlin_model::*;

use crate::support::*;

/// Each piece of code is one word, and none of them minds its limit.
struct Words;

impl Language for Words {
    fn check(&self, _: &Code) -> Result<(), String> {
        Ok(())
    }

    fn parse_type(&self, signature: &str) -> Result<FieldType, String> {
        Ok(if signature == "Int" { FieldType::Int } else { FieldType::Ref(signature.into()) })
    }

    fn run(&self, transaction: &mut Transaction, code: &Code, arguments: &[Value], _: Limit) -> Result<Value> {
        match (code.text.as_str(), arguments) {
            ("write", _) => transaction.add(Object::new()).map(|_| true.into()),
            ("read", _) => transaction.get(&item(0)).map(|document| document.is_some().into()),
            ("ts", [Value::Reference(own)]) => Ok(transaction.get(own)?.unwrap().ts().into()),
            (name, [Value::Reference(own)]) => Ok(transaction.get(own)?.unwrap().field(name)?.into()),
            (number, _) => Ok(number.parse::<i32>().unwrap().into()),
        }
    }
}

/// Notes the names in each change, and refuses a schema that has `Forbidden`.
#[derive(Default)]
struct Recorder(Mutex<Vec<Vec<Text>>>);

impl SchemaHook for Recorder {
    fn run(&self, transaction: &mut Transaction, change: &SchemaChange) -> Result<()> {
        self.0.lock().unwrap().push(change.items.iter().filter_map(|item| item.name().cloned()).collect());
        assert_eq!(refusal(define(transaction, object! { name: "Late" })), "invalid_write");
        transaction.set_schema_blob("count", Some(&[transaction.schema().items().count() as u8]))?;
        if transaction.schema().lookup("Forbidden").is_some() { Err(Error::InvalidSchema(Vec::new())) } else { Ok(()) }
    }
}

fn world(mut definition: Object) -> World {
    let world = World::new();
    world.engine.set_language(Arc::new(Words));
    definition.insert("name", "Item");
    world.create(ROOT, CollectionId::COLLECTION, definition).unwrap();
    world
}

fn define(transaction: &mut Transaction, definition: Object) -> Result<Reference> {
    transaction.create(CollectionId::COLLECTION, &definition, WriteMode::Fields)
}

fn check(body: &str) -> Object {
    object! { constraints: array![object! { check: object! { name: "rule", body: body } }] }
}

fn indexed(body: &str) -> Object {
    let by_key = object! { values: array![field(".key")] };
    object! { computed_fields: object! { key: object! { body: body } }, indexes: object! { byKey: by_key } }
}

fn keys(world: &World) -> Vec<Value> {
    let rows = world.run(|transaction| transaction.rows(&by("byKey", []), ScanOptions::default())).unwrap();
    rows.iter().flat_map(|row| row.values().unwrap()).collect()
}

#[test]
fn a_batch_may_pass_through_a_clash_but_not_end_in_one() {
    let world = world(object! { alias: "Thing" });
    let take_alias = |transaction: &mut Transaction| define(transaction, object! { name: "Other", alias: "Thing" });
    let refused = world.run(move |transaction| {
        let refused = refusal(transaction.change_schema(take_alias));
        Ok((refused, transaction.has_writes(), transaction.refused_item().unwrap().name().cloned()))
    });
    let message = "constraint_failure; alias: A Collection already exists with the alias `Thing`";
    assert_eq!(refused.unwrap(), (message.to_owned(), false, Some("Other".into())));

    let holder = world.run(move |transaction| {
        transaction
            .change_schema(|batch| take_alias(batch).and_then(|_| batch.redefine(object! { alias: Value::Null })))?;
        Ok(transaction.schema().lookup("Thing").unwrap().name.clone())
    });
    assert_eq!(holder.unwrap(), "Other");
}

#[test]
fn hooks_run_once_for_a_change_and_can_refuse_it() {
    let (world, recorder) = (world(Object::new()), Arc::new(Recorder::default()));
    world.engine.add_schema_hook(recorder.clone());
    world.add(Object::new()).unwrap();
    let dock = object! { name: "Dock", fields: object! { owner: object! { signature: "Owner" } } };
    world.run(move |it| define(it, dock.clone()).and_then(|_| define(it, object! { name: "Owner" }))).unwrap();
    assert_eq!(*recorder.0.lock().unwrap(), [["Dock", "Owner"]]);

    // A front end that ignores the refusal still commits nothing.
    let outcome = world.outcome(RunOptions::new(ROOT), |transaction: &mut Transaction| {
        define(transaction, object! { name: "Forbidden" })?;
        Ok(transaction.finish_schema().is_err())
    });
    assert!(matches!(outcome.result, Err(Stop::Refused(_))));
    assert_eq!(world.run(|transaction| transaction.schema_blob("count")).unwrap().unwrap(), [3][..]);
}

#[test]
fn a_staged_schema_takes_the_changes_to_definitions() {
    let world = world(Object::new());
    let version = || world.run(|transaction| Ok(transaction.schema().version())).unwrap();
    let before = version();
    let stage = |transaction: &mut Transaction| {
        ["staged/b", "staged/a", "live/a"]
            .iter()
            .try_for_each(|name| transaction.set_schema_blob(name, Some(b"text")))?;
        transaction.change_schema(Transaction::stage_afresh)
    };
    world.run(stage).unwrap();
    assert!(version() > before);
    let blobs = world.run(|transaction| transaction.schema_blobs("staged/")).unwrap();
    assert_eq!(Vec::from_iter(blobs.iter().map(|(name, _)| name.as_str())), ["staged/a", "staged/b"]);
    world.redefine(object! { alias: "Thing" }).unwrap();
    let known =
        |it: &mut Transaction| Ok([&**it.schema(), it.schema().latest()].map(|it| it.lookup("Thing").is_some()));
    assert_eq!(world.run(known).unwrap(), [false, true]);
    world.add(Object::new()).unwrap();

    let rehearsed = world.run(|transaction| {
        transaction
            .rehearse(|it| it.abandon_staged().and_then(|()| it.change_schema(|it| it.redefine(indexed("n")))))?;
        Ok((transaction.has_writes(), transaction.schema().is_staged()))
    });
    assert_eq!(rehearsed.unwrap(), (false, true));
    world.run(Transaction::commit_staged).unwrap();
    assert_eq!(world.run(known).unwrap(), [true, true]);
}

#[test]
fn a_failed_check_leaves_no_trace_of_its_write() {
    let mut definition = check("ok");
    definition.insert("indexes", object! { byN: object! { terms: array![field(".n")] } });
    let world = world(definition);
    let id = world.run(|transaction| {
        let id = transaction.add(object! { ok: true, n: 1 })?;
        assert!(transaction.change(id, object! { ok: false, n: 2 }).is_err());
        assert_eq!(transaction.fields(id)?, Some(object! { ok: true, n: 1 }));
        Ok(id)
    });
    assert_eq!([1, 2].map(|n| world.ids(by("byN", [n.into()]))), [vec![id.unwrap()], vec![]]);
}

#[test]
fn code_is_held_to_its_limit_whatever_the_language_does() {
    assert_eq!(refusal(world(check("write")).add(Object::new())), "invalid_effect");
    for (body, key) in [("read", Value::Null), ("write", Value::Null), ("ts", Timestamp::ZERO.into())] {
        let world = world(indexed(body));
        let id = world.add(Object::new()).unwrap();
        world.change(id, object! { n: 1 }).unwrap();
        assert_eq!(keys(&world), [key]);
    }
}

#[test]
fn an_indexed_value_cannot_depend_on_the_commit_time() {
    let world = world(indexed("n"));
    assert!(
        refusal(world.add(object! { n: Value::TransactionTime })).contains("cannot depend on the transaction time")
    );
    world.add(object! { n: 1, at: Value::TransactionTime }).unwrap();
    assert_eq!(keys(&world), [Value::Int(1)]);
}

#[test]
fn a_move_writes_neither_documents_nor_index_entries() {
    let definition = |name: &str| {
        let fields = Object::from_iter([(name, object! { signature: "Int" }.into())]);
        object! { name: "Item", fields: fields, indexes: object! { byKey: object! { values: array![field(name)] } } }
    };
    let world = world(definition("old"));
    world.run(|transaction| (0..1000).try_for_each(|n| transaction.add(object! { old: n }).map(drop))).unwrap();
    let mut moved = definition("new");
    moved.insert("migrations", array![Object::from_iter([("move", object! { field: ".old", to: ".new" }.into())])]);
    let outcome = world.outcome(RunOptions::new(ROOT), move |transaction: &mut Transaction| {
        let reference = transaction.by_name(CollectionId::COLLECTION, "Item")?;
        transaction.replace(&reference, &moved, WriteMode::Fields)?;
        transaction.finish_schema()
    });
    assert!(outcome.stats.storage_bytes_write < 1000, "{outcome:?}");

    let first = world.ids(by("byKey", []))[0];
    assert_eq!(world.run(move |transaction| transaction.fields(first)).unwrap(), Some(object! { new: 0 }));
    world.change(first, object! { new: 1000 }).unwrap();
    assert_eq!(keys(&world), Vec::from_iter((1..=1000).map(Value::Int)));
}

#[test]
fn a_document_that_arrives_during_a_change_of_type_is_not_missed() {
    let world = world(Object::new());
    let (rival, has_raced) = (world.clone(), Mutex::new(false));
    let result = world.run(move |transaction| {
        transaction.redefine(object! { fields: object! { n: object! { signature: "Int" } } })?;
        transaction.finish_schema()?;
        if !std::mem::replace(&mut *has_raced.lock().unwrap(), true) {
            rival.add(object! { n: "text" })?;
        }
        Ok(())
    });
    assert_eq!(refusal(result), "invalid_schema");
}
