//! FQL v10 from request to reply, without HTTP.
//!
//! ```text
//! decode ─▶ ┌ authenticate ─▶ parse ─▶ check ─▶ evaluate ─▶ materialize ─▶ commit ┐ ─▶ encode
//!           └────────────── the model's loop, again after a conflict ─────────────┘
//! ```

mod check;
mod evaluate;
mod events;
mod language;
mod parse;
mod reply;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_events::Hub;
use dunlin_host::Host;
use dunlin_kv::{Freshness, Storage, Timestamp};
use dunlin_model::{Engine, EngineConfig, RunOptions, limits};
use dunlin_v10_runtime::Options;
use dunlin_v10_wire::decode_request;

pub use dunlin_model::Origin;
pub use dunlin_v10_wire::Format;
pub use reply::{Reply, Status};

use check::SchemaCheck;
use evaluate::{Job, Outcome};
use language::Fql;
use parse::QueryCache;

/// Up to this size, decoding or encoding costs less than handing the work to another thread.
const MAX_INLINE_BYTES: usize = 32 << 10;

/// What a [`Service`] is made from.
pub struct ServiceConfig {
    /// The cluster's data.
    pub storage: Arc<dyn Storage>,
    /// The machine.
    pub host: Arc<dyn Host>,
    /// The secret that opens the root database as an admin.
    pub root_secret: String,
    /// The secret that cursors are signed with. Every node of a cluster needs the same one.
    pub cursor_key: [u8; 32],
    /// What the secrets of new keys say of where they were made.
    pub origin: Origin,
}

/// Answers queries. Clones share everything.
#[derive(Clone)]
pub struct Service {
    engine: Engine,
    hub: Hub,
    host: Arc<dyn Host>,
    queries: Arc<QueryCache>,
    options: Options,
}

/// A query, and how to run it.
#[derive(Default, Clone)]
pub struct Request {
    /// Who is asking.
    pub secret: String,
    /// The JSON that holds `query` and `arguments`.
    pub body: Bytes,
    /// How values are spelled, in the arguments and in the reply.
    pub format: Format,
    /// Whether to check types, or `None` to do as the database says.
    pub typecheck: Option<bool>,
    /// Whether a query that only reads has to see every write that was acknowledged before it.
    pub linearized: bool,
    /// The latest time that the client has seen. The query sees nothing older.
    pub last_txn_time: Option<Timestamp>,
    /// How long it may take: the default if `None`, and never more than the limit.
    pub timeout: Option<Duration>,
    /// How often it may run again after a conflict.
    pub max_contention_retries: Option<u32>,
    /// Text that the reply repeats as `query_tags`.
    pub tags: Option<String>,
    /// Whether the summary should point out costly reads.
    pub performance_hints: bool,
}

impl Service {
    /// A service over `config.storage`.
    pub fn new(config: ServiceConfig) -> Self {
        let ServiceConfig { storage, host, root_secret, cursor_key, origin } = config;
        let engine = Engine::new(EngineConfig { storage, host: host.clone(), root_secret, origin });
        let options = Options { library: dunlin_v10_library::library(), cursor_key, performance_hints: false };
        engine.set_language(Arc::new(Fql(options)));
        engine.add_schema_hook(Arc::new(SchemaCheck));
        Self { hub: Hub::new(engine.clone()), engine, host, queries: Arc::default(), options }
    }

    /// The engine that queries run on. Other front ends share it, and with it FQL's care of the code in schemas.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Runs a query as one transaction. If the future is dropped, its writes may or may not take effect.
    pub async fn query(&self, request: Request) -> Reply {
        let (body, format) = (request.body.clone(), request.format);
        let body = match self.offload(body.len(), move || decode_request(&body, format)).await {
            Ok(body) => body,
            Err(error) => return Reply::refusal(Status::BadRequest, "invalid_request", &error.to_string()),
        };
        let options = Options { performance_hints: request.performance_hints, ..self.options };
        let job = Arc::new(Job { body, queries: self.queries.clone(), options, typecheck: request.typecheck });

        let mut outcome = self.run(&job, &request, request.last_txn_time.unwrap_or_default()).await;
        if let Ok(Err(rejected)) = &outcome.result
            && let Some(time) = rejected.needs_time()
        {
            outcome = self.run(&job, &request, time).await;
        }
        self.offload(reply::size(&outcome), move || reply::render(outcome, format, request.tags.as_deref())).await
    }

    async fn run(&self, job: &Arc<Job>, request: &Request, at_least: Timestamp) -> Outcome {
        let options = RunOptions {
            secret: request.secret.clone(),
            freshness: Freshness { at_least, linearized: request.linearized },
            timeout: request.timeout.unwrap_or(limits().default_timeout()),
            max_retries: request.max_contention_retries,
            may_be_brief: request.body.len() <= MAX_INLINE_BYTES,
        };
        let job = job.clone();
        self.engine.run(options, move |transaction| job.attempt(transaction)).await
    }

    /// Runs `work` on so many `bytes` where it cannot hold up other requests.
    async fn offload<T: Send + 'static>(&self, bytes: usize, work: impl FnOnce() -> T + Send + 'static) -> T {
        if bytes <= MAX_INLINE_BYTES { work() } else { self.host.run_blocking(work).await }
    }
}
