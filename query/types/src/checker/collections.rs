//! The types that a user's collection brings: its own, its documents', and its missing documents'.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use dunlin_syntax::{Lambda, Literal, PathStep};
use indexmap::IndexMap;

use super::{Checker, Scope};
use crate::types::{ANY, ID, Kind, NULL, Name, Object, Role, STRING, TIME, Type};
use crate::{Collection, Definition, Index, Term};

pub(super) struct CollectionTypes {
    pub definition: Collection,
    /// A document as an object, once it has been needed.
    fields: OnceCell<Type>,
}

/// How a method writes a document, which decides what its argument may and must hold.
#[derive(Clone, Copy)]
struct Write {
    /// Whether fields may be left out, to keep their values.
    merges: bool,
    takes_id: bool,
    /// Whether `id`, `ttl` and `data` are the document's own, and not fields like any other.
    has_metadata: bool,
}

impl Checker<'_> {
    pub(super) fn collection(&mut self, name: &str) -> Option<Rc<CollectionTypes>> {
        if let Some(known) = self.collections.get(name) {
            return known.clone();
        }
        let found = self
            .schema
            .collection(name)
            .map(|definition| Rc::new(CollectionTypes { definition, fields: OnceCell::new() }));
        self.collections.insert(name.into(), found.clone());
        found
    }

    /// A document of the collection `name` as an object.
    pub(super) fn document_fields(&mut self, name: &str) -> Type {
        let Some(collection) = self.collection(name) else { return ANY.clone() };
        let fields = collection.fields.get_or_init(|| {
            let definition = &collection.definition;
            let metadata = [("id", ID.clone()), ("ts", TIME.clone()), ("ttl", TIME.clone().or_null())];
            let mut fields: IndexMap<Name, Type> =
                metadata.into_iter().map(|(name, field)| (name.into(), field)).collect();
            for field in &definition.fields {
                fields.insert(field.name.clone(), self.stored_type(&field.signature));
            }
            for (name, Definition { signature, .. }) in &definition.computed_fields {
                fields.insert(
                    name.clone(),
                    signature.as_ref().map_or_else(Type::any, |written| self.stored_type(written)),
                );
            }
            Type::new(Kind::Object(Object { fields, wildcard: self.wildcard(definition) }))
        });
        fields.clone()
    }

    fn wildcard(&mut self, collection: &Collection) -> Option<Type> {
        match &collection.wildcard {
            Some(written) => Some(self.stored_type(written)),
            None => collection.fields.is_empty().then(Type::any),
        }
    }

    pub(super) fn declared_member(&mut self, role: Role, collection: &Name, name: &str) -> Option<Type> {
        let Some(types) = self.collection(collection) else { return Some(ANY.clone()) };
        let definition = &types.definition;
        let of_role = |role| Type::new(Kind::Declared(role, collection.clone()));
        let document = of_role(Role::Document);
        let constant = |result| Some(Type::function([], result));
        let mut writer = |merges, takes_id, has_metadata| {
            let data = self.written_fields(definition, Write { merges, takes_id, has_metadata });
            Some(Type::function([("data".into(), data)], document.clone()))
        };
        match (role, name) {
            (Role::Collection, "create") => writer(false, true, true),
            (Role::Document, "replace") => writer(false, false, true),
            (Role::Document, "update") => writer(true, false, true),
            (Role::Collection, "createData") | (Role::Document, "replaceData") => writer(false, false, false),
            (Role::Document, "updateData") => writer(true, false, false),
            (Role::Document, "delete") => constant(of_role(Role::Missing)),
            (Role::Document | Role::Missing, "exists") => {
                constant(Type::literal(&Literal::Boolean(role == Role::Document)))
            }
            (Role::Document | Role::Missing, "coll") => Some(of_role(Role::Collection)),
            (Role::Missing, "id") => Some(ID.clone()),
            (Role::Missing, "toString") => constant(STRING.clone()),
            (Role::Missing, _) => None,
            (Role::Collection, _) => match definition.indexes.iter().find(|index| *index.name == *name) {
                Some(index) => Some(self.index_method(definition, index)),
                None => self.library.collection.members.get(name).map(|method| method.with_element(&document)),
            },
            (Role::Document, _) => match definition.computed_fields.iter().find(|(field, _)| **field == *name) {
                Some((_, Definition { signature: None, body: Some(body) })) => Some(self.computed_type(body, document)),
                Some(_) => None,
                None if definition.fields.iter().any(|field| *field.name == *name) => None,
                None => self.library.document.members.get(name).map(|method| method.with_element(&document)),
            },
        }
    }

    /// It takes what `update` takes, and an id. Whether that makes a whole document is checked on writing.
    pub(super) fn upsert_method(&mut self, collection: &Name) -> Type {
        let Some(types) = self.collection(collection) else { return ANY.clone() };
        let data = self.written_fields(&types.definition, Write { merges: true, takes_id: true, has_metadata: true });
        Type::function([("data".into(), data)], Type::new(Kind::Declared(Role::Document, collection.clone())))
    }

    fn computed_type(&mut self, body: &Arc<Lambda>, document: Type) -> Type {
        self.closure(body, Scope::STORED);
        self.apply(self.closures.len() - 1, vec![document])
    }

    pub(super) fn declared_member_names(&mut self, role: Role, collection: &str) -> Vec<Name> {
        match role {
            Role::Missing => Vec::new(),
            Role::Document => self.library.document.members.keys().cloned().collect(),
            Role::Collection => {
                let types = self.collection(collection);
                let indexes = types.iter().flat_map(|types| &types.definition.indexes).map(|index| &index.name);
                self.library.collection.members.keys().chain(indexes).cloned().collect()
            }
        }
    }

    fn written_fields(&mut self, collection: &Collection, write: Write) -> Type {
        let wildcard = self.wildcard(collection);
        let mut fields = IndexMap::new();
        if write.takes_id {
            fields.insert("id".into(), ID.clone().or_null());
        }
        if write.has_metadata && collection.document_ttls {
            fields.insert("ttl".into(), TIME.clone().or_null());
        }
        // A wildcard must not let in what is reserved.
        if write.has_metadata && wildcard.is_some() {
            fields.entry("ttl".into()).or_insert_with(|| NULL.clone());
            fields.insert("data".into(), NULL.clone());
        }
        for field in &collection.fields {
            let declared = with_plain_references(&self.stored_type(&field.signature).with_any_number());
            let defaults: Vec<&[Name]> = field.defaults.iter().map(Vec::as_slice).collect();
            fields.insert(field.name.clone(), written_field(&declared, &defaults, write));
        }
        Type::new(Kind::Object(Object { fields, wildcard: wildcard.as_ref().map(Type::with_any_number) }))
    }

    /// An object that has the field that `term` starts at, with the inferred type if that field is computed.
    fn term_root(&mut self, collection: &Collection, term: &Term) -> Type {
        let is_first = |name: &Name| matches!(term.path.first(), Some(PathStep::Field(first)) if first == name);
        match collection.computed_fields.iter().find(|(name, _)| is_first(name)) {
            Some((name, Definition { signature: None, body: Some(body) })) => {
                Type::object([(name.clone(), self.computed_type(body, Type::document(&collection.name)))])
            }
            _ => self.document_fields(&collection.name),
        }
    }

    fn index_method(&mut self, definition: &Collection, index: &Index) -> Type {
        let collection = &definition.name;
        let terms =
            index.terms.iter().zip(1..).map(|(term, number)| {
                (format!("term{number}").into(), term_type(&self.term_root(definition, term), term))
            });
        lookup_type(terms.collect(), Type::document(collection))
    }

    pub(super) fn native_index_method(&mut self, owner: &str, name: &str) -> Option<Type> {
        let (document, index) = self.schema.native_index(owner, name)?;
        let document = Type::named(&document, []);
        let fields = self.alias(&document)?;
        let term = |(term, number): (&Term, usize)| (format!("term{number}").into(), term_type(&fields, term));
        Some(lookup_type(index.terms.iter().zip(1..).map(term).collect(), document))
    }
}

