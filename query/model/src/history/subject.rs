//! What a history or a stream is about, and where its keys lie.

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{KeyRange, Timestamp};

use super::{Event, EventAction};
use crate::encoding::{layout, record};
use crate::{
    Collection, CollectionId, Document, Error, Index, Listing, Match, Reference, Result, Selection, Transaction, Value,
};

/// Something that events happen to.
#[derive(Debug, Clone)]
pub enum Subject {
    /// A document, which is created, updated and deleted.
    Document(Reference),
    /// The set that holds only this document, while it exists.
    Singleton(Reference),
    /// The documents of a collection, or the entries of one of its indexes.
    Set(Selection),
    /// The entries of a v4 index.
    Match(Match),
}

/// A [`Subject`] as the schema of one transaction understands it. The default one has no changes.
#[derive(Debug, Clone, Default)]
pub struct Watch {
    pub(super) parts: Vec<Part>,
    /// Whether the caller may see every entry, even of a document that it may not read.
    pub(super) is_unrestricted: bool,
}

/// The share that one collection has in a subject.
#[derive(Debug, Clone)]
pub(crate) struct Part {
    pub(crate) collection: Arc<Collection>,
    /// Without one, a document's own key is its entry.
    pub(crate) index: Option<Arc<Index>>,
    pub(crate) range: KeyRange,
    /// What every key starts with: the collection, the index and the terms.
    pub(crate) prefix: Vec<u8>,
}

/// A class of the changes to a collection. A change is in several, and whoever watches it listens to one.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Channel {
    /// All of them.
    Everything,
    /// Those to the document with this id.
    Document(i64),
    /// Those to the entries that have the same terms.
    Terms {
        /// The id of the index.
        index: u32,
        /// What the keys of the entries start with.
        prefix: Bytes,
    },
}

/// A key of a set, and its record.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Member {
    pub(super) key: Bytes,
    pub(super) record: Bytes,
}

impl Watch {
    /// The changes that can matter to it.
    pub fn channels(&self) -> Vec<(CollectionId, Channel)> {
        let channel = |part: &Part| match (&part.index, part.only_id()) {
            (Some(index), _) => Channel::Terms { index: index.id, prefix: part.prefix.clone().into() },
            (None, Some(id)) => Channel::Document(id),
            (None, None) => Channel::Everything,
        };
        self.parts.iter().map(|part| (part.collection.id, channel(part))).collect()
    }

    pub(super) fn part(&self, collection: CollectionId) -> Option<&Part> {
        self.parts.iter().find(|part| part.collection.id == collection)
    }
}

impl Part {
    /// The id of its document, if it is about one.
    pub(super) fn only_id(&self) -> Option<i64> {
        let is_one_key = self.index.is_none() && self.range.end == KeyRange::key_after(&self.range.start);
        is_one_key.then(|| layout::document_id(&self.range.start).ok()).flatten()
    }

    /// The keys that `document` has in it, in order. One that has expired has none.
    pub(super) fn members(&self, transaction: &mut Transaction, document: Option<&Document>) -> Result<Vec<Member>> {
        let now = transaction.snapshot_time();
        let Some(document) = document.filter(|it| !it.header().is_expired(now)) else { return Ok(Vec::new()) };
        let mut members: Vec<_> = match &self.index {
            Some(index) => {
                let entries = transaction.entries(&self.collection, index, document)?;
                entries.into_iter().map(|entry| Member { key: entry.key.bytes, record: entry.record.bytes }).collect()
            }
            None => {
                let key = transaction.group(self.collection.id).document(document.id());
                vec![Member { key: Bytes::copy_from_slice(&key), record: Bytes::new() }]
            }
        };
        members.retain(|member| self.range.contains(&member.key));
        Ok(members)
    }

    /// The entries that came and went at `ts`, as a document went from one of `versions` to the other.
    pub(super) fn events(
        &self,
        transaction: &mut Transaction,
        ts: Timestamp,
        [before, after]: [Option<&Document>; 2],
    ) -> Result<Vec<Event>> {
        let (old, new) = (self.members(transaction, before)?, self.members(transaction, after)?);
        let mut events = Vec::new();
        for (action, members, others) in [(EventAction::Add, &new, &old), (EventAction::Remove, &old, &new)] {
            for member in members.iter().filter(|it| others.binary_search_by(|other| other.key.cmp(&it.key)).is_err()) {
                events.push(self.event(ts, action, &member.key, &member.record)?);
            }
        }
        Ok(events)
    }

    pub(super) fn event(&self, ts: Timestamp, action: EventAction, key: &Bytes, record: &[u8]) -> Result<Event> {
        let values = match self.index.as_ref().map(|_| record::decode(record)).transpose()? {
            None => Vec::new(),
            Some(Value::Array(values)) => values.into_vec(),
            Some(_) => return Err(Error::damaged("index entry")),
        };
        let reference = Reference::new(self.collection.id, layout::document_id(key)?);
        // A copy, since the key may share its memory with a whole page.
        let position = Bytes::copy_from_slice(&key[self.prefix.len()..]);
        Ok(Event { values, position, ..Event::bare(reference, ts, action) })
    }
}

impl Transaction {
    /// Prepares to follow the changes to `subject`. It is refused unless the caller may read some of it.
    pub fn watch(&mut self, subject: &Subject) -> Result<Watch> {
        let watch = self.guarded(|this| this.locate(subject))?;
        let is_readable = watch.parts.iter().all(|part| self.can_read(part.collection.id));
        match watch.is_unrestricted || is_readable || matches!(subject, Subject::Match(_)) {
            true => Ok(watch),
            false => Err(Error::PermissionDenied),
        }
    }

    pub(super) fn locate(&mut self, subject: &Subject) -> Result<Watch> {
        let (parts, listing) = match subject {
            Subject::Document(reference) | Subject::Singleton(reference) => {
                let range = KeyRange::single(&self.group(reference.collection).document(reference.id));
                let part = self.part_of(&Selection::all(reference.collection))?.map(|part| Part { range, ..part });
                (Vec::from_iter(part), Listing::Readable)
            }
            Subject::Set(selection) if selection.index.is_some() => {
                (Vec::from_iter(self.part_of(selection)?), Listing::Readable)
            }
            Subject::Set(selection) => {
                (Vec::from_iter(self.part_of(selection)?), self.collection_listing(selection.collection)?)
            }
            Subject::Match(selection) => {
                let Some(index) = self.schema.v4_index_by_id(selection.index) else { return Ok(Watch::default()) };
                let index = Reference::named(CollectionId::INDEX, index.id, index.name.clone());
                (self.parts_of(selection)?, self.index_listing(&index, &selection.terms)?)
            }
        };
        Ok(Watch { parts, is_unrestricted: matches!(listing, Listing::Everything) })
    }
}
