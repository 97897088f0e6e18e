//! Turning one accepted change into keys: the document, its index entries and its place in the change log.

use dunlin_kv::{Direction, Entry, KeyRange, Timestamp, Version};

use super::cache::Cached;
use super::read_set::Read;
use super::{Cursor, Transaction};
use crate::encoding::record::{self, Header};
use crate::encoding::{layout, upkeep};
use crate::index::IndexEntry;
use crate::{
    Collection, CollectionId, ConstraintFailure, Document, Error, Index, MAX_TRANSACTION_BYTES, Object, Reference,
    Result, Stop,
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
        for index in collection.all_indexes() {
            self.compare_entries(collection, index, old.as_ref(), new.as_ref(), &mut changes)?;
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

    fn compare_entries(
        &mut self,
        collection: &Collection,
        index: &Index,
        old: Option<&Document>,
        new: Option<&Document>,
        changes: &mut IndexChanges,
    ) -> Result<()> {
        let mut entries =
            |document: Option<_>| document.map_or(Ok(Vec::new()), |it| self.entries(collection, index, it));
        let (mut old_entries, new_entries) = (entries(old)?.into_iter().peekable(), entries(new)?);
        let now = self.snapshot_time();
        let is_live = |document: Option<&Document>| document.is_some_and(|it| !it.header().is_expired(now));
        let mut is_duplicate = false;
        for entry in new_entries {
            changes.removed.extend(std::iter::from_fn(|| old_entries.next_if(|old| old.key.bytes < entry.key.bytes)));
            let former = old_entries.next_if(|old| old.key.bytes == entry.key.bytes);
            // Duplicates from before the constraint stay as they are, so only a new claim is checked.
            let is_new_claim = index.is_unique && is_live(new) && (former.is_none() || !is_live(old));
            is_duplicate = is_duplicate || is_new_claim && self.is_taken(&entry)?;
            if former.is_none_or(|former| former.record != entry.record) {
                if index.is_unique && !is_new_claim {
                    // Its `ttl` has changed. A rival with a later snapshot may find it expired, and take its terms.
                    self.view.reads.add(Read::Range(entry.same_terms()));
                }
                changes.written.push(entry);
            }
        }
        changes.removed.extend(old_entries);
        if is_duplicate {
            let paths = index.terms.iter().map(|term| term.path.clone()).collect();
            changes.duplicates.push(ConstraintFailure { paths, message: "Failed unique constraint".to_owned() });
        }
        Ok(())
    }

    /// Whether another live document has the terms of `entry`. Reading them makes two concurrent claims conflict.
    fn is_taken(&mut self, entry: &IndexEntry) -> Result<bool> {
        let mut holders = Cursor::new(&self.view, entry.same_terms(), Direction::Forward);
        while let Some(Entry { key, version }) = holders.next(&mut self.view)? {
            if key != entry.key.bytes && !record::open(&version.value)?.0.is_expired(self.snapshot_time()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn write_entry(&mut self, entry: IndexEntry) -> Result<()> {
        let size = entry.size();
        self.view.write(entry.key, Some(entry.record), size)
    }

    /// Gives new indexes the entries of every existing document.
    pub(crate) fn build_indexes(&mut self, collection: &Collection, indexes: &[&Index]) -> Result<()> {
        let (group, size_before) = (self.group(collection.id), self.view.size());
        let explain = |error| match error {
            Error::Stopped(Stop::TooLarge(_)) => Error::too_large(format!(
                "The collection `{}` is too large to index: a new index or constraint is built in one transaction, \
                 which may write {MAX_TRANSACTION_BYTES} bytes.",
                collection.name
            )),
            other => other,
        };
        let mut documents = Cursor::new(&self.view, KeyRange::prefix(&group.documents().bytes), Direction::Forward);
        while let Some(Entry { key, version }) = documents.next(&mut self.view)? {
            let document = collection.open(layout::document_id(&key)?, version)?;
            for index in indexes {
                self.charge(1)?;
                let entries = self.entries(collection, index, &document)?;
                entries.into_iter().try_for_each(|entry| self.write_entry(entry)).map_err(explain)?;
            }
        }
        self.view.stats.count_write(self.view.size() - size_before);
        Ok(())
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
