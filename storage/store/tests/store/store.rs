//! What random histories do not reach: limits, crashes, refusals and costs.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange, MAX_KEY_BYTES, ScanLimit, Snapshot};
use dunlin_store::{
    Assignment, Batch, Disk, Engine, EngineSnapshot, MemoryDisk, Position, Result, Scan, Store, StoreError, Table,
    Update, View,
};

use crate::model::scan_all;
use crate::{Fixture, assign, catch_up, everything, found, import, rows, time, update};

on_every_engine!(the_longest_keys_work_in_order, an_import_replaces_all_but_local_records);

const UNLIMITED: ScanLimit = ScanLimit { entries: usize::MAX, bytes: usize::MAX };

fn values(snapshot: &dyn Snapshot, direction: Direction) -> Vec<Bytes> {
    scan_all(snapshot, &everything(), direction, UNLIMITED).into_iter().map(|entry| entry.version.value).collect()
}

fn with_records(update: Update, key: &'static str, value: &'static str) -> Update {
    Update { records: vec![(key.into(), value.into())], local: vec![(key.into(), value.into())], ..update }
}

fn the_longest_keys_work_in_order(fixture: &Fixture) {
    let store = fixture.store();
    let (first, second) = ("k".repeat(MAX_KEY_BYTES - 1) + "a", "k".repeat(MAX_KEY_BYTES - 1) + "b");
    store.apply(update(1, &[(&second, Some("2")), (&first, Some("1")), ("l", Some("3"))])).unwrap();
    store.apply(update(2, &[(&first, None)])).unwrap();
    let view = store.view().unwrap();
    assert_eq!(view.get(second.as_bytes()).unwrap().unwrap().value, "2");
    assert_eq!(values(&view, Direction::Forward), ["2", "3"]);
    let before = view.at(time(1)).unwrap();
    assert_eq!(values(&*before, Direction::Backward), ["3", "2", "1"]);
    let only_first = scan_all(&*before, &KeyRange::single(first.as_bytes()), Direction::Forward, UNLIMITED);
    assert!(only_first.len() == 1 && only_first[0].key == first);
}

fn an_import_replaces_all_but_local_records(fixture: &Fixture) {
    let source = Fixture::memory().store();
    source.apply(with_records(update(5, &[("a", Some("old"))]), "theirs", "source")).unwrap();
    source.apply(with_records(update(6, &[("a", Some("new"))]), "", "nameless")).unwrap();
    let source = source.view().unwrap();

    let store = fixture.store();
    let large = "x".repeat(400_000);
    for (micros, key) in (1..).zip(["b", "b", "c", "d", "e", "f", "g"]) {
        store.apply(with_records(update(micros, &[(key, Some(&large))]), "ours", "target")).unwrap();
    }
    let before = store.view().unwrap();
    import(&source, &store, &[KeyRange::everything()], 1);
    assert!(!store.view().unwrap().holds_key(b"b") && store.view().unwrap().has_garbage());
    catch_up(&source, &store, 1);
    assert_eq!(values(&before, Direction::Forward).len(), 6);
    drop((before, store));

    let store = fixture.open();
    let view = store.view().unwrap();
    assert_eq!(view.position(), source.position());
    assert_eq!(view.export_records(None, usize::MAX), source.export_records(None, usize::MAX));
    assert_eq!(view.digest(&everything(), time(6)), source.digest(&everything(), time(6)));
    assert_eq!(values(&*view.at(time(5)).unwrap(), Direction::Forward), ["old"]);
    assert_eq!((view.record(b"theirs").unwrap(), view.record(b"ours").unwrap()), (Some("source".into()), None));
    assert_eq!((store.local(b"theirs").unwrap(), store.local(b"ours").unwrap()), (None, Some("target".into())));
}

