//! Files, registers, crashes and the data directory.

use std::fs;
use std::path::Path;

use dunlin_store::{
    Batch, Disk, DiskSettings, Engine, EngineKind, LocalDisk, MAX_REGISTER_BYTES, MemoryDisk, StoreError, Table,
};
use tempfile::TempDir;

use crate::{Fixture, rows};

on_every_engine!(files_and_registers_keep_their_last_value, an_engine_set_aside_opens_empty);

fn put(engine: &dyn Engine, key: &'static str, value: &'static str) -> Result<(), StoreError> {
    let mut batch = Batch::default();
    batch.put(Table::Log, key, value);
    engine.write(batch)
}

fn open(path: &Path) -> Result<LocalDisk, StoreError> {
    LocalDisk::open(path, DiskSettings::default())
}

fn refusal(path: &Path) -> String {
    open(path).unwrap_err().to_string().replace(path.to_str().unwrap(), "DIR")
}

fn files_and_registers_keep_their_last_value(Fixture { disk, .. }: &Fixture) {
    assert_eq!(disk.read_file("name").unwrap(), None);
    assert_eq!(disk.open_register("name").unwrap().read().unwrap(), None);
    for value in [&[7; MAX_REGISTER_BYTES][..], b"short", b"", b"last"] {
        disk.replace_file("name", value).unwrap();
        assert_eq!(disk.read_file("name").unwrap().unwrap(), value);
        let register = disk.open_register("name").unwrap();
        register.write(b"replaced").unwrap();
        register.write(value).unwrap();
        assert!(register.write(&[0; MAX_REGISTER_BYTES + 1]).is_err());
        assert_eq!(register.read().unwrap().unwrap(), value);
        drop(register);
        assert_eq!(disk.open_register("name").unwrap().read().unwrap().unwrap(), value);
    }
}

fn an_engine_set_aside_opens_empty(fixture: &Fixture) {
    for _ in 0..3 {
        fixture.disk.set_aside("data").unwrap();
        let engine = fixture.engine();
        assert_eq!(rows(&*engine.snapshot(), Table::Log), []);
        put(&*engine, "key", "value").unwrap();
        engine.sync().unwrap();
    }
}

#[test]
fn setting_aside_deletes_nothing() {
    let directory = TempDir::new().unwrap();
    let disk = open(directory.path()).unwrap();
    for value in ["first", "second"] {
        put(&*disk.open_engine("log").unwrap(), "key", value).unwrap();
        disk.set_aside("log").unwrap();
    }
    fs::rename(directory.path().join("log.fjall.aside-1"), directory.path().join("log.fjall")).unwrap();
    assert_eq!(disk.open_engine("log").unwrap().snapshot().get(Table::Log, b"key").unwrap().unwrap(), "first");
    assert!(directory.path().join("log.fjall.aside-2").is_dir());
}

#[test]
fn a_half_made_engine_is_made_again_but_a_damaged_one_is_not() {
    let directory = TempDir::new().unwrap();
    let disk = open(directory.path()).unwrap();
    drop(disk.open_engine("log").unwrap());
    fs::remove_file(directory.path().join("log.fjall/version")).unwrap();
    assert!(disk.open_engine("log").is_err());
    fs::write(directory.path().join("log.fjall.creating"), "").unwrap();
    put(&*disk.open_engine("log").unwrap(), "key", "value").unwrap();
    assert_eq!(rows(&*disk.open_engine("log").unwrap().snapshot(), Table::Log).len(), 1);
}

