//! The files of the log's journal: their reuse, and what a crash or damage does to them.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use dunlin_store::{Batch, Disk, DiskSettings, Engine, LocalDisk, StoreError, Table};
use tempfile::TempDir;

use crate::rows;

/// Three of these fill a segment.
const LARGE: usize = 1_300_000;

struct Log(LocalDisk, TempDir);

impl Log {
    fn new() -> Self {
        let directory = TempDir::new().unwrap();
        Self(LocalDisk::open(directory.path(), DiskSettings::default()).unwrap(), directory)
    }

    fn open(&self) -> Result<Arc<dyn Engine>, StoreError> {
        self.0.open_log("log")
    }

    fn keys(&self) -> Vec<u8> {
        rows(&*self.open().unwrap().snapshot(), Table::Log).iter().map(|(key, _)| key[0]).collect()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.1.path().join("log.journal").join(name)
    }

    fn flip(&self, name: &str, offset: usize) {
        let mut bytes = fs::read(self.path(name)).unwrap();
        bytes[offset] ^= 1;
        fs::write(self.path(name), bytes).unwrap();
    }
}

fn append(engine: &dyn Engine, key: u8, bytes: usize, dropped: Option<u8>) {
    let mut batch = Batch::default();
    batch.put(Table::Log, vec![key], vec![key; bytes]);
    dropped.into_iter().for_each(|key| batch.delete(Table::Log, vec![key]));
    engine.write(batch).and_then(|()| engine.sync()).unwrap();
}

#[test]
fn a_trimmed_log_reuses_its_files_and_keeps_its_oldest_small_row() {
    let log = Log::new();
    let engine = log.open().unwrap();
    append(&*engine, 200, 10, None);
    (0..30_u8).for_each(|key| append(&*engine, key, LARGE, key.checked_sub(2)));
    drop(engine);
    assert!(fs::read_dir(log.path("")).unwrap().count() <= 4);
    assert_eq!(log.keys(), [28, 29, 200]);
}

#[test]
fn what_follows_a_torn_record_never_comes_back() {
    let log = Log::new();
    let engine = log.open().unwrap();
    (0..3).for_each(|key| append(&*engine, key, 1000, None));
    drop(engine);
    log.flip("0.segment", 1500);
    assert_eq!(log.keys(), [0]);
    append(&*log.open().unwrap(), 1, 1000, None);
    assert_eq!(log.keys(), [0, 1]);
}

#[test]
fn damage_anywhere_before_the_newest_records_is_reported() {
    let harms: [fn(&Log); 5] = [
        |log| log.flip("0.segment", LARGE),
        |log| log.flip("2.segment", 20),
        |log| fs::remove_file(log.path("0.segment")).unwrap(),
        |log| fs::remove_file(log.path("1.segment")).unwrap(),
        |log| fs::File::options().write(true).open(log.path("1.segment")).unwrap().set_len(2_000_000).unwrap(),
    ];
    for harm in harms {
        let log = Log::new();
        let engine = log.open().unwrap();
        (0..7).for_each(|key| append(&*engine, key, LARGE, None));
        drop(engine);
        harm(&log);
        assert!(matches!(log.open(), Err(StoreError::Damaged(_))));
    }
}

#[test]
fn a_value_that_is_damaged_after_opening_is_not_returned() {
    let log = Log::new();
    let engine = log.open().unwrap();
    append(&*engine, 0, 1000, None);
    log.flip("0.segment", 500);
    assert!(matches!(engine.snapshot().get(Table::Log, &[0]), Err(StoreError::Damaged(_))));
}
