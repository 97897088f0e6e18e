//! Reading documents.

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Snapshot, Timestamp, Version};

use super::Transaction;
use super::cache::{Address, Cached, Link};
use super::read_set::Read;
use crate::encoding::layout::DocumentKey;
use crate::memory::uncounted;
use crate::{CollectionId, Document, Error, Reference, Result, Text, Time, catalog};

impl Transaction {
    /// The document, unless it is missing, has expired or belonged to a deleted collection. Repeated calls are cheap.
    pub fn get(&mut self, reference: &Reference) -> Result<Option<Document>> {
        self.guarded(|this| {
            if let Some(subject) = this.sandbox.subject(reference) {
                return Ok(Some(subject.clone()));
            }
            this.sandbox.check_read()?;
            if !this.may_read(reference)? {
                return Err(Error::PermissionDenied);
            }
            match this.live(reference)? {
                Some(document) if reference.collection.is_native() => catalog::show(this, &document).map(Some),
                document => Ok(document),
            }
        })
    }

    /// Whether this transaction has deleted the document.
    pub fn was_deleted(&self, reference: &Reference) -> bool {
        self.read_time.is_none()
            && self.sandbox.allows_reads()
            && self.view.written(&self.key_of(self.address(reference))) == Some(None)
    }

    /// Fetches documents in a few round trips, ahead of [`Transaction::get`]. It does not count as reading them.
    pub fn prefetch(&mut self, references: &[Reference]) -> Result<()> {
        let readable = |reference: &&Reference| {
            self.can_read(reference.collection) && self.schema.collection(reference.collection).is_some()
        };
        let addresses: Vec<_> = references.iter().filter(readable).map(|reference| self.address(reference)).collect();
        let batch_size = self.cache.batch_size();
        self.guarded(|this| addresses.chunks(batch_size).try_for_each(|batch| this.fetch(batch)))
    }

    /// Notes that `field` of `source` holds `target`. If the query goes on to read that, it will probably do the same
    /// for the rest of the page that `source` came in, so all that they refer to is then fetched together.
    pub fn expect_reference(&mut self, source: &Reference, field: &str, target: &Reference) {
        self.cache.link =
            Some(Link { source: self.address(source), field: field.into(), target: self.address(target) });
    }

    /// The catalog document called `name`. Its id is [`Reference::NO_ID`] if the caller can see none.
    pub fn by_name(&mut self, collection: CollectionId, name: &str) -> Result<Reference> {
        self.sandbox.check_read()?;
        let id = match self.can_read(collection) {
            true => self.guarded(|this| catalog::id_by_name(this, collection, name))?,
            false => None,
        };
        Ok(Reference::named(collection, id.unwrap_or(Reference::NO_ID), name))
    }

    /// The present name of a catalog document; else the name that `reference` remembers; else, if this transaction
    /// has deleted it, the name that it had before.
    pub fn name_of(&mut self, reference: &Reference) -> Result<Option<Text>> {
        let remembered = reference.name().cloned();
        if !reference.collection.is_named() || !self.may_read(reference)? {
            return Ok(remembered);
        }
        let mut document = self.get(reference)?;
        if remembered.is_none() && self.was_deleted(reference) {
            self.read_time = Some(self.snapshot_time());
            let former = self.get(reference);
            self.read_time = None;
            document = former.or_else(|error| if error == Error::PermissionDenied { Ok(None) } else { Err(error) })?;
        }
        Ok(document.and_then(|document| document.reference().name().cloned()).or(remembered))
    }

    /// The document as it is stored, whoever the caller is.
    pub(crate) fn live(&mut self, reference: &Reference) -> Result<Option<Document>> {
        let Some(document) = self.stored(reference)? else { return catalog::blank_definition(reference) };
        Ok(Some(document).filter(|document| !document.header().is_expired(self.snapshot_time())))
    }

