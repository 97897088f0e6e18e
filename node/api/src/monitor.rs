//! The port for probes and scrapes. It asks for no secret, and has connections of its own, so it still answers when
//! clients have taken all of theirs.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use crate::server;

/// A few probes and scrapers at once.
const MAX_CONNECTIONS: usize = 64;

/// A connection carries one request, and has this long for all of it.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);

/// A process, as those who watch it see it.
#[async_trait]
pub trait Monitored: Send + Sync + 'static {
    /// Whether clients should be sent to it.
    fn is_ready(&self) -> bool;

    /// Whether it is about to stop listening.
    fn is_draining(&self) -> bool;

    /// Its metrics, in Prometheus's text format.
    async fn metrics(&self) -> String;
}

/// Answers `/live`, `/ready` and `/metrics` for ever.
pub async fn serve_monitoring(listener: TcpListener, process: Arc<dyn Monitored>) {
    let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Some((stream, slot)) = server::accept(&listener, &slots).await {
        let process = process.clone();
        tokio::spawn(async move {
            let service = service_fn(|request: hyper::Request<_>| {
                let (process, path) = (process.clone(), request.uri().path().to_owned());
                async move { Ok::<_, Infallible>(answer(&*process, &path).await) }
            });
            let connection = http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(stream), service);
            let _ = tokio::time::timeout(CONNECTION_TIMEOUT, connection).await;
            drop(slot);
        });
    }
}

async fn answer(process: &dyn Monitored, path: &str) -> Response {
    match path {
        "/live" => "live\n".into_response(),
        "/ready" if process.is_ready() => "ready\n".into_response(),
        "/ready" => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n").into_response(),
        "/metrics" => metrics(process).await,
        _ => (StatusCode::NOT_FOUND, "This port serves /live, /ready and /metrics.\n").into_response(),
    }
}

pub(crate) async fn metrics(process: &dyn Monitored) -> Response {
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], process.metrics().await).into_response()
}
