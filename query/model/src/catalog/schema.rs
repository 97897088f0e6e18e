//! The parsed schema of a database, and the cache of them.
//!
//! Each database has one schema record, which every change to a definition rewrites. Its commit time is the schema
//! version. Every transaction reads the record, so one that wrote under an old schema conflicts with the change, and
//! the definitions themselves need be neither read again nor put in the read set.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use dunlin_kv::{Direction, Entry, KeyRange, Timestamp, Version};

use super::build::Builds;
use super::item::Shelf;
use super::native::NATIVE_COLLECTIONS;
use super::native_indexes::NativeDefinitions;
use super::v4::V4Indexes;
use super::{Collection, Fields, Function, Item, role, staging};
use crate::access::Rules;
use crate::encoding::layout::{self, Group};
use crate::encoding::record::{self, Header};
use crate::transaction::{Cursor, View};
use crate::{CollectionId, DatabaseId, Error, Index, Language, Object, Result, Role, Value};

const RESTORING: &str = "restoring";

/// How many schemas a node keeps parsed.
const MAX_CACHED_SCHEMAS: usize = 4096;

/// The collections, functions, roles and access providers of one database at one schema version.
#[derive(Debug, Clone)]
pub struct Schema {
    database: DatabaseId,
    pub(super) version: Timestamp,
    /// One for each of [`CollectionId::SCHEMA`].
    shelves: [Shelf; 4],
    collections: BTreeMap<CollectionId, Arc<Collection>>,
    functions: BTreeMap<i64, Arc<Function>>,
    rules: BTreeMap<i64, Arc<Rules>>,
    pub(super) natives: NativeDefinitions,
    pub(super) v4_indexes: V4Indexes,
    pub(super) builds: Builds,
    /// What it will be once the staged changes are committed.
    pub(super) staged: Option<Arc<Schema>>,
    pub(super) next_collection: u32,
    pub(super) next_index: u32,
    pub(super) is_staged: bool,
    /// The collections whose history has ever been rewritten.
    pub(super) rewritten: BTreeSet<CollectionId>,
    /// A restore is filling the database, which has no definitions and takes none until that is done.
    pub(crate) is_restoring: bool,
}

impl Schema {
    /// The commit time of the last change: zero if there was none, and pending if the current transaction made it.
    pub fn version(&self) -> Timestamp {
        self.version
    }

    /// The database that it describes.
    pub fn database(&self) -> DatabaseId {
        self.database
    }

    /// Whether another schema is staged, and takes the changes to definitions in place of this one.
    pub fn is_staged(&self) -> bool {
        self.is_staged
    }

    /// A user or native collection.
    pub fn collection(&self, id: CollectionId) -> Option<&Arc<Collection>> {
        if id.is_native() {
            self.natives.collection(id).or_else(|| NATIVE_COLLECTIONS.iter().find(|native| native.id == id))
        } else {
            self.collections.get(&id)
        }
    }

    /// The user collection with this name or alias.
    pub fn lookup(&self, name_or_alias: &str) -> Option<&Arc<Collection>> {
        self.collections.get(&CollectionId(self.shelf(CollectionId::COLLECTION)?.find(name_or_alias)? as u32))
    }

    /// The user collections, oldest first.
    pub fn collections(&self) -> impl Iterator<Item = &Arc<Collection>> {
        self.collections.values()
    }

    /// The function with this name or alias.
    pub fn function(&self, name_or_alias: &str) -> Option<&Arc<Function>> {
        self.function_by_id(self.shelf(CollectionId::FUNCTION)?.find(name_or_alias)?)
    }

    /// The function whose document has this id.
    pub fn function_by_id(&self, id: i64) -> Option<&Arc<Function>> {
        self.functions.get(&id)
    }

    /// The functions, oldest first.
    pub fn functions(&self) -> impl Iterator<Item = &Arc<Function>> {
        self.functions.values()
    }

