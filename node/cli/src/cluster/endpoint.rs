//! A region group's endpoint.

use std::net::SocketAddr;
use std::sync::Arc;

use dunlin_api::Proxy;
use dunlin_host::SystemHost;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::problem::{Result, refuse};
use crate::server;

pub struct Endpoint {
    pub url: String,
    /// How far its port is from the first endpoint's.
    pub offset: u16,
    pub proxy: Arc<Proxy>,
    /// Until it opens, connections wait in the kernel's queue.
    listener: Option<TcpListener>,
    serving: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Endpoint {
    /// Takes the port at `offset` from that of `first`, or any free one if that is zero.
    pub fn bind(mut first: SocketAddr, offset: u16) -> Result<Self> {
        match first.port().checked_add(offset) {
            _ if first.port() == 0 => {}
            Some(port) => first.set_port(port),
            None => refuse!("each region group needs a port from {} up; choose a lower one with --port", first.port()),
        }
        let listener = server::listen(first, "--port")?;
        Ok(Self { url: server::url(&listener)?, offset, proxy: Proxy::new(), listener: Some(listener), serving: None })
    }

    /// Serves from now until it is closed or dropped.
    pub fn open(&mut self) {
        if let Some(listener) = self.listener.take() {
            let (close, closed) = oneshot::channel();
            let serve = self.proxy.clone().serve(listener, Arc::new(SystemHost), async { drop(closed.await) });
            self.serving = Some((close, tokio::spawn(serve)));
        }
    }

    /// Stops listening, and waits for the requests in progress.
    pub async fn close(&mut self) {
        if let Some((close, serving)) = self.serving.take() {
            drop(close);
            let _ = serving.await;
        }
    }
}
