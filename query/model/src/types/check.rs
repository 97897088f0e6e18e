//! Checking values against types.
//!
//! A write that fits costs one walk and no allocation. Only one that does not is walked again, to say why. A null field
//! and a missing one are the same thing here, since documents hold no null fields.

use super::{FieldType, Names, ObjectType};
use crate::catalog::type_mismatch;
use crate::{ConstraintFailure, Object, Path, Step, Text, Value};

/// The most faults that are reported of one array or object.
const MAX_FAULTS: usize = 100;

#[derive(Clone, PartialEq)]
struct Fault {
    path: Path,
    kind: Kind,
    message: String,
}

#[derive(Clone, PartialEq)]
enum Kind {
    Missing(Text),
    Unexpected,
    Mismatch,
}

impl FieldType {
    pub(crate) fn admits(&self, value: &Value, names: Names<'_>) -> bool {
        match (self, &*value.plain()) {
            (Self::Any, _)
            | (Self::Null, Value::Null)
            | (Self::Boolean, Value::Boolean(_))
            | (Self::Int | Self::Long | Self::Number, Value::Int(_))
            | (Self::Long | Self::Number, Value::Long(_))
            | (Self::Double | Self::Number, Value::Double(_))
            | (Self::String, Value::String(_))
            | (Self::Bytes, Value::Bytes(_))
            | (Self::Time, Value::Time(_) | Value::TransactionTime)
            | (Self::Date, Value::Date(_)) => true,
            (Self::Int, Value::Long(number)) => i32::try_from(*number).is_ok(),
            (Self::Literal(literal), value) => {
                literal.as_integer().is_some() == value.as_integer().is_some() && literal == value
            }
            (Self::Array(element), Value::Array(values)) => values.iter().all(|value| element.admits(value, names)),
            (Self::Tuple(elements), Value::Array(values)) => {
                elements.len() == values.len()
                    && elements.iter().zip(values.iter()).all(|(element, value)| element.admits(value, names))
            }
            (Self::Union(members), value) => members.iter().any(|member| member.admits(value, names)),
            (Self::Object(object), Value::Object(fields)) => object.admits(fields, names),
            (_, Value::Reference(reference)) => self.collection(names) == Some(reference.collection),
            (_, Value::Uuid(_)) => self.is_uuid(),
            _ => false,
        }
    }

    /// Why it does not admit `value`, which is at `path`.
    pub(crate) fn failures(&self, path: &Path, value: &Value, names: Names<'_>) -> Vec<ConstraintFailure> {
        self.faults(path, value, names).into_iter().map(Fault::into_failure).collect()
    }

    fn faults(&self, path: &Path, value: &Value, names: Names<'_>) -> Vec<Fault> {
        if self.admits(value, names) {
            return Vec::new();
        }
        let fault = |message| vec![Fault { path: path.clone(), kind: Kind::Mismatch, message }];
        let mismatch = |value: &Value| match value {
            Value::Null => fault(format!("Expected {self}, provided Null")),
            _ => fault(type_mismatch(&self.to_string(), value)),
        };
        let element_faults = |(index, (element, value)): (usize, (&Self, &Value))| {
            element.faults(&path.join(Step::Index(index)), value, names)
        };
        match (self, &*value.plain()) {
            (Self::Array(element), Value::Array(values)) => {
                let pairs = std::iter::repeat(&**element).zip(values.iter());
                pairs.enumerate().flat_map(element_faults).take(MAX_FAULTS).collect()
            }
            (Self::Tuple(elements), Value::Array(values)) if elements.len() == values.len() => {
                elements.iter().zip(values.iter()).enumerate().flat_map(element_faults).take(MAX_FAULTS).collect()
            }
            (Self::Tuple(_), Value::Array(_)) => fault("Invalid tuple arity".to_owned()),
            (Self::Object(object), Value::Object(fields)) => object.faults(path, fields, names),
            (Self::Union(_), value) => {
                let members = self.members();
                let faults = members.iter().map(|member| member.faults(path, value, names));
                let inner = faults.filter(|faults| faults.iter().all(|fault| fault.path != *path)).collect();
                narrow(path, inner, members.len()).unwrap_or_else(|| mismatch(value))
            }
            (_, value) => mismatch(value),
        }
    }
}

