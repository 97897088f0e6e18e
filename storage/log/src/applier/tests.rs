use dunlin_kv::{KeyRange, ReadError, Snapshot, Timestamp};
use dunlin_proto::log::command::Kind;
use dunlin_proto::log::{AttemptId, Batch, BatchId, Open, Transaction, Write};
use dunlin_store::{Disk, MemoryDisk};

use super::*;
use crate::map::tests::map;
use crate::outline;
use crate::receipts::{Fate, fate};
use crate::tenure::encode;

fn applier(name: &str) -> Applier {
    Applier::new(Store::open(MemoryDisk::default().open_engine("store").unwrap()).unwrap(), name.to_owned()).unwrap()
}

fn at(micros: i64) -> Timestamp {
    Timestamp::from_micros(micros)
}

fn open(time: i64) -> Kind {
    Kind::Open(Open { time })
}

fn id(time: i64) -> AttemptId {
    AttemptId { origin: 1, counter: time as u64 }
}

/// A batch of the first sequencer, in which attempt `time` sets the key "k" to its own time.
fn batch(sequence: u64, time: i64) -> Kind {
    let writes = vec![Write { key: "k".into(), value: Some(time.to_string().into()) }];
    let transactions = vec![Transaction { id: Some(id(time)), time, writes, ..Transaction::default() }];
    Kind::Batch(Batch { previous: Some(BatchId { epoch: 0, sequence }), time, transactions })
}

/// A log that opens at time 10 and gives everything to node `a`, and then has `kinds`.
fn log(kinds: impl IntoIterator<Item = Kind>) -> Vec<Committed> {
    let kinds = [open(10), Kind::Map(map(1, &[("", 0)]))].into_iter().chain(kinds);
    kinds.zip(0..).map(|(kind, index)| Committed { index, command: Some(encode(kind)) }).collect()
}

fn value(applier: &Applier) -> Result<Bytes, ReadError> {
    Ok(applier.view().unwrap().get(b"k")?.unwrap().value)
}

fn fill(target: &Applier, source: &View) {
    while let Some(request) = target.view().unwrap().next_fill() {
        target.fill(&request, source.serve_fill(&request, 1).unwrap().unwrap()).unwrap();
    }
}

#[test]
fn a_batch_after_a_gap_or_a_later_open_applies_as_nothing() {
    let applier = applier("a");
    let log = log([batch(0, 11), batch(2, 13), open(5), batch(1, 14)]);
    assert_eq!(applier.apply(&log, Bytes::new()).unwrap()[2..], [true, false, true, false]);
    assert_eq!(value(&applier).unwrap(), "11");
    assert_eq!(applier.view().unwrap().position(), Position { index: 6, time: at(12) });
}

#[test]
fn a_map_applies_only_as_the_next_version() {
    let applier = applier("a");
    let maps = [1, 3, 2].map(|version| Kind::Map(map(version, &[("", 1)])));
    assert_eq!(applier.apply(&log(maps), Bytes::new()).unwrap()[2..], [false, false, true]);
    assert!(matches!(value(&applier), Err(ReadError::Unavailable(_))));
}

#[test]
fn a_new_owner_counts_as_holding_a_shard_only_once_it_has_the_older_versions() {
    let (old, new) = (applier("a"), applier("b"));
    let mut moving = map(2, &[("", 0)]);
    moving.shards[0].incoming.push(1);
    let log = log([batch(0, 11), Kind::Map(moving), batch(1, 12)]);
    [&old, &new].iter().for_each(|applier| applier.replay(&log).unwrap());
    assert_eq!(new.sync().unwrap(), Synced { entries: 5, map_version: 2, holds_owned: true, holds_incoming: false });

    fill(&new, &old.view().unwrap());
    assert!(new.sync().unwrap().holds_incoming);
    assert_eq!(new.view().unwrap().at(at(11)).unwrap().get(b"k").unwrap().unwrap().value, "11");
}

#[test]
fn receipts_tell_what_committed_and_what_was_voided() {
    let applier = applier("a");
    applier.replay(&log([batch(0, 11), batch(1, 12), batch(5, 13)])).unwrap();
    let fate = |time| fate(&applier.view().unwrap(), id(time), at(10)).unwrap();
    assert_eq!([fate(11), fate(13)], [Fate::Committed(at(11), None), Fate::NotCommitted]);
}

#[test]
fn an_attempt_older_than_every_receipt_is_unknown() {
    let applier = applier("b");
    applier.replay(&log((0..(1 << 18) + 1).map(|sequence| batch(sequence, 11 + sequence as i64)))).unwrap();
    let fate = |time| fate(&applier.view().unwrap(), id(time), at(time - 1)).unwrap();
    assert_eq!([fate(11), fate(12)], [Fate::Unknown, Fate::Committed(at(12), None)]);
}

#[test]
fn a_copy_a_replay_and_a_fill_end_where_applying_everything_does() {
    let log = log([batch(0, 11), batch(1, 12), batch(2, 13), batch(3, 14)]);
    let (source, copy) = (applier("a"), applier("a"));
    source.replay(&log[..4]).unwrap();
    let original = source.view().unwrap();

    copy.skip_to(3);
    copy.begin_copy().unwrap();
    assert_eq!(copy.apply(&log[3..5], Bytes::new()).unwrap(), [false, false]);
    copy.continue_copy(original.export_records(None, usize::MAX).unwrap()).unwrap();
    copy.finish_copy(original.position()).unwrap();
    assert!(copy.progress().borrow().is_behind());
    copy.replay(&log[3..5]).unwrap();
    assert_eq!(copy.apply(&log[5..], Bytes::new()).unwrap(), [true]);
    assert!(!copy.progress().borrow().is_behind());

    source.replay(&log).unwrap();
    fill(&copy, &source.view().unwrap());
    let digest = |applier: &Applier| applier.view().unwrap().digest(&KeyRange::everything(), at(14)).unwrap();
    assert!(digest(&copy) == digest(&source));
    assert_eq!(value(&copy).unwrap(), "14");
}

#[test]
fn an_outline_moves_time_and_marks_and_carries_no_value() {
    let applier = applier("query");
    let outlined =
        |entry: &Committed| Committed { command: Some(outline(entry.command.clone().unwrap()).unwrap()), ..*entry };
    let log: Vec<_> = log([batch(0, 123_456)]).iter().map(outlined).collect();
    assert!(!log[2].command.as_ref().unwrap().windows(6).any(|window| window == b"123456"));
    applier.replay(&log).unwrap();
    assert_eq!(applier.view().unwrap().time(), at(123_456));
    let unchanged = |key, time| applier.marks().is_unchanged_since(key, at(time));
    assert_eq!([unchanged(b"k", 10), unchanged(b"k", 123_456), unchanged(b"j", 10)], [false, true, true]);
}

#[test]
fn a_command_of_a_newer_release_stops_the_node() {
    let unknown = Committed { index: 0, command: Some(Bytes::from_static(&[0x7a, 0])) };
    assert_eq!(applier("a").replay(&[unknown]).unwrap_err().to_string(), "log entry 0 was written by a newer release");
}
