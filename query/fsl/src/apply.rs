//! Makes the catalog what a set of files says.

use std::collections::HashSet;

use dunlin_model::{CollectionId, Error, Item as Definition, Reference, Schema, Transaction, WriteMode};
use dunlin_syntax::{Item, ItemKind};

use crate::document::document;
use crate::error::Result;
use crate::files::{Files, home, key, pair_items};
use crate::locate::Blame;

/// Which schema a push changes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Target {
    Active,
    /// The staged one, which it makes anew from the active one.
    Staged,
}

/// Writes the definitions that differ between `before`, which describes the active schema, and `after`: all, or on an
/// error none. Returns `after` with the id of each item's definition.
pub(crate) fn apply(transaction: &mut Transaction, before: &Files, after: &Files, target: Target) -> Result<Files> {
    let schema = transaction.schema().clone();
    let mut pairs = pair_items(before, after);
    // A new item may take the name or the alias of one that goes.
    pairs.sort_by_key(|(_, new)| new.is_some());
    let in_files: HashSet<_> = before.ids.iter().map(|((kind, _), id)| (home(*kind), *id)).collect();
    let mut blame = Blame { before, after, schema: &schema, writing: None };
    let written = transaction.change_schema(|transaction| {
        if target == Target::Staged {
            transaction.stage_afresh()?;
        }
        for (old, new) in pairs {
            let Some(item) = old.or(new) else { continue };
            blame.writing = new.or(old);
            // A new item replaces a definition of its name that FSL could not express, but not one that is renamed.
            let existing = definition(&schema, item).filter(|definition| {
                old.is_some() || !in_files.contains(&(definition.reference.collection, definition.reference.id))
            });
            write(transaction, existing, old, new)?;
        }
        blame.writing = None;
        Ok::<_, Error>(())
    });
    written.map_err(|error| blame.explain(error, transaction.refused_item()))?;

    let schema = transaction.schema().latest();
    let id = |item: &Item| Some((key(item), definition(schema, item)?.reference.id));
    Ok(Files { by_name: after.by_name.clone(), ids: after.items().filter_map(id).collect() })
}

/// Finds the errors that [`apply`] would, and changes nothing.
pub(crate) fn rehearse(transaction: &mut Transaction, before: &Files, after: &Files, target: Target) -> Result<()> {
    transaction.rehearse(|transaction| {
        transaction.abandon_staged()?;
        apply(transaction, before, after, target).map(drop)
    })
}

/// Makes the staged schema, which `after` describes, the active one in place of `before`.
pub(crate) fn commit(transaction: &mut Transaction, before: &Files, after: &Files) -> Result<()> {
    let schema = transaction.schema().clone();
    let blame = Blame { before, after, schema: &schema, writing: None };
    transaction.commit_staged().map_err(|error| blame.explain(error, transaction.refused_item()))
}

/// The definition in `schema` that has the name of `item`.
pub(crate) fn definition<'a>(schema: &'a Schema, item: &Item) -> Option<&'a Definition> {
    match native(item) {
        Some(reference) => schema.item_by_id(reference.collection, reference.id),
        None => schema.item(home(item.kind), &item.name.text),
    }
}

/// The document that holds the indexes of `item`, if that is a native collection.
fn native(item: &Item) -> Option<Reference> {
    let id = Schema::indexable_native(&item.name.text).filter(|_| item.kind == ItemKind::Collection)?;
    Some(Reference::new(CollectionId::COLLECTION, id.0.into()))
}

fn write(
    transaction: &mut Transaction,
    existing: Option<&Definition>,
    old: Option<&Item>,
    new: Option<&Item>,
) -> dunlin_model::Result<()> {
    let reference = existing.map(|definition| Reference::new(definition.reference.collection, definition.reference.id));
    let Some(item) = new else {
        return reference.map_or(Ok(()), |reference| transaction.delete(&reference));
    };
    let mut fields = document(item);
    if old.is_some_and(|old| document(old) == fields) {
        return Ok(());
    }
    // FSL has no way to spell `data`, so a push leaves it alone.
    fields.extend(existing.and_then(|definition| Some(("data", definition.fields.get("data")?.clone()))));
    match reference.or_else(|| native(item)) {
        Some(reference) => transaction.replace(&reference, &fields, WriteMode::Fields),
        None => transaction.create(home(item.kind), &fields, WriteMode::Fields).map(drop),
    }
}
