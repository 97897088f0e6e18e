//! Reading the sets whose elements are events.

use dunlin_model::Value;
use dunlin_v4_values::{Failure, Page, Result};

use super::{PageRequest, Set};
use crate::Evaluator;

/// `cursor` as a page of events would show it.
pub(super) fn check_cursor(cursor: &Value) -> Result<Value> {
    Ok(cursor.clone())
}

/// `key` is where the set stands in its form.
pub(super) fn page(_: &mut Evaluator, _set: &Set, _request: &PageRequest, _key: &str) -> Result<Page> {
    Err(unsupported())
}

/// Visits every event of `set`, in order.
pub(super) fn for_each(
    _: &mut Evaluator,
    _set: &Set,
    _key: &str,
    _visit: &mut dyn FnMut(&mut Evaluator, &Value) -> Result<()>,
) -> Result<()> {
    Err(unsupported())
}

pub(crate) fn unsupported() -> Failure {
    Failure::invalid_argument("Set does not support events history.")
}
