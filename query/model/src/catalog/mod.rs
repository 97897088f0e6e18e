//! The catalog: the schema, child databases and keys, each part described by a document in a native collection.
//!
//! Since they are documents, changes to them are transactional and have history like any others. What sets them apart
//! is that each write is validated and has effects (an index is built, a secret is made), and that they carry private
//! fields, whose names start with `#` and which users can neither see nor write.

mod backing;
pub(crate) mod bearer;
mod blob;
mod build;
mod builder;
mod change;
mod collection;
pub(crate) mod credential;
pub(crate) mod database;
mod definition;
mod function;
mod item;
pub(crate) mod key;
mod lookup;
mod members;
mod names;
mod native;
mod native_indexes;
mod observed;
pub(crate) mod provider;
mod references;
mod relocation;
mod role;
mod schema;
mod shape;
mod staging;
mod status;
pub(crate) mod token;
pub(crate) mod v4;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

pub use builder::IndexBuilder;
pub use change::{SchemaChange, SchemaHook};
pub use collection::Collection;
pub use function::Function;
pub use item::Item;
pub use members::{Check, ComputedField};
pub use names::is_global_name;
pub use schema::Schema;
pub use v4::{V4Error, V4Index, ValidationFailure};

pub(crate) use change::Unfinished;
pub(crate) use native_indexes::blank_definition;
pub(crate) use schema::SchemaCache;
pub(crate) use shape::type_mismatch;

use crate::encoding::record::Header;
use crate::encoding::value::normalize;
use crate::transaction::Change;
use crate::{
    Code, CollectionId, ConstraintFailure, Document, Error, Object, Path, Reference, Result, Step, Text, Transaction,
    Value,
};

const PRIVATE_MARK: char = '#';

/// What a transaction keeps for the catalog.
#[derive(Debug, Default)]
pub(crate) struct CatalogState {
    /// The schema of its own database, while it reads in another.
    pub(crate) home: Option<Arc<Schema>>,
    /// The active schema, while it changes the staged one.
    active: Option<Arc<Schema>>,
    /// Whether the write in progress comes from FQL v4.
    pub(crate) is_v4: bool,
    /// The id that the next collection was to get when FQL v4 first wrote.
    first_new_collection: Option<CollectionId>,
    /// The names that an index's code has used, and that have yet to be recorded.
    pub(crate) observed: RefCell<BTreeSet<Text>>,
}

/// A stored catalog document as users see it.
pub(crate) fn show(transaction: &mut Transaction, document: &Document) -> Result<Document> {
    let stored = document.fields()?;
    let foreseen = transaction.foreseen_builds(document, &stored)?;
    let builds = foreseen.as_ref().unwrap_or(&transaction.schema.builds);
    let mut fields = status::show(document.reference().collection, &stored, public_fields(&stored), builds);
    if document.reference().collection == CollectionId::KEY {
        key::show(transaction, &stored, &mut fields)?;
    }
    bearer::show(transaction, &document.reference(), &mut fields);
    Ok(document.showing(fields))
}

pub(crate) fn id_by_name(transaction: &mut Transaction, collection: CollectionId, name: &str) -> Result<Option<i64>> {
    let parent = transaction.database();
    Ok(match collection {
        CollectionId::DATABASE => database::child(&mut transaction.view, parent, name)?.map(|id| id.0.cast_signed()),
        _ => transaction.schema.latest().item(collection, name).map(|item| item.reference.id),
    })
}

/// Validates a change to a catalog document, stores it and carries out its effects.
pub(crate) fn write(transaction: &mut Transaction, mut change: Change) -> Result<()> {
    // It may go on to check a whole schema.
    dunlin_host::haste::leave();
    if let Some((_, fields)) = &mut change.new {
        let Value::Object(plain) = normalize(&fields.clone().into())? else { return Err(Error::damaged("document")) };
        *fields = plain;
    }
    let mut shown = change.old.as_ref().map(|old| show(transaction, old)?.fields()).transpose()?.unwrap_or_default();
    // Only a name that changes is checked, and FQL v4 has checked its own by other rules.
    let name = change.new.as_ref().filter(|_| transaction.catalog.is_v4).and_then(|(_, fields)| fields.get("name"));
    shown.extend(name.map(|name| ("name", name.clone())));
    match change.collection.id {
        CollectionId::DATABASE => database::write(transaction, change, &shown),
        CollectionId::KEY => key::write(transaction, change, &shown),
        CollectionId::TOKEN => token::write(transaction, change, &shown),
        CollectionId::CREDENTIAL => credential::write(transaction, change, &shown),
        CollectionId::INDEX => v4::write_index(transaction, &change),
        _ => transaction.in_latest_schema(|transaction| write_item(transaction, &change, &shown)),
    }
}

