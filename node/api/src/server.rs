//! Accepting connections, and what is done to every request whoever answers it.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::http::header::{CONNECTION, ORIGIN, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, Request, StatusCode, Version};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_host::Host;
use dunlin_telemetry::metrics::{CONNECTION_LIMIT, CONNECTIONS};
use dunlin_tls::Tls;
use futures_util::FutureExt;
use hyper::body::{Body, Incoming};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{sleep, timeout};

use crate::body::Admission;
use crate::connection::{Activity, InProgress, Sending, Silence, Socket, Watched};
use crate::listener::{HttpSettings, Listener};
use crate::monitor::{self, Monitored};
use crate::observation::Observation;
use crate::response::Refusal;
use crate::root::RootSecrets;
use crate::{admin, cors, v4};

/// Half of the lowest limit on open files that systems commonly set.
const FALLBACK_CONNECTIONS: u32 = 128;

/// Requests in progress on one HTTP/2 connection.
const MAX_STREAMS: u32 = 1024;

/// How often an HTTP/2 client is pinged, to find one that has gone while it had a stream open.
const PING_INTERVAL: Duration = Duration::from_secs(60);

/// Where the protocol library gives up on headers. It is above our own limit, so that most refusals have a JSON body.
const MAX_PARSED_HEADER_BYTES: u32 = 64 << 10;

/// How long a stopping node gives its requests in progress to finish.
pub(crate) const SHUTDOWN_GRACE: Duration = Duration::from_secs(30);

/// How long it waits for the first request of a connection that has only just been made.
const NEWCOMER_GRACE: Duration = Duration::from_secs(1);

/// The pause after a failed `accept`, which usually means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Answers requests that have been received whole.
pub(crate) trait Handler: Send + Sync + 'static {
    /// What it remembers about one connection.
    type Connection: Default + Send + Sync + 'static;

    fn handle(&self, connection: &Self::Connection, request: Request<Bytes>) -> impl Future<Output = Response> + Send;
}

struct Server<H> {
    handler: H,
    host: Arc<dyn Host>,
    settings: HttpSettings,
    tls: Option<Tls>,
    root_secrets: Option<RootSecrets>,
    process: Option<Arc<dyn Monitored>>,
    slow_query: Duration,
    admission: Admission,
    protocols: Builder<TokioExecutor>,
    has_stopped: watch::Sender<bool>,
    /// For HTTP/1.1 connections that carry a stream, and so leave their place to queries.
    stream_slots: Arc<Semaphore>,
}

/// Serves HTTP/1.1 and HTTP/2 until `shutdown`, and then gives requests in progress `grace` to finish.
pub(crate) async fn serve(
    listener: impl Into<Listener>,
    handler: impl Handler,
    host: Arc<dyn Host>,
    shutdown: impl Future<Output = ()>,
    grace: Duration,
) {
    let Listener { socket, settings, tls, root_secrets, process, slow_query } = listener.into();
    let server = Arc::new(Server {
        handler,
        host,
        settings,
        tls,
        root_secrets,
        process,
        slow_query,
        admission: Admission::new(Duration::from_millis(settings.body_timeout_ms)),
        protocols: protocols(),
        has_stopped: watch::Sender::new(false),
        stream_slots: Arc::new(Semaphore::new((connection_limit() as usize / 2).min(dunlin_events::MAX_STREAMS))),
    });
    let limit = connection_limit().min(settings.max_connections);
    CONNECTION_LIMIT.set(limit.into());
    let (slots, mut shutdown) = (Arc::new(Semaphore::new(limit as usize)), pin!(shutdown));
    let admit = |(stream, slot)| drop(tokio::spawn(server.clone().converse(stream, Arc::new(Mutex::new(slot)))));
    loop {
        tokio::select! {
            () = &mut shutdown => break,
            Some(connection) = accept(&socket, &slots) => admit(connection),
        }
    }
    // Closing the port resets the connections in its queue, whose clients may have sent their requests already.
    std::iter::from_fn(|| accept(&socket, &slots).now_or_never().flatten()).take(limit as usize).for_each(admit);
    drop(socket);
    server.has_stopped.send_replace(true);
    if timeout(grace, slots.acquire_many(limit)).await.is_err() {
        tracing::warn!("stopping with requests still in progress");
    }
}

/// Raises the limit on open files, and leaves half of them to the rest of the process: a storage engine that cannot open
/// a file stops the node.
fn connection_limit() -> u32 {
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(files) => u32::try_from(files / 2).unwrap_or(u32::MAX),
        Err(error) => {
            tracing::warn!(%error, "cannot raise the limit on open files");
            FALLBACK_CONNECTIONS
        }
    }
}

pub(crate) async fn accept(
    listener: &TcpListener,
    slots: &Arc<Semaphore>,
) -> Option<(TcpStream, OwnedSemaphorePermit)> {
    let slot = slots.clone().acquire_owned().await.ok()?;
    loop {
        match listener.accept().await {
            Ok((stream, _)) => return Some((stream, slot)),
            Err(error) => tracing::warn!(%error, "cannot accept a connection"),
        }
        sleep(ACCEPT_PAUSE).await;
    }
}

