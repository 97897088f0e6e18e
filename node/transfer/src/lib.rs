//! Import and export, as an ordinary client of one database.
//!
//! ```text
//! import:  bytes ─▶ text ─▶ rows ─▶ documents ─▶ batches ─▶ several queries at once
//!          └─────────────── one thread ────────────────┘
//! export:  pages, each read at the same past time ─▶ files
//! ```
//!
//! Documents travel as the arguments of fixed queries, so nothing in a file is ever run.

mod batches;
mod document;
mod export;
mod import;
mod load;
mod read;
mod scalar;
mod schema;
mod shape;
mod sources;
mod spreadsheet;
mod tagged;

use std::fmt::Display;
use std::path::Path;

use serde_json::{Value, json};

pub use export::{ExportOptions, Exported, export};
pub use import::{Event, ImportOptions, Imported, import};
pub use scalar::{DateOrder, Decimal};
pub use shape::TypeHint;

/// Why an import or an export stopped, as a sentence for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

/// The result of anything that can stop an import or an export.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    fn in_file(path: &Path, problem: impl Display) -> Self {
        Self(format!("{}: {problem}", path.display()))
    }
}

/// An FSL file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SchemaFile {
    /// Its path within the schema.
    pub name: String,
    /// Its contents.
    pub text: String,
}

/// One database. Any request may safely be sent twice.
#[async_trait::async_trait]
pub trait Server: Sync {
    /// The reply to a v10 request, in the tagged format and without type checks. A query that is at fault is a reply
    /// with an `error`; a refused secret or a server in trouble is an [`Error`].
    async fn query(&self, body: String) -> Result<Value>;

    /// The reply to a v4 request.
    async fn query_v4(&self, body: String) -> Result<Value>;

    /// The active schema.
    async fn pull(&self) -> Result<Vec<SchemaFile>>;

    /// Adds or replaces `files` and keeps the others. A rehearsal only checks that this would work.
    async fn push(&self, files: &[SchemaFile], is_rehearsal: bool) -> Result<()>;
}

/// The name under which passwords are kept.
const CREDENTIAL: &str = "Credential";

/// Runs a query. The inner error is the server's reason for refusing it.
async fn ask(server: &dyn Server, query: &str, arguments: impl Display) -> Result<std::result::Result<Value, String>> {
    let body = format!(r#"{{"query":{},"arguments":{arguments}}}"#, json!(query));
    let reply = server.query(body).await?;
    let Some(error) = reply.get("error") else { return Ok(Ok(reply)) };
    let mut reason = error["message"].as_str().unwrap_or("The query failed.").to_owned();
    for failure in error["constraint_failures"].as_array().into_iter().flatten() {
        let steps = failure["paths"][0].as_array().into_iter().flatten();
        let path: Vec<_> = steps.map(|step| step.as_str().map_or_else(|| step.to_string(), str::to_owned)).collect();
        let place = if path.is_empty() { String::new() } else { format!("{}: ", path.join(".")) };
        reason += &format!(" {place}{}", failure["message"].as_str().unwrap_or_default());
    }
    Ok(Err(reason))
}