    /// Every definition: by kind, in the order of [`CollectionId::SCHEMA`], and then oldest first.
    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.shelves.iter().flat_map(Shelf::items)
    }

    /// The definition of this `kind` that is called `name`.
    pub fn item(&self, kind: CollectionId, name: &str) -> Option<&Item> {
        self.shelf(kind)?.named(name)
    }

    /// The definition of this `kind` whose document has this id.
    pub fn item_by_id(&self, kind: CollectionId, id: i64) -> Option<&Item> {
        self.shelf(kind)?.get(id).or_else(|| self.natives.item(kind, id))
    }

    /// The definitions of one `kind`, oldest first. That may be [`CollectionId::INDEX`].
    pub fn items_of(&self, kind: CollectionId) -> impl Iterator<Item = &Item> {
        self.shelf(kind).into_iter().flat_map(Shelf::items)
    }

    /// The built-in or user role called `name`.
    pub(crate) fn role(&self, name: &str) -> Option<Role> {
        Role::from_name(name).or_else(|| Some(Role::User(self.item(CollectionId::ROLE, name)?.reference.id)))
    }

    pub(crate) fn rules(&self, role: i64) -> Option<&Rules> {
        self.rules.get(&role).map(Arc::as_ref)
    }

    /// The rules of every user role, with its id.
    pub(crate) fn all_rules(&self) -> impl Iterator<Item = (i64, &Rules)> {
        self.rules.iter().map(|(role, rules)| (*role, rules.as_ref()))
    }

    /// The collection that `Ref<name>` points into.
    pub(crate) fn referent(&self, name: &str) -> Option<CollectionId> {
        match name {
            "Key" => Some(CollectionId::KEY),
            "Token" => Some(CollectionId::TOKEN),
            "Credential" => Some(CollectionId::CREDENTIAL),
            _ => self.lookup(name).map(|collection| collection.id),
        }
    }

    pub(crate) fn next_collection_id(&self) -> CollectionId {
        CollectionId(self.next_collection)
    }

    fn shelf(&self, kind: CollectionId) -> Option<&Shelf> {
        if kind == CollectionId::INDEX {
            Some(&self.v4_indexes.shelf)
        } else {
            Some(&self.shelves[kind.schema_position()?])
        }
    }

    /// Replaces, adds or removes a definition, given its `stored` fields.
    pub(super) fn set(
        &mut self,
        language: &dyn Language,
        kind: CollectionId,
        id: i64,
        stored: Option<&Object>,
    ) -> Result<()> {
        fn set<K: Ord, V>(map: &mut BTreeMap<K, Arc<V>>, key: K, value: Option<V>) {
            _ = match value {
                Some(value) => map.insert(key, Arc::new(value)),
                None => map.remove(&key),
            };
        }
        let damaged = || Error::damaged("definition");
        let item = stored.map(|fields| Item::parse(kind, id, fields, &self.builds).ok_or_else(damaged)).transpose()?;
        match kind {
            CollectionId::INDEX => return self.v4_indexes.set(id, item, &self.builds),
            CollectionId::COLLECTION => {
                let id = CollectionId(id.try_into().map_err(|_| damaged())?);
                let collection = stored.map(|it| Collection::parse(language, id, it, &self.builds)).transpose()?;
                if id.is_native() {
                    return self.natives.set(id, item.zip(collection));
                }
                set(&mut self.collections, id, collection);
                self.next_collection = self.next_collection.max(successor(id.0)?);
            }
            CollectionId::FUNCTION => {
                let function = stored.map(|fields| Function::parse(id, fields).ok_or_else(damaged));
                set(&mut self.functions, id, function.transpose()?);
            }
            CollectionId::ROLE => set(&mut self.rules, id, stored.map(role::rules)),
            _ => {}
        }
        self.shelves[kind.schema_position().ok_or_else(damaged)?].set(id, item);
        Ok(())
    }

    /// The id for a new index.
    pub(super) fn take_index_id(&mut self) -> Result<u32> {
        let id = self.next_index;
        self.next_index = successor(id)?;
        Ok(id)
    }

    pub(crate) fn is_rewritten(&self, collection: CollectionId) -> bool {
        self.rewritten.contains(&collection)
    }

    /// Tells every later read of the past of `collection` to look for rewrites.
    pub(crate) fn mark_rewritten(&mut self, collection: CollectionId, view: &mut View) -> Result<()> {
        self.rewritten.insert(collection);
        self.announce(view)
    }

    /// Writes the schema record, which tells every other transaction that the schema has changed.
    pub(super) fn announce(&mut self, view: &mut View) -> Result<()> {
        if self.is_restoring {
            return Err(Error::InvalidWrite("A restore into this database has not finished. Let it, or run it again."));
        }
        self.version = Timestamp::PENDING;
        let rewritten = self.rewritten.iter().map(|id| Value::Long(id.0.into()));
        let rewritten = (!self.rewritten.is_empty()).then(|| rewritten.collect::<Value>());
        let record = Object::from_iter([
            ("next_collection", Value::Long(self.next_collection.into())),
            ("next_index", Value::Long(self.next_index.into())),
            ("staged", self.is_staged.then_some(true).into()),
            ("rewritten", rewritten.into()),
        ]);
        view.write_record(
            &layout::schema_record(self.database),
            Some(record::encode(Header::default(), &record.into())?),
        )
    }

    /// Hides the definitions of `database` and refuses new ones, until a restore writes its schema record.
    pub(crate) fn announce_restore(view: &mut View, database: DatabaseId) -> Result<()> {
        let record = record::encode(Header::default(), &Object::from_iter([(RESTORING, Value::from(true))]).into())?;
        view.write_record(&layout::schema_record(database), Some(record))
    }

    fn load(view: &mut View, language: &dyn Language, database: DatabaseId, stored: Option<Version>) -> Result<Self> {
        let (shelves, collections, functions, rules) = Default::default();
        let mut schema = Self {
            database,
            version: Timestamp::ZERO,
            shelves,
            collections,
            functions,
            rules,
            next_collection: CollectionId::FIRST_USER.0,
            natives: NativeDefinitions::default(),
            v4_indexes: V4Indexes::default(),
            builds: Builds::default(),
            staged: None,
            next_index: Index::FIRST_DEFINED,
            is_staged: false,
            rewritten: BTreeSet::new(),
            is_restoring: false,
        };
        let Some(stored) = stored else { return Ok(schema) };

        let damaged = || Error::damaged("schema");
        let record = record::decode(&stored.value)?;
        let record = record.as_object().ok_or_else(damaged)?;
        let counter = |name| record.integer(name)?.try_into().ok();
        schema.version = stored.time;
        if record.boolean(RESTORING).is_some() {
            return Ok(Self { is_restoring: true, ..schema });
        }
        schema.next_collection = counter("next_collection").ok_or_else(damaged)?;
        schema.next_index = counter("next_index").ok_or_else(damaged)?;
        schema.is_staged = record.boolean("staged").unwrap_or(false);
        let rewritten = record.list("rewritten").iter().map(|id| Some(CollectionId(id.as_integer()?.try_into().ok()?)));
        schema.rewritten = rewritten.collect::<Option<_>>().ok_or_else(damaged)?;

        schema.builds = Builds::load(view, database)?;
        for kind in CollectionId::SCHEMA.into_iter().chain([CollectionId::INDEX]) {
            let range = KeyRange::prefix(&Group(database, kind).documents().bytes);
            let mut definitions = Cursor::unrecorded(view.snapshot().clone(), range, Direction::Forward);
            while let Some(Entry { key, version }) = definitions.next(view)? {
                let fields = record::decode(&version.value)?;
                schema.set(
                    language,
                    kind,
                    layout::document_id(&key)?,
                    Some(fields.as_object().ok_or_else(damaged)?),
                )?;
            }
        }
        if schema.is_staged { staging::load_active(view, language, schema) } else { Ok(schema) }
    }
}

