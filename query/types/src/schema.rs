//! What the checker asks about a database.

use std::sync::Arc;

use dunlin_syntax::{Lambda, PathStep, TypeExpr};

/// A database's own names. The checker asks only for those that a query reaches, and for each
/// collection only once.
pub trait Schema {
    /// The collection of this name or alias.
    fn collection(&mut self, name: &str) -> Option<Collection>;

    /// The index `name` that a user has given the native collection whose type is `owner`, and the name of the type of
    /// that collection's documents.
    fn native_index(&mut self, _owner: &str, _name: &str) -> Option<(Arc<str>, Index)> {
        None
    }

    /// The function of this name or alias.
    fn function(&mut self, name: &str) -> Option<Definition>;
}

/// A collection that a user defined.
#[derive(Clone, Debug, Default)]
pub struct Collection {
    /// Its own name, which is not an alias.
    pub name: Arc<str>,
    /// The defined fields.
    pub fields: Vec<FieldDefinition>,
    /// The type of other fields. Without it, a collection that defines no field takes any, and one
    /// that defines some takes no others.
    pub wildcard: Option<TypeExpr>,
    /// The computed fields, by name.
    pub computed_fields: Vec<(Arc<str>, Definition)>,
    /// The indexes.
    pub indexes: Vec<Index>,
    /// Whether a write may set `ttl`.
    pub document_ttls: bool,
}

/// A stored field with a declared type.
#[derive(Clone, Debug)]
pub struct FieldDefinition {
    /// Its name.
    pub name: Arc<str>,
    /// Its type.
    pub signature: TypeExpr,
    /// The paths inside it that have a default value. The empty path is the field itself.
    pub defaults: Vec<Vec<Arc<str>>>,
}

/// A function or a computed field.
#[derive(Clone, Debug, Default)]
pub struct Definition {
    /// The declared type: of the whole function, or of the field's value.
    pub signature: Option<TypeExpr>,
    /// The body, from which the type is inferred if none is declared. With neither it is `Any`.
    pub body: Option<Arc<Lambda>>,
}

/// An index, which is a method of its collection.
#[derive(Clone, Debug)]
pub struct Index {
    /// The method's name.
    pub name: Arc<str>,
    /// Its parameters.
    pub terms: Vec<Term>,
}

/// A field that an index is searched by.
#[derive(Clone, Debug)]
pub struct Term {
    /// Where it is in a document.
    pub path: Vec<PathStep>,
    /// Whether each element of an array is a term of its own.
    pub multi_value: bool,
}
