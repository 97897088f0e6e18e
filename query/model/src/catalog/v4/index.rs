//! The indexes of FQL v4.
//!
//! One may cover several collections. Each of them gets a part: an ordinary [`Index`], whose entries lie under that
//! collection's prefix, and so share its history and go when it does. All parts have the same id, terms and values.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use dunlin_kv::Timestamp;

use super::each;
use super::index_rules::{bindings, collections, default_partitions, is_wildcard};
use super::validator::Validator;
use crate::catalog::build::Builds;
use crate::catalog::collection::{BACKING, attach, new_backing};
use crate::catalog::definition::protected_failures;
use crate::catalog::item::Shelf;
use crate::catalog::{Fields, store_item};
use crate::index::{Selector, V4Part};
use crate::transaction::Change;
use crate::{
    Code, CodeKind, Collection, CollectionId, Error, Index, IndexField, IndexStatus, Item, Object, Path, Result,
    Schema, Step, Text, Transaction, Value,
};

/// Stands among the sources of an index for every user collection.
const WILDCARD: CollectionId = CollectionId(0);

/// An `Index` document, parsed.
#[derive(Debug)]
pub struct V4Index {
    /// The id of its document.
    pub id: i64,
    /// What queries know it by.
    pub name: Text,
    /// What a match must give exactly.
    pub terms: Vec<IndexField>,
    /// What its entries hold and are ordered by.
    pub values: Vec<IndexField>,
    /// Whether it may be read: it is complete, or its owner has said so.
    pub is_active: bool,
    /// Whether two documents may not share terms and values.
    pub is_unique: bool,
    /// As its document says. Every index is in fact read and written serializably.
    pub is_serialized: bool,
    parts: BTreeMap<CollectionId, Arc<Index>>,
}

/// The v4 indexes of a schema.
#[derive(Debug, Clone, Default)]
pub(in crate::catalog) struct V4Indexes {
    pub(in crate::catalog) shelf: Shelf,
    by_id: BTreeMap<i64, Arc<V4Index>>,
    by_source: BTreeSet<(CollectionId, i64)>,
}

impl V4Index {
    /// Its part for the documents of `collection`, if that is a source.
    pub fn part(&self, collection: CollectionId) -> Option<&Arc<Index>> {
        self.parts.get(&collection).or_else(|| self.parts.get(&WILDCARD).filter(|_| !collection.is_native()))
    }

    fn parse(item: &Item, builds: &Builds) -> Option<Self> {
        let (id, fields) = (item.reference.id, &item.fields);
        let parse_fields = |name| each(fields, name).iter().map(parse_field).collect::<Option<Vec<_>>>();
        let (is_active, is_unique) = (fields.boolean("active")?, fields.boolean("unique") == Some(true));
        let mut shape = Index {
            name: item.name().clone(),
            terms: parse_fields("terms")?,
            values: parse_fields("values")?,
            queryable: is_active,
            status: IndexStatus::Complete,
            is_unique,
            id: Index::UNBUILT,
            built: Timestamp::PENDING,
            v4: None,
        };
        attach(&mut shape, item.stored.list(BACKING).first()?, builds)?;
        let mut parts = BTreeMap::new();
        for source in each(fields, "source") {
            let binding =
                |(name, body): (&Text, _)| Some((name.clone(), Code::of(body, CodeKind::Binding, "*binding*")?));
            let part = V4Part { definition: id, bindings: bindings(source).map(binding).collect::<Option<_>>()? };
            let part = Arc::new(Index { v4: Some(Arc::new(part)), ..shape.clone() });
            for collection in collections(source) {
                parts.insert(source_id(collection)?, part.clone());
            }
        }
        let (is_serialized, Index { name, terms, values, .. }) = (fields.boolean("serialized") == Some(true), shape);
        Some(Self { id, name, terms, values, is_active, is_unique, is_serialized, parts })
    }
}

fn source_id(collection: &Value) -> Option<CollectionId> {
    if is_wildcard(collection) {
        Some(WILDCARD)
    } else {
        collection.as_reference()?.id.try_into().ok().map(CollectionId)
    }
}

fn parse_field(field: &Value) -> Option<IndexField> {
    let field = field.as_object()?;
    let step = |step: &Value| match step.as_integer() {
        Some(position) => Some(Step::Index(position.try_into().unwrap_or(usize::MAX))),
        None => step.as_text().cloned().map(Step::Field),
    };
    let (path, selector) = match field.text("binding") {
        Some(name) => (name.as_str().into(), Selector::Binding),
        None => (
            Path(each(field, "field").iter().map(step).collect::<Option<_>>()?),
            Selector::V4Field { is_casefolded: field.contains_key("transform") },
        ),
    };
    let (multi_value, descending) = (field.boolean("mva") != Some(false), field.boolean("reverse") == Some(true));
    Some(IndexField { path, multi_value, descending, selector })
}

impl V4Indexes {
    pub(in crate::catalog) fn set(&mut self, id: i64, item: Option<Item>, builds: &Builds) -> Result<()> {
        for source in self.by_id.remove(&id).iter().flat_map(|old| old.parts.keys()) {
            self.by_source.remove(&(*source, id));
        }
        if let Some(item) = &item {
            let index = V4Index::parse(item, builds).ok_or_else(|| Error::damaged("index definition"))?;
            self.by_source.extend(index.parts.keys().map(|&source| (source, id)));
            self.by_id.insert(id, Arc::new(index));
        }
        self.shelf.set(id, item);
        Ok(())
    }

