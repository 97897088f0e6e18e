//! Turning one accepted change into keys: the document, its index entries and its place in the change log.

use std::sync::Arc;

use dunlin_kv::{Direction, Entry, KeyRange, Timestamp, Version};

use super::cache::Cached;
use super::read_set::Read;
use super::{Cursor, Transaction};
use crate::encoding::record::{self, Header};
use crate::encoding::{layout, upkeep};
use crate::index::IndexEntry;
use crate::{
    Collection, CollectionId, ConstraintFailure, Document, Error, Index, IndexStatus, Object, Reference, Result,
    Schema, Stop,
};

/// What a change does to a collection's indexes.
#[derive(Default)]
struct IndexChanges {
    removed: Vec<IndexEntry>,
    written: Vec<IndexEntry>,
    duplicates: Vec<ConstraintFailure>,
}

impl Transaction {
    /// Makes `contents` the document's next version, or deletes it. If it breaks a constraint, nothing is written.
    pub(crate) fn store(&mut self, collection: &Collection, id: i64, contents: Option<(Header, Object)>) -> Result<()> {
        let (reference, group) = (Reference::new(collection.id, id), self.group(collection.id));
        let old = self.stored(&reference)?;
        let record = contents.map(|(header, fields)| record::encode(header, &fields.into())).transpose()?;
        let version = record.as_ref().map(|record| Version { value: record.bytes.clone(), time: Timestamp::PENDING });
        let new = version.map(|version| Document::decode(reference.clone(), version)).transpose()?;

        let mut changes = IndexChanges::default();
        let (schema, versions) = (self.schema.clone(), [old.clone(), new.clone()]);
        for index in collection.all_indexes().chain(schema.v4_parts(collection.id)) {
            self.compare_entries(collection, index, &versions, &mut changes)?;
        }
        if let Some(staged) = schema.staged() {
            self.compare_staged_entries(collection, staged, &versions, &mut changes)?;
        }
        if !changes.duplicates.is_empty() {
            let message = "Failed unique constraint.".to_owned();
            return Err(Error::Constraint { message, failures: changes.duplicates });
        }

        let key = group.document(id);
        let document_size = key.len() + record.as_ref().map_or(0, |record| record.bytes.len());
        let entries_size: usize = changes.removed.iter().chain(&changes.written).map(IndexEntry::size).sum();
        self.view.stats.count_write(document_size + entries_size);
        self.view.write(key.to_vec().into(), record, document_size)?;
        self.view.write(group.change(id), Some(record::empty()?), 0)?;
        self.note_expiry(old.as_ref(), new.as_ref())?;
        for entry in changes.removed {
            self.view.write(entry.key, None, entry.terms_end)?;
        }
        self.check_write_limits(document_size - key.len(), &changes.written)?;
        changes.written.into_iter().try_for_each(|entry| self.write_entry(entry))?;
        self.cache.insert(self.address(&reference), Cached { document: new, is_used: true });
        self.charge(1 + entries_size / 256)
    }

    /// The indexes that a staged schema adds are kept up too, from the document as that schema will show it.
    fn compare_staged_entries(
        &mut self,
        active: &Collection,
        staged: &Arc<Schema>,
        versions: &[Option<Document>; 2],
        changes: &mut IndexChanges,
    ) -> Result<()> {
        let Some(collection) = staged.collection(active.id) else { return Ok(()) };
        let mut added = collection.indexes_beyond(Some(active)).peekable();
        if added.peek().is_none() {
            return Ok(());
        }
        let migrate =
            |version: &Option<Document>| version.as_ref().map(|it| collection.migrate(active, it)).transpose();
        let versions = [migrate(&versions[0])?, migrate(&versions[1])?];
        let schema = std::mem::replace(&mut self.schema, staged.clone());
        let result = added.try_for_each(|index| self.compare_entries(collection, index, &versions, changes));
        self.schema = schema;
        result
    }

