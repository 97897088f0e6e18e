//! The secrets of keys.
//!
//! A secret is `fn` and then, in URL-safe base64:
//!
//! ```text
//! version (1) | region group (2) | cluster (2) | database (8) | key id (8) | random (21)
//! ```
//!
//! It names its own `Key` document, so checking it takes one read. Zero for the region group and the cluster means
//! "wherever it is presented". With 168 random bits there is nothing to gain from a slow hash.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dunlin_host::Host;
use subtle::ConstantTimeEq;

use crate::{DatabaseId, Text};

const PREFIX: &str = "fn";
const FORMAT_VERSION: u8 = 1;
const PLACE_BYTES: usize = 4;
const RANDOM_BYTES: usize = 21;
const SECRET_BYTES: usize = 1 + PLACE_BYTES + 8 + 8 + RANDOM_BYTES;

/// What a secret says of its key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeySecret {
    /// The database that holds the `Key` document.
    pub(crate) home: DatabaseId,
    pub(crate) id: i64,
}

/// All that is kept of a secret.
pub(crate) struct SecretHash([u8; 32]);

impl KeySecret {
    pub(crate) fn generate(self, host: &(dyn Host + 'static)) -> Text {
        let random = host.random_bytes::<RANDOM_BYTES>();
        let (home, id) = (self.home.0.to_be_bytes(), self.id.to_be_bytes());
        let bytes = [&[FORMAT_VERSION][..], &[0; PLACE_BYTES], &home, &id, &random].concat();
        format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode(bytes)).into()
    }

    pub(crate) fn parse(secret: &str) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(secret.strip_prefix(PREFIX)?).ok()?;
        if bytes.len() != SECRET_BYTES || bytes[0] != FORMAT_VERSION {
            return None;
        }
        let (home, rest) = bytes[1 + PLACE_BYTES..].split_first_chunk()?;
        Some(Self { home: DatabaseId(u64::from_be_bytes(*home)), id: i64::from_be_bytes(*rest.first_chunk()?) })
    }
}

impl SecretHash {
    pub(crate) fn of(secret: &str) -> Self {
        Self(blake3::hash(secret.as_bytes()).into())
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Compares in constant time.
    pub(crate) fn matches(&self, stored: &[u8]) -> bool {
        self.0.ct_eq(stored).into()
    }
}
