//! Answering from index entries what would otherwise need the document.
//!
//! In `Plant.byBed("north").map(.height)`, if the index has `.height` among its values, each entry already holds all
//! that the query uses. So the entries that a query has just passed are remembered, and a field is looked for there
//! first. The scan's range is in the read set, and an entry is rewritten whenever one of its values changes, so this is
//! as safe as reading the document. Once the query has written, entries may be out of date, and none is used.

use std::ops::Range;
use std::sync::Arc;

use dunlin_model::{
    CollectionId, Index, IndexField, Role, Row, Selection, Step, Text, Timestamp, Value, is_reserved_field,
};
use foldhash::HashMap;

use crate::document::View;
use crate::failure::Location;
use crate::limits::BATCH_ELEMENTS;
use crate::{Document, Interpreter, Result};

/// Past either bound all entries are forgotten, which costs only speed. A full batch of a set fits.
const MAX_ENTRIES: usize = 2 * BATCH_ELEMENTS;
const MAX_ENTRY_BYTES: usize = 16 << 20;

const FETCH_AHEAD_DOCUMENTS: usize = 128;

/// An open scan of an index.
pub(crate) struct IndexUse {
    pub(crate) collection: Text,
    pub(crate) index: Arc<Index>,
    pub(crate) selection: Arc<Selection>,
    pub(crate) time: Option<Timestamp>,
    pub(crate) role: Role,
    /// Where the index was called, if performance hints are on.
    pub(crate) location: Option<Location>,
}

pub(crate) struct Entry {
    pub(crate) source: Arc<IndexUse>,
    row: Row,
}

/// The entries that the query has passed, in order.
#[derive(Default)]
pub(crate) struct IndexEntries {
    entries: Vec<Entry>,
    /// Where the latest entry of each document is.
    positions: HashMap<(CollectionId, i64), usize>,
    /// The entries whose documents were last fetched ahead.
    fetched: Range<usize>,
    bytes: usize,
}

impl IndexEntries {
    pub(crate) fn add(&mut self, source: &Arc<IndexUse>, row: Row) {
        if self.entries.len() >= MAX_ENTRIES || self.bytes >= MAX_ENTRY_BYTES {
            *self = Self::default();
        }
        let terms = source.selection.terms.iter().map(|term| term.as_str().map_or(term.parts(), str::len));
        self.bytes += 2 * row.position().len() + terms.sum::<usize>();
        let reference = row.reference();
        self.positions.insert((reference.collection, reference.id), self.entries.len());
        self.entries.push(Entry { source: source.clone(), row });
    }

    fn position(&self, document: &Document) -> Option<usize> {
        self.positions.get(&(document.reference.collection, document.reference.id)).copied()
    }

    pub(crate) fn get(&self, document: &Document) -> Option<&Entry> {
        self.position(document).map(|position| &self.entries[position])
    }
}

impl Interpreter<'_> {
    /// An entry that shows `document` to exist.
    pub(crate) fn covering_entry(&self, document: &Document) -> Option<&Entry> {
        let entry = self.state.index_entries.get(document).filter(|_| document.view != View::Proposed)?;
        (self.may_use(entry, self.time_of(document)) && !self.transaction.has_writes()).then_some(entry)
    }

    /// Whether `entry` was read at `time`, and not by a function with other privileges than are now in force.
    fn may_use(&self, entry: &Entry, time: Option<Timestamp>) -> bool {
        entry.source.time == time && entry.source.role == self.transaction.role()
    }

    /// Fetches `document` along with those of the entries after it. Where one entry was not enough, as in a `fold` or
    /// an `order` on another field, the next will not be either.
    pub(crate) fn fetch_ahead(&mut self, document: &Document) -> Result<()> {
        let time = self.time_of(document);
        let IndexEntries { entries, fetched, .. } = &self.state.index_entries;
        let start = self.state.index_entries.position(document);
        let Some(start) = start.filter(|start| start + 1 < entries.len() && !fetched.contains(start)) else {
            return Ok(());
        };
        let batch = entries[start..].iter().take(FETCH_AHEAD_DOCUMENTS).take_while(|entry| self.may_use(entry, time));
        let references: Vec<_> = batch.map(|entry| entry.row.reference()).collect();
        self.state.index_entries.fetched = start..start + references.len();
        Ok(self.transaction_at(time).prefetch(&references)?)
    }

    /// The field `name` of `document`, if an entry has it.
    pub(crate) fn covered_field(&self, document: &Document, name: &str) -> Result<Option<Value>> {
        let Some(Entry { source, row }) = self.covering_entry(document).filter(|_| !is_reserved_field(name)) else {
            return Ok(None);
        };
        let is_field =
            |field: &IndexField| matches!(&field.path.0[..], [Step::Field(only)] if only == name) && !field.multi_value;
        let value = match source.index.values.iter().position(is_field) {
            Some(position) => row.values()?.into_iter().nth(position),
            None => {
                // Other terms can read back differently: an object in another order, a small long as an int.
                let term = source.index.terms.iter().position(is_field).and_then(|at| source.selection.terms.get(at));
                term.filter(|term| {
                    matches!(term, Value::String(_) | Value::Int(_) | Value::Boolean(_) | Value::Reference(_))
                })
                .cloned()
            }
        };
        Ok(value.filter(|value| !value.is_null()))
    }
}
