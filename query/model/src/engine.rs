//! The life of a request, the same for every query language.
//!
//! ```text
//!    ┌─▶ snapshot ─▶ authenticate ─▶ evaluate ─▶ wrote nothing, or failed? ─▶ answer
//!    │               └ in place, or on a thread ┘        │
//!    └────────── conflict, or a new leader ◀──────── commit ─▶ answer
//! ```
//!
//! An evaluation has no effect until its commit, so it can be run again or dropped at any point before that.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use dunlin_host::Host;
use dunlin_host::haste::Haste;
use dunlin_kv::{Commit, CommitError, Freshness, Snapshot, Storage, Timestamp};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::access::{Gate, SecretHash, Ticket};
use crate::catalog::SchemaCache;
use crate::detour::{self, Course, Loss};
use crate::id::IdSource;
use crate::language::NoLanguage;
use crate::transaction::{Deadline, View};
use crate::{Code, DatabaseId, Dialect, Error, Language, Origin, SchemaHook, Stats, Stop, Transaction};

/// The most evaluations at once. Each holds a thread, which may be waiting for a read.
const MAX_RUNNING: usize = 128;

/// The most requests at once, waiting ones included. More are refused as an overload.
pub const MAX_REQUESTS: usize = 4096;

/// The time that a piece of the server's own work gets.
const INTERNAL_TIMEOUT: Duration = Duration::from_mins(2);

/// After its second conflict a request waits a random time up to this, which doubles with each further one.
const FIRST_BACKOFF: Duration = Duration::from_millis(2);
const MAX_BACKOFF: Duration = Duration::from_millis(128);

/// What an [`Engine`] stands on.
pub struct EngineConfig {
    /// The cluster's data.
    pub storage: Arc<dyn Storage>,
    /// Threads and randomness.
    pub host: Arc<dyn Host>,
    /// The secret that opens the root database as an admin.
    pub root_secret: String,
    /// What the secrets of new keys say of where they were made.
    pub origin: Origin,
}

/// Runs requests as transactions. A node has one, and its clones share everything.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) storage: Arc<dyn Storage>,
    pub(crate) host: Arc<dyn Host>,
    pub(crate) root_hash: SecretHash,
    pub(crate) origin: Origin,
    pub(crate) ids: IdSource,
    pub(crate) schemas: SchemaCache,
    pub(crate) gate: Gate,
    language: OnceLock<Arc<dyn Language>>,
    v4_language: OnceLock<Arc<dyn Language>>,
    schema_hooks: Mutex<Vec<Arc<dyn SchemaHook>>>,
    requests: Semaphore,
    running: Arc<Semaphore>,
    haste: Haste,
}

/// Who makes a request, and on what terms.
#[derive(Clone)]
pub struct RunOptions {
    /// The root secret or that of a key, with or without a scope; a token's secret; or a JWT.
    pub secret: String,
    /// How recent its snapshot must be.
    pub freshness: Freshness,
    /// The time for all its attempts together, up to [`crate::Limits::max_timeout`].
    pub timeout: Duration,
    /// How often it may run again after a conflict. `None` is until the timeout.
    pub max_retries: Option<u32>,
    /// Whether it is first tried on the calling thread. The evaluation must then charge for its work as it goes, and call
    /// [`dunlin_host::haste::leave`] before anything else that may take long.
    pub may_be_brief: bool,
}

/// How a request ended.
#[derive(Debug)]
pub struct Outcome<T, E> {
    /// What the evaluation gave, unless the request was stopped. Only `Ok(Ok(_))` has committed its writes.
    pub result: Result<Result<T, E>, Stop>,
    /// The time of its commit; else of its last snapshot; else zero.
    pub time: Timestamp,
    /// The schema version that it left behind.
    pub schema_version: Timestamp,
    /// What it cost.
    pub stats: Stats,
}

/// On whose behalf a transaction runs.
pub(crate) enum Principal {
    /// The holder of this secret.
    Secret(Arc<Ticket>),
    /// The server itself, as an admin of this database.
    Server(DatabaseId),
}

