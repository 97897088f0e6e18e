//! FQL v4 as people type it.
//!
//! FQL v4 has no text of its own: a query is JSON, which drivers build. What people type into a shell is the
//! JavaScript that builds it, so this crate is an interpreter for just enough JavaScript, and its inverse:
//!
//! ```text
//! Map([1, 2], n => Add(n, 1))  ─ translate ─▶  {"map": {"lambda": "n", "expr": {"add": [{"var": "n"}, 1]}}, …}
//! Time("2031-05-06T00:00:00Z")  ◀─ print ─     {"@ts": "2031-05-06T00:00:00Z"}
//! ```
//!
//! It has literals, builders, functions and named constants. It has no operators, loops or objects of JavaScript's
//! own, and does no I/O, so it is safe to run on a server.

mod builders;
mod calls;
mod errors;
mod evaluate;
mod layout;
mod parser;
mod print;
mod recognize;
mod scanner;
mod wire;

use std::fmt;
use std::ops::Range;

use serde_json::Value as Json;

pub use errors::print_errors;
pub use print::{print, print_line};
pub use recognize::{is_incomplete, is_plainly_v4};

use evaluate::{Evaluator, Scope};
use wire::Wire;

/// The queries in `text`, which are separated by semicolons or new lines.
pub fn translate(text: &str) -> Result<Vec<Statement>, SyntaxError> {
    Translator::default().translate(text)
}

/// Translates one text after another, and remembers the constants that they declare.
#[derive(Default)]
pub struct Translator {
    scope: Scope,
    /// Places count on from text to text, so that one in an earlier text is never taken for one in the latest.
    origin: usize,
}

impl Translator {
    /// As [`translate`]. A text that fails declares nothing.
    pub fn translate(&mut self, text: &str) -> Result<Vec<Statement>, SyntaxError> {
        let origin = self.origin;
        self.origin += text.len() + 1;
        let (mut scope, mut evaluator, mut statements) = (self.scope.clone(), Evaluator::default(), Vec::new());
        for clause in parser::parse(text, origin).map_err(|error| error.within(origin, 0..0))? {
            let span = clause.value.span.start - origin..clause.value.span.end - origin;
            if let Some(tree) =
                evaluator.run(&clause, &mut scope).map_err(|error| error.within(origin, span.clone()))?
            {
                statements.push(Statement { wire: tree.to_json(), span, tree, origin });
            }
        }
        self.scope = scope;
        Ok(statements)
    }
}

/// One query.
pub struct Statement {
    /// The body of its request.
    pub wire: Json,
    /// Its bytes in the text.
    pub span: Range<usize>,
    tree: Wire,
    origin: usize,
}

impl Statement {
    /// The bytes of the text that an error's `position` names, or of the nearest expression around it.
    pub fn locate(&self, position: &[Json]) -> Range<usize> {
        let places = self.tree.places(position).into_iter().rev();
        places.filter_map(|place| relative(&place, self.origin)).next().unwrap_or_else(|| self.span.clone())
    }
}

fn relative(place: &Range<usize>, origin: usize) -> Option<Range<usize>> {
    Some(place.start.checked_sub(origin)?..place.end.checked_sub(origin)?)
}

/// Why a text is not a query.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SyntaxError {
    /// What is wrong.
    pub message: String,
    /// The bytes of the text that it is about.
    pub span: Range<usize>,
    /// Whether more lines could mend it.
    pub is_incomplete: bool,
}

impl SyntaxError {
    fn new(message: impl Into<String>, span: &Range<usize>) -> Self {
        Self { message: message.into(), span: span.clone(), is_incomplete: false }
    }

    fn incomplete(message: impl Into<String>, span: &Range<usize>) -> Self {
        Self { is_incomplete: true, ..Self::new(message, span) }
    }

    /// Counts from `origin`. An error inside a function of an earlier text is shown at `statement`.
    fn within(self, origin: usize, statement: Range<usize>) -> Self {
        Self { span: relative(&self.span, origin).unwrap_or(statement), ..self }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for SyntaxError {}
