//! Each collection's list of the documents that have a `ttl`, in the order in which they expire.

use super::Transaction;
use crate::encoding::record;
use crate::{Collection, Document, Reference, Result};

impl Transaction {
    /// Keeps the list in step with a change to a document from `old` to `new`.
    pub(super) fn note_expiry(&mut self, old: Option<&Document>, new: Option<&Document>) -> Result<()> {
        let key = |document: Option<&Document>| {
            let (reference, ttl) = (document?.reference(), document?.header().ttl?);
            (!reference.collection.is_named())
                .then(|| self.group(reference.collection).expiry(ttl.timestamp(), reference.id))
        };
        let (old, new) = (key(old), key(new));
        if old != new {
            old.into_iter().try_for_each(|key| self.view.write(key.into(), None, 0))?;
            new.into_iter().try_for_each(|key| self.view.write(key.into(), Some(record::empty()?), 0))?;
        }
        Ok(())
    }

    /// Deletes the document `id` and its index entries, if it has expired.
    pub(crate) fn remove_expired(&mut self, collection: &Collection, id: i64) -> Result<()> {
        match self.stored(&Reference::new(collection.id, id))? {
            Some(document) if document.header().is_expired(self.snapshot_time()) => self.store(collection, id, None),
            _ => Ok(()),
        }
    }
}