/// The method of an index with these `terms`, which may also be given a range.
fn lookup_type(terms: Vec<(Name, Type)>, document: Type) -> Type {
    let bounds = |names: &[&str]| Type::object(names.iter().map(|&name| (name.into(), ANY.clone())));
    let range = Type::union([bounds(&["from"]), bounds(&["to"]), bounds(&["from", "to"])]);
    let set = Type::named("Set", [document]);
    let ranged = Type::function(terms.iter().cloned().chain([("range".into(), range)]), set.clone());
    Type::new(Kind::Intersection(vec![Type::function(terms, set), ranged]))
}

/// `declared` with each `Ref<C>` also taking `{ id, coll }`. That form is its second argument, which is never shown.
fn with_plain_references(declared: &Type) -> Type {
    declared.replace(&mut |part| match part.kind() {
        Kind::Named(name, arguments) if &**name == "Ref" => {
            let plain = Type::object([("id".into(), STRING.clone()), ("coll".into(), STRING.clone())]);
            Some(Type::named("Ref", [arguments.first()?.clone(), plain]))
        }
        _ => None,
    })
}

/// What a write may hold for a field: it may leave out what has a default, or all if it merges.
fn written_field(declared: &Type, defaults: &[&[Name]], write: Write) -> Type {
    let mut is_optional = write.merges || defaults.iter().any(|path| path.is_empty());
    let written = match declared.kind() {
        Kind::Object(object) => {
            let defaults_of = |name: &Name| -> Vec<&[Name]> {
                defaults.iter().filter_map(|path| path.strip_prefix(std::slice::from_ref(name))).collect()
            };
            is_optional |= object.fields.keys().all(|name| !defaults_of(name).is_empty());
            let fields = object
                .fields
                .iter()
                .map(|(name, field)| (name.clone(), written_field(field, &defaults_of(name), write)));
            Type::new(Kind::Object(Object { fields: fields.collect(), wildcard: object.wildcard.clone() }))
        }
        _ => declared.clone(),
    };
    if is_optional { written.or_null() } else { written }
}

fn term_type(document: &Type, term: &Term) -> Type {
    let field = term.path.iter().try_fold(document, |parent, step| match (parent.kind(), step) {
        (Kind::Object(object), PathStep::Field(name)) => object.fields.get(name).or(object.wildcard.as_ref()),
        (Kind::Tuple(elements), PathStep::Index(index)) => elements.get(usize::try_from(*index).ok()?),
        (Kind::Named(name, elements), PathStep::Index(_)) if &**name == "Array" => elements.first(),
        _ => None,
    });
    let Some(field) = field else { return ANY.clone() };
    Type::union(field.members().iter().flat_map(|member| match member.kind() {
        Kind::Tuple(elements) if term.multi_value => elements.clone(),
        Kind::Named(name, elements) if term.multi_value && &**name == "Array" => elements.clone(),
        _ => vec![member.clone()],
    }))
}
