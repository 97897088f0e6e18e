//! Equality and order.

use dunlin_model::Value;

use crate::{Action, ApiVersion, Copier, Result, Scoped, Unresolved, with_stack};

/// What `Equals` says of two values. Only at this outer level does an integer equal a double.
pub fn equals(left: &Value, right: &Value, version: ApiVersion) -> bool {
    match (left, right) {
        (Value::Double(double), other) | (other, Value::Double(double)) if other.as_integer().is_some() => {
            other.as_integer().is_some_and(|number| (number as f64).total_cmp(double).is_eq())
        }
        (Value::String(name), other) | (other, Value::String(name)) if version >= ApiVersion::V5 => {
            other.downcast::<Action>().map_or_else(|| left == right, |action| action.0 == name)
        }
        _ => same(left, right),
    }
}

/// Whether two values are of one type and alike, as the elements of equal arrays are.
pub fn same(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Array(left), Value::Array(right)) => {
            left.len() == right.len() && with_stack(|| left.iter().zip(right).all(|(left, right)| same(left, right)))
        }
        (Value::Object(left), Value::Object(right)) => {
            let has = |(name, value): (&dunlin_model::Text, _)| right.get(name).is_some_and(|it| same(value, it));
            left.len() == right.len() && with_stack(|| left.iter().all(has))
        }
        (Value::Double(_), Value::Int(_) | Value::Long(_)) | (Value::Int(_) | Value::Long(_), Value::Double(_)) => {
            false
        }
        _ => left == right,
    }
}

/// `value` as an index would hold it: pages and the like become objects, and a ref forgets its database.
pub fn plain(value: &Value) -> Result<Value> {
    Copier::run(value, |copier, value| {
        let Value::Runtime(runtime) = value else { return copier.inside(value) };
        match (value.downcast::<Unresolved>(), value.downcast::<Scoped>()) {
            (Some(unresolved), _) => Err(unresolved.failure()),
            (_, Some(scoped)) => Ok(scoped.reference.clone().into()),
            _ => runtime.plain().map_or_else(|| Ok(value.clone()), |inner| copier.copy(&inner)),
        }
    })
}

/// Bytes that sort as `value` does in an index.
pub fn sort_key(value: &Value) -> Result<Vec<u8>> {
    Ok(dunlin_model::sort_key(&plain(value)?, false)?)
}
