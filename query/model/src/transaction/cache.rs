//! The documents that a transaction has at hand.

use std::collections::HashMap;

use dunlin_kv::Timestamp;

use crate::{CollectionId, Document};

/// When either bound is reached the cache starts afresh, which suits a query that streams through a large set.
const MAX_DOCUMENTS: usize = 1 << 15;
const MAX_BYTES: usize = 32 << 20;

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

#[derive(Debug, Default)]
pub(super) struct DocumentCache {
    documents: HashMap<Address, Cached>,
    bytes: usize,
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
        self.bytes += cached.document.as_ref().map_or(0, Document::stored_bytes);
        self.documents.insert(address, cached);
    }

    pub(super) fn expect(&mut self, addresses: impl Iterator<Item = Address>) {
        self.upcoming.clear();
        self.upcoming.extend(addresses);
    }

    /// If `address` is upcoming, takes it and up to `limit` of the upcoming documents from there on.
    pub(super) fn take_upcoming(&mut self, address: Address, limit: usize) -> Vec<Address> {
        let Some(start) = self.upcoming.iter().position(|&upcoming| upcoming == address) else { return Vec::new() };
        let end = self.upcoming.len().min(start + limit);
        self.upcoming.drain(..end).skip(start).collect()
    }
}
