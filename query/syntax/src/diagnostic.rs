//! Messages about source text, in the layout of a response's `summary`.

use std::fmt;

use crate::excerpt::Excerpt;
use crate::{Source, Span};

/// A message with the text it is about. `Display` renders it, without a final newline:
///
/// ```text
/// error: Unbound variable `nmae`
/// at *query*:1:5
///   |
/// 1 | 1 + nmae
///   |     ^^^^
///   |
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    /// The word that it opens with.
    pub kind: DiagnosticKind,
    /// What it says.
    pub message: String,
    /// The text that it is about.
    pub source: Source,
    /// What it underlines.
    pub span: Span,
    /// A few words after the underline.
    pub annotation: Option<String>,
    /// Text to show in place of the span: an insertion if the span is empty, a removal if this is.
    pub suggestion: Option<String>,
    /// The hints, causes and stack frames that follow it.
    pub notes: Vec<Diagnostic>,
}

/// What sort of message a [`Diagnostic`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiagnosticKind {
    /// `error:`
    Error,
    /// `warning:`
    Warning,
    /// `info:`, with an excerpt, as `dbg` writes.
    Info,
    /// `info at *query*:1: message`, on one line, as `log` writes.
    Log,
    /// `hint:`
    Hint,
    /// `performance_hint:`
    PerformanceHint,
    /// `cause:`
    Cause,
    /// `trace:`
    Trace,
    /// A stack frame: an excerpt with no heading.
    Frame,
}

impl Diagnostic {
    /// A message of any kind.
    pub fn new(kind: DiagnosticKind, message: impl Into<String>, source: &Source, span: Span) -> Self {
        Self {
            kind,
            message: message.into(),
            source: source.clone(),
            span,
            annotation: None,
            suggestion: None,
            notes: Vec::new(),
        }
    }

    /// An error.
    pub fn error(message: impl Into<String>, source: &Source, span: Span) -> Self {
        Self::new(DiagnosticKind::Error, message, source, span)
    }

    /// A hint, to add to an error with [`Diagnostic::with_note`].
    pub fn hint(message: impl Into<String>, source: &Source, span: Span) -> Self {
        Self::new(DiagnosticKind::Hint, message, source, span)
    }

    /// Adds a hint, a cause or a stack frame.
    #[must_use]
    pub fn with_note(mut self, note: Diagnostic) -> Self {
        self.notes.push(note);
        self
    }

    /// Adds a few words after the underline.
    #[must_use]
    pub fn with_annotation(mut self, annotation: impl Into<String>) -> Self {
        self.annotation = Some(annotation.into());
        self
    }

    /// Shows the source with `text` in place of the span.
    #[must_use]
    pub fn with_suggestion(mut self, text: impl Into<String>) -> Self {
        self.suggestion = Some(text.into());
        self
    }

    /// Renders several diagnostics with a blank line between them.
    pub fn render_all(diagnostics: &[Diagnostic]) -> String {
        diagnostics.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n\n")
    }

    /// Writes all but the notes, and gives the line. The place is left out if `parent` has told it.
    fn write(&self, out: &mut fmt::Formatter<'_>, parent: Option<(&str, usize)>) -> Result<usize, fmt::Error> {
        let excerpt = Excerpt::new(self.source.text(), self.span, self.suggestion.as_deref());
        let (name, line) = (self.source.name(), excerpt.line());
        if self.kind == DiagnosticKind::Log {
            write!(out, "info at {name}:{line}: {}", self.message)?;
            return Ok(line);
        }
        match self.kind.heading() {
            Some(heading) if self.message.is_empty() => writeln!(out, "{heading}:")?,
            Some(heading) => writeln!(out, "{heading}: {}", self.message)?,
            None => {}
        }
        if parent != Some((name, line)) {
            writeln!(out, "at {name}:{line}:{}", excerpt.column())?;
        }
        excerpt.write(out, self.annotation.as_deref().unwrap_or(""))?;
        Ok(line)
    }
}

impl DiagnosticKind {
    fn heading(self) -> Option<&'static str> {
        match self {
            Self::Error => Some("error"),
            Self::Warning => Some("warning"),
            Self::Info | Self::Log => Some("info"),
            Self::Hint => Some("hint"),
            Self::PerformanceHint => Some("performance_hint"),
            Self::Cause => Some("cause"),
            Self::Trace => Some("trace"),
            Self::Frame => None,
        }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.write(out, None)?;
        for note in &self.notes {
            writeln!(out)?;
            note.write(out, Some((self.source.name(), line)))?;
        }
        Ok(())
    }
}

impl std::error::Error for Diagnostic {}
