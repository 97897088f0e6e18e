//! Child databases.
//!
//! A `Database` document lives in the parent, and its id is the child's. The child also has a record under its own id
//! that names its parent and repeats the settings that it passes down, so a request can walk up from its database
//! without knowing any name. Deleting a database removes that one record, which cuts off all its descendants at once.

use dunlin_kv::{Direction, KeyRange};

use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Collection, Fields, key, names};
use crate::access::global_id;
use crate::encoding::layout::{self, Group};
use crate::encoding::record::{self, Header};
use crate::transaction::{Change, Cursor, View};
use crate::{
    CollectionId, ConstraintFailure, DatabaseId, Error, Index, MAX_DATABASE_DEPTH, Object, Result, Transaction, Value,
};

const FIELDS: &[Field] = &[
    Field::required("name", Shape::String).with(names::check_local),
    Field::read_only("global_id", Shape::String),
    Field::optional("priority", Shape::Long),
    Field::optional("container", Shape::Boolean),
    Field::optional("typechecked", Shape::Boolean),
    Field::optional("protected", Shape::Boolean),
    Field::optional("data", ANY_OBJECT),
];

/// What a database sets or inherits.
#[derive(Debug, Default)]
pub(crate) struct Settings {
    pub(crate) typechecked: Option<bool>,
    pub(crate) protected: Option<bool>,
    /// Whether it may hold only databases, keys, roles and providers. This is not inherited.
    pub(super) is_container: bool,
    /// How many ancestors it has.
    pub(crate) depth: usize,
}

pub(super) fn by_name() -> Index {
    Index::native(1, "name", true)
}

/// The child of `parent` that is called `name`.
pub(crate) fn child(view: &mut View, parent: DatabaseId, name: &str) -> Result<Option<DatabaseId>> {
    let prefix = by_name().prefix(Group(parent, CollectionId::DATABASE), &[name.into()]);
    let entry = Cursor::new(view, KeyRange::prefix(&prefix.bytes), Direction::Forward).next(view)?;
    entry.map(|entry| Ok(DatabaseId(layout::document_id(&entry.key)?.cast_unsigned()))).transpose()
}

/// The parent of `database`, unless that is the root or has been deleted.
pub(crate) fn parent(view: &mut View, database: DatabaseId) -> Result<Option<DatabaseId>> {
    let Some(stored) = view.get(&layout::database_record(database))? else { return Ok(None) };
    parent_in(&stored.value).map(Some)
}

/// The parent that a database's record names.
pub(crate) fn parent_in(stored: &[u8]) -> Result<DatabaseId> {
    let parent = record::decode(stored)?.as_object().and_then(|own| own.integer("parent"));
    Ok(DatabaseId(parent.ok_or_else(|| Error::damaged("database record"))?.cast_unsigned()))
}

/// Why no database can be called `name`.
pub(crate) fn name_problem(name: &str) -> Option<String> {
    names::check_local(&name.into())
}

/// The settings of `database`, or `None` if it or an ancestor has been deleted.
pub(crate) fn settings(view: &mut View, mut database: DatabaseId) -> Result<Option<Settings>> {
    let damaged = || Error::damaged("database record");
    let mut settings = Settings::default();
    while database != DatabaseId::ROOT {
        let Some(stored) = view.get(&layout::database_record(database))? else { return Ok(None) };
        let own = record::decode(&stored.value)?;
        let own = own.as_object().filter(|_| settings.depth < MAX_DATABASE_DEPTH).ok_or_else(damaged)?;
        settings.typechecked = settings.typechecked.or(own.boolean("typechecked"));
        settings.protected = settings.protected.or(own.boolean("protected"));
        settings.is_container |= settings.depth == 0 && own.boolean("container") == Some(true);
        settings.depth += 1;
        database = DatabaseId(own.integer("parent").ok_or_else(damaged)?.cast_unsigned());
    }
    Ok(Some(settings))
}

/// `shown` is the document before the change.
pub(super) fn write(transaction: &mut Transaction, change: Change, shown: &Object) -> Result<()> {
    let id = DatabaseId(change.id.cast_unsigned());
    let Some((header, mut fields)) = change.new.clone() else {
        transaction.store(&change.collection, change.id, None)?;
        key::delete_all_for(transaction, id)?;
        transaction.abandon(&layout::database_everything(id))?;
        return transaction.view.write_record(&layout::database_record(id), None);
    };

    let mut failures = shape::check(FIELDS, &fields, shown);
    if transaction.session.settings.depth >= MAX_DATABASE_DEPTH {
        let message = format!("Databases may nest only {MAX_DATABASE_DEPTH} levels deep.");
        failures.push(ConstraintFailure { paths: Vec::new(), message });
    }
    change.check(failures)?;
    fields.insert("global_id", global_id(transaction.shared.origin, id));
    store(transaction, &change.collection, id, (header, fields))
}

/// Makes `id` a child of the transaction's database, with this document.
pub(super) fn store(
    transaction: &mut Transaction,
    databases: &Collection,
    id: DatabaseId,
    (header, fields): (Header, Object),
) -> Result<()> {
    let own = Object::from_iter([
        ("parent", Value::Long(transaction.database().0.cast_signed())),
        ("typechecked", fields.boolean("typechecked").into()),
        ("protected", fields.boolean("protected").into()),
        ("container", fields.boolean("container").into()),
    ]);
    transaction.store(databases, id.0.cast_signed(), Some((header, fields)))?;
    transaction.view.write_record(&layout::database_record(id), Some(record::encode(Header::default(), &own.into())?))
}
