//! One endpoint in front of several nodes on this machine.
//!
//! Each client connection is given a ready node in turn, and stays with it while it is ready. The proxy speaks HTTP on
//! both sides, so a connection outlives its node, and three promises can be kept:
//!
//! - **No request runs twice.** One goes to a second node only if the first cannot have received all of it. If a node
//!   dies holding a request, the client gets status 503 and the outcome is unknown.
//! - **A write is visible on every connection.** The time of the latest write that passed through goes to nodes as a
//!   floor for their snapshots. Reads do not raise that floor, or each would wait for the replica that is furthest on.
//! - **A connection never goes back in time,** even when it changes node: it has a floor of its own.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize};

use axum::body::Body;
use axum::http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, HOST, TE, TRAILER, TRANSFER_ENCODING, UPGRADE};
use axum::http::uri::{Authority, InvalidUri, PathAndQuery};
use axum::http::{HeaderMap, Request};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::Timestamp;
use http_body_util::Full;
use hyper::body::Incoming;
use parking_lot::Mutex;
use tokio::net::TcpListener;

use crate::client::{self, Pool};
use crate::delivery::was_undelivered;
use crate::headers::{SNAPSHOT_FLOOR, TXN_TIME, WROTE};
use crate::response::Refusal;
use crate::server::{self, Handler};

/// Spreads client connections over the ready nodes of one cluster.
pub struct Proxy {
    nodes: Vec<Upstream>,
    pool: Pool,
    /// Counts the connections placed, to give the nodes turns.
    turn: AtomicUsize,
    /// The time of the latest write, in microseconds.
    latest_write: AtomicI64,
}

struct Upstream {
    address: Authority,
    is_ready: AtomicBool,
}

/// What the proxy knows of one client connection.
#[derive(Default)]
pub(crate) struct Affinity {
    node: Mutex<Option<usize>>,
    /// The latest time in a reply to it, in microseconds.
    latest_seen: AtomicI64,
}

impl Proxy {
    /// A proxy for the nodes at `addresses`, none of which counts as ready yet.
    pub fn new(addresses: impl IntoIterator<Item = SocketAddr>) -> Result<Arc<Self>, InvalidUri> {
        let upstream =
            |address: SocketAddr| Ok(Upstream { address: address.to_string().parse()?, is_ready: false.into() });
        let nodes = addresses.into_iter().map(upstream).collect::<Result<_, InvalidUri>>()?;
        Ok(Arc::new(Self { nodes, pool: client::pool(), turn: 0.into(), latest_write: 0.into() }))
    }

    /// Records whether the node at `place` among the addresses is ready.
    pub fn set_ready(&self, place: usize, is_ready: bool) {
        self.nodes[place].is_ready.store(is_ready, SeqCst);
    }

    /// Makes every later query see the writes up to `time`.
    pub fn saw_write(&self, time: Timestamp) {
        self.latest_write.fetch_max(time.micros(), SeqCst);
    }

    /// Serves HTTP/1.1 and cleartext HTTP/2 until `shutdown`, and then lets requests in progress finish.
    pub async fn serve(
        self: Arc<Self>,
        listener: TcpListener,
        host: Arc<dyn Host>,
        shutdown: impl Future<Output = ()>,
    ) {
        server::serve(listener, self, host, shutdown).await;
    }

    /// The node for a connection's next request. When none is ready, an unready one is asked: it knows better than a
    /// health check whether it can answer.
    fn choose(&self, connection: &Affinity, tried: &[usize]) -> Option<usize> {
        let is_good = |place: &usize| self.nodes[*place].is_ready.load(SeqCst) && !tried.contains(place);
        let mut node = connection.node.lock();
        if !node.as_ref().is_some_and(is_good) {
            let good: Vec<usize> = (0..self.nodes.len()).filter(is_good).collect();
            *node = match self.turn.fetch_add(1, SeqCst).checked_rem(good.len()) {
                Some(turn) => Some(good[turn]),
                None => (0..self.nodes.len()).find(|place| !tried.contains(place)),
            };
        }
        *node
    }

    async fn forward(&self, connection: &Affinity, mut request: Request<Bytes>) -> Result<Response, Refusal> {
        let floor = self.latest_write.load(SeqCst).max(connection.latest_seen.load(SeqCst));
        let headers = request.headers_mut();
        remove_hop_headers(headers);
        for name in [HOST, EXPECT, CONTENT_LENGTH] {
            headers.remove(name);
        }
        headers.insert(SNAPSHOT_FLOOR, floor.into());

        let mut tried = Vec::new();
        while let Some(place) = self.choose(connection, &tried) {
            match self.pool.request(addressed(&request, &self.nodes[place].address)?).await {
                Ok(response) => return Ok(self.relay(connection, response)),
                Err(error) => {
                    self.set_ready(place, false);
                    if !was_undelivered(&error) {
                        let message =
                            "The node stopped while it had this request, which may or may not have taken effect.";
                        return Err(Refusal::unavailable(message));
                    }
                    tried.push(place);
                }
            }
        }
        Err(Refusal::unavailable("No node is running; the request was not carried out."))
    }

    fn relay(&self, connection: &Affinity, mut response: Response<Incoming>) -> Response {
        let headers = response.headers_mut();
        let wrote = headers.remove(WROTE).is_some();
        if let Some(micros) = headers.get(TXN_TIME).and_then(|time| time.to_str().ok()?.parse().ok()) {
            connection.latest_seen.fetch_max(micros, SeqCst);
            if wrote {
                self.saw_write(Timestamp::from_micros(micros));
            }
        }
        remove_hop_headers(headers);
        response.map(Body::new)
    }
}

impl Handler for Arc<Proxy> {
    type Connection = Affinity;

    async fn handle(&self, connection: &Affinity, request: Request<Bytes>) -> Response {
        self.forward(connection, request).await.into_response()
    }
}

fn addressed(request: &Request<Bytes>, node: &Authority) -> Result<Request<Full<Bytes>>, Refusal> {
    let path = request.uri().path_and_query().filter(|path| path.as_str().starts_with('/'));
    let path: PathAndQuery = path.ok_or_else(Refusal::not_found)?.clone();
    let mut copy = Request::new(Full::new(request.body().clone()));
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = client::url(node, path).map_err(|_| Refusal::not_found())?;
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
