//! Watching one client connection, to know when it has been silent for too long and how to end it.
//!
//! ```text
//!  opened, or first byte        headers end        reply ends
//!           │── header timeout ──│── no timeout ──│── idle timeout ──│
//! ```
//!
//! Closing an idle HTTP/1.1 connection races with the client's next request, and the client cannot tell whether that
//! request was read. So a relay is first sent a reply that nobody asked for, which says "declined". A request that
//! crosses the close gets that as its answer, and can safely go to another server. HTTP/2 has this built in.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::http::{Request, Version};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use hyper::body::{Body, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until, timeout};

use crate::HttpSettings;
use crate::headers::IF_READY;

const FAREWELL: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\ndunlin-declined: true\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

/// How long the other end gets to take the last bytes. Closing with input unread would reset the connection.
const LINGER: Duration = Duration::from_secs(1);

/// A connection's bytes, with or without TLS.
pub(crate) type Socket = Box<dyn Duplex>;

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// What a connection is doing.
pub(crate) struct Activity(Mutex<State>);

struct State {
    /// Requests whose replies have not ended.
    requests: usize,
    /// When the connection began to wait for the rest of some headers or, if not `is_mid_request`, for anything.
    since: Instant,
    is_mid_request: bool,
    /// That of its requests, once it has had one.
    version: Option<Version>,
    is_relay: bool,
}

/// What a connection has waited too long for.
#[derive(PartialEq)]
pub(crate) enum Silence {
    Headers,
    Idle,
}

/// One request, until its reply has ended.
pub(crate) struct InProgress(Arc<Activity>);

impl Activity {
    pub fn new() -> Arc<Self> {
        let state = State { requests: 0, since: Instant::now(), is_mid_request: true, version: None, is_relay: false };
        Arc::new(Self(Mutex::new(state)))
    }

    pub fn begin<B>(self: &Arc<Self>, request: &Request<B>) -> InProgress {
        let mut state = self.0.lock();
        state.requests += 1;
        (state.is_mid_request, state.version) = (false, Some(request.version()));
        state.is_relay = state.is_relay || request.headers().contains_key(IF_READY);
        InProgress(self.clone())
    }

    pub fn has_spoken(&self) -> bool {
        self.0.lock().version.is_some()
    }

    /// Resolves when a timeout has passed. It wakes about once in each timeout, and not for each request.
    pub async fn silence(&self, settings: &HttpSettings) -> Silence {
        let (headers, idle) =
            (Duration::from_millis(settings.header_timeout_ms), Duration::from_millis(settings.idle_timeout_ms));
        loop {
            let (now, waiting) = (Instant::now(), self.waiting(headers, idle));
            let soonest_new_deadline = now + headers.min(idle);
            match waiting {
                Some((deadline, silence)) if deadline <= now => return silence,
                Some((deadline, _)) => sleep_until(deadline.min(soonest_new_deadline)).await,
                None => sleep_until(soonest_new_deadline).await,
            }
        }
    }

    fn waiting(&self, headers: Duration, idle: Duration) -> Option<(Instant, Silence)> {
        let state = self.0.lock();
        let (limit, silence) = if state.is_mid_request { (headers, Silence::Headers) } else { (idle, Silence::Idle) };
        (state.requests == 0).then(|| (state.since + limit, silence))
    }

    /// Starts the present wait afresh.
    pub fn restart(&self) {
        self.0.lock().since = Instant::now();
    }

    /// HTTP/2's pings are neither the start of a request nor the progress of a reply.
    fn when_between_http1_requests(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.0.lock();
        if state.requests == 0 && !state.is_mid_request && state.version < Some(Version::HTTP_2) {
            state.since = Instant::now();
            change(&mut state);
        }
    }

    /// Ends a connection that the protocol library has finished with in good order.
    pub async fn close(&self, mut stream: Socket) {
        let is_owed_farewell = {
            let state = self.0.lock();
            state.is_relay && state.requests == 0 && state.version == Some(Version::HTTP_11)
        };
        let close = async {
            if !is_owed_farewell {
                return stream.shutdown().await;
            }
            stream.write_all(FAREWELL).await?;
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(drop)
        };
        // Whatever goes wrong, the connection is over.
        let _ = timeout(LINGER, close).await;
    }
}

impl Drop for InProgress {
    fn drop(&mut self) {
        let mut state = self.0.0.lock();
        state.requests -= 1;
        state.since = Instant::now();
    }
}

/// A stream that reports to an [`Activity`], and is handed back in place of being shut down.
pub(crate) struct Watched {
    open: Option<(Socket, oneshot::Sender<Socket>)>,
    activity: Arc<Activity>,
}

impl Watched {
    pub fn new(stream: Socket, activity: Arc<Activity>) -> (Self, oneshot::Receiver<Socket>) {
        let (sender, returned) = oneshot::channel();
        (Self { open: Some((stream, sender)), activity }, returned)
    }

    fn stream(&mut self) -> io::Result<Pin<&mut Socket>> {
        self.open.as_mut().map(|(stream, _)| Pin::new(stream)).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

impl AsyncRead for Watched {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        ready!(self.stream()?.poll_read(context, buffer))?;
        self.activity.when_between_http1_requests(|state| state.is_mid_request = true);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(self.stream()?.poll_write_vectored(context, slices));
        // A client that is still reading a long reply is not idle.
        self.activity.when_between_http1_requests(|_| ());
        Poll::Ready(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.stream().map_or(Poll::Ready(Ok(())), |stream| stream.poll_flush(context))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.as_mut().poll_flush(context))?;
        if let Some((stream, sender)) = self.open.take() {
            let _ = sender.send(stream);
        }
        Poll::Ready(Ok(()))
    }
}

/// A reply's body, which keeps its request in progress.
pub(crate) struct Sending {
    pub body: axum::body::Body,
    /// When this resolves, the body ends with an error.
    pub cut: Option<BoxFuture<'static, ()>>,
    pub _request: InProgress,
}

impl Body for Sending {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        if self.cut.as_mut().is_some_and(|cut| cut.as_mut().poll(context).is_ready()) {
            self.cut = None;
            return Poll::Ready(Some(Err(axum::Error::new("the server is stopping"))));
        }
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
