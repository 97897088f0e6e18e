//! Bringing what is stored for a collection into line with its changed definition: its migrations and index entries.

use std::sync::Arc;

use dunlin_kv::Timestamp;

use super::collection::{BACKING, MIGRATIONS, backing};
use super::definition::protected_failures;
use super::schema::successor;
use super::{Collection, Fields, change, store_item};
use crate::migration::{self, Migration};
use crate::{CollectionId, Error, Index, IndexField, Reference, Result, Schema, Transaction, Value};

/// The parts of a definition that make up the type of its documents.
const TYPE_FIELDS: [&str; 3] = ["fields", "wildcard", "migrations"];

/// Finishes the writes to the definition `item` that were made since the schema was `before`.
pub(super) fn settle(transaction: &mut Transaction, before: &Schema, item: &Reference) -> Result<()> {
    let id = CollectionId(item.id as u32);
    let (old, damaged) = (before.collection(id), || Error::damaged("collection definition"));
    let Some(new) = transaction.schema.collection(id).cloned() else { return Ok(()) };
    let definition = transaction.live(item)?.ok_or_else(damaged)?;
    let mut fields = definition.fields()?;

    let former = before.item_by_id(item.collection, item.id);
    let mut migration = None;
    if TYPE_FIELDS.iter().any(|name| fields.get(name) != former.and_then(|former| former.fields.get(name))) {
        check_defaults(transaction, before, item, &new)?;
        let live = if old.is_some() && transaction.has_documents(id)? { old.map(Arc::as_ref) } else { None };
        if let Some(stored) = migration::plan(transaction, before, live, &new)? {
            migration = Some(Migration::decode(&stored).ok_or_else(damaged)?);
            fields.insert(MIGRATIONS, fields.list(MIGRATIONS).iter().cloned().chain([stored]).collect::<Value>());
        }
    }

    let first_new_id = transaction.schema.next_index;
    let mut indexes: Vec<_> = new.all_indexes().cloned().collect();
    let dropped = old.map(|old| inherit(&mut indexes, old, &new, migration.as_ref())).unwrap_or_default();
    let loses_index = dropped.iter().any(|old| !indexes.iter().any(|new| new.has_same_shape(old)));
    let losses = protected_failures(transaction, loses_index.then_some("Cannot cause deletion of backing index"));
    change::check(before, &transaction.schema, item, losses)?;
    for index in indexes.iter_mut().filter(|index| !index.is_built()) {
        let schema = Arc::make_mut(&mut transaction.schema);
        index.id = schema.next_index;
        schema.next_index = successor(index.id)?;
    }
    fields.insert(BACKING, indexes.iter().map(backing).collect::<Value>());
    // The write of the definition has been counted once already.
    let stats = transaction.view.stats;
    store_item(transaction, item.collection, item.id, Some((definition.header(), fields)))?;
    transaction.view.stats = stats;
    if migration.is_some() {
        transaction.forget_documents();
    }

    dropped.iter().try_for_each(|index| transaction.abandon(&transaction.group(id).index(index.id).bytes))?;
    let settled = transaction.schema.collection(id).cloned().ok_or_else(damaged)?;
    let added: Vec<_> = settled.all_indexes().filter(|index| index.id >= first_new_id).collect();
    if old.is_none() || added.is_empty() { Ok(()) } else { transaction.build_indexes(&settled, &added) }
}

/// Tries each default once, so that a broken one fails here and not at some later write.
fn check_defaults(transaction: &mut Transaction, before: &Schema, item: &Reference, new: &Collection) -> Result<()> {
    let mut failures = Vec::new();
    for field in &new.document_type.fields {
        if let Some(default) = &field.default {
            transaction.default_value(default, field.name.as_str().into(), &mut failures)?;
        }
    }
    change::check(before, &transaction.schema, item, failures)
}

/// Lets each of the `indexes` of `new` take over the entries of an index of `old` that holds the same, and leaves the
/// others unbuilt. Returns the old indexes that are left over.
pub(super) fn inherit<'a>(
    indexes: &mut [Index],
    old: &'a Collection,
    new: &Collection,
    migration: Option<&Migration>,
) -> Vec<&'a Index> {
    let bodies = |collection: &Collection| -> Vec<_> {
        collection.computed_fields.iter().map(|field| (field.name.clone(), field.body.text.clone())).collect()
    };
    // One computed field may use another, so a change to any of them counts.
    let computes_same = migration.is_none() && bodies(old).iter().all(|body| bodies(new).contains(body));
    let is_computed = |collection: &Collection, field: &IndexField| {
        field.path.first_field().is_some_and(|name| collection.computed_field(name).is_some())
    };
    let origin = |field: &IndexField| {
        if is_computed(new, field) {
            return (computes_same && is_computed(old, field)).then(|| field.clone());
        }
        let path = migration.map_or_else(|| Some(field.path.clone()), |migration| migration.origin(&field.path))?;
        Some(IndexField { path, ..field.clone() }).filter(|field| !is_computed(old, field))
    };
    let origins = |fields: &[IndexField]| fields.iter().map(origin).collect::<Option<Vec<_>>>();

    let mut unclaimed: Vec<_> = old.all_indexes().filter(|index| index.is_built()).collect();
    for index in indexes {
        let shape = origins(&index.terms).zip(origins(&index.values));
        let is_same =
            |old: &&Index| shape.as_ref().is_some_and(|(terms, values)| (terms, values) == (&old.terms, &old.values));
        let heir = unclaimed.iter().position(is_same).map(|position| unclaimed.remove(position));
        (index.id, index.built) = heir.map_or((Index::UNBUILT, Timestamp::PENDING), |old| (old.id, old.built));
    }
    unclaimed
}
