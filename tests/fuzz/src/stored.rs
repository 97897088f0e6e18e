//! What is read back from a disk. Damage may be reported or go unnoticed, but nothing may panic or fail to end.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use dunlin_kv::{
    Amendment, Commit, Direction, KeyRange, ReferenceStorage, Revision, Revisions, ScanLimit, Snapshot, Timestamp,
    Write,
};
use dunlin_raft::OfflineLog;
use dunlin_store::{Assignment, Batch, Disk, Effect, Engine, MemoryDisk, Position, Store, Table, Update};
use dunlin_v4::ApiVersion;
use dunlin_v10::Format;
use serde_json::json;

use crate::database::{Database, SAMPLE, request};
use crate::rows::{self, Row};
use crate::{Part, backup};

pub const PARTS: &[Part] = &[
    Part { name: "record", check: record, examples: || rows::examples(&RECORDS) },
    Part { name: "store", check: store, examples: || rows::examples(&STORE_ROWS) },
    Part { name: "log", check: log, examples: || rows::examples(&LOG_ROWS) },
    Part { name: "backup-part", check: backup::part, examples: backup::parts },
    Part { name: "backup-manifest", check: backup::manifest, examples: backup::manifests },
    Part { name: "document", check: document, examples: || RECORDS.iter().map(|row| row.value.to_vec()).collect() },
];

/// Each version in the sample database. A deletion has an empty value.
pub static RECORDS: LazyLock<Vec<Row<Timestamp>>> = LazyLock::new(|| {
    let all = SAMPLE.contents.revisions(&KeyRange::everything().into(), Revisions::All, usize::MAX).expect("versions");
    let row = |Revision { key, time, value }| Row { place: time, key, value: value.unwrap_or_default() };
    all.revisions.into_iter().map(row).collect()
});

/// Storage that holds `records`, unless one has a key that no storage takes.
pub fn storage_of(records: Vec<Row<Timestamp>>) -> Option<Arc<ReferenceStorage>> {
    let (storage, snapshot) = (ReferenceStorage::new(SAMPLE.contents.time()), SAMPLE.contents.time());
    let amendments = records.into_iter().map(|Row { place, key, value }| {
        let revision = Revision { key, time: place, value: Some(value).filter(|value| !value.is_empty()) };
        Amendment::Insert { revision, is_newest: false }
    });
    storage.commit_now(Commit { snapshot, amendments: amendments.collect(), ..Commit::default() }).ok()?;
    Some(storage.into())
}

