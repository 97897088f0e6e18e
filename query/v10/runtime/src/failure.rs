//! Errors at run time. Their codes and messages are Fauna's, since clients match on them.

use std::cmp::Ordering;
use std::fmt::{self, Display, Write};
use std::sync::LazyLock;

use dunlin_model::{ConstraintFailure, LanguageError, Rank, RuntimeValue, Text, Timestamp, Value};
use dunlin_syntax::{Diagnostic, DiagnosticKind, Source, Span};

use crate::function::Arity;
use crate::limits::MAX_TRACE_FRAMES;
use crate::{Output, type_name};

/// The result of evaluating something.
pub type Result<T> = std::result::Result<T, Failure>;

/// Why a query failed. The interpreter adds the places as it unwinds.
#[derive(Debug, Clone)]
pub struct Failure(Box<Details>);

#[derive(Debug, Clone, Default)]
struct Details {
    code: &'static str,
    message: String,
    /// Innermost first.
    trace: Vec<Location>,
    hints: Vec<Diagnostic>,
    constraints: Vec<ConstraintFailure>,
    abort: Option<Output>,
    needs_time: Option<Timestamp>,
}

impl Failure {
    /// A failure with any code.
    pub fn new(code: &'static str, message: impl Into<String>) -> Self {
        Self(Box::new(Details { code, message: message.into(), ..Details::default() }))
    }

    /// An argument of the right type with a wrong value.
    pub fn invalid_argument(name: &str, reason: impl Display) -> Self {
        Self::new("invalid_argument", format!("invalid argument `{name}`: {reason}"))
    }

    /// An argument of the wrong type.
    pub fn argument_type(name: &str, expected: &str, received: &Value) -> Self {
        let received = type_name(received);
        Self::new("invalid_argument", format!("expected value for `{name}` of type {expected}, received {received}"))
    }

    /// A value of the wrong type that is not an argument.
    pub fn type_mismatch(expected: &str, received: &Value) -> Self {
        Self::new("type_mismatch", format!("expected type: {expected}, received {}", type_name(received)))
    }

    /// A number outside the range that `predicate` describes.
    pub fn invalid_bounds(name: &str, predicate: &str, received: impl Display) -> Self {
        Self::new("invalid_bounds", format!("expected `{name}` to be {predicate}, received {received}"))
    }

    /// A position outside an array or a string.
    pub fn index_out_of_bounds(index: i64, length: usize) -> Self {
        Self::new("index_out_of_bounds", format!("index {index} out of bounds for length {length}"))
    }

    /// A value that would pass a limit.
    pub fn value_too_large(reason: impl Display) -> Self {
        Self::new("value_too_large", format!("Value too large: {reason}."))
    }

    /// An integer division by zero.
    pub fn divide_by_zero() -> Self {
        Self::new("divide_by_zero", "Attempted integer division by zero.")
    }

    /// A call with `received` arguments, of a function that takes `required` arguments or one more.
    pub fn argument_count(required: usize, received: usize) -> Self {
        Self::wrong_count(&format!("{required} or {} arguments", required + 1), received)
    }

    /// The failure of `abort`, which hands `value` to the client.
    pub fn aborted(value: Output) -> Self {
        let mut failure = Self::new("abort", "Query aborted.");
        failure.0.abort = Some(value);
        failure
    }

    pub(crate) fn arity(expected: Arity, received: usize) -> Self {
        Self::wrong_count(&expected.describe("argument"), received)
    }

    fn wrong_count(expected: &str, received: usize) -> Self {
        let were = if received == 1 { "was" } else { "were" };
        let message = format!("callee function expects {expected}, but {received} {were} provided.");
        Self::new("invalid_function_invocation", message)
    }

    pub(crate) fn no_such_function(name: &str, receiver: &Value) -> Self {
        let message = format!("The function `{name}` does not exist on `{}`", type_name(receiver));
        Self::new("invalid_function_invocation", message)
    }

    pub(crate) fn stack_overflow(things: &str, limit: usize) -> Self {
        Self::new("stack_overflow", format!("number of {things} exceeded limit of {limit}"))
    }

    pub(crate) fn invalid_cursor() -> Self {
        Self::new("invalid_cursor", "Cursor cursor is invalid or expired.")
    }

    /// A cursor from a node that was further along the log than this one is.
    pub(crate) fn cursor_from_future(time: Timestamp) -> Self {
        let mut failure = Self::invalid_cursor();
        failure.0.needs_time = Some(time);
        failure
    }

    /// Adds the next place outwards to the trace.
    pub(crate) fn at(mut self, site: Site<'_>) -> Self {
        if self.0.trace.len() < MAX_TRACE_FRAMES && site.is_shown() {
            self.0.trace.push(site.location());
        }
        self
    }

    pub(crate) fn with_hint(mut self, message: &str, location: &Location) -> Self {
        if Site::from(location).is_shown() {
            self.0.hints.push(Diagnostic::hint(message, &location.source, location.span));
        }
        self
    }

