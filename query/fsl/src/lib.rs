//! Schema as code: FSL files, and the catalog that they describe.
//!
//! The catalog is the truth; files are how people write it. Two translations join them:
//!
//! ```text
//! push:  files ──parse──▶ items ──document──▶ definitions, written in one transaction beside the files
//! read:  definitions ──generate──▶ items ──compare with the stored files──▶ the smallest edits to them
//! ```
//!
//! Files are brought up to date when they are read, so a query that changes the catalog does no work here, in any
//! language, and cannot leave the files behind. The result depends only on the stored files and the catalog: one
//! schema version always reads the same.
//!
//! A staged schema is a second set of files. It is kept in step with the staged definitions in the same way.

mod apply;
mod compare;
mod diff;
mod document;
mod error;
mod files;
mod generate;
mod json;
mod locate;
mod operations;
mod patch;
mod request;
mod status;
mod store;
mod upload;

use dunlin_model::{Engine, Freshness, RunOptions, Timestamp};

pub use diff::DiffFormat;
pub use dunlin_model::Stop;
pub use dunlin_syntax::ItemKind;
pub use error::SchemaError;
pub use request::{Answer, FoundItem, Operation, Options, Reply, Request};
pub use status::Status;
pub use upload::Upload;

/// Answers requests about a database's schema. Clones share everything.
#[derive(Clone)]
pub struct SchemaService {
    engine: Engine,
}

impl SchemaService {
    /// A service over `engine`, which must have its query language.
    pub fn new(engine: Engine) -> Self {
        Self { engine }
    }

    /// Runs a request as one transaction. If it is refused, nothing has changed.
    pub async fn handle(&self, request: Request) -> Result<Reply, SchemaError> {
        let mut options = RunOptions::new(request.secret.clone());
        // A client compares versions between requests, which may reach different nodes.
        options.freshness = Freshness { at_least: Timestamp::ZERO, linearized: true };
        let outcome = self
            .engine
            .run(options, move |transaction| {
                operations::perform(transaction, &request).map(|answer| (answer, transaction.has_writes()))
            })
            .await;
        let (mut answer, wrote) = outcome.result??;
        if let Answer::Item(item) = &mut answer {
            json::fill_time(&mut item.definition, outcome.time);
        }
        Ok(Reply { version: outcome.schema_version, time: outcome.time, wrote, answer })
    }
}