#[test]
fn a_crash_leaves_a_whole_earlier_position_or_an_unfinished_import() {
    let disk = MemoryDisk::default();
    let restart = || {
        disk.crash();
        Store::open(disk.open_engine("data").unwrap()).unwrap()
    };
    let store = restart();
    assert_eq!(store.view().unwrap().position(), Position::default());
    found(&store);
    store.apply(with_records(update(1, &[("a", Some("synced"))]), "record", "copied")).unwrap();
    let (position, local) = (store.view().unwrap().position(), vec![("note".into(), "kept".into())]);
    store.apply(Update { position, local, ..Update::default() }).unwrap();
    store.sync().unwrap();
    store.apply(update(2, &[("a", Some("lost"))])).unwrap();

    let store = restart();
    let view = store.view().unwrap();
    assert_eq!((view.position().index, values(&view, Direction::Forward)), (1, vec!["synced".into()]));
    let (position, exported) = (view.position(), view.export_records(None, usize::MAX).unwrap());
    assert!(store.import(exported.clone()).is_err() && store.finish_import(position, |_| Ok(Vec::new())).is_err());
    store.begin_import().unwrap();
    store.import(exported.clone()).unwrap();

    let store = restart();
    assert!(store.view().is_none() && store.apply(update(3, &[])).is_err());
    assert!(!store.free_some().unwrap());
    assert_eq!(store.local(b"note").unwrap().unwrap(), "kept");
    store.begin_import().unwrap();
    store.import(exported).unwrap();
    assert!(store.finish_import(position, |_| Err(StoreError::Failed("no map".into()))).is_err());
    assert!(store.view().is_none());
    let ranges = |view: &View| Ok(vec![KeyRange::single(&view.record(b"record")?.unwrap())]);
    store.finish_import(position, ranges).unwrap();

    let store = restart();
    while store.free_some().unwrap() {}
    let request = store.view().unwrap().next_fill().unwrap();
    assert_eq!((request.range, request.until), (KeyRange::single(b"copied"), position.time));
}

#[test]
fn a_bad_update_changes_nothing() {
    let store = Fixture::memory().store();
    store.apply(update(5, &[("a", Some("1"))])).unwrap();
    let too_long = "k".repeat(MAX_KEY_BYTES + 1);
    let overlapping = Assignment { ranges: vec![KeyRange::new("a", "c"), KeyRange::new("b", "d")], is_first: false };
    let bad_updates = [
        update(5, &[("a", Some("same time"))]),
        update(6, &[("a", Some("2")), ("", None)]),
        update(6, &[(&too_long, None)]),
        Update { position: update(6, &[]).position, ..update(7, &[("a", Some("after its position"))]) },
        Update { effects: Vec::new(), ..update(4, &[]) },
        Update { assignment: Some(overlapping), ..update(6, &[("a", Some("2"))]) },
    ];
    for bad in bad_updates {
        assert!(matches!(store.apply(bad), Err(StoreError::Invalid(_))));
        let view = store.view().unwrap();
        assert_eq!((view.position().index, values(&view, Direction::Forward)), (5, vec!["1".into()]));
    }
}

#[test]
fn digests_differ_when_any_version_does() {
    let digest = |updates: &[Update]| {
        let store = Fixture::memory().store();
        updates.iter().for_each(|update| store.apply(update.clone()).unwrap());
        store.apply(update(9, &[])).unwrap();
        assert!(store.view().unwrap().digest(&everything(), time(10)).is_err());
        store.view().unwrap().digest(&everything(), time(9)).unwrap().to_bytes()
    };
    let digests = std::collections::BTreeSet::from([
        digest(&[]),
        digest(&[update(2, &[("a", None)])]),
        digest(&[update(2, &[("a", Some("b"))])]),
        digest(&[update(2, &[("ab", Some(""))])]),
        digest(&[update(1, &[("a", Some("b"))])]),
        digest(&[update(1, &[("a", Some("b"))]), update(2, &[("a", Some("b"))])]),
        digest(&[update(1, &[("a", Some("b"))]), update(2, &[("a", Some(""))])]),
        digest(&[update(1, &[("a", Some("b"))]), update(2, &[("a", None)])]),
    ]);
    assert_eq!(digests.len(), 8);
}

