//! A small client for Dunlin's own commands.

use std::error::Error;

use axum::http::header::AUTHORIZATION;
use axum::http::uri::PathAndQuery;
use axum::http::{HeaderValue, Request, Response};
use bytes::Bytes;
use dunlin_tls::Dialer;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use serde_json::{Value, json};

use crate::control::Operation;
use crate::pool::{Address, Pool, cause, is_tls_failure, pool};
use crate::root::RootSecrets;

/// Talks to one endpoint with one secret. Clones share their connections, and may be used at once.
#[derive(Clone)]
pub struct Client {
    pool: Pool,
    server: Address,
    secret: Secret,
}

#[derive(Clone)]
enum Secret {
    Fixed(HeaderValue),
    Root(RootSecrets),
}

/// A reply whose body has yet to be read.
pub struct Reply {
    response: Response<Incoming>,
    server: Address,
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
    #[error("The endpoint `{0}` cannot be used; give one like http://127.0.0.1:8443 or https://db.example.com.")]
    BadEndpoint(String),
    /// The secret cannot be put in a header.
    #[error("The secret holds a control character; check how it was copied.")]
    BadSecret,
    /// Nothing was sent.
    #[error("Nothing answers at {0} ({1}); start a server with `dunlin start`, or pass --endpoint.")]
    Unreachable(String, String),
    /// Nothing was sent, as the server did not prove who it is.
    #[error("No secure connection can be made to {0} ({1}); check the URL, and pass the server's authority with --ca.")]
    Untrusted(String, String),
    /// The request may have been carried out.
    #[error("No usable reply came from {0} ({1}); check whether the query took effect before repeating it.")]
    NoReply(String, String),
}

impl Client {
    /// A client of `endpoint`, an `http` or `https` URL, that trusts the system's authorities. It connects when used.
    pub fn new(endpoint: &str, secret: &str) -> Result<Self, ClientError> {
        Self::dialing(endpoint, secret, Dialer::default())
    }

    /// As [`Client::new`], trusting whom `dialer` does.
    pub fn dialing(endpoint: &str, secret: &str, dialer: Dialer) -> Result<Self, ClientError> {
        Ok(Self { pool: pool(dialer), server: address(endpoint)?, secret: Secret::Fixed(bearer(secret)?) })
    }

    /// A process's client of another, which sends whichever root secret comes first at the time.
    pub fn as_root(endpoint: &str, secrets: &RootSecrets, dialer: Dialer) -> Result<Self, ClientError> {
        Ok(Self { pool: pool(dialer), server: address(endpoint)?, secret: Secret::Root(secrets.clone()) })
    }

    /// A client of another endpoint, with the same secret and trust.
    pub fn at(&self, endpoint: &str) -> Result<Self, ClientError> {
        Ok(Self { server: address(endpoint)?, ..self.clone() })
    }

    /// A client of the same endpoint, with another secret.
    pub fn with_secret(&self, secret: &str) -> Result<Self, ClientError> {
        Ok(Self { secret: Secret::Fixed(bearer(secret)?), ..self.clone() })
    }

    /// Whether the endpoint is on this machine.
    pub fn is_local(&self) -> bool {
        self.server.is_local()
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
        self.request("POST", "/query/1", headers, body.to_string().into()).await?.json().await
    }

    /// Asks for `/admin/status`.
    pub async fn status(&self) -> Result<Answer, ClientError> {
        self.request("GET", "/admin/status", &[], Bytes::new()).await?.json().await
    }

    /// Asks for `/admin/directory`.
    pub async fn directory(&self) -> Result<Answer, ClientError> {
        self.request("GET", "/admin/directory", &[], Bytes::new()).await?.json().await
    }

    /// Asks the region group's coordinators to carry out `operation`.
    pub async fn control(&self, operation: &Operation) -> Result<Answer, ClientError> {
        let (method, path, body) = operation.encode();
        self.request(method.as_str(), &path, &[], body).await?.json().await
    }

    /// Sends any request. `path` includes the query string.
    pub async fn request(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, String)],
        body: Bytes,
    ) -> Result<Reply, ClientError> {
        let authorization = match &self.secret {
            Secret::Fixed(header) => header.clone(),
            Secret::Root(secrets) => bearer(&secrets.first())?,
        };
        let request = Request::builder().method(method).header(AUTHORIZATION, authorization);
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        let request = PathAndQuery::try_from(path)
            .map_err(Into::into)
            .and_then(|path| self.server.url(path))
            .and_then(|url| request.uri(url).body(Full::new(body)))
            .map_err(|error| unsent(&self.server, &error))?;
        match self.pool.request(request).await {
            Ok(response) => Ok(Reply { response, server: self.server.clone() }),
            Err(error) if error.is_connect() => Err(unsent(&self.server, &error)),
            Err(error) => Err(no_reply(&self.server, &error)),
        }
    }
}

impl Reply {
    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.response.status().as_u16()
    }

    /// The value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.response.headers().get(name)?.to_str().ok()
    }

    /// The next piece of the body, or `None` at its end.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, ClientError> {
        while let Some(frame) = self.response.body_mut().frame().await {
            if let Ok(chunk) = frame.map_err(|error| no_reply(&self.server, &error))?.into_data() {
                return Ok(Some(chunk));
            }
        }
        Ok(None)
    }

    /// The rest of the body.
    pub async fn bytes(self) -> Result<Bytes, ClientError> {
        Ok(self.response.into_body().collect().await.map_err(|error| no_reply(&self.server, &error))?.to_bytes())
    }

    /// The status, with the body read as JSON.
    pub async fn json(self) -> Result<Answer, ClientError> {
        let (status, server) = (self.status(), self.server.clone());
        let body = serde_json::from_slice(&self.bytes().await?).map_err(|error| no_reply(&server, &error))?;
        Ok(Answer { status, body })
    }
}

fn address(endpoint: &str) -> Result<Address, ClientError> {
    Address::parse(endpoint).ok_or_else(|| ClientError::BadEndpoint(endpoint.to_owned()))
}

fn bearer(secret: &str) -> Result<HeaderValue, ClientError> {
    HeaderValue::try_from(format!("Bearer {secret}")).map_err(|_| ClientError::BadSecret)
}

fn unsent(server: &Address, error: &(dyn Error + 'static)) -> ClientError {
    if is_tls_failure(error) {
        return ClientError::Untrusted(server.to_string(), cause(error));
    }
    ClientError::Unreachable(server.to_string(), cause(error))
}

fn no_reply(server: &Address, error: &(dyn Error + 'static)) -> ClientError {
    ClientError::NoReply(server.to_string(), cause(error))
}
