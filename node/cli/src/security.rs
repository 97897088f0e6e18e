//! A server's certificates and root secrets, kept as fresh as their files.

use std::net::ToSocketAddrs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dunlin_api::{Client, RootSecrets};
use dunlin_peer::{TcpTransport, TlsTransport, Transport};
use dunlin_tls::{Dialer, Tls};

use crate::directory::{Secrets, read_root_secrets};
use crate::problem::{Problem, Result, refuse};
use crate::server;
use crate::settings::Settings;
use crate::tunnel::Tunnel;

/// Reading the files is the one way that notices every kind of change, a swapped symbolic link included.
const RELOAD_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Security {
    pub tls: Option<Tls>,
    pub root_secrets: RootSecrets,
    /// Whether the files, as they are now, cannot be used.
    is_stale: Arc<AtomicBool>,
}

/// The certificates of a server, which must be fit for talking to peers if it `has_peers`.
pub fn load_tls(settings: &Settings, has_peers: bool) -> Result<Option<Tls>> {
    let tls = Tls::load(&settings.tls).map_err(Problem::new)?;
    if has_peers && tls.as_ref().is_some_and(|tls| !tls.is_mutual()) {
        refuse!("peers check each other's certificates; set `tls.ca` to the authority that signs them");
    }
    Ok(tls)
}

/// Refuses a peer port that other machines could reach in cleartext, unless a setting allows just that.
pub fn check_peer_address(address: &str, settings: &Settings) -> Result<()> {
    if settings.tls.certificate.is_some() || settings.tls.allow_plaintext_peers {
        return Ok(());
    }
    let mut resolved =
        address.to_socket_addrs().map_err(|error| server::cannot_listen(address, "`cluster.listen`", &error))?;
    if resolved.any(|resolved| !resolved.ip().is_loopback()) {
        refuse!(
            "the peer port {address} is beyond loopback and would carry all data unencrypted; set `tls.certificate`, \
             `tls.key` and `tls.ca`, or accept that with `tls.allow_plaintext_peers = true`"
        );
    }
    Ok(())
}

/// `plain`, through the proxy if one is set, and under mutual TLS if there are certificates.
pub fn transport(plain: TcpTransport, settings: &Settings, tls: Option<&Tls>) -> Arc<dyn Transport> {
    let name = settings.cluster.node.clone().unwrap_or_default();
    match settings.routing.peer_proxy.clone() {
        Some(proxy) => secured(Tunnel { plain, proxy, name }, tls),
        None => secured(plain, tls),
    }
}

fn secured(plain: impl Transport, tls: Option<&Tls>) -> Arc<dyn Transport> {
    match tls {
        Some(tls) => Arc::new(TlsTransport::new(plain, tls.clone())),
        None => Arc::new(plain),
    }
}

/// The scheme of the URLs of processes with these settings.
pub fn scheme(settings: &Settings) -> &'static str {
    if settings.tls.certificate.is_some() { "https" } else { "http" }
}

impl Security {
    /// Follows the files of `tls` and `secrets` for the rest of the process's life.
    pub fn watch(tls: Option<Tls>, secrets: &Secrets) -> Result<Self> {
        let security = Self { tls, root_secrets: RootSecrets::new(&secrets.root), is_stale: Arc::default() };
        let (watcher, root_file) = (security.clone(), secrets.root_file.clone());
        if let Some(path) = &root_file {
            security.root_secrets.accept(read_root_secrets(path)?);
        }
        if security.tls.is_some() || root_file.is_some() {
            let thread = std::thread::Builder::new().name("reload".into()).spawn(move || watcher.follow(&root_file));
            thread.map_err(|error| Problem::new(format_args!("cannot start a thread ({error}); raise the limits")))?;
        }
        Ok(security)
    }

    /// How this process calls the others of its region group.
    pub fn dialer(&self) -> Dialer {
        Dialer::for_nodes(self.tls.as_ref())
    }

    /// A client of one of them, with the root secret.
    pub fn client(&self, url: &str) -> Result<Client> {
        Client::as_root(url, &self.root_secrets, self.dialer()).map_err(Problem::new)
    }

    pub fn is_stale(&self) -> bool {
        self.is_stale.load(Ordering::Relaxed)
    }

    fn follow(&self, root_file: &Option<PathBuf>) {
        let mut reported = Vec::new();
        loop {
            std::thread::sleep(RELOAD_INTERVAL);
            let outcomes = [self.reload_certificates(), root_file.as_deref().map_or(Ok(()), |it| self.reload_root(it))];
            let problems: Vec<String> = outcomes.into_iter().filter_map(Result::err).map(|it| it.to_string()).collect();
            for problem in problems.iter().filter(|problem| !reported.contains(*problem)) {
                tracing::warn!("{problem} What was last loaded stays in use.");
            }
            self.is_stale.store(!problems.is_empty(), Ordering::Relaxed);
            reported = problems;
        }
    }

    fn reload_certificates(&self) -> Result<()> {
        if self.tls.as_ref().map_or(Ok(false), Tls::reload).map_err(Problem::new)? {
            tracing::info!("the certificates have been reloaded");
        }
        Ok(())
    }

    fn reload_root(&self, path: &Path) -> Result<()> {
        if self.root_secrets.accept(read_root_secrets(path)?) {
            tracing::info!("the root secrets have been reloaded");
        }
        Ok(())
    }
}