    /// The indexes that name `source`.
    fn naming(&self, source: CollectionId) -> impl Iterator<Item = &Arc<V4Index>> {
        self.by_source.range((source, i64::MIN)..=(source, i64::MAX)).filter_map(|(_, id)| self.by_id.get(id))
    }
}

impl Schema {
    /// The v4 index called `name`.
    pub fn v4_index(&self, name: &str) -> Option<&Arc<V4Index>> {
        self.v4_index_by_id(self.v4_indexes.shelf.named(name)?.reference.id)
    }

    /// The v4 index whose document has this id.
    pub fn v4_index_by_id(&self, id: i64) -> Option<&Arc<V4Index>> {
        self.v4_indexes.by_id.get(&id)
    }

    /// The v4 indexes, oldest first.
    pub fn v4_indexes(&self) -> impl Iterator<Item = &Arc<V4Index>> {
        self.v4_indexes.by_id.values()
    }

    /// The collections that `index` covers at present.
    pub fn sources(&self, index: &V4Index) -> Vec<Arc<Collection>> {
        self.covered(index.parts.keys().copied()).cloned().collect()
    }

    /// The parts that v4 indexes have in `collection`.
    pub(crate) fn v4_parts(&self, collection: CollectionId) -> impl Iterator<Item = &Index> {
        let wildcards = self.v4_indexes.naming(WILDCARD).filter(move |index| !index.parts.contains_key(&collection));
        let indexes = self.v4_indexes.naming(collection).chain(wildcards);
        indexes.filter_map(move |index| index.part(collection).map(Arc::as_ref))
    }

    fn covered(&self, sources: impl Iterator<Item = CollectionId> + Clone) -> impl Iterator<Item = &Arc<Collection>> {
        let has_wildcard = sources.clone().any(|source| source == WILDCARD);
        let named = sources.filter(move |source| source.is_native() || !has_wildcard);
        named.filter_map(|source| self.collection(source)).chain(self.collections().take_while(move |_| has_wildcard))
    }
}

/// Stores or deletes an `Index` document that has been validated, and starts its build.
pub(in crate::catalog) fn write_index(transaction: &mut Transaction, change: &Change) -> Result<()> {
    transaction.check_not_in_hook()?;
    if !transaction.catalog.is_v4 {
        return Err(Error::InvalidWrite("An index of FQL v4 can be changed only in that language."));
    }
    let Some((header, mut fields)) = change.new.clone() else {
        change.check(protected_failures(transaction, ["Cannot cause deletion of backing index"]))?;
        return delete(transaction, change.id);
    };
    if let Some(old) = transaction.schema.item_by_id(CollectionId::INDEX, change.id) {
        fields.insert("partitions", fields.integer("partitions").unwrap_or_else(|| default_partitions(&fields)));
        check_same_shape(&old.stored, &fields)?;
        fields.insert("active", fields.boolean("active") == Some(true) || old.stored.boolean("active") == Some(true));
        fields.insert(BACKING, old.stored.get(BACKING).cloned());
        return store_item(transaction, CollectionId::INDEX, change.id, Some((header, fields)));
    }
    let named = each(&fields, "source").iter().flat_map(collections).filter_map(source_id);
    let sources: Vec<_> = transaction.schema.covered(named).map(|collection| collection.id).collect();
    let id = transaction.begin_index(&sources)?;
    fields.insert("partitions", fields.integer("partitions").unwrap_or_else(|| default_partitions(&fields)));
    fields.insert(BACKING, vec![new_backing(id, Timestamp::PENDING)]);
    store_item(transaction, CollectionId::INDEX, change.id, Some((header, fields)))?;
    transaction.build_at_once(id)
}

fn check_same_shape(old: &Object, new: &Object) -> Result<()> {
    let partitions = |it: &Object| it.integer("partitions").filter(|_| it.boolean("unique") != Some(true)).unwrap_or(1);
    let changed = ["source", "terms", "values"].into_iter().filter(|name| old.get(name) != new.get(name));
    let (changed, mut validator) = (changed.collect::<Vec<_>>().join(", "), Validator::default());
    if partitions(old) != partitions(new) {
        let (old, new) = (partitions(old), partitions(new));
        validator.fail(&[], "invalid index", format!("Index partition count may not be updated ({old} -> {new})."));
    } else if !changed.is_empty() {
        validator.fail(
            &[],
            "invalid index",
            format!("Index sources, terms, and values may not be updated ({changed})"),
        );
    }
    validator.finish()
}

fn delete(transaction: &mut Transaction, id: i64) -> Result<()> {
    let schema = transaction.schema.clone();
    let index = schema.v4_index_by_id(id).ok_or_else(|| Error::damaged("index definition"))?;
    store_item(transaction, CollectionId::INDEX, id, None)?;
    let sources: Vec<_> = schema.sources(index).iter().map(|collection| collection.id).collect();
    index.parts.values().next().map_or(Ok(()), |part| transaction.drop_index(part.id, &sources))
}

/// Deletes the indexes whose only source was the deleted `collection`.
pub(in crate::catalog) fn drop_indexes_of(transaction: &mut Transaction, collection: CollectionId) -> Result<()> {
    let schema = transaction.schema.clone();
    let mut orphans = schema.v4_indexes.naming(collection).filter(|index| index.parts.len() == 1);
    orphans.try_for_each(|index| delete(transaction, index.id))
}
