//! Indexes, and the entries that a document has in one.

mod v4;

use std::sync::Arc;

use dunlin_kv::{GROUP_PREFIX_BYTES, KeyRange, Stamped, Timestamp};

pub(crate) use v4::{Selector, V4Part};

use crate::encoding::Writer;
use crate::encoding::key::{Purpose, ordered};
use crate::encoding::layout::Group;
use crate::encoding::record::{self, Header};
use crate::{
    Document, Error, MAX_INDEX_ENTRY_BYTES, MAX_TRANSACTION_BYTES, Object, Path, Result, Step, Text, Value,
    is_reserved_field,
};

/// An index of one collection. A unique constraint is an index with terms only.
#[derive(Debug, Clone)]
pub struct Index {
    /// Its name; empty for a constraint.
    pub name: Text,
    /// The fields that a query must give exactly. A document whose terms are all null has no entry.
    pub terms: Vec<IndexField>,
    /// The fields that order the entries. The document's id comes after them.
    pub values: Vec<IndexField>,
    /// Whether queries may use it. It is kept up either way.
    pub queryable: bool,
    /// Whether it has the entries of every document.
    pub status: IndexStatus,
    pub(crate) is_unique: bool,
    pub(crate) id: u32,
    /// Its entries tell nothing of earlier times.
    pub(crate) built: Timestamp,
    /// Present if it is one collection's part of a v4 index.
    pub(crate) v4: Option<Arc<V4Part>>,
}

/// How far an index has been built.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum IndexStatus {
    /// It has the entries of every document.
    Complete,
    /// Writes keep it up, and the older documents are being added in the background.
    Building,
    /// A document could not be indexed. It has no entries.
    Failed,
}

impl IndexStatus {
    /// What definitions call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Complete => "complete",
            Self::Building => "building",
            Self::Failed => "failed",
        }
    }
}

/// A term or value of an index.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IndexField {
    /// Where it is in the document.
    pub path: Path,
    /// Whether an array there makes one entry for each of its scalars, at any depth.
    pub multi_value: bool,
    /// Whether greater values come first.
    pub descending: bool,
    pub(crate) selector: Selector,
}

/// One key of an index, with its record.
#[derive(Debug)]
pub(crate) struct IndexEntry {
    pub(crate) key: Stamped,
    /// How much of the key names the index and the terms.
    pub(crate) terms_end: usize,
    /// How much of the key no other document may share, if the index is unique.
    claim_end: usize,
    /// The document's `ttl` and the entry's values.
    pub(crate) record: Stamped,
}

/// One of the values that a field contributes, with its part of the key.
struct Choice {
    value: Value,
    component: Writer,
}

impl Index {
    /// The id of an index that the present transaction has defined, and has yet to give entries.
    pub(crate) const UNBUILT: u32 = 0;

    /// Ids below this one are kept for the indexes that native collections always have.
    pub(crate) const FIRST_DEFINED: u32 = 64;

    /// Whether it comes from a definition, and is not part of a native collection.
    pub(crate) fn is_defined(&self) -> bool {
        !(1..Self::FIRST_DEFINED).contains(&self.id)
    }

    /// Whether writes keep its entries up.
    pub(crate) fn is_kept_up(&self) -> bool {
        self.is_built() && self.status != IndexStatus::Failed
    }

    /// Whether it is a unique constraint, which has no name.
    pub fn is_constraint(&self) -> bool {
        self.name.is_empty()
    }

    pub(crate) fn is_built(&self) -> bool {
        self.id != Self::UNBUILT
    }

    /// A native collection's index on one field.
    pub(crate) fn native(id: u32, field: &str, is_unique: bool) -> Self {
        let terms = vec![IndexField::at(field.into())];
        Self {
            name: Text::default(),
            terms,
            values: Vec::new(),
            queryable: false,
            is_unique,
            id,
            built: Timestamp::ZERO,
            status: IndexStatus::Complete,
            v4: None,
        }
    }

    /// Whether they are defined alike.
    pub(crate) fn has_same_shape(&self, other: &Self) -> bool {
        self.terms == other.terms && self.values == other.values
    }

    /// What the keys of all entries with these terms start with.
    pub(crate) fn prefix(&self, group: Group, terms: &[Value]) -> Writer {
        let mut prefix = group.index(self.id);
        terms.iter().for_each(|term| prefix.component(term, Purpose::Term));
        prefix
    }

