//! What `crate::history` needs of a transaction's insides.

use std::sync::Arc;

use dunlin_kv::{Timestamp, Version};

use super::Transaction;
use super::cache::Address;
use super::write::Side;
use crate::access::Action;
use crate::{Collection, Document, Reference, Result};

impl Transaction {
    pub(crate) fn check_read(&self) -> Result<()> {
        self.sandbox.check_read()
    }

    /// Takes `version`, which was read elsewhere, as what the document was at `time`.
    pub(crate) fn take_as_read(
        &mut self,
        reference: &Reference,
        time: Timestamp,
        version: Option<Version>,
    ) -> Result<Option<Document>> {
        self.remember(Address { time: Some(time), collection: reference.collection, id: reference.id }, version, false)
    }

    /// The collection of a document whose history is about to be changed.
    pub(crate) fn begin_rewrite(&mut self, reference: &Reference) -> Result<Arc<Collection>> {
        let collection = self.writable(reference, Action::WriteHistory)?;
        self.claim(collection.id, Side::Documents)?;
        Ok(collection)
    }

    /// Whether the version at `address` may not be the one that storage held.
    pub(super) fn may_be_rewritten(&self, address: Address) -> bool {
        address.time.is_some() && self.schema.is_rewritten(address.collection)
    }
}
