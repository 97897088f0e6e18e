//! `Union`, `Intersection`, `Difference` and `Distinct` of arrays, in which repeats count.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use dunlin_model::{Array, Value};
use dunlin_v4_values::{Scoped, Unresolved, same, with_stack};

/// How often each value occurs.
#[derive(Default)]
struct Counts<'a>(HashMap<Key<'a>, usize>);

struct Key<'a>(&'a Value);

/// Each value as often as the array that has it most. Its repeats stand together, where it first appeared.
pub(super) fn union(left: &Array, right: &Array) -> Array {
    let mut most = Counts::of(left);
    for (key, count) in Counts::of(right).0 {
        let known = most.0.entry(key).or_default();
        *known = count.max(*known);
    }
    let repeats = |value| std::iter::repeat_n(value, most.0.remove(&Key(value)).unwrap_or(0));
    left.iter().chain(right).flat_map(repeats).cloned().collect()
}

pub(super) fn intersection(left: &Array, right: &Array) -> Array {
    let mut available = Counts::of(right);
    left.iter().filter(|value| available.take(value)).cloned().collect()
}

pub(super) fn difference(left: &Array, right: &Array) -> Array {
    let mut available = Counts::of(right);
    left.iter().filter(|value| !available.take(value)).cloned().collect()
}

pub(super) fn distinct(array: &Array) -> Array {
    let mut seen = Counts::default();
    array.iter().filter(|value| seen.0.insert(Key(value), 1).is_none()).cloned().collect()
}

impl<'a> Counts<'a> {
    fn of(array: &'a Array) -> Self {
        let mut counts = Self::default();
        array.iter().for_each(|value| *counts.0.entry(Key(value)).or_default() += 1);
        counts
    }

    /// Uses up one occurrence, if one is left.
    fn take(&mut self, value: &'a Value) -> bool {
        self.0.get_mut(&Key(value)).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
    }
}

impl PartialEq for Key<'_> {
    fn eq(&self, other: &Self) -> bool {
        same(self.0, other.0)
    }
}

impl Eq for Key<'_> {}

impl Hash for Key<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.0 {
            Value::Null | Value::TransactionTime => {}
            Value::Boolean(boolean) => boolean.hash(state),
            Value::Int(number) => i64::from(*number).hash(state),
            Value::Long(number) | Value::Id(number) => number.hash(state),
            Value::Double(number) => (!number.is_nan()).then(|| number.to_bits()).hash(state),
            Value::String(text) => text.hash(state),
            Value::Bytes(bytes) => bytes.hash(state),
            Value::Time(time) => time.hash(state),
            Value::Date(date) => date.hash(state),
            Value::Uuid(uuid) => uuid.hash(state),
            Value::Reference(reference) => reference.id.hash(state),
            Value::Array(elements) => with_stack(|| elements.iter().for_each(|element| Key(element).hash(state))),
            // The order of fields does not count.
            Value::Object(object) => {
                with_stack(|| object.iter().map(hash_field).fold(0, u64::wrapping_add)).hash(state)
            }
            Value::Runtime(runtime) => match (runtime.plain(), self.0.downcast(), self.0.downcast()) {
                (Some(plain), ..) => Key(&plain).hash(state),
                (_, Some(Scoped { reference, .. }), _) => reference.id.hash(state),
                (.., Some(Unresolved(path))) => (&path.name, path.id).hash(state),
                _ => self.0.downcast::<dunlin_model::V4Lambda>().map(|lambda| &lambda.json).hash(state),
            },
        }
    }
}

fn hash_field((name, value): (&dunlin_model::Text, &Value)) -> u64 {
    let mut hasher = DefaultHasher::new();
    (name, Key(value)).hash(&mut hasher);
    hasher.finish()
}