    /// The entries of `document`, in the order of their keys: one for each combination of its fields' values.
    /// `computed` holds the computed fields or the bindings that it uses.
    pub(crate) fn entries(
        &self,
        group: Group,
        document: &Document,
        computed: Option<&Object>,
    ) -> Result<Vec<IndexEntry>> {
        let terms = self.terms.iter().map(|field| field.choices(document, computed, Purpose::Term));
        let values = self.values.iter().map(|field| field.choices(document, computed, field.purpose()));
        let fields = terms.chain(values).collect::<Result<Vec<_>>>()?;
        let mut picks = vec![0; fields.len()];
        let (mut entries, mut size) = (Vec::new(), 0);
        loop {
            let combination: Vec<_> = fields.iter().zip(&picks).map(|(choices, &pick)| &choices[pick]).collect();
            let (terms, values) = combination.split_at(self.terms.len());
            if !terms.is_empty() && terms.iter().all(|term| term.value.is_null()) {
                // Null is each field's last choice, so no other terms follow.
                return Ok(entries);
            }
            // In v4 the same goes for values.
            if self.v4.is_none() || values.is_empty() || !values.iter().all(|value| value.value.is_null()) {
                let entry = self.entry(group, document, terms, values)?;
                size += entry.size();
                entries.push(entry);
            }
            if size > MAX_TRANSACTION_BYTES {
                let limit = MAX_TRANSACTION_BYTES;
                return Err(Error::too_large(format!("A document's index entries exceed the limit of {limit} bytes.")));
            }
            let Some(field) = (0..fields.len()).rfind(|&field| picks[field] + 1 < fields[field].len()) else {
                return Ok(entries);
            };
            picks[field] += 1;
            picks[field + 1..].fill(0);
        }
    }

    fn entry(&self, group: Group, document: &Document, terms: &[&Choice], values: &[&Choice]) -> Result<IndexEntry> {
        let mut key = group.index(self.id);
        terms.iter().for_each(|term| key.append(&term.component));
        let terms_end = key.len();
        values.iter().for_each(|value| key.append(&value.component));
        let claim_end = key.len();
        key.slice(&ordered(document.id()));

        let header = Header { ttl: document.ttl(), ..Header::default() };
        let record = record::encode(header, &values.iter().map(|choice| choice.value.clone()).collect())?;
        let entry = IndexEntry { key: key.finish(), terms_end, claim_end, record };
        if entry.size() > MAX_INDEX_ENTRY_BYTES + IndexEntry::OVERHEAD_BYTES {
            let message =
                format!("An index entry's terms and values exceed the limit of {MAX_INDEX_ENTRY_BYTES} bytes.");
            return Err(Error::too_large(message));
        }
        Ok(entry)
    }
}

impl IndexEntry {
    /// The most that the key's prefix and the record's header add to the terms and values.
    pub(crate) const OVERHEAD_BYTES: usize = 48;

    /// The keys in `group` of all entries that have its terms and values.
    pub(crate) fn rivals(&self, group: Group) -> KeyRange {
        KeyRange::prefix(&[&group.everything(), &self.key.bytes[GROUP_PREFIX_BYTES..self.claim_end]].concat())
    }

    /// What it counts for against the limits, which do not depend on how far collation expands its text.
    pub(crate) fn size(&self) -> usize {
        self.terms_end + self.record.bytes.len()
    }
}

impl IndexField {
    /// The single value at `path`, in ascending order.
    pub fn at(path: Path) -> Self {
        Self { path, multi_value: false, descending: false, selector: Selector::Field }
    }

    pub(crate) fn purpose(&self) -> Purpose {
        if self.descending { Purpose::Descending } else { Purpose::Ascending }
    }

    pub(crate) fn is_id(&self) -> bool {
        self.path.first_field() == Some("id")
    }

    /// At least one choice, in the order of their keys and without duplicates.
    fn choices(&self, document: &Document, computed: Option<&Object>, purpose: Purpose) -> Result<Vec<Choice>> {
        let mut values = if self.selector == Selector::Field {
            let value = self.select(document, computed)?.unwrap_or_default();
            if self.multi_value { scalars(&value) } else { vec![value] }
        } else {
            self.v4_values(document, computed)?
        };
        if values.is_empty() {
            values.push(Value::Null);
        }
        let mut choices = Vec::from_iter(values.into_iter().map(|value| {
            let mut component = Writer::default();
            component.component(&value, purpose);
            Choice { value, component }
        }));
        choices.sort_by(|left, right| left.component.cmp(&right.component));
        choices.dedup_by(|left, right| left.component == right.component);
        Ok(choices)
    }

    fn select(&self, document: &Document, computed: Option<&Object>) -> Result<Option<Value>> {
        let [Step::Field(name), steps @ ..] = self.path.0.as_slice() else { return Ok(None) };
        let start = match name.as_str() {
            "id" => Some(document.reference().into()),
            "ts" => Some(document.ts().into()),
            "ttl" => document.ttl().map(Value::Time),
            "data" if document.reference().collection.is_native() => document.field(name)?,
            "data" => Some(document.fields()?.into()),
            name if is_reserved_field(name) => None,
            name => match computed.and_then(|computed| computed.get(name)) {
                Some(value) => Some(value.clone()),
                None => document.field(name)?,
            },
        };
        Ok(start.and_then(|start| steps.iter().try_fold(&start, |value, step| step.select(value)).cloned()))
    }
}

/// The values in `value` and its nested arrays, less objects.
fn scalars(value: &Value) -> Vec<Value> {
    let (mut scalars, mut pending) = (Vec::new(), vec![value]);
    while let Some(value) = pending.pop() {
        match value {
            Value::Array(elements) => pending.extend(elements.iter().rev()),
            Value::Object(_) => {}
            scalar => scalars.push(scalar.clone()),
        }
    }
    scalars
}
