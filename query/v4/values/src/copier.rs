//! Copying a value with changes, at a cost in proportion to the memory that it takes.
//!
//! Twenty-three steps of `[all, all]` make a value of sixteen million parts out of twenty-three arrays. A copy that
//! went into each part would take seconds and a gigabyte, with no look at the deadline. So in a large value each
//! array, object or set is copied once, and the copy shares what the original does.

use std::collections::HashMap;
use std::sync::Arc;

use dunlin_model::{Object, Value};

use crate::with_stack;

/// In a value of up to this many parts, it is cheaper to copy one again than to remember it.
const SMALL_PARTS: usize = 1024;

/// Says what stands for a value in the copy. It leaves the values inside to [`Copier::copy`] or [`Copier::inside`].
type Rule<E> = fn(&mut Copier<E>, &Value) -> Result<Value, E>;

/// A copy in progress.
pub struct Copier<E> {
    rule: Rule<E>,
    /// Originals and their copies, by address. Holding an original keeps its address from being used again.
    copies: Option<HashMap<*const (), (Value, Value)>>,
}

impl<E> Copier<E> {
    /// The copy of `value` by `rule`.
    pub fn run(value: &Value, rule: Rule<E>) -> Result<Value, E> {
        rule(&mut Self { rule, copies: (value.parts() > SMALL_PARTS).then(HashMap::new) }, value)
    }

    /// The copy of a part.
    pub fn copy(&mut self, value: &Value) -> Result<Value, E> {
        let Some((address, copies)) = self.copies.as_ref().and_then(|copies| Some((address(value)?, copies))) else {
            return (self.rule)(self, value);
        };
        if let Some((_, copy)) = copies.get(&address) {
            return Ok(copy.clone());
        }
        let copy = (self.rule)(self, value)?;
        self.copies.get_or_insert_default().insert(address, (value.clone(), copy.clone()));
        Ok(copy)
    }

    /// An array or an object with each of its parts copied. Any other value stays as it is.
    pub fn inside(&mut self, value: &Value) -> Result<Value, E> {
        match value {
            Value::Array(elements) => with_stack(|| elements.iter().map(|element| self.copy(element)).collect()),
            Value::Object(object) => {
                let fields = object.iter().map(|(name, value)| Ok((name.clone(), self.copy(value)?)));
                Ok(Object::from_distinct(with_stack(|| fields.collect::<Result<_, E>>())?).into())
            }
            other => Ok(other.clone()),
        }
    }
}

/// What tells a value with parts from every other that is alive.
fn address(value: &Value) -> Option<*const ()> {
    match value {
        Value::Array(elements) if !elements.is_empty() => Some(elements.as_ptr().cast()),
        Value::Object(object) if !object.is_empty() => Some(object.entries().as_ptr().cast()),
        Value::Runtime(runtime) => Some(Arc::as_ptr(runtime).cast()),
        _ => None,
    }
}
