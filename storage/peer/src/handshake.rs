//! Both ends of a connection prove that they know the cluster's secret, without sending it.
//!
//! ```text
//! both     "DUNLIN", protocol version, 32 random bytes
//! caller   keyed hash of ("caller", both nonces)
//! callee   keyed hash of ("callee", both nonces), or zeros if the caller's was wrong
//! ```
//!
//! The nonces make a recorded proof useless, and the roles keep one end's proof from passing as the other's. This
//! authenticates the connection. It does not encrypt it.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use dunlin_host::Host;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::Connection;

const MAGIC: [u8; 6] = *b"DUNLIN";

/// The version of everything that is sent between nodes.
const PROTOCOL_VERSION: u16 = 1;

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
            connection.write_all(self.proof(b"caller", &ours, &theirs).as_bytes()).await?;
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
                connection.write_all(&[0; blake3::OUT_LEN]).await?;
                return Err(stranger());
            }
            connection.write_all(self.proof(b"callee", &theirs, &ours).as_bytes()).await
        };
        timeout(HANDSHAKE_TIMEOUT, exchange).await?
    }

    async fn exchange_nonces(&self, connection: &mut Connection) -> io::Result<(Nonce, Nonce)> {
        let ours: Nonce = self.host.random_bytes();
        connection.write_all(&[&MAGIC[..], &PROTOCOL_VERSION.to_be_bytes(), &ours].concat()).await?;
        if read_array(connection).await? != MAGIC {
            return Err(refusal("it is not the peer port of a Dunlin node".to_owned()));
        }
        let version = connection.read_u16().await?;
        if version != PROTOCOL_VERSION {
            return Err(refusal(format!("it speaks protocol {version} and this node speaks {PROTOCOL_VERSION}")));
        }
        Ok((ours, read_array(connection).await?))
    }

    fn proof(&self, role: &[u8; 6], caller: &Nonce, callee: &Nonce) -> blake3::Hash {
        blake3::Hasher::new_keyed(&self.key).update(role).update(caller).update(callee).finalize()
    }
}

/// Tells the operator of a refusal, which will not mend itself as a dropped connection does.
pub(crate) fn report(address: &str, error: &io::Error) {
    if error.kind() == ErrorKind::PermissionDenied {
        tracing::warn!("cannot work with the peer at {address}: {error}");
    }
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
    async fn another_protocol_is_named() {
        for (opening, reason) in [(&b"GET / HTTP/1.1\r\n"[..], "not the peer port"), (b"DUNLIN\0\x02", "protocol 2")] {
            let (mut near, mut far) = pipe();
            near.write_all(opening).await.unwrap();
            let error = credentials("us", "tern").answer(&mut far).await.unwrap_err();
            assert!(error.to_string().contains(reason), "{error}");
        }
    }
}
