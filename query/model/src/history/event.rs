//! One step in the history of a document or a set.

use std::cmp::Ordering;

use bytes::Bytes;
use dunlin_kv::Timestamp;

use crate::value::with_stack;
use crate::{Document, Object, Reference, Value};

/// What an event did. Events of one time come in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum EventAction {
    /// An entry left a set.
    Remove,
    /// An entry joined a set.
    Add,
    /// A document began to exist.
    Create,
    /// It got a new version.
    Update,
    /// It ceased to exist.
    Delete,
}

/// Something that happened to a document, or to its entry in a set.
#[derive(Debug, Clone)]
pub struct Event {
    /// The time from which it is valid: [`Timestamp::PENDING`] for a write of the current transaction.
    pub ts: Timestamp,
    /// What happened.
    pub action: EventAction,
    /// The document.
    pub reference: Reference,
    /// The values of the index entry, for a set.
    pub values: Vec<Value>,
    /// The entry's place in its index, for a set.
    pub position: Bytes,
    /// The version before it, for a document.
    pub before: Option<Document>,
    /// The version after it, for a document.
    pub after: Option<Document>,
}

impl EventAction {
    /// What FQL v4 calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::Create => "create",
            Self::Update => "update",
            Self::Delete => "delete",
            Self::Remove => "remove",
        }
    }
}

impl Event {
    /// The step from `before` to `after`.
    pub(super) fn between(
        reference: Reference,
        ts: Timestamp,
        before: Option<Document>,
        after: Option<Document>,
    ) -> Self {
        let action = match (&before, &after) {
            (_, None) => EventAction::Delete,
            (None, Some(_)) => EventAction::Create,
            (Some(_), Some(_)) => EventAction::Update,
        };
        Self { before, after, ..Self::bare(reference, ts, action) }
    }

    pub(super) fn bare(reference: Reference, ts: Timestamp, action: EventAction) -> Self {
        Self { ts, action, reference, values: Vec::new(), position: Bytes::new(), before: None, after: None }
    }

    /// The order of a history: by time, action, document and entry.
    pub(super) fn order(&self, other: &Self) -> Ordering {
        let key = |event: &Self| (event.ts, event.action, event.reference.id, event.reference.collection);
        key(self).cmp(&key(other)).then_with(|| self.position.cmp(&other.position))
    }

    /// What an update would have to merge into `before` to make `after`.
    pub fn patch(before: &Object, after: &Object) -> Object {
        let mut patch = Object::new();
        for (name, new) in after {
            match (before.get(name), new) {
                (Some(old), _) if is_same(old, new) => {}
                (Some(Value::Object(old)), Value::Object(new)) => {
                    patch.insert(name.clone(), with_stack(|| Self::patch(old, new)));
                }
                _ => _ = patch.insert(name.clone(), new.clone()),
            }
        }
        patch.extend(before.keys().filter(|name| !after.contains_key(name)).map(|name| (name.clone(), Value::Null)));
        patch
    }
}

/// Unlike `==`, it tells `1` from `1.0`.
fn is_same(left: &Value, right: &Value) -> bool {
    with_stack(|| match (left, right) {
        (Value::Array(left), Value::Array(right)) => {
            left.len() == right.len() && left.iter().zip(right.iter()).all(|(left, right)| is_same(left, right))
        }
        (Value::Object(left), Value::Object(right)) => {
            left.len() == right.len()
                && left.iter().all(|(name, left)| right.get(name).is_some_and(|right| is_same(left, right)))
        }
        _ => matches!(left, Value::Double(_)) == matches!(right, Value::Double(_)) && left == right,
    })
}
