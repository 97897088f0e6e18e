//! A node's routes.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::http::Request;
use axum::response::Response;
use axum::routing::{any, get, post};
use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::Storage;
use dunlin_v10::Service;
use tower::ServiceExt;

use crate::admin::{self, Node};
use crate::gateway::Gateway;
use crate::listener::Listener;
use crate::region::Region;
use crate::response::Refusal;
use crate::server::{self, Handler};
use crate::{backup, console, events, graphql, ping, query, schema, v4};

/// What stands behind a node's routes.
pub struct Api {
    /// Answers `/query/1`.
    pub v10: Service,
    /// Answers `/`.
    pub v4: dunlin_v4::Service,
    /// What `/ping` reads from.
    pub storage: Arc<dyn Storage>,
    /// Answers `/admin`.
    pub node: Arc<dyn Node>,
    /// Opens `/admin`.
    pub root_secret: String,
    /// The full name of the node's cluster.
    pub cluster: String,
    /// The node's place in a fleet. Without one, it answers every request itself.
    pub region: Option<Region>,
    /// Supplies trace ids.
    pub host: Arc<dyn Host>,
}

impl Api {
    /// Serves HTTP/1.1 and HTTP/2 until `shutdown`, and then lets requests in progress finish.
    pub async fn serve(self, listener: impl Into<Listener>, shutdown: impl Future<Output = ()>) {
        let (host, api) = (self.host.clone(), Arc::new(self));
        let router = Router::new()
            .route(query::ROUTE, post(query::query))
            .route("/", post(v4::post).get(v4::get))
            .route("/linearized", post(v4::post))
            .route("/stream/1", post(events::stream))
            .route("/stream", post(events::v4_stream))
            .route("/feed/1", post(events::feed))
            .merge(graphql::routes(dunlin_graphql::Service::new(api.v10.engine().clone())))
            .route(schema::ROUTES, any(schema::schema))
            .route(backup::BACKUP_ROUTE, post(backup::backup))
            .merge(console::routes())
            .route("/ping", get(ping::ping))
            .route("/admin/status", get(admin::status))
            .route("/admin/directory", get(admin::directory))
            .route("/admin/digest", get(admin::digest))
            .fallback(async || Refusal::not_found())
            .method_not_allowed_fallback(async || Refusal::method_not_allowed())
            .with_state(api.clone());
        let listener = listener.into();
        let gateway = Gateway::new(api, router, listener.tls.as_ref());
        server::serve(listener, gateway, host, shutdown, server::SHUTDOWN_GRACE).await;
    }
}

impl Handler for Router {
    type Connection = ();

    async fn handle(&self, (): &(), request: Request<Bytes>) -> Response {
        let Ok(response) = self.clone().oneshot(request.map(Body::from)).await;
        response
    }
}
