//! Why a node will not start, or has stopped.

use std::io;

use dunlin_store::StoreError;

/// Each reads as one sentence that says what to do.
#[derive(Debug, Clone, thiserror::Error)]
pub enum NodeError {
    /// A setting is wrong.
    #[error("{0}")]
    Setting(String),
    /// The data directory is someone else's.
    #[error("The data directory {directory} belongs to {owner}; give this node its own directory, or an empty one.")]
    ForeignDirectory {
        /// Its path.
        directory: String,
        /// Whose it is.
        owner: String,
    },
    /// The data directory has lost something that no peer can replace.
    #[error("The data directory {directory} cannot be used because {problem}; restore it from a copy.")]
    DamagedDirectory {
        /// Its path.
        directory: String,
        /// What is wrong with it.
        problem: String,
    },
    /// The cluster cannot be recovered this way, or was recovered without this node.
    #[error("{0}")]
    Recovery(String),
    /// The store cannot be opened.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The disk failed or the node found a fault in itself, and going on could lose data.
    #[error("The node has stopped after a fault ({0}); check its disk and start it again.")]
    Fault(String),
}

impl From<io::Error> for NodeError {
    fn from(error: io::Error) -> Self {
        Self::Fault(error.to_string())
    }
}
