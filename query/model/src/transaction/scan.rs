//! Reading the documents of a collection or an index, in order.

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, Entry, KeyRange, Timestamp, Version};

use super::cache::Address;
use super::visibility::RowFilter;
use super::{Cursor, Transaction};
use crate::encoding::key::ordered;
use crate::encoding::value::normalize;
use crate::encoding::{Writer, layout, record};
use crate::history::Part;
use crate::{
    Collection, CollectionId, Document, Error, Index, IndexField, MAX_TRANSACTION_BYTES, Reference, Result, Text, Value,
};

/// Which documents a scan reads.
#[derive(Debug, Clone, PartialEq)]
pub struct Selection {
    /// Their collection.
    pub collection: CollectionId,
    /// The name of an index, or `None` for all documents in the order of their ids.
    pub index: Option<Text>,
    /// A value for each of the index's terms.
    pub terms: Vec<Value>,
    /// The first entries to include, in the index's order: a prefix of its values and then the document. Empty is open.
    pub from: Vec<Value>,
    /// The last entries to include, in the same form.
    pub to: Vec<Value>,
}

/// How a scan reads its selection.
#[derive(Debug, Clone, Default)]
pub struct ScanOptions {
    /// Whether to walk from the end.
    pub reverse: bool,
    /// Where to resume.
    pub start: Option<Bound>,
    /// How many rows will probably be taken, or zero if that is unknown.
    pub expected: usize,
}

/// A place to resume from, given by [`Row::position`]. Whatever its bytes, the scan stays within its selection.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Bound {
    /// Start with that row.
    At(Bytes),
    /// Start with the row that follows it in the direction of the scan.
    After(Bytes),
}

/// A scan in progress. It borrows nothing, so the query may do anything between its steps.
///
/// It keeps the read time that it was opened at, and sees the writes that were made before then.
pub struct Scan {
    pub(super) collection: CollectionId,
    time: Option<Timestamp>,
    /// `None` if there is nothing that the caller may see.
    pub(super) cursor: Option<Cursor>,
    pub(super) filter: Option<RowFilter>,
    is_index: bool,
    prefix_bytes: usize,
}

/// One entry of a scan.
#[derive(Debug, Clone)]
pub struct Row {
    reference: Reference,
    pub(super) position: Bytes,
    index_record: Option<Bytes>,
}

impl Selection {
    /// Every document of `collection`.
    pub fn all(collection: CollectionId) -> Self {
        Self { collection, index: None, terms: Vec::new(), from: Vec::new(), to: Vec::new() }
    }

    fn prefix(&self, group: layout::Group, index: Option<&Index>) -> Result<Writer> {
        let Some(index) = index else { return Ok(group.documents()) };
        if self.terms.len() != index.terms.len() {
            return Err(Error::UnknownIndex(format!("{} with {} terms", index.name, self.terms.len())));
        }
        Ok(index.prefix(group, &self.terms.iter().map(normalize).collect::<Result<Vec<_>>>()?))
    }

    /// What the keys of the entries that match `bound` start with.
    fn bound(&self, prefix: &Writer, fields: &[IndexField], bound: &[Value]) -> Result<Vec<u8>> {
        let mut key = prefix.clone();
        for (field, value) in fields.iter().zip(bound) {
            let value =
                if field.is_id() { Reference::new(self.collection, id_bound(value)).into() } else { normalize(value)? };
            key.component(&value, field.purpose());
        }
        if let Some(document) = bound.get(fields.len()) {
            key.slice(&ordered(id_bound(document)));
        }
        Ok(key.bytes)
    }
}

/// As in Fauna, null is below every id, and any other value that is no id is above them.
fn id_bound(value: &Value) -> i64 {
    match &*value.plain() {
        Value::Null => i64::MIN,
        Value::Reference(reference) => reference.id,
        other => other.as_id().unwrap_or(i64::MAX),
    }
}

