//! A user role's privileges and membership, parsed.

use std::collections::HashMap;

use super::Action;
use crate::{Code, Collection, CollectionId, Dialect, Function, Text, Value};

/// What one user role grants, and to whom.
#[derive(Debug, Default)]
pub(crate) struct Rules {
    privileges: Table<(Action, Grant)>,
    membership: Table<Grant>,
}

#[derive(Debug, Clone)]
pub(crate) enum Grant {
    Always,
    When(Predicate),
}

#[derive(Debug, Clone)]
pub(crate) struct Predicate {
    pub(crate) code: Code,
    /// How many parameters it lists, if it is a v4 lambda. Some actions give a longer one the reference too.
    pub(crate) v4_parameters: Option<usize>,
}

/// A collection, a function or a v4 index, by everything that a role may call it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Resource<'a> {
    /// The collection and the id of the document that defines it.
    pub(crate) definition: (CollectionId, i64),
    names: [Option<&'a Text>; 2],
}

/// v10 names a resource, and v4 refers to its definition.
#[derive(Debug)]
struct Table<T> {
    by_name: HashMap<Text, Vec<T>>,
    by_definition: HashMap<(CollectionId, i64), Vec<T>>,
}

impl Rules {
    pub(crate) fn add_privilege(&mut self, resource: &Value, action: Action, grant: Grant) {
        self.privileges.add(resource, (action, grant));
    }

    pub(crate) fn add_members(&mut self, collection: &Value, grant: Grant) {
        self.membership.add(collection, grant);
    }

    pub(crate) fn grants<'a>(&'a self, action: Action, resource: Resource<'a>) -> impl Iterator<Item = &'a Grant> {
        self.privileges.get(resource).filter(move |(granted, _)| *granted == action).map(|(_, grant)| grant)
    }

    /// Whether it grants any action on `resource`.
    pub(crate) fn covers(&self, resource: Resource<'_>) -> bool {
        self.privileges.get(resource).next().is_some()
    }

    /// The ways in which a document of `collection` can be a member.
    pub(crate) fn members<'a>(&'a self, collection: Resource<'a>) -> impl Iterator<Item = &'a Grant> {
        self.membership.get(collection)
    }
}

impl Predicate {
    pub(crate) fn new(code: Code) -> Self {
        Self { v4_parameters: (code.dialect() == Dialect::V4).then(|| parameters(&code.text)), code }
    }
}

/// How many names a stored lambda lists. Its JSON is compact, and starts with them.
fn parameters(json: &str) -> usize {
    let Some(names) = json.strip_prefix(r#"{"lambda":["#) else { return 1 };
    let (mut bytes, mut quotes) = (names.bytes(), 0);
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' => quotes += 1,
            b']' if quotes % 2 == 0 => break,
            _ => {}
        }
    }
    quotes / 2
}

impl<'a> Resource<'a> {
    pub(crate) fn collection(collection: &'a Collection) -> Self {
        let names = [Some(&collection.name), collection.alias.as_ref()];
        Self { definition: (CollectionId::COLLECTION, collection.id.0.into()), names }
    }

    pub(crate) fn function(function: &'a Function) -> Self {
        Self {
            definition: (CollectionId::FUNCTION, function.id),
            names: [Some(&function.name), function.alias.as_ref()],
        }
    }

    /// What is known only by reference.
    pub(crate) fn defined_by(kind: CollectionId, id: i64) -> Self {
        Self { definition: (kind, id), names: [None; 2] }
    }
}

impl<T> Table<T> {
    fn add(&mut self, resource: &Value, entry: T) {
        let entries = match resource {
            Value::Reference(definition) => {
                self.by_definition.entry((definition.collection, definition.id)).or_default()
            }
            // A native collection's name never means the user collection that v4 let share it.
            Value::String(name) => match native_collection(name) {
                Some(id) => self.by_definition.entry((CollectionId::COLLECTION, id.0.into())).or_default(),
                None => self.by_name.entry(name.clone()).or_default(),
            },
            _ => return,
        };
        entries.push(entry);
    }

    fn get<'a>(&'a self, resource: Resource<'a>) -> impl Iterator<Item = &'a T> {
        let named = resource.names.into_iter().flatten().filter_map(|name| self.by_name.get(name));
        named.chain(self.by_definition.get(&resource.definition)).flatten()
    }
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { by_name: HashMap::new(), by_definition: HashMap::new() }
    }
}

fn native_collection(name: &str) -> Option<CollectionId> {
    Some(match name {
        "AccessProvider" => CollectionId::ACCESS_PROVIDER,
        "Collection" => CollectionId::COLLECTION,
        "Credential" | "Credentials" => CollectionId::CREDENTIAL,
        "Database" => CollectionId::DATABASE,
        "Function" => CollectionId::FUNCTION,
        "Index" => CollectionId::INDEX,
        "Key" => CollectionId::KEY,
        "Role" => CollectionId::ROLE,
        "Token" => CollectionId::TOKEN,
        _ => return None,
    })
}
