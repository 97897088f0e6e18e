//! Definitions and keys that name other definitions.
//!
//! They hold names, as users wrote them. A rename rewrites those names at once. That each name leads somewhere is
//! checked only when the change is finished, so definitions may be written in any order.

use std::collections::HashMap;

use super::{Fields, Item, key, names, provider, role, store_item};
use crate::{
    CollectionId, ConstraintFailure, Error, FieldType, Path, Reference, Result, Role, Schema, SchemaProblem, Step,
    Text, Transaction, Value,
};

/// The native collections that a role may name, whether or not they have documents here.
const NATIVE_RESOURCES: &[&str] = &[
    "AccessProvider",
    "Collection",
    "Credential",
    "Credentials",
    "Database",
    "Function",
    "Index",
    "Key",
    "Role",
    "Token",
];

/// The places in `item` that may name a definition of the `kind`.
fn mentions(item: &Item, kind: CollectionId) -> Vec<(Path, &Text)> {
    let fields = &item.fields;
    match (item.reference.collection, kind) {
        (CollectionId::ROLE, CollectionId::COLLECTION) => {
            role::resources(fields, "membership").chain(role::resources(fields, "privileges")).collect()
        }
        (CollectionId::ROLE, CollectionId::FUNCTION) => role::resources(fields, "privileges").collect(),
        (CollectionId::FUNCTION, CollectionId::ROLE) => {
            fields.text("role").map(|role| ("role".into(), role)).into_iter().collect()
        }
        (CollectionId::ACCESS_PROVIDER, CollectionId::ROLE) => provider::roles(fields).collect(),
        _ => Vec::new(),
    }
}

/// Makes everything that names the definition `old` of this `kind` say `new`.
pub(super) fn rename(transaction: &mut Transaction, kind: CollectionId, old: &Text, new: &Text) -> Result<()> {
    let rewritten = transaction.schema.items().filter_map(|item| {
        let places: Vec<_> = mentions(item, kind).into_iter().filter(|(_, name)| *name == old).collect();
        let fields = Value::from(item.fields.clone());
        let fields = places.iter().fold(fields, |fields, (path, _)| replaced(&fields, &path.0, new));
        Some((item.reference.clone(), fields.as_object().filter(|_| !places.is_empty())?.clone()))
    });
    for (reference, fields) in rewritten.collect::<Vec<_>>() {
        let header = transaction.live(&reference)?.ok_or_else(|| Error::damaged("definition"))?.header();
        store_item(transaction, reference.collection, reference.id, Some((header, fields)))?;
    }
    if kind == CollectionId::ROLE && !transaction.is_staging() {
        key::rename_role(transaction, old, new)
    } else {
        Ok(())
    }
}

fn replaced(value: &Value, path: &[Step], name: &Text) -> Value {
    let Some((step, rest)) = path.split_first() else { return name.clone().into() };
    let inner = step.select(value).map(|inner| replaced(inner, rest, name)).unwrap_or_default();
    match (step, value) {
        (Step::Field(field), Value::Object(object)) => {
            let mut object = object.clone();
            object.insert(field.clone(), inner);
            object.into()
        }
        (Step::Index(index), Value::Array(elements)) if *index < elements.len() => {
            let mut elements = elements.to_vec();
            elements[*index] = inner;
            elements.into()
        }
        _ => value.clone(),
    }
}

/// What is wrong with the roles that a written definition names or is. `old` is what it was before.
pub(super) fn role_failures(
    transaction: &mut Transaction,
    reference: &Reference,
    old: Option<&Item>,
) -> Result<Vec<ConstraintFailure>> {
    let schema = transaction.schema.clone();
    Ok(match (reference.collection, schema.item_by_id(reference.collection, reference.id), old) {
        (CollectionId::FUNCTION, Some(function), _) => {
            function.fields.text("role").and_then(|role| unknown_role(&schema, role)).into_iter().collect()
        }
        (CollectionId::ROLE, Some(role), _) => crowded_membership(&schema, role).into_iter().collect(),
        (CollectionId::ROLE, None, Some(old)) if schema.role(old.name()).is_none() => {
            let name = old.name();
            let functions = schema.functions().filter(|function| function.role.as_ref() == Some(name));
            let functions = functions.map(|function| format!("function `{}`", function.name));
            let keys = key::with_role(transaction, name)?.into_iter().map(|key| format!("key `{}`", key.id()));
            let message = |user| format!("The {user} refers to this document by its previous identifier `{name}`.");
            functions.chain(keys).map(|user| ConstraintFailure::at("name", message(user))).collect()
        }
        _ => Vec::new(),
    })
}

