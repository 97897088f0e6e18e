//! Tokens: secrets that act as a user's document.

use std::sync::Arc;

use super::bearer;
use super::shape::{self, ANY_OBJECT, Field, Shape};
use crate::access::SecretKind;
use crate::transaction::Change;
use crate::{
    Collection, CollectionId, Document, Error, Index, Object, Reference, Result, ScanOptions, Selection, Transaction,
    Value,
};

const BY_DOCUMENT: &str = "byDocument";

/// The document that a token or a credential belongs to.
pub(super) const OWNER: Field = Field::required("document", Shape::Document).with(check_owner);

const FIELDS: &[Field] = &[OWNER, Field::read_only("secret", Shape::String), Field::optional("data", ANY_OBJECT)];

/// `collection`, with an index on the document that each of its own belongs to.
pub(super) fn indexed(mut collection: Collection, is_unique: bool) -> Collection {
    let index = Index { name: BY_DOCUMENT.into(), queryable: true, ..Index::native(1, "document", is_unique) };
    collection.indexes.push(Arc::new(index));
    collection
}

/// The document that a token or a credential belongs to.
pub(crate) fn owner(document: &Document) -> Result<Reference> {
    match document.field("document")? {
        Some(Value::Reference(owner)) => Ok(owner),
        _ => Err(Error::damaged("token or credential")),
    }
}

/// The tokens or the credentials of `owner` that the caller may read.
pub(crate) fn owned_by(transaction: &mut Transaction, kind: CollectionId, owner: &Reference) -> Result<Vec<Reference>> {
    if owner.collection.is_native() || owner.id < 0 {
        return Ok(Vec::new());
    }
    let selection =
        Selection { index: Some(BY_DOCUMENT.into()), terms: vec![owner.clone().into()], ..Selection::all(kind) };
    let mut scan = transaction.scan(&selection, ScanOptions::default())?;
    std::iter::from_fn(|| scan.next(transaction).transpose()).map(|row| Ok(row?.reference())).collect()
}

/// `shown` is the document before the change.
pub(super) fn write(transaction: &mut Transaction, change: Change, shown: &Object) -> Result<()> {
    let Some((header, mut fields)) = change.new.clone() else {
        return transaction.store(&change.collection, change.id, None);
    };
    change.check(shape::check(FIELDS, &fields, shown))?;
    bearer::seal(transaction, SecretKind::Token, &change, &mut fields)?;
    transaction.store(&change.collection, change.id, Some((header, fields)))
}

fn check_owner(owner: &Value) -> Option<String> {
    let is_native = matches!(owner, Value::Reference(owner) if owner.collection.is_native());
    is_native.then(|| "Expected document from a user-defined collection.".to_owned())
}
