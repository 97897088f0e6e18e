//! Collection frees what no query can see, and nothing else.

use std::time::Duration;

use dunlin_kv::{KeyRange, Revisions};
use dunlin_model::*;

use crate::support::*;

const HOUR: Duration = Duration::from_hours(1);
const DAY: Duration = Duration::from_hours(24);

impl World {
    fn collect_after(&self, time: Duration) {
        self.storage.advance(time);
        block_on(self.engine.collect()).unwrap();
    }

    /// How many versions are stored for `Item`.
    fn stored(&self) -> usize {
        let keys = KeyRange::prefix(&[&[0; 8][..], &ITEM.0.to_be_bytes()].concat());
        self.storage.latest().revisions(&keys.into(), Revisions::All, usize::MAX).unwrap().revisions.len()
    }

    fn size_at(&self, id: i64, time: Timestamp) -> Result<Option<Value>> {
        self.run(move |transaction| {
            transaction.set_read_time(Some(time));
            Ok(transaction.fields(id)?.and_then(|fields| fields.get("size").cloned()))
        })
    }
}

fn indexed(history_days: i64) -> World {
    World::with_items(
        object! { history_days: history_days, indexes: object! { bySize: object! { terms: array![field("size")] } } },
    )
}

#[test]
fn old_versions_go_once_their_history_has_passed() {
    let world = indexed(1);
    let (kept, deleted) = (world.add(object! { size: 1 }).unwrap(), world.add(object! { size: 1 }).unwrap());
    world.change(kept, object! { size: 2 }).unwrap();
    world.run(move |transaction| transaction.delete(&item(deleted))).unwrap();
    let stored = world.stored();
    world.collect_after(23 * HOUR);
    assert_eq!(world.stored(), stored);

    let before_the_change = world.now();
    world.change(kept, object! { size: 3 }).unwrap();
    world.collect_after(12 * HOUR);
    // Two versions, the entries of both, the deletion of one entry, and one change.
    assert_eq!(world.stored(), 6);
    assert_eq!(world.size_at(kept, before_the_change), Ok(Some(2.into())));

    world.collect_after(DAY);
    assert_eq!((world.stored(), world.ids(by("bySize", [3.into()]))), (2, vec![kept]));
    assert_eq!(refusal(world.size_at(kept, before_the_change)), "invalid_request");
}

#[test]
fn a_deletion_outlasts_the_versions_that_it_hides() {
    let world = World::with_items(object! {});
    let id = world.add(object! {}).unwrap();
    // They take several transactions to remove.
    for size in 0..5 {
        world.change(id, object! { size: size, text: "x".repeat(600_000) }).unwrap();
    }
    world.run(move |transaction| transaction.delete(&item(id))).unwrap();
    world.storage.advance(HOUR);
    let (start, reader) = (world.now(), world.clone());
    block_on(async {
        let watch = async {
            loop {
                let mut page = reader.storage.latest().at(start).unwrap().scan(
                    &KeyRange::prefix(&[&[0; 8][..], &ITEM.0.to_be_bytes(), &[1]].concat()),
                    dunlin_kv::Direction::Forward,
                    dunlin_kv::ScanLimit { entries: 1, bytes: 1 },
                );
                assert!(page.as_mut().unwrap().entries.is_empty());
                tokio::task::yield_now().await;
            }
        };
        tokio::select! { collected = world.engine.collect() => collected.unwrap(), () = watch => {} }
    });
    assert_eq!(world.stored(), 0);
}

#[test]
fn expired_documents_go_with_their_entries() {
    let world = indexed(0);
    let ttl = |time| Time::from(world.now().saturating_add(time));
    let ids = [HOUR, HOUR, 3 * DAY].map(|time| world.add(object! { size: 1, ttl: ttl(time) }).unwrap());
    world.change(ids[1], object! { ttl: Value::Null }).unwrap();
    world.collect_after(2 * HOUR);
    world.collect_after(HOUR);
    // Two documents with an entry each, and one place in the list of expiries.
    assert_eq!((world.stored(), world.ids(by("bySize", [1.into()]))), (5, ids[1..].to_vec()));
}

#[test]
fn dropped_indexes_and_collections_are_erased_after_the_grace() {
    let world = indexed(30);
    let id = world.add(object! { size: 1 }).unwrap();
    world.redefine(object! { indexes: Value::Null }).unwrap();
    world.collect_after(Duration::from_mins(10));
    assert_eq!(world.stored(), 3);
    world.collect_after(Duration::from_mins(10));
    assert_eq!((world.stored(), world.ids(Selection::all(ITEM))), (2, vec![id]));

    world.run(|transaction| transaction.delete(&Reference::new(CollectionId::COLLECTION, ITEM.0.into()))).unwrap();
    world.collect_after(HOUR);
    assert_eq!(world.stored(), 0);
}

#[test]
fn a_backup_holds_collection_back_until_it_ends_or_lapses() {
    let world = World::with_items(object! {});
    let id = world.add(object! { size: 1 }).unwrap();
    let (backup, _) = block_on(Backup::begin(&world.engine)).unwrap();
    world.run(move |transaction| transaction.delete(&item(id))).unwrap();
    for _ in 0..6 {
        world.collect_after(Duration::from_mins(9));
        block_on(backup.outline(&world.engine, DatabaseId::ROOT)).unwrap();
    }
    assert_eq!(world.stored(), 4);
    world.collect_after(Duration::from_mins(11));
    assert_eq!(world.stored(), 0);
    assert!(block_on(backup.outline(&world.engine, DatabaseId::ROOT)).is_err());
}
