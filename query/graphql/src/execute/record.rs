//! What the fields of an object type are read from.

use std::borrow::Cow;

use dunlin_model::{Document, Object, Reference, Result, Value};
use dunlin_v4_values as v4;

use crate::schema::ObjectType;

pub(super) enum Record {
    Stored(Document),
    /// A document as FQL v4 shows it: `ref`, `ts` and `data`.
    Returned(Object),
    /// An embedded value, a page, or a document that an FQL v10 function has projected.
    Plain(Object),
}

impl Record {
    pub(super) fn of(object: &ObjectType, fields: &Object) -> Self {
        let has_data = || fields.get("data").is_some_and(|data| data.as_object().is_some());
        let has_reference = || matches!(fields.get("ref"), Some(Value::Reference(_)));
        let is_document =
            object.collection.is_some() && (has_reference() || has_data() && !object.fields.contains_key("data"));
        if is_document { Self::Returned(fields.clone()) } else { Self::Plain(fields.clone()) }
    }

    pub(super) fn field(&self, name: &str) -> Result<Value> {
        let value = match self {
            Self::Stored(document) => document.field(name)?,
            Self::Returned(fields) => fields.get("data").and_then(|data| data.as_object()?.get(name)).cloned(),
            Self::Plain(fields) => fields.get(name).cloned(),
        };
        Ok(value.unwrap_or_default())
    }

    pub(super) fn reference(&self) -> Option<Reference> {
        match self {
            Self::Stored(document) => Some(document.reference()),
            Self::Returned(fields) | Self::Plain(fields) => match fields.get("ref") {
                Some(Value::Reference(reference)) => Some(reference.clone()),
                _ => None,
            },
        }
    }

    pub(super) fn id(&self) -> Value {
        match self {
            Self::Plain(fields) => fields.get("id").cloned().into(),
            _ => self.reference().into(),
        }
    }

    /// A time, or its microseconds.
    pub(super) fn ts(&self) -> Value {
        match self {
            Self::Stored(document) => document.ts().into(),
            Self::Returned(fields) | Self::Plain(fields) => fields.get("ts").cloned().into(),
        }
    }
}

/// The plain value that one of a function's results stands for.
pub(super) fn unwrapped(value: &Value) -> Cow<'_, Value> {
    match value.downcast::<v4::Document>() {
        Some(document) => Cow::Owned(document.fields.clone().into()),
        None => value.plain(),
    }
}
