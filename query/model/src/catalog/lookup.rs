//! Names and ids of catalog documents for any caller, since FQL v4 resolves `Collection("x")` for anybody.

use std::sync::Arc;

use crate::{CollectionId, Document, Reference, Result, Text, Transaction, Value};

impl Transaction {
    /// The id of the document of this `kind` that is called `name` at present. It needs no privilege.
    pub fn resolve_name(&mut self, kind: CollectionId, name: &str) -> Result<Option<i64>> {
        if self.is_hidden_from_index(kind) {
            return Ok(None);
        }
        self.observe(name);
        match kind {
            CollectionId::DATABASE => self.guarded(|this| super::id_by_name(this, kind, name)),
            _ => Ok(self.schema.item(kind, name).map(|item| item.reference.id)),
        }
    }

    /// The name of a catalog document, or the one that it had before this transaction deleted it. It needs no privilege.
    pub fn resolve_id(&mut self, reference: &Reference) -> Result<Option<Text>> {
        let (kind, id) = (reference.collection, reference.id);
        if self.is_hidden_from_index(kind) {
            return Ok(None);
        }
        if let Some(item) = self.schema.item_by_id(kind, id) {
            self.observe(item.name());
            return Ok(Some(item.name().clone()));
        }
        if self.is_indexing() {
            return Ok(None);
        }
        if !kind.is_named() || id < 0 {
            return Ok(reference.name().cloned());
        }
        self.guarded(|this| {
            let (key, snapshot) = (this.group(kind).document(id), Arc::clone(this.view.snapshot()));
            let version = this.view.get(&key)?.map_or_else(|| snapshot.get(&key), |version| Ok(Some(version)))?;
            let Some(version) = version else { return Ok(reference.name().cloned()) };
            Ok(Document::decode(reference.clone(), version)?.field("name")?.as_ref().and_then(Value::as_text).cloned())
        })
    }

    /// An index's code may use only the names whose changes have it rebuilt.
    fn is_hidden_from_index(&self, kind: CollectionId) -> bool {
        self.is_indexing() && (kind.schema_position().is_none() || self.catalog.home.is_some())
    }
}
