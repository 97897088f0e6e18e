//! Equality, order and negation.

use std::cmp::Ordering;

use dunlin_model::{Object, Value};
use dunlin_v4_values::{Arguments, Context, Failure, OneOrMore, Result, equals, plain, sort_key, with_stack};

/// Values with more parts are compared part by part, since a key is made whole and with no look at the deadline.
const MAX_KEY_PARTS: usize = 1024;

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
    if values.iter().any(|value| value.parts() > MAX_KEY_PARTS) {
        let all_hold = large_in_order(context, values.into_iter().cloned().collect(), holds);
        return all_hold.map(Value::from).map_err(|failure| failure.within(arguments.name()));
    }
    let keys = Failure::gather(values.iter().map(|value| context.charge(0).and_then(|()| sort_key(value))));
    let keys = keys.map_err(|failure| failure.within(arguments.name()))?;
    Ok(keys.is_sorted_by(|left, right| holds(left.cmp(right))).into())
}

fn large_in_order(context: &mut dyn Context, values: Value, holds: fn(Ordering) -> bool) -> Result<bool> {
    for pair in plain(&values)?.as_array().unwrap_or_default().windows(2) {
        if !holds(index_order(context, &pair[0], &pair[1])?) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// How the keys of two plain values would compare.
fn index_order(context: &mut dyn Context, left: &Value, right: &Value) -> Result<Ordering> {
    context.charge(1)?;
    match (left, right) {
        (Value::Array(left), Value::Array(right)) => sequence_order(context, left, right),
        (Value::Object(left), Value::Object(right)) => sequence_order(context, &flatten(left), &flatten(right)),
        _ => Ok(leaf_key(left)?.cmp(&leaf_key(right)?)),
    }
}

fn sequence_order(context: &mut dyn Context, left: &[Value], right: &[Value]) -> Result<Ordering> {
    for (left, right) in left.iter().zip(right) {
        match with_stack(|| index_order(context, left, right))? {
            Ordering::Equal => {}
            order => return Ok(order),
        }
    }
    Ok(left.len().cmp(&right.len()))
}

/// The names and values that an object's key is made of.
fn flatten(object: &Object) -> Vec<Value> {
    let mut fields = Vec::from_iter(object.iter().filter(|(_, value)| !value.is_null()));
    fields.sort_unstable_by_key(|(name, _)| *name);
    fields.into_iter().flat_map(|(name, value)| [name.clone().into(), value.clone()]).collect()
}

/// Against a value of another kind, the parts of an array or an object do not count.
fn leaf_key(value: &Value) -> Result<Vec<u8>> {
    match value {
        Value::Array(_) => sort_key(&Vec::<Value>::new().into()),
        Value::Object(_) => sort_key(&Object::new().into()),
        scalar => sort_key(scalar),
    }
}
