//! Whether the documents that fit one type are sure to fit another.

use super::{FieldType, Names, ObjectType};
use crate::Value;

impl FieldType {
    /// Whether `wider` admits every value that it does. A union inside an array or an object is not taken apart, so
    /// the answer may be no where it could be yes, and never the reverse.
    pub(crate) fn is_within(&self, wider: &Self, names: Names<'_>) -> bool {
        match (self, wider) {
            (_, Self::Any) => true,
            (Self::Union(members), _) => members.iter().all(|member| member.is_within(wider, names)),
            (Self::Null, _) => wider.is_nullable(),
            (Self::Literal(value), _) => wider.admits(value, names),
            (Self::Boolean, _) => [true, false].iter().all(|&value| wider.admits(&Value::Boolean(value), names)),
            (Self::Number, _) => Self::Long.is_within(wider, names) && Self::Double.is_within(wider, names),
            (_, Self::Union(members)) => members.iter().any(|member| self.is_within(member, names)),
            (Self::Int, Self::Int | Self::Long | Self::Number)
            | (Self::Long, Self::Long | Self::Number)
            | (Self::Double, Self::Double | Self::Number)
            | (Self::String, Self::String)
            | (Self::Bytes, Self::Bytes)
            | (Self::Time, Self::Time)
            | (Self::Date, Self::Date) => true,
            (Self::Array(element), Self::Array(wider)) => element.is_within(wider, names),
            (Self::Tuple(elements), Self::Array(wider)) => elements.iter().all(|it| it.is_within(wider, names)),
            (Self::Tuple(elements), Self::Tuple(wider)) => {
                elements.len() == wider.len()
                    && elements.iter().zip(wider).all(|(it, wider)| it.is_within(wider, names))
            }
            (Self::Object(object), Self::Object(wider)) => object.is_within(wider, names),
            _ if self.is_uuid() => wider.is_uuid(),
            _ => self.collection(names).is_some_and(|own| wider.collection(names) == Some(own)),
        }
    }
}

impl ObjectType {
    fn is_within(&self, wider: &Self, names: Names<'_>) -> bool {
        // A null field is not stored, so only a declared field can object to null.
        let fits_undeclared = |own: &FieldType| {
            let wildcard = wider.wildcard.as_deref().cloned();
            own.is_within(&FieldType::Union(wildcard.into_iter().chain([FieldType::Null]).collect()), names)
        };
        let fits_declared = wider.fields.iter().all(|field| match self.field(&field.name) {
            Some(own) => own.field_type.is_within(&field.field_type, names),
            None => {
                field.field_type.is_nullable()
                    && self.wildcard.iter().all(|own| own.is_within(&field.field_type, names))
            }
        });
        let others = self.fields.iter().filter(|own| wider.field(&own.name).is_none()).map(|own| &own.field_type);
        fits_declared && others.chain(self.wildcard.as_deref()).all(fits_undeclared)
    }
}
