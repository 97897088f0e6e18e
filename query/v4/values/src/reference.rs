//! Refs.
//!
//! A ref to a document of this database is the model's [`Reference`]. A collection is itself a document, of the
//! collection of collections, and so is each native collection: `Indexes()` is the collection with the id of `Index`.

use std::cmp::Ordering;

use dunlin_model::{CollectionId, DatabaseId, Rank, Reference, RuntimeValue, Text, Value};

use crate::{ApiVersion, Failure, Type};

const NATIVE_NAMES: [(CollectionId, &str); 10] = [
    (CollectionId::COLLECTION, "collections"),
    (CollectionId::COLLECTION, "classes"),
    (CollectionId::INDEX, "indexes"),
    (CollectionId::DATABASE, "databases"),
    (CollectionId::FUNCTION, "functions"),
    (CollectionId::ROLE, "roles"),
    (CollectionId::KEY, "keys"),
    (CollectionId(7), "tokens"),
    (CollectionId(8), "credentials"),
    (CollectionId::ACCESS_PROVIDER, "access_providers"),
];

/// A ref into another database.
#[derive(Debug, Clone, PartialEq)]
pub struct Scoped {
    /// That database.
    pub database: DatabaseId,
    /// The document in it.
    pub reference: Reference,
}

/// A ref that uses a name which nothing has. It can be returned and tested, but not read or stored.
#[derive(Debug, Clone, PartialEq)]
pub struct Unresolved(pub RefPath);

/// A ref as the wire spells it, by names.
#[derive(Debug, Clone, PartialEq)]
pub struct RefPath {
    /// The names of the databases that lead to its own, from the outermost.
    pub databases: Vec<Text>,
    /// A native collection: its own, or the one that it starts from.
    pub native: CollectionId,
    /// The name of a document in that. If there is none, this is a ref to the native collection or by `id` into it.
    pub name: Option<Text>,
    /// The id of a document: in the collection called `name` if there is one, or else in the native collection.
    pub id: Option<i64>,
}

/// The native collection that is called `name`.
pub fn native_collection(name: &str) -> Option<CollectionId> {
    NATIVE_NAMES.iter().find(|(_, candidate)| *candidate == name).map(|(collection, _)| *collection)
}

/// What `version` calls `collection`, if that is native.
pub fn native_name(collection: CollectionId, version: ApiVersion) -> Option<&'static str> {
    if (collection, version) == (CollectionId::COLLECTION, ApiVersion::V2_1) {
        return Some("classes");
    }
    NATIVE_NAMES.iter().find(|(candidate, _)| *candidate == collection).map(|(_, name)| *name)
}

/// The ref of a collection, native or not.
pub fn collection_ref(collection: CollectionId) -> Reference {
    Reference::new(CollectionId::COLLECTION, collection.0.into())
}

/// The document that a ref names, in whichever database.
pub fn reference_of(value: &Value) -> Option<&Reference> {
    match value {
        Value::Reference(reference) => Some(reference),
        other => other.downcast::<Scoped>().map(|scoped| &scoped.reference),
    }
}

impl RefPath {
    /// The document called `name` in a native collection of this database.
    pub fn named(native: CollectionId, name: impl Into<Text>) -> Self {
        Self { databases: Vec::new(), native, name: Some(name.into()), id: None }
    }

    /// The type of the ref.
    pub fn type_of(&self) -> Type {
        match (&self.name, self.id, self.native) {
            (None, None, _) => Type::CollectionRef,
            (Some(_), Some(_), _) => Type::Ref,
            (_, _, CollectionId::ROLE) => Type::RoleRef,
            (_, _, CollectionId::ACCESS_PROVIDER) => Type::AccessProviderRef,
            (_, _, native) => Type::of_ref_in(native),
        }
    }
}

impl Unresolved {
    /// The error for using it.
    pub fn failure(&self) -> Failure {
        let RefPath { databases, native, name, .. } = &self.0;
        let (native, name) = match name {
            Some(name) => (*native, name.as_str()),
            None => (CollectionId::DATABASE, databases.last().map_or("", Text::as_str)),
        };
        Failure::worded("invalid ref", |version| {
            let kind = match native {
                CollectionId::COLLECTION => version.collection_word(),
                CollectionId::INDEX => "index",
                other => native_name(other, version).unwrap_or_default().trim_end_matches('s'),
            };
            format!("Ref refers to undefined {kind} '{name}'")
        })
    }
}

impl RuntimeValue for Scoped {
    fn type_name(&self) -> Text {
        "Ref".into()
    }

    fn rank(&self) -> Rank {
        Rank::Reference
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        (self == other.downcast::<Self>()?).then_some(Ordering::Equal)
    }
}

impl RuntimeValue for Unresolved {
    fn type_name(&self) -> Text {
        "Ref".into()
    }

    fn rank(&self) -> Rank {
        Rank::Reference
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        (self == other.downcast::<Self>()?).then_some(Ordering::Equal)
    }
}
