//! Which names a schema may use.

use super::Fields;
use crate::path::is_word;
use crate::{CollectionId, ConstraintFailure, Error, Object, Reference, Result, Schema, SchemaProblem, Value};

pub(super) const INVALID: &str = "Invalid identifier.";

const KEYWORDS: &[&str] =
    &["at", "case", "else", "false", "if", "isa", "join", "let", "match", "null", "of", "on", "true"];

const RESERVED_WORDS: &[&str] = &[
    "_",
    "Any",
    "FQL",
    "Never",
    "collection",
    "function",
    "interface",
    "struct",
    "type", // the language's own
    "abort",
    "asc",
    "dbg",
    "desc",
    "log",
    "newId", // global functions
    "EmptyNamedRef",
    "EmptyRef",
    "NamedRef",
    "Ref",
    "Stream", // types without a module
];

/// Each of these also names the type of its module, with `Module` appended.
const MODULES: &[&str] = &[
    "Array",
    "Boolean",
    "Bytes",
    "Date",
    "Doc",
    "Double",
    "EventSource",
    "Float",
    "ID",
    "Int",
    "Long",
    "Math",
    "Null",
    "Number",
    "Object",
    "Query",
    "Set",
    "SetCursor",
    "String",
    "Struct",
    "Time",
    "TransactionTime",
    "UUID",
];

/// The globals of Fauna's native collections, and the types of their documents.
const NATIVE_COLLECTIONS: &[&str] = &[
    "AccessProvider",
    "Collection",
    "CollectionDef",
    "Credential",
    "Credentials",
    "Database",
    "DatabaseDef",
    "Function",
    "FunctionDef",
    "Key",
    "Role",
    "Token",
];

const COLLECTION_METHODS: &[&str] =
    &["all", "byId", "create", "createAll", "createData", "definition", "firstWhere", "toString", "where"];

fn is_identifier(name: &str) -> bool {
    is_word(name) && !KEYWORDS.contains(&name)
}

/// A rule for names that never become globals.
pub(super) fn check_local(name: &Value) -> Option<String> {
    (!name.as_str().is_some_and(|name| is_identifier(name) && name != "_")).then(|| INVALID.to_owned())
}

pub(super) fn check_index(name: &str) -> Option<String> {
    check_member(name, COLLECTION_METHODS.contains(&name))
}

/// A rule for the names of indexes and fields.
pub(super) fn check_member(name: &str, is_reserved: bool) -> Option<String> {
    if !is_identifier(name) {
        return Some(INVALID.to_owned());
    }
    is_reserved.then(|| format!("The name '{name}' is reserved."))
}

/// Whether FQL v10 and FSL can call a collection or a function `name`. FQL v4 allows more.
pub fn is_global_name(name: &str) -> bool {
    is_identifier(name) && !is_built_in(name)
}

/// The globals that a definition of this `kind` brings, each with the field that holds it.
pub(super) fn labels(kind: CollectionId, fields: &Object) -> impl Iterator<Item = (&'static str, &str)> {
    let is_global = matches!(kind, CollectionId::COLLECTION | CollectionId::FUNCTION);
    ["name", "alias"]
        .into_iter()
        .filter(move |_| is_global)
        .filter_map(|field| Some((field, fields.text(field)?.as_str())))
}

/// The [`labels`] that are not as they were in `old`.
pub(super) fn new_labels<'a>(
    kind: CollectionId,
    fields: &'a Object,
    old: &Object,
) -> impl Iterator<Item = (&'static str, &'a str)> {
    labels(kind, fields).filter(|&(field, name)| old.text(field).is_none_or(|old| old != name))
}

/// Why `name`, which is in `field`, cannot be a global in any schema.
pub(super) fn check_global(field: &str, name: &str) -> Option<ConstraintFailure> {
    let reason = if is_built_in(name) { format!("The identifier `{name}` is reserved.") } else { INVALID.to_owned() };
    (!is_global_name(name)).then(|| ConstraintFailure::at(field, reason))
}

/// The failure for `field` if a collection or a function, other than `owner`, goes by `name`.
pub(super) fn clash(schema: &Schema, owner: Option<&Reference>, field: &str, name: &str) -> Option<ConstraintFailure> {
    let kinds = [(CollectionId::COLLECTION, "Collection"), (CollectionId::FUNCTION, "Function")];
    kinds.into_iter().find_map(|(kind, noun)| {
        let is_owner = |id| owner.is_some_and(|owner| (owner.collection, owner.id) == (kind, id));
        let mut others = schema.items_of(kind).filter(|item| !is_owner(item.reference.id));
        let holder = others.find(|item| item.name() == name || item.alias.as_deref() == Some(name))?;
        let label = if holder.name() == name { "name" } else { "alias" };
        Some(ConstraintFailure::at(field, format!("A {noun} already exists with the {label} `{name}`")))
    })
}

/// Refuses the definition `id`, which goes from `old` to `fields`, if it cannot be told from another of its `kind`.
pub(super) fn check_distinct(
    schema: &Schema,
    kind: CollectionId,
    id: i64,
    fields: &Object,
    old: &Object,
) -> Result<()> {
    let unique: &[&str] = match kind {
        CollectionId::COLLECTION => {
            return new_labels(kind, fields, old).try_for_each(|(field, name)| check_types(schema, id, field, name));
        }
        CollectionId::ROLE => &["name"],
        CollectionId::ACCESS_PROVIDER => &["name", "issuer"],
        _ => &[],
    };
    let is_taken = |field: &&&str| {
        schema.items_of(kind).any(|other| other.reference.id != id && other.fields.get(field) == fields.get(field))
    };
    let failures: Vec<_> =
        unique.iter().filter(is_taken).map(|&field| ConstraintFailure::at(field, "Failed unique constraint")).collect();
    if failures.is_empty() {
        Ok(())
    } else {
        Err(Error::Constraint { message: "Failed unique constraint.".to_owned(), failures })
    }
}

fn is_built_in(name: &str) -> bool {
    [KEYWORDS, RESERVED_WORDS, MODULES, NATIVE_COLLECTIONS].iter().any(|names| names.contains(&name))
        || name.strip_suffix("Module").is_some_and(|module| MODULES.contains(&module))
        || owners_of_type(name).skip(1).any(|owner| NATIVE_COLLECTIONS.contains(&owner))
}

/// A collection `Plant` brings the types `Plant`, `PlantCollection` and `NullPlant`. These would each bring `name`.
fn owners_of_type(name: &str) -> impl Iterator<Item = &str> {
    [Some(name), name.strip_suffix("Collection"), name.strip_prefix("Null")].into_iter().flatten()
}

/// Refuses a new name or alias (`field`) of the collection `id` if another collection brings one of the same types.
fn check_types(schema: &Schema, id: i64, field: &str, name: &str) -> Result<()> {
    let is_taken = |type_name: &String| {
        owners_of_type(type_name).any(|owner| schema.lookup(owner).is_some_and(|other| i64::from(other.id.0) != id))
    };
    let types = [name.to_owned(), format!("{name}Collection"), format!("Null{name}")];
    let taken: Vec<_> = types.into_iter().filter(is_taken).collect();
    if taken.is_empty() {
        return Ok(());
    }
    let message = format!(
        "The collection {field} `{name}` generates types that conflict with the following existing types: {}",
        taken.join(", ")
    );
    Err(Error::InvalidSchema(vec![SchemaProblem { item: None, path: field.into(), span: None, message, hint: None }]))
}