/// The id after `id`. Ids are never used twice, so they can run out.
fn successor(id: u32) -> Result<u32> {
    id.checked_add(1).ok_or_else(|| Error::too_large("The database has used up its schema ids.".to_owned()))
}

/// Committed schemas, shared by all the transactions of a node.
pub(crate) struct SchemaCache(quick_cache::sync::Cache<(DatabaseId, Timestamp), Arc<Schema>>);

impl SchemaCache {
    pub(crate) fn new() -> Self {
        Self(quick_cache::sync::Cache::new(MAX_CACHED_SCHEMAS))
    }

    /// The schema at the snapshot of `view`, which has not changed it.
    pub(crate) fn get(&self, view: &mut View, language: &dyn Language, database: DatabaseId) -> Result<Arc<Schema>> {
        let stored = view.get(&layout::schema_record(database))?;
        let key = (database, stored.as_ref().map_or(Timestamp::ZERO, |stored| stored.time));
        assert!(key.1 != Timestamp::PENDING, "only committed schemas are shared");
        if key.1 > view.snapshot().final_time() {
            // Whatever is cached by schema version would outlive a version that is voided.
            return Err(crate::Stop::Unavailable("the schema is changing".to_owned()).into());
        }
        if let Some(schema) = self.0.get(&key) {
            return Ok(schema);
        }
        dunlin_host::haste::leave();
        let schema = Arc::new(Schema::load(view, language, database, stored)?);
        self.0.insert(key, schema.clone());
        Ok(schema)
    }
}
