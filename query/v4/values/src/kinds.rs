//! What reads and writes return. Clients cannot write these down, and a document holds them as plain objects.

use std::cmp::Ordering;

use dunlin_model::{Array, CollectionId, CommitMicros, Object, Rank, RuntimeValue, Text, Value};

use crate::{reference_of, same};

/// One version of a document.
#[derive(Debug, Clone)]
pub struct Document {
    /// `ref`, `ts`, and then its own fields.
    pub fields: Object,
    /// Whether a `Create` returned it.
    pub is_new: bool,
    contents: Value,
}

/// Some elements of a set, and the way to their neighbours.
#[derive(Debug, Clone)]
pub struct Page {
    /// The elements, or what `Map` has made of them.
    pub data: Array,
    /// The cursor of each element, from which `Take` and `Drop` make new ends.
    pub cursors: Array,
    /// The cursor of the page before.
    pub before: Option<Value>,
    /// The cursor of the page after.
    pub after: Option<Value>,
    contents: Value,
}

/// A change to a document or a set.
#[derive(Debug, Clone)]
pub struct Event {
    /// `ts`, `action`, `document` and perhaps `data`.
    pub fields: Object,
    contents: Value,
}

/// What an event did: `create`, `update`, `delete`, `add` or `remove`. It is shown as a string.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Action(pub &'static str);

/// The `ts` of a document that this transaction wrote.
pub fn commit_micros() -> Value {
    Value::runtime(CommitMicros)
}

/// Whether `value` is [`commit_micros`].
pub fn is_commit_micros(value: &Value) -> bool {
    value.downcast::<CommitMicros>().is_some()
}

/// Whether `value` is a set, or the ref of a native collection, which stands for the set of its documents.
pub fn is_set(value: &Value) -> bool {
    let is_native = |id: i64| u32::try_from(id).is_ok_and(|id| CollectionId(id).is_native());
    value.rank() == Rank::Set
        || reference_of(value).is_some_and(|it| it.collection == CollectionId::COLLECTION && is_native(it.id))
}

impl Document {
    /// A version with these fields.
    pub fn new(fields: Object, is_new: bool) -> Self {
        Self { contents: fields.clone().into(), fields, is_new }
    }

    /// Its ref.
    pub fn reference(&self) -> &Value {
        self.fields.get("ref").unwrap_or(&Value::Null)
    }
}

impl Page {
    /// A page between two cursors.
    pub fn new(data: Array, cursors: Array, before: Option<Value>, after: Option<Value>) -> Self {
        let fields = [("before", before.clone()), ("after", after.clone()), ("data", Some(data.clone().into()))];
        let fields: Object = fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        Self { data, cursors, before, after, contents: fields.into() }
    }

    /// The same place in the set, showing other `data`.
    #[must_use]
    pub fn with_data(&self, data: Array) -> Self {
        Self::new(data, self.cursors.clone(), self.before.clone(), self.after.clone())
    }
}

impl Event {
    /// An event with these fields.
    pub fn new(fields: Object) -> Self {
        Self { contents: fields.clone().into(), fields }
    }
}

macro_rules! stored_as_object {
    ($($kind:ident),+) => {$(
        impl RuntimeValue for $kind {
            fn type_name(&self) -> Text {
                Text::new_static(stringify!($kind))
            }

            fn rank(&self) -> Rank {
                Rank::Object
            }

            fn compare(&self, other: &Value) -> Option<Ordering> {
                same(&self.contents, &other.downcast::<Self>()?.contents).then_some(Ordering::Equal)
            }

            fn plain(&self) -> Option<Value> {
                Some(self.contents.clone())
            }

            fn contents(&self) -> Option<&Value> {
                Some(&self.contents)
            }
        }
    )+};
}

stored_as_object! {
    Document, Page, Event
}

impl RuntimeValue for Action {
    fn type_name(&self) -> Text {
        Text::new_static("Action")
    }

    fn rank(&self) -> Rank {
        Rank::String
    }

    /// Before there were five actions there were two, and each of the others still equals the one that it was.
    fn compare(&self, other: &Value) -> Option<Ordering> {
        let is_equal = match other.as_str() {
            Some("create") => matches!(self.0, "create" | "update" | "add"),
            Some("delete") => matches!(self.0, "delete" | "remove"),
            Some(name) => self.0 == name,
            None => self == other.downcast::<Self>()?,
        };
        is_equal.then_some(Ordering::Equal)
    }

    fn plain(&self) -> Option<Value> {
        Some(self.0.into())
    }
}