    /// Leaves out the places that are not in `source`, for a caller who may not see stored code.
    #[must_use]
    pub fn confined_to(mut self, source: &Source) -> Self {
        self.0.trace.retain(|frame| frame.source.name() == source.name());
        self.0.hints.retain(|hint| hint.source.name() == source.name());
        self
    }

    pub(crate) fn with_message(mut self, message: String) -> Self {
        self.0.message = message;
        self
    }

    pub(crate) fn with_notes(mut self, notes: Vec<Diagnostic>) -> Self {
        self.0.hints.extend(notes);
        self
    }

    /// The stable name of the error.
    pub fn code(&self) -> &'static str {
        self.0.code
    }

    /// What went wrong, in a sentence.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The constraints that a write broke.
    pub fn constraint_failures(&self) -> &[ConstraintFailure] {
        &self.0.constraints
    }

    /// The argument of `abort`.
    pub fn abort_value(&self) -> Option<&Output> {
        self.0.abort.as_ref()
    }

    /// If the query would get further on a later snapshot, the time that it needs.
    pub fn needs_time(&self) -> Option<Timestamp> {
        self.0.needs_time
    }

    /// The failure with its hints and its trace. One that arose at no place in particular is shown at `span`.
    pub fn diagnostic(&self, source: &Source, span: Span) -> Diagnostic {
        let mut message = self.0.message.clone();
        for (position, constraint) in self.0.constraints.iter().enumerate() {
            let heading = if position == 0 { "\nconstraint failures:" } else { "" };
            let _ = write!(message, "{heading}\n  {}", constraint.to_string().replace('\n', "\n      "));
        }
        let first = self.0.trace.first().map_or(Site { source, span }, Site::from);
        let mut diagnostic = Diagnostic::error(message, first.source, first.span);
        diagnostic.notes.clone_from(&self.0.hints);
        for (position, frame) in self.0.trace.iter().skip(1).enumerate() {
            let follows_hint = position == 0 && !self.0.hints.is_empty();
            let kind = if follows_hint { DiagnosticKind::Trace } else { DiagnosticKind::Frame };
            diagnostic.notes.push(Diagnostic::new(kind, "", &frame.source, frame.span));
        }
        diagnostic
    }
}

impl Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.message())
    }
}

impl std::error::Error for Failure {}

impl From<dunlin_model::Error> for Failure {
    fn from(error: dunlin_model::Error) -> Self {
        if let dunlin_model::Error::Language(LanguageError { detail, .. }) = &error
            && let Some(Carried(failure)) = detail.downcast()
        {
            return failure.clone();
        }
        let mut failure = Self::new(error.code(), error.to_string());
        failure.0.constraints = error.failures().to_vec();
        failure
    }
}

impl From<Failure> for dunlin_model::Error {
    fn from(failure: Failure) -> Self {
        let (code, message) = (failure.code(), failure.message().to_owned());
        Self::Language(LanguageError { code, message, detail: Value::runtime(Carried(failure)) })
    }
}

/// A failure of stored code on its way back through the model, which keeps its trace and its `abort` value.
#[derive(Debug)]
struct Carried(Failure);

impl RuntimeValue for Carried {
    fn type_name(&self) -> Text {
        Text::new_static("Failure")
    }

    fn rank(&self) -> Rank {
        Rank::Null
    }

    fn compare(&self, _: &Value) -> Option<Ordering> {
        None
    }
}

/// A place in a text that is being evaluated.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub(crate) source: &'a Source,
    pub(crate) span: Span,
}

/// A [`Site`] that can be kept.
#[derive(Debug, Clone)]
pub(crate) struct Location {
    source: Source,
    span: Span,
}

impl Site<'_> {
    /// The name of texts that the user did not write, such as the lambdas inside a cursor. Traces leave them out.
    pub(crate) const UNSEEN: &'static str = "*cursor*";

    /// The site of a call that the library makes by itself.
    pub(crate) fn nowhere() -> Self {
        static EMPTY: LazyLock<Source> = LazyLock::new(|| Source::new(Site::UNSEEN, ""));
        Self { source: &EMPTY, span: Span::default() }
    }

    pub(crate) fn location(self) -> Location {
        Location { source: self.source.clone(), span: self.span }
    }

    pub(crate) fn is_shown(self) -> bool {
        self.source.name() != Self::UNSEEN
    }
}

impl Location {
    /// Whether either of its ends lies within `site`.
    pub(crate) fn touches(&self, site: Site<'_>) -> bool {
        let extent = site.span.start..=site.span.end;
        self.source == *site.source && (extent.contains(&self.span.start) || extent.contains(&self.span.end))
    }
}

impl<'a> From<&'a Location> for Site<'a> {
    fn from(location: &'a Location) -> Self {
        Self { source: &location.source, span: location.span }
    }
}