pub(super) fn unknown_role(schema: &Schema, name: &str) -> Option<ConstraintFailure> {
    let failure = || ConstraintFailure::at("role", format!("Field refers to an unknown role name `{name}`."));
    schema.role(name).is_none().then(failure)
}

fn crowded_membership(schema: &Schema, role: &Item) -> Option<ConstraintFailure> {
    let mut counts: HashMap<_, _> = role::resources(&role.fields, "membership").map(|(_, name)| (name, 0)).collect();
    for (_, name) in schema.items_of(CollectionId::ROLE).flat_map(|role| role::resources(&role.fields, "membership")) {
        counts.entry(name).and_modify(|count| *count += 1);
    }
    let limit = crate::limits().roles_per_collection;
    let message = format!("The maximum number of roles per resource ({limit}) have been exceeded.");
    counts.values().any(|&count| count > limit).then_some(ConstraintFailure { paths: Vec::new(), message })
}

/// The names anywhere in `schema` that lead nowhere, and the types that no stored value has.
pub(super) fn dangling(schema: &Schema) -> Vec<SchemaProblem> {
    let mut problems = Vec::new();
    let mut report = |item: &Item, path, message, hint| {
        problems.push(SchemaProblem { item: Some(item.reference.clone()), path, span: None, message, hint });
    };
    for (item, collection) in schema.items_of(CollectionId::COLLECTION).zip(schema.collections()) {
        for field in &collection.document_type.fields {
            let path = Path::from("fields").field(&field.name).field("signature");
            match flaw(schema, &field.field_type) {
                Some(Flaw::Unknown(name)) => report(item, path, format!("Unknown type `{name}`"), None),
                Some(Flaw::Unstorable(hint)) => {
                    let (field, collection) = (&field.name, &collection.name);
                    report(
                        item,
                        path,
                        format!("Field `{field}` in collection {collection} is not persistable"),
                        Some(hint),
                    );
                }
                None => {}
            }
        }
        if collection.document_type.wildcard.as_deref().is_some_and(|wildcard| !matches!(wildcard, FieldType::Any)) {
            report(item, "wildcard".into(), "Top-level wildcard must have type `Any`".to_owned(), None);
        }
    }
    for role in schema.items_of(CollectionId::ROLE) {
        for (path, name) in mentions(role, CollectionId::COLLECTION) {
            let is_function = path.first_field() == Some("privileges") && schema.function(name).is_some();
            if !is_function && schema.lookup(name).is_none() && !NATIVE_RESOURCES.contains(&name.as_str()) {
                report(role, path, format!("Resource `{name}` does not exist"), None);
            }
        }
    }
    for provider in schema.items_of(CollectionId::ACCESS_PROVIDER) {
        for (path, name) in mentions(provider, CollectionId::ROLE) {
            match schema.role(name) {
                Some(Role::User(_)) => {}
                Some(_) => report(provider, path, format!("Builtin role `{name}` is not allowed"), None),
                None => report(provider, path, format!("Role `{name}` does not exist"), None),
            }
        }
    }
    problems
}

enum Flaw {
    Unknown(Text),
    Unstorable(String),
}

fn flaw(schema: &Schema, field_type: &FieldType) -> Option<Flaw> {
    let names = |name: &str| schema.referent(name);
    let members = field_type.members();
    members.iter().find_map(|member| match (member, member.collection(&names)) {
        _ if member.is_uuid() => None,
        (FieldType::Ref(name), None) => Some(Flaw::Unknown(name.clone())),
        (FieldType::Named(name), None) if names::is_global_name(name) => Some(Flaw::Unknown(name.clone())),
        (FieldType::Named(name), None) => Some(Flaw::Unstorable(format!("Type {name} is not persistable"))),
        // A document can be deleted at any time, so a field that admits it must admit its absence too.
        (FieldType::Named(name), Some(id)) => {
            let is_other_half = |other: &&FieldType| {
                other.collection(&names) == Some(id) && !matches!(other, FieldType::Named(other) if other == name)
            };
            let hint = || format!("Use the type `Ref<{}>`", schema.collection(id).map_or(name, |it| &it.name));
            (!members.iter().any(is_other_half)).then(|| Flaw::Unstorable(hint()))
        }
        _ => member.parts().into_iter().find_map(|part| flaw(schema, part)),
    })
}
