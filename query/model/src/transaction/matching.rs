//! Reading a v4 index.
//!
//! Each source collection holds its own part of the entries, so a read is one scan for each, merged. Entries are in the
//! order of their values, then of the document's id, then of its collection.

use std::cmp::Ordering;
use std::ops::Bound;

use bytes::Bytes;
use dunlin_kv::KeyRange;

use super::{Row, Scan, ScanOptions, Transaction};
use crate::encoding::Writer;
use crate::encoding::key::ordered;
use crate::encoding::value::normalize;
use crate::history::Part;
use crate::{CollectionId, Index, Listing, Rank, Reference, Result, Role, Value};

/// Which entries of a v4 index to read.
#[derive(Debug, Clone, PartialEq)]
pub struct Match {
    /// The id of its `Index` document.
    pub index: i64,
    /// A value for each term. Any other number matches nothing.
    pub terms: Vec<Value>,
    /// The first entries, in the index's order: a prefix of their values and then the document. It includes or excludes
    /// every entry with that prefix.
    pub from: Bound<Vec<Value>>,
    /// The last entries, in the same form.
    pub to: Bound<Vec<Value>>,
}

/// A read of a v4 index in progress. Like a [`Scan`], it borrows nothing.
pub struct MatchScan {
    sources: Vec<Source>,
    is_reversed: bool,
}

struct Source {
    scan: Scan,
    /// Its next row, once that has been read.
    head: Option<Row>,
}

/// A place between entries, next to all those that start with a prefix.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Before,
    After,
}

impl Match {
    /// Every entry with these `terms`.
    pub fn new(index: i64, terms: Vec<Value>) -> Self {
        Self { index, terms, from: Bound::Unbounded, to: Bound::Unbounded }
    }

    fn range(&self, prefix: &Writer, index: &Index, source: CollectionId) -> Result<KeyRange> {
        let edge = |bound: &Bound<Vec<Value>>, outside, inside| match bound {
            Bound::Unbounded => edge(prefix, index, source, &[], outside),
            Bound::Included(values) => edge(prefix, index, source, values, outside),
            Bound::Excluded(values) => edge(prefix, index, source, values, inside),
        };
        Ok(KeyRange::new(edge(&self.from, Side::Before, Side::After)?, edge(&self.to, Side::After, Side::Before)?))
    }
}

/// The key on one `side` of the entries of `source` that start with `values`.
fn edge(prefix: &Writer, index: &Index, source: CollectionId, values: &[Value], mut side: Side) -> Result<Bytes> {
    let mut key = prefix.clone();
    for (field, value) in index.values.iter().zip(values) {
        key.component(&normalize(value)?, field.purpose());
    }
    match values.get(index.values.len()).map(Value::plain).as_deref() {
        None => {}
        Some(Value::Reference(document)) => {
            key.slice(&ordered(document.id));
            side = match source.cmp(&document.collection) {
                Ordering::Less => Side::After,
                Ordering::Equal => side,
                Ordering::Greater => Side::Before,
            };
        }
        Some(other) => side = if other.rank() < Rank::Reference { Side::Before } else { Side::After },
    }
    Ok(if side == Side::Before { key.bytes.into() } else { KeyRange::prefix(&key.bytes).end })
}

impl Transaction {
    /// Opens a read of a v4 index, which is empty if that is missing or not active. `expected` is as in [`ScanOptions`].
    pub fn scan_match(&mut self, selection: &Match, reverse: bool, expected: usize) -> Result<MatchScan> {
        self.guarded(|this| {
            this.sandbox.check_read()?;
            let (schema, mut sources) = (this.schema.clone(), Vec::new());
            let index = schema.v4_index_by_id(selection.index);
            let Some(index) = index.filter(|index| index.is_active && index.terms.len() == selection.terms.len())
            else {
                return Ok(MatchScan { sources, is_reversed: reverse });
            };
            let terms = selection.terms.iter().map(normalize).collect::<Result<Vec<_>>>()?;
            let options = ScanOptions { reverse, start: None, expected };
            let reader = match this
                .index_listing(&Reference::named(CollectionId::INDEX, index.id, index.name.clone()), &terms)?
            {
                Listing::Readable => this.role(),
                Listing::Everything => Role::Admin,
            };
            for collection in schema.sources(index) {
                let is_readable = this.acting_as(reader, |this| this.can_read(collection.id));
                let Some(part) = index.part(collection.id).filter(|_| is_readable) else { continue };
                let prefix = part.prefix(this.group(collection.id), &terms);
                let range = (selection.range(&prefix, part, collection.id)?, prefix.len());
                let scan =
                    this.acting_as(reader, |this| this.open_range(&collection, Some(part.clone()), range, &options))?;
                sources.push(Source { scan, head: None });
            }
            Ok(MatchScan { sources, is_reversed: reverse })
        })
    }

    /// Where the keys of `selection` lie in each source.
    pub(crate) fn parts_of(&self, selection: &Match) -> Result<Vec<Part>> {
        let index = self.schema.v4_index_by_id(selection.index);
        let Some(index) = index.filter(|index| index.is_active && index.terms.len() == selection.terms.len()) else {
            return Ok(Vec::new());
        };
        let (terms, mut parts) = (selection.terms.iter().map(normalize).collect::<Result<Vec<_>>>()?, Vec::new());
        for collection in self.schema.sources(index) {
            let Some(part) = index.part(collection.id) else { continue };
            let prefix = part.prefix(self.group(collection.id), &terms);
            let range = selection.range(&prefix, part, collection.id)?;
            parts.push(Part { collection, index: Some(part.clone()), range, prefix: prefix.bytes });
        }
        Ok(parts)
    }
}

impl MatchScan {
    /// The next row, or `None` at the end. `transaction` is the one that opened the scan.
    pub fn next(&mut self, transaction: &mut Transaction) -> Result<Option<Row>> {
        for source in self.sources.iter_mut().filter(|source| source.head.is_none()) {
            source.head = source.scan.next(transaction)?;
        }
        self.sources.retain(|source| source.head.is_some());
        let order = |left: &&mut Source, right: &&mut Source| left.place().cmp(&right.place());
        let sources = self.sources.iter_mut();
        let first = if self.is_reversed { sources.max_by(order) } else { sources.min_by(order) };
        Ok(first.and_then(|source| source.head.take()))
    }

    /// The scan of each source.
    pub(super) fn sources(&mut self) -> impl Iterator<Item = &mut Scan> {
        self.sources.iter_mut().map(|source| &mut source.scan)
    }
}

impl Source {
    fn place(&self) -> Option<(&Bytes, CollectionId)> {
        self.head.as_ref().map(|row| (&row.position, row.reference().collection))
    }
}
