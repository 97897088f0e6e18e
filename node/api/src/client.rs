//! A small client for Dunlin's own commands.

use std::error::Error;
use std::time::Duration;

use axum::http::header::AUTHORIZATION;
use axum::http::request::Builder;
use axum::http::uri::{Authority, PathAndQuery, Scheme};
use axum::http::{HeaderValue, Request, Uri};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tower::util::MapResponse;

use crate::control::Operation;
use crate::delivery::Stream;
use crate::server::HEADER_TIMEOUT;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Idle connections kept for one server.
const MAX_IDLE_CONNECTIONS: usize = 1024;

/// HTTP/1.1 connections, kept for reuse.
pub(crate) type Pool = legacy::Client<Connector, Full<Bytes>>;

type Connector = MapResponse<HttpConnector, fn(TokioIo<TcpStream>) -> TokioIo<Stream>>;

pub(crate) fn pool() -> Pool {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
    legacy::Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        // Well before the server closes an idle connection, so that no request meets that close halfway.
        .pool_idle_timeout(HEADER_TIMEOUT / 2)
        .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
        .build(Connector::new(connector, Stream::wrap))
}

/// The address of `path` on `server`.
pub(crate) fn url(server: &Authority, path: PathAndQuery) -> Result<Uri, axum::http::Error> {
    Uri::builder().scheme(Scheme::HTTP).authority(server.clone()).path_and_query(path).build()
}

/// The server of `url`, if that is `http://HOST[:PORT]`.
pub(crate) fn authority(url: &str) -> Option<Authority> {
    let uri = url.parse::<Uri>().ok().filter(|uri| uri.scheme() == Some(&Scheme::HTTP) && uri.path() == "/")?;
    uri.into_parts().authority.filter(|server| !server.as_str().contains('@'))
}

/// Whether `server` is on this machine.
pub(crate) fn is_local(server: &Authority) -> bool {
    let host = server.host().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<std::net::IpAddr>().is_ok_and(|ip| ip.is_loopback() || ip.is_unspecified())
}

/// `error` and its causes, outermost first.
pub(crate) fn causes<'e>(error: &'e (dyn Error + 'static)) -> impl Iterator<Item = &'e (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// Talks to one endpoint with one secret.
#[derive(Clone)]
pub struct Client {
    pool: Pool,
    server: Authority,
    authorization: HeaderValue,
}

/// What a server replied.
#[derive(Debug)]
pub struct Answer {
    /// The HTTP status.
    pub status: u16,
    /// The body.
    pub body: Value,
}

impl Answer {
    /// The message of the error that it holds, or else words for its status.
    pub fn message(&self) -> String {
        let message = self.body["error"]["message"].as_str();
        message.map_or_else(|| format!("The server answered with status {}.", self.status), str::to_owned)
    }
}

/// Why there is no [`Answer`]. Each displays as one sentence.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// The endpoint is not a URL that this client can use.
    #[error("The endpoint `{0}` cannot be used; give one like http://127.0.0.1:8443.")]
    BadEndpoint(String),
    /// The secret cannot be put in a header.
    #[error("The secret holds a control character; check how it was copied.")]
    BadSecret,
    /// Nothing was sent.
    #[error("Nothing answers at http://{0} ({1}); start a server with `dunlin start`, or pass --endpoint.")]
    Unreachable(Authority, String),
    /// The request may have been carried out.
    #[error("No usable reply came from http://{0} ({1}); check whether the query took effect before repeating it.")]
    NoReply(Authority, String),
}

impl Client {
    /// A client of `endpoint`, which is `http://HOST[:PORT]`. It connects when first used.
    pub fn new(endpoint: &str, secret: &str) -> Result<Self, ClientError> {
        let server = authority(endpoint).ok_or_else(|| ClientError::BadEndpoint(endpoint.to_owned()))?;
        let authorization = HeaderValue::try_from(format!("Bearer {secret}")).map_err(|_| ClientError::BadSecret)?;
        Ok(Self { pool: pool(), server, authorization })
    }

    /// Whether the endpoint is on this machine.
    pub fn is_local(&self) -> bool {
        is_local(&self.server)
    }

    /// Runs `fql` with the given request headers.
    pub async fn query(&self, fql: &str, headers: &[(&str, String)]) -> Result<Answer, ClientError> {
        self.post_query(json!({ "query": fql }), headers).await
    }

    /// As [`Client::query`], with an object of `arguments` that `fql` can name.
    pub async fn query_with(
        &self,
        fql: &str,
        arguments: Value,
        headers: &[(&str, String)],
    ) -> Result<Answer, ClientError> {
        self.post_query(json!({ "query": fql, "arguments": arguments }), headers).await
    }

    async fn post_query(&self, body: Value, headers: &[(&str, String)]) -> Result<Answer, ClientError> {
        let request = Request::builder().method("POST");
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        self.send(request, "/query/1", body.to_string().into()).await
    }

    /// Asks for `/admin/status`.
    pub async fn status(&self) -> Result<Answer, ClientError> {
        self.send(Request::builder(), "/admin/status", Bytes::new()).await
    }

    /// Asks for `/admin/directory`.
    pub async fn directory(&self) -> Result<Answer, ClientError> {
        self.send(Request::builder(), "/admin/directory", Bytes::new()).await
    }

    /// Asks the region group's coordinators to carry out `operation`.
    pub async fn control(&self, operation: &Operation) -> Result<Answer, ClientError> {
        let (method, path, body) = operation.encode();
        self.send(Request::builder().method(method), &path, body).await
    }

    async fn send(&self, request: Builder, path: &str, body: Bytes) -> Result<Answer, ClientError> {
        let cause = |error: &(dyn Error + 'static)| causes(error).last().map(ToString::to_string).unwrap_or_default();
        let unreachable = |error: &(dyn Error + 'static)| ClientError::Unreachable(self.server.clone(), cause(error));
        let no_reply = |error: &(dyn Error + 'static)| ClientError::NoReply(self.server.clone(), cause(error));

        let request = PathAndQuery::try_from(path)
            .map_err(Into::into)
            .and_then(|path| url(&self.server, path))
            .and_then(|url| request.uri(url).header(AUTHORIZATION, &self.authorization).body(Full::new(body)))
            .map_err(|error| unreachable(&error))?;
        let response = self.pool.request(request).await;
        let response =
            response.map_err(|error| if error.is_connect() { unreachable(&error) } else { no_reply(&error) })?;
        let status = response.status().as_u16();
        let body = response.into_body().collect().await.map_err(|error| no_reply(&error))?.to_bytes();
        Ok(Answer { status, body: serde_json::from_slice(&body).map_err(|error| no_reply(&error))? })
    }
}