#[test]
fn a_memory_disk_forgets_what_was_not_synced() {
    let disk = MemoryDisk::default();
    let (engine, register) = (disk.open_engine("log").unwrap(), disk.open_register("vote").unwrap());
    put(&*engine, "kept", "synced").unwrap();
    register.write(b"synced").unwrap();
    engine.sync().unwrap();
    register.sync().unwrap();
    for (key, value) in [("kept", "changed"), ("kept", "changed again"), ("lost", "new")] {
        put(&*engine, key, value).unwrap();
    }
    register.write(b"changed").unwrap();
    disk.replace_file("identity", b"durable").unwrap();

    disk.clone().crash();
    assert!(put(&*engine, "late", "write").is_err() && engine.sync().is_err() && register.write(b"late").is_err());
    assert_eq!(rows(&*disk.open_engine("log").unwrap().snapshot(), Table::Log), [("kept".into(), "synced".into())]);
    assert_eq!(disk.open_register("vote").unwrap().read().unwrap().unwrap(), "synced");
    assert_eq!(disk.read_file("identity").unwrap().unwrap(), "durable");

    disk.wipe();
    assert_eq!(rows(&*disk.open_engine("log").unwrap().snapshot(), Table::Log), []);
    assert_eq!(disk.open_register("vote").unwrap().read().unwrap(), None);
    assert_eq!(disk.read_file("identity").unwrap(), None);
}

#[test]
fn a_register_survives_the_ruin_of_every_block_written_since_its_last_sync() {
    const BLOCK_BYTES: usize = 4096;
    let directory = TempDir::new().unwrap();
    let (disk, path) = (open(directory.path()).unwrap(), directory.path().join("vote.register"));
    for round in 0..6 {
        let register = disk.open_register("vote").unwrap();
        for _ in 0..=round {
            register.write(&[round]).unwrap();
            register.sync().unwrap();
        }
        let synced = fs::read(&path).unwrap();
        for _ in 0..=round {
            register.write(b"torn").unwrap();
        }
        let mut torn = fs::read(&path).unwrap();
        let blocks = torn.chunks_mut(BLOCK_BYTES).zip(synced.chunks(BLOCK_BYTES));
        blocks.filter(|(after, before)| after != before).for_each(|(block, _)| block.fill(0xAA));
        fs::write(&path, torn).unwrap();
        assert_eq!(disk.open_register("vote").unwrap().read().unwrap().unwrap(), [round][..]);
    }
}

#[test]
fn damaged_files_and_registers_are_errors_and_not_absent() {
    let directory = TempDir::new().unwrap();
    let disk = open(directory.path()).unwrap();
    for contents in [&[][..], &[0; 12_288], b"\x01\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFFshort"] {
        fs::write(directory.path().join("name.record"), contents).unwrap();
        fs::write(directory.path().join("name.register"), contents).unwrap();
        assert!(matches!(disk.read_file("name"), Err(StoreError::Damaged(_))));
        assert!(matches!(disk.open_register("name"), Err(StoreError::Damaged(_))));
    }
}

#[test]
fn a_directory_that_cannot_be_used_gets_one_sentence() {
    let directory = TempDir::new().unwrap();
    let path = &directory.path().join("nested/data");
    let disk = LocalDisk::open(path, DiskSettings { engine: EngineKind::Sled, ..DiskSettings::default() }).unwrap();
    drop(disk.open_engine("log").unwrap());
    assert_eq!(
        refusal(path),
        "the data directory DIR is in use by another dunlin process; stop that process or use another directory"
    );
    drop(disk);
    assert_eq!(
        refusal(path),
        "the data directory DIR was made with the sled engine, not fjall; set the engine to sled or use an empty directory"
    );
    fs::write(path.join("format"), "dunlin data format 2\nanything at all\n").unwrap();
    assert_eq!(
        refusal(path),
        "the data directory DIR has format 2, and this dunlin reads only format 1; run a newer dunlin or use an empty directory"
    );
    fs::write(path.join("format"), [0xFF]).unwrap();
    assert!(refusal(path).contains("has a `format` file that dunlin did not write"));
    fs::remove_file(path.join("format")).unwrap();
    assert!(refusal(path).contains("has lost its `format` file"));
    assert_eq!(
        refusal(&path.join("lock")),
        "cannot use DIR as the data directory: it is a file; choose a directory that you can write to"
    );
}
