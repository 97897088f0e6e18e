//! Runs a search that can be stopped half way.
//!
//! The engine's own limit counts backtracks, but between two of them it may scan the whole text, so the limit alone
//! does not bound time. The engine has no way to cancel a search either. It does ask its input for the bytes at each
//! step, so the input here counts those requests, and leaves the engine by unwinding when it is time to stop. This
//! is not a panic: no hook runs, and it is caught a few lines below.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use fancy_regex::Input;

use super::SearchError;

/// Every search may take this many steps, a fraction of a second.
const BASE_STEPS: usize = 5_000_000;

/// A longer text earns more, so that a well-behaved pattern never meets the limit.
const STEPS_PER_BYTE: usize = 256;

/// A step reads the whole text at worst, so a pulse comes after at most this many bytes.
const BYTES_PER_PULSE: usize = 16 * 1024 * 1024;

/// On short texts, a pulse comes after this many steps.
const MAX_STEPS_PER_PULSE: usize = 4096;

/// Hands `text` to `run`, which calls the engine.
pub(super) fn search<T, E>(
    text: &str,
    mut pulse: impl FnMut() -> Result<(), E>,
    run: impl FnOnce(&Watched<'_>) -> fancy_regex::Result<T>,
) -> Result<T, SearchError<E>> {
    let interval = (BYTES_PER_PULSE / text.len().max(1)).clamp(16, MAX_STEPS_PER_PULSE);
    let mut pulses_left = (BASE_STEPS + STEPS_PER_BYTE * text.len()) / interval;
    let mut reason = SearchError::TooManySteps;
    let mut may_continue = || {
        pulses_left -= 1;
        pulses_left > 0 && pulse().map_err(|error| reason = SearchError::Interrupted(error)).is_ok()
    };
    let input =
        Watched { text, interval, steps_left: Cell::new(interval), may_continue: RefCell::new(&mut may_continue) };
    match catch_unwind(AssertUnwindSafe(|| run(&input))) {
        Ok(found) => found.map_err(|_| SearchError::TooManySteps),
        Err(payload) if payload.is::<Stop>() => Err(reason),
        Err(payload) => resume_unwind(payload),
    }
}

struct Stop;

pub(super) struct Watched<'a> {
    text: &'a str,
    interval: usize,
    steps_left: Cell<usize>,
    may_continue: RefCell<&'a mut dyn FnMut() -> bool>,
}

impl Input for Watched<'_> {
    type Match<'t>
        = Range<usize>
    where
        Self: 't;

    fn as_bytes(&self) -> &[u8] {
        if self.steps_left.replace(self.steps_left.get() - 1) == 1 {
            self.steps_left.set(self.interval);
            if !self.may_continue.borrow_mut()() {
                resume_unwind(Box::new(Stop));
            }
        }
        self.text.as_bytes()
    }

    fn len(&self) -> usize {
        self.text.len()
    }

    fn is_char_boundary(&self, index: usize) -> bool {
        self.text.is_char_boundary(index)
    }

    fn is_ascii(&self) -> bool {
        self.text.is_ascii()
    }

    fn prev_codepoint_ix(&self, index: usize) -> usize {
        self.text.prev_codepoint_ix(index)
    }

    fn advance_position(&self, index: usize) -> usize {
        self.text.advance_position(index)
    }

    fn make_match(&self, start: usize, end: usize) -> Range<usize> {
        start..end
    }
}
