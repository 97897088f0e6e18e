//! A lean HTTP/1.1 client: one connection, kept alive, and no retries.

use std::fmt;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{AUTHORIZATION, HOST};
use hyper::http::request::Builder;
use hyper::{Method, Request};
use hyper_util::rt::TokioIo;
use serde::Deserialize;
use serde_json::Value;
use tokio::net::TcpStream;

use crate::{Error, PATIENCE, ROOT_SECRET, Result};

/// The server gives up on a query before the client gives up on the server.
const QUERY_TIMEOUT_MILLISECONDS: u64 = PATIENCE.as_secs() * 1000 / 2;

/// Sends requests with one secret. It connects when it must.
pub struct Client {
    address: String,
    authorization: String,
    connection: Option<SendRequest<Full<Bytes>>>,
}

/// A whole HTTP response.
#[derive(Debug, Clone)]
pub struct Reply {
    /// Its status code.
    pub status: u16,
    /// Its JSON, or a string if it is not JSON.
    pub body: Value,
}

/// Why a request got no response.
#[derive(Debug, Clone)]
pub enum RequestError {
    /// The server cannot have seen it.
    NotSent(String),
    /// The server may have carried it out.
    Unanswered(String),
}

/// What a node says of itself.
#[derive(Debug, Clone, Deserialize)]
pub struct Status {
    /// Whether it serves queries.
    pub ready: bool,
    /// Whether it leads the log.
    pub is_leader: bool,
    /// Whether it votes in the log.
    pub voter: bool,
    /// Its identity in the log, which it changes when it has lost its disk.
    pub raft_id: String,
    /// How much of the log it has applied.
    pub applied_index: u64,
    /// The log time that it has applied, in microseconds.
    pub applied_time: i64,
    /// Where its trimmed log starts.
    pub first_log_index: u64,
    /// How many times this process has been behind the trimmed log, and started again from a peer's records.
    pub copies: u64,
    /// Whether it is copying shards in, or freeing those that it has given away.
    pub is_filling: bool,
    /// The version of its map of the cluster.
    pub map_version: u64,
    /// How many times a query has waited for other nodes to read.
    pub remote_reads: u64,
}

impl Client {
    /// A client of the server at `url`, with the root secret.
    pub fn new(url: &str) -> Self {
        Self::with_secret(url, ROOT_SECRET)
    }

    /// A client of the server at `url`.
    pub fn with_secret(url: &str, secret: &str) -> Self {
        let address = url.trim().trim_start_matches("http://").to_owned();
        Self { address, authorization: format!("Bearer {secret}"), connection: None }
    }

    /// Runs an FQL query, whose variables are the fields of `arguments`. Both they and the result are plain JSON.
    pub async fn query(&mut self, query: &str, arguments: Value) -> Result<Reply, RequestError> {
        self.send_query(Request::builder(), query, arguments).await
    }

    /// Runs a query that must see every write acknowledged before it.
    pub async fn query_linearized(&mut self, query: &str, arguments: Value) -> Result<Reply, RequestError> {
        self.send_query(Request::builder().header("x-linearized", "true"), query, arguments).await
    }

    /// Runs an FQL v4 query, given in its wire form.
    pub async fn query_v4(&mut self, expression: String) -> Result<Reply, RequestError> {
        let request = Request::builder().method(Method::POST).uri("/").header("x-faunadb-api-version", "4");
        self.send(request, expression.into()).await
    }

    /// Posts `body` to a path.
    pub async fn post(&mut self, path: &str, body: String) -> Result<Reply, RequestError> {
        self.send(Request::builder().method(Method::POST).uri(path), body.into()).await
    }

    /// Posts `body` to a path with further headers. Returns the reply and its `x-txn-time`.
    pub async fn post_with(
        &mut self,
        path: &str,
        headers: &[(&str, String)],
        body: String,
    ) -> Result<(Reply, Option<i64>), RequestError> {
        let request = headers.iter().fold(Request::post(path), |request, (name, value)| request.header(*name, value));
        self.exchange(request, body.into()).await
    }

