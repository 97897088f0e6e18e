//! Indexes and unique constraints on `Key`, `Token`, `Credential` and `Database`, which Fauna did not have.
//!
//! They are defined as any others are, in a `Collection` document that has the native collection's id. That document
//! reads as blank until it is first written, and no list of collections includes it.

use std::collections::BTreeMap;
use std::sync::Arc;

use dunlin_kv::{Timestamp, Version};

use super::native::NATIVE_COLLECTIONS;
use super::{Collection, Fields, Item};
use crate::encoding::record::{self, Header};
use crate::{
    CollectionId, ConstraintFailure, Document, Error, Index, Object, Path, Reference, Result, Role, Schema, Text,
    Transaction, Value,
};

/// The native collections of a database that have a definition.
#[derive(Debug, Clone, Default)]
pub(super) struct NativeDefinitions(BTreeMap<CollectionId, (Item, Arc<Collection>)>);

impl NativeDefinitions {
    pub(super) fn collection(&self, id: CollectionId) -> Option<&Arc<Collection>> {
        self.0.get(&id).map(|(_, collection)| collection)
    }

    pub(super) fn item(&self, kind: CollectionId, id: i64) -> Option<&Item> {
        let id = CollectionId(id.try_into().ok().filter(|_| kind == CollectionId::COLLECTION)?);
        self.0.get(&id).map(|(item, _)| item)
    }

    /// Joins the indexes of a parsed definition to those that the collection always has.
    pub(super) fn set(&mut self, id: CollectionId, definition: Option<(Item, Collection)>) -> Result<()> {
        let Some((item, defined)) = definition else {
            self.0.remove(&id);
            return Ok(());
        };
        let native = extensible(id).ok_or_else(|| Error::damaged("collection definition"))?;
        let unnamed = [defined.unnamed_indexes, native.unnamed_indexes.clone()].concat();
        let mut collection = Collection::native(id, &native.name, native.history_days, unnamed);
        collection.indexes = [defined.indexes, native.indexes.clone()].concat();
        self.0.insert(id, (item, Arc::new(collection)));
        Ok(())
    }
}

impl Schema {
    /// The definitions of native collections, which hold only indexes and unique constraints.
    pub fn native_items(&self) -> impl Iterator<Item = &Item> {
        self.natives.0.values().map(|(item, _)| item)
    }

    /// The native collection called `name`, if it [takes indexes](CollectionId::takes_indexes).
    pub fn indexable_native(name: &str) -> Option<CollectionId> {
        NATIVE_COLLECTIONS.iter().find(|native| native.name == name).map(|it| it.id).filter(|id| id.takes_indexes())
    }

    /// The fields that an index of the native collection `id` may use.
    pub fn indexable_native_fields(id: CollectionId) -> &'static [&'static str] {
        if id.takes_indexes() { indexable_fields(id) } else { &[] }
    }
}

fn extensible(id: CollectionId) -> Option<&'static Arc<Collection>> {
    NATIVE_COLLECTIONS.iter().find(|native| native.id == id && id.takes_indexes())
}

/// What `reference` reads as while nothing is stored there, if it is the definition of a native collection.
pub(crate) fn blank_definition(reference: &Reference) -> Result<Option<Document>> {
    let id = reference.id.try_into().ok().filter(|_| reference.collection == CollectionId::COLLECTION);
    let Some(native) = id.and_then(|id| extensible(CollectionId(id))) else { return Ok(None) };
    let fields = [
        ("name", native.name.clone().into()),
        ("indexes", Object::new().into()),
        ("constraints", Value::from_iter([])),
    ];
    let value = record::encode(Header::default(), &Object::from_iter(fields).into())?.bytes;
    Document::decode(reference.clone(), Version { value, time: Timestamp::ZERO }).map(Some)
}

/// A unique constraint could stop an admin from making keys, and tell others what the keys hold.
pub(super) fn check_caller(transaction: &Transaction) -> Result<()> {
    if transaction.role() == Role::Admin { Ok(()) } else { Err(Error::PermissionDenied) }
}

/// What is wrong with the definition `fields` of the native collection `id`, which has these `indexes`.
pub(super) fn failures(id: CollectionId, fields: &Object, indexes: &[Index]) -> Vec<ConstraintFailure> {
    let Some(native) = extensible(id) else { return Vec::new() };
    let name = &native.name;
    let is_check = |constraint: &Value| constraint.as_object().is_some_and(|it| it.contains_key("check"));
    let is_allowed = |field: &Text| match field.as_str() {
        "name" => fields.text("name") == Some(name),
        "constraints" => !fields.list("constraints").iter().any(is_check),
        // FSL writes this for any collection that names none.
        "history_days" => fields.integer("history_days") == Some(0),
        other => other == "indexes",
    };
    let message = format!("Only the indexes and the unique constraints of `{name}` can be defined.");
    let mut failures: Vec<_> = fields
        .keys()
        .filter(|field| !is_allowed(field))
        .map(|field| ConstraintFailure::at(&**field, &message))
        .collect();
    for index in indexes {
        let place = if index.is_constraint() { "constraints".into() } else { Path::from("indexes").field(&index.name) };
        if native.index(&index.name).is_some() || matches!(index.name.as_str(), "byName" | "byDocument") {
            failures.push(ConstraintFailure::at(place.clone(), format!("The name '{}' is reserved.", index.name)));
        }
        let allowed = indexable_fields(id);
        for field in index.terms.iter().chain(&index.values) {
            if !field.path.first_field().is_some_and(|first| allowed.contains(&first)) {
                let (path, allowed) = (&field.path, allowed.join(", "));
                let message = format!("`.{path}` cannot be indexed. The fields of `{name}` that can are: {allowed}.");
                failures.push(ConstraintFailure::at(place.clone(), message));
            }
        }
    }
    failures
}

/// The fields that are shown as they are stored. That leaves out every secret and hash.
fn indexable_fields(id: CollectionId) -> &'static [&'static str] {
    match id {
        CollectionId::KEY => &["data", "id", "role", "ts", "ttl"],
        CollectionId::DATABASE => &["data", "global_id", "name", "priority", "protected", "ts", "typechecked"],
        _ => &["data", "document", "id", "ts", "ttl"],
    }
}
