//! The parsed schema of a database, and the cache of them.
//!
//! Each database has one schema record, which every change to a collection rewrites. Its commit time is the schema
//! version. Every transaction reads the record, so one that wrote under an old schema conflicts with the change, and
//! the definitions themselves need be neither read again nor put in the read set.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, LazyLock};

use dunlin_kv::{Direction, Entry, KeyRange, Timestamp, Version};

use super::{Collection, Fields, database, key};
use crate::encoding::layout::{self, Group};
use crate::encoding::record::{self, Header};
use crate::transaction::{Cursor, View};
use crate::{CollectionId, DatabaseId, Error, Object, Result, Text, Value};

/// How many schemas a node keeps parsed.
const MAX_CACHED_SCHEMAS: usize = 4096;

static NATIVE_COLLECTIONS: LazyLock<[Arc<Collection>; 3]> = LazyLock::new(|| {
    [
        Collection::native(CollectionId::DATABASE, "Database", i64::MAX, vec![database::by_name()]),
        Collection::native(CollectionId::KEY, "Key", 0, vec![key::by_database()]),
        Collection::native(CollectionId::COLLECTION, "Collection", i64::MAX, Vec::new()),
    ]
    .map(Arc::new)
});

/// The collections of one database at one schema version.
#[derive(Debug, Clone)]
pub struct Schema {
    database: DatabaseId,
    version: Timestamp,
    collections: BTreeMap<CollectionId, Arc<Collection>>,
    /// Names and aliases.
    names: HashMap<Text, Arc<Collection>>,
    next_collection: u32,
    pub(super) next_index: u32,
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

    /// A user or native collection.
    pub fn collection(&self, id: CollectionId) -> Option<&Arc<Collection>> {
        if id.is_native() {
            NATIVE_COLLECTIONS.iter().find(|native| native.id == id)
        } else {
            self.collections.get(&id)
        }
    }

    /// The user collection with this name or alias.
    pub fn lookup(&self, name_or_alias: &str) -> Option<&Arc<Collection>> {
        self.names.get(name_or_alias)
    }

    /// The user collections, oldest first.
    pub fn collections(&self) -> impl Iterator<Item = &Arc<Collection>> {
        self.collections.values()
    }

    pub(crate) fn next_collection_id(&self) -> CollectionId {
        CollectionId(self.next_collection)
    }

    /// Replaces, adds or removes a collection, and writes the schema record that announces it.
    pub(super) fn change(&mut self, view: &mut View, id: CollectionId, new: Option<Arc<Collection>>) -> Result<()> {
        if let Some(old) = self.collections.remove(&id) {
            old.alias.iter().chain([&old.name]).for_each(|name| _ = self.names.remove(name));
        }
        new.into_iter().for_each(|new| self.insert(new));
        self.next_collection = self.next_collection.max(successor(id.0)?);
        self.version = Timestamp::PENDING;
        let counters = [("next_collection", self.next_collection), ("next_index", self.next_index)];
        let counters = Object::from_iter(counters.map(|(name, next)| (name, Value::Long(next.into()))));
        view.write_record(
            &layout::schema_record(self.database),
            Some(record::encode(Header::default(), &counters.into())?),
        )
    }

    fn insert(&mut self, collection: Arc<Collection>) {
        self.names
            .extend(collection.alias.iter().chain([&collection.name]).map(|name| (name.clone(), collection.clone())));
        self.collections.insert(collection.id, collection);
    }

    fn load(view: &mut View, database: DatabaseId, stored: Option<Version>) -> Result<Self> {
        let (collections, names) = Default::default();
        let next_collection = CollectionId::FIRST_USER.0;
        let mut schema =
            Self { database, version: Timestamp::ZERO, collections, names, next_collection, next_index: 1 };
        let Some(stored) = stored else { return Ok(schema) };

        let damaged = || Error::damaged("schema");
        let counters = record::decode(&stored.value)?;
        let counter = |name| counters.as_object()?.integer(name)?.try_into().ok();
        schema.version = stored.time;
        schema.next_collection = counter("next_collection").ok_or_else(damaged)?;
        schema.next_index = counter("next_index").ok_or_else(damaged)?;

        let range = KeyRange::prefix(&Group(database, CollectionId::COLLECTION).documents().bytes);
        let mut definitions = Cursor::unrecorded(view.snapshot().clone(), range, Direction::Forward);
        while let Some(Entry { key, version }) = definitions.next(view)? {
            let id = CollectionId(layout::document_id(&key)?.try_into().map_err(|_| damaged())?);
            let fields = record::decode(&version.value)?;
            schema.insert(Arc::new(Collection::parse(id, fields.as_object().ok_or_else(damaged)?)?));
        }
        Ok(schema)
    }
}

/// The id after `id`. Ids are never used twice, so they can run out.
pub(super) fn successor(id: u32) -> Result<u32> {
    id.checked_add(1).ok_or_else(|| Error::too_large("The database has used up its schema ids.".to_owned()))
}

/// Committed schemas, shared by all the transactions of a node.
pub(crate) struct SchemaCache(quick_cache::sync::Cache<(DatabaseId, Timestamp), Arc<Schema>>);

impl SchemaCache {
    pub(crate) fn new() -> Self {
        Self(quick_cache::sync::Cache::new(MAX_CACHED_SCHEMAS))
    }

    /// The schema at the snapshot of `view`, which has no writes yet.
    pub(crate) fn get(&self, view: &mut View, database: DatabaseId) -> Result<Arc<Schema>> {
        assert!(!view.has_writes(), "only committed schemas are shared");
        let stored = view.get(&layout::schema_record(database))?;
        let key = (database, stored.as_ref().map_or(Timestamp::ZERO, |stored| stored.time));
        if let Some(schema) = self.0.get(&key) {
            return Ok(schema);
        }
        let schema = Arc::new(Schema::load(view, database, stored)?);
        self.0.insert(key, schema.clone());
        Ok(schema)
    }
}
