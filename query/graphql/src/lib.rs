//! Fauna's GraphQL API, without HTTP.
//!
//! An import turns a short schema into collections, indexes and functions, as FQL v4 knows them. A request is checked
//! against the expanded schema, and runs directly on one [`Transaction`] of the model.

mod cache;
mod cursor;
mod execute;
mod failure;
mod import;
mod limits;
mod problem;
mod request;
mod schema;

use std::sync::Arc;
use std::time::Duration;

use apollo_compiler::response::JsonMap;
use bytes::Bytes;
use dunlin_model::{Engine, Freshness, RunOptions, Text, Timestamp, Transaction};
use dunlin_v4_values::Failure;
use tokio::time::{Instant, sleep};

pub use dunlin_model::Stop;
pub use import::ImportMode;

use cache::Caches;
use execute::Rendered;
use failure::{Rejection, describe};
use import::Refusal;
use problem::Problem;
use request::Body;
use schema::Source;

/// Up to this size, decoding a request costs less than handing it to another thread.
const MAX_BRIEF_BYTES: usize = 32 << 10;

/// How long an import waits for indexes that are built in the background, and how often it looks.
const INDEX_PATIENCE: Duration = Duration::from_secs(30);
const INDEX_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Imports schemas and answers requests. Clones share everything.
#[derive(Clone)]
pub struct Service {
    engine: Engine,
    caches: Arc<Caches>,
}

/// A request to either endpoint.
#[derive(Default, Clone)]
pub struct Request {
    /// Who is asking.
    pub secret: String,
    /// The JSON that holds `query`, `variables` and `operationName`; or the file to import.
    pub body: Bytes,
    /// How recent the data must be.
    pub freshness: Freshness,
}

/// What a request came to.
pub struct Reply<T> {
    /// The answer.
    pub result: T,
    /// The time of its commit; else of its snapshot; else zero.
    pub time: Timestamp,
    /// Whether it committed a write.
    pub wrote: bool,
}

/// The secret opens nothing.
#[derive(Debug)]
pub struct Unauthorized;

/// Why a schema was not imported.
#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    /// The caller is neither an admin nor a server.
    #[error("Insufficient privileges to perform the action.")]
    Forbidden,
    /// The schema is at fault.
    #[error("{0}")]
    Invalid(String),
    /// The request was ended.
    #[error(transparent)]
    Stopped(Stop),
}

impl Service {
    /// A service on `engine`, which must have FQL v4 as a language.
    pub fn new(engine: Engine) -> Self {
        Self { engine, caches: Arc::new(Caches::new()) }
    }

    /// Runs a query or a mutation as one transaction. The result is JSON, which also holds any errors.
    pub async fn query(&self, request: Request) -> Reply<Result<Vec<u8>, Unauthorized>> {
        let options = RunOptions { may_be_brief: request.body.len() <= MAX_BRIEF_BYTES, ..request.options() };
        let caches = self.caches.clone();
        let outcome = self.engine.run(options, move |transaction| answer(transaction, &caches, &request.body)).await;
        let wrote = matches!(outcome.result, Ok(Ok((_, true))));
        let result = match outcome.result {
            Ok(Ok((rendered, _))) => Ok(rendered.finish(outcome.time)),
            Ok(Err(rejection)) => Ok(rejection.to_json().to_string().into()),
            Err(Stop::Unauthorized) => Err(Unauthorized),
            Err(stop) => Ok(Rejection::Failed(stop.into()).to_json().to_string().into()),
        };
        Reply { result, time: outcome.time, wrote }
    }

    /// Imports a schema as one transaction, and gives the indexes on existing documents some time to be built.
    pub async fn import(&self, request: Request, mode: ImportMode) -> Reply<Result<(), ImportError>> {
        let (options, file) = (request.options(), request.body.clone());
        let outcome = self.engine.run(options, move |transaction| import::import(transaction, &file, mode)).await;
        let error = match outcome.result {
            Ok(Ok(indexes)) => {
                let time = self.wait_for_indexes(request, indexes, outcome.time).await;
                return Reply { result: Ok(()), time, wrote: true };
            }
            Ok(Err(Refusal::Forbidden)) => ImportError::Forbidden,
            Ok(Err(Refusal::Invalid(message))) => ImportError::Invalid(message),
            Ok(Err(Refusal::Failed(failure))) => failure.into(),
            Err(stop) => ImportError::Stopped(stop),
        };
        Reply { result: Err(error), time: outcome.time, wrote: false }
    }

    /// Returns the time at which it last looked, which is no earlier than `time`.
    async fn wait_for_indexes(&self, mut request: Request, indexes: Vec<Text>, mut time: Timestamp) -> Timestamp {
        let (deadline, indexes) = (Instant::now() + INDEX_PATIENCE, Arc::new(indexes));
        loop {
            request.freshness.at_least = time;
            let indexes = indexes.clone();
            let is_building = move |transaction: &mut Transaction| {
                let mut indexes = indexes.iter().filter_map(|name| transaction.schema().v4_index(name));
                Ok::<_, Stop>(indexes.any(|index| !index.is_active))
            };
            let outcome =
                self.engine.run(RunOptions { timeout: INDEX_PATIENCE, ..request.options() }, is_building).await;
            time = time.max(outcome.time);
            if outcome.result != Ok(Ok(true)) || Instant::now() >= deadline {
                return time;
            }
            sleep(INDEX_POLL_INTERVAL).await;
        }
    }
}

/// The reply, and whether anything was written.
fn answer(transaction: &mut Transaction, caches: &Caches, body: &[u8]) -> Result<(Rendered, bool), Rejection> {
    let Body { query, variables, operation_name } = Body::decode(body)?;
    let served = caches.served(transaction)?;
    let document = caches.query(transaction, &served, &query)?;
    let operation = document.operations.get(operation_name.as_deref());
    let operation =
        operation.map_err(|error| Problem::new(None, format!("{}.", error.message())).report(&document.sources))?;
    let plan = request::plan(&served, transaction.schema(), &document, operation, &variables)?;
    let introspection = match plan.fields.iter().any(|planned| matches!(planned.field.source, Source::Introspection)) {
        true => {
            dunlin_host::haste::leave();
            request::introspect(&served, &document, operation, &variables)?
        }
        false => JsonMap::new(),
    };
    let rendered = execute::execute(transaction, &served, &plan, &introspection, &document.sources)?;
    transaction.finish_schema().map_err(dunlin_model::Error::into_v4)?;
    Ok((rendered, transaction.has_writes()))
}

impl Request {
    fn options(&self) -> RunOptions {
        RunOptions { freshness: self.freshness, ..RunOptions::new(&self.secret) }
    }
}

impl From<Failure> for ImportError {
    fn from(failure: Failure) -> Self {
        match failure.stop() {
            Some(stop) => Self::Stopped(stop.clone()),
            None => {
                Self::Invalid(Vec::from_iter(describe(&failure).into_iter().map(|(_, message)| message)).join("\n"))
            }
        }
    }
}
