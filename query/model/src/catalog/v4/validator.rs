//! Checking parameters by the rules of FQL v4, whose codes and descriptions these are.
//!
//! A field that v4 does not know is dropped without a word. A path names fields only, and no place in an array.

use super::{V4Error, ValidationFailure};
use crate::{CollectionId, Object, Result, V4Lambda, Value};

/// The characters of a name, beyond letters and digits.
const NAME_PUNCTUATION: &str = ";@+$-_.!~%";

/// A name is a part of keys and of paths, so its length is bounded.
const MAX_NAME_BYTES: usize = 1024;

/// Gathers the failures of one write.
#[derive(Default)]
pub(super) struct Validator(Vec<ValidationFailure>);

/// A type, by the name that failures give it.
#[derive(Clone, Copy)]
pub(super) struct Type(pub(super) &'static str, pub(super) fn(&Value) -> bool);

impl Type {
    pub(super) const BOOLEAN: Self = Self("Boolean", |value| value.as_bool().is_some());
    pub(super) const LONG: Self = Self("Long", |value| value.as_integer().is_some());
    pub(super) const STRING: Self = Self("String", |value| value.as_str().is_some());
    pub(super) const MAP: Self = Self("Map", |value| value.as_object().is_some());
    pub(super) const QUERY: Self = Self("Query", |value| value.downcast::<V4Lambda>().is_some());
    pub(super) const REF: Self = Self("Ref", |value| value.as_reference().is_some());
    pub(super) const TIME: Self = Self("Timestamp", |value| value.as_timestamp().is_some());
    pub(super) const COLLECTION: Self = Self("Class Ref", |value| refers_to(value, CollectionId::COLLECTION));
}

/// Whether `value` is a reference to a document of this `kind`.
pub(super) fn refers_to(value: &Value, kind: CollectionId) -> bool {
    value.as_reference().is_some_and(|reference| reference.collection == kind)
}

impl Validator {
    pub(super) fn fail(&mut self, path: &[&str], code: &'static str, description: impl Into<String>) {
        let field = path.iter().map(|&name| name.into()).collect();
        let failure = ValidationFailure { field, code, description: description.into() };
        if !self.0.contains(&failure) && self.0.len() < Self::MAX_FAILURES {
            self.0.push(failure);
        }
    }

    const MAX_FAILURES: usize = 100;

    /// `value`, if it has the `expected` type.
    pub(super) fn expect<'a>(&mut self, path: &[&str], value: &'a Value, expected: Type) -> Option<&'a Value> {
        if expected.1(value) {
            return Some(value);
        }
        self.fail(path, "invalid type", format!("Invalid type {}, expected type {}.", type_name(value), expected.0));
        None
    }

    /// The field of `fields` that `path` ends with, if it is there and has the `expected` type.
    pub(super) fn optional<'a>(&mut self, fields: &'a Object, path: &[&str], expected: Type) -> Option<&'a Value> {
        self.expect(path, fields.get(path.last()?).filter(|value| !value.is_null())?, expected)
    }

    /// [`Validator::optional`] for a field that must be there.
    pub(super) fn required<'a>(&mut self, fields: &'a Object, path: &[&str], expected: Type) -> Option<&'a Value> {
        if fields.get(path.last()?).is_none_or(Value::is_null) {
            self.fail(path, "value required", "Required value not found.");
        }
        self.optional(fields, path, expected)
    }

    pub(super) fn name(&mut self, fields: &Object, reserved: &[&str]) {
        let Some(name) = self.required(fields, &["name"], Type("Name", Type::STRING.1)).and_then(Value::as_str) else {
            return;
        };
        let is_allowed = |letter: char| letter.is_alphanumeric() || NAME_PUNCTUATION.contains(letter);
        if reserved.contains(&name) {
            let description = format!("Invalid name {name}. Reserved names: {}.", reserved.join(", "));
            self.fail(&["name"], "reserved name", description);
        } else if name.len() > MAX_NAME_BYTES {
            self.fail(&["name"], "validation failure", format!("A name may have {MAX_NAME_BYTES} bytes."));
        } else if name.is_empty() || !name.chars().all(is_allowed) {
            let description =
                format!(r"The name {name} uses invalid characters. Valid characters must match: [;@+$\-_.!~%\w]+");
            self.fail(&["name"], "invalid characters", description);
        }
    }

    pub(super) fn finish(self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(V4Error::Validation(self.0).into()) }
    }
}

/// `fields` with only those that have one of the `names`.
pub(super) fn only(fields: &Object, names: &[&str]) -> Object {
    let known = fields.entries().iter().filter(|(name, _)| names.contains(&name.as_str()));
    Object::from_distinct(known.cloned().collect())
}

/// `fields` with `change` made to the object, or to each object of the array, that is in its field `name`.
pub(super) fn change_each(fields: &mut Object, name: &str, change: impl Fn(&Object) -> Object) {
    let one = |value: &Value| value.as_object().map_or_else(|| value.clone(), |object| change(object).into());
    if let Some(value) = fields.get(name) {
        let changed = value.as_array().map_or_else(|| one(value), |elements| elements.iter().map(one).collect());
        fields.insert(name, changed);
    }
}

fn type_name(value: &Value) -> crate::Text {
    match value {
        Value::Int(_) => "Long".into(),
        Value::Object(_) => "Map".into(),
        Value::Reference(_) => "Ref".into(),
        _ if Type::QUERY.1(value) => "Query".into(),
        _ => value.type_name(),
    }
}