/// The library's own timeout on headers is left off. It cannot tell a slow request from an idle connection.
fn protocols() -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder
        .http2()
        .timer(TokioTimer::new())
        .keep_alive_interval(PING_INTERVAL)
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(MAX_PARSED_HEADER_BYTES);
    builder
}

impl<H: Handler> Server<H> {
    async fn converse(self: Arc<Self>, stream: TcpStream, slot: Arc<Mutex<OwnedSemaphorePermit>>) {
        let (_counted, activity) = (CONNECTIONS.hold(), Activity::new());
        let mut must_end = pin!(async {
            self.stopped().await;
            if !activity.has_spoken() {
                sleep(NEWCOMER_GRACE).await;
            }
        });
        let stream = tokio::select! {
            biased;
            stream = self.secure(stream) => stream,
            _ = activity.silence(&self.settings) => None,
            () = &mut must_end => None,
        };
        let Some(stream) = stream else { return };
        let ((stream, mut returned), memory) = (Watched::new(stream, activity.clone()), Arc::default());
        let service = service_fn(|request| {
            let in_progress = activity.begin(&request);
            self.clone().respond(Arc::clone(&memory), slot.clone(), request, in_progress).map(Ok::<_, Infallible>)
        });
        let mut connection = pin!(self.protocols.serve_connection(TokioIo::new(stream), service));
        let has_ended = tokio::select! {
            biased;
            _ = &mut connection => true,
            silence = activity.silence(&self.settings) => match silence {
                Silence::Headers => return,
                Silence::Idle => false,
            },
            () = must_end => false,
        };
        if !has_ended {
            connection.as_mut().graceful_shutdown();
            activity.restart();
            tokio::select! {
                biased;
                _ = connection => {}
                _ = activity.silence(&self.settings) => {}
            }
        }
        if let Ok(stream) = returned.try_recv() {
            activity.close(stream).await;
        }
    }

    async fn secure(&self, stream: TcpStream) -> Option<Socket> {
        // This fails only on a connection that is already closed, which the first read finds too.
        let _ = stream.set_nodelay(true);
        let Some(tls) = &self.tls else { return Some(Box::new(stream)) };
        let handshake = Box::pin(tls.accept_http(stream)).await;
        Some(Box::new(handshake.inspect_err(|error| tracing::debug!(%error, "a TLS handshake failed")).ok()?))
    }

    fn stopped(&self) -> impl Future<Output = ()> + Send + use<H> {
        let mut has_stopped = self.has_stopped.subscribe();
        async move { drop(has_stopped.wait_for(|has_stopped| *has_stopped).await) }
    }

    async fn respond(
        self: Arc<Self>,
        memory: Arc<H::Connection>,
        slot: Arc<Mutex<OwnedSemaphorePermit>>,
        mut request: Request<Incoming>,
        in_progress: InProgress,
    ) -> Response<Sending> {
        let observation = Observation::begin(&mut request, self.slow_query);
        let (origin, version) = (request.headers().get(ORIGIN).cloned(), request.version());
        let is_v4 = v4::is_v4(request.uri().path());
        let mut response = observation.span.scope(pin!(self.answer(&memory, request))).await.into_response();
        if is_v4 {
            v4::reword(&mut response);
        }
        observation.finish(&mut response, &*self.host);
        let (status, is_stream) = (response.status(), response.body().size_hint().exact().is_none());
        let headers = response.headers_mut();
        if is_stream
            && version < Version::HTTP_2
            && let Ok(stream_slot) = self.stream_slots.clone().try_acquire_owned()
        {
            *slot.lock() = stream_slot;
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        if status == StatusCode::UNAUTHORIZED {
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        if let Some(origin) = origin {
            cors::allow(origin, headers);
        }
        // A busy connection thus ends between requests, well before the port closes.
        if version < Version::HTTP_2 && self.process.as_ref().is_some_and(|process| process.is_draining()) {
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        response.map(|body| {
            // A stream of events would never finish. Its client resumes elsewhere once it breaks.
            let cut = is_stream.then(|| self.stopped().boxed());
            Sending { body, cut, _request: in_progress }
        })
    }

    async fn answer(&self, memory: &H::Connection, request: Request<Incoming>) -> Result<Response, Refusal> {
        let (mut request, _admitted) = self.admission.receive(request).await?;
        if let Some(preflight) = cors::preflight(&request) {
            return Ok(preflight);
        }
        if let Some(secrets) = &self.root_secrets {
            secrets.exchange(&mut request);
            if let Some(process) = self.process.as_ref().filter(|_| request.uri().path() == "/admin/metrics") {
                admin::require_root(secrets.original(), request.headers())?;
                return Ok(monitor::metrics(&**process).await);
            }
        }
        // The panic hook has already written the cause to the log.
        AssertUnwindSafe(self.handler.handle(memory, request)).catch_unwind().await.map_err(|_| Refusal::internal())
    }
}
