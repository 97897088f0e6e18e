//! Lists that are served in parts: as Fauna's pages, or as Relay's connections.

use apollo_compiler::ast::{FieldDefinition, InputValueDefinition, Type};
use apollo_compiler::{Name, Node};

use super::outputs::{Output, generated};
use super::{Builder, Field, Source};
use crate::problem::Problem;
use crate::schema::names::{name, upper_first};
use crate::schema::operations::{input, named, output};
use crate::schema::{Directives, Root};

impl Builder<'_> {
    /// The matches of an index. All lists of one type share a page type.
    pub(super) fn page(&mut self, field: &FieldDefinition, source: Source) -> Result<Output, Problem> {
        let suffix = if field.directives.has("nonNullElements") { "NonNull" } else { "" };
        self.paged(field, source, &name(format!("{}Page{suffix}", field.ty.inner_named_type())))
    }

    pub(super) fn resolver_page(
        &mut self,
        root: Root,
        field: &FieldDefinition,
        source: Source,
    ) -> Result<Output, Problem> {
        self.paged(field, source, &name(format!("{}{}Page", root.name(), upper_first(&field.name))))
    }

    fn paged(&mut self, field: &FieldDefinition, source: Source, page: &Name) -> Result<Output, Problem> {
        refuse_list_directives(field)?;
        let (element, omits_missing) = (field.ty.inner_named_type(), field.directives.has("nonNullElements"));
        let elements = field.ty.item_type().clone();
        let elements = if omits_missing { elements } else { elements.nullable() }.list().non_null();
        let data = Field { omits_missing, ..Field::new(elements.clone(), Source::Stored) };
        let cursor =
            |side| stored(side, named("String"), format!("A cursor for elements coming {side} the current page."));
        let fields = vec![
            (output("data", elements, format!("The elements of type '{element}' in this page.")), data),
            cursor("after"),
            cursor("before"),
        ];
        self.add_wrapper(field, page, format!("The pagination object for elements of type '{element}'."), fields)?;
        let arguments = vec![
            input("_size", named("Int"), "The number of items to return per page."),
            input("_cursor", named("String"), "The pagination cursor."),
        ];
        wrapped(field, source, page, arguments)
    }

    pub(super) fn connection(&mut self, field: &FieldDefinition, source: Source) -> Result<Output, Problem> {
        let element = field.ty.inner_named_type();
        let [connection, edge] = ["Connection", "Edge"].map(|suffix| name(format!("{element}{suffix}")));
        let required = |label: &str| named(label).non_null();

        let fields = vec![
            stored("hasNextPage", required("Boolean"), "Whether there are elements after these."),
            stored("hasPreviousPage", required("Boolean"), "Whether there are elements before these."),
            stored("startCursor", named("String"), "A cursor for the start of these elements."),
            stored("endCursor", named("String"), "A cursor for the end of these elements."),
        ];
        self.add_wrapper(field, &name("PageInfo"), "Where a part of a connection lies.".to_owned(), fields)?;
        let fields = vec![
            stored("node", required(element), "The element."),
            stored("cursor", required("String"), "Its place, for 'after' and 'before'."),
        ];
        self.add_wrapper(field, &edge, format!("An element of type '{element}' in a connection."), fields)?;
        let fields = vec![
            stored("edges", required(&edge).list().non_null(), "The elements, each with its cursor."),
            stored("pageInfo", required("PageInfo"), "Where these elements lie."),
        ];
        self.add_wrapper(field, &connection, format!("A part of a list of elements of type '{element}'."), fields)?;
        let arguments = vec![
            input("first", named("Int"), "The number of elements to return from the start."),
            input("after", named("String"), "Leaves out the elements up to this cursor."),
            input("last", named("Int"), "The number of elements to return from the end."),
            input("before", named("String"), "Leaves out the elements from this cursor on."),
        ];
        wrapped(field, source, &connection, arguments)
    }

    /// Adds a type that `user` needs. An uploaded type of that name wins if it is embedded and has the first field.
    fn add_wrapper(
        &mut self,
        user: &FieldDefinition,
        name: &Name,
        description: String,
        fields: Vec<Output>,
    ) -> Result<(), Problem> {
        let is_usable = match (self.declarations.objects.get(name), self.objects.get(name), fields.first()) {
            (Some(uploaded), _, Some((first, _))) => {
                uploaded.directives.is_embedded() && uploaded.fields.iter().any(|field| field.name == first.name)
            }
            (None, Some(made), Some((first, _))) => {
                made.fields.get(&first.name).is_some_and(|it| it.declared == first.ty)
            }
            _ if self.declarations.declares(name) => false,
            _ => {
                self.add_object(name, Some(description.into()), fields);
                true
            }
        };
        let reason = || format!("Field '{}' needs a generated type '{name}', but that name is taken.", user.name);
        if is_usable { Ok(()) } else { Err(Problem::new(user.name.location(), reason())) }
    }
}

fn stored(label: &str, ty: Type, description: impl Into<Node<str>>) -> Output {
    generated(output(label, ty, description), Source::Stored)
}

/// `field`, returning `wrapper` and taking `arguments` before its own.
fn wrapped(
    field: &FieldDefinition,
    source: Source,
    wrapper: &Name,
    mut arguments: Vec<Node<InputValueDefinition>>,
) -> Result<Output, Problem> {
    if let Some(own) = field.arguments.iter().find(|own| arguments.iter().any(|it| it.name == own.name)) {
        return Err(Problem::new(own.location(), format!("The argument '{}' is generated for this field.", own.name)));
    }
    arguments.extend(field.arguments.iter().cloned());
    let (ty, directives) = (Type::NonNullNamed(wrapper.clone()), field.directives.served());
    Ok((FieldDefinition { arguments, ty, directives, ..field.clone() }, Field::new(field.ty.clone(), source)))
}

/// Checks a field that is not served as a connection.
pub(super) fn refuse_list_directives(field: &FieldDefinition) -> Result<(), Problem> {
    if let Some(directive) = field.directives.get("relayConnection") {
        let reason = "Directive '@relayConnection' needs a list that is a @relation, or a query without a @resolver.";
        return Err(Problem::new(directive.location(), reason));
    }
    match field.directives.get("nonNullElements") {
        Some(directive) if !field.ty.is_list() || !field.ty.item_type().is_non_null() => {
            let element = field.ty.inner_named_type();
            Err(Problem::new(
                directive.location(),
                format!("Directive '@nonNullElements' needs a type like '[{element}!]'."),
            ))
        }
        _ => Ok(()),
    }
}
