//! One endpoint in front of the nodes of a region group. `relay` says what it promises.

use std::sync::Arc;
use std::time::Duration;

use axum::http::Request;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::Timestamp;
use dunlin_tls::Dialer;

use crate::headers::{ANSWERED_BY, SNAPSHOT_FLOORS, WROTE};
use crate::listener::Listener;
use crate::relay::{Affinity, Relay};
use crate::server::{self, Handler};
use crate::upstream::Upstreams;

/// How long requests in progress get to finish at shutdown, when the nodes are about to stop too.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

/// Spreads client connections over ready nodes.
pub struct Proxy {
    nodes: Upstreams,
    relay: Relay,
}

impl Proxy {
    /// A proxy that has no nodes yet.
    pub fn new() -> Arc<Self> {
        Self::dialing(Dialer::default())
    }

    /// As [`Proxy::new`], reaching its nodes with `dialer`.
    pub fn dialing(dialer: Dialer) -> Arc<Self> {
        Arc::new(Self { nodes: Upstreams::default(), relay: Relay::new(dialer) })
    }

    /// Replaces the nodes with those at `urls`. A new one does not count as ready yet.
    pub fn set_nodes(&self, urls: &[String]) {
        self.nodes.set(urls);
    }

    /// Records whether the node at `url` is ready.
    pub fn set_ready(&self, url: &str, is_ready: bool) {
        self.nodes.set_ready(url, is_ready);
    }

    /// Makes every later query on `cluster`, a full name, see its writes up to `time`.
    pub fn saw_write(&self, cluster: &str, time: Timestamp) {
        self.relay.saw_write(cluster, time.micros());
    }

    /// Serves HTTP/1.1 and HTTP/2 until `shutdown`, and then lets requests in progress finish.
    pub async fn serve(
        self: Arc<Self>,
        listener: impl Into<Listener>,
        host: Arc<dyn Host>,
        shutdown: impl Future<Output = ()>,
    ) {
        server::serve(listener, self, host, shutdown, SHUTDOWN_GRACE).await;
    }
}

impl Handler for Arc<Proxy> {
    type Connection = Affinity;

    async fn handle(&self, connection: &Affinity, mut request: Request<Bytes>) -> Response {
        request.headers_mut().remove(SNAPSHOT_FLOORS);
        let mut response = self.relay.forward(connection, request, &self.nodes, "node").await.into_response();
        for name in [WROTE, ANSWERED_BY] {
            response.headers_mut().remove(name);
        }
        response
    }
}
