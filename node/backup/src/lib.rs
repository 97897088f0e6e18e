//! Backup and restore.
//!
//! The commands do the moving: they hold the credentials of the bucket, and ask a [`Server`] for one page at a time, so
//! neither side's memory grows with the data. [`answer`] is the server's half.

mod archive;
mod manifest;
mod messages;
mod restore;
mod save;
mod service;
mod stream;

use async_trait::async_trait;
use bytes::Bytes;

pub use archive::Archive;
pub use manifest::Manifest;
pub use restore::{RestoreOptions, Restored, restore, verify};
pub use save::{BackupOptions, back_up};
pub use service::{Refusal, answer};

/// Why a backup or a restore failed, as a sentence for the operator.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

/// The result of anything that can fail with an [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// A way to reach [`answer`] with the root secret.
#[async_trait]
pub trait Server: Send + Sync {
    /// The reply to `request`, or none if `route` leads nowhere.
    async fn call(&self, route: Route<'_>, request: Bytes) -> Result<Option<Bytes>>;
}

/// Where a request goes.
#[derive(Debug, Clone, Copy)]
pub enum Route<'a> {
    /// To the cluster that has the database with this path, such as `shop/staging`.
    Database(&'a str),
    /// To the cluster with this short name, or to the first if it is empty.
    Cluster(&'a str),
}

/// How far the work has come.
#[derive(Debug, Clone, Copy)]
pub struct Progress {
    /// What is being done: `Saving`, `Checking` or `Restoring`.
    pub phase: &'static str,
    /// The revisions so far.
    pub done: u64,
    /// How many there are, if that is known.
    pub total: Option<u64>,
}

/// Is told of [`Progress`] now and then.
pub type Watcher<'a> = &'a (dyn Fn(Progress) + Sync);

impl From<dunlin_model::Error> for Error {
    fn from(error: dunlin_model::Error) -> Self {
        Self(error.to_string())
    }
}
