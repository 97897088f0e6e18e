//! Mutual TLS over another transport.

use std::io;

use async_trait::async_trait;
use dunlin_tls::{Dialer, Tls};

use crate::{Connection, Transport};

/// Encrypts every connection of a transport, and has both ends show a certificate from the fleet's authority.
pub struct TlsTransport<T> {
    plain: T,
    tls: Tls,
}

impl<T> TlsTransport<T> {
    /// `plain` with the certificates of `tls`, as they are when each connection is made.
    pub fn new(plain: T, tls: Tls) -> Self {
        Self { plain, tls }
    }
}

#[async_trait]
impl<T: Transport> Transport for TlsTransport<T> {
    async fn connect(&self, address: &str) -> io::Result<Connection> {
        let host = address.rsplit_once(':').map_or(address, |(host, _port)| host);
        Ok(Box::new(Dialer::for_nodes(Some(&self.tls)).connect(host, self.plain.connect(address).await?).await?))
    }

    async fn accept(&self) -> io::Result<Connection> {
        self.plain.accept().await
    }

    async fn secure(&self, accepted: Connection) -> io::Result<Connection> {
        Ok(Box::new(self.tls.accept_peer(accepted).await?))
    }
}
