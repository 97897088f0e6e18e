//! What can go wrong. Codes and messages are those of FQL v10; the variants keep the facts that other languages need.

use std::fmt;
use std::ops::Range;

use dunlin_kv::{ReadError, Timestamp};

use crate::{Path, Reference, Text, Time, V4Error, Value};

/// The result of a model operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// The caller's role does not allow it.
    #[error("Insufficient privileges to perform the action.")]
    PermissionDenied,
    /// The document to be changed does not exist.
    #[error("{}", not_found_message(collection.as_deref(), reference))]
    DocumentNotFound {
        /// The name of its collection, unless that was deleted.
        collection: Option<Text>,
        /// The document.
        reference: Reference,
    },
    /// A document with the chosen id already exists.
    #[error("Collection `{collection}` already contains document with id {id}.")]
    DocumentExists {
        /// The name of the collection.
        collection: Text,
        /// The id.
        id: i64,
    },
    /// A write breaks the rules of its collection.
    #[error("{message}")]
    Constraint {
        /// What was attempted.
        message: String,
        /// Each rule that it broke.
        failures: Vec<ConstraintFailure>,
    },
    /// A value of a kind that cannot be stored.
    #[error("{0}")]
    Unstorable(String),
    /// A write that is not allowed at this point of the transaction.
    #[error("{0}")]
    InvalidWrite(&'static str),
    /// A catalog change that clashes with the rest of the schema.
    #[error("Invalid database schema update.{}", list_problems(.0))]
    InvalidSchema(Vec<SchemaProblem>),
    /// The code of a definition failed.
    #[error("{}", .0.message)]
    Language(LanguageError),
    /// A value past a limit.
    #[error("Value too large: {0}.")]
    ValueTooLarge(String),
    /// A read in the future, or further back than the collection's history.
    #[error("{0}")]
    InvalidTime(String),
    /// An index that does not exist or cannot be queried.
    #[error("The index `{0}` is not queryable.")]
    UnknownIndex(String),
    /// A write from FQL v4 that is refused for one of that language's reasons.
    #[error(transparent)]
    V4(#[from] V4Error),
    /// The whole request is over.
    #[error(transparent)]
    Stopped(#[from] Stop),
}

/// Why a request ended without a result. Only after [`Stop::OutcomeUnknown`] may it have written anything.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Stop {
    /// The secret opens nothing.
    #[error("Access token required")]
    Unauthorized,
    /// It lost more conflicts than it was allowed to.
    #[error("Transaction was aborted due to detection of concurrent modification.")]
    Contended,
    /// A document, an index entry or the transaction is past its size limit.
    #[error("{0}")]
    TooLarge(String),
    /// Its schema changes were refused at the commit, since the front end had not had them finished.
    #[error("{0}")]
    Refused(String),
    /// Too many requests are waiting.
    #[error("Too many pending requests")]
    Overloaded,
    /// Its time ran out before it was committed.
    #[error("The query exceeded its timeout, and nothing was written.")]
    TimedOut,
    /// This node cannot serve it at present.
    #[error("This node is unavailable, and nothing was written: {0}.")]
    Unavailable(String),
    /// Its commit was sent, and no answer came in time.
    #[error("The transaction was submitted, but its outcome is unknown: it may or may not have been committed.")]
    OutcomeUnknown,
    /// A fault of the server.
    #[error("Internal error: {0}.")]
    Internal(String),
}

/// One broken rule. It displays as its paths, then its message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ConstraintFailure {
    /// The fields at fault, if any.
    pub paths: Vec<Path>,
    /// What is wrong with them.
    pub message: String,
}

/// One thing that is wrong with a schema.
#[derive(Debug, Clone, PartialEq)]
pub struct SchemaProblem {
    /// The definition at fault, by name.
    pub item: Option<Reference>,
    /// The place in its document; empty for the whole.
    pub path: Path,
    /// The bytes at fault, if that place holds text.
    pub span: Option<Range<usize>>,
    /// What is wrong.
    pub message: String,
    /// What would put it right.
    pub hint: Option<String>,
}

