//! Certificates for clients and peers.
//!
//! A process has one certificate of its own, signed by the fleet's authority. It shows that certificate both as a
//! server and as a client of other processes. It may also have a public one, for the name that applications use.
//!
//! | Connection | The server shows | The caller shows |
//! |---|---|---|
//! | An application, to the HTTP port | the public certificate if that has the name asked for, else its own | nothing |
//! | A process, to the HTTP port | the same | its own |
//! | A process, to the peer port | its own | its own |
//!
//! The HTTP port tells the first two apart by a protocol name that only Dunlin offers, so a browser is never asked for
//! a certificate. Each connection takes the files as they were last loaded, and keeps what it agreed until it closes.

mod authority;
mod dialer;
mod material;
mod server;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use authority::{Authority, Issued};
pub use dialer::Dialer;
pub use server::Tls;

/// Where a process's certificates are. Every file is PEM.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TlsSettings {
    /// Its own certificate, and after it any intermediates.
    pub certificate: Option<PathBuf>,
    /// The private key of `certificate`.
    pub key: Option<PathBuf>,
    /// The authorities that vouch for other processes.
    pub ca: Option<PathBuf>,
    /// What is shown to a client that asks for one of this certificate's names.
    pub public_certificate: Option<PathBuf>,
    /// The private key of `public_certificate`.
    pub public_key: Option<PathBuf>,
    /// Whether a peer port may be opened beyond loopback without TLS.
    pub allow_plaintext_peers: bool,
}

/// Why certificates cannot be used, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TlsError(String);

/// Makes ring the process's provider of cryptography, for the libraries that ask for the default one.
pub fn install_provider() {
    // This fails only if it has been done already.
    let _ = rustls::crypto::CryptoProvider::clone(&material::PROVIDER).install_default();
}
