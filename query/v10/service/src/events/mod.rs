//! Streams and feeds, from request to reply. `dunlin_events` does the reading; this spells the events.

mod request;
mod translate;

use std::sync::Arc;
use std::time::Duration;

use dunlin_events::{Ending, Hub, Opening, Page, Subscription, Translator, read_page};
use dunlin_kv::{Freshness, Timestamp};
use dunlin_model::{LogPosition, RunOptions, Stop, Transaction, Watch, limits};
use dunlin_v10_runtime::{EventSource, Failure};

use crate::reply::status_of;
use crate::{Reply, Request, Service, Status};
use request::{Body, Endpoint};
use translate::Events;

/// A page of a feed takes on no further change after this long.
const MAX_PAGE_TIME: Duration = Duration::from_secs(5);

/// Why a source could not be opened.
enum Refusal {
    Source(Failure),
    BeforeCreation,
}

/// A source that has been opened in a transaction.
struct Opened {
    prepared: (Watch, EventSource),
    created: Timestamp,
    start: LogPosition,
}

impl Service {
    /// The streams of this node. Other front ends share them.
    pub fn hub(&self) -> &Hub {
        &self.hub
    }

    /// Opens the stream that the body of `request` names.
    pub async fn stream(&self, request: Request) -> Result<Subscription, Reply> {
        let body = self.decode(&request, Endpoint::Stream).await?;
        let events = Events { token: body.token.clone(), options: self.options };
        let open = |transaction: &mut Transaction, _: &Events, _: &Body, opened: Opened| match opened.start.time
            < opened.created
        {
            true => Err(Refusal::BeforeCreation),
            false => Ok((Opening::new(transaction, &opened.prepared.0), opened.start)),
        };
        let ((opening, start), _) = self.with_source(&request, body, "stream", open).await?;
        let subscription = self.hub.subscribe(request.secret, opening, start, events);
        subscription.ok_or_else(|| Reply::refusal(Status::LimitExceeded, "limit_exceeded", "Too many open streams"))
    }

    /// Reads the page of a feed that the body of `request` names.
    pub async fn feed(&self, request: Request) -> Reply {
        let time = (request.timeout.unwrap_or(limits().default_timeout()) / 2).min(MAX_PAGE_TIME);
        let read = move |transaction: &mut Transaction, events: &Events, body: &Body, opened: Opened| {
            let page = read_page(transaction, events, &opened.prepared, opened.start, body.page_size, time);
            Ok(page.unwrap_or_else(|ending| failed_page(events, &ending, opened.start)))
        };
        let page = async {
            self.with_source(&request, self.decode(&request, Endpoint::Feed).await?, "event source", read).await
        };
        page.await.map_or_else(|refusal| refusal, |(page, outcome)| translate::page(&page, &outcome))
    }

    async fn decode(&self, request: &Request, endpoint: Endpoint) -> Result<Body, Reply> {
        let body = request.body.clone();
        let body = self.offload(body.len(), move || Body::decode(&body, endpoint)).await;
        body.map_err(|message| Reply::refusal(Status::BadRequest, "invalid_request", &message))
    }

    /// Runs `work` in a transaction that has opened the source of `body`, which messages call a `noun`.
    async fn with_source<T: Send + 'static>(
        &self,
        request: &Request,
        body: Body,
        noun: &str,
        work: impl Fn(&mut Transaction, &Events, &Body, Opened) -> Result<T, Refusal> + Send + Sync + 'static,
    ) -> Result<(T, translate::Cost), Reply> {
        let events = Events { token: body.token.clone(), options: self.options };
        let attempt = Arc::new(move |transaction: &mut Transaction| {
            let (watch, source, created) = events.open(transaction).map_err(|error| Refusal::Source(error.into()))?;
            let start = body.start.unwrap_or(LogPosition::after(created));
            work(transaction, &events, &body, Opened { prepared: (watch, source), created, start })
        });
        let run = |at_least| {
            let (freshness, attempt) = (Freshness { at_least, linearized: request.linearized }, attempt.clone());
            let timeout = request.timeout.unwrap_or(limits().default_timeout());
            let options = RunOptions { freshness, timeout, ..RunOptions::new(&request.secret) };
            self.engine.run(options, move |transaction| attempt(transaction))
        };
        let mut outcome = run(request.last_txn_time.unwrap_or_default()).await;
        // The token may come from a node that is further along the log.
        if let Ok(Err(Refusal::Source(failure))) = &outcome.result
            && let Some(time) = failure.needs_time()
        {
            outcome = run(time).await;
        }
        let message = match outcome.result {
            Ok(Ok(result)) => return Ok((result, translate::Cost { stats: outcome.stats, time: outcome.time })),
            Err(stop) => return Err(stopped(&stop)),
            Ok(Err(Refusal::Source(failure))) => format!("Error evaluating provided {noun}, {failure}"),
            Ok(Err(Refusal::BeforeCreation)) => {
                "Invalid stream start time: Stream start time can not be before the stream create time.".to_owned()
            }
        };
        Err(Reply::refusal(Status::BadRequest, "invalid_request", &message))
    }
}

fn failed_page(events: &Events, ending: &Ending, cursor: LogPosition) -> Page {
    Page { events: Vec::from_iter(events.ending(ending)), cursor, has_more: false, has_failed: true }
}

fn stopped(stop: &Stop) -> Reply {
    let message = match stop {
        Stop::Unauthorized => "Invalid token, unable to authenticate request".to_owned(),
        other => other.to_string(),
    };
    Reply::refusal(status_of(stop), stop.code(), &message)
}
