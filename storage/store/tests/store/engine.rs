//! What every engine promises.

use std::collections::BTreeMap;
use std::thread;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};
use dunlin_store::{Batch, Engine, MAX_ENGINE_KEY_BYTES, StoreError, Table};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::{Fixture, rows};

on_every_engine!(
    @and_the_journal
    snapshots_match_copies_of_a_plain_map,
    the_later_change_to_a_key_counts_after_reopening_too,
    a_batch_that_breaks_a_limit_changes_nothing,
    keys_past_the_limit_can_be_looked_for,
    a_value_of_80_mebibytes_survives_reopening,
    snapshots_never_hold_part_of_a_batch,
);

fn put(engine: &dyn Engine, key: impl Into<Bytes>, value: impl Into<Bytes>) {
    let mut batch = Batch::default();
    batch.put(Table::Log, key, value);
    engine.write(batch).unwrap();
}

fn snapshots_match_copies_of_a_plain_map(fixture: &Fixture) {
    let engine = fixture.engine();
    let random = &mut StdRng::seed_from_u64(1);
    let key = |random: &mut StdRng, shortest: usize| -> Bytes {
        (0..random.random_range(shortest..4)).map(|_| [0, 1, 0xFF][random.random_range(0..3)]).collect()
    };
    let mut model = BTreeMap::new();
    let mut snapshots = Vec::new();
    for step in 0..500 {
        let mut batch = Batch::default();
        for change in 0..random.random_range(0..8) {
            let (table, key) = (Table::ALL[random.random_range(0..4)], key(random, 1));
            if random.random_bool(0.4) {
                model.remove(&(table, key.clone()));
                batch.delete(table, key);
            } else {
                let value = Bytes::from(format!("{step}").repeat(change));
                model.insert((table, key.clone()), value.clone());
                batch.put(table, key, value);
            }
        }
        engine.write(batch).unwrap();
        snapshots.push((engine.snapshot(), model.clone()));
        if snapshots.len() > 5 {
            snapshots.swap_remove(random.random_range(0..6));
        }
        for (snapshot, model) in &snapshots {
            let (table, range) = (Table::ALL[random.random_range(0..4)], KeyRange::new(key(random, 0), key(random, 0)));
            assert_eq!(snapshot.get(table, &range.start).unwrap().as_ref(), model.get(&(table, range.start.clone())));
            let in_range = model.iter().filter(|((other, key), _)| *other == table && range.contains(key));
            let mut expected: Vec<_> = in_range.map(|((_, key), value)| (key.clone(), value.clone())).collect();
            for direction in [Direction::Forward, Direction::Backward] {
                assert_eq!(snapshot.scan(table, &range, direction).map(Result::unwrap).collect::<Vec<_>>(), expected);
                expected.reverse();
            }
        }
    }
}

fn the_later_change_to_a_key_counts_after_reopening_too(fixture: &Fixture) {
    let engine = fixture.engine();
    let mut batch = Batch::default();
    batch.put(Table::Log, "deleted", "first");
    batch.delete(Table::Log, "deleted");
    batch.put(Table::Log, "replaced", "first");
    batch.put(Table::Log, "replaced", "second");
    batch.delete(Table::Log, "restored");
    batch.put(Table::Log, "restored", "");
    engine.write(batch).unwrap();
    engine.sync().unwrap();
    let expected = [("replaced".into(), "second".into()), ("restored".into(), "".into())];
    assert_eq!(rows(&*engine.snapshot(), Table::Log), expected);
    drop(engine);
    assert_eq!(rows(&*fixture.engine().snapshot(), Table::Log), expected);
}

fn a_batch_that_breaks_a_limit_changes_nothing(fixture: &Fixture) {
    let engine = fixture.engine();
    for length in [0, MAX_ENGINE_KEY_BYTES + 1, 70_000] {
        let mut batch = Batch::default();
        batch.put(Table::Log, "fine", "value");
        batch.put(Table::Log, vec![1; length], "value");
        assert!(matches!(engine.write(batch), Err(StoreError::Invalid(_))));
    }
    assert_eq!(rows(&*engine.snapshot(), Table::Log), []);
}

fn keys_past_the_limit_can_be_looked_for(fixture: &Fixture) {
    let engine = fixture.engine();
    let (longest, too_long) = (vec![7; MAX_ENGINE_KEY_BYTES], vec![7; 70_000]);
    put(&*engine, longest.clone(), "value");
    let snapshot = engine.snapshot();
    assert_eq!(snapshot.get(Table::Log, &longest).unwrap().unwrap(), "value");
    assert_eq!(snapshot.get(Table::Log, &too_long).unwrap(), None);
    let count = |range| snapshot.scan(Table::Log, &range, Direction::Forward).count();
    assert_eq!(count(KeyRange::new("", too_long.clone())), 1);
    assert_eq!(count(KeyRange::new(too_long, vec![8])), 0);
}

fn a_value_of_80_mebibytes_survives_reopening(fixture: &Fixture) {
    let value = Bytes::from(b"0123456789abcdef".repeat(5 << 20));
    let engine = fixture.engine();
    put(&*engine, "large", value.clone());
    engine.sync().unwrap();
    drop(engine);
    assert!(fixture.engine().snapshot().get(Table::Log, b"large").unwrap() == Some(value));
}

/// It writes enough to make fjall flush in the background.
fn snapshots_never_hold_part_of_a_batch(fixture: &Fixture) {
    let engine = fixture.engine();
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for round in 0..=u8::MAX {
                let mut batch = Batch::default();
                for key in 0..32 {
                    batch.put(Table::ALL[key % 4], vec![key as u8], vec![round; 4096]);
                }
                engine.write(batch).unwrap();
            }
        });
        for reading in 0_u32.. {
            let is_last = writer.is_finished();
            let snapshot = engine.snapshot();
            let rounds: Vec<_> =
                Table::ALL.iter().flat_map(|table| rows(&*snapshot, *table)).map(|row| row.1[0]).collect();
            assert!(rounds.is_empty() || rounds == [rounds[0]; 32], "{rounds:?}");
            if reading.is_multiple_of(16) {
                engine.sync().unwrap();
            }
            if is_last {
                return assert_eq!(rounds, [u8::MAX; 32]);
            }
        }
    });
}
