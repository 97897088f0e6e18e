//! The schema that clients see, and where the value of each of its fields comes from.

mod inputs;
mod outputs;
mod pages;

use std::collections::HashMap;

use apollo_compiler::ast::{Definition, Document, Type};
use apollo_compiler::schema::{ExtendedType, Implementers};
use apollo_compiler::validation::Valid;
use apollo_compiler::{Name, Schema};
use indexmap::IndexMap;

use super::operations::Operation;
use super::{Declarations, Relation, Relations, directives, names};
use crate::problem::{self, Problem};

pub(crate) struct Served {
    pub(crate) schema: Valid<Schema>,
    pub(crate) implementers: apollo_compiler::collections::HashMap<Name, Implementers>,
    pub(crate) objects: HashMap<Name, ObjectType>,
    pub(crate) extent: Extent,
}

/// How long the lists of introspection can be.
#[derive(Debug, Default)]
pub(crate) struct Extent {
    pub(crate) types: usize,
    /// The fields of all object types, and their arguments.
    pub(crate) outputs: usize,
    /// The fields of all inputs, and the values of all enums.
    pub(crate) inputs: usize,
    /// The most of either in one type.
    pub(crate) widest_type: usize,
}

#[derive(Debug)]
pub(crate) struct ObjectType {
    pub(crate) name: Name,
    /// That of an entity.
    pub(crate) collection: Option<String>,
    pub(crate) fields: HashMap<Name, Field>,
}

#[derive(Debug)]
pub(crate) struct Field {
    /// As it was uploaded.
    pub(crate) declared: Type,
    pub(crate) source: Source,
    pub(crate) relation: Option<Relation>,
    /// Whether it is a list that leaves out nulls and documents that do not exist.
    pub(crate) omits_missing: bool,
}

/// Where the value of a field comes from.
#[derive(Debug)]
pub(crate) enum Source {
    /// The field of the same name in a document or an object.
    Stored,
    Id,
    Ts,
    CreatedAt,
    TypeName,
    Introspection,
    Lookup(Lookup),
    Call {
        function: String,
        is_paginated: bool,
    },
    Operation(Operation),
}

/// A read of an index.
#[derive(Debug)]
pub(crate) struct Lookup {
    pub(crate) index: String,
    /// Whether the term is the document that has the field. Otherwise the terms are the field's arguments.
    pub(crate) is_relation: bool,
    /// Whether the entries are those of link documents, whose value is the document wanted.
    pub(crate) is_link: bool,
    pub(crate) shape: Shape,
}

/// How the matches of an index are served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    First,
    Page,
    Connection,
}

struct Builder<'a> {
    declarations: &'a Declarations,
    relations: &'a Relations,
    definitions: IndexMap<Name, Definition>,
    objects: HashMap<Name, ObjectType>,
}

impl Served {
    pub(crate) fn build(declarations: &Declarations, relations: &Relations) -> Result<Self, Problem> {
        let mut builder = Builder { declarations, relations, definitions: IndexMap::new(), objects: HashMap::new() };
        builder.add_outputs()?;
        builder.add_inputs()?;

        let scalars = names::EXTRA_SCALARS.map(|scalar| format!("\nscalar {scalar}")).concat();
        let built_in = problem::parse(&format!("{}{scalars}", directives::DEFINITIONS));
        let mut document: Document = built_in.map_err(|report| Problem::new(None, report.message))?;
        document.definitions.extend(builder.definitions.into_values());
        let schema = document.to_schema_validate().map_err(|failed| {
            // What is generated from a faulty declaration is faulty too, but has no place in the upload.
            let first = problem::problems(&failed.errors).min_by_key(|problem| problem.span.is_none());
            first.unwrap_or_else(|| Problem::new(None, "The schema is invalid."))
        })?;
        Ok(Self {
            implementers: schema.implementers_map(),
            extent: Extent::of(&schema),
            schema,
            objects: builder.objects,
        })
    }
}

impl Extent {
    fn of(schema: &Schema) -> Self {
        let mut extent = Self { types: schema.types.len(), ..Self::default() };
        for definition in schema.types.values() {
            let (total, width) = match definition {
                ExtendedType::Object(it) => {
                    (&mut extent.outputs, it.fields.values().map(|it| 1 + it.arguments.len()).sum())
                }
                ExtendedType::InputObject(it) => (&mut extent.inputs, it.fields.len()),
                ExtendedType::Enum(it) => (&mut extent.inputs, it.values.len()),
                _ => continue,
            };
            *total += width;
            extent.widest_type = extent.widest_type.max(width);
        }
        extent
    }
}

impl Field {
    pub(crate) fn new(declared: Type, source: Source) -> Self {
        Self { declared, source, relation: None, omits_missing: false }
    }
}
