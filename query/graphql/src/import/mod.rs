//! Importing a schema, as one transaction.

mod apply;
mod design;
mod functions;

use apollo_compiler::parser::SourceMap;
use dunlin_model::{Role, Text, Transaction};
use dunlin_v4_values::Failure;

use self::design::Design;
use crate::limits::{MAX_SCHEMA_FIELDS, MAX_TYPES};
use crate::problem::{self, Problem};
use crate::schema::{Declarations, Relations, Served, stored, upload};

/// What an import does with the results of earlier ones.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ImportMode {
    /// Keeps serving what the upload does not mention.
    #[default]
    Merge,
    /// Serves the upload alone, and deletes nothing.
    Replace,
    /// First deletes every collection, index and function that has GraphQL metadata.
    Override,
}

impl ImportMode {
    /// The mode that the `mode` parameter calls `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "merge" => Some(Self::Merge),
            "replace" => Some(Self::Replace),
            "override" => Some(Self::Override),
            _ => None,
        }
    }
}

/// Why an import changed nothing.
pub(crate) enum Refusal {
    Forbidden,
    Invalid(String),
    Failed(Failure),
}

/// A fault that has yet to be set against the text of the upload.
enum Fault {
    Problem(Problem),
    Failed(Failure),
}

/// Returns the names of the indexes that the schema needs.
pub(crate) fn import(transaction: &mut Transaction, file: &[u8], mode: ImportMode) -> Result<Vec<Text>, Refusal> {
    if !matches!(transaction.role(), Role::Admin | Role::Server) {
        return Err(Refusal::Forbidden);
    }
    let text = dunlin_text::decode(file);
    if let Some(line) = text.lines().position(|line| line.contains(dunlin_text::NOT_TEXT)) {
        let line = line + 1;
        return Err(Refusal::Invalid(format!(
            "The schema is not UTF-8 or UTF-16 text (line {line}). Save it as UTF-8."
        )));
    }
    if text.trim().is_empty() {
        return Err(Refusal::Invalid("The schema is empty.".to_owned()));
    }
    let document = problem::parse(&text).map_err(|report| Refusal::Invalid(report.message))?;
    let imported = upload::read(&document).map_err(Fault::from).and_then(|upload| install(transaction, upload, mode));
    imported.map_err(|fault| fault.against(&document.sources))
}

fn install(transaction: &mut Transaction, upload: Declarations, mode: ImportMode) -> Result<Vec<Text>, Fault> {
    check_size(&upload)?;
    if upload.is_empty() {
        return Err(Problem::new(None, "The schema declares no type, query or mutation.").into());
    }
    let mut declarations = if mode == ImportMode::Merge { stored::load(transaction)? } else { Declarations::default() };
    declarations.prune(&upload);
    functions::forget_generated(&mut declarations);
    declarations.overlay(upload);
    let relations = Relations::find(&declarations)?;
    let bodies = functions::generate(&mut declarations, &relations);
    check_size(&declarations)?;
    Served::build(&declarations, &relations)?;

    let design = Design::new(&declarations, &relations, bodies)?;
    apply::apply(transaction, &design, mode)?;
    stored::save(transaction, &declarations)?;
    transaction.finish_schema().map_err(dunlin_model::Error::into_v4)?;
    Ok(design.indexes.into_keys().map(Text::from).collect())
}

fn check_size(declarations: &Declarations) -> Result<(), Problem> {
    if declarations.type_count() > MAX_TYPES || declarations.field_count() > MAX_SCHEMA_FIELDS {
        let reason = format!("A schema may have {MAX_TYPES} types and {MAX_SCHEMA_FIELDS} fields at most.");
        return Err(Problem::new(None, reason));
    }
    Ok(())
}

impl Fault {
    fn against(self, sources: &SourceMap) -> Refusal {
        match self {
            Self::Problem(problem) => Refusal::Invalid(problem.report(sources).message),
            Self::Failed(failure) => Refusal::Failed(failure),
        }
    }
}

impl From<Problem> for Fault {
    fn from(problem: Problem) -> Self {
        Self::Problem(problem)
    }
}

impl From<dunlin_model::Error> for Fault {
    fn from(error: dunlin_model::Error) -> Self {
        Self::Failed(error.into())
    }
}
