//! Which names a schema may use.

use crate::path::is_word;
use crate::{CollectionId, Error, Result, Schema, Value};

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
    if !is_identifier(name) {
        return Some(INVALID.to_owned());
    }
    COLLECTION_METHODS.contains(&name).then(|| format!("The name '{name}' is reserved."))
}

/// Why `name` cannot become a new name or alias in `schema`.
pub(super) fn check_global(schema: &Schema, name: &str) -> Option<String> {
    if is_built_in(name) {
        return Some(format!("The identifier `{name}` is reserved."));
    }
    if !is_identifier(name) {
        return Some(INVALID.to_owned());
    }
    let kind = if schema.lookup(name)?.name == name { "name" } else { "alias" };
    Some(format!("A Collection already exists with the {kind} `{name}`"))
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
pub(super) fn check_types(schema: &Schema, id: CollectionId, field: &str, name: &str) -> Result<()> {
    let is_taken = |type_name: &String| {
        owners_of_type(type_name).any(|owner| schema.lookup(owner).is_some_and(|other| other.id != id))
    };
    let types = [name.to_owned(), format!("{name}Collection"), format!("Null{name}")];
    let taken: Vec<_> = types.into_iter().filter(is_taken).collect();
    if taken.is_empty() {
        return Ok(());
    }
    Err(Error::InvalidSchema(format!(
        "The collection {field} `{name}` generates types that conflict with the following existing types: {}",
        taken.join(", ")
    )))
}