/// A failure of a [`crate::Language`], on its way through the model.
#[derive(Debug, Clone, PartialEq)]
pub struct LanguageError {
    /// Its code in FQL v10.
    pub code: &'static str,
    /// What went wrong.
    pub message: String,
    /// Whatever else the language wants back.
    pub detail: Value,
}

impl Error {
    /// Its code in FQL v10.
    pub fn code(&self) -> &'static str {
        match self {
            Self::PermissionDenied => "permission_denied",
            Self::DocumentNotFound { .. } => "document_not_found",
            Self::DocumentExists { .. } => "document_id_exists",
            Self::Constraint { .. } | Self::V4(_) => "constraint_failure",
            Self::Unstorable(_) => "invalid_type",
            Self::InvalidWrite(_) => "invalid_write",
            Self::InvalidSchema(_) => "invalid_schema",
            Self::Language(error) => error.code,
            Self::ValueTooLarge(_) => "value_too_large",
            Self::InvalidTime(_) => "invalid_request",
            Self::UnknownIndex(_) => "invalid_index_invocation",
            Self::Stopped(stop) => stop.code(),
        }
    }

    /// The broken rules of an [`Error::Constraint`]; none for any other error.
    pub fn failures(&self) -> &[ConstraintFailure] {
        if let Self::Constraint { failures, .. } = self { failures } else { &[] }
    }

    pub(crate) fn too_early(requested: Timestamp, floor: Timestamp) -> Self {
        let (requested, floor) = (Time::from(requested), Time::from(floor));
        Self::InvalidTime(format!("Requested timestamp {requested} less than minimum allowed timestamp {floor}."))
    }

    pub(crate) fn too_large(message: String) -> Self {
        Stop::TooLarge(message).into()
    }

    pub(crate) fn damaged(what: &str) -> Self {
        Stop::Internal(format!("a stored {what} is damaged, or was written by a newer version")).into()
    }
}

impl Stop {
    /// Its code in FQL v10.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Unauthorized => "unauthorized",
            Self::Contended => "contended_transaction",
            Self::TooLarge(_) => "invalid_request",
            Self::Refused(_) => "invalid_schema",
            Self::Overloaded => "limit_exceeded",
            Self::TimedOut | Self::Unavailable(_) | Self::OutcomeUnknown => "time_out",
            Self::Internal(_) => "internal_error",
        }
    }
}

impl From<ReadError> for Stop {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Unavailable(reason) => Self::Unavailable(reason),
            other => Self::Internal(other.to_string()),
        }
    }
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Forgotten { requested, floor } => Self::too_early(requested, floor),
            other => Self::Stopped(other.into()),
        }
    }
}

impl ConstraintFailure {
    pub(crate) fn at(path: impl Into<Path>, message: impl Into<String>) -> Self {
        Self { paths: vec![path.into()], message: message.into() }
    }
}

impl fmt::Display for ConstraintFailure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = self.paths.iter().map(Path::to_string).collect::<Vec<_>>().join(",");
        let separator = if label.is_empty() { "" } else { ": " };
        write!(formatter, "{label}{separator}{}", self.message)
    }
}

fn list_problems(problems: &[SchemaProblem]) -> String {
    let mut lines = Vec::new();
    for SchemaProblem { item, path, message, hint, .. } in problems {
        lines.extend(format!("error: {message}").lines().map(str::to_owned));
        let place = if path.0.is_empty() { String::new() } else { format!(", at {path}") };
        lines.extend(item.as_ref().and_then(Reference::name).map(|name| format!("in `{name}`{place}")));
        lines.extend(hint.iter().map(|hint| format!("hint: {hint}")));
    }
    lines.iter().flat_map(|line| ["\n    ", line]).collect()
}

fn not_found_message(collection: Option<&str>, reference: &Reference) -> String {
    let id = reference.id;
    match (collection, reference.name()) {
        (Some(collection), Some(name)) => format!("{collection} `{name}` not found."),
        (Some(collection), None) => format!("Collection `{collection}` does not contain document with id {id}."),
        (None, _) => format!("Document with id {id} does not exist because the collection was deleted."),
    }
}
