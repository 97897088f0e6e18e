//! A database's schema, as the checker asks about it.

use std::sync::Arc;

use dunlin_model::{Code, CollectionId, Item, Schema, Step, Text, Value};
use dunlin_syntax::{PathStep, Source, parse_field_type, parse_type};
use dunlin_types::{Collection, Definition, FieldDefinition, Index, Term};
use dunlin_v10_runtime::parse_code;

pub(super) struct Catalog<'a> {
    pub(super) schema: &'a Schema,
    /// If the database is not, nothing has held its code to its signatures, so they count for nothing.
    pub(super) is_typechecked: bool,
}

impl Catalog<'_> {
    fn definition(&self, body: &Code, signature: Option<&Text>) -> Definition {
        if !self.is_typechecked {
            return Definition::default();
        }
        Definition { signature: signature.and_then(|text| written(text)), body: parse_code(body).ok() }
    }
}

impl dunlin_types::Schema for Catalog<'_> {
    fn collection(&mut self, name: &str) -> Option<Collection> {
        let collection = self.schema.lookup(name)?;
        let item = self.schema.item(CollectionId::COLLECTION, &collection.name)?;
        let document_type = &collection.document_type;
        let computed_fields = collection.computed_fields.iter();
        Some(Collection {
            name: collection.name.as_str().into(),
            fields: document_type.fields.iter().filter_map(|field| field_definition(item, field)).collect(),
            wildcard: document_type.wildcard.as_ref().and_then(|wildcard| written(&wildcard.to_string())),
            computed_fields: computed_fields
                .map(|field| (field.name.as_str().into(), self.definition(&field.body, field.signature.as_ref())))
                .collect(),
            indexes: collection.indexes.iter().map(|each| index(each)).collect(),
            document_ttls: collection.document_ttls,
        })
    }

    fn native_index(&mut self, owner: &str, name: &str) -> Option<(Arc<str>, Index)> {
        let collection = owner.strip_suffix("Collection")?;
        let found = self.schema.collection(Schema::indexable_native(collection)?)?.index(name)?;
        Some((super::native::describe(collection).document.into(), index(found)))
    }

    fn function(&mut self, name: &str) -> Option<Definition> {
        self.schema.function(name).map(|function| self.definition(&function.body, function.signature.as_ref()))
    }
}

/// The type of the defined field `name`, as its collection's document spells it.
pub(super) fn field_signature<'a>(collection: &'a Item, name: &str) -> Option<&'a str> {
    let field = collection.fields.get("fields")?.as_object()?.get(name)?;
    field.as_object()?.get("signature").and_then(Value::as_str)
}

fn field_definition(collection: &Item, field: &dunlin_model::FieldDefinition) -> Option<FieldDefinition> {
    let parsed = parse_field_type(&Source::new("*signature*", field_signature(collection, &field.name)?)).ok()?;
    let nested = parsed.defaults.into_iter().map(|default| default.path);
    let defaults = field.default.iter().map(|_| Vec::new()).chain(nested).collect();
    Some(FieldDefinition { name: field.name.as_str().into(), signature: parsed.value, defaults })
}

fn written(signature: &str) -> Option<dunlin_syntax::TypeExpr> {
    parse_type(&Source::new("*signature*", signature)).ok()
}

fn index(index: &dunlin_model::Index) -> Index {
    let terms = index.terms.iter();
    let terms =
        terms.map(|term| Term { path: term.path.0.iter().map(path_step).collect(), multi_value: term.multi_value });
    Index { name: index.name.as_str().into(), terms: terms.collect() }
}

fn path_step(step: &Step) -> PathStep {
    match step {
        Step::Field(name) => PathStep::Field(name.as_str().into()),
        Step::Index(index) => PathStep::Index(*index as u64),
    }
}
