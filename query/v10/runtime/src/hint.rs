//! Performance hints: remarks on reads that cost more than they may seem to.

use std::collections::HashMap;
use std::sync::Arc;

use dunlin_model::{CollectionId, Index, Reference, Step, Text, Value};
use dunlin_syntax::DiagnosticKind;

use crate::failure::{Location, Site};
use crate::{Call, Document, Interpreter, MAX_ELEMENTS, Set};

/// The documents that came out of an index, while hints are on.
#[derive(Default)]
pub(crate) struct IndexReads(HashMap<(CollectionId, i64), Arc<IndexUse>>);

/// A call of an index.
#[derive(Debug)]
pub(crate) struct IndexUse {
    pub(crate) collection: Text,
    pub(crate) index: Arc<Index>,
    pub(crate) location: Location,
}

impl IndexReads {
    pub(crate) fn add(&mut self, reference: &Reference, source: &Arc<IndexUse>) {
        if self.0.len() < MAX_ELEMENTS {
            self.0.insert((reference.collection, reference.id), source.clone());
        }
    }

    fn source(&self, value: &Value) -> Option<Arc<IndexUse>> {
        if self.0.is_empty() {
            return None;
        }
        let reference = Document::of(value)?.reference;
        self.0.get(&(reference.collection, reference.id)).cloned()
    }
}

impl IndexUse {
    fn covers(&self, field: &str) -> bool {
        let fields = self.index.terms.iter().chain(&self.index.values).filter(|field| !field.multi_value);
        let mut first_steps = fields.filter_map(|field| field.path.0.first());
        matches!(field, "id" | "coll" | "data")
            || first_steps.any(|step| matches!(step, Step::Field(name) if name == field))
    }
}

impl Interpreter<'_> {
    pub(crate) fn hint_at_field(&mut self, receiver: &Value, field: &str, site: Site<'_>) {
        if let Some(source) = self.state.index_reads.source(receiver).filter(|source| !source.covers(field)) {
            let (collection, index) = (&source.collection, &source.index.name);
            let message =
                format!("non_covered_document_read - .{field} is not covered by the {collection}.{index} index.");
            self.state.notes.add(DiagnosticKind::PerformanceHint, message, site);
        }
    }

    pub(crate) fn hint_at_whole_document(&mut self, document: &Value) {
        if let Some(source) = self.state.index_reads.source(document) {
            let (collection, index) = (&source.collection, &source.index.name);
            let message = format!("non_covered_document_read - Full documents returned from {collection}.{index}.");
            self.state.notes.add(DiagnosticKind::PerformanceHint, message, (&source.location).into());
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
