//! One client's connection to one target.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dunlin_harness::{Client, PATIENCE, Reply, Result};
use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::json;

use super::call::{Call, Outcome};
use super::journal::Journal;
use super::request::Request;
use super::{Failure, Fate, Kind, Plan, Sample, Target};

/// The timeout of a query that sets up or audits, which may be large.
const AUDIT_TIMEOUT: Duration = Duration::from_secs(PATIENCE.as_secs() / 3);

/// The longest that the server waits after a conflict. It gives up if it has less time left than that.
const LONGEST_BACK_OFF: Duration = Duration::from_millis(128);

const AUDIT_PAGE_SIZE: usize = 4000;

/// What all the clients of a load share.
pub struct Context {
    pub plan: Plan,
    pub journal: Mutex<Journal>,
    /// The URL of each target that has clients.
    pub urls: Mutex<BTreeMap<Target, String>>,
}

pub struct Session {
    pub context: Arc<Context>,
    pub target: Target,
    pub url: String,
    pub random: StdRng,
    pub client: Client,
    kind: Kind,
}

/// A page of FQL v10.
#[derive(Deserialize)]
pub struct Page<T> {
    pub data: Vec<T>,
    pub after: Option<String>,
}

impl Session {
    pub fn new(context: &Arc<Context>, kind: Kind, target: Target, url: &str, random: &mut StdRng) -> Self {
        let (client, random) = (Client::with_secret(url, &context.plan.secret), StdRng::from_rng(random));
        Self { context: context.clone(), target, url: url.to_owned(), random, client, kind }
    }

    /// A session on any target that has clients, or else on this one.
    pub fn elsewhere(&mut self) -> Self {
        let urls = self.context.urls.lock();
        let (target, url) = urls.iter().choose(&mut self.random).unwrap_or((&self.target, &self.url));
        Self::new(&self.context, self.kind, *target, url, &mut self.random)
    }

    pub fn now(&self) -> Duration {
        self.context.plan.start.elapsed()
    }

    /// Sends a request once, as a part of the history.
    pub async fn send<T: DeserializeOwned>(&mut self, request: Request) -> Call<T> {
        let start = self.now();
        let answer = request.send(&mut self.client, self.context.plan.timeout).await;
        let span = start..self.now();
        let outcome = match answer {
            Ok((time, value)) => {
                if request.is_write {
                    self.context.journal.lock().acknowledge(self.kind, self.target, &span);
                }
                self.record(start, Fate::Ok);
                Outcome::Ok(time, value)
            }
            Err(rejection) if request.expects(&rejection, span.end - start, self.context.plan.history_grace) => {
                self.record(start, Fate::Refused);
                Outcome::Refused
            }
            Err(rejection) => {
                let outcome = if rejection.failure.is_definite() { Outcome::Failed } else { Outcome::Unknown };
                self.record_failure(start, self.blame_delay(rejection.failure, span.end - start));
                outcome
            }
        };
        Call { target: self.target, span, outcome }
    }

    /// A query that a fault has held up until its timeout may then lose one conflict, with no time to run again. That
    /// counts as the timeout that it is, and so still needs a fault to explain it.
    fn blame_delay(&self, failure: Failure, elapsed: Duration) -> Failure {
        match failure {
            Failure::Reply(Reply { status: 409, body }) if elapsed + LONGEST_BACK_OFF >= self.context.plan.timeout => {
                Failure::Reply(Reply { status: 440, body })
            }
            other => other,
        }
    }

    /// Records an answer that has just come.
    pub fn record(&self, start: Duration, fate: Fate) {
        self.context.journal.lock().samples.push(Sample { kind: self.kind, span: start..self.now(), fate });
    }

    /// Records a failure that has just come.
    pub fn record_failure(&self, start: Duration, failure: Failure) {
        self.context.journal.lock().fail(self.kind, self.target, start..self.now(), failure);
    }

    /// Records something that no fault excuses.
    pub fn complain(&self, complaint: String) {
        self.context.journal.lock().complaints.push((self.kind, complaint));
    }

    /// Runs a query of the set-up, once and outside the history, and returns its time.
    pub async fn set_up(&mut self, query: &str) -> Result<i64> {
        self.set_up_with(Request::fql(query, json!({}))).await
    }

    pub async fn set_up_with(&mut self, request: Request) -> Result<i64> {
        let answer = request.linearized(true).send(&mut self.client, AUDIT_TIMEOUT).await;
        let (time, IgnoredAny) = answer.map_err(|rejection| rejection.failure)?;
        Ok(time)
    }

    /// Makes a linearized read outside the history, and repeats it while the database is unavailable.
    pub async fn audit<T: DeserializeOwned>(&mut self, request: Request) -> Result<(i64, T), Failure> {
        let (request, start) = (request.linearized(true), self.now());
        loop {
            match request.send(&mut self.client, AUDIT_TIMEOUT).await.map_err(|rejection| rejection.failure) {
                Err(failure) if failure.is_excusable() && self.now() < start + PATIENCE => {}
                answer => return answer,
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// Every element of an FQL set, from one snapshot, and the time of that.
    pub async fn audit_set<T: DeserializeOwned>(&mut self, set: &str) -> Result<(i64, Vec<T>)> {
        let first = Request::fql(&format!("({set}).paginate({AUDIT_PAGE_SIZE})"), json!({}));
        let (time, Page { data: mut elements, mut after }) = self.audit(first).await?;
        while let Some(cursor) = after {
            let next = Request::fql("Set.paginate(cursor)", json!({ "cursor": cursor }));
            let (_, page) = self.audit::<Page<T>>(next).await?;
            elements.extend(page.data);
            after = page.after;
        }
        Ok((time, elements))
    }
}
