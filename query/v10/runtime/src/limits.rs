//! The bounds on what one query may build.

use dunlin_model::{MAX_VALUE_DEPTH, MAX_VALUE_PARTS, Value};

use crate::{Failure, Result};

/// The most expressions in progress, for each call that may be. The parser bounds the nesting within each call, but
/// that times the number of calls would be gigabytes of stack.
pub(crate) const EXPRESSIONS_PER_FRAME: usize = 32;

/// The most sets that an element may pass through on its way out, for each call that may be in progress.
pub(crate) const SETS_PER_FRAME: usize = 4;

/// How many elements of a set are worked out before any is visited. It is Fauna's number, since writes can tell.
pub(crate) const BATCH_ELEMENTS: usize = 16_000;

/// The deepest nesting of a result: a value of the greatest depth, a document inside it and the pages around them.
pub const MAX_OUTPUT_DEPTH: usize = MAX_VALUE_DEPTH + 64;

/// The most text and binary data in a result, counting each value as a few bytes more. Values share their parts, so
/// without this a small one could fill the memory once it is written out.
pub(crate) const MAX_OUTPUT_BYTES: usize = 256 << 20;

/// How many sets within sets show their first page. Deeper ones are sent as a bare cursor.
pub(crate) const MAX_PAGED_DEPTH: usize = 10;

/// The elements in a page unless the query says otherwise.
pub(crate) const DEFAULT_PAGE_SIZE: usize = 16;

/// The largest cursor. In base 64 it still fits in a request.
pub(crate) const MAX_CURSOR_BYTES: usize = 5 << 20;

/// The deepest nesting of sets, closures and values in a cursor.
pub(crate) const MAX_CURSOR_DEPTH: usize = 4096;

/// The most stack frames that a failure remembers, innermost first.
pub(crate) const MAX_TRACE_FRAMES: usize = 64;

/// The most logs and hints that a query keeps, and the most bytes in their messages.
pub(crate) const MAX_NOTES: usize = 1000;
pub(crate) const MAX_NOTE_BYTES: usize = 1 << 20;

/// Runs one level of a recursion, on a new stack if this one is nearly used up.
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 2 << 20, level)
}

/// Passes on a new value unless it is too deep, or has too many parts, to be walked.
pub(crate) fn within_limits(value: Value) -> Result<Value> {
    if value.depth() > MAX_VALUE_DEPTH {
        return Err(Failure::value_too_large(format!("nesting exceeds limit {MAX_VALUE_DEPTH}")));
    }
    Parts(value.parts()).check().map(|()| value)
}

/// The size of the values gathered so far, so that too many are refused before they have filled the memory.
#[derive(Default)]
pub(crate) struct Parts(usize);

impl Parts {
    /// Counts `value`, and passes it on.
    pub(crate) fn add(&mut self, value: Value) -> Result<Value> {
        self.0 += 1 + value.parts();
        self.check().map(|()| value)
    }

    fn check(&self) -> Result<()> {
        if self.0 > MAX_VALUE_PARTS {
            return Err(Failure::value_too_large(format!("number of nested values exceeds limit {MAX_VALUE_PARTS}")));
        }
        Ok(())
    }
}
