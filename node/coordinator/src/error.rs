//! Why a coordinator did not do as asked.

use dunlin_cluster::NodeError;
use dunlin_kv::ReadError;
use dunlin_placement::Refusal;
use dunlin_topology::TopologyError;

/// Why a coordinator did not do as asked. It displays as whole sentences.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CoordinatorError {
    /// A file, a name or a setting is wrong.
    #[error("{0}")]
    Invalid(String),
    /// It is well formed, but would lose something or contradict what is stored.
    #[error("{0}")]
    Refused(String),
    /// This member cannot answer now. Another may, and every request is safe to repeat.
    #[error("{0}")]
    Unavailable(String),
}

pub(crate) type Result<T> = std::result::Result<T, CoordinatorError>;

impl From<TopologyError> for CoordinatorError {
    fn from(error: TopologyError) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<Refusal> for CoordinatorError {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal.to_string())
    }
}

impl From<ReadError> for CoordinatorError {
    fn from(error: ReadError) -> Self {
        Self::Unavailable(format!("The coordinator cannot read its records: {error}."))
    }
}

impl From<NodeError> for CoordinatorError {
    fn from(error: NodeError) -> Self {
        match error {
            NodeError::Setting(problem) => Self::Invalid(problem),
            other => Self::Unavailable(other.to_string()),
        }
    }
}
