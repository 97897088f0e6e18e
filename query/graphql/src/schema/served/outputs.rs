//! The served object types: the uploaded ones, and the roots.

use apollo_compiler::ast::{FieldDefinition, ObjectTypeDefinition};
use apollo_compiler::{Name, Node};

use super::pages::refuse_list_directives;
use super::{Builder, Field, Lookup, ObjectType, Shape, Source};
use crate::problem::Problem;
use crate::schema::names::{self, name};
use crate::schema::operations::{Operation, named, output};
use crate::schema::{Directives, Link, Root};

/// A field as clients see it, and as it is resolved.
pub(super) type Output = (FieldDefinition, Field);

impl Builder<'_> {
    pub(super) fn add_outputs(&mut self) -> Result<(), Problem> {
        let declarations = self.declarations;
        for object in declarations.objects.values() {
            self.add_declared(object)?;
        }
        self.definitions.extend(declarations.enums.iter().map(|(name, it)| (name.clone(), it.clone().into())));
        Root::ALL.into_iter().try_for_each(|root| self.add_root(root))
    }

    pub(super) fn add_object(&mut self, name: &Name, description: Option<Node<str>>, outputs: Vec<Output>) {
        let collection =
            self.declarations.entity(name).map(|it| it.directives.text("collection", "name").unwrap_or(name));
        let mut object = ObjectType { name: name.clone(), collection: collection.map(Into::into), fields: [].into() };
        let (implements_interfaces, directives, fields) = Default::default();
        let mut definition =
            ObjectTypeDefinition { description, name: name.clone(), implements_interfaces, directives, fields };
        for (field, resolved) in outputs {
            object.fields.insert(field.name.clone(), resolved);
            let place = field.name.location();
            definition.fields.push(match place {
                Some(place) => Node::new_parsed(field, place),
                None => Node::new(field),
            });
        }
        object.fields.insert(names::name("__typename"), Field::new(named("String"), Source::TypeName));
        self.objects.insert(name.clone(), object);
        self.definitions.insert(name.clone(), Node::new(definition).into());
    }

    fn add_declared(&mut self, object: &ObjectTypeDefinition) -> Result<(), Problem> {
        let mut outputs = Vec::new();
        if !object.directives.is_embedded() {
            outputs.push(generated(output("_id", named("ID").non_null(), "The document's ID."), Source::Id));
            outputs.push(generated(output("_ts", named("Long").non_null(), "The document's timestamp."), Source::Ts));
        }
        if object.directives.has("createdAt") {
            let field = output("_createdAt", named("Time").non_null(), "The time at which the document was created.");
            outputs.push(generated(field, Source::CreatedAt));
        }
        for field in &object.fields {
            let relation = self.relations.get(&object.name, &field.name);
            let (definition, resolved) = match relation.map(|relation| &relation.link) {
                Some(link @ (Link::Back { index, .. } | Link::Table { index, .. })) => {
                    let is_link = matches!(link, Link::Table { .. });
                    self.lookup(
                        field,
                        Lookup { index: index.clone(), is_relation: true, is_link, shape: shape(field) },
                    )?
                }
                _ => plain(field, Source::Stored)?,
            };
            outputs.push((definition, Field { relation: relation.cloned(), ..resolved }));
        }
        self.add_object(&object.name, object.description.clone(), outputs);
        Ok(())
    }

    fn add_root(&mut self, root: Root) -> Result<(), Problem> {
        let (declarations, mut outputs) = (self.declarations, Vec::new());
        for object in declarations.entities() {
            let operations = Operation::ALL.into_iter().filter(|operation| operation.root() == root);
            let operations = operations.map(|it| generated(it.field(&object.name), Source::Operation(it)));
            outputs
                .extend(operations.filter(|(it, _)| !declarations.root_fields.contains_key(&(root, it.name.clone()))));
        }
        for (_, field) in declarations.root_fields.iter().filter(|((place, _), _)| *place == root) {
            outputs.push(self.root_field(root, field)?);
        }
        match root {
            Root::Mutation if outputs.is_empty() => return Ok(()),
            Root::Query if outputs.is_empty() => {
                let field =
                    output("_empty", named("Boolean"), "Always null. GraphQL requires 'Query' to have a field.");
                outputs.push(generated(field, Source::Stored));
            }
            _ => {}
        }
        self.add_object(&name(root.name()), declarations.root_descriptions.get(&root).cloned(), outputs);
        if let Some(object) = self.objects.get_mut(root.name()) {
            let introspection = |field| (name(field), Field::new(named("String"), Source::Introspection));
            object.fields.extend(["__schema", "__type"].map(introspection));
        }
        Ok(())
    }

    fn root_field(&mut self, root: Root, field: &FieldDefinition) -> Result<Output, Problem> {
        let (FieldDefinition { name, directives, ty, .. }, result) = (field, field.ty.inner_named_type());
        if directives.has("resolver") {
            let function = directives.text("resolver", "name").unwrap_or(name).to_owned();
            let source = Source::Call { function, is_paginated: directives.is_paginated() };
            return if directives.is_paginated() {
                self.resolver_page(root, field, source)
            } else {
                plain(field, source)
            };
        }
        if !self.declarations.knows(result) {
            return Err(Problem::new(result.location(), format!("Unknown type '{result}'.")));
        }
        let needs_resolver = |why| {
            let reason = format!("Field '{}.{name}' needs a @resolver directive: {why}.", root.name());
            Err(Problem::new(name.location(), reason))
        };
        if root == Root::Mutation {
            return needs_resolver("only a function can carry out a mutation");
        }
        if self.declarations.entity(result).is_none() || ty.item_type().is_list() {
            return needs_resolver("an index can only return a type that has a collection, or a list of one");
        }
        let index = directives.text("index", "name").unwrap_or(name).to_owned();
        self.lookup(field, Lookup { index, is_relation: false, is_link: false, shape: shape(field) })
    }

    fn lookup(&mut self, field: &FieldDefinition, lookup: Lookup) -> Result<Output, Problem> {
        match lookup.shape {
            Shape::First => plain(field, Source::Lookup(lookup)),
            Shape::Page => self.page(field, Source::Lookup(lookup)),
            Shape::Connection => self.connection(field, Source::Lookup(lookup)),
        }
    }
}

fn shape(field: &FieldDefinition) -> Shape {
    match field.ty.is_list() {
        false => Shape::First,
        true if field.directives.has("relayConnection") => Shape::Connection,
        true => Shape::Page,
    }
}

pub(super) fn generated(field: FieldDefinition, source: Source) -> Output {
    let resolved = Field::new(field.ty.clone(), source);
    (field, resolved)
}

/// A field that keeps its declared type.
fn plain(field: &FieldDefinition, source: Source) -> Result<Output, Problem> {
    refuse_list_directives(field)?;
    let resolved =
        Field { omits_missing: field.directives.has("nonNullElements"), ..Field::new(field.ty.clone(), source) };
    Ok((FieldDefinition { directives: field.directives.served(), ..field.clone() }, resolved))
}
