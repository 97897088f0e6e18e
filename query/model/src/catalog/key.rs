//! Keys.

use std::sync::Arc;

use dunlin_kv::{Direction, Entry, KeyRange};

use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Fields, database};
use crate::access::{KeySecret, SecretHash};
use crate::encoding::layout::{self, Group};
use crate::transaction::{Change, Cursor, View};
use crate::{
    Collection, CollectionId, ConstraintFailure, DatabaseId, Document, Error, Index, Object, Reference, Result, Text,
    Transaction, Value,
};

/// Private field: the id of the child database that the key opens. Without it, the key opens the one that holds it.
const DATABASE: &str = "#database";
/// Private field: the hash of the secret.
const HASH: &str = "#hash";

const FIELDS: &[Field] = &[
    Field::required("role", Shape::String),
    Field::optional("database", Shape::String),
    Field::read_only("secret", Shape::String),
    Field::optional("data", ANY_OBJECT),
];

pub(super) fn by_database() -> Index {
    Index::native(1, DATABASE, false)
}

/// The database and the name of the role that a secret opens, if its key is alive and has its `hash`.
pub(crate) fn grant(view: &mut View, key: KeySecret, hash: &SecretHash) -> Result<Option<(DatabaseId, Text)>> {
    let Some(version) = view.get(&Group(key.home, CollectionId::KEY).document(key.id))? else { return Ok(None) };
    let document = Document::decode(Reference::new(CollectionId::KEY, key.id), version)?;
    let matches = matches!(document.field(HASH)?, Some(Value::Bytes(stored)) if hash.matches(&stored));
    if !matches || document.header().is_expired(view.time()) {
        return Ok(None);
    }
    let child = document.field(DATABASE)?.and_then(|id| id.as_integer());
    let role = document.field("role")?.and_then(|role| role.as_text().cloned());
    Ok(role.map(|role| (child.map_or(key.home, |id| DatabaseId(id.cast_unsigned())), role)))
}

/// Adds the fields that are not stored as they are shown.
pub(super) fn show(transaction: &mut Transaction, id: i64, stored: &Object, shown: &mut Object) -> Result<()> {
    if let Some(child) = stored.integer(DATABASE)
        && let Some(child) = transaction.live(&Reference::new(CollectionId::DATABASE, child))?
    {
        shown.insert("database", child.field("name")?);
    }
    if let Some(secret) = transaction.new_secrets.get(&id) {
        shown.insert("secret", secret.clone());
    }
    Ok(())
}

/// `shown` is the document before the change.
pub(super) fn write(transaction: &mut Transaction, change: Change, shown: &Object) -> Result<()> {
    let Some((header, mut fields)) = change.new.clone() else {
        return transaction.store(&change.collection, change.id, None);
    };
    let home = transaction.database();
    change.check(shape::check(FIELDS, &fields, shown))?;
    if fields.text("role").is_some_and(|role| transaction.schema.role(role).is_none()) {
        let message = change.failure_message(if change.old.is_some() { "update" } else { "create" });
        transaction.unfinished.keys.push((change.id, message));
    }
    fields.remove("secret");
    if let Some(Value::String(name)) = fields.remove("database") {
        let child = database::child(&mut transaction.view, home, &name)?;
        let unknown =
            || ConstraintFailure::at("database", format!("Field refers to an unknown database name `{name}`."));
        change.check(child.is_none().then(unknown).into_iter().collect())?;
        fields.insert(DATABASE, child.map(|child| child.0.cast_signed()));
    }
    let hash = match &change.old {
        Some(old) => old.field(HASH)?.ok_or_else(|| Error::damaged("key"))?,
        None => {
            let secret =
                KeySecret { home, id: change.id }.generate(transaction.shared.origin, transaction.shared.host.as_ref());
            let hash = SecretHash::of(&secret).as_bytes().into();
            transaction.new_secrets.insert(change.id, secret);
            hash
        }
    };
    fields.insert(HASH, hash);
    transaction.store(&change.collection, change.id, Some((header, fields)))
}

/// Deletes the keys that open the child database `child`.
pub(super) fn delete_all_for(transaction: &mut Transaction, child: DatabaseId) -> Result<()> {
    let keys = collection(transaction);
    let prefix = by_database().prefix(transaction.group(keys.id), &[child.0.cast_signed().into()]);
    let mut entries = Cursor::new(&transaction.view, KeyRange::prefix(&prefix.bytes), Direction::Forward);
    while let Some(entry) = entries.next(&mut transaction.view)? {
        transaction.store(&keys, layout::document_id(&entry.key)?, None)?;
    }
    Ok(())
}

/// The live keys that have the role called `name`. No index finds them, so this reads every key of the database.
pub(super) fn with_role(transaction: &mut Transaction, name: &str) -> Result<Vec<Document>> {
    let range = KeyRange::prefix(&transaction.group(CollectionId::KEY).documents().bytes);
    let (mut documents, mut keys) = (Cursor::new(&transaction.view, range, Direction::Forward), Vec::new());
    while let Some(Entry { key, version }) = documents.next(&mut transaction.view)? {
        transaction.charge(1)?;
        let key = Document::decode(Reference::new(CollectionId::KEY, layout::document_id(&key)?), version)?;
        let has_role = key.field("role")?.is_some_and(|role| role.as_str() == Some(name));
        keys.extend((has_role && !key.header().is_expired(transaction.snapshot_time())).then_some(key));
    }
    Ok(keys)
}

pub(super) fn rename_role(transaction: &mut Transaction, old: &str, new: &str) -> Result<()> {
    for key in with_role(transaction, old)? {
        let mut fields = key.fields()?;
        fields.insert("role", new);
        transaction.store(&collection(transaction), key.id(), Some((key.header(), fields)))?;
    }
    Ok(())
}

fn collection(transaction: &Transaction) -> Arc<Collection> {
    transaction.schema.collection(CollectionId::KEY).cloned().expect("every schema has the native collections")
}