impl ObjectType {
    pub(crate) fn admits(&self, fields: &Object, names: Names<'_>) -> bool {
        let mut declared = 0;
        let fits = self.fields.iter().all(|field| {
            let value = fields.get(&field.name).inspect(|_| declared += 1);
            field.field_type.admits(value.unwrap_or(&Value::Null), names)
        });
        let fits_wildcard = |value: &Value| {
            value.plain().is_null() || self.wildcard.as_ref().is_some_and(|wildcard| wildcard.admits(value, names))
        };
        fits && (declared == fields.len()
            || fields.iter().all(|(name, value)| fits_wildcard(value) || self.field(name).is_some()))
    }

    /// Why it does not admit the document with these `fields`.
    pub(crate) fn failures(&self, fields: &Object, names: Names<'_>) -> Vec<ConstraintFailure> {
        let mut faults = self.faults(&Path::default(), fields, names);
        for Fault { path, .. } in &mut faults {
            // A user's field with a reserved name is reached through `data`.
            if matches!(path.first_field(), Some("id" | "coll" | "ts" | "ttl" | "data")) {
                path.0.insert(0, Step::Field("data".into()));
            }
        }
        faults.into_iter().map(Fault::into_failure).collect()
    }

    fn faults(&self, path: &Path, fields: &Object, names: Names<'_>) -> Vec<Fault> {
        let present = fields.iter().filter(|(_, value)| !value.plain().is_null()).flat_map(|(name, value)| {
            let path = path.field(name);
            match self.type_of(name) {
                Some(expected) => expected.faults(&path, value, names),
                None => vec![Fault { path, kind: Kind::Unexpected, message: "Unexpected field provided".to_owned() }],
            }
        });
        let missing = self.fields.iter().filter(|field| {
            fields.get(&field.name).is_none_or(|value| value.plain().is_null()) && !field.field_type.is_nullable()
        });
        let missing = missing.map(|field| Fault {
            path: path.field(&field.name),
            kind: Kind::Missing(field.name.clone()),
            message: type_mismatch(&field.field_type.to_string(), &Value::Null),
        });
        present.chain(missing).take(MAX_FAULTS).collect()
    }
}

/// What to report for a union of so many `members`, given the faults under each member that is of the value's kind.
fn narrow(path: &Path, mut candidates: Vec<Vec<Fault>>, members: usize) -> Option<Vec<Fault>> {
    let is_unexpected_by_all = |fault: &&Fault| {
        fault.kind == Kind::Unexpected && candidates.iter().filter(|faults| faults.contains(fault)).count() == members
    };
    let mut common: Vec<_> = candidates.first()?.iter().filter(is_unexpected_by_all).cloned().collect();
    common.extend(missing_from_all(path, &candidates));
    if !common.is_empty() {
        return Some(common);
    }
    if candidates.len() > 1 {
        candidates.retain(|faults| faults.iter().all(|fault| fault.kind == Kind::Mismatch));
    }
    candidates.pop().filter(|_| candidates.is_empty())
}

fn missing_from_all(path: &Path, candidates: &[Vec<Fault>]) -> Option<Fault> {
    let (mut lists, mut last) = (Vec::new(), None);
    for faults in candidates {
        let missing = faults.iter().filter_map(|fault| match &fault.kind {
            Kind::Missing(name) => Some((name.as_str(), fault)),
            _ => None,
        });
        let (list, missing): (Vec<_>, Vec<_>) = missing.unzip();
        last = Some(*missing.first()?);
        if !lists.contains(&list) {
            lists.push(list);
        }
    }
    let spelled: Vec<_> = lists.iter().map(|list| format!("[{}]", list.join(", "))).collect();
    let choices = match spelled.as_slice() {
        [_] if lists[0].len() == 1 => return last.cloned(),
        [first @ .., last] if first.len() > 1 => format!("{}, or {last}", first.join(", ")),
        few => few.join(" or "),
    };
    Some(Fault { path: path.clone(), kind: Kind::Mismatch, message: format!("Union requires fields {choices}") })
}

impl Fault {
    fn into_failure(self) -> ConstraintFailure {
        ConstraintFailure::at(self.path, self.message)
    }
}
