//! What a seed chooses before a run starts.

use std::time::Duration;

use dunlin_cluster::LogSettings;
use dunlin_coordinator::{CoordinatorSettings, ShardSettings};
use rand::RngExt;
use rand::rngs::StdRng;

use crate::workload::Mix;

#[derive(Debug, Clone)]
pub struct Settings {
    /// turmoil runs each machine for this long in turn. It is also the least that a message takes.
    pub step: Duration,
    pub max_latency: Duration,
    pub job_delay_chance: f64,
    pub log: LogSettings,
    pub shards: ShardSettings,
    pub coordinator: CoordinatorSettings,
    pub mix: Mix,
}

impl Settings {
    /// Little is retained, shards are tiny and copies are slow, so that in a few seconds trimming, splitting and
    /// copying overlap with everything else.
    pub fn draw(random: &mut StdRng) -> Self {
        let heartbeat_ms = random.random_range(100..=200);
        let min_bytes = random.random_range(1 << 10..4 << 10);
        Self {
            step: Duration::from_millis(pick(random, [4, 10, 10, 10])),
            max_latency: Duration::from_millis(random.random_range(10..=35)),
            job_delay_chance: pick(random, [0.02, 0.1, 0.5]),
            log: LogSettings {
                heartbeat_ms,
                election_ms: heartbeat_ms * random.random_range(2..=3),
                tick_ms: pick(random, [50, 100, 200]),
                retained_entries: pick(random, [0, 10, 30, 100_000]),
                copy_bytes_per_second: pick(random, [20 << 10, 100 << 10, 64 << 20]),
            },
            shards: ShardSettings { min_bytes, max_bytes: min_bytes * random.random_range(2..=6) },
            coordinator: CoordinatorSettings {
                dead_after_ms: random.random_range(500..3_000),
                drain_ms: random.random_range(0..300),
            },
            mix: Mix::draw(random),
        }
    }
}

fn pick<T: Copy, const N: usize>(random: &mut StdRng, choices: [T; N]) -> T {
    choices[random.random_range(0..N)]
}
