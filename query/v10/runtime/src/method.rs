//! How the library declares what it offers. The interpreter, the type checker and the reference all read these tables.

use dunlin_model::{CollectionId, Value};

use crate::{Call, Kind, Result};

/// A method, a field or a global function. Entries that share a name are overloads.
#[derive(Debug)]
pub struct Method {
    /// What queries call it, or one of the special names below.
    pub name: &'static str,
    /// Its static type. That of a method names its parameters: `(count: Number) => String`.
    pub signature: &'static str,
    /// What it does, for the reference.
    pub doc: &'static str,
    /// A use of it, which the tests run.
    pub example: Example,
    /// What a call runs, once the number of arguments has been checked.
    pub body: fn(&mut Call<'_>) -> Result<Value>,
}

impl Method {
    /// The name of `receiver[index]`.
    pub const INDEX: &'static str = "[]";
    /// The name of a call to the module itself, as in `Time("...")`.
    pub const APPLY: &'static str = "()";
    /// The name of the entry that serves every index of a user collection. [`Call::name`] tells which was meant.
    pub const COLLECTION_INDEX: &'static str = "<index>";

    /// Whether Fauna did not have it, which its description opens by saying.
    pub fn is_addition(&self) -> bool {
        self.doc.starts_with("Dunlin addition.")
    }
}

/// A query and what it gives.
#[derive(Debug)]
pub struct Example {
    /// The query.
    pub query: &'static str,
    /// An expression whose value equals the query's.
    pub result: &'static str,
}

/// The members of a type of value.
#[derive(Debug)]
pub struct Prototype {
    /// The values that have them.
    pub kinds: &'static [Kind],
    /// The static type of those values, such as `Array<A>`.
    pub self_type: &'static str,
    /// What the type is, for the reference.
    pub doc: &'static str,
    /// Members that are read without a call.
    pub fields: &'static [Method],
    /// The methods, in groups.
    pub methods: &'static [&'static [Method]],
}

/// A global name with members of its own, such as `Math`.
#[derive(Debug)]
pub struct Module {
    /// The global name.
    pub name: &'static str,
    /// What it is, for the reference.
    pub doc: &'static str,
    /// Whether `value isa Name`.
    pub contains: fn(&Value) -> bool,
    /// Members that are read without a call.
    pub fields: &'static [Method],
    /// The methods, in groups.
    pub methods: &'static [&'static [Method]],
}

impl Module {
    /// The name of the module that also has every built-in global as a member.
    pub const NAMESPACE: &'static str = "FQL";
}

/// The members of a collection, and those of its documents.
#[derive(Debug)]
pub struct CollectionModule {
    /// The native collection that it describes, or `None` for every user collection.
    pub native: Option<CollectionId>,
    /// The global name of a native collection, or a heading for the reference.
    pub name: &'static str,
    /// What it is, for the reference.
    pub doc: &'static str,
    /// Members of the collection that are read without a call.
    pub fields: &'static [Method],
    /// The methods of the collection, in groups.
    pub methods: &'static [&'static [Method]],
    /// The methods of its documents, in groups.
    pub document_methods: &'static [&'static [Method]],
}

impl CollectionModule {
    /// What queries may call a native collection.
    pub fn global_names(&self) -> impl Iterator<Item = &'static str> {
        [self.name].into_iter().chain((self.native == Some(CollectionId::CREDENTIAL)).then_some("Credentials"))
    }
}
