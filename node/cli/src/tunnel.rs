//! Reaching peers through an HTTP proxy, for networks whose only way out is one.

use std::io;

use async_trait::async_trait;
use dunlin_peer::{Connection, TcpTransport, Transport};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// Far more than the status line and the few headers with which a proxy answers.
const MAX_ANSWER_BYTES: usize = 4096;

/// Dials with `CONNECT`, and accepts as usual. TLS and the handshake run inside, so the proxy is not trusted.
pub struct Tunnel {
    pub plain: TcpTransport,
    /// The proxy's `host:port`.
    pub proxy: String,
    /// The name of this process, for the proxy's rules and its log.
    pub name: String,
}

#[async_trait]
impl Transport for Tunnel {
    async fn connect(&self, address: &str) -> io::Result<Connection> {
        let mut connection = self.plain.connect(&self.proxy).await?;
        let name = self.name.escape_default();
        let request = format!("CONNECT {address} HTTP/1.1\r\nHost: {address}\r\nUser-Agent: dunlin ({name})\r\n\r\n");
        connection.write_all(request.as_bytes()).await?;
        let answer = read_answer(&mut connection).await?;
        let status = answer.lines().next().unwrap_or_default();
        let kind = match status.split(' ').nth(1).and_then(|code| code.parse::<u16>().ok()) {
            Some(200..300) => return Ok(connection),
            Some(500..) => io::ErrorKind::ConnectionRefused,
            // This kind is logged, as it will not mend itself.
            _ => io::ErrorKind::PermissionDenied,
        };
        Err(io::Error::new(kind, format!("the proxy at {} answered {status:?}", self.proxy)))
    }

    async fn accept(&self) -> io::Result<Connection> {
        self.plain.accept().await
    }
}

/// A byte at a time, since a peer speaks first and its greeting may be right behind.
async fn read_answer(connection: &mut Connection) -> io::Result<String> {
    let mut answer = Vec::new();
    while !answer.ends_with(b"\r\n\r\n") {
        if answer.len() == MAX_ANSWER_BYTES {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "`routing.peer_proxy` is not an HTTP proxy"));
        }
        answer.push(connection.read_u8().await?);
    }
    Ok(String::from_utf8_lossy(&answer).into_owned())
}
