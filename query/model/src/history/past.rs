//! Reading the past of a collection whose history has been rewritten.
//!
//! What storage held at a time is wrong only for the documents that were rewritten since. Their keys are worked out
//! from their timelines and laid over it. The schema says which collections have ever had a rewrite, so the others pay
//! nothing.

use std::collections::BTreeMap;

use bytes::Bytes;
use dunlin_kv::{Timestamp, Version};

use crate::{CollectionId, Error, Index, MAX_TRANSACTION_BYTES, Result, Transaction};

/// Keys whose past differs from what storage held, and what each should be.
pub(crate) type Corrections = BTreeMap<Bytes, Option<Version>>;

impl Transaction {
    /// The version of a document that is valid at `time`.
    pub(crate) fn rewritten_version(
        &mut self,
        collection: CollectionId,
        id: i64,
        time: Timestamp,
    ) -> Result<Option<Version>> {
        self.past(collection, time)?;
        let Some(collection) = self.schema.collection(collection).cloned() else { return Ok(None) };
        Ok(self.moment_at(&collection, id, time)?.and_then(|moment| moment.version))
    }

    /// What a scan at `time` must lay over the documents of `collection`, and over the entries of `index`.
    pub(crate) fn corrections(
        &mut self,
        collection: CollectionId,
        index: Option<&Index>,
        time: Option<Timestamp>,
    ) -> Result<Corrections> {
        let mut corrections = Corrections::new();
        let time = time.filter(|_| self.schema.is_rewritten(collection));
        let Some((time, collection)) = time.and_then(|time| Some((time, self.schema.collection(collection)?.clone())))
        else {
            return Ok(corrections);
        };
        let (stored, group, mut bytes) = (self.past(collection.id, time)?, self.group(collection.id), 0);
        for id in self.rewritten_ids(collection.id, time, time)? {
            let (key, valid) = (group.document(id), self.rewritten_version(collection.id, id, time)?);
            if let Some(index) = index {
                for (version, is_valid) in [(stored.get(&key)?, false), (valid.clone(), true)] {
                    let Some(version) = version else { continue };
                    let document = collection.open(id, version)?;
                    for entry in self.entries(&collection, index, &document)? {
                        bytes += entry.size();
                        let version = Version { value: entry.record.bytes, time: document.ts() };
                        corrections.insert(entry.key.bytes, is_valid.then_some(version));
                    }
                }
            }
            bytes += key.len() + valid.as_ref().map_or(0, |version| version.value.len());
            corrections.insert(Bytes::copy_from_slice(&key), valid);
            if bytes > MAX_TRANSACTION_BYTES {
                let name = &collection.name;
                return Err(Error::too_large(format!(
                    "Too much of the history of `{name}` was rewritten after that time."
                )));
            }
        }
        Ok(corrections)
    }
}
