//! The declarations that a database holds.
//!
//! Entities and root fields are in the `data.gql` of their collections, indexes and functions: one in `meta`, and any
//! that share the object with it in `others`. What has no object is kept beside the schema, in two blobs.

use std::collections::HashSet;

use apollo_compiler::ast::{Definition, Document, FieldDefinition, ObjectTypeDefinition};
use apollo_compiler::{Name, Node};
use dunlin_model::{CollectionId, Item, Object, Result, Stop, Transaction, Value};

use super::names::{default_relation, lower_first, name};
use super::{Declarations, Directives, Root, metadata, upload};
use crate::problem;

/// Enums, inputs, embedded types and the descriptions of the roots, as SDL.
const TYPES: &str = "graphql/types";

/// The metadata names every relation, but whether the upload did decides which ends pair. This lists, as `Type.field`
/// on a line each, the ends to which it gave a name that could be taken for a default.
const NAMED_RELATIONS: &str = "graphql/named-relations";

/// The kinds of definition that have metadata. Deleting a collection deletes its indexes, so they come first.
pub(crate) const ANNOTATED: [CollectionId; 3] = [CollectionId::INDEX, CollectionId::FUNCTION, CollectionId::COLLECTION];

/// The `data.gql` of a collection, an index or a function.
pub(crate) fn annotation(item: &Item) -> Option<&Object> {
    item.fields.get("data")?.as_object()?.get("gql")?.as_object()
}

/// It reads the schema, which takes no privilege.
pub(crate) fn load(transaction: &mut Transaction) -> Result<Declarations> {
    let (types, named) = (read_text(transaction, TYPES)?, read_text(transaction, NAMED_RELATIONS)?);
    let mut declarations = Declarations::default();
    if !types.is_empty() {
        let read = problem::parse(&types).ok().and_then(|document| upload::read(&document).ok());
        declarations = read.ok_or_else(|| Stop::Internal("the stored GraphQL types are damaged".to_owned()))?;
    }
    let named: HashSet<_> = named.lines().collect();
    for item in ANNOTATED.into_iter().flat_map(|kind| transaction.schema().items_of(kind)) {
        let Some(annotation) = annotation(item) else { continue };
        let others = annotation.get("others").and_then(Value::as_array).unwrap_or_default();
        for meta in annotation.get("meta").into_iter().chain(others) {
            add(&mut declarations, item, meta, &named);
        }
    }
    Ok(declarations)
}

/// An object may have been renamed since the import, so its present name counts.
fn add(declarations: &mut Declarations, item: &Item, meta: &Value, named: &HashSet<&str>) -> Option<()> {
    let present_name = Some(item.name().as_str().into());
    let ((root, mut field), directive) = match item.reference.collection {
        CollectionId::COLLECTION => {
            let mut object = metadata::read_object(meta).filter(|object| !declarations.declares(&object.name))?;
            object.directives.set("collection", "name", present_name);
            for field in &mut object.fields {
                if looks_unnamed(&object.name, field) && !named.contains(&*format!("{}.{}", object.name, field.name)) {
                    field.make_mut().directives.set("relation", "name", None);
                }
            }
            declarations.objects.insert(object.name.clone(), Node::new(object));
            return Some(());
        }
        CollectionId::INDEX => ((Root::Query, metadata::read_field(meta)?), "index"),
        CollectionId::FUNCTION => (metadata::read_resolver(meta)?, "resolver"),
        _ => return None,
    };
    field.directives.set(directive, "name", present_name);
    declarations.root_fields.insert((root, field.name.clone()), Node::new(field));
    Some(())
}

/// Whether the field has a relation's name that either end might have by default.
fn looks_unnamed(object: &Name, field: &FieldDefinition) -> bool {
    field.directives.text("relation", "name").is_some_and(|relation| {
        let partners_field = relation.strip_prefix(&lower_first(field.ty.inner_named_type()));
        relation == default_relation(object, &field.name) || partners_field.is_some_and(|it| it.starts_with('_'))
    })
}

/// Writes the parts of `declarations` that no collection, index or function describes.
pub(crate) fn save(transaction: &mut Transaction, declarations: &Declarations) -> Result<()> {
    let embedded = declarations.objects.values().filter(|object| object.directives.is_embedded()).cloned();
    let roots = declarations.root_descriptions.iter().map(|(root, description)| {
        let (description, (implements_interfaces, directives, fields)) =
            (Some(description.clone()), Default::default());
        Node::new(ObjectTypeDefinition {
            description,
            name: name(root.name()),
            implements_interfaces,
            directives,
            fields,
        })
    });
    let mut types = Document::new();
    types.definitions.extend(embedded.chain(roots).map(Definition::from));
    types.definitions.extend(declarations.enums.values().cloned().map(Definition::from));
    types.definitions.extend(declarations.inputs.values().cloned().map(Definition::from));
    write_text(transaction, TYPES, &types.serialize().no_indent().to_string())?;

    let named = declarations.entities().flat_map(|object| {
        let fields = object.fields.iter().filter(|field| looks_unnamed(&object.name, field));
        fields.map(|field| format!("{}.{}\n", object.name, field.name))
    });
    write_text(transaction, NAMED_RELATIONS, &named.collect::<String>())
}

fn read_text(transaction: &mut Transaction, blob: &str) -> Result<String> {
    Ok(String::from_utf8_lossy(&transaction.schema_blob(blob)?.unwrap_or_default()).into_owned())
}

fn write_text(transaction: &mut Transaction, blob: &str, text: &str) -> Result<()> {
    transaction.set_schema_blob(blob, Some(text.as_bytes()).filter(|_| !text.trim().is_empty()))
}
