//! A whole schema as parsed files.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use dunlin_model::CollectionId;
use dunlin_syntax::{Diagnostic, Item, ItemKind, Source, check_item_names, parse_schema};

use crate::error::{Result, SchemaError};

/// The file that receives the items that no file holds.
pub(crate) const MAIN: &str = "main.fsl";

/// How many items a push may have. It bounds the work of one transaction.
const MAX_ITEMS: usize = 10_000;

/// What tells an item from the others.
pub(crate) type Key = (ItemKind, Arc<str>);

pub(crate) fn key(item: &Item) -> Key {
    (item.kind, item.name.text.clone())
}

/// The native collection that holds the definitions of a kind.
pub(crate) fn home(kind: ItemKind) -> CollectionId {
    match kind {
        ItemKind::Collection => CollectionId::COLLECTION,
        ItemKind::Function => CollectionId::FUNCTION,
        ItemKind::Role => CollectionId::ROLE,
        ItemKind::AccessProvider => CollectionId::ACCESS_PROVIDER,
    }
}

pub(crate) fn kind_of(collection: CollectionId) -> Option<ItemKind> {
    ItemKind::ALL.into_iter().find(|kind| home(*kind) == collection)
}

/// A set of files, by name.
#[derive(Clone, Default)]
pub(crate) struct Files {
    pub by_name: BTreeMap<String, Arc<File>>,
    /// The definition that each item stands for, if it has one. This is what lets an item outlive its name.
    pub ids: HashMap<Key, i64>,
}

pub(crate) struct File {
    pub source: Source,
    pub items: Vec<Item>,
}

impl File {
    pub(crate) fn parse(source: Source) -> std::result::Result<Arc<Self>, Box<Diagnostic>> {
        Ok(Arc::new(Self { items: parse_schema(&source)?, source }))
    }
}

impl Files {
    pub(crate) fn items(&self) -> impl Iterator<Item = &Item> + Clone {
        self.by_name.values().flat_map(|file| &file.items)
    }

    pub(crate) fn index(&self) -> HashMap<Key, &Item> {
        self.items().map(|item| (key(item), item)).collect()
    }

    pub(crate) fn find(&self, kind: ItemKind, name: &str) -> Result<&Item> {
        self.items().find(|item| item.kind == kind && &*item.name.text == name).ok_or(SchemaError::NotFound)
    }

    /// Empty if there is no such file.
    pub(crate) fn text(&self, name: &str) -> &str {
        self.by_name.get(name).map_or("", |file| file.source.text())
    }

    /// Adds or replaces a file. A blank one is removed.
    pub(crate) fn put(&mut self, file: Arc<File>) {
        let name = file.source.name().to_owned();
        if file.source.text().trim().is_empty() {
            self.by_name.remove(&name);
        } else {
            self.by_name.insert(name, file);
        }
    }

    /// These files with `sources` put among them, checked as a whole.
    pub(crate) fn with(mut self, sources: Vec<Source>) -> Result<Self> {
        let mut mistakes = Vec::new();
        for source in sources {
            match File::parse(source) {
                Ok(file) => self.put(file),
                Err(mistake) => mistakes.push(*mistake),
            }
        }
        if !mistakes.is_empty() {
            return Err(SchemaError::listing(mistakes.iter()));
        }
        if self.by_name.keys().filter(|name| *name != MAIN).count() >= dunlin_model::limits().schema_files {
            return Err(SchemaError::invalid("Too many files"));
        }
        if let Some(item) = self.items().nth(MAX_ITEMS) {
            let message = format!("A schema may have at most {MAX_ITEMS} items");
            return Err(Diagnostic::error(message, &item.source, item.name.span).into());
        }
        check_item_names(self.items())?;
        Ok(self)
    }
}

/// Pairs each item of `after` with the item of `before` that it continues, and each item left over with nothing.
pub(crate) fn pair_items<'a>(before: &'a Files, after: &'a Files) -> Vec<(Option<&'a Item>, Option<&'a Item>)> {
    let identity = |files: &Files, item: &Item| files.ids.get(&key(item)).map(|id| (item.kind, *id));
    let by_id: HashMap<_, _> = before.items().filter_map(|item| Some((identity(before, item)?, key(item)))).collect();
    let mut left = before.index();
    let mut pairs: Vec<_> = after
        .items()
        .map(|item| (identity(after, item).and_then(|id| left.remove(by_id.get(&id)?)), Some(item)))
        .collect();
    for (earlier, later) in &mut pairs {
        *earlier = earlier.or_else(|| left.remove(&key((*later)?)));
    }
    pairs.extend(before.items().filter(|item| left.contains_key(&key(item))).map(|item| (Some(item), None)));
    pairs
}
