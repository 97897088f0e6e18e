//! Types as migrations store them.
//!
//! A migration applies for ever, while collections are renamed and their names are used again. So a stored type names a
//! collection by its id, in digits, and [`pinned`] reads such a name.

use super::{FieldDefinition, FieldType, Names, ObjectType};
use crate::{CollectionId, Object, Value};

const SCALARS: [(&str, FieldType); 11] = [
    ("Any", FieldType::Any),
    ("Null", FieldType::Null),
    ("Boolean", FieldType::Boolean),
    ("Int", FieldType::Int),
    ("Long", FieldType::Long),
    ("Double", FieldType::Double),
    ("Number", FieldType::Number),
    ("String", FieldType::String),
    ("Bytes", FieldType::Bytes),
    ("Time", FieldType::Time),
    ("Date", FieldType::Date),
];

/// The collection that a stored type names.
pub(crate) fn pinned(name: &str) -> Option<CollectionId> {
    name.parse().ok().map(CollectionId)
}

pub(super) fn scalar_name(scalar: &FieldType) -> &'static str {
    let is_same = |(_, other): &(_, FieldType)| std::mem::discriminant(other) == std::mem::discriminant(scalar);
    SCALARS.into_iter().find(is_same).map_or("", |(name, _)| name)
}

impl FieldType {
    /// A scalar is its name, a reference is the collection's id, and any other type is `[kind, parts...]`.
    pub(crate) fn encode(&self, names: Names<'_>) -> Value {
        let compound = |kind: &str| -> Value {
            [kind.into()].into_iter().chain(self.parts().into_iter().map(|part| part.encode(names))).collect()
        };
        match self {
            Self::Literal(value) => Value::from(vec![Value::from("literal"), value.clone()]),
            Self::Array(_) => compound("array"),
            Self::Tuple(_) => compound("tuple"),
            Self::Union(_) => compound("union"),
            Self::Object(ObjectType { fields, wildcard }) => {
                let fields: Object = fields.iter().map(|it| (it.name.clone(), it.field_type.encode(names))).collect();
                vec![Value::from("object"), fields.into(), wildcard.as_ref().map(|it| it.encode(names)).into()].into()
            }
            Self::Ref(name) | Self::Named(name) => {
                self.collection(names).map_or_else(|| name.clone().into(), |id| Value::Long(id.0.into()))
            }
            scalar => scalar_name(scalar).into(),
        }
    }

    pub(crate) fn decode(stored: &Value) -> Option<Self> {
        if let Some(id) = stored.as_integer() {
            return Some(Self::Ref(id.to_string().into()));
        }
        if let Some(name) = stored.as_text() {
            let scalar = SCALARS.into_iter().find(|(candidate, _)| candidate == name);
            return Some(scalar.map_or_else(|| Self::Named(name.clone()), |(_, scalar)| scalar));
        }
        let (kind, parts) = stored.as_array()?.split_first()?;
        Some(match (kind.as_str()?, parts) {
            ("literal", [value]) => Self::Literal(value.clone()),
            ("array", [element]) => Self::Array(Box::new(Self::decode(element)?)),
            ("tuple", _) => Self::Tuple(parts.iter().map(Self::decode).collect::<Option<_>>()?),
            ("union", _) => Self::Union(parts.iter().map(Self::decode).collect::<Option<_>>()?),
            ("object", [Value::Object(fields), wildcard]) => {
                let fields = fields.iter().map(|(name, stored)| {
                    Some(FieldDefinition { name: name.clone(), field_type: Self::decode(stored)?, default: None })
                });
                let wildcard = if wildcard.is_null() { None } else { Some(Box::new(Self::decode(wildcard)?)) };
                Self::Object(ObjectType { fields: fields.collect::<Option<_>>()?, wildcard })
            }
            _ => return None,
        })
    }
}
