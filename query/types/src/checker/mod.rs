//! The checker's state, its bounds, and how it reports.

mod calls;
mod collections;
mod expressions;
mod fitting;
mod members;
mod names;
mod stored;

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use dunlin_syntax::{Diagnostic, DiagnosticKind, ExprKind, Lambda, Query, Source, Span, with_stack};

pub use self::stored::{Purpose, Signature, check_stored};

use self::collections::CollectionTypes;
use crate::display::{simplify, text};
use crate::types::{ANY, Kind, MAX_MEMBERS, Name, Type};
use crate::{Library, Schema};

/// The steps that one query may take, each about one expression or one part of a type: hundreds of
/// times what a long query needs. After them, whatever is left is `Any`.
const FUEL: usize = 400_000;
/// How deeply the checker's own steps may nest, through expressions, applications and types.
const MAX_NESTING: usize = 1500;
/// No more errors than this are reported for one query.
const MAX_ERRORS: usize = 20;

/// What the checker says of a query that it accepts.
#[derive(Clone, Debug)]
pub struct Checked {
    /// The type of the result, as the response shows it.
    pub static_type: String,
    /// What is probably a mistake, but may run.
    pub warnings: Vec<Diagnostic>,
    /// Whether the outcome rests on which strings or numbers were [given](Type::given). If not, it
    /// holds for any others of the same kinds.
    pub depends_on_values: bool,
}

/// Checks `query`, whose arguments and template values have the types in `variables`.
pub fn check(
    query: &Query,
    variables: HashMap<Arc<str>, Type>,
    library: &Library,
    schema: &mut dyn Schema,
) -> Result<Checked, Vec<Diagnostic>> {
    let mut checker = Checker::new(library, schema, variables, &query.source);
    let inferred = checker.infer(&query.body);
    // What was inferred in part may be too narrow.
    let result = if checker.fuel > 0 { inferred } else { Type::any() };
    checker.check_unapplied_closures();
    if !checker.errors.is_empty() {
        return Err(distinct(checker.errors));
    }
    checker.warn_if_uncalled(query, &result);
    let static_type = checker.show(&result);
    Ok(Checked { static_type, warnings: distinct(checker.warnings), depends_on_values: checker.depends_on_values })
}

/// A lambda's body may be checked many times, and so report the same thing many times.
fn distinct(mut diagnostics: Vec<Diagnostic>) -> Vec<Diagnostic> {
    diagnostics.sort_by_key(|diagnostic| diagnostic.span);
    diagnostics.dedup_by_key(|diagnostic| diagnostic.span);
    diagnostics.truncate(MAX_ERRORS);
    diagnostics
}

struct Checker<'a> {
    library: &'a Library,
    schema: &'a mut dyn Schema,
    variables: HashMap<Name, Type>,
    collections: HashMap<Name, Option<Rc<CollectionTypes>>>,
    functions: HashMap<Name, Option<Type>>,
    /// Every variable bound so far. Each points to the one before it, so closures can keep a scope.
    bindings: Vec<Binding>,
    scope: Scope,
    /// The text being checked: the query's, or a stored body's.
    source: Source,
    closures: Vec<Closure>,
    /// The lambdas whose bodies are being checked, outermost first.
    applying: Vec<Arc<Lambda>>,
    /// What was first required of each letter that stands for a parameter of a lambda being shown.
    uses: HashMap<Name, Option<Type>>,
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
    fuel: usize,
    nesting: usize,
    depends_on_values: bool,
    /// Whether the text is a computed field that an index uses.
    is_indexed: bool,
}

#[derive(Clone, Copy)]
struct Scope {
    /// The latest binding in sight.
    innermost: Option<usize>,
    /// A stored body sees none of the query's variables, and its faults are not the query's.
    is_stored: bool,
}

impl Scope {
    const QUERY: Self = Self { innermost: None, is_stored: false };
    const STORED: Self = Self { innermost: None, is_stored: true };
}

struct Binding {
    name: Name,
    value: Type,
    outer: Option<usize>,
}

struct Closure {
    lambda: Arc<Lambda>,
    scope: Scope,
    is_checked: bool,
}

impl<'a> Checker<'a> {
    fn new(library: &'a Library, schema: &'a mut dyn Schema, variables: HashMap<Name, Type>, source: &Source) -> Self {
        Self {
            library,
            schema,
            variables,
            collections: HashMap::new(),
            functions: HashMap::new(),
            bindings: Vec::new(),
            scope: Scope::QUERY,
            source: source.clone(),
            closures: Vec::new(),
            applying: Vec::new(),
            uses: HashMap::new(),
            errors: Vec::new(),
            warnings: Vec::new(),
            fuel: FUEL,
            nesting: 0,
            depends_on_values: false,
            is_indexed: false,
        }
    }

    /// Takes `steps` of fuel, and tells whether any is left.
    fn spend(&mut self, steps: usize) -> bool {
        self.fuel = self.fuel.saturating_sub(steps);
        self.fuel > 0
    }

    /// Takes one recursive step, unless the checker has reached a bound.
    fn step<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if !self.spend(1) || self.nesting == MAX_NESTING {
            return None;
        }
        self.nesting += 1;
        let outcome = with_stack(|| work(self));
        self.nesting -= 1;
        Some(outcome)
    }

    /// Does `work`, and takes it back if it reports an error.
    fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Result<T, Vec<Diagnostic>> {
        let (errors, closures) = (self.errors.len(), self.closures.len());
        let outcome = work(self);
        if self.errors.len() == errors {
            return Ok(outcome);
        }
        self.closures[closures..].iter_mut().for_each(|closure| closure.is_checked = true);
        Err(self.errors.split_off(errors))
    }

    fn union(&mut self, types: Vec<Type>) -> Type {
        let members: usize = types.iter().map(|each| each.members().len()).sum();
        let parts: usize = types.iter().map(Type::parts).sum();
        // Each member is compared with those before it.
        self.spend(parts * members.min(MAX_MEMBERS) / 256);
        Type::union(types)
    }

    /// Reports an error. What was wrong is `Any` from here on, so one mistake gives one error.
    fn refuse(&mut self, message: String, span: Span) -> Type {
        self.report(Diagnostic::error(message, &self.source, span))
    }

    fn report(&mut self, error: Diagnostic) -> Type {
        self.errors.push(error);
        ANY.clone()
    }

    /// The text of a value's type.
    fn show(&mut self, value: &Type) -> String {
        self.spend(value.parts());
        self.depends_on_values |= value.contains(&mut |part| matches!(part.kind(), Kind::Given(..)));
        let value = self.describe_closures(value);
        self.show_expected(&simplify(&value))
    }

    /// The text of a type as it was declared.
    fn show_expected(&mut self, expected: &Type) -> String {
        let shown = text(expected);
        self.spend(expected.parts() + shown.len() / 16);
        shown
    }

    fn warn_if_uncalled(&mut self, query: &Query, result: &Type) {
        let is_function = |value: &Type| matches!(value.kind(), Kind::Function(_) | Kind::Closure(_));
        let is_uncalled = match result.kind() {
            Kind::Intersection(members) => members.iter().all(is_function),
            _ => is_function(result),
        };
        if is_uncalled && let ExprKind::Block(block) = &query.body.kind {
            let span = block.result.span;
            let hint = Diagnostic::hint("Call the function.", &self.source, Span { start: span.end, ..span });
            let warning = Diagnostic::new(DiagnosticKind::Warning, "Function is not called.", &self.source, span);
            self.warnings.push(warning.with_note(hint.with_suggestion("()")));
        }
    }
}
