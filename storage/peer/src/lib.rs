//! Authenticated gRPC connections between nodes.
//!
//! A [`Transport`] moves bytes: TCP or mutual TLS in production, a simulated network in tests. Each connection starts with a
//! handshake in which both ends prove that they know the cluster's secret, and then carries HTTP/2.

mod handshake;
mod server;
mod tls;
mod transport;

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use hyper_util::rt::TokioIo;
use parking_lot::{Mutex, RwLock};
use tokio::runtime::Handle;
use tonic::transport::{Channel, Endpoint};

pub use handshake::{Credentials, PROTOCOL};
pub use server::serve;
pub use tls::TlsTransport;
pub use transport::{ByteStream, Connection, TcpTransport, Transport};

/// The largest message between nodes: the largest commit, the rest of its batch, and framing.
pub const MAX_MESSAGE_BYTES: usize = 96 << 20;

/// A connection that answers no ping for this long is dropped and made again.
const KEEP_ALIVE_TIMEOUT: Duration = Duration::from_secs(3);
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(1);

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// Bytes in flight on one stream: enough for 100 MB/s across a continent.
const STREAM_WINDOW_BYTES: u32 = 8 << 20;
/// Several streams' worth, so that one stalled stream does not block the others.
const CONNECTION_WINDOW_BYTES: u32 = 4 * STREAM_WINDOW_BYTES;

/// Each pair of nodes has a connection for each lane, so that bulk traffic never queues ahead of a heartbeat.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    /// Raft, and small questions.
    Control,
    /// Transactions on their way to the leader, reads, and copies of shards.
    Data,
}

/// Channels to the other nodes, by name. Each connects when first used, and again after a failure. Clones share them.
#[derive(Clone)]
pub struct Peers {
    peers: Arc<RwLock<BTreeMap<String, Peer>>>,
    transport: Arc<dyn Transport>,
    credentials: Credentials,
    runtime: Handle,
}

struct Peer {
    address: String,
    lanes: [Channel; 2],
}

impl Peers {
    /// No peers yet. The channels' tasks will run on the calling runtime, whoever uses them.
    pub fn new(transport: Arc<dyn Transport>, credentials: Credentials) -> Self {
        Self { peers: Arc::default(), transport, credentials, runtime: Handle::current() }
    }

    /// Makes the peers exactly `addresses`, by name. One whose address is unchanged keeps its connections.
    pub fn set(&self, addresses: BTreeMap<String, String>) {
        let _runtime = self.runtime.enter();
        let mut peers = self.peers.write();
        peers.retain(|name, peer| addresses.get(name) == Some(&peer.address));
        for (name, address) in addresses {
            peers.entry(name).or_insert_with(|| Peer {
                lanes: std::array::from_fn(|_| lazy_channel(&address, &self.transport, &self.credentials)),
                address,
            });
        }
    }

    /// The channel to the node called `name`, if there is such a peer.
    pub fn channel(&self, name: &str, lane: Lane) -> Option<Channel> {
        Some(self.peers.read().get(name)?.lanes[lane as usize].clone())
    }

    /// The peers' names, in order.
    pub fn names(&self) -> Vec<String> {
        self.peers.read().keys().cloned().collect()
    }
}

fn lazy_channel(address: &str, transport: &Arc<dyn Transport>, credentials: &Credentials) -> Channel {
    let (address, transport, credentials) = (address.to_owned(), transport.clone(), credentials.clone());
    let complaint = Arc::new(Mutex::new(String::new()));
    let connector = tower::service_fn(move |_| {
        let (address, transport, credentials) = (address.clone(), transport.clone(), credentials.clone());
        let complaint = complaint.clone();
        async move {
            let connect = async {
                let mut connection = tokio::time::timeout(CONNECT_TIMEOUT, transport.connect(&address)).await??;
                credentials.greet(&mut connection).await.map(|()| TokioIo::new(connection))
            };
            let outcome = connect.await;
            report(&address, outcome.as_ref().err(), &mut complaint.lock());
            outcome
        }
    });
    // The connector knows the address, so this one is only what goes in the `:authority` header.
    Endpoint::from_static("http://peer")
        .http2_keep_alive_interval(KEEP_ALIVE_INTERVAL)
        .keep_alive_timeout(KEEP_ALIVE_TIMEOUT)
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .connect_with_connector_lazy(connector)
}

/// Tells the operator of a refusal, which will not mend itself as a dropped connection does. It is tried again many
/// times a second, so `complaint` keeps what has been said.
fn report(address: &str, failure: Option<&io::Error>, complaint: &mut String) {
    let Some(error) = failure else { return complaint.clear() };
    let is_refusal = matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::InvalidData);
    if is_refusal && std::mem::replace(complaint, error.to_string()) != *complaint {
        tracing::warn!("cannot work with the peer at {address}: {error}");
    }
}
