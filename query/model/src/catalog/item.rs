//! What the four kinds of definition have in common.

use std::collections::{BTreeMap, HashMap};

use super::build::Builds;
use super::{Fields, provider, public_fields, role, status};
use crate::{Code, CollectionId, Object, Path, Reference, Text};

/// The definition of a collection, a function, a role or an access provider.
#[derive(Debug, Clone)]
pub struct Item {
    /// Its document, by name.
    pub reference: Reference,
    /// That document as users see it.
    pub fields: Object,
    /// The predicates of a role or an access provider, each with its place in `fields`.
    pub code: Vec<(Path, Code)>,
    /// That document with its private fields.
    pub(super) stored: Object,
    name: Text,
    pub(super) alias: Option<Text>,
}

/// The definitions of one kind.
#[derive(Debug, Clone, Default)]
pub(super) struct Shelf {
    items: BTreeMap<i64, Item>,
    names: HashMap<Text, i64>,
    aliases: HashMap<Text, i64>,
}

impl Item {
    pub(super) fn parse(kind: CollectionId, id: i64, stored: &Object, builds: &Builds) -> Option<Self> {
        let (name, alias) = (stored.text("name")?.clone(), stored.text("alias").cloned());
        let code = match kind {
            CollectionId::ROLE => role::predicates(stored),
            CollectionId::ACCESS_PROVIDER => provider::predicates(stored),
            _ => Vec::new(),
        };
        Some(Self {
            reference: Reference::named(kind, id, name.clone()),
            fields: status::show(kind, stored, public_fields(stored), builds),
            stored: stored.clone(),
            code,
            name,
            alias,
        })
    }

    /// Its name.
    pub fn name(&self) -> &Text {
        &self.name
    }
}

impl Shelf {
    pub(super) fn items(&self) -> impl Iterator<Item = &Item> {
        self.items.values()
    }

    pub(super) fn get(&self, id: i64) -> Option<&Item> {
        self.items.get(&id)
    }

    pub(super) fn named(&self, name: &str) -> Option<&Item> {
        self.get(*self.names.get(name)?)
    }

    pub(super) fn find(&self, name_or_alias: &str) -> Option<i64> {
        self.names.get(name_or_alias).or_else(|| self.aliases.get(name_or_alias)).copied()
    }

    pub(super) fn set(&mut self, id: i64, item: Option<Item>) {
        let labels = item.as_ref().map(|item| (item.name.clone(), item.alias.clone()));
        let old = match item {
            Some(item) => self.items.insert(id, item),
            None => self.items.remove(&id),
        };
        match (old.map(|old| (old.name, old.alias)), labels) {
            (None, Some((name, alias))) => {
                self.names.insert(name, id);
                self.aliases.extend(alias.map(|alias| (alias, id)));
            }
            // In the middle of a batch another definition may also hold a name that this one gives up.
            (old, new) if old != new => {
                self.names = self.items.iter().map(|(&id, item)| (item.name.clone(), id)).collect();
                self.aliases = self.items.iter().filter_map(|(&id, item)| Some((item.alias.clone()?, id))).collect();
            }
            _ => {}
        }
    }
}
