//! Doing brief work on the thread that has it.
//!
//! Handing a query to a blocking thread and back costs several times what a read by id does. But nobody knows in advance
//! that a query is brief. So work that has no effects is tried in place, and whatever in it would wait or take long first
//! calls [`leave`]. That unwinds the attempt, and its caller starts again on a blocking thread.
//!
//! What cannot be foreseen, such as a slow disk, is caught by the time that attempts take: when they have lately been
//! slow, or have often been left, none is made for a while.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::time::Instant;

/// Attempts may take this long on average. On a busy machine that is mostly time spent waiting for a processor.
const ALLOWANCE: Duration = Duration::from_millis(1);

/// What it counts for that an attempt was left. One in four may be.
const LEAVING_COST: Duration = Duration::from_millis(4);

/// How far attempts may run over their allowance in all. It is well above the time for which a busy system sets a
/// thread aside.
const MAX_DEBT: Duration = Duration::from_millis(250);

/// A debt stops attempts for this many times its length, so slow ones hold up other requests for a small share of the time.
const PAUSE_FACTOR: u64 = 10;

thread_local! {
    static IS_IN_HASTE: Cell<bool> = const { Cell::new(false) };
}

struct Left;

/// Decides whether work is tried in place. Times are in microseconds.
pub struct Haste {
    made_at: Instant,
    debt: AtomicU64,
    paused_until: AtomicU64,
}

/// Ends the attempt that this thread is making in place, if it is making one.
pub fn leave() {
    if IS_IN_HASTE.get() {
        resume_unwind(Box::new(Left));
    }
}

impl Default for Haste {
    fn default() -> Self {
        Self { made_at: Instant::now(), debt: AtomicU64::default(), paused_until: AtomicU64::default() }
    }
}

impl Haste {
    /// The result of `work`, unless it has to be done again on a blocking thread. It has none after a panic either.
    pub fn attempt<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        let started = micros(self.made_at.elapsed());
        if started < self.paused_until.load(Ordering::Relaxed) {
            return None;
        }
        IS_IN_HASTE.set(true);
        let result = catch_unwind(AssertUnwindSafe(work)).ok();
        IS_IN_HASTE.set(false);
        let now = micros(self.made_at.elapsed());
        self.account(now - started + if result.is_some() { 0 } else { micros(LEAVING_COST) }, now);
        result
    }

    /// Threads may overwrite each other's sums, which does no harm to an estimate.
    fn account(&self, cost: u64, now: u64) {
        let before = self.debt.load(Ordering::Relaxed);
        let mut debt = (before + cost).saturating_sub(micros(ALLOWANCE));
        if debt > micros(MAX_DEBT) {
            self.paused_until.store(now + std::mem::take(&mut debt) * PAUSE_FACTOR, Ordering::Relaxed);
        }
        if debt != before {
            self.debt.store(debt, Ordering::Relaxed);
        }
    }
}

fn micros(duration: Duration) -> u64 {
    duration.as_micros() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_that_leaves_has_no_result_in_place_and_goes_on_elsewhere() {
        let work = || (leave(), 7).1;
        assert_eq!((Haste::default().attempt(work), work()), (None, 7));
        assert_eq!(Haste::default().attempt(|| 7), Some(7));
    }

    #[test]
    fn slow_attempts_pause_the_rest_unless_brief_ones_make_up_for_them() {
        let haste = Haste::default();
        (0..10_000).for_each(|step| haste.account(if step % 100 == 0 { 10_000 } else { 20 }, 0));
        assert_eq!(haste.attempt(|| 7), Some(7));
        haste.account(1_000_000_000, 0);
        assert_eq!(haste.attempt(|| 7), None);
    }
}
