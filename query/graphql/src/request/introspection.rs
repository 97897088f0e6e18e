//! Answering `__schema` and `__type`.

use apollo_compiler::executable::{Operation, Selection, SelectionSet};
use apollo_compiler::request::{RequestError, coerce_variable_values};
use apollo_compiler::response::JsonMap;
use apollo_compiler::validation::Valid;
use apollo_compiler::{ExecutableDocument, introspection};

use crate::failure::Rejection;
use crate::limits::{BYTES_PER_VALUE, MAX_VALUES};
use crate::problem::Problem;
use crate::schema::Served;

/// The estimate below counts every `ofType` as present, though most chains end early. The standard query on the
/// largest schema stays under this.
const MAX_ESTIMATE: usize = 4 * MAX_VALUES;

/// About how many directives there are, or arguments of one.
const FEW: usize = 10;

/// The introspection fields of `operation`, by their keys.
pub(crate) fn introspect(
    served: &Served,
    document: &Valid<ExecutableDocument>,
    operation: &Operation,
    variables: &JsonMap,
) -> Result<JsonMap, Rejection> {
    let refuse =
        |error: RequestError| Problem::new(error.location(), format!("{}.", error.message())).report(&document.sources);
    introspection::check_max_depth(document, operation).map_err(refuse)?;
    if estimate(served, document, &operation.selection_set, "", 1) > MAX_ESTIMATE {
        return Err(Problem::new(None, "The introspection query asks for too much.").report(&document.sources).into());
    }
    let variables = coerce_variable_values(&served.schema, operation, variables).map_err(refuse)?;
    let response =
        introspection::partial_execute(&served.schema, &served.implementers, document, operation, &variables);
    Ok(response.map_err(refuse)?.data.unwrap_or_default())
}

/// The most values that `set` gives, if the field `parent` has that many `objects`. The library builds its answer
/// whole, and aliases can multiply that.
fn estimate(served: &Served, document: &ExecutableDocument, set: &SelectionSet, parent: &str, objects: usize) -> usize {
    let values = set.selections.iter().map(|selection| match selection {
        Selection::InlineFragment(fragment) => estimate(served, document, &fragment.selection_set, parent, objects),
        Selection::FragmentSpread(spread) => {
            let fragment = document.fragments.get(&spread.fragment_name);
            fragment.map_or(0, |fragment| estimate(served, document, &fragment.selection_set, parent, objects))
        }
        Selection::Field(field) if parent.is_empty() && !field.name.starts_with("__") => 0,
        Selection::Field(field) => {
            let extent = &served.extent;
            let inner = match (parent, field.name.as_str()) {
                (_, "types") => extent.types,
                (_, "directives") | ("directives", "args") => objects.saturating_mul(FEW),
                ("types", "fields") => extent.outputs,
                ("types", "inputFields" | "enumValues") => extent.inputs,
                (_, "fields" | "inputFields" | "enumValues") => objects.saturating_mul(extent.widest_type),
                _ => objects,
            };
            let own = objects.saturating_mul(1 + field.response_key().len() / BYTES_PER_VALUE);
            own.saturating_add(estimate(served, document, &field.selection_set, &field.name, inner))
        }
    });
    values.fold(0, usize::saturating_add)
}
