//! The one error of this crate.

use std::fmt::Display;
use std::path::Path;

use dunlin_kv::ReadError;

/// The result of anything that touches a disk.
pub type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Why a disk, an engine or a store could not do what was asked.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// The data directory is not one that this process may use. The message says what to do.
    #[error("{0}")]
    Refused(String),
    /// The operating system or the engine reported a fault.
    #[error("{0}")]
    Failed(String),
    /// What was read back is not what was written.
    #[error("stored data is damaged: {0}")]
    Damaged(String),
    /// The request breaks a rule or a limit, and changed nothing.
    #[error("the store refused a request: {0}")]
    Invalid(String),
}

impl StoreError {
    /// A failure to `action` (a verb) the file or directory at `path`.
    pub(crate) fn failed(action: &str, path: &Path, cause: impl Display) -> Self {
        Self::Failed(format!("cannot {action} {}: {cause}", path.display()))
    }

    pub(crate) fn damaged(what: impl Into<String>) -> Self {
        Self::Damaged(what.into())
    }

    pub(crate) fn invalid(why: impl Into<String>) -> Self {
        Self::Invalid(why.into())
    }
}

impl From<StoreError> for ReadError {
    fn from(error: StoreError) -> Self {
        match error {
            // This node is about to stop, and other replicas have the data.
            StoreError::Damaged(_) => Self::Unavailable(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}
