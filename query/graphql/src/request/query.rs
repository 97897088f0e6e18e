//! Parsing and validating a query.

use std::collections::HashMap;

use apollo_compiler::ast::{Definition, Document, FragmentDefinition, Selection};
use apollo_compiler::validation::Valid;
use apollo_compiler::{ExecutableDocument, Name, Schema};

use crate::failure::Rejection;
use crate::limits::{MAX_DEPTH, MAX_QUERY_BYTES, MAX_SELECTIONS, MAX_VARIABLES};
use crate::problem::{self, Problem, Report};

const MAX_SUGGESTIONS: usize = 5;

/// No suggestion is looked for beyond this length, as comparing two names takes the product of theirs.
const MAX_SUGGESTED_BYTES: usize = 128;

pub(crate) fn validate(schema: &Valid<Schema>, text: &str) -> Result<Valid<ExecutableDocument>, Rejection> {
    if text.len() > MAX_QUERY_BYTES {
        let message = format!("The query is longer than {MAX_QUERY_BYTES} bytes. Send large values as variables.");
        return Err(Report { message, place: None }.into());
    }
    let document = problem::parse(text)?;
    Measure::check(&document).map_err(|problem| problem.report(&document.sources))?;
    document.to_executable_validate(schema).map_err(|failed| {
        let mut problems: Vec<_> = problem::problems(&failed.errors).collect();
        // The validator drops an unknown field, and then also finds fault with what that leaves unused or empty.
        if problems.iter().any(|problem| unknown_field(&problem.reason).is_some()) {
            problems.retain(|problem| unknown_field(&problem.reason).is_some());
            problems
                .iter_mut()
                .for_each(|problem| problem.reason += &suggestion(schema, &problem.reason).unwrap_or_default());
        }
        Rejection::Invalid(problems.iter().map(|problem| problem.report(&document.sources)).collect())
    })
}

/// The field and the type, if `reason` says that the one is not in the other.
fn unknown_field(reason: &str) -> Option<(&str, &str)> {
    reason.strip_prefix("Cannot query field '")?.strip_suffix("'.")?.split_once("' on type '")
}

fn suggestion(schema: &Schema, reason: &str) -> Option<String> {
    let (field, object) = unknown_field(reason).filter(|(field, _)| field.len() <= MAX_SUGGESTED_BYTES)?;
    let names = schema.get_object(object)?.fields.keys().filter(|name| name.len() <= MAX_SUGGESTED_BYTES);
    let mut near: Vec<_> = names.map(|name| (strsim::levenshtein(field, name), name)).collect();
    near.retain(|(distance, name)| *distance <= (field.len().max(name.len()) / 2).max(1));
    near.sort_by_key(|(distance, _)| *distance);
    let quoted: Vec<_> = near.iter().take(MAX_SUGGESTIONS).map(|(_, name)| format!("'{name}'")).collect();
    Some(match quoted.split_last()? {
        (only, []) => format!(" Did you mean {only}?"),
        (last, others) => format!(" Did you mean {} or {last}?", others.join(", ")),
    })
}

/// Walks a query with its fragments spread, and gives up at the limits. So nothing that comes after it can be made to
/// recurse deeply or to do exponential work.
struct Measure<'a> {
    fragments: HashMap<&'a Name, &'a FragmentDefinition>,
    /// The fragments that are being spread.
    open: Vec<&'a Name>,
    selections: usize,
}

impl<'a> Measure<'a> {
    fn check(document: &'a Document) -> Result<(), Problem> {
        let mut measure = Self { fragments: HashMap::new(), open: Vec::new(), selections: 0 };
        // Of two fragments with one name, the validator keeps the first.
        for fragment in document.definitions.iter().rev().filter_map(Definition::as_fragment_definition) {
            measure.fragments.insert(&fragment.name, fragment);
        }
        for operation in document.definitions.iter().filter_map(Definition::as_operation_definition) {
            if operation.variables.len() > MAX_VARIABLES {
                let reason = format!("An operation may have {MAX_VARIABLES} variables at most.");
                return Err(Problem::new(operation.location(), reason));
            }
            measure.walk(&operation.selection_set, 1)?;
        }
        Ok(())
    }

    fn walk(&mut self, selections: &'a [Selection], depth: usize) -> Result<(), Problem> {
        for selection in selections {
            let refuse = |reason| Err(Problem::new(selection.location(), reason));
            self.selections += 1;
            if depth > MAX_DEPTH {
                return refuse(problem::too_deep());
            }
            if self.selections > MAX_SELECTIONS {
                return refuse(format!(
                    "With its fragments spread, the query has more than {MAX_SELECTIONS} selections."
                ));
            }
            match selection {
                Selection::Field(field) => self.walk(&field.selection_set, depth + 1)?,
                Selection::InlineFragment(fragment) => self.walk(&fragment.selection_set, depth + 1)?,
                Selection::FragmentSpread(spread) => {
                    let name = &spread.fragment_name;
                    let Some(&fragment) = self.fragments.get(name) else { continue };
                    if self.open.contains(&name) {
                        return refuse(format!("Cannot spread fragment '{name}' within itself."));
                    }
                    self.open.push(name);
                    self.walk(&fragment.selection_set, depth + 1)?;
                    self.open.pop();
                }
            }
        }
        Ok(())
    }
}
