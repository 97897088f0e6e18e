//! Reading certificates and keys, and checking them before any connection depends on them.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, RootCertStore};

use crate::TlsError;

/// Later than the year 9999, which is the last that a certificate can name.
const END_OF_TIME: Duration = Duration::from_secs(1 << 38);

#[expect(deprecated, reason = "ring has no post-quantum key exchange, which docs/security.md says")]
pub(crate) static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| Arc::new(ring::default_provider()));

/// A file as it was when it was read.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct PemFile {
    path: PathBuf,
    bytes: Vec<u8>,
}

/// A certificate with its key.
#[derive(Debug, Clone)]
pub(crate) struct Identity {
    pub key: Arc<CertifiedKey>,
    /// In seconds since 1970.
    pub expiry: u64,
}

impl PemFile {
    pub fn read(path: &Path) -> Result<Self, TlsError> {
        match std::fs::read(path) {
            Ok(bytes) => Ok(Self { path: path.to_owned(), bytes }),
            Err(error) => {
                Err(TlsError(format!("cannot read {} ({error}); check the path and its permissions", path.display())))
            }
        }
    }

    pub fn fault(&self, problem: impl Display) -> TlsError {
        TlsError(format!("the file {} {problem}", self.path.display()))
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, TlsError> {
        match CertificateDer::pem_slice_iter(&self.bytes).collect::<Result<Vec<_>, _>>() {
            Ok(certificates) if !certificates.is_empty() => Ok(certificates),
            _ => Err(self.fault("holds no whole certificate; give one in PEM form")),
        }
    }

    pub fn authorities(&self) -> Result<RootCertStore, TlsError> {
        let mut roots = RootCertStore::empty();
        for certificate in self.certificates()? {
            roots.add(certificate).map_err(|_| self.fault("holds a malformed certificate; replace it"))?;
        }
        Ok(roots)
    }
}

impl Identity {
    pub fn new(certificate: &PemFile, key: &PemFile) -> Result<Self, TlsError> {
        // The parser's own message may quote the file.
        let private = PrivateKeyDer::from_pem_slice(&key.bytes)
            .map_err(|_| key.fault("holds no private key; give one in PEM form, without a passphrase"))?;
        let chain = certificate.certificates()?;
        let expiry = expiry(&chain[0]).ok_or_else(|| certificate.fault("holds a malformed certificate; replace it"))?;
        if expiry < UnixTime::now().as_secs() {
            return Err(certificate.fault("holds a certificate that has expired; renew it"));
        }
        match CertifiedKey::from_der(chain, private, &PROVIDER) {
            Ok(key) => Ok(Self { key: Arc::new(key), expiry }),
            Err(rustls::Error::InconsistentKeys(_)) => {
                Err(key.fault(format_args!("is not the key of {}; give a matching pair", certificate.path.display())))
            }
            Err(error) => Err(key.fault(format_args!("cannot be used ({error}); give an RSA, ECDSA or Ed25519 key"))),
        }
    }

    pub fn has_name(&self, name: &str) -> bool {
        let parsed = ParsedCertificate::try_from(&self.key.cert[0]).ok().zip(ServerName::try_from(name).ok());
        parsed.is_some_and(|(certificate, name)| verify_server_name(&certificate, &name).is_ok())
    }

    /// Checks it as a client that trusts `roots` would, but for its names.
    pub fn check_as_server(&self, roots: &RootCertStore) -> Result<(), rustls::Error> {
        verify(&self.key.cert[0], &self.key.cert[1..], roots, UnixTime::now())
    }
}

fn verify(
    certificate: &CertificateDer,
    intermediates: &[CertificateDer],
    roots: &RootCertStore,
    time: UnixTime,
) -> Result<(), rustls::Error> {
    let (parsed, algorithms) = (ParsedCertificate::try_from(certificate)?, PROVIDER.signature_verification_algorithms);
    verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, time, algorithms.all)
}

/// The verifier has no accessor for the date, but names it when it finds that it has passed.
fn expiry(certificate: &CertificateDer) -> Option<u64> {
    match verify(certificate, &[], &RootCertStore::empty(), UnixTime::since_unix_epoch(END_OF_TIME)) {
        Err(rustls::Error::InvalidCertificate(CertificateError::ExpiredContext { not_after, .. })) => {
            Some(not_after.as_secs())
        }
        _ => None,
    }
}
