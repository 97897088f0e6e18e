//! Checking a catalog document against a table of its fields.

use crate::{ConstraintFailure, Object, Path, Step, V4Lambda, Value};

/// How much of a wrong value's type a message spells out.
const MAX_DESCRIBED_DEPTH: usize = 3;
const MAX_DESCRIBED_ITEMS: usize = 16;

/// The type of a field.
pub(super) enum Shape {
    Any,
    Boolean,
    Long,
    String,
    /// The name of a definition, or a reference to it as FQL v4 writes one.
    Name,
    /// A [`Shape::Name`], or the array of them that FQL v4 allows.
    Names,
    /// The text of FQL v10, or a lambda of FQL v4.
    Code,
    /// A reference to any document.
    Document,
    OneOf(&'static [&'static str]),
    Array(&'static Shape),
    /// An object with any names.
    Map(&'static Shape),
    Record(&'static [Field]),
    /// The first of these that is of the value's kind.
    Either(&'static Shape, &'static Shape),
}

/// Gives the reason why a value of the right type is refused. It is not asked about one that stays as it was.
pub(super) type Rule = fn(&Value) -> Option<String>;

pub(super) struct Field {
    name: &'static str,
    shape: Shape,
    is_required: bool,
    /// A write may repeat the present value, and nothing else.
    is_read_only: bool,
    rule: Option<Rule>,
}

pub(super) const ANY_OBJECT: Shape = Shape::Map(&Shape::Any);

impl Field {
    pub(super) const fn optional(name: &'static str, shape: Shape) -> Self {
        Self { name, shape, is_required: false, is_read_only: false, rule: None }
    }

    pub(super) const fn required(name: &'static str, shape: Shape) -> Self {
        Self { is_required: true, ..Self::optional(name, shape) }
    }

    pub(super) const fn read_only(name: &'static str, shape: Shape) -> Self {
        Self { is_read_only: true, ..Self::optional(name, shape) }
    }

    pub(super) const fn with(self, rule: Rule) -> Self {
        Self { rule: Some(rule), ..self }
    }

    fn describe(&self) -> String {
        self.shape.describe() + if self.is_required { "" } else { " | Null" }
    }

    fn check(&self, path: Path, value: &Value, old: Option<&Value>, failures: &mut Vec<ConstraintFailure>) {
        if self.is_read_only && old != Some(value) {
            return failures.push(ConstraintFailure::at(path, "Failed to update field because it is readonly"));
        }
        if !self.shape.is_kind_of(value) {
            return failures.push(ConstraintFailure::at(path, type_mismatch(&self.describe(), value)));
        }
        let count = failures.len();
        self.shape.check(&path, value, old, failures);
        if let Some(reason) =
            self.rule.filter(|_| failures.len() == count && old != Some(value)).and_then(|rule| rule(value))
        {
            failures.push(ConstraintFailure::at(path, reason));
        }
    }
}

/// Everything that is wrong with `new`, the next version of `old`.
pub(super) fn check(fields: &[Field], new: &Object, old: &Object) -> Vec<ConstraintFailure> {
    let mut failures = Vec::new();
    check_record(fields, &Path::default(), new, Some(old), &mut failures);
    failures
}

fn check_record(
    fields: &[Field],
    path: &Path,
    new: &Object,
    old: Option<&Object>,
    failures: &mut Vec<ConstraintFailure>,
) {
    for (name, value) in new {
        match fields.iter().find(|field| field.name == name) {
            Some(field) => field.check(path.field(name), value, old.and_then(|old| old.get(name)), failures),
            None => failures.push(ConstraintFailure::at(path.field(name), "Unexpected field provided")),
        }
    }
    for field in fields.iter().filter(|field| field.is_required && !new.contains_key(field.name)) {
        failures.push(ConstraintFailure::at(path.field(field.name), type_mismatch(&field.describe(), &Value::Null)));
    }
}

impl Shape {
    fn is_kind_of(&self, value: &Value) -> bool {
        match self {
            Self::Any => true,
            Self::Boolean => value.as_bool().is_some(),
            Self::Long => value.as_integer().is_some(),
            Self::String => value.as_str().is_some(),
            Self::Name => value.as_str().is_some() || value.as_reference().is_some_and(|it| it.collection.is_named()),
            Self::Names => {
                value.as_array().unwrap_or(std::slice::from_ref(value)).iter().all(|it| Self::Name.is_kind_of(it))
            }
            Self::Code => value.as_str().is_some() || value.downcast::<V4Lambda>().is_some(),
            Self::Document => value.as_reference().is_some(),
            Self::OneOf(words) => value.as_str().is_some_and(|word| words.contains(&word)),
            Self::Array(_) => value.as_array().is_some(),
            Self::Map(_) | Self::Record(_) => value.as_object().is_some(),
            Self::Either(first, second) => first.is_kind_of(value) || second.is_kind_of(value),
        }
    }

    fn check(&self, path: &Path, value: &Value, old: Option<&Value>, failures: &mut Vec<ConstraintFailure>) {
        if !self.is_kind_of(value) {
            return failures.push(ConstraintFailure::at(path.clone(), type_mismatch(&self.describe(), value)));
        }
        let mut check_item = |shape: &Self, step: Step, item| {
            let old = old.and_then(|old| step.select(old));
            shape.check(&path.join(step), item, old, failures);
        };
        match (self, value) {
            (Self::Array(shape), Value::Array(elements)) => {
                elements.iter().enumerate().for_each(|(index, item)| check_item(shape, Step::Index(index), item));
            }
            (Self::Map(shape), Value::Object(object)) => {
                object.iter().for_each(|(name, item)| check_item(shape, Step::Field(name.clone()), item));
            }
            (Self::Record(fields), Value::Object(object)) => {
                check_record(fields, path, object, old.and_then(Value::as_object), failures);
            }
            (Self::Either(first, second), _) => {
                if first.is_kind_of(value) { first } else { second }.check(path, value, old, failures);
            }
            _ => {}
        }
    }

    fn describe(&self) -> String {
        match self {
            Self::Any => "Any".to_owned(),
            Self::Boolean => "Boolean".to_owned(),
            Self::Long => "Long".to_owned(),
            Self::String | Self::Name | Self::Names | Self::Code => "String".to_owned(),
            Self::Document => "Document".to_owned(),
            Self::OneOf(words) => words.iter().map(|word| format!("\"{word}\"")).collect::<Vec<_>>().join(" | "),
            Self::Array(shape) => format!("Array<{}>", shape.describe()),
            Self::Map(shape) => format!("{{ *: {} }}", shape.describe()),
            Self::Record(fields) => {
                format!("{{ {} }}", list(fields.iter().map(|field| format!("{}: {}", field.name, field.describe()))))
            }
            Self::Either(first, second) => format!("{} | {}", first.describe(), second.describe()),
        }
    }
}

/// Fauna's message for `value` where the type `expected` belongs.
pub(crate) fn type_mismatch(expected: &str, value: &Value) -> String {
    match value {
        Value::Null => format!("Missing required field of type {expected}"),
        Value::String(word) if expected.starts_with('"') => format!("Expected {expected}, provided \"{word}\""),
        _ => format!("Expected {expected}, provided {}", describe_value(value, 0)),
    }
}

fn describe_value(value: &Value, depth: usize) -> String {
    let describe = |item| describe_value(item, depth + 1);
    match value {
        Value::Array(elements) if depth < MAX_DESCRIBED_DEPTH => format!("[{}]", list(elements.iter().map(describe))),
        Value::Object(object) if object.is_empty() => "{}".to_owned(),
        Value::Object(object) if depth < MAX_DESCRIBED_DEPTH => {
            format!("{{ {} }}", list(object.iter().map(|(name, item)| format!("{name}: {}", describe(item)))))
        }
        Value::TransactionTime => "Time".to_owned(),
        _ => value.type_name().into(),
    }
}

fn list(mut items: impl Iterator<Item = String>) -> String {
    let mut shown: Vec<_> = items.by_ref().take(MAX_DESCRIBED_ITEMS).collect();
    shown.extend(items.next().map(|_| "...".to_owned()));
    shown.join(", ")
}
