//! The row cache and the gaps must never change an answer.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use dunlin_kv::{Direction, KeyRange};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

/// Every batch leaves in this key the keys and values that exist, so a reader can check any snapshot.
const CONTENTS: &[u8] = b"contents";

fn check(snapshot: &dyn EngineSnapshot, random: &mut StdRng) {
    let contents = snapshot.get(Table::Meta, CONTENTS).unwrap().unwrap_or_default();
    let (start, end) = (random.random_range(0..32), random.random_range(0..33));
    let in_range = contents.chunks(2).filter(|row| (start..end).contains(&row[0]));
    let mut expected: Vec<_> = in_range.map(|row| (vec![row[0]].into(), vec![row[1]].into())).collect();
    let direction = [Direction::Forward, Direction::Backward][random.random_range(0..2)];
    if direction == Direction::Backward {
        expected.reverse();
    }
    let found = snapshot.scan(Table::Current, &KeyRange::new(vec![start], vec![end]), direction);
    assert_eq!(found.map(Result::unwrap).collect::<Vec<_>>(), expected);
    let value = contents.chunks(2).find(|row| row[0] == start).map(|row| vec![row[1]].into());
    assert_eq!(snapshot.get(Table::Current, &[start]).unwrap(), value);
}

#[test]
fn old_and_new_snapshots_read_right_while_every_step_makes_a_gap() {
    let directory = tempfile::tempdir().unwrap();
    let engine = FjallEngine::open_with(directory.path(), 1 << 20, Duration::ZERO).unwrap();
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let random = &mut StdRng::seed_from_u64(2);
            while !is_done.load(Ordering::Relaxed) {
                check(&*engine.snapshot(), random);
            }
        });
        let writer = scope.spawn(|| {
            let (random, mut model, mut older) = (&mut StdRng::seed_from_u64(1), BTreeMap::new(), engine.snapshot());
            for step in 0..1000_u32 {
                let (mut batch, key) = (Batch::default(), random.random_range(0..32_u8));
                if random.random_bool(0.3) {
                    model.insert(key, step as u8);
                    batch.put(Table::Current, vec![key], vec![step as u8]);
                } else {
                    model.remove(&key);
                    batch.delete(Table::Current, vec![key]);
                }
                batch.put(Table::Meta, CONTENTS, Vec::from_iter(model.iter().flat_map(|(key, value)| [*key, *value])));
                engine.write(batch).unwrap();
                check(&*older, random);
                check(&*engine.snapshot(), random);
                older = if step % 10 == 0 { engine.snapshot() } else { older };
            }
        });
        let written = writer.join();
        is_done.store(true, Ordering::Relaxed);
        written.unwrap();
    });
    let everything = KeyRange::new(vec![0], vec![32]);
    engine.snapshot().scan(Table::Current, &everything, Direction::Forward).for_each(drop);
    assert!(engine.tables.gaps.read().parts_of(&everything, u64::MAX).is_some());
}
