//! turmoil's TCP, with the faults that a program sees of a real one.
//!
//! turmoil's own partitions drop segments and never send them again, which ruins each connection for good. Real TCP
//! delivers them late, or breaks the connection. So a cut here holds bytes back at their receiver until it is mended,
//! and a reset loses them.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker, ready};

use async_trait::async_trait;
use dunlin_cluster::{Connection, Transport};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use turmoil::net::{TcpListener, TcpStream};

use crate::trace;

pub const PEER_PORT: u16 = 7000;

/// The state of each direction between two machines. Clones share it.
#[derive(Clone, Default)]
pub struct Network(Arc<Mutex<BTreeMap<(IpAddr, IpAddr), SharedLink>>>);

type SharedLink = Arc<Mutex<Link>>;

#[derive(Default)]
struct Link {
    /// Faults overlap, and the link is whole when each has been mended.
    cuts: u32,
    resets: u32,
    readers: Vec<Waker>,
}

impl Network {
    pub fn cut(&self, from: IpAddr, to: IpAddr) {
        self.change(from, to, |link| link.cuts += 1);
    }

    pub fn mend(&self, from: IpAddr, to: IpAddr) {
        self.change(from, to, |link| link.cuts -= 1);
    }

    /// Breaks the connections between the two at the end of `to`, which loses what it has not yet read.
    pub fn reset(&self, from: IpAddr, to: IpAddr) {
        self.change(from, to, |link| link.resets += 1);
    }

    /// Opens the peer port of the calling machine. It is open for as long as the listener is kept.
    pub async fn listen(&self) -> io::Result<(Arc<dyn Transport>, Arc<TcpListener>)> {
        let listener = Arc::new(TcpListener::bind((Ipv4Addr::UNSPECIFIED, PEER_PORT)).await?);
        Ok((Arc::new(SimulatedTransport { network: self.clone(), listener: Arc::downgrade(&listener) }), listener))
    }

    fn change(&self, from: IpAddr, to: IpAddr, change: impl FnOnce(&mut Link)) {
        let link = self.link(from, to);
        let mut link = link.lock();
        change(&mut link);
        link.readers.drain(..).for_each(Waker::wake);
    }

    fn link(&self, from: IpAddr, to: IpAddr) -> SharedLink {
        self.0.lock().entry((from, to)).or_default().clone()
    }

    fn attach(&self, tcp: TcpStream) -> io::Result<Connection> {
        let (here, there) = (tcp.local_addr()?, tcp.peer_addr()?);
        let incoming = self.link(there.ip(), here.ip());
        let resets = incoming.lock().resets;
        Ok(Box::new(Stream { tcp, name: format!("{here} to {there}"), incoming, resets }))
    }
}

struct SimulatedTransport {
    network: Network,
    /// Weak, as a job that a crash leaves behind keeps its node's transport.
    listener: Weak<TcpListener>,
}

#[async_trait]
impl Transport for SimulatedTransport {
    async fn connect(&self, address: &str) -> io::Result<Connection> {
        self.network.attach(TcpStream::connect(address).await?)
    }

    async fn accept(&self) -> io::Result<Connection> {
        let listener = self.listener.upgrade().ok_or(io::ErrorKind::NotConnected)?;
        self.network.attach(listener.accept().await?.0)
    }
}

struct Stream {
    tcp: TcpStream,
    name: String,
    incoming: SharedLink,
    /// Those of the link when this was opened.
    resets: u32,
}

impl Stream {
    fn check_not_reset(&self) -> io::Result<()> {
        if self.incoming.lock().resets == self.resets { Ok(()) } else { Err(io::ErrorKind::ConnectionReset.into()) }
    }
}

impl AsyncRead for Stream {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        self.check_not_reset()?;
        let mut link = self.incoming.lock();
        if link.cuts > 0 {
            link.readers.push(context.waker().clone());
            return Poll::Pending;
        }
        drop(link);
        Pin::new(&mut self.tcp).poll_read(context, buffer)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.check_not_reset()?;
        let length = ready!(Pin::new(&mut self.tcp).poll_write(context, bytes))?;
        tracing::debug!(target: "network", "{}: {}", self.name, bytes[..length].escape_ascii());
        trace::absorb(&[self.name.as_bytes(), &bytes[..length]]);
        trace::count("network writes", 1);
        Poll::Ready(Ok(length))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(context)
    }
}
