//! Both ends of a connection prove that they know the cluster's secret, without sending it.
//!
//! ```text
//! both     "DUNLIN", the oldest and the newest protocol that it speaks, 32 random bytes
//! caller   keyed hash of ("caller", both nonces)
//! callee   keyed hash of ("callee", both nonces), or zeros if the caller's was wrong
//! ```
//!
//! The nonces make a recorded proof useless, and the roles keep one end's proof from passing as the other's. This
//! authenticates the connection. Encrypting it is up to the transport.

use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use dunlin_host::Host;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::Connection;

const MAGIC: [u8; 6] = *b"DUNLIN";

/// The versions of everything sent between nodes that this release can work with. Two nodes need one in common, so a
/// release that adds a version keeps the one before it, and a fleet can be upgraded a node at a time.
pub const PROTOCOL: RangeInclusive<u16> = 1..=1;

/// How a TLS alert and a TLS handshake begin.
const TLS_OPENINGS: [[u8; 2]; 2] = [[0x15, 3], [0x16, 3]];

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(2);

type Nonce = [u8; 32];

/// What lets a node into one cluster.
#[derive(Clone)]
pub struct Credentials {
    key: [u8; 32],
    host: Arc<dyn Host>,
}

impl Credentials {
    /// The credentials of `cluster`. Clusters that share a secret still refuse each other.
    pub fn new(cluster: &str, secret: &str, host: Arc<dyn Host>) -> Self {
        let mut hasher = blake3::Hasher::new_derive_key("dunlin peer handshake 1");
        hasher.update(blake3::hash(cluster.as_bytes()).as_bytes()).update(secret.as_bytes());
        Self { key: hasher.finalize().into(), host }
    }

    /// The caller's half.
    pub(crate) async fn greet(&self, connection: &mut Connection) -> io::Result<()> {
        let exchange = async {
            let (ours, theirs) = self.exchange_nonces(connection).await?;
            send(connection, self.proof(b"caller", &ours, &theirs).as_bytes()).await?;
            if read_proof(connection).await? == self.proof(b"callee", &ours, &theirs) {
                Ok(())
            } else {
                Err(stranger())
            }
        };
        timeout(HANDSHAKE_TIMEOUT, exchange).await?
    }

    /// The callee's half.
    pub(crate) async fn answer(&self, connection: &mut Connection) -> io::Result<()> {
        let exchange = async {
            let (ours, theirs) = self.exchange_nonces(connection).await?;
            if read_proof(connection).await? != self.proof(b"caller", &theirs, &ours) {
                send(connection, &[0; blake3::OUT_LEN]).await?;
                return Err(stranger());
            }
            send(connection, self.proof(b"callee", &theirs, &ours).as_bytes()).await
        };
        timeout(HANDSHAKE_TIMEOUT, exchange).await?
    }

    async fn exchange_nonces(&self, connection: &mut Connection) -> io::Result<(Nonce, Nonce)> {
        let ours: Nonce = self.host.random_bytes();
        let (oldest, newest) = PROTOCOL.into_inner();
        send(connection, &[&MAGIC[..], &oldest.to_be_bytes(), &newest.to_be_bytes(), &ours].concat()).await?;
        match read_array(connection).await? {
            MAGIC => {}
            [kind, major, ..] if TLS_OPENINGS.contains(&[kind, major]) => {
                return Err(refusal("it uses TLS and this node does not".to_owned()));
            }
            _ => return Err(refusal("it is not the peer port of a Dunlin node".to_owned())),
        }
        let (their_oldest, their_newest) = (connection.read_u16().await?, connection.read_u16().await?);
        if their_oldest.max(oldest) > their_newest.min(newest) {
            return Err(refusal(format!(
                "it speaks protocols {their_oldest} to {their_newest} and this node {oldest} to {newest}; upgrade one \
                 release at a time"
            )));
        }
        Ok((ours, read_array(connection).await?))
    }

