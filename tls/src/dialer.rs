//! The caller's side of a connection.

use std::io;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use rustls::client::Resumption;
use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::material::{Identity, PROVIDER, PemFile};
use crate::{Tls, TlsError};

pub(crate) const HTTP_1: &[u8] = b"http/1.1";

/// Offered beside HTTP/1.1 and never chosen. It asks the server to check the caller's certificate.
pub(crate) const PROCESS_MARK: &[u8] = b"dunlin-process";

static TRUSTING_SYSTEM: LazyLock<Arc<ClientConfig>> = LazyLock::new(|| config(system_roots(), None));

/// Whom a caller trusts, and what it shows. The default trusts the system's authorities and shows nothing.
#[derive(Clone, Default)]
pub struct Dialer(Kind);

#[derive(Clone, Default)]
enum Kind {
    #[default]
    System,
    Fixed(Arc<ClientConfig>),
    Nodes(Tls),
    Groups(Tls),
}

impl Dialer {
    /// Trusts only the authorities in the PEM file at `path`.
    pub fn trusting(path: &Path) -> Result<Self, TlsError> {
        Ok(Self(Kind::Fixed(config(PemFile::read(path)?.authorities()?, None))))
    }

    /// How a process with `tls`, or without any, calls other processes. It trusts only the fleet's authority.
    pub fn for_nodes(tls: Option<&Tls>) -> Self {
        Self(tls.cloned().map_or(Kind::System, Kind::Nodes))
    }

    /// How it calls another region group's endpoint, which may have a public certificate.
    pub fn for_groups(tls: Option<&Tls>) -> Self {
        Self(tls.cloned().map_or(Kind::System, Kind::Groups))
    }

    /// Whether it speaks for a process that has TLS, and so must send nothing in the clear.
    pub fn insists_on_tls(&self) -> bool {
        matches!(self.0, Kind::Nodes(_) | Kind::Groups(_))
    }

    /// Shakes hands over `stream` with a server that must prove to be `host`, a name or an address.
    pub async fn connect<S: AsyncRead + AsyncWrite + Unpin>(&self, host: &str, stream: S) -> io::Result<TlsStream<S>> {
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned()).map_err(io::Error::other)?;
        let config = match &self.0 {
            Kind::System => TRUSTING_SYSTEM.clone(),
            Kind::Fixed(config) => config.clone(),
            Kind::Nodes(tls) => tls.config_for_nodes()?,
            Kind::Groups(tls) => tls.config_for_groups()?,
        };
        TlsConnector::from(config).connect(name, stream).await
    }
}

pub(crate) fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

pub(crate) fn config(roots: RootCertStore, own: Option<&Identity>) -> Arc<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(PROVIDER.clone()).with_safe_default_protocol_versions();
    let builder = builder.expect("ring has ciphers for the default versions").with_root_certificates(roots);
    let mut config = match own {
        Some(own) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own.key.clone()))),
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = own.map(|_| PROCESS_MARK).into_iter().chain([HTTP_1]).map(<[u8]>::to_vec).collect();
    // A resumed session shows no certificate, so it could outlive one that has expired.
    config.resumption = Resumption::disabled();
    Arc::new(config)
}
