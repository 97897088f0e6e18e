//! A staged schema: changes to definitions that wait for a commit.
//!
//! While one is staged, the catalog's documents are the staged definitions, so queries and pushes alike read and change
//! those. The first change to each puts its active version in a *held* record. The schema that governs documents, calls
//! and roles is the catalog with the held versions in place.
//!
//! ```text
//! documents + held ─▶ active schema        commit:   forget the held versions
//! documents        ─▶ staged schema        abandon:  write them back
//! ```
//!
//! The indexes that the staged schema adds are built and kept up meanwhile, so that a commit finds them ready. Nothing
//! is destroyed before the commit.

use std::sync::Arc;

use dunlin_kv::{Direction, Entry, KeyRange};

use super::store_item;
use crate::encoding::layout;
use crate::encoding::record::{self, Header};
use crate::transaction::{Cursor, View};
use crate::{Collection, CollectionId, Error, Index, Language, Object, Reference, Result, Schema, Transaction, Value};

/// The active version of a definition that the staged schema has changed. There is none if it created it.
struct Held {
    key: bytes::Bytes,
    reference: Reference,
    contents: Option<(Header, Object)>,
}

impl Schema {
    /// What it will be once the staged changes are committed, if any are staged.
    pub fn staged(&self) -> Option<&Arc<Self>> {
        self.staged.as_ref()
    }

    /// The schema that the catalog's documents describe: the staged one, or else this.
    pub fn latest(&self) -> &Self {
        self.staged.as_deref().unwrap_or(self)
    }

    /// The indexes and unique constraints that the staged schema adds.
    pub fn staged_indexes(&self) -> impl Iterator<Item = (&Collection, &Index)> {
        self.staged.iter().flat_map(|staged| staged.all_collections()).flat_map(|collection| {
            let added = collection.indexes_beyond(self.collection(collection.id).map(Arc::as_ref));
            added.map(|index| (&**collection, index))
        })
    }

    /// Takes over what the active and the staged schema have in common.
    fn share(&mut self, other: &Self) {
        (self.version, self.next_collection, self.next_index) =
            (other.version, other.next_collection, other.next_index);
        self.builds.clone_from(&other.builds);
        self.rewritten.clone_from(&other.rewritten);
    }
}

/// The active schema, given the one that the catalog's documents describe.
pub(super) fn load_active(view: &mut View, language: &dyn Language, staged: Schema) -> Result<Schema> {
    let (mut active, range) = (staged.clone(), KeyRange::prefix(&layout::held(staged.database())));
    let cursor = Cursor::unrecorded(view.snapshot().clone(), range, Direction::Forward);
    for Held { reference, contents, .. } in read_held(view, cursor)? {
        active.set(language, reference.collection, reference.id, contents.as_ref().map(|(_, fields)| fields))?;
    }
    active.staged = Some(Arc::new(staged));
    Ok(active)
}

fn read_held(view: &mut View, mut records: Cursor) -> Result<Vec<Held>> {
    let mut held = Vec::new();
    while let Some(Entry { key, version }) = records.next(view)? {
        let place = key.split_last_chunk().and_then(|(key, id)| Some((*key.last_chunk()?, *id)));
        let (kind, id) = place.ok_or_else(|| Error::damaged("key"))?;
        let reference = Reference::new(CollectionId(u32::from_be_bytes(kind)), i64::from_be_bytes(id));
        let header = record::open(&version.value)?.0;
        let contents = record::decode(&version.value)?.as_object().map(|fields| (header, fields.clone()));
        held.push(Held { key, reference, contents });
    }
    Ok(held)
}

impl Transaction {
    /// Makes the changes to definitions from here on wait for [`Transaction::commit_staged`]. If some are staged
    /// already, it takes them back; an index that the next ones ask for again keeps what has been built of it.
    ///
    /// Call it inside [`Transaction::change_schema`]. Like the other two, it does not check the caller's role.
    pub fn stage_afresh(&mut self) -> Result<()> {
        self.guarded(|this| {
            if this.schema.is_staged {
                return this.in_latest_schema(Self::revert);
            }
            let schema = Arc::make_mut(&mut this.schema);
            schema.is_staged = true;
            schema.staged = Some(Arc::new(schema.clone()));
            schema.announce(&mut this.view)
        })
    }

