//! A node's routes.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::http::Request;
use axum::response::Response;
use axum::routing::{get, post};
use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::Storage;
use dunlin_v10::Service;
use tokio::net::TcpListener;
use tower::ServiceExt;

use crate::admin::{self, Node};
use crate::response::Refusal;
use crate::server::{self, Handler};
use crate::{ping, query};

/// What stands behind a node's routes.
pub struct Api {
    /// Answers `/query/1`.
    pub v10: Service,
    /// What `/ping` reads from.
    pub storage: Arc<dyn Storage>,
    /// Answers `/admin`.
    pub node: Arc<dyn Node>,
    /// Opens `/admin`.
    pub root_secret: String,
    /// Supplies trace ids.
    pub host: Arc<dyn Host>,
}

impl Api {
    /// Serves HTTP/1.1 and cleartext HTTP/2 until `shutdown`, and then lets requests in progress finish.
    pub async fn serve(self, listener: TcpListener, shutdown: impl Future<Output = ()>) {
        let host = self.host.clone();
        let router = Router::new()
            .route("/query/1", post(query::query))
            .route("/ping", get(ping::ping))
            .route("/admin/status", get(admin::status))
            .route("/admin/digest", get(admin::digest))
            .fallback(async || Refusal::not_found())
            .method_not_allowed_fallback(async || Refusal::method_not_allowed())
            .with_state(Arc::new(self));
        server::serve(listener, router, host, shutdown).await;
    }
}

impl Handler for Router {
    type Connection = ();

    async fn handle(&self, (): &(), request: Request<Bytes>) -> Response {
        let Ok(response) = self.clone().oneshot(request.map(Body::from)).await;
        response
    }
}
