//! The part of a commit that one thread must do for the whole cluster: checking it for conflicts, giving it a time,
//! and encoding its batch.

use std::hint::black_box;
use std::time::{Duration, Instant};

use dunlin_harness::Result;
use dunlin_kv::Timestamp;
use dunlin_log::{AttemptId, Sequencer};
use prost::Message;

use super::create;

const BATCH: u32 = 64;

/// Enough to fill its window of recent keys, after which each new key also evicts an old one.
const WARM_UP_COMMITS: u32 = 200_000;

pub fn measure(duration: Duration) -> Result<()> {
    let mut sequencer = Sequencer::new(1, Timestamp::ZERO);
    let mut firsts = (0..).step_by(BATCH as usize);
    for first in firsts.by_ref().take_while(|&first| first < WARM_UP_COMMITS) {
        order_batch(&mut sequencer, first)?;
    }
    let (mut spent, mut commits) = (Duration::ZERO, 0);
    while spent < duration
        && let Some(first) = firsts.next()
    {
        spent += order_batch(&mut sequencer, first)?;
        commits += BATCH;
    }
    let rate = f64::from(commits) / spent.as_secs_f64();
    println!("| The sequencer alone | Commits a second | µs each |\n|---|--:|--:|");
    println!("| One thread, batches of {BATCH} | {rate:.0} | {:.2} |", 1e6 / rate);
    Ok(())
}

/// Returns the time that it took, without that of making the commits.
fn order_batch(sequencer: &mut Sequencer, first: u32) -> Result<Duration> {
    let snapshot = sequencer.time();
    let commits: Vec<_> = (first..first + BATCH).map(|number| (number, create(snapshot, number))).collect();
    let start = Instant::now();
    let ordered = commits.into_iter().map(|(number, commit)| {
        sequencer.order(AttemptId { origin: 1, counter: number.into() }, snapshot, commit, snapshot)
    });
    let transactions = ordered.collect::<Result<_, _>>()?;
    let time = sequencer.advance(snapshot);
    black_box(sequencer.seal(transactions, time).encode_to_vec());
    Ok(start.elapsed())
}
