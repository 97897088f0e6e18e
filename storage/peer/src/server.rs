//! Serves gRPC to the peers that pass the handshake.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::Connected;

use crate::{
    CONNECT_TIMEOUT, CONNECTION_WINDOW_BYTES, Connection, Credentials, KEEP_ALIVE_INTERVAL, KEEP_ALIVE_TIMEOUT,
    STREAM_WINDOW_BYTES, Transport,
};

/// Connections that have not yet proved themselves. More wait in the listener's queue.
const MAX_PENDING_HANDSHAKES: usize = 256;

/// Requests that one peer may have open at once: one for each of its transactions in flight.
const MAX_STREAMS: u32 = 8192;

/// A failed accept usually means that file descriptors have run out, and trying again at once would spin.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// Serves `routes` until the future is dropped.
pub async fn serve(routes: Routes, transport: Arc<dyn Transport>, credentials: Credentials) -> io::Result<()> {
    Server::builder()
        .http2_keepalive_interval(Some(KEEP_ALIVE_INTERVAL))
        .http2_keepalive_timeout(Some(KEEP_ALIVE_TIMEOUT))
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_concurrent_streams(MAX_STREAMS)
        .serve_with_incoming(routes, admitted(transport, credentials))
        .await
        .map_err(io::Error::other)
}

fn admitted(transport: Arc<dyn Transport>, credentials: Credentials) -> BoxStream<'static, io::Result<Admitted>> {
    let accepted =
        stream::unfold(transport.clone(), |transport| async move { Some((accept(&*transport).await, transport)) });
    accepted
        .map(move |connection| {
            let (transport, credentials) = (transport.clone(), credentials.clone());
            async move {
                let mut connection = tokio::time::timeout(CONNECT_TIMEOUT, transport.secure(connection)).await??;
                credentials.answer(&mut connection).await.map(|()| Admitted(connection))
            }
        })
        .buffer_unordered(MAX_PENDING_HANDSHAKES)
        .filter(|result| std::future::ready(result.is_ok()))
        .boxed()
}

async fn accept(transport: &dyn Transport) -> Connection {
    loop {
        match transport.accept().await {
            Ok(connection) => return connection,
            Err(error) => tracing::warn!("cannot accept a peer's connection: {error}"),
        }
        tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
    }
}

/// A connection that has passed the handshake, in the shape that tonic wants.
struct Admitted(Connection);

impl Connected for Admitted {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

impl AsyncRead for Admitted {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl AsyncWrite for Admitted {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
