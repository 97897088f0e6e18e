//! The bytes of format 1. If one of these tests fails, existing data directories can no longer be read.

use std::fs;

use dunlin_store::{Batch, Disk, DiskSettings, LocalDisk, Store, StoreError, Table, Update};
use tempfile::TempDir;

use crate::{Fixture, rows, time, update};

/// Hexadecimal, with a long run of one byte as `[byte*count]`.
fn hex(bytes: &[u8]) -> String {
    let show = |run: &[u8]| match run.len() {
        ..100 => format!("{:02x}", run[0]).repeat(run.len()),
        count => format!("[{:02x}*{count}]", run[0]),
    };
    bytes.chunk_by(u8::eq).map(show).collect()
}

#[test]
fn rows_and_digest() {
    let fixture = Fixture::memory();
    let store = fixture.store();
    let long = "k".repeat(2 * 8192) + "!";
    store.apply(update(1, &[("a\0b", Some("1")), ("c", Some("2"))])).unwrap();
    let last = update(258, &[("a\0b", None), ("c", Some("3")), (&long, Some("4"))]);
    store
        .apply(Update { records: vec![("x".into(), "5".into())], local: vec![("y".into(), "6".into())], ..last })
        .unwrap();

    let mut lines = Vec::new();
    for table in [Table::Current, Table::History, Table::Meta] {
        let rows = rows(&*fixture.engine().snapshot(), table);
        lines.extend(rows.iter().map(|(key, value)| format!("{} {} {}", table as u8, hex(key), hex(value))));
    }
    lines.push(format!("digest {}", hex(&store.view().unwrap().digest(time(258)).unwrap())));
    assert_eq!(lines, include_str!("rows.golden").lines().collect::<Vec<_>>());
}

#[test]
fn files() {
    let directory = TempDir::new().unwrap();
    let disk = LocalDisk::open(directory.path(), DiskSettings::default()).unwrap();
    disk.replace_file("name", b"hi").unwrap();
    disk.open_register("name").unwrap().write(b"hi").unwrap();
    let read = |name| fs::read(directory.path().join(name)).unwrap();
    assert_eq!(read("format"), b"dunlin data format 1\nengine fjall\n");
    let lines = [hex(&read("name.record")), hex(&read("name.register"))];
    assert_eq!(lines[..], include_str!("files.golden").lines().collect::<Vec<_>>());
}

#[test]
fn a_store_of_a_newer_format_is_refused() {
    let engine = Fixture::memory().engine();
    let mut batch = Batch::default();
    batch.put(Table::Meta, "f", vec![2]);
    engine.write(batch).unwrap();
    assert!(matches!(Store::open(engine), Err(StoreError::Refused(message)) if message.contains("has format 2")));
}