    /// Fetches a path.
    pub async fn get(&mut self, path: &str) -> Result<Reply, RequestError> {
        self.send(Request::builder().uri(path), Bytes::new()).await
    }

    /// The node's status.
    pub async fn status(&mut self) -> Result<Status> {
        Ok(serde_json::from_value(self.get("/admin/status").await?.success()?)?)
    }

    /// The digest of all that the node's replica holds up to `time`, in microseconds.
    pub async fn digest(&mut self, time: i64) -> Result<String> {
        let mut body = self.get(&format!("/admin/digest?at={time}")).await?.success()?;
        Ok(serde_json::from_value(body["digest"].take())?)
    }

    async fn send_query(&mut self, request: Builder, query: &str, arguments: Value) -> Result<Reply, RequestError> {
        let request = request.method(Method::POST).uri("/query/1").header("x-format", "simple");
        let body = format!(r#"{{"query":{},"arguments":{arguments}}}"#, Value::from(query));
        self.send(request.header("x-query-timeout-ms", QUERY_TIMEOUT_MILLISECONDS), body.into()).await
    }

    async fn send(&mut self, request: Builder, body: Bytes) -> Result<Reply, RequestError> {
        Ok(self.exchange(request, body).await?.0)
    }

    async fn exchange(&mut self, request: Builder, body: Bytes) -> Result<(Reply, Option<i64>), RequestError> {
        let request = request.header(HOST, &self.address).header(AUTHORIZATION, &self.authorization);
        let request = request.body(Full::new(body)).map_err(|error| RequestError::NotSent(error.to_string()))?;
        let mut connection = self.take_connection().await.map_err(|error| RequestError::NotSent(error.to_string()))?;
        let exchange = async {
            let (head, body) = connection.send_request(request).await?.into_parts();
            Ok::<_, hyper::Error>((head, body.collect().await?.to_bytes()))
        };
        let (head, bytes) = tokio::time::timeout(PATIENCE, exchange)
            .await
            .map_err(|_| RequestError::Unanswered(format!("nothing came in {PATIENCE:?}")))?
            .map_err(|error| RequestError::Unanswered(error.to_string()))?;
        self.connection = Some(connection);
        let body = serde_json::from_slice(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into());
        let time = head.headers.get("x-txn-time").and_then(|time| time.to_str().ok()?.parse().ok());
        Ok((Reply { status: head.status.as_u16(), body }, time))
    }

    async fn take_connection(&mut self) -> Result<SendRequest<Full<Bytes>>> {
        if let Some(mut connection) = self.connection.take()
            && connection.ready().await.is_ok()
        {
            return Ok(connection);
        }
        let stream = TcpStream::connect(&self.address).await?;
        stream.set_nodelay(true)?;
        let (connection, driver) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(driver);
        Ok(connection)
    }
}

impl Reply {
    /// The body, if the status is 200.
    pub fn success(self) -> Result<Value> {
        if self.status != 200 {
            return Err(Error::from(self.to_string()));
        }
        Ok(self.body)
    }

    /// The result of a query that succeeded.
    pub fn data(self) -> Result<Value> {
        self.success()?.get_mut("data").map(Value::take).ok_or_else(|| "a reply has no data".into())
    }

    /// The time, in microseconds, of the query's commit or else of its snapshot.
    pub fn time(&self) -> Result<i64> {
        self.body["txn_ts"].as_i64().ok_or_else(|| format!("a reply has no time: {self}").into())
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "status {}: {}", self.status, self.body)
    }
}

impl fmt::Display for RequestError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotSent(cause) => write!(formatter, "the request was not sent: {cause}"),
            Self::Unanswered(cause) => write!(formatter, "the request was not answered: {cause}"),
        }
    }
}

impl std::error::Error for Reply {}

impl std::error::Error for RequestError {}
