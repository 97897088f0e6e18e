//! Credentials: the password of a user's document, kept as a bcrypt hash.

use super::public_fields;
use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::token::OWNER;
use crate::access::{PASSWORD_COSTS, is_bcrypt_hash};
use crate::transaction::Change;
use crate::{CollectionId, ConstraintFailure, Document, Object, Result, Role, Text, Transaction, Value};

/// Private field: the hash of the password.
const HASH: &str = "#hash";

const FIELDS: &[Field] = &[
    OWNER,
    Field::optional("password", Shape::String),
    Field::optional("hashed_password", Shape::String).with(check_hash),
    Field::optional("data", ANY_OBJECT),
];

pub(crate) fn hash(stored: &Document) -> Result<Option<Text>> {
    Ok(stored.field(HASH)?.as_ref().and_then(Value::as_text).cloned())
}

/// Whether `role` may store a hash that it made elsewhere. A user could choose a weak one, or a slow one.
pub(crate) fn may_import(role: Role) -> bool {
    matches!(role, Role::Admin | Role::Server)
}

/// Keeps a change to a credential from inheriting its password.
pub(crate) fn forget_password(change: &mut Change) -> Result<()> {
    if let Some(old) = change.old.as_mut().filter(|_| change.collection.id == CollectionId::CREDENTIAL) {
        *old = old.showing(public_fields(&old.fields()?));
    }
    Ok(())
}

/// `shown` is the document before the change.
pub(super) fn write(transaction: &mut Transaction, change: Change, shown: &Object) -> Result<()> {
    let Some((header, mut fields)) = change.new.clone() else {
        return transaction.store(&change.collection, change.id, None);
    };
    let mut failures = shape::check(FIELDS, &fields, shown);
    if fields.contains_key("hashed_password") && !may_import(transaction.role()) {
        failures.push(ConstraintFailure::at("hashed_password", "Only the roles admin and server may set a hash"));
    }
    change.check(failures)?;
    let hash = match (fields.remove("password"), fields.remove("hashed_password")) {
        (Some(Value::String(password)), _) => Some(transaction.hash_password(&password)?),
        (_, Some(Value::String(hash))) => Some(hash),
        _ => change.old.as_ref().map_or(Ok(None), hash)?,
    };
    fields.insert(HASH, hash);
    transaction.store(&change.collection, change.id, Some((header, fields)))
}

fn check_hash(hash: &Value) -> Option<String> {
    let (least, most) = PASSWORD_COSTS.into_inner();
    (!is_bcrypt_hash(hash.as_str()?)).then(|| format!("Expected a bcrypt hash with a cost from {least} to {most}"))
}