    fn proof(&self, role: &[u8; 6], caller: &Nonce, callee: &Nonce) -> blake3::Hash {
        blake3::Hasher::new_keyed(&self.key).update(role).update(caller).update(callee).finalize()
    }
}

/// TLS holds bytes back until it is flushed.
async fn send(connection: &mut Connection, bytes: &[u8]) -> io::Result<()> {
    connection.write_all(bytes).await?;
    connection.flush().await
}

/// `blake3::Hash` compares in constant time.
async fn read_proof(connection: &mut Connection) -> io::Result<blake3::Hash> {
    Ok(blake3::Hash::from_bytes(read_array(connection).await?))
}

async fn read_array<const N: usize>(connection: &mut Connection) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    connection.read_exact(&mut bytes).await?;
    Ok(bytes)
}

fn stranger() -> io::Error {
    refusal("it has another cluster name or cluster secret".to_owned())
}

fn refusal(reason: String) -> io::Error {
    io::Error::new(ErrorKind::PermissionDenied, reason)
}

#[cfg(test)]
mod tests {
    use dunlin_host::SystemHost;

    use super::*;

    fn credentials(cluster: &str, secret: &str) -> Credentials {
        Credentials::new(cluster, secret, Arc::new(SystemHost))
    }

    fn pipe() -> (Connection, Connection) {
        let (near, far) = tokio::io::duplex(1024);
        (Box::new(near), Box::new(far))
    }

    async fn shake(caller: Credentials, callee: Credentials) -> [Result<(), ErrorKind>; 2] {
        let (mut near, mut far) = pipe();
        let (greeted, answered) = tokio::join!(caller.greet(&mut near), callee.answer(&mut far));
        [greeted, answered].map(|result| result.map_err(|error| error.kind()))
    }

    #[tokio::test]
    async fn only_the_same_cluster_and_secret_pass() {
        let refused = [Err(ErrorKind::PermissionDenied); 2];
        assert_eq!(shake(credentials("us", "tern"), credentials("us", "tern")).await, [Ok(()); 2]);
        assert_eq!(shake(credentials("us", "tern"), credentials("us", "skua")).await, refused);
        assert_eq!(shake(credentials("us", "tern"), credentials("eu", "tern")).await, refused);
    }

    #[tokio::test]
    async fn a_caller_is_not_fooled_by_its_own_echo() {
        let (mut near, far) = pipe();
        tokio::spawn(async move {
            let (mut reader, mut writer) = tokio::io::split(far);
            tokio::io::copy(&mut reader, &mut writer).await
        });
        let error = credentials("us", "tern").greet(&mut near).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::PermissionDenied);
    }

    #[tokio::test]
    async fn a_newer_release_that_still_speaks_this_protocol_is_welcome() {
        let (mut near, mut far) = pipe();
        near.write_all(&[&b"DUNLIN\0\x01\0\x02"[..], &[7; 32]].concat()).await.unwrap();
        assert_eq!(credentials("us", "tern").exchange_nonces(&mut far).await.unwrap().1, [7; 32]);
        assert_eq!(&read_array(&mut near).await.unwrap(), b"DUNLIN\0\x01\0\x01");
    }

    #[tokio::test]
    async fn another_protocol_is_named() {
        for (opening, reason) in [
            (&b"GET / HTTP/1.1\r\n"[..], "not the peer port"),
            (b"\x15\x03\x03\0\x02\x02\x32", "uses TLS"),
            (b"DUNLIN\0\x02\0\x03", "protocols 2 to 3"),
            (b"DUNLIN\0\0\0\0", "protocols 0 to 0"),
        ] {
            let (mut near, mut far) = pipe();
            near.write_all(opening).await.unwrap();
            let error = credentials("us", "tern").answer(&mut far).await.unwrap_err();
            assert!(error.to_string().contains(reason), "{error}");
        }
    }
}
