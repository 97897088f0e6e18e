//! Telling, after a connection to a node has failed, whether the node can have acted on the request.
//!
//! A node acts only on a request that it has read whole, and a connection carries one request at a time. What the
//! kernel does when the node closes the connection, or dies, shows how far it had read:
//!
//! | The request's last byte          | The kernel sends       | Outcome     |
//! |----------------------------------|------------------------|-------------|
//! | was read                         | a close                | unknown     |
//! | had arrived, and was not read    | a reset                | undelivered |
//! | arrived after the close          | a close, then a reset  | undelivered |
//!
//! This holds on loopback only. Across a network, anything on the way may send a reset, so only a failure to
//! connect counts. A node that closes a connection on purpose says so first: see `connection`.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use hyper_util::client::legacy;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use crate::pool::{Address, causes};

/// Whether `error`, from a request sent over a [`Stream`], shows that `node` did not read all of it.
pub(crate) fn was_undelivered(error: &legacy::Error, node: &Address) -> bool {
    let is_reset = |cause: &io::Error| matches!(cause.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe);
    error.is_connect() || node.is_local() && causes(error).filter_map(|cause| cause.downcast_ref()).any(is_reset)
}

/// A TCP stream that reports a reset which follows a close. A plain one reports only the end of its input.
pub(crate) struct Stream(pub TcpStream);

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.0).poll_read(context, buffer))?;
        let error = if buffer.filled().len() == before { self.0.take_error()? } else { None };
        Poll::Ready(error.map_or(Ok(()), Err))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn a_close_is_an_error_only_once_bytes_have_been_sent_after_it() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut stream = Stream(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap());
        drop(listener.accept().await.unwrap());
        assert_eq!(stream.read(&mut [0]).await.unwrap(), 0);

        stream.write_all(b"late").await.unwrap();
        let first_error = async {
            loop {
                if let Err(error) = stream.read(&mut [0]).await {
                    return error;
                }
            }
        };
        let error = tokio::time::timeout(std::time::Duration::from_secs(60), first_error).await.unwrap();
        assert!(matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe));
    }
}
