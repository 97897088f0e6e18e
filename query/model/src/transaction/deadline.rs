//! Ending an evaluation from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::time::Instant;

use crate::Stop;

/// The clock is read once in this many units of work.
const UNITS_PER_CLOCK_READ: u64 = 1024;

/// Tells an evaluation that its time is up, or that nobody waits for it any more.
pub(crate) struct Deadline {
    time: Instant,
    abandoned: Arc<AtomicBool>,
    next_clock_read: u64,
}

/// Held by whoever waits for the evaluation. Dropping it ends the evaluation at its next check.
pub(crate) struct Interest(Arc<AtomicBool>);

impl Deadline {
    pub(crate) fn new(time: Instant) -> (Self, Interest) {
        let abandoned = Arc::<AtomicBool>::default();
        (Self { time, abandoned: abandoned.clone(), next_clock_read: UNITS_PER_CLOCK_READ }, Interest(abandoned))
    }

    /// `units` is the work done so far.
    pub(super) fn check(&mut self, units: u64) -> Result<(), Stop> {
        if units >= self.next_clock_read {
            self.next_clock_read = units.saturating_add(UNITS_PER_CLOCK_READ);
            self.abandoned.fetch_or(Instant::now() >= self.time, Ordering::Relaxed);
        }
        if self.abandoned.load(Ordering::Relaxed) { Err(Stop::TimedOut) } else { Ok(()) }
    }
}

impl Drop for Interest {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
