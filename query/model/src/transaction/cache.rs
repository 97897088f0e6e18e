//! The documents that a transaction has at hand.

use dunlin_kv::Timestamp;
use indexmap::IndexMap;

use crate::{CollectionId, Document, Text, Value};

/// When either bound is reached the cache starts afresh, which suits a query that streams through a large set.
const MAX_DOCUMENTS: usize = 1 << 15;
const MAX_BYTES: usize = 32 << 20;

/// The size of a document is not known before it is fetched, so batches are sized by the largest seen so far.
const FIRST_BATCH_DOCUMENTS: usize = 32;
const MAX_BATCH_DOCUMENTS: usize = 256;
const BATCH_BYTES: usize = 4 << 20;

/// A document at a read time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Address {
    pub(super) time: Option<Timestamp>,
    pub(super) collection: CollectionId,
    pub(super) id: i64,
}

#[derive(Debug)]
pub(super) struct Cached {
    /// As it is stored, even if it has expired.
    pub(super) document: Option<Document>,
    /// False for a document that was fetched ahead and not yet asked for: it is in neither the read set nor the stats.
    pub(super) is_used: bool,
}

/// A reference that was found in a field of a document.
#[derive(Debug)]
pub(super) struct Link {
    pub(super) source: Address,
    pub(super) field: Text,
    pub(super) target: Address,
}

#[derive(Debug, Default)]
pub(super) struct DocumentCache {
    /// In the order in which they came, which for a page is the order in which they will be used.
    documents: IndexMap<Address, Cached, foldhash::fast::RandomState>,
    /// The latest that the query has seen.
    pub(super) link: Option<Link>,
    /// Whether it has read the target of one. Scans then bring in each page whole, so that its links can be seen.
    pub(super) follows_links: bool,
    bytes: usize,
    largest_document_bytes: usize,
    /// The documents on the latest page of an index scan. If the query wants one, it probably wants the rest.
    upcoming: Vec<Address>,
}

impl DocumentCache {
    pub(super) fn get(&mut self, address: Address) -> Option<&mut Cached> {
        self.documents.get_mut(&address)
    }

    pub(super) fn insert(&mut self, address: Address, cached: Cached) {
        if self.documents.len() >= MAX_DOCUMENTS || self.bytes >= MAX_BYTES {
            self.documents.clear();
            self.bytes = 0;
        }
        let bytes = cached.document.as_ref().map_or(0, Document::stored_bytes);
        self.bytes += bytes;
        self.largest_document_bytes = self.largest_document_bytes.max(bytes);
        self.documents.insert(address, cached);
    }

    pub(super) fn reserve(&mut self, documents: usize) {
        self.documents.reserve(documents);
    }

    pub(super) fn expect(&mut self, addresses: impl Iterator<Item = Address>) {
        self.upcoming.clear();
        self.upcoming.extend(addresses);
    }

    /// How many documents to ask storage for at once.
    pub(super) fn batch_size(&self) -> usize {
        let fitting = BATCH_BYTES.checked_div(self.largest_document_bytes);
        fitting.map_or(FIRST_BATCH_DOCUMENTS, |documents| documents.clamp(1, MAX_BATCH_DOCUMENTS))
    }

    /// A batch of what the documents after the link's source refer to, in the same field and the same collection.
    pub(super) fn parallel_targets(&self, Link { source, field, target }: &Link) -> Vec<Address> {
        let later = self.documents.get_index_of(source).and_then(|place| self.documents.get_range(place + 1..));
        let is_sibling = |address: &Address| (address.time, address.collection) == (source.time, source.collection);
        let siblings = later.into_iter().flatten().take(self.batch_size()).filter(|(address, _)| is_sibling(address));
        let targets = siblings.filter_map(|(_, cached)| match cached.document.as_ref()?.field(field) {
            Ok(Some(Value::Reference(found))) if found.collection == target.collection && found.id >= 0 => {
                Some(found.id)
            }
            _ => None,
        });
        let mut ids: Vec<_> = targets.collect();
        ids.sort_unstable();
        ids.dedup();
        ids.into_iter().map(|id| Address { id, ..*target }).collect()
    }

    /// If `address` is upcoming, takes a batch of the upcoming documents that starts with it.
    pub(super) fn take_upcoming(&mut self, address: Address) -> Vec<Address> {
        let Some(start) = self.upcoming.iter().position(|&upcoming| upcoming == address) else { return Vec::new() };
        let end = self.upcoming.len().min(start + self.batch_size());
        self.upcoming.drain(..end).skip(start).collect()
    }
}
