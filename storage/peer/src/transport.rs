//! Byte streams between nodes.

use std::io;

use async_trait::async_trait;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};

/// A reliable, ordered stream of bytes in both directions.
pub trait ByteStream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> ByteStream for T {}

/// A connection to another node.
pub type Connection = Box<dyn ByteStream>;

/// One node's access to the network.
#[async_trait]
pub trait Transport: Send + Sync + 'static {
    /// Connects to `host:port`.
    async fn connect(&self, address: &str) -> io::Result<Connection>;

    /// Waits for another node to connect.
    async fn accept(&self) -> io::Result<Connection>;

    /// Finishes setting up an accepted connection. Many run at once, so it may wait for the other end.
    async fn secure(&self, accepted: Connection) -> io::Result<Connection> {
        Ok(accepted)
    }
}

/// The real network.
#[derive(Debug)]
pub struct TcpTransport {
    listener: Option<TcpListener>,
}

impl TcpTransport {
    /// Listens for peers on `host:port`.
    pub async fn listen(address: &str) -> io::Result<Self> {
        Ok(Self { listener: Some(TcpListener::bind(address).await?) })
    }

    /// Opens no port, for a node that has no peers.
    pub fn none() -> Self {
        Self { listener: None }
    }
}

#[async_trait]
impl Transport for TcpTransport {
    async fn connect(&self, address: &str) -> io::Result<Connection> {
        without_delay(TcpStream::connect(address).await?)
    }

    async fn accept(&self) -> io::Result<Connection> {
        match &self.listener {
            Some(listener) => without_delay(listener.accept().await?.0),
            None => std::future::pending().await,
        }
    }
}

fn without_delay(stream: TcpStream) -> io::Result<Connection> {
    stream.set_nodelay(true)?;
    Ok(Box::new(stream))
}
