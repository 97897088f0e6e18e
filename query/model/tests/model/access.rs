use std::time::Duration;

use dunlin_kv::{Direction, KeyRange, ScanLimit};
use dunlin_model::*;

use crate::support::*;

fn new_secret(world: &World, creator: &str, fields: Object) -> String {
    let key = world.create(creator, CollectionId::KEY, fields).unwrap();
    key.field("secret").unwrap().unwrap().as_str().unwrap().to_owned()
}

fn role_of(world: &World, secret: &str) -> Option<Role> {
    match world.run_as(secret, |it| Ok(it.role())) {
        Err(Error::Stopped(Stop::Unauthorized)) => None,
        role => Some(role.unwrap()),
    }
}

#[test]
fn each_role_has_its_privileges() {
    let world = World::with_items(object! {});
    world.add(object! { id: 1 }).unwrap();
    for (role, expected) in [
        ("admin", [true, true, true, true, true]),
        ("server", [true, true, true, false, false]),
        ("server-readonly", [true, true, false, false, false]),
        ("client", [false, false, false, false, false]),
    ] {
        let abilities = world.run_as(&new_secret(&world, ROOT, object! { role: role }), |it| {
            Ok([
                it.fields(1).is_ok(),
                !it.ids(&Selection::all(ITEM))?.is_empty(),
                it.change(1, object! {}).is_ok(),
                !it.ids(&Selection::all(CollectionId::KEY))?.is_empty(),
                it.create(CollectionId::DATABASE, &object! { name: "child" }, WriteMode::Fields).is_ok(),
            ])
        });
        assert_eq!(abilities, Ok(expected), "{role}");
    }
}

#[test]
fn only_an_admin_can_scope_a_secret_and_only_downwards() {
    let world = World::new();
    world.create(ROOT, CollectionId::DATABASE, object! { name: "a" }).unwrap();
    let admin = new_secret(&world, ROOT, object! { role: "admin", database: "a" });
    world.create(&admin, CollectionId::DATABASE, object! { name: "b" }).unwrap();
    let server = new_secret(&world, &admin, object! { role: "server" });
    for (secret, expected) in [
        (format!("{admin}:"), Some(Role::Admin)),
        (format!("{admin}:server-readonly"), Some(Role::ServerReadOnly)),
        (format!("{admin}:b:client"), Some(Role::Client)),
        (format!("{ROOT}:a/b:server"), Some(Role::Server)),
        (format!("{admin}:a:admin"), None),
        (format!("{admin}:b"), None),
        (format!("{admin}::admin"), None),
        (format!("{admin}:b:@role/reader"), None),
        (format!("{server}:admin"), None),
        (format!("{server}:b:server"), None),
        (String::new(), None),
    ] {
        assert_eq!(role_of(&world, &secret), expected, "{secret}");
    }
}

#[test]
fn a_secret_is_stored_nowhere_and_every_character_of_it_counts() {
    let world = World::new();
    let secret = new_secret(&world, ROOT, object! { id: 1, role: "admin" });
    let key = world.run(|it| it.get(&Reference::new(CollectionId::KEY, 1))).unwrap().unwrap();
    assert_eq!(key.fields(), Ok(object! { role: "admin" }));

    let everything = ScanLimit { entries: usize::MAX, bytes: usize::MAX };
    let stored =
        world.storage.latest().scan(&KeyRange::new(vec![0], vec![0xFF]), Direction::Forward, everything).unwrap();
    assert!(!stored.entries.iter().any(|entry| String::from_utf8_lossy(&entry.version.value).contains(&secret)));
    for position in 0..secret.len() {
        let other = if &secret[position..=position] == "B" { "C" } else { "B" };
        assert_eq!(role_of(&world, &[&secret[..position], other, &secret[position + 1..]].concat()), None);
    }
}

#[test]
fn a_key_follows_its_document_and_ends_with_its_ttl() {
    let world = World::new();
    let ttl = world.now().saturating_add(Duration::from_mins(1));
    let secret = new_secret(&world, ROOT, object! { id: 1, role: "admin", ttl: ttl });
    world
        .run(|it| it.update(&Reference::new(CollectionId::KEY, 1), &object! { role: "client" }, WriteMode::Fields))
        .unwrap();
    assert_eq!(role_of(&world, &secret), Some(Role::Client));
    world.storage.advance(Duration::from_mins(1));
    assert_eq!(role_of(&world, &secret), None);
}

#[test]
fn deleting_a_database_ends_its_keys_and_descendants_for_good() {
    let world = World::new();
    let database = world.create(ROOT, CollectionId::DATABASE, object! { name: "a" }).unwrap().reference();
    let outer = new_secret(&world, ROOT, object! { role: "admin", database: "a" });
    world.create(&outer, CollectionId::DATABASE, object! { name: "b" }).unwrap();
    let inner = new_secret(&world, &format!("{outer}:b:admin"), object! { role: "admin" });

    let renamed = database.clone();
    world.run(move |it| it.update(&renamed, &object! { name: "z" }, WriteMode::Fields)).unwrap();
    assert_eq!([&outer, &inner].map(|secret| role_of(&world, secret)), [Some(Role::Admin); 2]);

    world.run(move |it| it.delete(&database)).unwrap();
    world.create(ROOT, CollectionId::DATABASE, object! { name: "z" }).unwrap();
    assert_eq!([&outer, &inner, &format!("{ROOT}:z/b:admin")].map(|secret| role_of(&world, secret)), [None; 3]);
    assert_eq!(world.ids(Selection::all(CollectionId::KEY)), [0; 0]);
}