    /// Like [`Transaction::live`], but an expired document counts too.
    pub(super) fn stored(&mut self, reference: &Reference) -> Result<Option<Document>> {
        if reference.id < 0 || self.schema.collection(reference.collection).is_none() {
            return Ok(None);
        }
        let address = self.address(reference);
        if self.cache.get(address).is_none() {
            let batch = self.cache.take_upcoming(address);
            self.fetch(&batch)?;
            if let Some(link) = self.cache.link.take_if(|link| link.target == address) {
                self.cache.follows_links = true;
                // One goes first, to show how large they are.
                self.fetch(&[address])?;
                self.fetch(&self.cache.parallel_targets(&link))?;
            }
        }
        let document = match self.cache.get(address) {
            Some(Cached { document, is_used: true }) => return Ok(document.clone()),
            Some(Cached { document, is_used }) => {
                *is_used = true;
                document.clone()
            }
            None => {
                let version = self.read_one(address)?;
                self.remember(address, version, true)?
            }
        };
        let key = self.key_of(address);
        self.view.stats.count_read(key.len() + document.as_ref().map_or(0, Document::stored_bytes));
        if address.time.is_none() {
            self.view.reads.add(Read::Document(key));
        }
        Ok(document)
    }

    fn read_one(&mut self, address: Address) -> Result<Option<Version>> {
        if let Some(time) = address.time.filter(|_| self.may_be_rewritten(address)) {
            return self.rewritten_version(address.collection, address.id, time);
        }
        let key = self.key_of(address);
        uncounted(|| match address.time {
            Some(time) => Ok(self.past(address.collection, time)?.get(&key)?),
            None => self.view.written(&key).map_or_else(|| Ok(self.view.snapshot.get(&key)?), Ok),
        })
    }

    /// Brings documents of one read time into the cache.
    fn fetch(&mut self, addresses: &[Address]) -> Result<()> {
        let mut snapshot = self.view.snapshot.clone();
        let (mut missing, mut keys) = (Vec::<Address>::new(), Vec::new());
        for &address in addresses {
            if self.cache.get(address).is_some() || self.is_written(address) || self.may_be_rewritten(address) {
                continue;
            }
            let is_new_collection = missing.last().is_none_or(|last| last.collection != address.collection);
            if let Some(time) = address.time.filter(|_| is_new_collection) {
                snapshot = self.past(address.collection, time)?;
            }
            keys.push(Bytes::copy_from_slice(&self.key_of(address)));
            missing.push(address);
        }
        if !missing.is_empty() {
            self.cache.reserve(missing.len());
            for (address, version) in missing.into_iter().zip(uncounted(|| snapshot.get_many(&keys))?) {
                self.remember(address, version, false)?;
            }
        }
        Ok(())
    }

    pub(super) fn remember(
        &mut self,
        address: Address,
        version: Option<Version>,
        is_used: bool,
    ) -> Result<Option<Document>> {
        let collection = version.as_ref().and_then(|_| self.schema.collection(address.collection));
        let document = collection.zip(version).map(|(it, version)| it.open(address.id, version)).transpose()?;
        self.cache.insert(address, Cached { document: document.clone(), is_used });
        Ok(document)
    }

    /// The snapshot at `time`, if `collection` keeps its history that far back.
    pub(crate) fn past(&self, collection: CollectionId, time: Timestamp) -> Result<Arc<dyn Snapshot>> {
        let now = self.snapshot_time();
        let floor = self.schema.collection(collection).map_or(now, |collection| collection.history_floor(now));
        let refuse = |relation: &str, limit: Timestamp| {
            let (time, limit) = (Time::from(time), Time::from(limit));
            Err(Error::InvalidTime(format!("Requested timestamp {time} {relation} allowed timestamp {limit}.")))
        };
        match time {
            time if time > now => refuse("greater than maximum", now),
            time if time < floor => refuse("less than minimum", floor),
            time => Ok(self.view.snapshot.at(time)?),
        }
    }

    pub(super) fn is_written(&self, address: Address) -> bool {
        address.time.is_none() && self.view.written(&self.key_of(address)).is_some()
    }

    pub(super) fn address(&self, reference: &Reference) -> Address {
        Address { time: self.read_time, collection: reference.collection, id: reference.id }
    }

    fn key_of(&self, address: Address) -> DocumentKey {
        self.group(address.collection).document(address.id)
    }
}
