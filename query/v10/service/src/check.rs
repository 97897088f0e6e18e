//! Checks the types of a query before it runs.

mod cache;
mod native;
mod signatures;
mod variables;

use dunlin_model::{Schema, Step, Text, Value};
use dunlin_syntax::{Diagnostic, PathStep};
use dunlin_types::{Checked, Collection, Definition, Index, Term};
use dunlin_v10_runtime::Interpreter;

pub(crate) use cache::TypeCache;

use crate::parse::ParsedQuery;

pub(crate) fn check(
    interpreter: &Interpreter<'_>,
    query: &ParsedQuery,
    variables: &[(Text, Value)],
) -> Result<Checked, Vec<Diagnostic>> {
    let schema = interpreter.schema();
    let key = cache::key(schema, variables);
    if let Some(static_type) = key.as_ref().and_then(|key| query.types.get(key)) {
        return Ok(Checked { static_type, warnings: Vec::new(), depends_on_values: false });
    }
    let types = variables::types(schema, variables);
    let checked = dunlin_types::check(&query.tree, types, signatures::library(), &mut Catalog(schema))?;
    if let Some(key) = key.filter(|_| !checked.depends_on_values && checked.warnings.is_empty()) {
        query.types.insert(key, &checked.static_type);
    }
    Ok(checked)
}

/// A database's schema, as the checker asks about it.
struct Catalog<'a>(&'a Schema);

impl dunlin_types::Schema for Catalog<'_> {
    fn collection(&mut self, name: &str) -> Option<Collection> {
        let collection = self.0.lookup(name)?;
        let indexes = collection.indexes.iter().map(|index| {
            let terms = index
                .terms
                .iter()
                .map(|term| Term { path: term.path.0.iter().map(path_step).collect(), multi_value: term.multi_value });
            Index { name: index.name.as_str().into(), terms: terms.collect() }
        });
        Some(Collection {
            name: collection.name.as_str().into(),
            indexes: indexes.collect(),
            document_ttls: collection.document_ttls,
            ..Collection::default()
        })
    }

    /// The catalog holds no functions.
    fn function(&mut self, _: &str) -> Option<Definition> {
        None
    }
}

fn path_step(step: &Step) -> PathStep {
    match step {
        Step::Field(name) => PathStep::Field(name.as_str().into()),
        Step::Index(index) => PathStep::Index(*index as u64),
    }
}
