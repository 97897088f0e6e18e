//! The memory that evaluations hold.
//!
//! An evaluation has a thread to itself, so what that thread has allocated and not freed is what the evaluation holds,
//! whatever its language and however its values share their parts. The allocator keeps that tally, at the price of one
//! addition to a thread-local number, and [`crate::Transaction::charge`] compares it with the budget.
//!
//! ```text
//! tally   ▁▂▃▂▁▂▄▆█      held = tally − the lowest tally since the evaluation began
//! ```
//!
//! The lowest, because the thread also frees what other threads allocated. Reads from storage are left out: they fill
//! a cache that has its own bound and outlives the query. So is the stack, which the limits on depth bound.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::{Limits, Stop};

/// Evaluations add to the process's total in steps of this size, so a small one never touches it.
const STEP_BYTES: usize = 1 << 20;

thread_local! {
    /// It has no destructor and needs no initialization, so the allocator can use it at any point of a thread's life.
    static TALLY: Cell<isize> = const { Cell::new(0) };
}

/// The whole steps that all evaluations hold.
static TOTAL_BYTES: AtomicUsize = AtomicUsize::new(0);

/// An allocator that keeps each thread's tally. Memory budgets hold only where it is the global allocator.
pub struct CountingAllocator<A>(pub A);

#[inline]
fn count(bytes: isize) {
    TALLY.set(TALLY.get().wrapping_add(bytes));
}

// SAFETY: every call goes unchanged to the inner allocator, and counting neither allocates nor unwinds.
#[expect(unsafe_code, reason = "an allocator cannot be implemented without it")]
unsafe impl<A: GlobalAlloc> GlobalAlloc for CountingAllocator<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size().cast_signed());
        unsafe { self.0.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size().cast_signed());
        unsafe { self.0.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size.cast_signed() - layout.size().cast_signed());
        unsafe { self.0.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-layout.size().cast_signed());
        unsafe { self.0.dealloc(block, layout) }
    }
}

/// Runs a read from storage without holding the evaluation to account for what it allocates.
pub(crate) fn uncounted<T>(read: impl FnOnce() -> T) -> T {
    let before = TALLY.get();
    let result = read();
    TALLY.set(before);
    result
}

/// What one evaluation holds, counted from its first check.
pub(crate) struct Holding {
    lowest_tally: isize,
    /// Its part of [`TOTAL_BYTES`].
    declared: usize,
}

impl Holding {
    pub(crate) fn new() -> Self {
        Self { lowest_tally: isize::MAX, declared: 0 }
    }

    /// Fails if the evaluation is past its own budget, or has grown while the process is past the shared one.
    pub(crate) fn check(&mut self, limits: &Limits) -> Result<(), Stop> {
        let tally = TALLY.get();
        self.lowest_tally = self.lowest_tally.min(tally);
        let held = tally.abs_diff(self.lowest_tally);
        if held > limits.memory_bytes {
            return Err(Stop::TooLarge(format!("Query memory exceeds the limit of {} bytes.", limits.memory_bytes)));
        }
        if held.abs_diff(self.declared) < STEP_BYTES {
            return Ok(());
        }
        dunlin_host::haste::leave();
        let before = std::mem::replace(&mut self.declared, held / STEP_BYTES * STEP_BYTES);
        let Some(growth) = self.declared.checked_sub(before) else {
            TOTAL_BYTES.fetch_sub(before - self.declared, Ordering::Relaxed);
            return Ok(());
        };
        let total = TOTAL_BYTES.fetch_add(growth, Ordering::Relaxed) + growth;
        if total > limits.total_memory_bytes { Err(Stop::Overloaded) } else { Ok(()) }
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        if self.declared > 0 {
            TOTAL_BYTES.fetch_sub(self.declared, Ordering::Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: isize = 1 << 20;

    /// The check of `holding` after its thread has allocated `bytes`.
    fn grow(holding: &mut Holding, bytes: isize) -> Result<(), Stop> {
        count(bytes);
        holding.check(&Limits { memory_bytes: 8 << 20, total_memory_bytes: 10 << 20, ..Limits::default() })
    }

    #[test]
    fn an_evaluation_is_held_to_its_own_budget_and_to_the_shared_one() {
        let (mut first, mut second) = (Holding::new(), Holding::new());
        assert_eq!(grow(&mut first, 100 * MIB), Ok(()), "what the thread held before is not the evaluation's");
        assert_eq!(grow(&mut first, -50 * MIB), Ok(()));
        uncounted(|| count(50 * MIB));
        assert_eq!(grow(&mut first, 8 * MIB), Ok(()));
        assert!(matches!(grow(&mut first, 1), Err(Stop::TooLarge(_))), "freeing the memory of others is no credit");

        assert_eq!(grow(&mut second, 0), Ok(()));
        assert_eq!(grow(&mut second, 2 * MIB), Ok(()));
        assert_eq!(grow(&mut second, MIB), Err(Stop::Overloaded));
        drop(first);
        assert_eq!(grow(&mut second, MIB), Ok(()));
    }
}
