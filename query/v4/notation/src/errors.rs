//! Errors as a shell shows them.

use dunlin_syntax::{Diagnostic, Source, Span, with_stack};
use serde_json::Value as Json;

use crate::print::without_controls;
use crate::{Statement, SyntaxError};

/// A reply's `errors`, each as `code at /position: description`, with its failures and causes indented below it.
pub fn print_errors(errors: &Json) -> String {
    let mut lines = Vec::new();
    list(errors, 0, &mut lines);
    lines.join("\n")
}

impl Statement {
    /// The `errors` of this statement's reply, each above the part of `text` that it is about.
    pub fn explain(&self, text: &str, errors: &Json) -> String {
        let source = Source::query(text);
        let explain = |error: &Json| {
            let mut lines = vec![headline(error, "")];
            details(error, 1, &mut lines);
            match error["position"].as_array().map(|position| self.locate(position)) {
                Some(span) => Diagnostic::error(lines.join("\n"), &source, Span::new(span.start, span.end)).to_string(),
                None => format!("error: {}", lines.join("\n")),
            }
        };
        items(errors).iter().map(explain).collect::<Vec<_>>().join("\n\n")
    }
}

impl SyntaxError {
    /// The message above the part of `text` that it is about.
    pub fn explain(&self, text: &str) -> String {
        Diagnostic::error(&*self.message, &Source::query(text), Span::new(self.span.start, self.span.end)).to_string()
    }
}

fn items(json: &Json) -> &[Json] {
    json.as_array().map_or(&[], Vec::as_slice)
}

fn list(errors: &Json, depth: usize, lines: &mut Vec<String>) {
    for error in items(errors) {
        let place = match (error["position"].as_array(), error["field"].as_array()) {
            (Some(position), _) => format!(" at /{}", join(position, "/")),
            (_, Some(field)) if !field.is_empty() => format!(" in {}", join(field, ".")),
            _ => String::new(),
        };
        lines.push("  ".repeat(depth) + &headline(error, &place));
        with_stack(|| details(error, depth + 1, lines));
    }
}

fn details(error: &Json, depth: usize, lines: &mut Vec<String>) {
    list(&error["failures"], depth, lines);
    list(&error["cause"], depth, lines);
}

fn headline(error: &Json, place: &str) -> String {
    without_controls(&format!("{}{place}: {}", bare(&error["code"]), bare(&error["description"])))
}

fn join(steps: &[Json], separator: &str) -> String {
    steps.iter().map(bare).collect::<Vec<_>>().join(separator)
}

fn bare(json: &Json) -> String {
    json.as_str().map_or_else(|| json.to_string(), str::to_owned)
}