impl ScanOptions {
    fn narrow(&self, range: &mut KeyRange, prefix: &[u8]) {
        let Some(start @ (Bound::At(position) | Bound::After(position))) = &self.start else { return };
        let key = Bytes::from([prefix, position].concat());
        match (start, self.reverse) {
            (Bound::At(_), false) => range.start = key.max(range.start.clone()),
            (Bound::After(_), false) => range.start = KeyRange::key_after(&key).max(range.start.clone()),
            (Bound::At(_), true) => range.end = KeyRange::key_after(&key).min(range.end.clone()),
            (Bound::After(_), true) => range.end = key.min(range.end.clone()),
        }
    }
}

impl Transaction {
    /// Opens a scan. It skips the documents that the caller may not read, and is empty if the collection was deleted.
    pub fn scan(&mut self, selection: &Selection, options: ScanOptions) -> Result<Scan> {
        self.guarded(|this| this.open_scan(selection, &options))
    }

    fn open_scan(&mut self, selection: &Selection, options: &ScanOptions) -> Result<Scan> {
        self.sandbox.check_read()?;
        let (collection, time) = (selection.collection, self.read_time);
        let part = if self.can_read(collection) { self.part_of(selection)? } else { None };
        let Some(Part { collection, index, mut range, prefix }) = part else {
            let is_index = selection.index.is_some();
            return Ok(Scan { collection, time, cursor: None, filter: None, is_index, prefix_bytes: 0 });
        };
        options.narrow(&mut range, &prefix);
        self.open_range(&collection, index, (range, prefix.len()), options)
    }

    /// Where the keys of `selection` lie, unless its collection was deleted.
    pub(crate) fn part_of(&self, selection: &Selection) -> Result<Option<Part>> {
        let id = selection.collection;
        let Some(collection) = self.schema.collection(id).cloned() else { return Ok(None) };
        let index = selection.index.as_ref().map(|name| {
            let index = collection.index(name).filter(|index| index.queryable);
            index.cloned().ok_or_else(|| Error::UnknownIndex(format!("{}.{name}", collection.name)))
        });
        let index = index.transpose()?;

        let prefix = selection.prefix(self.group(id), index.as_deref())?;
        let fields = index.as_ref().map_or(&[][..], |index| &index.values);
        let last = KeyRange::prefix(&selection.bound(&prefix, fields, &selection.to)?);
        let mut range = KeyRange::new(selection.bound(&prefix, fields, &selection.from)?, last.end);
        if id == CollectionId::COLLECTION && index.is_none() {
            // The definitions of native collections are no user's collections.
            let first = self.group(id).document(CollectionId::FIRST_USER.0.into());
            range.start = range.start.max(Bytes::copy_from_slice(&first));
        }
        Ok(Some(Part { collection, index, range, prefix: prefix.bytes }))
    }

    /// A scan of a range of the documents of `collection` or of the entries of `index`, with the length of the prefix
    /// that positions leave out.
    pub(super) fn open_range(
        &mut self,
        collection: &Collection,
        index: Option<Arc<Index>>,
        (range, prefix_bytes): (KeyRange, usize),
        options: &ScanOptions,
    ) -> Result<Scan> {
        let (id, time, is_index) = (collection.id, self.read_time, index.is_some());
        let direction = if options.reverse { Direction::Backward } else { Direction::Forward };
        let past = time.map(|time| self.past(id, time)).transpose()?;
        let corrections = self.corrections(id, index.as_deref(), time)?;
        let open = |range| match &past {
            None => Cursor::new(&self.view, range, direction),
            Some(past) => Cursor::unrecorded(past.clone(), range, direction).corrected(&corrections),
        };
        let cursor = match index.filter(|index| !index.is_built() || time.is_some_and(|time| time < index.built)) {
            None => open(range),
            Some(index) => {
                let (cursor, documents) =
                    (open(range.clone()), open(KeyRange::prefix(&self.group(id).documents().bytes)));
                cursor.yielding(self.derive_entries(documents, collection, &index, &range, direction)?)
            }
        };
        Ok(Scan {
            collection: id,
            time,
            cursor: Some(cursor.expecting(options.expected)),
            filter: self.row_filter(id),
            is_index,
            prefix_bytes,
        })
    }

