//! Each case commits a rival transaction between another's evaluation and its commit.

use std::sync::Once;
use std::time::Duration;

use dunlin_model::*;

use crate::support::*;

/// Runs `query` as `secret`, and `rival` just before its first commit. Returns its result and its retries.
pub fn race_as<T: Send + 'static>(
    world: &World,
    secret: &str,
    query: impl Query<T>,
    rival: impl Fn(&World) + Send + Sync + 'static,
) -> (Result<T>, u64) {
    let (other, once) = (world.clone(), Once::new());
    let outcome = world.outcome(RunOptions::new(secret), move |it: &mut Transaction| {
        let result = query(it);
        once.call_once(|| std::thread::scope(|scope| scope.spawn(|| rival(&other)).join().unwrap()));
        result
    });
    (outcome.result.unwrap_or_else(|stop| Err(stop.into())), outcome.stats.contention_retries)
}

fn race<T: Send + 'static, U: Send + 'static>(
    world: &World,
    query: impl Query<T>,
    rival: impl Query<U> + Clone,
) -> (Result<T>, u64) {
    race_as(world, ROOT, query, move |world| _ = world.run(rival.clone()).unwrap())
}

fn queue() -> World {
    let indexes = object! { byPlace: object! { terms: array![field("queue")], values: array![field("place")] } };
    let world =
        World::with_items(object! { indexes: indexes, constraints: array![object! { unique: array!["code"] }] });
    (1..=3).for_each(|id| _ = world.add(object! { id: id, queue: "a", place: id * 10 }).unwrap());
    world
}

#[test]
fn write_skew_on_a_range_is_prevented() {
    let join_unless_full = |it: &mut Transaction| {
        let has_room = it.ids(&by("byPlace", ["a".into()]))?.len() < 4;
        has_room.then(|| it.add(object! { queue: "a", place: 99 })).transpose().map(|id| id.is_some())
    };
    assert_eq!(race(&queue(), join_unless_full, join_unless_full), (Ok(false), 1));
}

#[test]
fn an_update_is_not_lost() {
    let increment = |it: &mut Transaction| {
        let place = it.get(&item(1))?.unwrap().field("place")?.unwrap().as_integer().unwrap();
        it.change(1, object! { place: place + 1 }).map(|()| place + 1)
    };
    assert_eq!(race(&queue(), increment, increment), (Ok(12), 1));
}

#[test]
fn a_write_that_changes_nothing_still_conflicts() {
    let copy = |it: &mut Transaction| it.fields(1).and(it.change(2, object! {}));
    assert_eq!(race(&queue(), copy, |it: &mut Transaction| it.change(1, object! {})), (Ok(()), 1));
}

#[test]
fn only_one_of_two_concurrent_claims_succeeds() {
    for fields in [object! { code: "x" }, object! { id: 9 }] {
        let claim = move |it: &mut Transaction| it.add(fields.clone());
        let (result, retries) = race(&queue(), claim.clone(), claim);
        assert!(matches!(result, Err(Error::Constraint { .. } | Error::DocumentExists { .. })) && retries == 1);
    }
}

#[test]
fn a_claim_cannot_be_renewed_after_it_has_expired_and_been_taken() {
    let world = queue();
    world.change(1, object! { code: "x", ttl: world.now().saturating_add(Duration::from_secs(1)) }).unwrap();
    let renew = |it: &mut Transaction| it.change(1, object! { ttl: Value::Null });
    let take_over = |world: &World| {
        world.storage.advance(Duration::from_secs(1));
        world.add(object! { code: "x" }).unwrap();
    };
    assert_eq!(refusal(race_as(&world, ROOT, renew, take_over).0), "document_not_found");
}

#[test]
fn a_document_that_was_only_fetched_ahead_is_not_read() {
    let touch_first = |it: &mut Transaction| {
        let first = it.scan(&by("byPlace", ["a".into()]), ScanOptions::default())?.next(it)?.unwrap();
        it.prefetch(&[item(2), item(3)])?;
        it.change(first.reference().id, object! {})
    };
    let touch_first_and_read_last = move |it: &mut Transaction| touch_first(it).and(it.fields(3)).map(drop);
    let touch_last = |it: &mut Transaction| it.change(3, object! {});
    assert_eq!(race(&queue(), touch_first, touch_last), (Ok(()), 0));
    assert_eq!(race(&queue(), touch_first_and_read_last, touch_last), (Ok(()), 1));
}

#[test]
fn work_on_different_documents_and_unique_values_does_not_conflict() {
    let work = |id: i64| {
        move |it: &mut Transaction| {
            it.change(id, object! { code: id, place: 0 })?;
            it.add(object! { queue: "a", code: -id }).map(drop)
        }
    };
    assert_eq!(race(&queue(), work(1), work(2)), (Ok(()), 0));
}

#[test]
fn only_the_consumed_part_of_a_scan_is_read() {
    let retries = |reverse, place: i32| {
        let take_one = move |it: &mut Transaction| {
            let mut scan = it.scan(&by("byPlace", ["a".into()]), ScanOptions { reverse, ..ScanOptions::default() })?;
            let first = scan.next(it)?.unwrap();
            it.delete(&first.reference())
        };
        race(&queue(), take_one, move |it: &mut Transaction| it.change(2, object! { place: place })).1
    };
    assert_eq!([retries(false, 11), retries(false, 9), retries(true, 29), retries(true, 31)], [0, 1, 0, 1]);
}

#[test]
fn a_write_and_an_index_build_see_each_other_in_either_order() {
    let build =
        |it: &mut Transaction| it.redefine(object! { indexes: object! { byN: object! { terms: array![field("n")] } } });
    let write = |it: &mut Transaction| it.add(object! { id: 9, n: 1 }).map(drop);

    let (first, second) = (queue(), queue());
    assert_eq!([race(&first, write, build), race(&second, build, write)], [(Ok(()), 1), (Ok(()), 1)]);
    assert_eq!([first, second].map(|world| world.ids(by("byN", [1.into()]))), [[9], [9]]);
}

#[test]
fn a_write_cannot_outlive_its_key_or_an_ancestor_database() {
    for deletes_key in [true, false] {
        let world = World::new();
        let parent = world.create(ROOT, CollectionId::DATABASE, object! { name: "parent" }).unwrap();
        let admin = format!("{ROOT}:parent:admin");
        world.create(&admin, CollectionId::DATABASE, object! { name: "child" }).unwrap();
        let key = world.create(&admin, CollectionId::KEY, object! { role: "server", database: "child" }).unwrap();
        let secret = key.field("secret").unwrap().unwrap();

        let write =
            |it: &mut Transaction| it.create(CollectionId::COLLECTION, &object! { name: "A" }, WriteMode::Fields);
        let revoke = move |world: &World| {
            let (secret, target) = if deletes_key { (&*admin, key.reference()) } else { (ROOT, parent.reference()) };
            world.run_as(secret, move |it: &mut Transaction| it.delete(&target)).unwrap();
        };
        assert_eq!(race_as(&world, secret.as_str().unwrap(), write, revoke).0, Err(Stop::Unauthorized.into()));
    }
}

#[test]
fn databases_of_different_names_are_made_without_conflict() {
    let create = |name: &'static str| {
        move |it: &mut Transaction| {
            it.create(CollectionId::DATABASE, &object! { name: name }, WriteMode::Fields).map(drop)
        }
    };
    assert_eq!(race(&World::new(), create("a"), create("b")), (Ok(()), 0));
    assert_eq!(
        refusal(race(&World::new(), create("a"), create("a")).0),
        "constraint_failure; name: Failed unique constraint"
    );
}
