//! What v4 predicates are given, and what their reads do to a commit.

use std::sync::{Arc, Mutex};

use dunlin_model::*;

use crate::isolation::race_as;
use crate::support::*;

const USER: &str = "root-secret:@role/user";

/// Records the arguments of each lambda, which holds if item 1 is `open`.
#[derive(Default)]
struct Recorder(Mutex<Vec<Value>>);

impl Language for Recorder {
    fn check(&self, _: &Code) -> Result<(), String> {
        Ok(())
    }

    fn run(&self, transaction: &mut Transaction, _: &Code, arguments: &[Value], _: Limit) -> Result<Value> {
        self.0.lock().unwrap().push(arguments.to_vec().into());
        Ok(transaction.fields(1)?.and_then(|fields| fields.get("open").cloned()).into())
    }
}

fn lambda(parameters: &str) -> Value {
    Value::runtime(V4Lambda {
        api_version: "4".into(),
        json: format!(r#"{{"lambda":{parameters},"expr":null}}"#).into(),
    })
}

/// A world in which [`USER`] may take these `actions` on `resource`.
fn granting(resource: Reference, actions: Object) -> (World, Arc<Recorder>) {
    let (world, recorder) = (World::with_items(object! {}), Arc::new(Recorder::default()));
    world.engine.set_v4_language(recorder.clone());
    world.add(object! { id: 1, open: true }).unwrap();
    let role = object! { name: "user", privileges: object! { resource: resource, actions: actions } };
    world.create(ROOT, CollectionId::ROLE, role).unwrap();
    (world, recorder)
}

fn items() -> Reference {
    Reference::new(CollectionId::COLLECTION, ITEM.0.into())
}

#[test]
fn a_v4_predicate_gets_fields_and_as_many_references_as_it_asks_for() {
    let (one, two) = (lambda(r#""a""#), lambda(r#"["a","b"]"#));
    for (write, takes_reference) in [(two.clone(), false), (lambda(r#"["a]","b\"","c"]"#), true)] {
        let actions = object! { create: one.clone(), create_with_id: two.clone(), write: write, delete: one.clone() };
        let (world, recorder) = granting(items(), actions);
        let last = world.run_as(USER, |it| {
            it.add(object! { id: 2, n: 1 })?;
            it.change(2, object! { n: 2 })?;
            assert_eq!(it.get(&item(2)).err(), Some(Error::PermissionDenied));
            it.take(&item(2))?.fields()
        });
        assert_eq!(last, Ok(object! { n: 2 }));
        let (old, new) = (object! { data: object! { n: 1 } }, object! { data: object! { n: 2 } });
        let write = if takes_reference { array![old.clone(), new, item(2)] } else { array![old.clone(), new] };
        assert_eq!(*recorder.0.lock().unwrap(), [array![old.clone(), item(2)], array![old], write, array![item(2)]]);
    }
}

#[test]
fn unrestricted_read_lists_what_read_would_hide() {
    let (world, _) = granting(items(), object! { unrestricted_read: true });
    let listed = world.run_as(USER, |it| {
        let mut scan = it.scan_listing(&Selection::all(ITEM), ScanOptions::default())?;
        Ok((scan.next(it)?.map(|row| row.reference()), it.ids(&Selection::all(ITEM))?, it.may_read(&item(1))?))
    });
    assert_eq!(listed, Ok((Some(item(1)), vec![], false)));

    let index = Reference::new(CollectionId::INDEX, 7);
    for (actions, expected) in [
        (object! { unrestricted_read: lambda(r#""terms""#) }, Ok(Listing::Everything)),
        (object! { read: lambda(r#""terms""#) }, Ok(Listing::Readable)),
    ] {
        let ((world, recorder), index) = (granting(index.clone(), actions), index.clone());
        let list = move |it: &mut Transaction| it.index_listing(&index, &["a".into()]);
        assert_eq!(world.run_as(USER, list.clone()), expected);
        assert_eq!(*recorder.0.lock().unwrap(), [array![array!["a"]]]);
        world.change(1, object! { open: false }).unwrap();
        assert_eq!(world.run_as(USER, list), Err(Error::PermissionDenied));
    }
}

#[test]
fn a_write_does_not_outlast_what_its_predicate_read() {
    let (world, _) = granting(items(), object! { create: lambda(r#""new""#) });
    let close = |world: &World| world.change(1, object! { open: false }).unwrap();
    assert_eq!(race_as(&world, USER, |it| it.add(object! {}), close), (Err(Error::PermissionDenied), 1));
}

#[test]
fn a_refused_write_does_not_say_whether_its_document_exists() {
    let (world, _) = granting(items(), object! { write: lambda(r#"["old","new"]"#), delete: lambda(r#""ref""#) });
    world.change(1, object! { open: false }).unwrap();
    for id in [1, 2] {
        assert_eq!(world.run_as(USER, move |it| it.change(id, object! {})), Err(Error::PermissionDenied));
        assert_eq!(world.run_as(USER, move |it| it.delete(&item(id))), Err(Error::PermissionDenied));
    }
}

#[test]
fn an_event_is_judged_at_its_own_time_and_a_standing_follows_the_roles() {
    let (world, _) = granting(items(), object! { read: lambda(r#""ref""#) });
    let (then, standing) = (world.now(), || world.run_as(USER, |it| Ok(it.standing())).unwrap());
    let first = standing();
    world.change(1, object! { open: false }).unwrap();
    assert_eq!(
        world.run_as(USER, move |it| Ok([it.may_read_at(&item(1), then)?, it.may_read(&item(1))?])),
        Ok([true, false])
    );
    assert_eq!(standing(), first);
    let revoke = |it: &mut Transaction| {
        let role = it.by_name(CollectionId::ROLE, "user")?;
        it.replace(&role, &object! { name: "user" }, WriteMode::Fields)
    };
    world.run(revoke).unwrap();
    assert_ne!(standing(), first);
}
