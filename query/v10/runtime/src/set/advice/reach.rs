//! Whether an index would hold what a query reads at a path.
//!
//! A query's `.home.name` follows a reference, and its `.built.year` asks a date. An index sees only stored objects and
//! arrays, and would hold null for both. The declared types tell these apart.

use dunlin_model::{Collection, FieldType, IndexField, ObjectType, Schema, Step};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Always,
    /// No type is declared for what this many steps lead to, so it may be a reference.
    IfObject(usize),
    Never,
}

impl Reach {
    pub(super) fn of(collection: &Collection, field: &IndexField) -> Self {
        let (steps, first) = (&field.path.0[..], field.path.first_field().unwrap_or_default());
        let is_native = collection.id.is_native();
        if is_native && !Schema::indexable_native_fields(collection.id).contains(&first) {
            return Self::Never;
        }
        if first == "data" {
            return Self::within(&collection.document_type, field, 1);
        }
        // A computed field may read what an index cannot, so only one that an index already has is trusted.
        let is_computed = collection.computed_field(first).is_some();
        if is_computed && collection.indexed_computed_fields().all(|(_, computed)| computed.name != first) {
            return Self::Never;
        }
        if is_native || is_computed || matches!(first, "ts" | "ttl") {
            return if steps.len() == 1 && !field.multi_value { Self::Always } else { Self::Never };
        }
        Self::within(&collection.document_type, field, 0)
    }

    /// For the steps of `field` from `depth` on, in an object of this type.
    fn within(object: &ObjectType, field: &IndexField, depth: usize) -> Self {
        let Some(Step::Field(name)) = field.path.0.get(depth) else { return Self::Never };
        let declared = object.field(name).map(|it| &it.field_type).or(object.wildcard.as_deref());
        declared.map_or(Self::Never, |declared| Self::beneath(declared, field, depth + 1))
    }

    /// The same in a value of any type. Types nest no deeper than `MAX_TYPE_DEPTH`.
    fn beneath(declared: &FieldType, field: &IndexField, depth: usize) -> Self {
        let rest = &field.path.0[depth..];
        match (declared, rest.first()) {
            (_, None) if !field.multi_value => Self::Always,
            (FieldType::Union(members), _) => {
                let present = members.iter().filter(|member| !matches!(member, FieldType::Null));
                present.map(|member| Self::beneath(member, field, depth)).fold(Self::Always, Self::and)
            }
            // A string has `includes` too, and `mva` gives no entry for an object.
            (FieldType::Array(element), None) if is_scalar(element) => Self::Always,
            (FieldType::Object(object), Some(_)) => Self::within(object, field, depth),
            (FieldType::Array(element), Some(Step::Index(_))) => Self::beneath(element, field, depth + 1),
            (FieldType::Tuple(elements), Some(Step::Index(position))) => {
                elements.get(*position).map_or(Self::Never, |element| Self::beneath(element, field, depth + 1))
            }
            (FieldType::Any, _) if !field.multi_value => {
                let first_field = rest.iter().position(|step| matches!(step, Step::Field(_)));
                first_field.map_or(Self::Always, |position| Self::IfObject(depth + position))
            }
            _ => Self::Never,
        }
    }

    fn and(self, other: Self) -> Self {
        if self == Self::Always || other == Self::Never { other } else { self }
    }
}

fn is_scalar(declared: &FieldType) -> bool {
    match declared {
        FieldType::Union(members) => members.iter().all(is_scalar),
        FieldType::Any | FieldType::Array(_) | FieldType::Tuple(_) | FieldType::Object(_) => false,
        _ => true,
    }
}
