//! Why a request is refused.

use dunlin_model::{Error, Stop};
use dunlin_syntax::Diagnostic;

pub(crate) type Result<T> = std::result::Result<T, SchemaError>;

/// How many mistakes one refusal shows.
const MAX_MISTAKES: usize = 50;

/// Why a request about a schema was refused.
#[derive(Debug, thiserror::Error)]
pub enum SchemaError {
    /// The request or its files are wrong. The message names the file, the line and the cause where there are any.
    #[error("{0}")]
    Invalid(String),
    /// The caller's role does not allow it.
    #[error("Access denied")]
    Forbidden,
    /// There is no such file or item.
    #[error("Not found")]
    NotFound,
    /// The schema has changed since the caller saw it.
    #[error("Stale schema version provided")]
    Stale,
    /// The transaction ended without a result.
    #[error(transparent)]
    Stopped(#[from] Stop),
}

impl SchemaError {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }

    /// A refusal for several mistakes.
    pub(crate) fn listing(mistakes: impl ExactSizeIterator<Item: ToString>) -> Self {
        let hidden = mistakes.len().saturating_sub(MAX_MISTAKES);
        let mut lines: Vec<_> = mistakes.take(MAX_MISTAKES).map(|mistake| mistake.to_string()).collect();
        if hidden > 0 {
            lines.push(format!("{hidden} more errors are not shown."));
        }
        Self::Invalid(lines.join("\n"))
    }
}

impl From<Error> for SchemaError {
    fn from(error: Error) -> Self {
        match error {
            Error::Stopped(stop) => Self::Stopped(stop),
            Error::PermissionDenied => Self::Forbidden,
            other => Self::Invalid(other.to_string()),
        }
    }
}

impl From<Diagnostic> for SchemaError {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Invalid(diagnostic.to_string())
    }
}
