//! A region group's endpoint.

use std::net::SocketAddr;
use std::sync::Arc;

use dunlin_api::{Listener, Proxy};
use dunlin_host::SystemHost;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::layout::Layout;
use crate::problem::{Result, refuse};
use crate::{security, server};

pub struct Endpoint {
    pub url: String,
    /// How far its port is from the first endpoint's.
    pub offset: u16,
    pub proxy: Arc<Proxy>,
    /// Until it opens, connections wait in the kernel's queue.
    listener: Option<Listener>,
    serving: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Endpoint {
    /// Takes the port at `offset` from that of `first`, or any free one if that is zero.
    pub fn bind(mut first: SocketAddr, offset: u16, layout: &Layout) -> Result<Self> {
        match first.port().checked_add(offset) {
            _ if first.port() == 0 => {}
            Some(port) => first.set_port(port),
            None => refuse!("each region group needs a port from {} up; choose a lower one with --port", first.port()),
        }
        let socket = server::listen(first, "--port")?;
        let url = server::url(security::scheme(&layout.settings), &socket)?;
        let listener = Listener { settings: layout.settings.http, tls: layout.security.tls.clone(), ..socket.into() };
        Ok(Self {
            url,
            offset,
            proxy: Proxy::dialing(layout.security.dialer()),
            listener: Some(listener),
            serving: None,
        })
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