/// `shown` is the definition before the change.
fn write_item(transaction: &mut Transaction, change: &Change, shown: &Object) -> Result<()> {
    transaction.check_not_in_hook()?;
    let (kind, id) = (change.collection.id, change.id);
    let Some((header, fields)) = &change.new else {
        if kind == CollectionId::COLLECTION {
            definition::check_deletion(transaction, change)?;
        }
        let is_stored = transaction.schema.item_by_id(kind, id).is_some();
        return if is_stored { store_item(transaction, kind, id, None) } else { Ok(()) };
    };

    let is_alone = !transaction.unfinished.is_in_batch();
    let failures = names::new_labels(kind, fields, shown).filter_map(|(field, name)| {
        let clash = || is_alone.then(|| names::clash(&transaction.schema, None, field, name))?;
        names::check_global(field, name).or_else(clash)
    });
    let prepare = match kind {
        CollectionId::COLLECTION => definition::prepare,
        CollectionId::FUNCTION => function::prepare,
        CollectionId::ROLE => role::prepare,
        _ => provider::prepare,
    };
    let stored = prepare(transaction, change, fields, shown, failures.collect())?;
    if is_alone {
        names::check_distinct(&transaction.schema, kind, id, fields, shown)?;
    }
    let old_name = transaction.schema.item_by_id(kind, id).map(|old| old.name().clone());
    store_item(transaction, kind, id, Some((*header, stored)))?;
    match old_name.as_ref().zip(fields.text("name")) {
        Some((old, new)) if old != new => references::rename(transaction, kind, old, new),
        _ => Ok(()),
    }
}

/// Stores or deletes a valid definition, and changes the transaction's schema to match.
fn store_item(
    transaction: &mut Transaction,
    kind: CollectionId,
    id: i64,
    contents: Option<(Header, Object)>,
) -> Result<()> {
    let (fields, damaged) = (contents.as_ref().map(|(_, fields)| fields.clone()), || Error::damaged("definition"));
    let named = fields.as_ref().or_else(|| Some(&transaction.schema.item_by_id(kind, id)?.fields));
    let name = named.and_then(|fields| fields.text("name")).cloned().ok_or_else(damaged)?;
    let collection = transaction.schema.collection(kind).cloned().ok_or_else(damaged)?;
    transaction.hold(kind, id)?;
    transaction.store(&collection, id, contents)?;
    // FQL v4 finishes its own writes, and is not held to the names and types of FQL v10.
    if kind != CollectionId::INDEX && (!transaction.catalog.is_v4 || transaction.unfinished.has_items()) {
        transaction.unfinished.note(&transaction.schema, Reference::named(kind, id, name));
    }
    let schema = Arc::make_mut(&mut transaction.schema);
    schema.set(transaction.shared.language(), kind, id, fields.as_ref())?;
    schema.announce(&mut transaction.view)
}

/// The failure of each piece of `code` that the language does not accept.
fn code_failures(transaction: &Transaction, code: impl IntoIterator<Item = (Path, Code)>) -> Vec<ConstraintFailure> {
    let check = |code: Code| transaction.shared.language_of(&code).check(&code).err();
    code.into_iter().filter_map(|(path, code)| Some(ConstraintFailure::at(path, check(code)?))).collect()
}

fn public_fields(stored: &Object) -> Object {
    let is_public = |(name, _): &&(Text, Value)| !name.starts_with(PRIVATE_MARK);
    Object::from_distinct(stored.entries().iter().filter(is_public).cloned().collect())
}

/// Typed access to fields that have been validated.
trait Fields {
    fn text(&self, name: &str) -> Option<&Text>;
    fn integer(&self, name: &str) -> Option<i64>;
    fn boolean(&self, name: &str) -> Option<bool>;
    fn object(&self, name: &str) -> Option<&Object>;
    /// Empty if the field is absent.
    fn list(&self, name: &str) -> &[Value];
    /// The entries of a field that holds one of them or an array, each with its path.
    fn one_or_many(&self, name: &'static str) -> impl Iterator<Item = (Path, &Value)>;
}

impl Fields for Object {
    fn text(&self, name: &str) -> Option<&Text> {
        self.get(name)?.as_text()
    }

    fn integer(&self, name: &str) -> Option<i64> {
        self.get(name)?.as_integer()
    }

    fn boolean(&self, name: &str) -> Option<bool> {
        self.get(name)?.as_bool()
    }

    fn object(&self, name: &str) -> Option<&Object> {
        self.get(name)?.as_object()
    }

    fn list(&self, name: &str) -> &[Value] {
        self.get(name).and_then(Value::as_array).unwrap_or_default()
    }

    fn one_or_many(&self, name: &'static str) -> impl Iterator<Item = (Path, &Value)> {
        let one = self.get(name).filter(|value| value.as_array().is_none()).map(|value| (name.into(), value));
        let many = self.list(name).iter().enumerate();
        many.map(move |(index, value)| (Path::from(name).join(Step::Index(index)), value)).chain(one)
    }
}
