//! Where each revision of a backup goes in the cluster that it is restored to.

use std::collections::BTreeMap;

use bytes::Bytes;
use dunlin_kv::Revision;

use crate::access::global_id;
use crate::catalog::database;
use crate::encoding::key::ordered;
use crate::encoding::layout::{self, Group};
use crate::encoding::record;
use crate::{CollectionId, DatabaseId, Error, Origin, Result, Text, Value};

/// The ids that the databases of a backup take.
#[derive(Debug, Clone)]
pub struct Relocation {
    top: DatabaseId,
    /// Those that change.
    new_ids: BTreeMap<DatabaseId, DatabaseId>,
}

/// What becomes of a revision.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Placed {
    /// It is inserted like this.
    Inserted(Revision),
    /// It is a `Database` or `Key` document or the schema record of a database that exists already, and goes in the [`super::Link`].
    Linked(Revision),
    /// It is left out: linking makes it afresh, or it is a secret that goes on opening the original.
    Skipped,
}

impl Relocation {
    /// That of a backup of `top`, in which each database keeps its id unless it has one in `new_ids`.
    pub fn new(top: DatabaseId, new_ids: impl IntoIterator<Item = (DatabaseId, DatabaseId)>) -> Self {
        Self { top, new_ids: new_ids.into_iter().collect() }
    }

    /// The id that `database` takes.
    pub fn id(&self, database: DatabaseId) -> DatabaseId {
        self.new_ids.get(&database).copied().unwrap_or(database)
    }

    /// The name in `revision`, if that is a `Database` document.
    pub fn name_in(revision: &Revision) -> Result<Option<Text>> {
        let Some(value) = revision.value.as_ref().filter(|_| is_document(&revision.key, CollectionId::DATABASE)) else {
            return Ok(None);
        };
        Ok(record::decode(value)?.as_object().and_then(|fields| fields.get("name")?.as_text().cloned()))
    }

    /// Whether `revision` shows that the root database has a schema.
    pub fn defines_root(revision: &Revision) -> bool {
        let is_definition = |kind: CollectionId| kind.is_named() && kind != CollectionId::DATABASE;
        let group = Group::of(&revision.key).ok().filter(|group| group.0 == DatabaseId::ROOT && is_definition(group.1));
        revision.value.is_some() && group.is_some_and(|group| is_document(&revision.key, group.1))
    }

    /// The database whose index `revision` says is being built, or has been.
    pub fn builder_in(revision: &Revision) -> Option<DatabaseId> {
        let database = Group::of(&revision.key).ok()?.0;
        (revision.value.is_some() && revision.key.starts_with(&layout::builds(database))).then_some(database)
    }

    /// Why no database can be called `name`.
    pub fn name_problem(name: &str) -> Option<String> {
        database::name_problem(name)
    }

    /// What becomes of `revision`, which may be the newest of its key.
    pub fn place(&self, revision: Revision, is_newest: bool) -> Result<Placed> {
        let Group(database, collection) = Group::of(&revision.key)?;
        let is_outside = database == DatabaseId::ROOT && self.id(database) == database;
        let is_linked = is_newest && revision.value.is_some() && is_document(&revision.key, collection);
        Ok(match collection {
            _ if is_outside && revision.key[..] == layout::schema_record(database) => match is_newest {
                true => Placed::Linked(revision),
                false => Placed::Skipped,
            },
            CollectionId::DATABASE if is_outside && is_linked => Placed::Linked(self.rewrite(revision)?),
            CollectionId::KEY if database == DatabaseId::ROOT && is_linked && self.keeps_secrets() => {
                Placed::Linked(revision)
            }
            CollectionId::DATABASE | CollectionId::KEY if is_outside => Placed::Skipped,
            CollectionId::KEY | CollectionId::TOKEN if self.id(database) != database => Placed::Skipped,
            _ if revision.key[..] == layout::database_record(database)
                && !(is_newest && self.is_nested(database, &revision)?) =>
            {
                Placed::Skipped
            }
            _ if self.new_ids.is_empty() => Placed::Inserted(revision),
            _ => Placed::Inserted(self.rewrite(revision)?),
        })
    }

    /// What becomes of one of the documents of the backup's [`super::Place`].
    pub fn place_outer(&self, revision: Revision) -> Result<Placed> {
        Ok(match Group::of(&revision.key)?.1 {
            CollectionId::DATABASE => Placed::Linked(self.rewrite(revision)?),
            _ if self.keeps_secrets() => Placed::Linked(revision),
            _ => Placed::Skipped,
        })
    }

    /// Whether the secrets of the backup open the restored databases. They do unless those are copies beside the originals.
    pub fn keeps_secrets(&self) -> bool {
        self.new_ids.keys().all(|&database| database == DatabaseId::ROOT)
    }

    /// Whether the parent in the `record` of `database` is restored too. If not, the record would bring it to life.
    fn is_nested(&self, database: DatabaseId, record: &Revision) -> Result<bool> {
        let parent = record.value.as_deref().map(database::parent_in).transpose()?;
        Ok(database != self.top && parent.is_some_and(|parent| self.id(parent) != DatabaseId::ROOT))
    }

    fn rewrite(&self, Revision { key, time, value }: Revision) -> Result<Revision> {
        let Group(database, collection) = Group::of(&key)?;
        let mut moved = key.to_vec();
        moved[..size_of::<DatabaseId>()].copy_from_slice(&self.id(database).0.to_be_bytes());
        let mut value = value;
        if collection == CollectionId::DATABASE {
            // Its documents, index entries and changes all end in the id of a child.
            let child = self.id(DatabaseId(layout::document_id(&key)?.cast_unsigned()));
            moved.splice(key.len() - size_of::<i64>().., ordered(child.0.cast_signed()));
            if let Some(stored) = value.as_mut().filter(|_| is_document(&key, collection)) {
                *stored = change_field(stored, "global_id", |old| {
                    renumbered(old.as_str().unwrap_or_default(), child).into()
                })?;
            }
        } else if let Some(stored) = value.as_mut().filter(|_| key[..] == layout::database_record(database)) {
            let parent = self.id(database::parent_in(stored)?);
            *stored = change_field(stored, "parent", |_| parent.0.cast_signed().into())?;
        }
        Ok(Revision { key: moved.into(), time, value })
    }
}

fn is_document(key: &[u8], collection: CollectionId) -> bool {
    Group::of(key).is_ok_and(|group| group.1 == collection && key.starts_with(&group.documents().bytes))
}

/// A global id is the database's id and then its place, which stays.
fn renumbered(old: &str, database: DatabaseId) -> String {
    let id = global_id(Origin::default(), database);
    format!("{id}{}", old.get(id.len()..).unwrap_or_default())
}

fn change_field(stored: &[u8], name: &str, change: impl FnOnce(&Value) -> Value) -> Result<Bytes> {
    let Value::Object(mut fields) = record::decode(stored)? else { return Err(Error::damaged("database")) };
    fields.insert(name, change(fields.get(name).unwrap_or(&Value::Null)));
    Ok(record::encode(record::open(stored)?.0, &fields.into())?.bytes)
}
