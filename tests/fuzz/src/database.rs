//! A database in memory, with every front end, that answers on the caller's thread and the same way on every run.

use std::pin::Pin;
use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use bytes::Bytes;
use dunlin_fsl::{Answer, Operation, Options, SchemaError, SchemaService, Upload};
use dunlin_golden::{RepeatableHost, START};
use dunlin_graphql::ImportMode;
use dunlin_host::{Host, Job};
use dunlin_kv::{Commit, CommitError, Freshness, ReadError, ReferenceStorage, Snapshot, Storage, Timestamp};
use dunlin_model::{JwtVerifier, Limits, Object, Origin, Signature, Stop};
use dunlin_v4::ApiVersion;
use dunlin_v10::{Format, Request, ServiceConfig, Status};
use serde_json::{Value, json};
use tokio::runtime::{Builder, Runtime};

use crate::sources::sample;

pub const ROOT: &str = "root";
pub const CURSOR_KEY: [u8; 32] = [7; 32];

/// How a reply begins to tell of a panic that the engine caught.
const PANIC_MESSAGE: &str = "the evaluation of the query failed";

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    // Low limits end a costly input early, and at the same point on every run.
    let limits = Limits {
        compute_ops: 400,
        memory_bytes: 32 << 20,
        string_length: 1 << 14,
        set_elements: 256,
        default_timeout_ms: 5000,
        ..Limits::default()
    };
    limits.install().expect("limits within their ranges");
    Builder::new_current_thread().enable_time().build().expect("a runtime")
});

/// The database that the files in `sample` make.
pub static SAMPLE: LazyLock<Sample> = LazyLock::new(Sample::new);

pub fn wait<T>(future: impl Future<Output = T>) -> T {
    RUNTIME.block_on(future)
}

pub struct Sample {
    /// It forgets what is committed, so one input cannot change what the next does.
    pub database: Database,
    pub contents: Arc<dyn Snapshot>,
    /// Those of a key and of a token.
    pub secrets: Vec<String>,
}

impl Sample {
    fn new() -> Self {
        let storage = Arc::new(ReferenceStorage::new(START));
        let database = Database::over(storage.clone());
        database.push(sample("main.fsl").as_bytes()).expect("the sample's schema");
        let secrets = database.ask(&sample("documents.fql"));
        database.ask("Boat.byId(2)!.update({ tags: ['c'] })");
        for statement in dunlin_v4_notation::translate(&sample("catalog.v4")).expect("v4 queries") {
            let reply = database.v4(statement.wire.to_string().as_bytes(), ApiVersion::V4);
            assert_eq!(reply.error_code, None, "{}", String::from_utf8_lossy(&reply.body));
        }
        database.import(sample("schema.graphql").as_bytes()).expect("the sample's GraphQL schema");
        database.ask("[1, 2].forEach(n => Pier.create({ id: n, name: n.toString() }))");
        let secrets = serde_json::from_value(secrets).expect("secrets");
        Self { database: Database::over(Arc::new(Frozen(storage.latest()))), contents: storage.latest(), secrets }
    }
}

pub struct Database {
    pub v10: dunlin_v10::Service,
    v4: dunlin_v4::Service,
    graphql: LazyLock<dunlin_graphql::Service, Box<dyn FnOnce() -> dunlin_graphql::Service + Send>>,
    /// Whether its records are damaged, so that the server may be at fault.
    is_damaged: bool,
}

impl Database {
    pub fn empty() -> Self {
        Self::over(Arc::new(ReferenceStorage::new(START)))
    }

    pub fn damaged(storage: Arc<dyn Storage>) -> Self {
        Self { is_damaged: true, ..Self::over(storage) }
    }

    pub fn over(storage: Arc<dyn Storage>) -> Self {
        let (_context, host) = (RUNTIME.enter(), Arc::new(InlineHost::default()));
        let (root_secret, origin) = (ROOT.to_owned(), Origin::default());
        let config = ServiceConfig { storage, host: host.clone(), root_secret, cursor_key: CURSOR_KEY, origin };
        let v10 = dunlin_v10::Service::new(config);
        let engine = v10.engine().clone();
        engine.set_password_cost(*dunlin_model::PASSWORD_COSTS.start());
        engine.set_jwt_verifier(Arc::new(Credulous(dunlin_jwt::Verifier::new(false))));
        let v4 = dunlin_v4::Service::new(engine.clone(), host);
        Self { v10, v4, graphql: LazyLock::new(Box::new(|| dunlin_graphql::Service::new(engine))), is_damaged: false }
    }

    pub fn send(&self, request: Request) -> dunlin_v10::Reply {
        let reply = wait(self.v10.query(request));
        self.check(&reply.body, reply.status == Status::Internal);
        reply
    }

    pub fn feed(&self, body: &[u8]) {
        let reply = wait(self.v10.feed(request(body)));
        self.check(&reply.body, reply.status == Status::Internal);
    }

