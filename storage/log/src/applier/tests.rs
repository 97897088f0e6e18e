use dunlin_kv::Snapshot;
use dunlin_proto::log::{AttemptId, Open, Transaction, Write};
use dunlin_store::{Disk, MemoryDisk};

use super::*;
use crate::receipts::{Fate, fate};

fn applier() -> Applier {
    Applier::new(Store::open(MemoryDisk::default().open_engine("store").unwrap()).unwrap()).unwrap()
}

fn open(time: i64) -> Kind {
    Kind::Open(Open { time })
}

fn id(time: i64) -> AttemptId {
    AttemptId { origin: 1, counter: time as u64 }
}

/// A batch in which attempt `time` sets the key "k" to its own time.
fn batch(epoch: u64, sequence: u64, time: i64) -> Kind {
    let writes = vec![Write { key: "k".into(), value: Some(time.to_string().into()) }];
    let transactions = vec![Transaction { id: Some(id(time)), time, writes }];
    Kind::Batch(Batch { previous: Some(BatchId { epoch, sequence }), time, transactions })
}

fn entries(kinds: impl IntoIterator<Item = Kind>) -> Vec<Committed> {
    let encode = |kind| Some(Command { kind: Some(kind) }.encode_to_vec().into());
    kinds.into_iter().zip(0..).map(|(kind, index)| Committed { index, command: encode(kind) }).collect()
}

fn value(applier: &Applier) -> Bytes {
    applier.view().unwrap().get(b"k").unwrap().unwrap().value
}

#[test]
fn a_batch_after_a_gap_or_a_later_open_applies_as_nothing() {
    let applier = applier();
    let log = entries([open(10), batch(0, 0, 11), batch(0, 2, 13), open(5), batch(0, 1, 14)]);
    assert_eq!(applier.apply(&log, Bytes::new()).unwrap(), [true, true, false, true, false]);
    assert_eq!(value(&applier), "11");
    assert_eq!(applier.view().unwrap().position(), Position { index: 5, time: Timestamp::from_micros(12) });
}

#[test]
fn receipts_tell_what_committed_and_what_was_voided() {
    let applier = applier();
    applier.replay(&entries([open(10), batch(0, 0, 11), batch(0, 1, 12), batch(0, 5, 13)])).unwrap();
    let fate = |time| fate(&applier.view().unwrap(), id(time), Timestamp::from_micros(10)).unwrap();
    assert_eq!([fate(11), fate(13)], [Fate::Committed(Timestamp::from_micros(11)), Fate::NotCommitted]);
}

#[test]
fn an_attempt_older_than_every_receipt_is_unknown() {
    let applier = applier();
    let batches = (0..(1 << 18) + 1).map(|sequence| batch(0, sequence, 11 + sequence as i64));
    applier.replay(&entries([open(10)].into_iter().chain(batches))).unwrap();
    let fate = |time| fate(&applier.view().unwrap(), id(time), Timestamp::from_micros(time - 1)).unwrap();
    assert_eq!([fate(11), fate(12)], [Fate::Unknown, Fate::Committed(Timestamp::from_micros(12))]);
}

#[test]
fn a_copy_and_a_replay_end_where_applying_everything_does() {
    let log = entries([open(10), batch(0, 0, 11), batch(0, 1, 12), batch(0, 2, 13), batch(0, 3, 14)]);
    let (source, copy) = (applier(), applier());
    source.replay(&log[..3]).unwrap();
    let original = source.view().unwrap();

    copy.skip_to(2);
    copy.begin_copy().unwrap();
    assert_eq!(copy.apply(&log[2..4], Bytes::new()).unwrap(), [false, false]);
    copy.continue_copy(original.export(None, usize::MAX).unwrap()).unwrap();
    copy.finish_copy(original.position()).unwrap();
    assert!(copy.progress().borrow().is_behind());
    copy.replay(&log[2..4]).unwrap();
    assert_eq!(copy.apply(&log[4..], Bytes::new()).unwrap(), [true]);

    source.replay(&log).unwrap();
    let digest = |applier: &Applier| applier.view().unwrap().digest(Timestamp::from_micros(14)).unwrap();
    assert_eq!((value(&copy), digest(&copy)), (Bytes::from("14"), digest(&source)));
    assert!(!copy.progress().borrow().is_behind());
}

#[test]
fn a_command_of_a_newer_release_stops_the_node() {
    let unknown = Committed { index: 0, command: Some(Bytes::from_static(&[0x1a, 0])) };
    assert_eq!(applier().replay(&[unknown]).unwrap_err().to_string(), "log entry 0 was written by a newer release");
}
