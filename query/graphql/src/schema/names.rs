//! The names of generated things. Applications depend on each.

use apollo_compiler::Name;

/// The scalars that every schema has beside GraphQL's own.
pub(crate) const EXTRA_SCALARS: [&str; 3] = ["Date", "Long", "Time"];

pub(crate) fn is_scalar(name: &str) -> bool {
    matches!(name, "Boolean" | "Float" | "ID" | "Int" | "String") || EXTRA_SCALARS.contains(&name)
}

/// Text that is put together from valid names.
pub(crate) fn name(text: impl AsRef<str>) -> Name {
    Name::new_unchecked(text.as_ref())
}

pub(crate) fn lower_first(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().map(|first| first.to_ascii_lowercase()).into_iter().chain(characters).collect()
}

pub(crate) fn upper_first(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(characters).collect()
}

pub(crate) fn input(object: &str) -> Name {
    name(format!("{object}Input"))
}

pub(crate) fn partial_input(object: &str) -> Name {
    name(format!("PartialUpdate{object}Input"))
}

pub(crate) fn relation_input(object: &str, field: &str) -> Name {
    name(format!("{object}{}Relation", upper_first(field)))
}

/// What one end of a relation calls it, unless the upload names it.
pub(crate) fn default_relation(object: &str, field: &str) -> String {
    format!("{}_{field}", lower_first(object))
}

/// The field of a link document that refers to `object`.
pub(crate) fn link_field(object: &str) -> String {
    format!("{}ID", lower_first(object))
}

pub(crate) fn relation_index(relation: &str, object: &str) -> String {
    format!("{relation}_by_{}", lower_first(object))
}
