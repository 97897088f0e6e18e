//! Giving a new index the entries of the documents that exist.
//!
//! A few documents are indexed by the transaction that defines the index. For more, it leaves a *job* for each source
//! collection, which the [builder](super::builder) works off. Each database also keeps a record of how each such build
//! stands, which is a part of its schema.

use std::collections::BTreeMap;
use std::sync::Arc;

use dunlin_kv::{Direction, Entry, KeyRange, Timestamp};

use super::Fields;
use super::collection::{BACKING, backing_id};
use crate::encoding::layout;
use crate::encoding::record::{self, Header};
use crate::transaction::{Cursor, View};
use crate::{
    Collection, CollectionId, DatabaseId, Document, Error, Index, IndexStatus, Object, Result, Schema, Stop,
    Transaction, Value, limits,
};

/// The builds in the background of one database, by the id of the index. Any other index was complete from the start.
#[derive(Debug, Clone, Default)]
pub(super) struct Builds(BTreeMap<u32, Build>);

/// How one build stands.
#[derive(Debug, Clone, Copy)]
pub(super) enum Build {
    Running,
    Finished(Timestamp),
    Failed,
}

/// The part of a build that concerns one collection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Job {
    pub(super) database: DatabaseId,
    pub(super) index: u32,
    pub(super) collection: CollectionId,
}

/// What is left of a [`Job`].
#[derive(Debug, Clone, Copy)]
pub(super) struct Progress {
    /// A version that was written after this time came with its entries.
    pub(super) since: Timestamp,
    /// The documents below this id have their entries.
    pub(super) next: i64,
}

impl Builds {
    pub(super) fn load(view: &mut View, database: DatabaseId) -> Result<Self> {
        let range = KeyRange::prefix(&layout::builds(database));
        let mut records = Cursor::unrecorded(view.snapshot().clone(), range, Direction::Forward);
        let mut builds = Self::default();
        while let Some(Entry { key, version }) = records.next(view)? {
            let build = Build::parse(&record::decode(&version.value)?);
            let (id, build) = key.last_chunk().zip(build).ok_or_else(|| Error::damaged("index build"))?;
            builds.0.insert(u32::from_be_bytes(*id), build);
        }
        Ok(builds)
    }

    pub(super) fn status(&self, index: u32) -> IndexStatus {
        match self.0.get(&index) {
            Some(Build::Running) => IndexStatus::Building,
            Some(Build::Failed) => IndexStatus::Failed,
            _ => IndexStatus::Complete,
        }
    }

    /// When the build in the background finished, which is never for one that has not.
    pub(super) fn finished(&self, index: u32) -> Option<Timestamp> {
        Some(if let Build::Finished(time) = self.0.get(&index)? { *time } else { Timestamp::PENDING })
    }
}

impl Build {
    fn parse(stored: &Value) -> Option<Self> {
        match stored.as_str() {
            Some("running") => Some(Self::Running),
            Some("failed") => Some(Self::Failed),
            _ => stored.as_timestamp().map(Self::Finished),
        }
    }

    fn stored(self) -> Value {
        match self {
            Self::Running => "running".into(),
            Self::Failed => "failed".into(),
            Self::Finished(time) => time.into(),
        }
    }
}

impl Job {
    /// What the keys of all jobs of its index start with.
    pub(super) fn siblings(self) -> Vec<u8> {
        [&layout::build_jobs()[..], &self.database.0.to_be_bytes(), &self.index.to_be_bytes()].concat()
    }

    pub(super) fn key(self) -> Vec<u8> {
        [&self.siblings()[..], &self.collection.0.to_be_bytes()].concat()
    }

    pub(super) fn from_key(key: &[u8]) -> Option<Self> {
        let (key, collection) = key.split_last_chunk()?;
        let (key, index) = key.split_last_chunk()?;
        let (database, index) = (DatabaseId(u64::from_be_bytes(*key.last_chunk()?)), u32::from_be_bytes(*index));
        Some(Self { database, index, collection: CollectionId(u32::from_be_bytes(*collection)) })
    }

    pub(super) fn progress(self, view: &mut View) -> Result<Option<Progress>> {
        let Some(stored) = view.get(&self.key())? else { return Ok(None) };
        let parse = |fields: &Object| {
            Some(Progress { since: fields.get("since")?.as_timestamp()?, next: fields.integer("next")? })
        };
        record::decode(&stored.value)?
            .as_object()
            .and_then(parse)
            .map(Some)
            .ok_or_else(|| Error::damaged("index build"))
    }

    /// Records what is left, or that nothing is.
    pub(super) fn save(self, view: &mut View, progress: Option<Progress>) -> Result<()> {
        let encode = |Progress { since, next }| {
            record::encode(
                Header::default(),
                &Object::from_iter([("since", since.into()), ("next", next.into())]).into(),
            )
        };
        view.write_record(&self.key(), progress.map(encode).transpose()?)
    }
}

