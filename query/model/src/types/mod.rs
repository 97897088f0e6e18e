//! The types of documents' fields. They describe stored values only, so they belong to no one language.

mod check;
mod reference;
mod stored;
mod subtype;

use std::fmt;

use crate::path::is_word;
use crate::value::with_stack;
use crate::{Code, CollectionId, Text, Value};

pub(crate) use stored::pinned;

/// The deepest nesting in a signature. Every walk over a type relies on it.
pub const MAX_TYPE_DEPTH: usize = 64;

/// Finds the collection that a type names.
pub(crate) type Names<'a> = &'a dyn Fn(&str) -> Option<CollectionId>;

/// The values that a field admits. It displays as FQL spells it.
#[derive(Debug, Clone)]
pub enum FieldType {
    /// Every value.
    Any,
    /// Null, which is also what a missing field is.
    Null,
    /// True and false.
    Boolean,
    /// Integers that fit in 32 bits.
    Int,
    /// All integers.
    Long,
    /// Floating-point numbers.
    Double,
    /// Integers and floating-point numbers.
    Number,
    /// Text.
    String,
    /// Binary data.
    Bytes,
    /// Instants.
    Time,
    /// Calendar days.
    Date,
    /// One boolean, number or string.
    Literal(Value),
    /// Arrays of any length.
    Array(Box<FieldType>),
    /// Arrays with one element of each type.
    Tuple(Vec<FieldType>),
    /// The values of any member.
    Union(Vec<FieldType>),
    /// Objects.
    Object(ObjectType),
    /// References into the collection with this name or alias, whether or not the document exists.
    Ref(Text),
    /// Any other type, as it was written. Only `UUID` and the pair `Dock | NullDock` can be stored.
    Named(Text),
}

/// The type of a document, or of an object in one.
#[derive(Debug, Clone, Default)]
pub struct ObjectType {
    /// The declared fields.
    pub fields: Vec<FieldDefinition>,
    /// The type of all other fields, if there may be any.
    pub wildcard: Option<Box<FieldType>>,
}

/// A declared field.
#[derive(Debug, Clone)]
pub struct FieldDefinition {
    /// Its name.
    pub name: Text,
    /// What it admits.
    pub field_type: FieldType,
    /// Gives its value when a create or a replace leaves it out.
    pub default: Option<Code>,
}

impl FieldType {
    const UUID: &str = "UUID";

    /// The types directly inside it.
    pub(crate) fn parts(&self) -> Vec<&Self> {
        match self {
            Self::Array(element) => vec![element],
            Self::Tuple(parts) | Self::Union(parts) => parts.iter().collect(),
            Self::Object(object) => {
                object.fields.iter().map(|field| &field.field_type).chain(object.wildcard.as_deref()).collect()
            }
            _ => Vec::new(),
        }
    }

    pub(crate) fn depth(&self) -> usize {
        1 + with_stack(|| self.parts().into_iter().map(Self::depth).max().unwrap_or(0))
    }

    /// The types that it is the union of, none of which is a union.
    pub(crate) fn members(&self) -> Vec<&Self> {
        if let Self::Union(members) = self { members.iter().flat_map(Self::members).collect() } else { vec![self] }
    }

    pub(crate) fn is_uuid(&self) -> bool {
        matches!(self, Self::Named(name) if name == Self::UUID)
    }

    pub(crate) fn is_nullable(&self) -> bool {
        self.admits(&Value::Null, &|_| None)
    }

    /// The collection whose references it admits.
    pub(crate) fn collection(&self, names: Names<'_>) -> Option<CollectionId> {
        match self {
            Self::Ref(name) => names(name),
            Self::Named(name) => names(name).or_else(|| names(name.strip_prefix("Null")?)),
            _ => None,
        }
    }
}

impl ObjectType {
    /// Any object at all.
    pub(crate) fn open() -> Self {
        Self { fields: Vec::new(), wildcard: Some(Box::new(FieldType::Any)) }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.fields.is_empty() && matches!(self.wildcard.as_deref(), Some(FieldType::Any))
    }

    /// The declared field called `name`.
    pub fn field(&self, name: &str) -> Option<&FieldDefinition> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// What may be stored under `name`, if anything.
    pub(crate) fn type_of(&self, name: &str) -> Option<&FieldType> {
        self.field(name).map(|field| &field.field_type).or(self.wildcard.as_deref())
    }
}

impl fmt::Display for FieldType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let join = |parts: &[Self], separator| parts.iter().map(Self::to_string).collect::<Vec<_>>().join(separator);
        match self {
            Self::Literal(Value::String(text)) => write!(formatter, "{text:?}"),
            Self::Literal(Value::Boolean(boolean)) => write!(formatter, "{boolean}"),
            Self::Literal(Value::Double(number)) => write!(formatter, "{number:?}"),
            Self::Literal(other) => match other.as_integer() {
                Some(number) => write!(formatter, "{number}"),
                None => formatter.write_str(&other.type_name()),
            },
            Self::Array(element) => write!(formatter, "Array<{element}>"),
            Self::Tuple(elements) => write!(formatter, "[{}]", join(elements, ", ")),
            Self::Union(members) => formatter.write_str(&join(members, " | ")),
            Self::Object(object) => object.fmt(formatter),
            Self::Ref(name) => write!(formatter, "{name} | Null{name}"),
            Self::Named(name) => formatter.write_str(name),
            scalar => formatter.write_str(stored::scalar_name(scalar)),
        }
    }
}

impl fmt::Display for ObjectType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields = self.fields.iter().map(|FieldDefinition { name, field_type, .. }| match is_word(name) {
            true => format!("{name}: {field_type}"),
            false => format!("{name:?}: {field_type}"),
        });
        let fields: Vec<_> = fields.chain(self.wildcard.iter().map(|wildcard| format!("*: {wildcard}"))).collect();
        if fields.is_empty() { formatter.write_str("{}") } else { write!(formatter, "{{ {} }}", fields.join(", ")) }
    }
}
