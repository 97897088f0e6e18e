//! The store, its engines and its disks. Every engine and every disk is held to one suite.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

/// Runs each of the functions, which take a [`Fixture`], on every kind of disk.
macro_rules! on_every_engine {
    ($($test:ident),+ $(,)?) => {
        on_every_engine!(@module fjall, crate::Fixture::local(dunlin_store::EngineKind::Fjall), $($test),+);
        on_every_engine!(@module sled, crate::Fixture::local(dunlin_store::EngineKind::Sled), $($test),+);
        on_every_engine!(@module memory, crate::Fixture::memory(), $($test),+);
    };
    (@and_the_journal $($test:ident),+ $(,)?) => {
        on_every_engine!($($test),+);
        on_every_engine!(@module journal, crate::Fixture::journal(), $($test),+);
    };
    (@module $name:ident, $fixture:expr, $($test:ident),+) => {
        mod $name {
            $(#[test] fn $test() { super::$test(&$fixture) })+
        }
    };
}

mod disk;
mod engine;
mod format;
mod journal;
mod model;
mod ranges;
mod sample;
mod segments;
mod store;

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange, Timestamp};
use dunlin_store::{
    Assignment, Disk, DiskSettings, Effect, Engine, EngineKind, EngineSnapshot, LocalDisk, MemoryDisk, Position, Store,
    Table, Update, View,
};
use tempfile::TempDir;

struct Fixture {
    disk: Box<dyn Disk>,
    /// Whether its engine is the one that it would give to the transaction log.
    is_log: bool,
    _directory: Option<TempDir>,
}

impl Fixture {
    fn local(engine: EngineKind) -> Self {
        let directory = TempDir::new().unwrap();
        let disk = LocalDisk::open(directory.path(), DiskSettings { engine, ..DiskSettings::default() }).unwrap();
        Self { disk: Box::new(disk), is_log: false, _directory: Some(directory) }
    }

    fn journal() -> Self {
        Self { is_log: true, ..Self::local(EngineKind::Fjall) }
    }

    fn memory() -> Self {
        Self { disk: Box::new(MemoryDisk::default()), is_log: false, _directory: None }
    }

    fn engine(&self) -> Arc<dyn Engine> {
        if self.is_log { self.disk.open_log("data") } else { self.disk.open_engine("data") }.unwrap()
    }

    fn open(&self) -> Store {
        Store::open(self.engine()).unwrap()
    }

    /// A new store that holds every key.
    fn store(&self) -> Store {
        let store = self.open();
        found(&store);
        store
    }
}

fn time(micros: i64) -> Timestamp {
    Timestamp::from_micros(micros)
}

fn everything() -> KeyRange {
    KeyRange::new("", vec![0xFF; 100_000])
}

fn rows(snapshot: &dyn EngineSnapshot, table: Table) -> Vec<(Bytes, Bytes)> {
    snapshot.scan(table, &everything(), Direction::Forward).map(Result::unwrap).collect()
}

/// One commit, as the entry of the log whose index is its time.
fn update(micros: i64, writes: &[(&str, Option<&str>)]) -> Update {
    let bytes = |text: &str| Bytes::copy_from_slice(text.as_bytes());
    let writes = writes.iter().map(|(key, value)| (bytes(key), value.map(bytes))).collect();
    Update {
        position: Position { index: micros as u64, time: time(micros) },
        effects: vec![Effect { time: time(micros), writes, amendments: vec![] }],
        ..Update::default()
    }
}

fn found(store: &Store) {
    let assignment = Some(Assignment { ranges: vec![KeyRange::everything()], is_first: true });
    store.apply(Update { assignment, ..Update::default() }).unwrap();
}

/// Changes what `store` should hold, and nothing else.
fn assign(store: &Store, ranges: &[KeyRange]) {
    let assignment = Some(Assignment { ranges: ranges.to_vec(), is_first: false });
    store.apply(Update { position: store.view().unwrap().position(), assignment, ..Update::default() }).unwrap();
}

fn import(source: &View, target: &Store, ranges: &[KeyRange], page_bytes: usize) {
    target.begin_import().unwrap();
    let mut page = source.export_records(None, page_bytes).unwrap();
    while let Some((last, _)) = page.last() {
        let next = source.export_records(Some(last), page_bytes).unwrap();
        target.import(std::mem::replace(&mut page, next)).unwrap();
    }
    target.finish_import(source.position(), |_| Ok(ranges.to_vec())).unwrap();
}

/// Frees and fills until `target` holds what it was assigned.
fn catch_up(source: &View, target: &Store, page_bytes: usize) {
    while target.free_some().unwrap() {}
    while let Some(request) = target.view().unwrap().next_fill() {
        target.fill(&request, source.serve_fill(&request, page_bytes).unwrap().unwrap()).unwrap();
    }
}
