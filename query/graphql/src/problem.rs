//! Faults in the text of a schema or a query.

use apollo_compiler::ast::Document;
use apollo_compiler::diagnostic::ToCliReport;
use apollo_compiler::parser::{LineColumn, Parser, SourceMap, SourceSpan};
use apollo_compiler::validation::DiagnosticList;

use crate::limits::{MAX_DEPTH, MAX_ERRORS};

/// How many characters of a long line are shown on each side of the place at fault.
const EXCERPT_CHARACTERS: usize = 120;

/// A reason may quote a name or a value of any length.
const MAX_REASON_BYTES: usize = 1024;

/// Something wrong, and where.
#[derive(Debug, Clone)]
pub(crate) struct Problem {
    pub(crate) reason: String,
    pub(crate) span: Option<SourceSpan>,
}

/// A problem as a client sees it.
#[derive(Debug, Clone)]
pub(crate) struct Report {
    pub(crate) message: String,
    pub(crate) place: Option<LineColumn>,
}

impl Problem {
    pub(crate) fn new(span: Option<SourceSpan>, reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), span }
    }

    /// The reason, then the line and the column, the text there and a caret.
    pub(crate) fn report(&self, sources: &SourceMap) -> Report {
        let reason = &self.reason[..self.reason.floor_char_boundary(MAX_REASON_BYTES)];
        let found = self.span.and_then(|span| Some((sources.get(&span.file_id())?.source_text(), span.offset())));
        let Some((text, offset)) = found else { return Report { message: reason.to_owned(), place: None } };

        let (before, after) = text.split_at(text.floor_char_boundary(offset));
        let start = before.rsplit('\n').next().unwrap_or_default();
        let (line, column) = (before.matches('\n').count() + 1, start.chars().count() + 1);
        let start: String = start.chars().skip((column - 1).saturating_sub(EXCERPT_CHARACTERS)).collect();
        let end: String = after.chars().take_while(|it| !matches!(it, '\n' | '\r')).take(EXCERPT_CHARACTERS).collect();
        let margin: String = start.chars().map(|it| if it == '\t' { it } else { ' ' }).collect();
        let message = format!("{reason} (line {line}, column {column}):\n{start}{end}\n{margin}^");
        Report { message, place: Some(LineColumn { line, column }) }
    }
}

/// The tree of `text`, or its first syntax error. Those after it are mostly echoes.
pub(crate) fn parse(text: &str) -> Result<Document, Report> {
    Parser::new().recursion_limit(MAX_DEPTH).parse_ast(text, "request").map_err(|failed| {
        let first = problems(&failed.errors).next();
        let mut problem = first.unwrap_or_else(|| Problem::new(None, "Syntax error."));
        if problem.reason.contains("recursion limit") {
            problem.reason = too_deep();
        }
        problem.report(&failed.partial.sources)
    })
}

pub(crate) fn too_deep() -> String {
    format!("Nesting is deeper than the limit of {MAX_DEPTH} levels.")
}

/// The first findings of the validator. It can word them as graphql-js does, from which Fauna differed in its quotes.
/// The library does not promise that wording, so the scripts record it.
pub(crate) fn problems(diagnostics: &DiagnosticList) -> impl Iterator<Item = Problem> {
    diagnostics.iter().take(MAX_ERRORS).map(|diagnostic| {
        let error = diagnostic.error;
        let reason = error.unstable_compat_message().map(|message| message.replace('"', "'"));
        Problem::new(error.location(), reason.unwrap_or_else(|| sentence(&error.to_string().replace('`', "'"))))
    })
}

fn sentence(phrase: &str) -> String {
    format!("{}.", crate::schema::names::upper_first(phrase.trim_end_matches('.')))
}
