//! The catalog: collections, child databases and keys, each described by a document in a native collection.
//!
//! Since they are documents, changes to them are transactional and have history like any others. What sets them apart
//! is that each write is validated and has effects (an index is built, a secret is made), and that they carry private
//! fields, whose names start with `#` and which users can neither see nor write.

mod collection;
pub(crate) mod database;
mod definition;
pub(crate) mod key;
mod names;
mod schema;
mod shape;

pub use collection::Collection;
pub use schema::Schema;

pub(crate) use schema::SchemaCache;
pub(crate) use shape::type_mismatch;

use crate::encoding::value::normalize;
use crate::transaction::Change;
use crate::{CollectionId, Document, Error, Object, Result, Text, Transaction, Value};

const PRIVATE_MARK: char = '#';

/// A stored catalog document as users see it.
pub(crate) fn show(transaction: &mut Transaction, document: &Document) -> Result<Document> {
    let stored = document.fields()?;
    let mut fields = public_fields(&stored);
    if document.reference().collection == CollectionId::KEY {
        key::show(transaction, document.id(), &stored, &mut fields)?;
    }
    Ok(document.showing(fields))
}

pub(crate) fn id_by_name(transaction: &mut Transaction, collection: CollectionId, name: &str) -> Result<Option<i64>> {
    let parent = transaction.database();
    Ok(match collection {
        CollectionId::DATABASE => database::child(&mut transaction.view, parent, name)?.map(|id| id.0.cast_signed()),
        CollectionId::COLLECTION => {
            transaction.schema.lookup(name).filter(|found| found.name == name).map(|found| found.id.0.into())
        }
        _ => None,
    })
}

/// Validates a change to a catalog document, stores it and carries out its effects.
pub(crate) fn write(transaction: &mut Transaction, mut change: Change) -> Result<()> {
    if let Some((_, fields)) = &mut change.new {
        let Value::Object(plain) = normalize(&fields.clone().into())? else { return Err(Error::damaged("document")) };
        *fields = plain;
    }
    let shown = change.old.as_ref().map(|old| show(transaction, old)?.fields()).transpose()?.unwrap_or_default();
    match change.collection.id {
        CollectionId::COLLECTION => definition::write(transaction, change, &shown),
        CollectionId::DATABASE => database::write(transaction, change, &shown),
        _ => key::write(transaction, change, &shown),
    }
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
}
