//! The leanest HTTP/1.1 that will do for a load which shares its cores with the servers: one write for a request, and
//! buffers that are used again.

use std::io::Write;

use dunlin_harness::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::documents::first_number;

/// More than a page of documents, so that one read takes a whole response.
const BUFFER_BYTES: usize = 16 << 10;

/// A connection that posts to one path.
pub struct Connection {
    stream: TcpStream,
    /// The request line, and the headers that never change.
    head: String,
    /// Is sent as a bearer token.
    pub secret: String,
    /// The header in which a driver returns the latest transaction time that it has seen.
    time_header: &'static str,
    latest_time: u64,
    buffer: Vec<u8>,
}

/// The head of a response.
struct Head {
    bytes: usize,
    body_bytes: Option<u64>,
    time: Option<u64>,
}

impl Connection {
    /// Each of `headers` ends with its line break.
    pub async fn open(url: &str, path: &str, secret: &str, headers: &str, time_header: &'static str) -> Result<Self> {
        let address = url.trim_start_matches("http://");
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let head = format!("POST {path} HTTP/1.1\r\nhost: {address}\r\ncontent-type: application/json\r\n{headers}");
        let (secret, buffer) = (secret.to_owned(), Vec::with_capacity(BUFFER_BYTES));
        Ok(Self { stream, head, secret, time_header, latest_time: 0, buffer })
    }

    /// Returns the body of the response, if its status is a success.
    pub async fn post(&mut self, body: &str) -> Result<&[u8]> {
        self.buffer.clear();
        self.buffer.extend_from_slice(self.head.as_bytes());
        if self.latest_time > 0 {
            write!(self.buffer, "{}: {}\r\n", self.time_header, self.latest_time)?;
        }
        write!(self.buffer, "authorization: Bearer {}\r\ncontent-length: {}\r\n\r\n{body}", self.secret, body.len())?;
        self.stream.write_all(&self.buffer).await?;

        self.buffer.clear();
        let head = loop {
            self.read_more().await?;
            if let Some(head) = Head::parse(&self.buffer) {
                break head;
            }
        };
        let end = head.bytes + head.body_bytes.ok_or("a response has no content-length")? as usize;
        while self.buffer.len() < end {
            self.read_more().await?;
        }
        if !self.buffer.starts_with(b"HTTP/1.1 20") || self.buffer.len() > end {
            return Err(String::from_utf8_lossy(&self.buffer).into());
        }
        self.latest_time = self.latest_time.max(head.time.unwrap_or(0));
        Ok(&self.buffer[head.bytes..])
    }

    async fn read_more(&mut self) -> Result<()> {
        match self.stream.read_buf(&mut self.buffer).await? {
            0 => Err("the server closed the connection".into()),
            _ => Ok(()),
        }
    }
}

impl Head {
    /// `None` until all of it has come.
    fn parse(response: &[u8]) -> Option<Self> {
        let mut head = Self { bytes: 0, body_bytes: None, time: None };
        for end in memchr::memchr_iter(b'\n', response) {
            let line = &response[head.bytes..end];
            let number = |name: &[u8]| {
                let (start, value) = line.split_at_checked(name.len())?;
                start.eq_ignore_ascii_case(name).then(|| first_number(value))?
            };
            head.bytes = end + 1;
            if line == b"\r" {
                return Some(head);
            }
            head.body_bytes = head.body_bytes.or_else(|| number(b"content-length:"));
            head.time = head.time.or_else(|| number(b"x-txn-time:"));
        }
        None
    }
}
