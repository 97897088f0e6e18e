//! Ending an evaluation that has used up its time, its memory or its compute, or that nobody waits for.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dunlin_host::haste;
use tokio::time::Instant;

use crate::memory::Holding;
use crate::stats::UNITS_PER_COMPUTE_OP;
use crate::{Limits, Stop, limits};

/// The clock is read once in this many units of work.
const UNITS_PER_CLOCK_READ: u64 = 1024;

/// And once in this many checks, as some work counts for few units or none.
const CHECKS_PER_CLOCK_READ: u64 = 16;

/// An evaluation that is still going this long after the first of those is not brief, whatever its units say.
const BRIEF: Duration = Duration::from_millis(2);

/// Tells an evaluation that it has to end.
pub(crate) struct Deadline {
    time: Instant,
    has_passed: bool,
    abandoned: Option<Arc<AtomicBool>>,
    next_clock_read: u64,
    checks: u64,
    brief_until: Option<Instant>,
    limits: &'static Limits,
    memory: Holding,
}

/// Held by whoever waits for the evaluation. Dropping it ends the evaluation at its next check.
pub(crate) struct Interest(Arc<AtomicBool>);

impl Deadline {
    pub(crate) fn new(time: Instant) -> Self {
        let (next_clock_read, memory) = (UNITS_PER_CLOCK_READ, Holding::new());
        Self {
            time,
            has_passed: false,
            abandoned: None,
            next_clock_read,
            checks: 0,
            brief_until: None,
            limits: limits(),
            memory,
        }
    }

    /// The same for an evaluation on a thread of its own.
    pub(crate) fn with_interest(self) -> (Self, Interest) {
        let abandoned = Arc::<AtomicBool>::default();
        (Self { abandoned: Some(abandoned.clone()), ..self }, Interest(abandoned))
    }

    /// The same under the default limits, which the server's own work is sized for whatever an operator has set.
    pub(crate) fn with_default_limits(self) -> Self {
        Self { limits: &Limits::DEFAULT, ..self }
    }

    /// `units` is the work done so far.
    pub(super) fn check(&mut self, units: u64) -> Result<(), Stop> {
        if units >= self.next_clock_read {
            // It has shown that it is not brief.
            haste::leave();
            self.next_clock_read = units.saturating_add(UNITS_PER_CLOCK_READ);
            self.has_passed = Instant::now() >= self.time;
        }
        self.checks += 1;
        if self.checks.is_multiple_of(CHECKS_PER_CLOCK_READ) {
            let now = Instant::now();
            if now > *self.brief_until.get_or_insert(now + BRIEF) {
                haste::leave();
            }
            self.has_passed = now >= self.time;
        }
        if self.has_passed || self.abandoned.as_ref().is_some_and(|abandoned| abandoned.load(Ordering::Relaxed)) {
            return Err(Stop::TimedOut);
        }
        let max_ops = self.limits.compute_ops as u64;
        if max_ops > 0 && units > max_ops * UNITS_PER_COMPUTE_OP {
            let ops = units.div_ceil(UNITS_PER_COMPUTE_OP);
            return Err(Stop::TooLarge(format!("Transaction does too much compute: got {ops}, limit: {max_ops}")));
        }
        self.memory.check(self.limits)
    }
}

impl Drop for Interest {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
