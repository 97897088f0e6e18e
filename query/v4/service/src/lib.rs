//! FQL v4 from request to reply, without HTTP.
//!
//! ```text
//! parse ─▶ decode ─▶ ┌ authenticate ─▶ evaluate ─▶ encode ─▶ commit ┐ ─▶ fill in the commit time
//!                    └── the model's loop, again after a conflict ──┘
//! ```
//!
//! A query is JSON in which each object is a form, known by its keys. Documents, indexes, privileges and constraints
//! are all the model's, and are shared with FQL v10.

mod call;
mod evaluator;
mod expression;
mod forms;
mod language;
mod reply;
mod set;
mod streams;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_host::Host;
use dunlin_model::{Engine, Freshness, RunOptions, Timestamp, Transaction, limits};
use dunlin_v4_values::{Document, Failure, Result};

pub use dunlin_v4_values::ApiVersion;
pub use evaluator::Evaluator;
pub use reply::{Reply, Status};
pub use set::PageRequest;
pub use wire::{Encoded, parse_json};

use expression::Expression;
use reply::Success;

/// Up to this size, decoding or finishing a reply costs less than handing the work to another thread.
const MAX_INLINE_BYTES: usize = 32 << 10;

/// Answers queries. Clones share everything.
#[derive(Clone)]
pub struct Service {
    engine: Engine,
    host: Arc<dyn Host>,
}

/// A query, and how to run it.
#[derive(Default, Clone)]
pub struct Request {
    /// Who is asking.
    pub secret: String,
    /// The expression, as JSON.
    pub body: Bytes,
    /// The forms that it may use, and the words of the reply.
    pub version: ApiVersion,
    /// Whether writes are refused, as they are in a `GET` request.
    pub is_read_only: bool,
    /// Whether a query that only reads has to see every write that was acknowledged before it.
    pub linearized: bool,
    /// The latest time that the client has seen. The query sees nothing older.
    pub last_txn_time: Option<Timestamp>,
    /// How long it may take, or `None` for the default.
    pub timeout: Option<Duration>,
    /// How often it may run again after a conflict.
    pub max_contention_retries: Option<u32>,
}

impl Service {
    /// A service on `engine`, which from now on runs the v4 lambdas in definitions.
    pub fn new(engine: Engine, host: Arc<dyn Host>) -> Self {
        engine.set_v4_language(Arc::new(language::Lambdas));
        Self { engine, host }
    }

    /// Runs a query as one transaction. If the future is dropped, its writes may or may not take effect.
    pub async fn query(&self, request: Request) -> Reply {
        let Request { body, version, is_read_only, .. } = request;
        let may_be_brief = body.len() <= MAX_INLINE_BYTES;
        // A bad query is reported only to a caller who has been authenticated.
        let query = self.offload(body.len(), move || wire::decode(&parse_json(&body)?, version)).await;
        let options = RunOptions {
            secret: request.secret,
            freshness: Freshness {
                at_least: request.last_txn_time.unwrap_or_default(),
                linearized: request.linearized,
            },
            timeout: request.timeout.unwrap_or(limits().default_timeout()),
            max_retries: request.max_contention_retries,
            may_be_brief,
        };
        let attempt = move |transaction: &mut Transaction| {
            let evaluator = Evaluator::new(transaction, version);
            let evaluator = if is_read_only { evaluator.read_only("get requests") } else { evaluator };
            attempt(evaluator, query.as_ref().map_err(Failure::clone)?)
        };
        let outcome = self.engine.run(options, attempt).await;
        let bytes = if let Ok(Ok(success)) = &outcome.result { success.body.size() } else { 0 };
        self.offload(bytes, move || Reply::of(outcome, version)).await
    }

    /// Runs `work` on so many `bytes` where it cannot hold up other requests.
    async fn offload<T: Send + 'static>(&self, bytes: usize, work: impl FnOnce() -> T + Send + 'static) -> T {
        if bytes <= MAX_INLINE_BYTES { work() } else { self.host.run_blocking(work).await }
    }
}

fn attempt(mut evaluator: Evaluator, query: &Expression) -> Result<Success> {
    let value = evaluator.evaluate(query)?;
    evaluator.transaction.finish_schema()?;
    let version = evaluator.version;
    Ok(Success {
        body: wire::Encoder::new(&mut evaluator, version).encode(r#"{"resource":"#, &value, "}")?,
        is_new: value.downcast::<Document>().is_some_and(|document| document.is_new),
        wrote: evaluator.transaction.has_writes(),
    })
}
