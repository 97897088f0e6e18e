//! A port, and the terms on which it is served.

use std::sync::Arc;
use std::time::Duration;

use dunlin_tls::Tls;
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;

use crate::monitor::Monitored;
use crate::root::RootSecrets;

/// Timers longer than a day are surely a mistake of units.
const MAX_TIMEOUT_MS: u64 = 86_400_000;

/// An HTTP port. A bare [`TcpListener`] converts to one in cleartext with the default settings.
pub struct Listener {
    /// Where connections arrive.
    pub socket: TcpListener,
    /// How patient it is with them.
    pub settings: HttpSettings,
    /// With these it speaks only TLS, to its clients and to the servers that it passes requests on to.
    pub tls: Option<Tls>,
    /// The root secrets that it accepts, if they can change.
    pub root_secrets: Option<RootSecrets>,
    /// The process behind it.
    pub process: Option<Arc<dyn Monitored>>,
    /// A query that takes this long is logged.
    pub slow_query: Duration,
}

/// Limits on clients.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct HttpSettings {
    /// The time from a connection's opening, or from a later request's first byte, to the end of its headers.
    pub header_timeout_ms: u64,
    /// The time from there to the end of its body.
    pub body_timeout_ms: u64,
    /// How long a connection with no request in progress stays open.
    pub idle_timeout_ms: u64,
    /// Further connections wait in the kernel's queue.
    pub max_connections: u32,
}

impl From<TcpListener> for Listener {
    fn from(socket: TcpListener) -> Self {
        let settings = HttpSettings::default();
        Self { socket, settings, tls: None, root_secrets: None, process: None, slow_query: Duration::MAX }
    }
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self { header_timeout_ms: 60_000, body_timeout_ms: 60_000, idle_timeout_ms: 60_000, max_connections: 16_384 }
    }
}

impl HttpSettings {
    /// Says which setting is out of range, if any is.
    pub fn validate(&self) -> Result<(), String> {
        let timeouts =
            [("header", self.header_timeout_ms), ("body", self.body_timeout_ms), ("idle", self.idle_timeout_ms)];
        match timeouts.iter().find(|(_, millis)| !(1..=MAX_TIMEOUT_MS).contains(millis)) {
            Some((name, _)) => Err(format!("set `http.{name}_timeout_ms` to between 1 and {MAX_TIMEOUT_MS}")),
            None if self.max_connections == 0 => Err("set `http.max_connections` to at least 1".to_owned()),
            None => Ok(()),
        }
    }
}
