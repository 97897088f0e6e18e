//! fjall, with its journal torn or damaged.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_store::{Batch, Disk, DiskSettings, Engine, EngineKind, LocalDisk, Result, StoreError, Table};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tempfile::TempDir;

use crate::{Fixture, rows};

fn open(directory: &TempDir) -> Result<Arc<dyn Engine>> {
    LocalDisk::open(directory.path(), DiskSettings::default())?.open_engine("data")
}

/// Writes `number` to one table, and `value` to another.
fn write(engine: &dyn Engine, number: u8, value: Bytes) {
    let mut batch = Batch::default();
    batch.put(Table::Current, vec![number], "small");
    batch.put(Table::History, vec![number], value);
    engine.write(batch).unwrap();
}

/// A mebibyte that does not compress.
fn noise() -> Bytes {
    let mut bytes = vec![0; 1 << 20];
    StdRng::seed_from_u64(0).fill_bytes(&mut bytes);
    bytes.into()
}

fn first_journal(directory: &TempDir) -> File {
    File::options().write(true).open(directory.path().join("data.fjall/0.jnl")).unwrap()
}

/// Whether fjall has begun to flush a table.
fn has_flushed(directory: &Path) -> bool {
    let keyspaces = fs::read_dir(directory.join("data.fjall/keyspaces")).unwrap().map(Result::unwrap);
    let mut tables = keyspaces.filter(|keyspace| keyspace.file_name() != "0").map(|keyspace| keyspace.path());
    tables.any(|keyspace| fs::read_dir(keyspace.join("tables")).unwrap().next().is_some())
}

#[track_caller]
fn assert_stays_refused(directory: &TempDir) {
    for _ in 0..2 {
        assert!(matches!(open(directory), Err(StoreError::Damaged(what)) if what.contains("writes are missing")));
    }
}

#[test]
fn a_torn_write_is_dropped_whole() {
    let (directory, noise) = (TempDir::new().unwrap(), noise());
    let engine = open(&directory).unwrap();
    (0..3).for_each(|number| write(&*engine, number, noise.clone()));
    drop(engine);
    first_journal(&directory).set_len(5 << 19).unwrap();
    let snapshot = open(&directory).unwrap().snapshot();
    assert_eq!([Table::Current, Table::History].map(|table| rows(&*snapshot, table).len()), [2, 2]);
}

#[test]
fn a_cut_that_leaves_one_table_ahead_of_another_is_damage() {
    let (directory, noise) = (TempDir::new().unwrap(), noise());
    let engine = open(&directory).unwrap();
    (0..12).for_each(|number| write(&*engine, number, noise.clone()));
    while !has_flushed(directory.path()) {
        std::thread::yield_now();
    }
    drop(engine);
    first_journal(&directory).set_len(5 << 19).unwrap();
    assert_stays_refused(&directory);
}

#[test]
fn a_cut_in_an_older_journal_is_damage() {
    let [intact, damaged] = [(); 2].map(|()| {
        let directory = TempDir::new().unwrap();
        write(&*open(&directory).unwrap(), 0, "value".into());
        // This is what fjall leaves if it is killed just after it starts a new journal.
        File::create(directory.path().join("data.fjall/1.jnl")).unwrap();
        directory
    });
    assert_eq!(rows(&*open(&intact).unwrap().snapshot(), Table::Current).len(), 1);
    first_journal(&damaged).write_all_at(&[0; 16], 0).unwrap();
    assert_stays_refused(&damaged);
}

#[test]
fn a_damaged_block_that_is_read_fails_the_next_sync() {
    let fixture = Fixture::local(EngineKind::Fjall);
    let (engine, mut batch) = (fixture.engine(), Batch::default());
    batch.put(Table::History, "key", "a value that is easy to find");
    engine.write(batch).and_then(|()| engine.compact()).unwrap();
    // Until the next write, snapshots still read the row from memory.
    let mut batch = Batch::default();
    batch.put(Table::Meta, "other", "");
    engine.write(batch).unwrap();
    let directory = Path::new(&fixture.disk.describe()).join("data.fjall/keyspaces");
    for keyspace in fs::read_dir(directory).unwrap() {
        for table in fs::read_dir(keyspace.unwrap().path().join("tables")).unwrap() {
            let path = table.unwrap().path();
            let mut bytes = fs::read(&path).unwrap();
            if let Some(place) = bytes.windows(4).position(|window| window == b"easy") {
                bytes[place] ^= 1;
                fs::write(path, bytes).unwrap();
            }
        }
    }
    let read = engine.snapshot().get(Table::History, b"key");
    assert!(matches!(read, Err(StoreError::Damaged(_))), "{read:?}");
    assert_eq!(engine.sync(), read.map(drop));
}
