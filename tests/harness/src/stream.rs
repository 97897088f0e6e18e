//! Reading `/stream/1`.

use bytes::{Bytes, BytesMut};
use http_body_util::{BodyExt, Full};
use hyper::Request;
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper::header::{AUTHORIZATION, HOST, USER_AGENT};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::{PATIENCE, ROOT_SECRET, Reply, Result};

/// A connection that opens streams: one over HTTP/1.1, or many over HTTP/2.
pub struct StreamConnection {
    address: String,
    secret: String,
    sender: Sender,
}

enum Sender {
    Http1(http1::SendRequest<Full<Bytes>>),
    Http2(http2::SendRequest<Full<Bytes>>),
}

/// An open stream.
pub struct EventStream {
    body: Incoming,
    unread: BytesMut,
}

impl StreamConnection {
    /// Connects to the server at `url` with HTTP/1.1.
    pub async fn http1(url: &str) -> Result<Self> {
        let (address, socket) = connect(url).await?;
        let (sender, driver) = http1::handshake(socket).await?;
        tokio::spawn(driver);
        Ok(Self { address, secret: ROOT_SECRET.to_owned(), sender: Sender::Http1(sender) })
    }

    /// Connects to the server at `url` with HTTP/2.
    pub async fn http2(url: &str) -> Result<Self> {
        let (address, socket) = connect(url).await?;
        let (sender, driver) = http2::handshake(TokioExecutor::new(), socket).await?;
        tokio::spawn(driver);
        Ok(Self { address, secret: ROOT_SECRET.to_owned(), sender: Sender::Http2(sender) })
    }

    /// Makes it use another secret than the root's.
    pub fn with_secret(self, secret: &str) -> Self {
        Self { secret: secret.to_owned(), ..self }
    }

    /// Opens the stream of `token`, from its start or after `cursor`, and reads its first status event. If the
    /// server refuses, the error is its [`Reply`].
    pub async fn open(&mut self, token: &Value, cursor: Option<&Value>) -> Result<EventStream> {
        let body = Full::from(json!({ "token": token, "cursor": cursor }).to_string());
        let request = |uri: &str| {
            Request::post(uri)
                .header(USER_AGENT, "dunlin-harness")
                .header(AUTHORIZATION, format!("Bearer {}", self.secret))
        };
        let response = match &mut self.sender {
            Sender::Http1(sender) => {
                sender.send_request(request("/stream/1").header(HOST, &self.address).body(body)?).await?
            }
            Sender::Http2(sender) => {
                sender.send_request(request(&format!("http://{}/stream/1", self.address)).body(body)?).await?
            }
        };
        let (head, body) = response.into_parts();
        if !head.status.is_success() {
            let body = String::from_utf8_lossy(&body.collect().await?.to_bytes()).into();
            return Err(Reply { status: head.status.as_u16(), body }.into());
        }
        let mut stream = EventStream { body, unread: BytesMut::new() };
        match stream.next().await? {
            Some(event) if event["type"] == "status" => Ok(stream),
            other => Err(format!("a stream began with {other:?}").into()),
        }
    }
}

impl EventStream {
    /// The next event, or `None` once the stream has ended or its connection has broken.
    pub async fn next(&mut self) -> Result<Option<Value>> {
        loop {
            if let Some(end) = self.unread.iter().position(|&byte| byte == b'\n') {
                return Ok(Some(serde_json::from_slice(&self.unread.split_to(end + 1))?));
            }
            match timeout(2 * PATIENCE, self.body.frame()).await.map_err(|_| "a stream has gone silent")? {
                Some(Ok(frame)) => self.unread.extend_from_slice(&frame.into_data().unwrap_or_default()),
                Some(Err(_)) | None => return Ok(None),
            }
        }
    }
}

async fn connect(url: &str) -> Result<(String, TokioIo<TcpStream>)> {
    let address = url.trim().trim_start_matches("http://").to_owned();
    let socket = TcpStream::connect(&address).await?;
    socket.set_nodelay(true)?;
    Ok((address, TokioIo::new(socket)))
}