    fn compare_entries(
        &mut self,
        collection: &Collection,
        index: &Index,
        [old, new]: &[Option<Document>; 2],
        changes: &mut IndexChanges,
    ) -> Result<()> {
        if !index.is_kept_up() {
            return Ok(());
        }
        let (old, new, is_building) = (old.as_ref(), new.as_ref(), index.status == IndexStatus::Building);
        let mut entries =
            |document: Option<_>| document.map_or(Ok(Vec::new()), |it| self.entries(collection, index, it));
        let old_entries = match entries(old) {
            // A version that cannot be indexed has no entries, and mending it is what lets the build succeed.
            Err(Error::Stopped(Stop::TooLarge(_))) if is_building => Vec::new(),
            result => result?,
        };
        let (mut old_entries, new_entries) = (old_entries.into_iter().peekable(), entries(new)?);
        self.record_observed_names(index)?;
        let now = self.snapshot_time();
        let is_live = |document: Option<&Document>| document.is_some_and(|it| !it.header().is_expired(now));
        let mut is_duplicate = false;
        for entry in new_entries {
            changes.removed.extend(std::iter::from_fn(|| old_entries.next_if(|old| old.key.bytes < entry.key.bytes)));
            let former = old_entries.next_if(|old| old.key.bytes == entry.key.bytes);
            // Duplicates from before the constraint stay as they are, so only a new claim is checked.
            let is_new_claim = index.is_unique && is_live(new) && (former.is_none() || !is_live(old));
            is_duplicate = is_duplicate || is_new_claim && self.is_taken(collection, index, &entry)?;
            // A build leaves out the documents that were written after it began.
            if is_building || former.is_none_or(|former| former.record != entry.record) {
                if index.is_unique && !is_new_claim {
                    // Its `ttl` has changed. A rival with a later snapshot may find it expired, and take its terms.
                    for range in self.rivals(collection, index, &entry) {
                        self.view.reads.add(Read::Range(range));
                    }
                }
                changes.written.push(entry);
            }
        }
        changes.removed.extend(old_entries);
        if is_duplicate {
            let paths = index.terms.iter().filter(|_| index.v4.is_none()).map(|term| term.path.clone()).collect();
            changes.duplicates.push(ConstraintFailure { paths, message: "Failed unique constraint".to_owned() });
        }
        Ok(())
    }

    /// Where the entries are that would break the uniqueness of `entry`. A v4 index has some in each of its sources.
    fn rivals(&self, collection: &Collection, index: &Index, entry: &IndexEntry) -> Vec<KeyRange> {
        match index.v4.as_ref().and_then(|part| self.schema.v4_index_by_id(part.definition)) {
            Some(whole) => self.schema.sources(whole).iter().map(|it| entry.rivals(self.group(it.id))).collect(),
            None => vec![entry.rivals(self.group(collection.id))],
        }
    }

    /// Whether another live document has the terms of `entry`. Reading them makes two concurrent claims conflict.
    fn is_taken(&mut self, collection: &Collection, index: &Index, entry: &IndexEntry) -> Result<bool> {
        for range in self.rivals(collection, index, entry) {
            let mut holders = Cursor::new(&self.view, range, Direction::Forward);
            while let Some(Entry { key, version }) = holders.next(&mut self.view)? {
                if key != entry.key.bytes && !record::open(&version.value)?.0.is_expired(self.snapshot_time()) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn write_entry(&mut self, entry: IndexEntry) -> Result<()> {
        let size = entry.size();
        self.view.write(entry.key, Some(entry.record), size)
    }

    /// Writes the entries that a stored document has in a new index.
    pub(crate) fn index_document(&mut self, collection: &Collection, index: &Index, stored: Entry) -> Result<()> {
        self.charge(1)?;
        let document = collection.open(layout::document_id(&stored.key)?, stored.version)?;
        self.entries(collection, index, &document)?.into_iter().try_for_each(|entry| self.write_entry(entry))?;
        self.record_observed_names(index)
    }

    /// Makes the commit depend on the keys in `range`.
    pub(crate) fn depend_on(&mut self, range: KeyRange) {
        self.view.reads.add(Read::Range(range));
    }

    /// Whether `collection` holds a document that has not expired.
    pub(crate) fn has_documents(&mut self, collection: CollectionId) -> Result<bool> {
        let range = KeyRange::prefix(&self.group(collection).documents().bytes);
        let mut documents = Cursor::new(&self.view, range, Direction::Forward).expecting(1);
        while let Some(Entry { version, .. }) = documents.next(&mut self.view)? {
            self.charge(1)?;
            if !record::open(&version.value)?.0.is_expired(self.snapshot_time()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Notes that no key starting with `prefix` will be read again, so that its space can be reclaimed.
    pub(crate) fn abandon(&mut self, prefix: &[u8]) -> Result<()> {
        self.view.write(upkeep::dropped_at(Timestamp::PENDING, prefix), Some(record::empty()?), prefix.len())
    }
}