impl Schema {
    /// Each part of the index `id`, with its collection.
    pub(super) fn index_parts(&self, id: u32) -> impl Iterator<Item = (&Arc<Collection>, &Index)> {
        self.all_collections().filter_map(move |collection| Some((collection, self.index_part(collection, id)?)))
    }

    pub(super) fn index_part<'a>(&'a self, collection: &'a Collection, id: u32) -> Option<&'a Index> {
        collection.defined_indexes().chain(self.v4_parts(collection.id)).find(|index| index.id == id)
    }
}

impl Transaction {
    /// The id for a new index of these collections. If they hold many documents, this leaves it to be built in the
    /// background. Either way, [`Transaction::build_at_once`] follows when it is in the schema.
    pub(super) fn begin_index(&mut self, sources: &[CollectionId]) -> Result<u32> {
        let index = Arc::make_mut(&mut self.schema).take_index_id()?;
        if self.has_many_documents(sources)? {
            let running = self.schema.builds.0.values().filter(|build| matches!(build, Build::Running));
            if running.count() >= limits().index_builds {
                return Err(Stop::Overloaded.into());
            }
            self.set_build(index, Some(Build::Running))?;
            sources.iter().try_for_each(|&collection| self.add_job(index, collection))?;
        }
        Ok(index)
    }

    /// The builds as they will be once the `stored` fields of `definition` are finished, if that will start one.
    pub(super) fn foreseen_builds(&mut self, definition: &Document, stored: &Object) -> Result<Option<Builds>> {
        let is_unfinished = stored.list(BACKING).iter().any(|backing| backing_id(backing) == Some(Index::UNBUILT));
        if !is_unfinished || !self.has_many_documents(&[CollectionId(definition.id() as u32)])? {
            return Ok(None);
        }
        let mut builds = self.schema.builds.clone();
        builds.0.insert(Index::UNBUILT, Build::Running);
        Ok(Some(builds))
    }

    /// Writes the entries of the new index `id`, unless it is being built in the background.
    pub(super) fn build_at_once(&mut self, id: u32) -> Result<()> {
        let (schema, size_before) = (self.schema.clone(), self.view.size());
        for (collection, index) in schema.index_parts(id).filter(|(_, index)| index.status == IndexStatus::Complete) {
            let mut documents = Cursor::new(&self.view, self.documents_of(collection.id), Direction::Forward);
            while let Some(stored) = documents.next(&mut self.view)? {
                self.index_document(collection, index, stored)?;
            }
        }
        self.view.stats.count_write(self.view.size() - size_before);
        Ok(())
    }

    /// Gives up the entries that the index `id` has in these collections. The builder clears its jobs away.
    pub(super) fn drop_index(&mut self, id: u32, sources: &[CollectionId]) -> Result<()> {
        sources.iter().try_for_each(|&collection| self.abandon(&self.group(collection).index(id).bytes))?;
        if self.schema.builds.0.contains_key(&id) { self.set_build(id, None) } else { Ok(()) }
    }

    /// Starts the unfinished builds of this database again. Their jobs lie outside it, so a restore needs this.
    pub fn resume_builds(&mut self) -> Result<()> {
        let schema = self.schema.clone();
        self.guarded(|this| {
            for &id in schema.builds.0.keys().filter(|&&id| schema.builds.status(id) == IndexStatus::Building) {
                let mut parts = schema.index_parts(id).chain(schema.latest().index_parts(id));
                parts.try_for_each(|(collection, _)| this.add_job(id, collection.id))?;
            }
            Ok(())
        })
    }

    /// The definitions that use `index` learn of this when they are next parsed.
    pub(super) fn set_build(&mut self, index: u32, build: Option<Build>) -> Result<()> {
        let key = [&layout::builds(self.database())[..], &index.to_be_bytes()].concat();
        self.view.write_record(&key, build.map(|it| record::encode(Header::default(), &it.stored())).transpose()?)?;
        let schema = Arc::make_mut(&mut self.schema);
        _ = match build {
            Some(build) => schema.builds.0.insert(index, build),
            None => schema.builds.0.remove(&index),
        };
        schema.announce(&mut self.view)
    }

    pub(super) fn documents_of(&self, collection: CollectionId) -> KeyRange {
        KeyRange::prefix(&self.group(collection).documents().bytes)
    }

    fn add_job(&mut self, index: u32, collection: CollectionId) -> Result<()> {
        let progress = Progress { since: Timestamp::PENDING, next: 0 };
        Job { database: self.database(), index, collection }.save(&mut self.view, Some(progress))
    }

    /// Either answer is safe, so this is no read: a busy collection must not keep its definition from changing.
    fn has_many_documents(&mut self, sources: &[CollectionId]) -> Result<bool> {
        let (stats, most, mut count) = (self.view.stats, limits().index_build_documents, 0);
        for &collection in sources {
            let (snapshot, range) = (self.view.snapshot().clone(), self.documents_of(collection));
            let mut documents = Cursor::unrecorded(snapshot, range, Direction::Forward);
            while count <= most && documents.next(&mut self.view)?.is_some() {
                count += 1;
            }
        }
        self.view.stats = stats;
        Ok(count > most)
    }
}
