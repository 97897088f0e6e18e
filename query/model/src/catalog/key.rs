//! Keys.

use std::sync::Arc;

use dunlin_kv::{Direction, Entry, KeyRange};

use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Fields, bearer, database, references};
use crate::access::SecretKind;
use crate::encoding::layout;
use crate::transaction::{Change, Cursor};
use crate::{
    Collection, CollectionId, ConstraintFailure, DatabaseId, Document, Error, Index, Object, Reference, Result, Role,
    Transaction, Value,
};

/// Private field: the id of the child database that the key opens. Without it, the key opens the one that holds it.
const DATABASE: &str = "#database";

const FIELDS: &[Field] = &[
    Field::required("role", Shape::Names).with(check_roles),
    Field::optional("database", Shape::String),
    Field::optional("priority", Shape::Long),
    Field::read_only("secret", Shape::String),
    Field::optional("data", ANY_OBJECT),
];

/// The child database that a key with these `stored` fields opens.
pub(crate) fn opened(stored: &Value) -> Option<DatabaseId> {
    stored.as_object()?.integer(DATABASE).map(|id| DatabaseId(id.cast_unsigned()))
}

/// Makes a key that opened its own database open `database`.
pub(crate) fn aim_at(stored: &mut Object, database: DatabaseId) {
    stored.insert(DATABASE, stored.integer(DATABASE).unwrap_or(database.0.cast_signed()));
}

pub(super) fn by_database() -> Index {
    Index::native(1, DATABASE, false)
}

/// The child database that a stored key opens, if not its own, and its role: a name, a reference or an array of them.
pub(crate) fn grant(key: &Document) -> Result<(Option<DatabaseId>, Value)> {
    let child = key.field(DATABASE)?.and_then(|id| id.as_integer()).map(|id| DatabaseId(id.cast_unsigned()));
    Ok((child, key.field("role")?.ok_or_else(|| Error::damaged("key"))?))
}

/// Adds the fields that are not stored as they are shown.
pub(super) fn show(transaction: &mut Transaction, stored: &Object, shown: &mut Object) -> Result<()> {
    if let Some(child) = stored.integer(DATABASE)
        && let Some(child) = transaction.live(&Reference::new(CollectionId::DATABASE, child))?
    {
        shown.insert("database", child.field("name")?);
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
    if let Some(roles) = fields.get("role").and_then(Value::as_array) {
        let roles = pinned(transaction, &change, roles)?;
        fields.insert("role", roles);
    }
    if let Some(Value::String(name)) = fields.remove("database") {
        let child = database::child(&mut transaction.view, home, &name)?;
        let unknown =
            || ConstraintFailure::at("database", format!("Field refers to an unknown database name `{name}`."));
        change.check(child.is_none().then(unknown).into_iter().collect())?;
        fields.insert(DATABASE, child.map(|child| child.0.cast_signed()));
    }
    bearer::seal(transaction, SecretKind::Key, &change, &mut fields)?;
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

/// Several roles, each as a reference: it follows a rename, and grants nothing once its role is deleted.
fn pinned(transaction: &Transaction, change: &Change, roles: &[Value]) -> Result<Value> {
    let names = roles.iter().filter_map(Value::as_str);
    change.check(names.filter_map(|name| references::unknown_role(&transaction.schema, name)).collect())?;
    let item = |role: &Value| transaction.schema.item(CollectionId::ROLE, role.as_str()?);
    Ok(roles.iter().map(|role| item(role).map_or_else(|| role.clone(), |it| it.reference.clone().into())).collect())
}

fn check_roles(roles: &Value) -> Option<String> {
    let built_in = roles.as_array()?.iter().filter_map(Value::as_str).find(|name| Role::from_name(name).is_some())?;
    Some(format!("The built-in role `{built_in}` cannot be one of several."))
}

fn collection(transaction: &Transaction) -> Arc<Collection> {
    transaction.schema.collection(CollectionId::KEY).cloned().expect("every schema has the native collections")
}
