//! The metrics, the span and the slow-query line of one request, whichever language it is in.
//!
//! Only the path and a few headers are looked at, never a body, so none of a user's values can reach them.

use std::time::{Duration, Instant};

use axum::http::{HeaderMap, HeaderName, HeaderValue, Request};
use axum::response::Response;
use dunlin_host::Host;
use dunlin_telemetry::metrics::{CANCELLED, Interface, SLOW_QUERIES};
use dunlin_telemetry::{Span, TraceParent};
use hyper::body::{Body, Incoming};

use crate::headers::{self, WROTE};

pub(crate) const TRACEPARENT: HeaderName = HeaderName::from_static(dunlin_telemetry::TRACEPARENT);
const V10_TAGS: HeaderName = HeaderName::from_static("x-query-tags");
const V4_TAGS: HeaderName = HeaderName::from_static("x-fauna-tags");

/// A request in progress. It is recorded when this is dropped, as cancelled unless it has had a reply.
pub(crate) struct Observation {
    pub span: Span,
    interface: Interface,
    started: Instant,
    slow_query: Duration,
    trace: Option<u128>,
    tags: Option<HeaderValue>,
    request_bytes: Option<u64>,
    reply_bytes: Option<u64>,
    status: u16,
    wrote: bool,
}

impl Observation {
    /// Makes the request's span the parent of whatever it is passed on to, whose decision to record then follows ours.
    pub fn begin(request: &mut Request<Incoming>, slow_query: Duration) -> Self {
        let (interface, headers) = (interface(request.uri().path()), request.headers());
        let parent = headers.get(TRACEPARENT).and_then(|header| TraceParent::parse(header.as_bytes()));
        let tags = headers.get(V10_TAGS).or_else(|| headers.get(V4_TAGS)).cloned();
        // Probes would crowd out the traces that matter.
        let is_traced = parent.is_some() || is_query(interface);
        let span = if is_traced { Span::request(interface.name(), parent) } else { Span::default() };
        set_parent(request.headers_mut(), span.id());
        Self {
            trace: span.id().or(parent).map(|id| id.trace),
            span,
            interface,
            started: Instant::now(),
            slow_query,
            tags,
            request_bytes: request.body().size_hint().exact(),
            reply_bytes: None,
            status: CANCELLED,
            wrote: false,
        }
    }

    /// Notes the reply, and has it name its trace, which is the client's if that sent one.
    pub fn finish(mut self, response: &mut Response, host: &dyn Host) {
        (self.status, self.reply_bytes) = (response.status().as_u16(), response.body().size_hint().exact());
        let headers = response.headers_mut();
        self.wrote = headers.contains_key(WROTE);
        let relayed = || TraceParent::parse(headers.get(TRACEPARENT)?.as_bytes());
        let id = self.span.id().or_else(relayed).unwrap_or_else(|| TraceParent {
            trace: self.trace.unwrap_or_else(|| u128::from_le_bytes(host.random_bytes())),
            span: host.random_u64(),
            is_sampled: false,
        });
        self.trace = Some(id.trace);
        set_parent(headers, Some(id));
    }

    /// Tags that break the rules are left out, as they could be anything.
    fn tags(&self) -> Option<String> {
        headers::tags(self.tags.as_ref()?.to_str().ok()?).ok()?
    }

    fn describe_span(&mut self) {
        if let Some(tags) = self.tags() {
            self.span.set_text("dunlin.query_tags", &tags);
        }
        self.span.set_text("db.system.name", "dunlin");
        self.span.set_number("http.response.status_code", self.status);
        if self.status >= 500 {
            self.span.fail();
        }
    }

    fn log_as_slow(&self, duration: Duration) {
        SLOW_QUERIES.add(1);
        tracing::warn!(
            target: "dunlin::slow_query",
            api = self.interface.name(),
            status = self.status,
            duration_ms = duration.as_millis() as u64,
            tags = self.tags(),
            trace_id = self.trace.map(|trace| format!("{trace:032x}")),
            request_bytes = self.request_bytes,
            reply_bytes = self.reply_bytes,
            wrote = self.wrote,
            "slow query"
        );
    }
}

impl Drop for Observation {
    fn drop(&mut self) {
        let duration = self.started.elapsed();
        self.interface.record(self.status, duration);
        if self.span.id().is_some_and(|id| id.is_sampled) {
            self.describe_span();
        }
        if duration >= self.slow_query && is_query(self.interface) {
            self.log_as_slow(duration);
        }
    }
}

/// Makes `span`, if there is one, the only `traceparent` of `headers`.
pub(crate) fn set_parent(headers: &mut HeaderMap, span: Option<TraceParent>) {
    if let Some(Ok(value)) = span.map(|span| HeaderValue::try_from(span.to_string())) {
        headers.insert(TRACEPARENT, value);
    }
}

fn interface(path: &str) -> Interface {
    match path.split('/').nth(1).unwrap_or_default() {
        "query" => Interface::V10,
        "" | "linearized" => Interface::V4,
        "graphql" | "import" => Interface::Graphql,
        "schema" => Interface::Schema,
        "stream" | "feed" => Interface::Events,
        "admin" => Interface::Admin,
        _ => Interface::Other,
    }
}

fn is_query(interface: Interface) -> bool {
    !matches!(interface, Interface::Admin | Interface::Other)
}
