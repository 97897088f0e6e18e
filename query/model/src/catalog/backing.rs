//! Bringing what is stored for a collection into line with its changed definition: its migrations and index entries.

use std::sync::Arc;

use dunlin_kv::Timestamp;

use super::collection::{BACKING, HISTORY_START, MIGRATIONS, backing};
use super::definition::protected_failures;
use super::{Collection, Fields, change, store_item, v4};
use crate::migration::{self, Migration};
use crate::{
    CollectionId, ConstraintFailure, Error, Index, IndexField, Item, Object, Reference, Result, Schema, Transaction,
    Value,
};

/// The parts of a definition that make up the type of its documents.
const TYPE_FIELDS: [&str; 3] = ["fields", "wildcard", "migrations"];

/// The schemas that a change starts from.
#[derive(Clone, Copy)]
pub(super) struct Origins<'a> {
    /// The one that the documents follow.
    pub(super) active: &'a Schema,
    /// The one that was staged, whose migration and index builds need not be made again.
    pub(super) staged: Option<&'a Schema>,
}

/// Finishes the writes to the definition `item`.
pub(super) fn settle(transaction: &mut Transaction, origins: Origins<'_>, item: &Reference) -> Result<()> {
    let (id, damaged) = (CollectionId(item.id as u32), || Error::damaged("collection definition"));
    let old = origins.active.collection(id).map(Arc::as_ref);
    let staged = origins.staged.and_then(|schema| schema.collection(id)).map(Arc::as_ref);
    let prepared: Vec<_> = staged.into_iter().flat_map(|staged| staged.indexes_beyond(old)).collect();
    let Some(new) = transaction.schema.collection(id).cloned() else {
        prepared.iter().try_for_each(|index| transaction.drop_index(index.id, &[id]))?;
        let is_gone = !transaction.is_staging();
        return if is_gone { discard(transaction, id, old) } else { Ok(()) };
    };
    // A native collection may have no definition.
    let stored = transaction.schema.item_by_id(item.collection, item.id).map(|item| item.stored.clone());
    let mut fields = stored.clone().unwrap_or_default();

    let (migration, is_as_staged) = migration(transaction, origins, item, &new, &fields)?;
    let former = origins.active.item_by_id(item.collection, item.id);
    let migrations = former.map_or(&[][..], |former| former.stored.list(MIGRATIONS)).iter().cloned();
    let migrations: Vec<_> = migrations.chain(migration.clone()).collect();
    fields.insert(MIGRATIONS, (!migrations.is_empty()).then_some(migrations));
    fields.extend(old.map(|old| (HISTORY_START, old.history_floor(transaction.snapshot_time()).into())));
    let migration = migration.map(|stored| Migration::decode(&stored).ok_or_else(damaged)).transpose()?;

    let mut indexes: Vec<_> = new.defined_indexes().cloned().collect();
    indexes.iter_mut().for_each(|index| (index.id, index.built) = (Index::UNBUILT, Timestamp::PENDING));
    let inherited = |old: &'_ Collection| old.indexes_beyond(None).map(|index| index.id).collect::<Vec<_>>();
    let mut unclaimed = old.map(inherited).unwrap_or_default();
    if let Some(old) = old {
        let left = inherit(&mut indexes, old.defined_indexes().collect(), old, &new, migration.as_ref());
        // As in Fauna, staging is a way to drop an index from a protected database.
        let is_lost = |old: &&Index| origins.staged.is_none() && !indexes.iter().any(|new| new.has_same_shape(old));
        let loss = left.iter().any(is_lost).then_some("Cannot cause deletion of backing index");
        change::check(origins.active, &transaction.schema, item, protected_failures(transaction, loss))?;
    }
    if transaction.is_staging() {
        unclaimed.clear();
    }
    unclaimed.extend(prepared.iter().map(|index| index.id));
    if let Some(staged) = staged.filter(|_| is_as_staged) {
        inherit(&mut indexes, prepared, staged, &new, None);
    }
    unclaimed.retain(|&id| indexes.iter().all(|index| index.id != id));
    unclaimed.into_iter().try_for_each(|index| transaction.drop_index(index, &[id]))?;

    let mut added = Vec::new();
    for index in indexes.iter_mut().filter(|index| !index.is_built()) {
        index.id = transaction.begin_index(&[id])?;
        added.push(index.id);
    }
    fields.insert(BACKING, indexes.iter().map(backing).collect::<Value>());
    if stored.is_some() {
        restore(transaction, item, fields)?;
    }
    if migration.is_some() {
        transaction.forget_documents();
    }
    added.into_iter().filter(|_| old.is_some()).try_for_each(|index| transaction.build_at_once(index))
}