/// The model's records and keys: documents, index entries, the change log and the catalog.
fn record(input: &[u8]) {
    const QUERIES: [&str; 3] = [
        "[Boat.all(), Crew.all(), Boat.byTag('a') { name }, Boat.where(.name == 'Auk'), Ferry.all(), total(1, 2), half(4)]",
        "[Collection.all(), Function.all(), Role.all(), AccessProvider.all(), Database.all(), Key.all(), Token.all()]",
        "Boat.all().forEach(.update({ tags: ['d'] })); Ferry.all().forEach(.delete()); Boat.definition.update({ data: {} })",
    ];
    static V4_QUERY: LazyLock<String> = LazyLock::new(|| {
        let text = "const port = Match(Index('by_port'), 'Leith')
            Map([port, Events(port), Events(Ref(Collection('Ferry'), '1')), Indexes()], set => Paginate(set))";
        dunlin_v4_notation::translate(text).expect("a query")[0].wire.to_string()
    });
    let Some(storage) = storage_of(rows::damaged(&RECORDS, input)) else { return };
    let database = Database::damaged(storage);
    for secret in SAMPLE.secrets.iter().cloned().chain(["root:north:admin".to_owned()]) {
        database.send(dunlin_v10::Request { secret, ..request(br#"{"query": "Boat.byId(1)"}"#) });
    }
    if let Ok(token) = database.attempt("Boat.all().eventSource()", json!({}), Format::Simple) {
        database.feed(json!({ "token": token, "start_ts": dunlin_golden::START.micros() }).to_string().as_bytes());
    }
    database.v4(V4_QUERY.as_bytes(), ApiVersion::V4);
    _ = database.pull();
    QUERIES.iter().for_each(|query| drop(database.attempt(query, json!({}), Format::Tagged)));
}

/// The record of one document, which is far quicker to try than one that the schema may depend on.
fn document(input: &[u8]) {
    static PLACE: LazyLock<(Bytes, Arc<ReferenceStorage>, Database)> = LazyLock::new(|| {
        let boat = RECORDS.iter().find(|row| row.value.windows(5).any(|name| name == b"built")).expect("a boat");
        let storage = storage_of(RECORDS.clone()).expect("the sample");
        (boat.key.clone(), storage.clone(), Database::damaged(storage))
    });
    let (key, storage, database) = &*PLACE;
    let write = Write { key: key.clone().into(), value: Some(Bytes::copy_from_slice(input).into()) };
    storage.commit_now(Commit { writes: vec![write], ..Commit::default() }).expect("a write");
    // It is read by field and whole, made into an index key, and encoded again.
    let query = "let boat = Boat.byId(1)!; abort([boat.built, boat.data, boat.update({ tags: [boat.data] })])";
    _ = database.attempt(query, json!({}), Format::Tagged);
    database.v4(br#"{"get": {"ref": {"collection": "Boat"}, "id": "1"}}"#, ApiVersion::V4);
}

const LONG_KEY: &[u8] = &[b'k'; 9000];
const KEYS: [&[u8]; 4] = [b"a", b"a\0b", b"b", LONG_KEY];

/// A store with history, deletions, a long key, a floor, records, and ranges that are whole, filling and being freed.
static STORE_ROWS: LazyLock<Vec<Row<Table>>> = LazyLock::new(|| {
    let engine = MemoryDisk::default().open_engine("data").expect("an engine");
    let store = Store::open(engine.clone()).expect("a store");
    let assign = |ranges, is_first, time| Update { assignment: Some(Assignment { ranges, is_first }), ..update(time) };
    let updates = [
        assign(vec![KeyRange::new("", "m")], true, 10),
        update(20),
        update(30),
        assign(vec![KeyRange::new("", "l"), KeyRange::new("n", "p")], false, 40),
    ];
    updates.into_iter().for_each(|update| store.apply(update).expect("an update"));
    rows_of(&*engine)
});

fn update(micros: i64) -> Update {
    let time = Timestamp::from_micros(micros);
    let value = |index| (index != micros / 10).then(|| Bytes::from(micros.to_string()));
    let writes = KEYS.iter().zip(0..).map(|(key, index)| (Bytes::from_static(key), value(index))).collect();
    let floor = Amendment::RaiseFloor { group: "b".into(), time: Timestamp::from_micros(5) };
    Update {
        position: Position { index: micros.cast_unsigned(), time },
        effects: vec![Effect { time, writes, amendments: vec![floor] }],
        records: vec![("record".into(), "value".into())],
        ..Update::default()
    }
}

fn store(input: &[u8]) {
    let Some(engine) = engine_of(&MemoryDisk::default(), "data", rows::damaged(&STORE_ROWS, input)) else { return };
    let Ok(store) = Store::open(engine) else { return };
    let Some(view) = store.view() else { return };
    let (range, limit) = (KeyRange::new("", "l"), ScanLimit { entries: 100, bytes: usize::MAX });
    for snapshot in [view.time(), Timestamp::from_micros(25)].into_iter().filter_map(|time| view.at(time).ok()) {
        KEYS.iter().for_each(|key| drop(snapshot.get(key)));
        _ = [Direction::Forward, Direction::Backward].map(|direction| snapshot.scan(&range, direction, limit));
        _ = snapshot.revisions(&range.clone().into(), Revisions::All, usize::MAX);
    }
    _ = (view.digest(&range, view.time()), view.measure(&range), view.export_records(None, usize::MAX));
    _ = (view.next_fill(), store.free_some(), store.apply(update(50)));
}

/// A log's rows, and with no table its mark.
static LOG_ROWS: LazyLock<Vec<Row<Option<Table>>>> = LazyLock::new(|| {
    let disk = MemoryDisk::default();
    for raft_id in [1, 2] {
        let log = OfflineLog::open(&disk, raft_id).expect("a log");
        log.take_over("node", Some("command".into())).expect("entries");
    }
    let mark = disk.open_register("log-mark").and_then(|mark| mark.read()).expect("a register").expect("a mark");
    let rows = rows_of(&*disk.open_engine("log").expect("an engine")).into_iter();
    let rows = rows.map(|Row { place, key, value }| Row { place: Some(place), key, value });
    rows.chain([Row { place: None, key: Bytes::new(), value: mark }]).collect()
});

fn log(input: &[u8]) {
    let (disk, mut rows) = (MemoryDisk::default(), Vec::new());
    for Row { place, key, value } in rows::damaged(&LOG_ROWS, input) {
        match place {
            Some(place) => rows.push(Row { place, key, value }),
            None => drop(disk.open_register("log-mark").and_then(|mark| mark.write(&value))),
        }
    }
    drop(engine_of(&disk, "log", rows));
    if let Ok(log) = OfflineLog::open(&disk, 3) {
        _ = log.read(log.first_index(), |_| Ok(()));
    }
}

fn rows_of(engine: &dyn Engine) -> Vec<Row<Table>> {
    let (snapshot, mut rows) = (engine.snapshot(), Vec::new());
    for place in Table::ALL {
        let found = snapshot.scan(place, &KeyRange::everything(), Direction::Forward);
        rows.extend(found.map(|row| row.map(|(key, value)| Row { place, key, value }).expect("a row")));
    }
    rows
}

fn engine_of(disk: &MemoryDisk, name: &str, rows: Vec<Row<Table>>) -> Option<Arc<dyn Engine>> {
    let (engine, mut batch) = (disk.open_engine(name).expect("an engine"), Batch::default());
    rows.into_iter().for_each(|row| batch.put(row.place, row.key, row.value));
    engine.write(batch).ok().map(|()| engine)
}
