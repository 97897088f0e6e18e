//! Passing a request on to one of several servers. The endpoint does it, and so does a node for another cluster.
//!
//! A client's connection is given a ready server in turn, and stays with it while it is ready. The relay speaks HTTP on
//! both sides, so a connection outlives its server, and three promises can be kept:
//!
//! - **No request runs twice.** One goes to a second server only if the first declined it or cannot have received all
//!   of it. If a server dies or falls silent holding a request, the client gets status 503 and the outcome is unknown.
//! - **A write is visible on every connection.** The time of each cluster's latest write that passed through goes along
//!   as a floor for its snapshots. Reads do not raise that floor, or each would wait for the replica furthest on.
//! - **A connection never goes back in time,** even when it changes server: it has floors of its own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, HOST, TE, TRAILER, TRANSFER_ENCODING, UPGRADE};
use axum::http::uri::PathAndQuery;
use axum::http::{HeaderMap, HeaderValue, Request};
use axum::response::Response;
use bytes::Bytes;
use dunlin_model::limits;
use dunlin_telemetry::Span;
use dunlin_telemetry::metrics::FORWARDED_REQUESTS;
use dunlin_tls::Dialer;
use http_body_util::Full;
use hyper::body::Incoming;
use parking_lot::Mutex;
use tokio::time::timeout;

use crate::delivery::was_undelivered;
use crate::floors::Floors;
use crate::headers::{ANSWERED_BY, DECLINED, IF_READY, TXN_TIME, WROTE};
use crate::observation;
use crate::pool::{self, Address, Pool};
use crate::response::Refusal;
use crate::root;
use crate::upstream::{Upstream, Upstreams};

/// A server gets this much longer to reply than any query may run.
const REPLY_MARGIN: Duration = Duration::from_mins(1);

pub(crate) struct Relay {
    pub(crate) pool: Pool,
    latest_writes: Mutex<Floors>,
}

/// What the relay knows of one client connection.
#[derive(Default)]
pub(crate) struct Affinity {
    server: Mutex<Option<Arc<Upstream>>>,
    latest_seen: Mutex<Floors>,
}

impl Relay {
    pub(crate) fn new(dialer: Dialer) -> Self {
        Self { pool: pool::pool(dialer), latest_writes: Mutex::default() }
    }

    pub(crate) fn saw_write(&self, cluster: &str, micros: i64) {
        self.latest_writes.lock().raise(cluster, micros);
    }

    /// Sends `request` to one of `servers`, each of which is a `kind`, and streams back its reply.
    pub(crate) async fn forward(
        &self,
        connection: &Affinity,
        mut request: Request<Bytes>,
        servers: &Upstreams,
        kind: &str,
    ) -> Result<Response, Refusal> {
        FORWARDED_REQUESTS.add(1);
        root::restore(&mut request);
        self.prepare(connection, request.headers_mut());
        let order = servers.in_order(connection.server.lock().as_ref());
        let mut attempts: VecDeque<_> = order.into_iter().map(|server| (server, true)).collect();
        while let Some((server, may_decline)) = attempts.pop_front() {
            let mut copy = addressed(&request, &server.address)?;
            copy.headers_mut().extend(may_decline.then(|| (IF_READY, HeaderValue::from_static("true"))));
            let mut span = Span::child("forward");
            span.set_text("server.address", &server.url);
            observation::set_parent(copy.headers_mut(), span.id());
            let patience = Duration::from_millis(limits().max_timeout_ms as u64) + REPLY_MARGIN;
            let reply = tokio::select! {
                biased;
                reply = timeout(patience, self.pool.request(copy)) => reply.ok(),
                () = server.fallen_silent(&self.pool) => None,
            };
            match reply {
                Some(Ok(response)) if response.headers().contains_key(DECLINED) => {
                    // If no other takes the request, an unready server may still manage it.
                    attempts.extend(may_decline.then(|| (server.clone(), false)));
                }
                Some(Ok(response)) => {
                    *connection.server.lock() = Some(server);
                    return Ok(self.note_reply(connection, response));
                }
                Some(Err(error)) if was_undelivered(&error, &server.address) => server.note_failure(&error),
                Some(Err(_)) | None => {
                    span.fail();
                    server.set_ready(false);
                    return Err(Refusal::unavailable(format!(
                        "The {kind} stopped while it had this request, which may or may not have taken effect."
                    )));
                }
            }
            span.fail();
            server.set_ready(false);
        }
        Err(Refusal::unavailable(format!("No {kind} is running; the request was not carried out.")))
    }

    fn prepare(&self, connection: &Affinity, headers: &mut HeaderMap) {
        remove_hop_headers(headers);
        for name in [HOST, EXPECT, CONTENT_LENGTH, IF_READY] {
            headers.remove(name);
        }
        let mut floors = self.latest_writes.lock().clone();
        floors.raise_to(&connection.latest_seen.lock());
        floors.impose(headers);
    }

    fn note_reply(&self, connection: &Affinity, mut response: Response<Incoming>) -> Response {
        let headers = response.headers_mut();
        let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
        if let (Some(cluster), Some(Ok(micros))) = (text(ANSWERED_BY), text(TXN_TIME).map(str::parse)) {
            connection.latest_seen.lock().raise(cluster, micros);
            if headers.contains_key(WROTE) {
                self.saw_write(cluster, micros);
            }
        }
        remove_hop_headers(headers);
        response.map(Body::new)
    }
}

/// The answer of a server that is not ready, if whoever relayed the request would rather try another.
pub(crate) fn decline(headers: &HeaderMap, is_ready: impl FnOnce() -> bool) -> Option<Response> {
    (headers.contains_key(IF_READY) && !is_ready()).then(|| {
        let mut response = Response::default();
        *response.status_mut() = axum::http::StatusCode::SERVICE_UNAVAILABLE;
        response.headers_mut().insert(DECLINED, HeaderValue::from_static("true"));
        response
    })
}

fn addressed(request: &Request<Bytes>, server: &Address) -> Result<Request<Full<Bytes>>, Refusal> {
    let path = request.uri().path_and_query().filter(|path| path.as_str().starts_with('/'));
    let path: PathAndQuery = path.ok_or_else(Refusal::not_found)?.clone();
    let mut copy = Request::new(Full::new(request.body().clone()));
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = server.url(path).map_err(|_| Refusal::not_found())?;
    *copy.headers_mut() = request.headers().clone();
    Ok(copy)
}

/// Removes the headers that describe one connection, not the message.
fn remove_hop_headers(headers: &mut HeaderMap) {
    for name in [CONNECTION, TE, TRAILER, TRANSFER_ENCODING, UPGRADE] {
        headers.remove(name);
    }
    headers.remove("keep-alive");
}
