//! Taking `{ id, coll }` as a reference where a type asks for one, so that JSON which was read can be written back.
//!
//! Only a value that the type would refuse is looked at, so no write that Fauna accepted is stored differently.

use super::{FieldType, Names, ObjectType};
use crate::{Object, Reference, Text, Value};

impl ObjectType {
    /// Whether any of its fields can hold a reference that the type names.
    pub(crate) fn has_references(&self) -> bool {
        self.fields.iter().any(|field| field.field_type.has_references())
    }

    /// `fields` with a reference for each object that spells one where the type has one.
    pub(crate) fn with_references(&self, mut fields: Object, names: Names<'_>) -> Object {
        let convert = |(name, value): (&Text, &Value)| {
            let field_type = self.type_of(name).filter(|field_type| field_type.has_references())?;
            Some((name.clone(), field_type.with_references(value, names)?))
        };
        let converted: Vec<_> = fields.iter().filter_map(convert).collect();
        fields.extend(converted);
        fields
    }
}

impl FieldType {
    fn has_references(&self) -> bool {
        match self {
            Self::Ref(_) => true,
            Self::Named(_) => !self.is_uuid(),
            Self::Array(element) => element.has_references(),
            Self::Tuple(parts) | Self::Union(parts) => parts.iter().any(Self::has_references),
            Self::Object(object) => object.has_references() || object.wildcard.iter().any(|it| it.has_references()),
            _ => false,
        }
    }

    /// What `value` becomes, unless it fits as it is or there is nothing to convert.
    fn with_references(&self, value: &Value, names: Names<'_>) -> Option<Value> {
        if self.admits(value, names) {
            return None;
        }
        let convert =
            |(element, value): (&Self, &Value)| element.with_references(value, names).unwrap_or_else(|| value.clone());
        match (self, value) {
            (Self::Array(element), Value::Array(values)) => {
                Some(std::iter::repeat(&**element).zip(values.iter()).map(convert).collect())
            }
            (Self::Tuple(elements), Value::Array(values)) if elements.len() == values.len() => {
                Some(elements.iter().zip(values.iter()).map(convert).collect())
            }
            (Self::Object(object), Value::Object(fields)) => Some(object.with_references(fields.clone(), names).into()),
            (Self::Union(members), _) => members
                .iter()
                .find_map(|member| member.with_references(value, names).filter(|value| member.admits(value, names))),
            (_, Value::Object(fields)) if fields.len() == 2 => {
                let collection =
                    names(fields.get("coll")?.as_str()?).filter(|&it| self.collection(names) == Some(it))?;
                let id = fields.get("id")?.as_str().filter(|id| id.bytes().all(|digit| digit.is_ascii_digit()))?;
                Some(Reference::new(collection, id.parse().ok()?).into())
            }
            _ => None,
        }
    }
}