#[test]
fn long_keys_leave_no_rows_behind() {
    let fixture = Fixture::memory();
    let (store, engine) = (fixture.store(), fixture.engine());
    let (first, second) = ("k".repeat(20_000), "k".repeat(30_000));
    store.apply(update(1, &[(&first, Some("1")), (&second, Some("2"))])).unwrap();
    store.apply(update(2, &[(&first, None), (&second, None)])).unwrap();
    assert_eq!(rows(&*engine.snapshot(), Table::Current), []);
    assign(&store, &[]);
    while store.free_some().unwrap() {}
    assert_eq!(rows(&*engine.snapshot(), Table::History), []);
    assert_eq!(
        rows(&*engine.snapshot(), Table::Meta).into_iter().map(|row| row.0).collect::<Vec<_>>(),
        ["f", "m", "p"]
    );
}

#[test]
fn a_past_scan_returns_before_it_has_passed_every_newer_key() {
    let store = Fixture::memory().store();
    store.apply(update(1, &[("a", Some("first")), ("z", Some("last"))])).unwrap();
    let keys: Vec<_> = (0..5_000).map(|number| format!("m{number}")).collect();
    store.apply(update(2, &keys.iter().map(|key| (key.as_str(), Some("new"))).collect::<Vec<_>>())).unwrap();
    let before = store.view().unwrap().at(time(1)).unwrap();
    let page = before.scan(&everything(), Direction::Forward, UNLIMITED).unwrap();
    assert!(page.entries.len() == 1 && page.rest.is_some());
    assert_eq!(values(&*before, Direction::Forward), ["first", "last"]);
    assert_eq!(values(&*before, Direction::Backward), ["last", "first"]);
}

#[test]
fn the_present_reads_no_history_and_the_past_skips_most_of_it() {
    let reads = Arc::new(AtomicUsize::new(0));
    let store = Store::open(Arc::new(Counting { inner: Fixture::memory().engine(), reads: reads.clone() })).unwrap();
    found(&store);
    for micros in 1..=1_000 {
        let value = micros.to_string();
        store.apply(update(micros, &[("a", Some(&value)), ("b", Some(&value))])).unwrap();
    }
    store.apply(update(1_001, &[("b", None)])).unwrap();
    let view = store.view().unwrap();
    assert_eq!(view.get(b"b").unwrap(), None);
    assert_eq!(values(&*view.at(view.time()).unwrap(), Direction::Forward), ["1000"]);
    assert_eq!(reads.load(Ordering::Relaxed), 0);
    for direction in [Direction::Forward, Direction::Backward] {
        assert_eq!(values(&*view.at(time(500)).unwrap(), direction), ["500", "500"]);
        assert!((1..50).contains(&reads.swap(0, Ordering::Relaxed)));
    }
}

/// Counts the seeks and steps in [`Table::History`].
struct Counting<T> {
    inner: T,
    reads: Arc<AtomicUsize>,
}

impl<T> Counting<T> {
    fn count(&self, table: Table) {
        self.reads.fetch_add(usize::from(table == Table::History), Ordering::Relaxed);
    }
}

impl Engine for Counting<Arc<dyn Engine>> {
    fn snapshot(&self) -> Arc<dyn EngineSnapshot> {
        Arc::new(Counting { inner: self.inner.snapshot(), reads: self.reads.clone() })
    }

    fn write(&self, batch: Batch) -> Result<()> {
        self.inner.write(batch)
    }

    fn sync(&self) -> Result<()> {
        self.inner.sync()
    }
}

impl EngineSnapshot for Counting<Arc<dyn EngineSnapshot>> {
    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Bytes>> {
        self.count(table);
        self.inner.get(table, key)
    }

    fn scan(&self, table: Table, range: &KeyRange, direction: Direction) -> Scan<'_> {
        self.count(table);
        Box::new(self.inner.scan(table, range, direction).inspect(move |_| self.count(table)))
    }
}