/// One evaluation.
struct Attempt<T, E> {
    result: Result<T, E>,
    commit: Option<Commit>,
    /// Whether its result may hold a new secret, which must stay out of the log.
    has_secrets: bool,
    /// The schema version at the snapshot, and after the commit.
    schema_versions: (Timestamp, Timestamp),
    stats: Stats,
}

/// A request on its way.
struct Request<F> {
    shared: Arc<Shared>,
    /// Who asks and the evaluation, which each attempt takes to its thread.
    job: Arc<(Principal, F)>,
    /// The storage of a rerun at the leader.
    ahead: Option<Arc<dyn Storage>>,
    freshness: Freshness,
    start: Instant,
    deadline: Instant,
    max_retries: Option<u32>,
    may_be_brief: bool,
    retries: u32,
    time: Timestamp,
    schema_version: Timestamp,
    stats: Stats,
}

impl Shared {
    pub(crate) fn language(&self) -> &dyn Language {
        self.language.get().map_or(&NoLanguage, Arc::as_ref)
    }

    pub(crate) fn language_of(&self, code: &Code) -> &dyn Language {
        match code.dialect() {
            Dialect::V10 => self.language(),
            Dialect::V4 => self.v4_language.get().map_or(&NoLanguage, Arc::as_ref),
        }
    }

