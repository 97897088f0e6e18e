//! A clock and randomness that scripts can record.

use std::sync::atomic::{AtomicU64, Ordering};

use dunlin_host::{Host, Job};
use dunlin_kv::Timestamp;

/// 2030-01-01T00:00:00Z. Each commit takes a millisecond.
pub const START: Timestamp = Timestamp::from_micros(1_893_456_000_000_000);

/// A machine that does the same on every run.
#[derive(Default)]
pub struct RepeatableHost {
    draws: AtomicU64,
}

impl Host for RepeatableHost {
    /// An attempt that is left has used up ids, and whether one is made depends on timing.
    fn allows_haste(&self) -> bool {
        false
    }

    fn wall_clock_micros(&self) -> i64 {
        START.micros()
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(8) {
            let draw = (self.draws.fetch_add(1, Ordering::Relaxed) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            chunk.copy_from_slice(&draw.to_be_bytes()[..chunk.len()]);
        }
    }

    fn spawn_blocking(&self, job: Job) {
        tokio::task::spawn_blocking(job);
    }
}
