//! The collections, indexes and functions that a schema needs.

use std::collections::HashMap;

use apollo_compiler::Name;
use apollo_compiler::ast::{self, FieldDefinition, ObjectTypeDefinition};
use apollo_compiler::parser::SourceSpan;
use dunlin_model::Value;
use indexmap::IndexMap;

use super::functions;
use crate::problem::Problem;
use crate::schema::{Declarations, Directives, Link, Relation, Relations, Root, metadata};

/// Each kind by name.
#[derive(Default)]
pub(super) struct Design {
    pub(super) collections: IndexMap<String, Needed<()>>,
    pub(super) indexes: IndexMap<String, Needed<IndexShape>>,
    /// With the body to give one that is missing.
    pub(super) functions: IndexMap<String, Needed<Value>>,
}

pub(super) struct Needed<T> {
    pub(super) definition: T,
    /// The metadata of each type or root field that it serves.
    pub(super) metas: Vec<Value>,
    /// What needs it.
    pub(super) span: Option<SourceSpan>,
}

/// Terms and values are fields of `data`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct IndexShape {
    pub(super) source: String,
    pub(super) terms: Vec<String>,
    pub(super) value: Option<String>,
    pub(super) is_unique: bool,
}

impl Design {
    /// `bodies` are those of the functions that are generated to work.
    pub(super) fn new(
        declarations: &Declarations,
        relations: &Relations,
        mut bodies: HashMap<String, Value>,
    ) -> Result<Self, Problem> {
        let mut design = Self::default();
        for object in declarations.entities() {
            let meta = metadata::of_object(&completed(object, relations));
            need(&mut design.collections, collection_of(declarations, &object.name), &object.name, || ())
                .metas
                .push(meta);
        }
        for object in declarations.entities() {
            for field in &object.fields {
                if let Some(index) = unique_index(&object.name, field) {
                    let shape = IndexShape::new(collection_of(declarations, &object.name), [field.name.as_str()]);
                    design.add_index(&index, &field.name, IndexShape { is_unique: true, ..shape })?;
                }
                if let Some(relation) = relations.get(&object.name, &field.name) {
                    design.add_relation(declarations, &field.name, relation)?;
                }
            }
        }
        for ((root, _), field) in &declarations.root_fields {
            if field.directives.has("resolver") {
                design.add_resolver(*root, (**field).clone(), &mut bodies);
            } else {
                design.add_query(declarations, (**field).clone())?;
            }
        }
        Ok(design)
    }

    fn add_relation(&mut self, declarations: &Declarations, user: &Name, relation: &Relation) -> Result<(), Problem> {
        match &relation.link {
            Link::Held => {}
            Link::Back { field, index } => {
                let shape = IndexShape::new(collection_of(declarations, &relation.target), [field.as_str()]);
                self.add_index(index, user, IndexShape { is_unique: !relation.is_list, ..shape })?;
            }
            Link::Table { own, other, index, pair_index, is_first } => {
                let table = &relation.name;
                if !need(&mut self.collections, table, user, || ()).metas.is_empty() {
                    let reason = format!("This relation needs a collection '{table}', which belongs to a type.");
                    return Err(Problem::new(user.location(), reason));
                }
                let (own, other) = (own.as_str(), other.as_str());
                self.add_index(index, user, IndexShape { value: Some(other.into()), ..IndexShape::new(table, [own]) })?;
                let pair = IndexShape::new(table, if *is_first { [own, other] } else { [other, own] });
                self.add_index(pair_index, user, IndexShape { is_unique: true, ..pair })?;
            }
        }
        Ok(())
    }

    fn add_query(&mut self, declarations: &Declarations, mut field: FieldDefinition) -> Result<(), Problem> {
        let index = field.directives.text("index", "name").unwrap_or(&field.name).to_owned();
        field.directives.set("index", "name", Some(index.as_str().into()));
        let terms = field.arguments.iter().map(|argument| argument.name.as_str());
        let shape = IndexShape::new(collection_of(declarations, field.ty.inner_named_type()), terms);
        self.add_index(&index, &field.name, shape)?.metas.push(metadata::of_field(&field));
        Ok(())
    }

    fn add_resolver(&mut self, root: Root, mut field: FieldDefinition, bodies: &mut HashMap<String, Value>) {
        let function = field.directives.text("resolver", "name").unwrap_or(&field.name).to_owned();
        let is_paginated = field.directives.is_paginated();
        field.directives.set("resolver", "name", Some(function.as_str().into()));
        field.directives.set("resolver", "paginated", Some(is_paginated.into()));
        let body = || bodies.remove(&function).unwrap_or_else(|| functions::stub(&function));
        need(&mut self.functions, &function, &field.name, body).metas.push(metadata::of_resolver(root, &field));
    }

    /// Several fields may share an index, which is then unique if any of them needs that.
    fn add_index(&mut self, name: &str, user: &Name, shape: IndexShape) -> Result<&mut Needed<IndexShape>, Problem> {
        let needed = need(&mut self.indexes, name, user, || shape.clone());
        needed.definition.is_unique |= shape.is_unique;
        if needed.definition != (IndexShape { is_unique: needed.definition.is_unique, ..shape }) {
            let reason = format!("The index '{name}' is needed with two different definitions.");
            return Err(Problem::new(user.location().or(needed.span), reason));
        }
        Ok(needed)
    }
}

impl IndexShape {
    fn new<'a>(source: &str, terms: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            source: source.into(),
            terms: terms.into_iter().map(Into::into).collect(),
            value: None,
            is_unique: false,
        }
    }
}

fn need<'a, T>(
    kind: &'a mut IndexMap<String, Needed<T>>,
    name: &str,
    user: &Name,
    definition: impl FnOnce() -> T,
) -> &'a mut Needed<T> {
    let needed = || Needed { definition: definition(), metas: Vec::new(), span: user.location() };
    kind.entry(name.to_owned()).or_insert_with(needed)
}

pub(super) fn collection_of<'a>(declarations: &'a Declarations, entity: &'a Name) -> &'a str {
    declarations.entity(entity).and_then(|object| object.directives.text("collection", "name")).unwrap_or(entity)
}

fn unique_index(object: &Name, field: &FieldDefinition) -> Option<String> {
    let default = || format!("unique_{object}_{}", field.name);
    field.directives.has("unique").then(|| field.directives.text("unique", "index").map_or_else(default, Into::into))
}

/// An entity with its defaults written out.
fn completed(object: &ObjectTypeDefinition, relations: &Relations) -> ObjectTypeDefinition {
    let mut object = object.clone();
    let collection = ast::Value::from(object.directives.text("collection", "name").unwrap_or(&object.name));
    object.directives.set("collection", "name", Some(collection));
    for field in object.fields.iter_mut().map(|field| field.make_mut()) {
        if let Some(index) = unique_index(&object.name, field) {
            field.directives.set("unique", "index", Some(index.into()));
        }
        if let Some(relation) = relations.get(&object.name, &field.name) {
            field.directives.set("relation", "name", Some(relation.name.as_str().into()));
        }
    }
    object
}
