//! The bytes of format 1. If one of these tests fails, existing data directories can no longer be read.

use std::fs;

use dunlin_kv::KeyRange;
use dunlin_store::{Assignment, Batch, Disk, DiskSettings, LocalDisk, Store, StoreError, Table, Update};
use tempfile::TempDir;

use crate::{Fixture, assign, rows, time, update};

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
    let last = update(258, &[("a\0b", None), ("c", Some("3")), ("d", None), (&long, Some("4"))]);
    store
        .apply(Update { records: vec![("x".into(), "5".into())], local: vec![("y".into(), "6".into())], ..last })
        .unwrap();

    let mut lines = Vec::new();
    for table in [Table::Current, Table::History, Table::Meta] {
        let rows = rows(&*fixture.engine().snapshot(), table);
        lines.extend(rows.iter().map(|(key, value)| format!("{} {} {}", table as u8, hex(key), hex(value))));
    }
    lines.push(format!(
        "digest {}",
        hex(&store.view().unwrap().digest(&KeyRange::everything(), time(258)).unwrap().to_bytes())
    ));
    lines.extend(range_map_and_threshold());
    assert_eq!(lines, include_str!("rows.golden").lines().collect::<Vec<_>>());
}

/// The rows of a store with a span in each state, and more versions than the sample takes.
fn range_map_and_threshold() -> [String; 2] {
    let fixture = Fixture::memory();
    let (source, store) = (Fixture::memory().store(), fixture.open());
    let ranges = |bounds: &[(&'static str, &'static str)]| -> Vec<_> {
        bounds.iter().map(|&(start, end)| KeyRange::new(start, end)).collect()
    };
    let assignment = Some(Assignment { ranges: ranges(&[("b", "e")]), is_first: true });
    store.apply(Update { assignment, ..Update::default() }).unwrap();
    let keys: Vec<_> = (0..17_000).map(|number| format!("d{number:05}")).collect();
    store.apply(update(1, &keys.iter().map(|key| (key.as_str(), Some(""))).collect::<Vec<_>>())).unwrap();
    for micros in [2, 3] {
        source.apply(update(micros, &[("a", Some("1"))])).unwrap();
        store.apply(update(micros, &[])).unwrap();
    }
    assign(&store, &ranges(&[("a", "c")]));
    assign(&store, &ranges(&[("a", "c"), ("d", "e")]));
    store.free_some().unwrap();
    let request = store.view().unwrap().next_fill().unwrap();
    store.fill(&request, source.view().unwrap().serve_fill(&request, 0).unwrap().unwrap()).unwrap();
    let row = |key: &str| fixture.engine().snapshot().get(Table::Meta, key.as_bytes()).unwrap().unwrap();
    [format!("range map {}", hex(&row("m"))), format!("threshold {}", hex(&row("t")))]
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
