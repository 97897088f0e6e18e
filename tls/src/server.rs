//! A process's certificates, and its side of the connections that it accepts.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;
use rustls::pki_types::UnixTime;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{Acceptor, ClientHello, ResolvesServerCert, WebPkiClientVerifier};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::server::TlsStream;
use tokio_rustls::{LazyConfigAcceptor, TlsAcceptor};

use crate::dialer::{self, HTTP_1, PROCESS_MARK};
use crate::material::{Identity, PROVIDER, PemFile};
use crate::{TlsError, TlsSettings};

/// A process's certificates. Clones share them, and so see each [`Tls::reload`].
#[derive(Clone)]
pub struct Tls {
    settings: Arc<TlsSettings>,
    current: Arc<RwLock<Arc<Loaded>>>,
}

#[derive(PartialEq, Eq)]
struct Files {
    own: [PemFile; 2],
    public: Option<[PemFile; 2]>,
    ca: Option<PemFile>,
}

struct Loaded {
    files: Files,
    identities: Arc<Identities>,
    for_clients: Arc<ServerConfig>,
    mutual: Option<Mutual>,
}

/// For connections between processes.
struct Mutual {
    roots: RootCertStore,
    server: Arc<ServerConfig>,
    to_nodes: Arc<ClientConfig>,
    /// Made when first needed, as it takes reading the system's roots.
    to_groups: OnceLock<Arc<ClientConfig>>,
}

#[derive(Debug)]
struct Identities {
    own: Identity,
    public: Option<Identity>,
}

impl Tls {
    /// Reads and checks the files of `settings`, or gives `None` if it names none.
    pub fn load(settings: &TlsSettings) -> Result<Option<Self>, TlsError> {
        if *settings == (TlsSettings { allow_plaintext_peers: settings.allow_plaintext_peers, ..Default::default() }) {
            return Ok(None);
        }
        let loaded = Loaded::new(Files::read(settings)?)?;
        Ok(Some(Self { settings: Arc::new(settings.clone()), current: Arc::new(RwLock::new(Arc::new(loaded))) }))
    }

    /// Reads the files again, and says whether they had changed. After an error the last good ones stay in use.
    pub fn reload(&self) -> Result<bool, TlsError> {
        let files = Files::read(&self.settings)?;
        if files == self.loaded().files {
            return Ok(false);
        }
        let loaded = Arc::new(Loaded::new(files)?);
        *self.current.write() = loaded;
        Ok(true)
    }

    /// When the first of its certificates expires, in seconds since 1970.
    pub fn expiry(&self) -> u64 {
        let Identities { own, public } = &*self.loaded().identities;
        public.iter().fold(own.expiry, |first, public| first.min(public.expiry))
    }

    /// Whether it has an authority, and so can talk to other processes.
    pub fn is_mutual(&self) -> bool {
        self.settings.ca.is_some()
    }

    /// Shakes hands on the HTTP port. A caller that says it is one of Dunlin's processes has to prove it.
    pub async fn accept_http<S: AsyncRead + AsyncWrite + Unpin>(&self, stream: S) -> io::Result<TlsStream<S>> {
        let (start, loaded) = (LazyConfigAcceptor::new(Acceptor::default(), stream).await?, self.loaded());
        let is_process = start.client_hello().alpn().is_some_and(|mut names| names.any(|name| name == PROCESS_MARK));
        let config = loaded.mutual.as_ref().filter(|_| is_process).map_or(&loaded.for_clients, |mutual| &mutual.server);
        start.into_stream(config.clone()).await
    }

    /// Shakes hands on the peer port, where every caller has to show a certificate.
    pub async fn accept_peer<S: AsyncRead + AsyncWrite + Unpin>(&self, stream: S) -> io::Result<TlsStream<S>> {
        let config = self.loaded().mutual()?.server.clone();
        TlsAcceptor::from(config).accept(stream).await
    }

    pub(crate) fn config_for_nodes(&self) -> io::Result<Arc<ClientConfig>> {
        Ok(self.loaded().mutual()?.to_nodes.clone())
    }