/// Gives up the documents and indexes of a collection that has been deleted. `old` is what it was.
pub(super) fn discard(transaction: &mut Transaction, id: CollectionId, old: Option<&Collection>) -> Result<()> {
    old.into_iter().flat_map(|old| old.indexes_beyond(None)).try_for_each(|it| transaction.drop_index(it.id, &[]))?;
    v4::drop_indexes_of(transaction, id)?;
    transaction.abandon(&transaction.group(id).everything())
}

/// Stores the definition `item` again, at no cost: its write has been counted once already.
fn restore(transaction: &mut Transaction, item: &Reference, mut fields: Object) -> Result<()> {
    fields = fields.into_iter().filter(|(_, value)| !value.is_null()).collect();
    let header = transaction.live(item)?.ok_or_else(|| Error::damaged("collection definition"))?.header();
    let stats = transaction.view.stats;
    store_item(transaction, item.collection, item.id, Some((header, fields)))?;
    transaction.view.stats = stats;
    Ok(())
}

/// The stored migration that takes the documents to the definition `fields`, if they need one, and whether the
/// documents then read as they do under the schema that was staged.
fn migration(
    transaction: &mut Transaction,
    origins: Origins<'_>,
    item: &Reference,
    new: &Collection,
    fields: &Object,
) -> Result<(Option<Value>, bool)> {
    let (kind, id) = (item.collection, item.id);
    let has_same_type = |other: Option<&Item>| {
        TYPE_FIELDS.iter().all(|name| fields.get(name) == other.and_then(|other| other.fields.get(name)))
    };
    let (active, staged) = (origins.active.item_by_id(kind, id), origins.staged.and_then(|it| it.item_by_id(kind, id)));
    let count = active.map_or(0, |active| active.stored.list(MIGRATIONS).len());
    let pending = staged.and_then(|staged| staged.stored.list(MIGRATIONS).get(count));
    if has_same_type(active) {
        return Ok((None, pending.is_none()));
    }
    if pending.is_some() && has_same_type(staged) {
        return Ok((pending.cloned(), true));
    }
    check_defaults(transaction, origins.active, item, new)?;
    let old = origins.active.collection(new.id).map(Arc::as_ref);
    let live = if old.is_some() && transaction.has_documents(new.id)? { old } else { None };
    let planned = migration::plan(transaction, origins.active, live, new)?;
    if planned.is_some() && transaction.schema.v4_parts(new.id).next().is_some() {
        let message = "Cannot create migrations on a collection with v4 indexes".to_owned();
        change::check(
            origins.active,
            &transaction.schema,
            item,
            vec![ConstraintFailure { paths: Vec::new(), message }],
        )?;
    }
    let is_as_staged = planned.is_none() && pending.is_none();
    Ok((planned, is_as_staged))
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

/// Lets each unbuilt one of the `indexes` of `new` take over the entries of one of the `candidates`, which belong to
/// `old`, if that holds the same. Returns the candidates that are left over.
pub(super) fn inherit<'a>(
    indexes: &mut [Index],
    mut candidates: Vec<&'a Index>,
    old: &Collection,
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

    candidates.retain(|index| index.is_kept_up());
    for index in indexes.iter_mut().filter(|index| !index.is_built()) {
        let shape = origins(&index.terms).zip(origins(&index.values));
        let is_same =
            |old: &&Index| shape.as_ref().is_some_and(|(terms, values)| (terms, values) == (&old.terms, &old.values));
        let heir = candidates.iter().position(is_same).map(|position| candidates.remove(position));
        (index.id, index.built) = heir.map_or((Index::UNBUILT, Timestamp::PENDING), |old| (old.id, old.built));
    }
    candidates
}