    /// The entries that `index` would have in `range` for these `documents`, had it been built.
    fn derive_entries(
        &mut self,
        mut documents: Cursor,
        collection: &Collection,
        index: &Index,
        range: &KeyRange,
        direction: Direction,
    ) -> Result<Vec<Entry>> {
        let (mut entries, mut size) = (Vec::new(), 0);
        while let Some(Entry { key, version }) = documents.next(&mut self.view)? {
            self.charge(1)?;
            let document = collection.open(layout::document_id(&key)?, version)?;
            for entry in
                self.entries(collection, index, &document)?.into_iter().filter(|entry| range.contains(&entry.key.bytes))
            {
                size += entry.size();
                let version = Version { value: entry.record.bytes, time: document.ts() };
                entries.push(Entry { key: entry.key.bytes, version });
            }
            if size > MAX_TRANSACTION_BYTES {
                let name = &index.name;
                let message = format!("Too many entries of the index `{name}` match at a time before it was built.");
                return Err(Error::too_large(message));
            }
        }
        entries.sort_unstable_by(|left, right| left.key.cmp(&right.key));
        if direction == Direction::Backward {
            entries.reverse();
        }
        Ok(entries)
    }
}

impl Scan {
    /// The next row, or `None` at the end. `transaction` is the one that opened the scan.
    pub fn next(&mut self, transaction: &mut Transaction) -> Result<Option<Row>> {
        transaction.guarded(|transaction| {
            loop {
                let (row, filter) = (self.advance(transaction)?, self.filter);
                if row.as_ref().zip(filter).map_or(Ok(true), |(row, it)| transaction.passes(it, &row.reference))? {
                    return Ok(row);
                }
            }
        })
    }

    fn advance(&mut self, transaction: &mut Transaction) -> Result<Option<Row>> {
        let Self { collection, time, filter, is_index, prefix_bytes, cursor: Some(ref mut cursor) } = *self else {
            return Ok(None);
        };
        let address = |id| Address { time, collection, id };
        loop {
            transaction.charge(1)?;
            let starts_page = cursor.is_at_end_of_page();
            let Some(Entry { key, version }) = cursor.next(&mut transaction.view)? else { return Ok(None) };
            if is_index && starts_page {
                let keys = [&key].into_iter().chain(cursor.fetched().map(|entry| &entry.key));
                transaction.cache.expect(keys.filter_map(|key| layout::document_id(key).ok()).map(address));
            }
            if starts_page && filter.is_some() && time.is_some() {
                transaction
                    .prefetch_present(collection, [&key].into_iter().chain(cursor.fetched().map(|it| &it.key)))?;
            }
            if record::open(&version.value)?.0.is_expired(transaction.snapshot_time()) {
                continue;
            }
            let (id, position) = (layout::document_id(&key)?, key.slice(prefix_bytes..));
            let mut reference = Reference::new(collection, id);
            if is_index {
                return Ok(Some(Row { reference, position, index_record: Some(version.value) }));
            }
            if collection.is_named() {
                let document = Document::decode(reference, version.clone())?;
                let name = document.field("name")?.as_ref().and_then(Value::as_text).cloned();
                reference = Reference::named(collection, id, name.unwrap_or_default());
            }
            let brings_page = transaction.cache.follows_links && transaction.cache.get(address(id)).is_none();
            // The scan has paid for the document, and its range covers the read.
            if !transaction.is_written(address(id)) {
                transaction.remember(address(id), Some(version), true)?;
            }
            for Entry { key, version } in brings_page.then(|| cursor.fetched()).into_iter().flatten() {
                let address = address(layout::document_id(key)?);
                if !transaction.is_written(address) && transaction.cache.get(address).is_none() {
                    transaction.remember(address, Some(version.clone()), false)?;
                }
            }
            return Ok(Some(Row { reference, position, index_record: None }));
        }
    }
}

impl Row {
    /// Its document.
    pub fn reference(&self) -> Reference {
        self.reference.clone()
    }

    /// Its place in the scan, for a [`Bound`].
    pub fn position(&self) -> Bytes {
        self.position.clone()
    }

    /// The index's values in this entry.
    pub fn values(&self) -> Result<Vec<Value>> {
        match self.index_record.as_deref().map(record::decode).transpose()? {
            None => Ok(Vec::new()),
            Some(Value::Array(values)) => Ok(values.into_vec()),
            Some(_) => Err(Error::damaged("index entry")),
        }
    }
}
