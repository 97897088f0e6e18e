//! What to resolve: an operation with its fragments spread, its fields merged and its arguments worked out.
//!
//! There are no interfaces or unions, so the type of every selection is known, and all this is done once for a field
//! and not once for each document.

use apollo_compiler::ast::{DirectiveList, Type};
use apollo_compiler::executable::{self, Operation, SelectionSet};
use apollo_compiler::response::JsonMap;
use apollo_compiler::schema::{EnumType, ExtendedType};
use apollo_compiler::{ExecutableDocument, Name, Node};
use dunlin_model::{Schema, Value};
use indexmap::IndexMap;

use super::Paging;
use super::inputs::Inputs;
use crate::failure::Rejection;
use crate::problem::Problem;
use crate::schema::{Field, Lookup, ObjectType, Served, Shape, Source};

pub(crate) struct Selection<'a> {
    pub(crate) object: &'a ObjectType,
    pub(crate) fields: Vec<Planned<'a>>,
}

/// One key of the reply.
pub(crate) struct Planned<'a> {
    /// The first of the query's fields with that key.
    pub(crate) syntax: &'a Node<executable::Field>,
    pub(crate) field: &'a Field,
    /// The declared arguments, in order.
    pub(crate) arguments: Vec<Value>,
    pub(crate) paging: Paging,
    /// What is selected of it, if it is an object or a list of them.
    pub(crate) selection: Option<Selection<'a>>,
    pub(crate) enumeration: Option<&'a EnumType>,
}

/// The query's fields by their keys.
type Groups<'a> = IndexMap<&'a Name, Vec<&'a Node<executable::Field>>>;

struct Planner<'a, 's> {
    served: &'a Served,
    catalog: &'s Schema,
    document: &'a ExecutableDocument,
    inputs: Inputs<'a>,
}

pub(crate) fn plan<'a>(
    served: &'a Served,
    catalog: &Schema,
    document: &'a ExecutableDocument,
    operation: &'a Operation,
    variables: &JsonMap,
) -> Result<Selection<'a>, Rejection> {
    let inputs =
        Inputs::new(&served.schema, &operation.variables, variables).map_err(|it| it.report(&document.sources))?;
    let mut planner = Planner { served, catalog, document, inputs };
    let root = served.objects.get(operation.object_type());
    let root = root.ok_or_else(|| Problem::new(None, "The schema has no such operation.").report(&document.sources))?;
    planner.selection(root, [&operation.selection_set])
}

impl<'a> Planner<'a, '_> {
    fn selection(
        &mut self,
        object: &'a ObjectType,
        sets: impl IntoIterator<Item = &'a SelectionSet>,
    ) -> Result<Selection<'a>, Rejection> {
        let mut groups = Groups::new();
        sets.into_iter().for_each(|set| self.collect(set, &mut groups));
        let fields = groups.values().map(|group| self.field(object, group)).collect::<Result<_, _>>()?;
        Ok(Selection { object, fields })
    }

    fn collect(&self, set: &'a SelectionSet, groups: &mut Groups<'a>) {
        for selection in set.selections.iter().filter(|selection| self.includes(selection.directives())) {
            match selection {
                executable::Selection::Field(field) => groups.entry(field.response_key()).or_default().push(field),
                executable::Selection::InlineFragment(fragment) => self.collect(&fragment.selection_set, groups),
                executable::Selection::FragmentSpread(spread) => {
                    if let Some(fragment) = self.document.fragments.get(&spread.fragment_name) {
                        self.collect(&fragment.selection_set, groups);
                    }
                }
            }
        }
    }

    fn includes(&self, directives: &DirectiveList) -> bool {
        let condition = |name| self.inputs.literal(directives.get(name)?.specified_argument_by_name("if")?)?.as_bool();
        condition("skip") != Some(true) && condition("include") != Some(false)
    }

    fn field(
        &mut self,
        object: &'a ObjectType,
        group: &[&'a Node<executable::Field>],
    ) -> Result<Planned<'a>, Rejection> {
        let (syntax, sources) = (group[0], &self.document.sources);
        let field = object.fields.get(&syntax.name).expect("a valid query selects only what is served");
        let mut arguments =
            self.inputs.arguments(&syntax.definition.arguments, &syntax.arguments).map_err(|it| it.report(sources))?;
        let paging = match &field.source {
            Source::Lookup(Lookup { shape: Shape::Page, .. }) | Source::Call { is_paginated: true, .. } => {
                Paging::of_page(self.catalog, &mut arguments)?
            }
            Source::Lookup(Lookup { shape: Shape::Connection, .. }) => {
                Paging::of_connection(self.catalog, &mut arguments)?
            }
            _ => Paging::FIRST,
        };
        let mut planned = Planned { syntax, field, arguments, paging, selection: None, enumeration: None };
        let result = syntax.ty().inner_named_type();
        if let Some(inner) = self.served.objects.get(result) {
            planned.selection = Some(self.selection(inner, group.iter().map(|field| &field.selection_set))?);
        } else if let Some(ExtendedType::Enum(enumeration)) = self.served.schema.types.get(result) {
            planned.enumeration = Some(enumeration);
        }
        Ok(planned)
    }
}

impl<'a> Planned<'a> {
    pub(crate) fn key(&self) -> &'a Name {
        self.syntax.response_key()
    }

    /// As it is served.
    pub(crate) fn ty(&self) -> &'a Type {
        self.syntax.ty()
    }
}
