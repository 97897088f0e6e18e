//! Accepting connections, and what is done to every request whoever answers it.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::http::header::{ORIGIN, WWW_AUTHENTICATE};
use axum::http::{HeaderName, HeaderValue, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_host::Host;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};

use crate::body::Admission;
use crate::response::Refusal;
use crate::{cors, trace};

/// How long a connection may take to send a request's headers. It also ends idle HTTP/1.1 connections.
pub(crate) const HEADER_TIMEOUT: Duration = Duration::from_secs(60);

/// Further connections wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 16_384;

/// Half of the lowest limit on open files that systems commonly set.
const FALLBACK_CONNECTIONS: usize = 128;

/// Requests in progress on one HTTP/2 connection.
const MAX_STREAMS: u32 = 1024;

/// Where the protocol library gives up on headers. It is above our own limit, so that most refusals have a JSON body.
const MAX_PARSED_HEADER_BYTES: u32 = 64 << 10;

/// How long a stopping node gives its requests in progress to finish.
pub(crate) const SHUTDOWN_GRACE: Duration = Duration::from_secs(30);

/// The pause after a failed `accept`, which usually means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

/// Answers requests that have been received whole.
pub(crate) trait Handler: Send + Sync + 'static {
    /// What it remembers about one connection.
    type Connection: Default + Send + Sync + 'static;

    fn handle(&self, connection: &Self::Connection, request: Request<Bytes>) -> impl Future<Output = Response> + Send;
}

/// Serves HTTP/1.1 and cleartext HTTP/2 until `shutdown`, and then gives requests in progress `grace` to finish.
pub(crate) async fn serve(
    listener: TcpListener,
    handler: impl Handler,
    host: Arc<dyn Host>,
    shutdown: impl Future<Output = ()>,
    grace: Duration,
) {
    let server = Arc::new(Server { handler, host, admission: Admission::new(), protocols: protocols() });
    let slots = Arc::new(Semaphore::new(connection_limit()));
    let connections = GracefulShutdown::new();
    let mut shutdown = pin!(shutdown);
    loop {
        tokio::select! {
            () = &mut shutdown => break,
            Some((stream, slot)) = accept(&listener, &slots) => {
                tokio::spawn(server.clone().converse(stream, connections.watcher()).map(|()| drop(slot)));
            }
        }
    }
    drop(listener);
    if timeout(grace, connections.shutdown()).await.is_err() {
        tracing::warn!("stopping with requests still in progress");
    }
}

/// Raises the limit on open files, and leaves half of them to the rest of the process: a storage engine that cannot open
/// a file stops the node.
fn connection_limit() -> usize {
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(files) => usize::try_from(files / 2).unwrap_or(usize::MAX).min(MAX_CONNECTIONS),
        Err(error) => {
            tracing::warn!(%error, "cannot raise the limit on open files");
            FALLBACK_CONNECTIONS
        }
    }
}

async fn accept(listener: &TcpListener, slots: &Arc<Semaphore>) -> Option<(TcpStream, OwnedSemaphorePermit)> {
    let slot = slots.clone().acquire_owned().await.ok()?;
    loop {
        match listener.accept().await {
            Ok((stream, _)) => return Some((stream, slot)),
            Err(error) => tracing::warn!(%error, "cannot accept a connection"),
        }
        sleep(ACCEPT_PAUSE).await;
    }
}

fn protocols() -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(HEADER_TIMEOUT)
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(MAX_PARSED_HEADER_BYTES);
    builder
}

struct Server<H> {
    handler: H,
    host: Arc<dyn Host>,
    admission: Admission,
    protocols: Builder<TokioExecutor>,
}

impl<H: Handler> Server<H> {
    async fn converse(self: Arc<Self>, stream: TcpStream, watcher: Watcher) {
        // This fails only on a connection that is already closed, which the first read finds too.
        let _ = stream.set_nodelay(true);
        let connection = Arc::new(H::Connection::default());
        let has_spoken = AtomicBool::new(false);
        let service = service_fn(|request| {
            has_spoken.store(true, Ordering::Relaxed);
            let (server, connection) = (self.clone(), connection.clone());
            async move { Ok::<_, Infallible>(server.respond(&connection, request).await) }
        });
        // The library's own timeout starts only once it has seen enough bytes to tell the protocol.
        let stays_silent = async {
            sleep(HEADER_TIMEOUT).await;
            if has_spoken.load(Ordering::Relaxed) {
                std::future::pending::<()>().await;
            }
        };
        tokio::select! {
            outcome = watcher.watch(self.protocols.serve_connection(TokioIo::new(stream), service)) => {
                tracing::trace!(?outcome, "a connection ended");
            }
            () = stays_silent => {}
        }
    }

    async fn respond(&self, connection: &H::Connection, request: Request<Incoming>) -> Response {
        let origin = request.headers().get(ORIGIN).cloned();
        let trace = request.headers().get(TRACEPARENT).and_then(trace::trace_id);
        let mut response = self.answer(connection, request).await.into_response();
        let status = response.status();
        let headers = response.headers_mut();
        if status == StatusCode::UNAUTHORIZED {
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        if let Some(origin) = origin {
            cors::allow(origin, headers);
        }
        if !headers.contains_key(TRACEPARENT) {
            headers.extend(trace::new_span(trace, &*self.host).map(|span| (TRACEPARENT, span)));
        }
        response
    }

    async fn answer(&self, connection: &H::Connection, request: Request<Incoming>) -> Result<Response, Refusal> {
        let (request, _in_progress) = self.admission.receive(request).await?;
        if let Some(preflight) = cors::preflight(&request) {
            return Ok(preflight);
        }
        // The panic hook has already written the cause to the log.
        AssertUnwindSafe(self.handler.handle(connection, request)).catch_unwind().await.map_err(|_| Refusal::internal())
    }
}