    pub(crate) fn config_for_groups(&self) -> io::Result<Arc<ClientConfig>> {
        let loaded = self.loaded();
        let mutual = loaded.mutual()?;
        let make = || {
            let mut roots = dialer::system_roots();
            roots.roots.extend(mutual.roots.roots.iter().cloned());
            dialer::config(roots, Some(&loaded.identities.own))
        };
        Ok(mutual.to_groups.get_or_init(make).clone())
    }

    fn loaded(&self) -> Arc<Loaded> {
        self.current.read().clone()
    }
}

impl Files {
    fn read(settings: &TlsSettings) -> Result<Self, TlsError> {
        let pair = |certificate: &Option<PathBuf>, key: &Option<PathBuf>, prefix| match (certificate, key) {
            (Some(certificate), Some(key)) => Ok([PemFile::read(certificate)?, PemFile::read(key)?]),
            _ => Err(TlsError(format!("TLS needs both `tls.{prefix}certificate` and `tls.{prefix}key`; set them"))),
        };
        let TlsSettings { certificate, key, ca, public_certificate, public_key, .. } = settings;
        let has_public = public_certificate.is_some() || public_key.is_some();
        Ok(Self {
            own: pair(certificate, key, "")?,
            public: has_public.then(|| pair(public_certificate, public_key, "public_")).transpose()?,
            ca: ca.as_deref().map(PemFile::read).transpose()?,
        })
    }
}

impl Loaded {
    fn new(files: Files) -> Result<Self, TlsError> {
        let identity = |[certificate, key]: &[PemFile; 2]| Identity::new(certificate, key);
        let (own, public) = (identity(&files.own)?, files.public.as_ref().map(identity).transpose()?);
        let identities = Arc::new(Identities { own, public });
        let for_clients = server_config(WebPkiClientVerifier::no_client_auth(), &identities, &[b"h2", HTTP_1]);
        let mutual = files.ca.as_ref().map(|ca| Mutual::new(ca, &files.own[0], &identities)).transpose()?;
        Ok(Self { files, identities, for_clients, mutual })
    }

    fn mutual(&self) -> io::Result<&Mutual> {
        self.mutual.as_ref().ok_or_else(|| io::Error::other("the setting `tls.ca` is missing"))
    }
}

impl Mutual {
    /// Refuses a certificate that other processes with this authority would refuse.
    fn new(ca: &PemFile, certificate: &PemFile, identities: &Arc<Identities>) -> Result<Self, TlsError> {
        let (roots, own) = (ca.authorities()?, &identities.own);
        let verifier = WebPkiClientVerifier::builder_with_provider(Arc::new(roots.clone()), PROVIDER.clone()).build();
        let verifier = verifier.map_err(|error| ca.fault(format_args!("cannot be used ({error}); replace it")))?;
        let as_client = || verifier.verify_client_cert(&own.key.cert[0], &own.key.cert[1..], UnixTime::now());
        if let Err(error) = own.check_as_server(&roots).and_then(|()| as_client()) {
            return Err(certificate.fault(format_args!(
                "would be refused by peers ({error}); have an authority in `tls.ca` sign it for both server and \
                 client use"
            )));
        }
        let (server, to_nodes) =
            (server_config(verifier, identities, &[HTTP_1]), dialer::config(roots.clone(), Some(own)));
        Ok(Self { roots, server, to_nodes, to_groups: OnceLock::new() })
    }
}

fn server_config(
    verifier: Arc<dyn ClientCertVerifier>,
    identities: &Arc<Identities>,
    protocols: &[&[u8]],
) -> Arc<ServerConfig> {
    let builder = ServerConfig::builder_with_provider(PROVIDER.clone()).with_safe_default_protocol_versions();
    let builder = builder.expect("ring has ciphers for the default versions");
    let mut config = builder.with_client_cert_verifier(verifier).with_cert_resolver(identities.clone());
    config.alpn_protocols = protocols.iter().map(|name| name.to_vec()).collect();
    Arc::new(config)
}

impl ResolvesServerCert for Identities {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let public =
            self.public.as_ref().filter(|public| hello.server_name().is_some_and(|name| public.has_name(name)));
        Some(public.unwrap_or(&self.own).key.clone())
    }
}