    /// The result of a v10 query, or the reply if it fails.
    pub fn attempt(&self, query: &str, arguments: Value, format: Format) -> Result<Value, Value> {
        let body = json!({ "query": query, "arguments": arguments }).to_string();
        let reply = self.send(Request { format, ..request(body.as_bytes()) });
        let mut reply: Value = serde_json::from_slice(&reply.body).map_err(|error| error.to_string())?;
        if reply["error"].is_null() { Ok(reply["data"].take()) } else { Err(reply) }
    }

    /// The result of a v10 query that must succeed.
    pub fn ask(&self, query: &str) -> Value {
        self.attempt(query, json!({}), Format::Simple).unwrap_or_else(|reply| panic!("{query} gave {reply}"))
    }

    pub fn v4(&self, body: &[u8], version: ApiVersion) -> dunlin_v4::Reply {
        let (secret, body) = (ROOT.to_owned(), Bytes::copy_from_slice(body));
        let reply = wait(self.v4.query(dunlin_v4::Request { secret, body, version, ..Default::default() }));
        self.check(&reply.body, reply.status == dunlin_v4::Status::Internal);
        reply
    }

    pub fn graphql(&self, body: &[u8]) -> Vec<u8> {
        let reply = wait(self.graphql.query(graphql_request(body))).result.unwrap_or_else(|_| b"null".into());
        self.check(&reply, false);
        reply
    }

    pub fn import(&self, schema: &[u8]) -> Result<(), dunlin_graphql::ImportError> {
        let result = wait(self.graphql.import(graphql_request(schema), ImportMode::Merge)).result;
        assert!(!matches!(result, Err(dunlin_graphql::ImportError::Stopped(Stop::Internal(_)))), "{result:?}");
        result
    }

    pub fn schema(&self, operation: Operation, options: Options) -> Result<Answer, SchemaError> {
        let request = dunlin_fsl::Request { secret: ROOT.to_owned(), operation, options };
        let result = wait(SchemaService::new(self.v10.engine().clone()).handle(request));
        if let Err(SchemaError::Stopped(Stop::Internal(cause))) = &result {
            assert!(self.is_damaged && !cause.contains(PANIC_MESSAGE), "{cause}");
        }
        result.map(|reply| reply.answer)
    }

    /// Makes `file` the whole schema.
    pub fn push(&self, file: &[u8]) -> Result<(), SchemaError> {
        self.schema(Operation::Push(main_file(file)), Options::default()).map(drop)
    }

    /// The text of the schema's main file.
    pub fn pull(&self) -> Result<String, SchemaError> {
        match self.schema(Operation::ReadFile("main.fsl".to_owned()), Options::default())? {
            Answer::Content(text) => Ok(text),
            other => panic!("{other:?} is not a file"),
        }
    }

    fn check(&self, reply: &[u8], blames_server: bool) {
        let text = str::from_utf8(reply).expect("a reply is UTF-8");
        assert!(serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok(), "a reply is not JSON: {text}");
        assert!(!blames_server || self.is_damaged && !text.contains(PANIC_MESSAGE), "the server is at fault: {text}");
    }
}

/// A v10 request from the root, without type checks.
pub fn request(body: &[u8]) -> Request {
    let body = Bytes::copy_from_slice(body);
    Request { secret: ROOT.to_owned(), body, typecheck: Some(false), ..Request::default() }
}

pub fn main_file(contents: &[u8]) -> Option<Vec<Upload>> {
    Some(vec![Upload { name: "main.fsl".to_owned(), contents: Bytes::copy_from_slice(contents) }])
}

fn graphql_request(body: &[u8]) -> dunlin_graphql::Request {
    dunlin_graphql::Request { secret: ROOT.to_owned(), body: Bytes::copy_from_slice(body), ..Default::default() }
}

/// Storage that acknowledges commits and stays as it is.
pub struct Frozen(pub Arc<dyn Snapshot>);

#[async_trait]
impl Storage for Frozen {
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        match freshness.at_least <= self.0.time() {
            true => Ok(self.0.clone()),
            false => Err(ReadError::Unavailable("its time stands still".to_owned())),
        }
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        commit.validate().map(|()| self.0.time().next())
    }
}

#[derive(Default)]
struct InlineHost(RepeatableHost);

impl Host for InlineHost {
    fn wall_clock_micros(&self) -> i64 {
        self.0.wall_clock_micros()
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        self.0.fill_random(bytes);
    }

    fn spawn_blocking(&self, job: Job) {
        job();
    }
}

/// Reads JWTs as the product does, believes every signature, and so never fetches a key.
struct Credulous(dunlin_jwt::Verifier);

impl JwtVerifier for Credulous {
    fn claims(&self, jwt: &str) -> Option<Object> {
        self.0.claims(jwt)
    }

    fn signature(&self, _: &str, _: &str) -> Signature {
        Signature::Valid
    }

    fn fetch_keys<'a>(&'a self, _: &'a str) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>> {
        Box::pin(async {})
    }

    fn allows_plain_http(&self) -> bool {
        false
    }
}
