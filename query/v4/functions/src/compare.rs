//! Equality, order and negation.

use std::cmp::Ordering;

use dunlin_model::Value;
use dunlin_v4_values::{Arguments, Context, Failure, OneOrMore, Result, equals, sort_key};

crate::table! {
    "equals" => all_equal,
    "lt" => |context, arguments| in_order(context, arguments, Ordering::is_lt),
    "lte" => |context, arguments| in_order(context, arguments, Ordering::is_le),
    "gt" => |context, arguments| in_order(context, arguments, Ordering::is_gt),
    "gte" => |context, arguments| in_order(context, arguments, Ordering::is_ge),
    "not" => |_, arguments| Ok((!arguments.only::<bool>()?).into()),
}

fn all_equal(context: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let OneOrMore::<&Value>(values) = arguments.only()?;
    Ok(values[1..].iter().all(|value| equals(values[0], value, context.version())).into())
}

/// Values of any types compare as they would in an index.
fn in_order(context: &mut dyn Context, arguments: Arguments<'_>, holds: fn(Ordering) -> bool) -> Result<Value> {
    let OneOrMore::<&Value>(values) = arguments.only()?;
    if values.iter().all(|value| value.as_integer().is_some()) {
        return Ok(values.is_sorted_by(|left, right| holds(left.as_integer().cmp(&right.as_integer()))).into());
    }
    let keys = Failure::gather(values.iter().map(|value| context.charge(0).and_then(|()| sort_key(value))));
    let keys = keys.map_err(|failure| failure.within(arguments.name()))?;
    Ok(keys.is_sorted_by(|left, right| holds(left.cmp(right))).into())
}
