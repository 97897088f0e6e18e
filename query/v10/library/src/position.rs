//! Indexes and counts, as arrays and strings take and return them.

use dunlin_model::{MAX_VALUE_PARTS, Value};
use dunlin_v10_runtime::{Failure, Interpreter, Result};

/// Why a search gave null.
pub(crate) const NOT_FOUND: &str = "no element found";

pub(crate) fn count(count: usize) -> Value {
    Value::integer(count as i64)
}

pub(crate) fn index_or_null(interpreter: &mut Interpreter, index: Option<usize>) -> Value {
    index.map_or_else(|| interpreter.null_because(NOT_FOUND), count)
}

/// A bound of a slice, where a negative one counts as 0.
pub(crate) fn clamped(index: i32) -> usize {
    usize::try_from(index).unwrap_or(0)
}

/// Fails unless an array of this many elements, those of inner arrays included, may be built.
pub(crate) fn check_parts(parts: usize) -> Result<()> {
    if parts > MAX_VALUE_PARTS {
        return Err(Failure::value_too_large(format!("array size {parts} exceeds limit {MAX_VALUE_PARTS}")));
    }
    Ok(())
}