    /// Makes the staged schema the active one. It is checked again, since documents may have been written meanwhile.
    pub fn commit_staged(&mut self) -> Result<()> {
        let (active, Some(staged)) = (self.schema.clone(), self.schema.staged.clone()) else { return Ok(()) };
        self.change_schema(|this| {
            let changed = this.unstage(&staged)?;
            for reference in changed {
                let item =
                    [&staged, &active].into_iter().find_map(|it| it.item_by_id(reference.collection, reference.id));
                item.into_iter().for_each(|item| this.unfinished.note(&active, item.reference.clone()));
            }
            this.unfinished.committing = Some(staged);
            Ok(())
        })
    }

    /// Discards the staged schema.
    pub fn abandon_staged(&mut self) -> Result<()> {
        let active = self.schema.clone();
        self.guarded(|this| {
            let unfinished = this.unfinished.clone();
            this.in_latest_schema(|this| {
                let mut added = active.staged_indexes();
                added.try_for_each(|(collection, index)| this.drop_index(index.id, &[collection.id]))?;
                if this.is_staging() { this.revert() } else { Ok(()) }
            })?;
            this.unfinished = unfinished;
            if active.is_staged { this.unstage(&active).map(drop) } else { Ok(()) }
        })
    }

    /// Runs `work` with the schema that changes to definitions apply to.
    pub(super) fn in_latest_schema<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let Some(staged) = self.schema.staged.clone() else { return work(self) };
        let mut active = std::mem::replace(&mut self.schema, staged);
        Arc::make_mut(&mut self.schema).share(&active);
        self.catalog.active = Some(active.clone());
        self.forget_documents();
        let result = work(self);
        self.forget_documents();
        self.catalog.active = None;
        let restored = Arc::make_mut(&mut active);
        restored.share(&self.schema);
        restored.staged = Some(self.schema.clone());
        self.schema = active;
        result
    }

    /// Whether [`Transaction::in_latest_schema`] has put a staged schema in place of the active one.
    pub(super) fn is_staging(&self) -> bool {
        self.catalog.active.is_some()
    }

    /// Keeps the active version of a definition that is about to be changed in the staged schema.
    pub(super) fn hold(&mut self, kind: CollectionId, id: i64) -> Result<()> {
        let key = [&layout::held(self.database())[..], &kind.0.to_be_bytes(), &id.to_be_bytes()].concat();
        if !self.is_staging() || self.view.get(&key)?.is_some() {
            return Ok(());
        }
        let fields = self.schema.item_by_id(kind, id).map(|item| item.stored.clone());
        let header = self.live(&Reference::new(kind, id))?.map(|document| document.header()).unwrap_or_default();
        self.view.write_record(&key, Some(record::encode(header, &Value::from(fields))?))
    }

    fn held(&mut self) -> Result<Vec<Held>> {
        let records = Cursor::new(&self.view, KeyRange::prefix(&layout::held(self.database())), Direction::Forward);
        read_held(&mut self.view, records)
    }

    fn revert(&mut self) -> Result<()> {
        for Held { reference: Reference { collection: kind, id, .. }, contents, .. } in self.held()? {
            if contents.is_some() || self.schema.item_by_id(kind, id).is_some() {
                store_item(self, kind, id, contents)?;
            }
        }
        Ok(())
    }

    /// Makes `kept` the only schema, and returns the definitions that were held.
    fn unstage(&mut self, kept: &Schema) -> Result<Vec<Reference>> {
        let mut schema = kept.clone();
        schema.share(&self.schema);
        (schema.is_staged, schema.staged) = (false, None);
        schema.announce(&mut self.view)?;
        self.schema = Arc::new(schema);
        self.forget_documents();
        let held = self.held()?;
        held.into_iter().map(|held| self.view.write_record(&held.key, None).map(|()| held.reference)).collect()
    }
}
