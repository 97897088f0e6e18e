//! What is known of the types of a collection's fields, from their definitions and from `--type`.

use std::collections::BTreeMap;
use std::str::FromStr;

use dunlin_syntax::{Literal, ObjectRest, TypeExpr, TypeKind};

use crate::scalar::Kind;

/// What a value may be. An array has the shape of its elements.
#[derive(Clone, Default)]
pub(crate) struct Shape {
    pub(crate) kinds: Vec<Kind>,
    /// Whether it may be an array or an object.
    pub(crate) is_nested: bool,
    pub(crate) is_computed: bool,
    fields: BTreeMap<String, Shape>,
    other_fields: Option<Box<Shape>>,
}

static UNKNOWN: Shape =
    Shape { kinds: Vec::new(), is_nested: false, is_computed: false, fields: BTreeMap::new(), other_fields: None };

impl Shape {
    pub(crate) fn field(&self, name: &str) -> &Self {
        self.fields.get(name).or(self.other_fields.as_deref()).unwrap_or(&UNKNOWN)
    }

    pub(crate) fn field_mut(&mut self, name: &str) -> &mut Self {
        self.is_nested = true;
        self.fields.entry(name.to_owned()).or_default()
    }

    /// Adds `declared` to what it may be. The parser bounds the depth.
    pub(crate) fn admit(&mut self, declared: &TypeExpr) {
        match &declared.kind {
            TypeKind::Named(name, arguments) => match (&*name.text, arguments.first()) {
                ("Array", Some(element)) => {
                    self.is_nested = true;
                    self.admit(element);
                }
                ("Ref", Some(TypeExpr { kind: TypeKind::Named(collection, _), .. })) => {
                    self.kinds.push(Kind::Reference(Some(collection.text.to_string())));
                }
                (name, _) => self.kinds.extend(kind_named(&name.to_lowercase())),
            },
            TypeKind::Literal(Literal::String(_)) => self.kinds.push(Kind::Text),
            TypeKind::Object(fields, rest) => {
                self.is_nested = true;
                fields.iter().for_each(|(name, field)| self.field_mut(&name.text).admit(field));
                if let ObjectRest::Wildcard(others) = rest {
                    self.other_fields.get_or_insert_default().admit(others);
                }
            }
            TypeKind::Tuple(members) | TypeKind::Union(members) => {
                self.is_nested |= matches!(declared.kind, TypeKind::Tuple(_));
                members.iter().for_each(|member| self.admit(member));
            }
            TypeKind::Nullable(inner) => self.admit(inner),
            _ => {}
        }
        // A date would pass for a time, and a whole number for a double, so the narrower kinds are tried first.
        self.kinds.sort_by_key(|kind| !matches!(kind, Kind::Date | Kind::Integer));
    }

    /// Lets `hint` override the definitions, if it is about `collection`.
    pub(crate) fn apply(&mut self, hint: &TypeHint, collection: &str) {
        let path = hint.path.strip_prefix(collection).and_then(|rest| rest.strip_prefix('.')).unwrap_or(&hint.path);
        let mut set = |steps: &mut dyn Iterator<Item = &str>| {
            let shape = steps.fold(&mut *self, Self::field_mut);
            shape.kinds = hint.kind.iter().cloned().collect();
            shape.is_nested |= hint.kind.is_none();
        };
        set(&mut path.split('.'));
        // A column's name may have dots of its own.
        set(&mut std::iter::once(path));
    }
}

fn kind_named(name: &str) -> Option<Kind> {
    Some(match name {
        "string" | "text" => Kind::Text,
        "bool" | "boolean" => Kind::Boolean,
        "number" => Kind::Number,
        "int" | "long" => Kind::Integer,
        "double" => Kind::Double,
        "date" => Kind::Date,
        "time" | "datestring" => Kind::Time,
        "dateepochmillis" => Kind::Epoch(1_000_000),
        "dateepochseconds" => Kind::Epoch(1_000_000_000),
        "bytes" => Kind::Bytes,
        "ref" => Kind::Reference(None),
        _ => return None,
    })
}

/// The type of one field, parsed from `[Collection.]path::type`.
#[derive(Debug, Clone)]
pub struct TypeHint {
    path: String,
    /// `None` for a cell that holds JSON.
    kind: Option<Kind>,
}

impl FromStr for TypeHint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const USAGE: &str = "expected FIELD::TYPE, where TYPE is string, bool, number, int, double, date, time, \
                             dateEpochMillis, dateEpochSeconds, bytes, json, ref or ref:COLLECTION";
        let (path, name) = text.rsplit_once("::").filter(|(path, _)| !path.is_empty()).ok_or(USAGE)?;
        let kind = match name.strip_prefix("ref:") {
            Some(collection) => Some(Kind::Reference(Some(collection.to_owned()))),
            None if name == "json" => None,
            None => Some(kind_named(&name.to_lowercase()).ok_or(USAGE)?),
        };
        Ok(Self { path: path.to_owned(), kind })
    }
}
