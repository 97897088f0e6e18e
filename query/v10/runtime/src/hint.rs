//! Performance hints: remarks on reads that cost more than they may seem to.

use std::sync::Arc;

use dunlin_model::Value;
use dunlin_syntax::DiagnosticKind;

use crate::covered::IndexUse;
use crate::failure::Site;
use crate::{Call, Document, Interpreter, Set};

impl IndexUse {
    fn mentions(&self, name: &str) -> bool {
        let mut fields = self.index.terms.iter().chain(&self.index.values).filter(|field| !field.multi_value);
        matches!(name, "id" | "coll" | "data") || fields.any(|field| field.path.first_field() == Some(name))
    }
}

impl Interpreter<'_> {
    /// The index that `value` came out of, if hints are on.
    fn hinted_source(&self, value: &Value) -> Option<Arc<IndexUse>> {
        if !self.state.options.performance_hints {
            return None;
        }
        Some(self.state.index_entries.get(&Document::of(value)?)?.source.clone())
    }

    pub(crate) fn hint_at_field(&mut self, receiver: &Value, field: &str, site: Site<'_>) {
        if let Some(source) = self.hinted_source(receiver).filter(|source| !source.mentions(field)) {
            let (collection, index) = (&source.collection, &source.index.name);
            let message =
                format!("non_covered_document_read - .{field} is not covered by the {collection}.{index} index.");
            self.state.notes.add(DiagnosticKind::PerformanceHint, message, site);
        }
    }

    pub(crate) fn hint_at_whole_document(&mut self, document: &Value) {
        if let Some(IndexUse { collection, index, location: Some(location), .. }) =
            self.hinted_source(document).as_deref()
        {
            let message =
                format!("non_covered_document_read - Full documents returned from {collection}.{}.", index.name);
            self.state.notes.add(DiagnosticKind::PerformanceHint, message, location.into());
        }
    }
}

impl Call<'_> {
    /// Remarks, if hints are on and `set` comes from storage, that this call reads all of it.
    pub fn hint_full_read(&mut self, set: &Set) {
        if self.state.options.performance_hints && set.may_read_much() {
            let message = format!("full_set_read - Using {}() causes the full set to be read.", self.name());
            self.note(DiagnosticKind::PerformanceHint, message);
        }
    }

    /// Remarks, if hints are on, that this call may read all of `collection`.
    pub fn hint_collection_scan(&mut self, collection: &Value) {
        if self.state.options.performance_hints {
            let (method, collection) = (self.name(), crate::type_name(collection));
            let message = format!(
                "collection_scan - Using {method}() on collection {collection} can cause a read of every document."
            );
            self.note(DiagnosticKind::PerformanceHint, message);
        }
    }
}
