//! Connections to other servers.

use std::error::Error;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io};

use axum::http::Uri;
use axum::http::uri::{Authority, PathAndQuery, Scheme};
use bytes::Bytes;
use dunlin_tls::Dialer;
use futures_util::future::BoxFuture;
use http_body_util::Full;
use hyper_util::client::legacy;
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tower::{BoxError, Service, ServiceExt};

use crate::connection::Socket;
use crate::delivery::Stream;

/// For the connection, and again for its TLS handshake.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Well before servers and load balancers commonly close an idle connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// Idle connections kept for one server.
const MAX_IDLE_CONNECTIONS: usize = 1024;

/// HTTP/1.1 connections, kept for reuse.
pub(crate) type Pool = legacy::Client<Connector, Full<Bytes>>;

#[derive(Clone)]
pub(crate) struct Connector {
    tcp: HttpConnector,
    dialer: Dialer,
}

/// Where a server is. It displays as its URL.
#[derive(Debug, Clone)]
pub(crate) struct Address {
    scheme: Scheme,
    authority: Authority,
}

pub(crate) fn pool(dialer: Dialer) -> Pool {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
    legacy::Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(IDLE_TIMEOUT)
        .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
        .build(Connector { tcp, dialer })
}

/// `error` and its causes, outermost first.
pub(crate) fn causes<'e>(error: &'e (dyn Error + 'static)) -> impl Iterator<Item = &'e (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// The innermost cause of `error`, which says the most.
pub(crate) fn cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().map(ToString::to_string).unwrap_or_default()
}

/// Whether `error` comes from a TLS handshake that one end refused.
pub(crate) fn is_tls_failure(error: &(dyn Error + 'static)) -> bool {
    causes(error).filter_map(|cause| cause.downcast_ref()).any(|it: &io::Error| it.kind() == io::ErrorKind::InvalidData)
}

impl Address {
    /// The server of `url`, if that is `http://HOST[:PORT]` or `https://HOST[:PORT]`.
    pub fn parse(url: &str) -> Option<Self> {
        let parts = url.parse::<Uri>().ok().filter(|uri| uri.path() == "/")?.into_parts();
        let scheme = parts.scheme.filter(|scheme| [Scheme::HTTP, Scheme::HTTPS].contains(scheme))?;
        Some(Self { scheme, authority: parts.authority.filter(|server| !server.as_str().contains('@'))? })
    }

    pub fn url(&self, path: PathAndQuery) -> Result<Uri, axum::http::Error> {
        Uri::builder().scheme(self.scheme.clone()).authority(self.authority.clone()).path_and_query(path).build()
    }

    /// Whether it is on this machine.
    pub fn is_local(&self) -> bool {
        let host = self.authority.host().trim_matches(['[', ']']);
        host == "localhost" || host.parse::<std::net::IpAddr>().is_ok_and(|ip| ip.is_loopback() || ip.is_unspecified())
    }

    /// Whether `dialer` would connect to it.
    pub fn suits(&self, dialer: &Dialer) -> bool {
        self.scheme == Scheme::HTTPS || !dialer.insists_on_tls()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}://{}", self.scheme, self.authority)
    }
}

impl Service<Uri> for Connector {
    type Response = TokioIo<Socket>;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<Self::Response, BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, server: Uri) -> Self::Future {
        Box::pin(self.clone().connect(server))
    }
}

impl Connector {
    async fn connect(self, server: Uri) -> Result<TokioIo<Socket>, BoxError> {
        let is_secure = server.scheme() == Some(&Scheme::HTTPS);
        if !is_secure && self.dialer.insists_on_tls() {
            return Err("a process with TLS sends nothing to an http:// address".into());
        }
        let stream = Stream(self.tcp.oneshot(server.clone()).await?.into_inner());
        if !is_secure {
            return Ok(TokioIo::new(Box::new(stream)));
        }
        let handshake = self.dialer.connect(server.host().unwrap_or_default(), stream);
        Ok(TokioIo::new(Box::new(tokio::time::timeout(CONNECT_TIMEOUT, handshake).await??)))
    }
}

impl Connection for Socket {
    fn connected(&self) -> Connected {
        Connected::new()
    }
}
