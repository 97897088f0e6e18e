//! The types of the values that come with a query.
//!
//! A value has a type and a shape. The shape is the type less the strings and numbers in it, as
//! bytes: it is much cheaper to make, and is what the cache goes by.

use std::collections::HashMap;
use std::sync::Arc;

use dunlin_model::{CollectionId, Schema, Text, Value};
use dunlin_syntax::Literal;
use dunlin_types::Type;
use dunlin_v10_runtime::{Document, Kind, collection_of, type_name};

use super::native;

/// A value of more parts than this is `Any`, so that a bulk load pays nothing for being checked.
const MAX_PARTS: usize = 2000;
/// So is one nested deeper than this, which bounds the recursion here.
const MAX_DEPTH: usize = 32;

fn is_too_large(value: &Value) -> bool {
    value.parts() > MAX_PARTS || value.depth() > MAX_DEPTH
}

pub(super) fn types(schema: &Schema, variables: &[(Text, Value)]) -> HashMap<Arc<str>, Type> {
    let mut typer = Typer { schema, literals: 0 };
    variables.iter().map(|(name, value)| (name.as_str().into(), typer.type_of(value))).collect()
}

struct Typer<'a> {
    schema: &'a Schema,
    literals: u32,
}

impl Typer<'_> {
    fn type_of(&mut self, value: &Value) -> Type {
        match value {
            _ if is_too_large(value) => Type::any(),
            Value::Int(number) => self.given(Literal::Int(*number)),
            // A literal's kind goes by its size, and not by its tag.
            Value::Long(number) => self.given(i32::try_from(*number).map_or(Literal::Long(*number), Literal::Int)),
            Value::Double(number) if number.is_finite() => self.given(Literal::Double(*number)),
            Value::String(text) => self.given(Literal::String(text.clone().into())),
            Value::Array(elements) => Type::tuple(elements.iter().map(|element| self.type_of(element)).collect()),
            Value::Object(fields) => {
                Type::object(fields.iter().map(|(name, field)| (name.as_str().into(), self.type_of(field))))
            }
            _ => match (Kind::of(value), related_collection(value)) {
                (Kind::Set, _) => Type::named("Set", [Type::any()]),
                (Kind::EventSource, _) => Type::named("EventSource", [Type::any()]),
                (Kind::Cursor, _) => Type::named("SetCursor", []),
                (kind, Some(id)) => self.of_collection(kind, id).unwrap_or_else(Type::any),
                (Kind::Module | Kind::Document | Kind::Function, None) => Type::any(),
                (_, None) => Type::named(&type_name(value), []),
            },
        }
    }

    fn given(&mut self, literal: Literal) -> Type {
        self.literals += 1;
        Type::given(self.literals, literal)
    }

    /// A reference that is sent has the type of a document that exists.
    fn of_collection(&self, kind: Kind, id: CollectionId) -> Option<Type> {
        let name = &self.schema.collection(id)?.name;
        Some(match (kind, id.is_native()) {
            (Kind::Document, false) => Type::document(name),
            (Kind::Document, true) => Type::named(native::describe(name).document, []),
            (_, false) => Type::collection(name),
            (_, true) => Type::named(&native::module_type(name), []),
        })
    }
}

/// The collection that `value` is, or is a document of.
fn related_collection(value: &Value) -> Option<CollectionId> {
    collection_of(value).or_else(|| Some(Document::of(value)?.reference().collection))
}

/// Appends a name and the shape of its value, unless `out` would grow past `limit`. Two values of
/// one shape must have the same type, but for their strings and numbers.
pub(super) fn write_shape(out: &mut Vec<u8>, name: &str, value: &Value, limit: usize) -> Option<()> {
    /// Neither a kind nor a byte of UTF-8.
    const END: u8 = 0xff;
    const UNKNOWN: u8 = 0xfe;
    const NOT_FINITE: u8 = 0xfd;

    if out.len() + name.len() > limit {
        return None;
    }
    out.extend(name.as_bytes());
    let tag = match value {
        _ if is_too_large(value) => UNKNOWN,
        Value::Long(number) if i32::try_from(*number).is_ok() => Kind::Int as u8,
        Value::Double(number) if !number.is_finite() => NOT_FINITE,
        _ => Kind::of(value) as u8,
    };
    out.extend([END, tag]);
    match value {
        _ if tag == UNKNOWN => {}
        Value::Array(elements) => {
            out.extend(elements.len().to_le_bytes());
            elements.iter().try_for_each(|element| write_shape(out, "", element, limit))?;
        }
        Value::Object(fields) => {
            out.extend(fields.len().to_le_bytes());
            fields.iter().try_for_each(|(name, field)| write_shape(out, name, field, limit))?;
        }
        Value::Reference(_) | Value::Runtime(_) => {
            out.extend(related_collection(value).map_or(0, |id| id.0).to_le_bytes())
        }
        _ => {}
    }
    Some(())
}
