//! Checks the types of a query before it runs, and of a schema before it changes.

mod cache;
mod catalog;
mod native;
mod schema;
mod signatures;
mod variables;

use dunlin_model::{Text, Value};
use dunlin_syntax::Diagnostic;
use dunlin_types::Checked;
use dunlin_v10_runtime::Interpreter;

pub(crate) use cache::TypeCache;
pub(crate) use schema::SchemaCheck;

use self::catalog::Catalog;
use crate::parse::ParsedQuery;

pub(crate) fn check(
    interpreter: &mut Interpreter<'_>,
    query: &ParsedQuery,
    variables: &[(Text, Value)],
) -> Result<Checked, Vec<Diagnostic>> {
    let is_typechecked = interpreter.transaction().is_typechecked();
    let schema = interpreter.schema();
    let key = cache::key(schema, is_typechecked, variables);
    if let Some(static_type) = key.as_ref().and_then(|key| query.types.get(key)) {
        return Ok(Checked { static_type, warnings: Vec::new(), depends_on_values: false });
    }
    dunlin_host::haste::leave();
    let types = variables::types(schema, variables);
    let checked =
        dunlin_types::check(&query.tree, types, signatures::library(), &mut Catalog { schema, is_typechecked })?;
    if let Some(key) = key.filter(|_| !checked.depends_on_values && checked.warnings.is_empty()) {
        query.types.insert(key, &checked.static_type);
    }
    Ok(checked)
}
