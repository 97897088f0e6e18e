//! The secrets of keys and tokens.
//!
//! A secret is `fn` and then, in URL-safe base64:
//!
//! ```text
//! kind (1) | region group (2) | cluster (2) | database (8) | document id (8) | random (21)
//! ```
//!
//! It names its own document, so checking it takes one read, and its [`Origin`], so any node can send a request to
//! the right cluster with no read at all. With 168 random bits there is nothing to gain from a slow hash.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dunlin_host::Host;
use subtle::ConstantTimeEq;

use crate::{CollectionId, DatabaseId, Reference, Text};

const PREFIX: &str = "fn";
const PLACE_BYTES: usize = 4;
const RANDOM_BYTES: usize = 21;
const SECRET_BYTES: usize = 1 + PLACE_BYTES + 8 + 8 + RANDOM_BYTES;

/// Changing it strands every secret that clients hold.
const PLACE_CONTEXT: &str = "dunlin place names in secrets, version 1";

/// The region group and the cluster that made a secret. The default is that of a server which is in no region group,
/// and such a secret belongs wherever it is presented.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Origin {
    /// The [`Origin::code`] of the region group's short name.
    pub group: u16,
    /// The [`Origin::code`] of the cluster's short name.
    pub cluster: u16,
}

impl Origin {
    /// The origin of the secrets that `cluster` of `group` makes, such as `cluster-1` of `us`.
    pub fn new(group: &str, cluster: &str) -> Self {
        Self { group: Self::code(group), cluster: Self::code(cluster) }
    }

    /// What stands for a name in a secret. It is a hash, so that groups need no shared register, and is never zero.
    pub fn code(name: &str) -> u16 {
        let hash = blake3::derive_key(PLACE_CONTEXT, name.as_bytes());
        u16::from_be_bytes([hash[0], hash[1]]).max(1)
    }

    /// Where `secret`, which may have a scope, claims to come from. This does not show that it is valid.
    pub fn of(secret: &str) -> Option<Self> {
        let (_, bytes) = decode(secret.split(':').next()?)?;
        let code = |at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
        Some(Self { group: code(1), cluster: code(3) }).filter(|origin| *origin != Self::default())
    }
}

fn decode(secret: &str) -> Option<(SecretKind, [u8; SECRET_BYTES])> {
    let mut bytes = [0; SECRET_BYTES];
    let length = URL_SAFE_NO_PAD.decode_slice(secret.strip_prefix(PREFIX)?, &mut bytes).ok()?;
    let kind = [SecretKind::Key, SecretKind::Token].into_iter().find(|kind| *kind as u8 == bytes[0])?;
    (length == SECRET_BYTES).then_some((kind, bytes))
}

/// The first byte of a secret. A new layout takes a new number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SecretKind {
    Key = 1,
    Token = 2,
}

/// What a secret says of its document.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SecretName {
    pub(crate) kind: SecretKind,
    /// The database that holds the document.
    pub(crate) home: DatabaseId,
    pub(crate) id: i64,
}

/// All that is kept of a secret.
pub(crate) struct SecretHash([u8; 32]);

impl SecretName {
    pub(crate) fn generate(self, origin: Origin, host: &(dyn Host + 'static)) -> Text {
        let random = host.random_bytes::<RANDOM_BYTES>();
        let (home, id) = (self.home.0.to_be_bytes(), self.id.to_be_bytes());
        let (group, cluster) = (origin.group.to_be_bytes(), origin.cluster.to_be_bytes());
        let bytes = [&[self.kind as u8][..], &group, &cluster, &home, &id, &random].concat();
        format!("{PREFIX}{}", URL_SAFE_NO_PAD.encode(bytes)).into()
    }

    pub(crate) fn parse(secret: &str) -> Option<Self> {
        let (kind, bytes) = decode(secret)?;
        let (home, rest) = bytes[1 + PLACE_BYTES..].split_first_chunk()?;
        Some(Self { kind, home: DatabaseId(u64::from_be_bytes(*home)), id: i64::from_be_bytes(*rest.first_chunk()?) })
    }

    /// Its document, within `home`.
    pub(crate) fn reference(self) -> Reference {
        let collection = match self.kind {
            SecretKind::Key => CollectionId::KEY,
            SecretKind::Token => CollectionId::TOKEN,
        };
        Reference::new(collection, self.id)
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Clients keep their secrets, so what these say must never change.
    #[test]
    fn secrets_keep_their_meaning() {
        for (secret, kind) in [
            ("fnAYpSovEAAAAAAAAAAAZjIC5CpxAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA", SecretKind::Key),
            ("fnAopSovEAAAAAAAAAAAZjIC5CpxAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA", SecretKind::Token),
        ] {
            let name = SecretName { kind, home: DatabaseId::ROOT, id: 0x0663_202e_42a7_1000 };
            assert_eq!(SecretName::parse(secret), Some(name));
            assert_eq!(Origin::of(secret), Some(Origin::new("us", "cluster-2")));
        }
    }
}