    pub(crate) fn schema_hooks(&self) -> Vec<Arc<dyn SchemaHook>> {
        self.schema_hooks.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl RunOptions {
    /// The default terms for the holder of `secret`.
    pub fn new(secret: impl Into<String>) -> Self {
        let timeout = crate::limits().default_timeout();
        Self { secret: secret.into(), freshness: Freshness::default(), timeout, max_retries: None, may_be_brief: false }
    }
}

impl Engine {
    /// An engine over `config.storage`.
    pub fn new(config: EngineConfig) -> Self {
        Self(Arc::new(Shared {
            storage: config.storage,
            host: config.host,
            root_hash: SecretHash::of(&config.root_secret),
            origin: config.origin,
            ids: IdSource::default(),
            schemas: SchemaCache::new(),
            gate: Gate::new(),
            language: OnceLock::new(),
            v4_language: OnceLock::new(),
            schema_hooks: Mutex::default(),
            requests: Semaphore::new(MAX_REQUESTS),
            running: Arc::new(Semaphore::new(MAX_RUNNING)),
            haste: Haste::default(),
        }))
    }

    /// Sets the language of the code in definitions, for writes from every front end. Call it before any request.
    ///
    /// # Panics
    /// If the engine has a language already.
    pub fn set_language(&self, language: Arc<dyn Language>) {
        assert!(self.0.language.set(language).is_ok(), "an engine has one language for definitions");
    }

    /// Sets the language of stored FQL v4 lambdas, unless it has been set. Call it before any request.
    pub fn set_v4_language(&self, language: Arc<dyn Language>) {
        _ = self.0.v4_language.set(language);
    }

    /// Has `hook` run for every change to a schema, after the hooks that were added before it.
    pub fn add_schema_hook(&self, hook: Arc<dyn SchemaHook>) {
        self.0.schema_hooks.lock().unwrap_or_else(PoisonError::into_inner).push(hook);
    }

    /// Calls `evaluate` in a transaction, and commits what it wrote if it returns `Ok`.
    ///
    /// It is called again after each conflict, so it must have no effects outside the transaction. Dropping the future
    /// ends it at its next [`Transaction::charge`].
    pub async fn run<T, E, F>(&self, mut options: RunOptions, evaluate: F) -> Outcome<T, E>
    where
        T: Send + 'static,
        E: Send + 'static,
        F: Fn(&mut Transaction) -> Result<T, E> + Send + Sync + 'static,
    {
        let ticket = Arc::new(Ticket::new(std::mem::take(&mut options.secret)));
        self.run_as(Principal::Secret(ticket), options, evaluate).await
    }

    /// [`Engine::run`] for the server's own work in `database`. There is no result if that has been deleted.
    pub(crate) async fn run_internal<T, F>(&self, database: DatabaseId, evaluate: F) -> Result<Option<T>, Error>
    where
        T: Send + 'static,
        F: Fn(&mut Transaction) -> Result<T, Error> + Send + Sync + 'static,
    {
        let options = RunOptions { timeout: INTERNAL_TIMEOUT, ..RunOptions::new("") };
        match self.run_as(Principal::Server(database), options, evaluate).await.result {
            Err(Stop::Unauthorized) => Ok(None),
            result => result?.map(Some),
        }
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.0
    }

    /// The storage that it stands on.
    pub(crate) fn storage(&self) -> &Arc<dyn Storage> {
        &self.0.storage
    }

    async fn run_as<T, E, F>(&self, principal: Principal, options: RunOptions, evaluate: F) -> Outcome<T, E>
    where
        T: Send + 'static,
        E: Send + 'static,
        F: Fn(&mut Transaction) -> Result<T, E> + Send + Sync + 'static,
    {
        let (start, Course { storage, deadline, retries, stop }) = (Instant::now(), detour::course());
        let mut request = Request {
            shared: self.0.clone(),
            job: Arc::new((principal, evaluate)),
            freshness: options.freshness,
            ahead: storage,
            start,
            deadline: deadline.unwrap_or(start + options.timeout.min(crate::limits().max_timeout())),
            max_retries: options.max_retries,
            may_be_brief: options.may_be_brief && self.0.host.allows_haste(),
            retries,
            time: Timestamp::ZERO,
            schema_version: Timestamp::ZERO,
            stats: Stats::default(),
        };
        let result = match (stop, self.0.requests.try_acquire()) {
            (Some(stop), _) => Err(stop),
            (None, Ok(_admitted)) => request.run().await,
            (None, Err(_)) => Err(Stop::Overloaded),
        };
        if let Err(Stop::Unavailable(_) | Stop::Overloaded | Stop::Unauthorized | Stop::Internal(_)) = result {
            detour::decline();
        }
        let query_time_ms = start.elapsed().as_millis() as u64;
        let stats = Stats { query_time_ms, contention_retries: request.retries.into(), ..request.stats };
        Outcome { result, time: request.time, schema_version: request.schema_version, stats }
    }
}

impl<T, E, F> Request<F>
where
    T: Send + 'static,
    E: Send + 'static,
    F: Fn(&mut Transaction) -> Result<T, E> + Send + Sync + 'static,
{
    async fn run(&mut self) -> Result<Result<T, E>, Stop> {
        loop {
            let attempt = match timeout_at(self.deadline, self.attempt()).await.unwrap_or(Err(Stop::TimedOut)) {
                // The key may have been made a moment ago, through a node that is ahead of this one.
                Err(Stop::Unauthorized) if !self.freshness.linearized => {
                    self.freshness.linearized = true;
                    continue;
                }
                Err(Stop::Overloaded)
                    // A rerun is declined instead, or it would keep its turn while it waits.
                    if self.ahead.is_none()
                        && let Principal::Secret(ticket) = &self.job.0
                        && let Some(errand) = ticket.take_errand() =>
                {
                    timeout_at(self.deadline, ticket.run(errand, &self.shared.gate))
                        .await
                        .map_err(|_| Stop::TimedOut)?;
                    continue;
                }
                attempt => attempt?,
            };
            self.schema_version = attempt.schema_versions.0;
            self.stats = Stats { write_ops: 0, storage_bytes_write: 0, ..attempt.stats };
            let Some(commit) = attempt.commit else { return Ok(attempt.result) };
            if let Some(time) = self.commit(commit, attempt.has_secrets).await? {
                detour::note_commit();
                (self.time, self.stats) = (time, attempt.stats);
                self.schema_version = attempt.schema_versions.1.min(time);
                return Ok(attempt.result);
            }
        }
    }

    fn storage(&self) -> &dyn Storage {
        self.ahead.as_deref().unwrap_or(&*self.shared.storage)
    }

    async fn attempt(&mut self) -> Result<Attempt<T, E>, Stop> {
        let snapshot = self.storage().snapshot(self.freshness).await?;
        self.time = snapshot.time();
        let (shared, (principal, query)) = (&self.shared, &*self.job);
        let in_place = || evaluate(shared.clone(), snapshot.clone(), principal, Deadline::new(self.deadline), query);
        if self.may_be_brief
            && let Some(attempt) = shared.haste.attempt(in_place)
        {
            return attempt;
        }
        self.may_be_brief = false;
        let running = self.shared.running.clone().acquire_owned().await.map_err(|_| Stop::Overloaded)?;
        let (deadline, _interest) = Deadline::new(self.deadline).with_interest();
        let deadline = if let Principal::Server(_) = self.job.0 { deadline.with_default_limits() } else { deadline };
        let (shared, job) = (self.shared.clone(), self.job.clone());
        let work = move || {
            // The thread is taken until the evaluation ends, even if nobody waits for it.
            let _running = running;
            catch_unwind(AssertUnwindSafe(|| evaluate(shared, snapshot, &job.0, deadline, &job.1)))
                .unwrap_or_else(|_| Err(Stop::Internal("the evaluation of the query failed".to_owned())))
        };
        self.shared.host.run_blocking(work).await
    }

    /// The commit time, or `None` if the request is ready to run again.
    async fn commit(&mut self, commit: Commit, has_secrets: bool) -> Result<Option<Timestamp>, Stop> {
        if has_secrets && self.ahead.is_some() {
            return Err(Stop::Unavailable("the reply of a rerun is kept in the log".to_owned()));
        }
        let evaluation = self.start.elapsed();
        if Instant::now() >= self.deadline {
            return Err(Stop::TimedOut);
        }
        let verdict = timeout_at(self.deadline, self.storage().commit(commit)).await;
        let at_least = match verdict.unwrap_or(Err(CommitError::Unknown)) {
            Ok(time) => return Ok(Some(time)),
            Err(CommitError::Conflict { changed_at, key }) => {
                let is_spent = self.max_retries.is_some_and(|max_retries| self.retries >= max_retries);
                if is_spent || !has_secrets && detour::hand_over(Loss { key, deadline: self.deadline }, evaluation) {
                    return Err(Stop::Contended);
                }
                self.back_off().await.map(|()| changed_at)?
            }
            Err(CommitError::Stale { retry_at }) => retry_at,
            Err(CommitError::Invalid(reason)) => return Err(Stop::TooLarge(format!("Transaction refused: {reason}."))),
            Err(CommitError::Overloaded) => return Err(Stop::Overloaded),
            Err(CommitError::Unavailable(reason)) => return Err(Stop::Unavailable(reason)),
            Err(CommitError::Unknown) => return Err(Stop::OutcomeUnknown),
        };
        self.freshness.at_least = self.freshness.at_least.max(at_least).max(self.time);
        Ok(None)
    }

    async fn back_off(&mut self) -> Result<(), Stop> {
        if let Some(doublings) = self.retries.checked_sub(1).filter(|_| self.ahead.is_none()) {
            let limit = FIRST_BACKOFF.saturating_mul(2_u32.saturating_pow(doublings)).min(MAX_BACKOFF);
            let wake = Instant::now() + Duration::from_micros(self.shared.host.random_u64() % limit.as_micros() as u64);
            if wake >= self.deadline {
                return Err(Stop::Contended);
            }
            sleep_until(wake).await;
        }
        self.retries += 1;
        Ok(())
    }
}

fn evaluate<T, E>(
    shared: Arc<Shared>,
    snapshot: Arc<dyn Snapshot>,
    principal: &Principal,
    deadline: Deadline,
    query: impl Fn(&mut Transaction) -> Result<T, E>,
) -> Result<Attempt<T, E>, Stop> {
    let mut transaction =
        Transaction::begin(shared, View::new(snapshot), principal, deadline).map_err(|error| match error {
            Error::Stopped(stop) => stop,
            other => Stop::Internal(other.to_string()),
        })?;
    let version_before = transaction.schema().version();
    let result = query(&mut transaction);
    if result.is_ok() {
        transaction.finish_schema().map_err(|error| match error {
            Error::Stopped(stop) => stop,
            other => Stop::Refused(other.failures().iter().fold(other.to_string(), |all, one| format!("{all} {one}"))),
        })?;
    }
    let (schema_versions, stats) = ((version_before, transaction.schema().version()), transaction.stats());
    let has_secrets = !transaction.new_secrets.is_empty();
    let commit = transaction.finish()?.filter(|_| result.is_ok());
    Ok(Attempt { result, commit, has_secrets, schema_versions, stats })
}
