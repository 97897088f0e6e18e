//! One attempt at a query: all that happens inside its transaction.

use std::fmt::Write;
use std::sync::Arc;

use dunlin_kv::Timestamp;
use dunlin_model::{Text, Transaction, Value};
use dunlin_syntax::{Diagnostic, Query, Source};
use dunlin_v10_runtime::{Evaluation, Failure, Interpreter, Options, Output};
use dunlin_v10_wire::{InvalidRequest, VariableError};

use crate::check::check;
use crate::parse::QueryCache;

/// No more diagnostics are added to a summary of this size.
const MAX_SUMMARY_BYTES: usize = 2 << 20;

pub(crate) type Outcome = dunlin_model::Outcome<Report<Success>, Report<Rejection>>;

/// What all attempts at a query share.
pub(crate) struct Job {
    pub(crate) body: dunlin_v10_wire::Request,
    pub(crate) queries: Arc<QueryCache>,
    pub(crate) options: Options,
    pub(crate) typecheck: Option<bool>,
}

/// How an attempt ended, and what it has to say besides.
pub(crate) struct Report<T> {
    pub(crate) end: T,
    pub(crate) summary: String,
    /// Roughly how large the reply will be.
    pub(crate) bytes: usize,
}

pub(crate) struct Success {
    pub(crate) output: Output,
    pub(crate) static_type: Option<String>,
    pub(crate) wrote: bool,
}

pub(crate) enum Rejection {
    /// An argument means nothing in this database.
    Request(InvalidRequest),
    /// The query has this many errors of syntax or type.
    Invalid(usize),
    Failed(Failure),
}

impl Report<Rejection> {
    pub(crate) fn needs_time(&self) -> Option<Timestamp> {
        if let Rejection::Failed(failure) = &self.end { failure.needs_time() } else { None }
    }
}

impl Job {
    pub(crate) fn attempt(&self, transaction: &mut Transaction) -> Result<Report<Success>, Report<Rejection>> {
        let mut evaluation = Evaluation::new(self.options, transaction);
        let mut attempt =
            Attempt { interpreter: Interpreter::new(&mut evaluation, transaction), diagnostics: Vec::new() };
        let result = attempt.run(self);
        let (mut diagnostics, output_bytes) = (attempt.diagnostics, evaluation.output_bytes());
        let is_shown = |note: &Diagnostic| transaction.can_see_logs() || note.source.name() == Source::query("").name();
        diagnostics.extend(evaluation.into_notes().into_iter().filter(is_shown));
        let summary = summarize(&diagnostics);
        let bytes = output_bytes + summary.len();
        match result {
            Ok(end) => Ok(Report { end, summary, bytes }),
            Err(end) => Err(Report { end, summary, bytes }),
        }
    }
}

struct Attempt<'a> {
    interpreter: Interpreter<'a>,
    /// Warnings and errors, which come before the logs in the summary.
    diagnostics: Vec<Diagnostic>,
}

impl Attempt<'_> {
    fn run(&mut self, job: &Job) -> Result<Success, Rejection> {
        let query = job.queries.parse(job.body.text()).map_err(|error| self.invalid(vec![error]))?;
        let variables = self.variables(job, &query.tree)?;

        let mut static_type = None;
        if job.typecheck.unwrap_or_else(|| self.interpreter.transaction().is_typechecked()) {
            let checked = check(&mut self.interpreter, &query, &variables).map_err(|errors| self.invalid(errors))?;
            self.diagnostics.extend(checked.warnings);
            static_type = Some(checked.static_type);
        }

        let output = self.evaluate(&query.tree, variables).map_err(|failure| self.failed(failure, &query.tree))?;
        Ok(Success { output, static_type, wrote: self.interpreter.transaction().has_writes() })
    }

    fn evaluate(&mut self, query: &Query, variables: Vec<(Text, Value)>) -> Result<Output, Failure> {
        let value = self.interpreter.run(query, variables)?;
        self.interpreter.finish_schema()?;
        self.interpreter.materialize(&value)
    }

    fn variables(&mut self, job: &Job, query: &Query) -> Result<Vec<(Text, Value)>, Rejection> {
        job.body.variables(&mut self.interpreter).map_err(|error| match error {
            VariableError::Argument(error) => Rejection::Request(error),
            VariableError::Failure(failure) => self.failed(failure, query),
            VariableError::Hole { index, reason } => {
                let span = query.holes.get(index).map_or(query.body.span, |hole| hole.span);
                self.invalid(vec![Diagnostic::error(reason, &query.source, span)])
            }
        })
    }

    fn invalid(&mut self, errors: Vec<Diagnostic>) -> Rejection {
        let count = errors.len();
        self.diagnostics.extend(errors);
        Rejection::Invalid(count)
    }

    fn failed(&mut self, failure: Failure, query: &Query) -> Rejection {
        let failure =
            if self.interpreter.transaction().can_see_logs() { failure } else { failure.confined_to(&query.source) };
        self.diagnostics.push(failure.diagnostic(&query.source, query.body.span));
        Rejection::Failed(failure)
    }
}

fn summarize(diagnostics: &[Diagnostic]) -> String {
    let mut summary = String::new();
    for diagnostic in diagnostics {
        if summary.len() >= MAX_SUMMARY_BYTES {
            summary.push_str("\n\n...");
            break;
        }
        let separator = if summary.is_empty() { "" } else { "\n\n" };
        write!(summary, "{separator}{diagnostic}").expect("a string takes any text");
    }
    summary
}
