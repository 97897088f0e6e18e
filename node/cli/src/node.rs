//! `dunlin start` and `dunlin node`: one data node, with the HTTP interface in front of it.
//!
//! The log has a runtime to itself, so that no number of requests or queries can delay a heartbeat.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use dunlin_api::Api;
use dunlin_cluster::{DataNode, Member, NodeConfig, TcpTransport};
use dunlin_host::{Host, SystemHost};
use dunlin_kv::{ReadError, Timestamp};
use dunlin_store::LocalDisk;
use dunlin_v10::{Service, ServiceConfig};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::runtime::Handle;

use crate::arguments::{NodeOptions, ServerOptions};
use crate::directory::{Directory, ENDPOINT, PORTS, Secrets};
use crate::problem::{Problem, Result, refuse};
use crate::server;
use crate::settings::Settings;

/// The log's tasks mostly wait on the disk and on peers.
const MAX_LOG_THREADS: usize = 4;

/// How long a stopping node may spend handing over leadership and syncing. The log holds every acknowledged write, so
/// giving up loses nothing.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

/// The name of the cluster, and of the one node, of `dunlin start`. Data directories record it.
const LOCAL: &str = "local";

/// Changing it invalidates every cursor that clients hold.
const CURSOR_KEY_CONTEXT: &str = "dunlin cursor signing key, version 1";

/// A node's place in its cluster.
struct Membership {
    cluster: String,
    name: String,
    members: Vec<Member>,
    /// Where it listens for peers, if it has any.
    listen: Option<String>,
}

/// Runs a cluster of one node.
pub fn start(options: &ServerOptions) -> Result<()> {
    let settings = load_settings(options)?;
    settings.refuse_membership("start")?;
    let members = vec![Member { name: LOCAL.into(), ..Member::default() }];
    let membership = Membership { cluster: LOCAL.into(), name: LOCAL.into(), members, listen: None };
    run(&settings, membership, std::future::pending())
}

/// Runs the node that the `cluster` settings describe.
pub fn join(options: &NodeOptions) -> Result<()> {
    let settings = load_settings(&options.server)?;
    let membership = Membership::from_settings(&settings)?;
    run(&settings, membership, async {
        if !options.supervised {
            std::future::pending::<()>().await;
        }
        let _ = tokio::task::spawn_blocking(|| std::io::copy(&mut std::io::stdin(), &mut std::io::sink())).await;
    })
}

fn load_settings(options: &ServerOptions) -> Result<Settings> {
    let mut settings = Settings::load(&options.settings)?;
    if let Some(listen) = &options.listen {
        settings.listen.clone_from(listen);
    }
    Ok(settings)
}

impl Membership {
    fn from_settings(settings: &Settings) -> Result<Self> {
        let (Some(cluster), Some(name)) = (settings.cluster.name.clone(), settings.cluster.node.clone()) else {
            refuse!(
                "a node needs `cluster.name`, `cluster.node` and `cluster.members`; set them, or run `dunlin start`"
            );
        };
        let mut members: Vec<Member> = Vec::new();
        for text in &settings.cluster.members {
            let member = parse_member(text)?;
            if members.iter().any(|other| other.name == member.name || other.address == member.address) {
                refuse!("the setting `cluster.members` repeats the name or address of `{text}`; give each its own");
            }
            members.push(member);
        }
        let Some(own) = members.iter().find(|member| member.name == name) else {
            refuse!("the setting `cluster.members` has no entry for this node; add `{name}=HOST:PORT` to it");
        };
        if members.len() > 1 && (settings.root_secret.is_none() || settings.cluster.secret.is_none()) {
            refuse!(
                "the nodes of a cluster share their secrets; give each the same `root_secret` and `cluster.secret`"
            );
        }
        let listen = Some(settings.cluster.listen.clone().unwrap_or_else(|| own.address.clone()));
        Ok(Self { cluster, name, members, listen })
    }
}

fn parse_member(text: &str) -> Result<Member> {
    let has_port = |address: &str| address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    match text.split_once('=').filter(|(name, address)| !name.is_empty() && has_port(address)) {
        Some((name, address)) => Ok(Member { name: name.into(), address: address.into(), ..Member::default() }),
        None => refuse!("the setting `cluster.members` holds `{text}`; write each member as NAME=HOST:PORT"),
    }
}

/// Serves until a signal, until `orphaned` resolves, or until the node fails.
fn run(settings: &Settings, membership: Membership, orphaned: impl Future<Output = ()>) -> Result<()> {
    server::start_logging(&settings.log_level)?;
    let address = server::resolve(&settings.listen)?;
    let directory = Directory(settings.data.clone());
    if directory.path(PORTS).exists() {
        let path = directory.0.display();
        refuse!("the data directory {path} belongs to `dunlin cluster up`; run that, or choose another with --data");
    }
    let disk = LocalDisk::open(&directory.0, settings.storage).map_err(Problem::new)?;
    directory.remove(ENDPOINT)?;

    let log_runtime = server::runtime("log", MAX_LOG_THREADS)?;
    let query_runtime = server::runtime("query", usize::MAX)?;
    let outcome = query_runtime.block_on(async {
        let signal = server::stop_signal()?;
        let listener = server::listen(address, "--listen")?;
        let secrets = directory.secrets(settings)?;
        let node = start_data_node(log_runtime.handle(), settings, membership, &secrets, disk).await?;
        let stop = async {
            tokio::select! {
                () = signal => {}
                () = orphaned => {}
            }
        };
        serve(&node, listener, &directory, secrets, stop).await?;
        if tokio::time::timeout(SHUTDOWN_TIMEOUT, node.shutdown()).await.is_err() {
            tracing::warn!("stopping before the node has finished its shutdown");
        }
        Ok(())
    });
    // Dropping a runtime would wait for its blocked threads: a long query, or a read of standard input.
    query_runtime.shutdown_background();
    log_runtime.shutdown_background();
    outcome
}

async fn start_data_node(
    runtime: &Handle,
    settings: &Settings,
    Membership { cluster, name, members, listen }: Membership,
    secrets: &Secrets,
    disk: LocalDisk,
) -> Result<DataNode> {
    let (secret, log) = (secrets.cluster.clone(), settings.log.clone());
    let config = NodeConfig { cluster, name, members, may_found: true, directory: Default::default(), secret, log };
    let start = runtime.spawn(async move {
        let transport = match listen {
            None => TcpTransport::none(),
            Some(address) => TcpTransport::listen(&address)
                .await
                .map_err(|error| server::cannot_listen(&address, "`cluster.listen`", &error))?,
        };
        DataNode::start(config, Arc::new(SystemHost), Arc::new(disk), Arc::new(transport)).await.map_err(Problem::new)
    });
    start.await.map_err(|error| Problem::new(format_args!("the node failed to start: {error}")))?
}

/// Serves HTTP at once, so that `/ping` and `/admin/status` answer while the node is still unready.
async fn serve(
    node: &DataNode,
    listener: TcpListener,
    directory: &Directory,
    secrets: Secrets,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let url = server::url(&listener)?;
    let announce_then_watch = async {
        node.ready().await;
        server::announce(directory, &url)?;
        std::future::pending().await
    };
    let outcome = tokio::select! {
        biased;
        fault = node.stopped() => Err(Problem::new(fault)),
        failure = announce_then_watch => failure,
        () = api(node, secrets).serve(listener, stop) => Ok(()),
    };
    outcome.and(directory.remove(ENDPOINT))
}

fn api(node: &DataNode, secrets: Secrets) -> Api {
    let host: Arc<dyn Host> = Arc::new(SystemHost);
    let storage = Arc::new(node.clone());
    let v10 = Service::new(ServiceConfig {
        storage: storage.clone(),
        host: host.clone(),
        root_secret: secrets.root.clone(),
        cursor_key: blake3::derive_key(CURSOR_KEY_CONTEXT, secrets.cluster.as_bytes()),
        origin: dunlin_v10::Origin::default(),
    });
    Api { v10, storage, node: Arc::new(Process(node.clone())), root_secret: secrets.root, host }
}

/// This process, as the API sees it.
struct Process(DataNode);

#[async_trait]
impl dunlin_api::Node for Process {
    fn is_ready(&self) -> bool {
        self.0.status().ready
    }

    fn status(&self) -> Value {
        let mut status = json!(self.0.status());
        status["pid"] = std::process::id().into();
        status
    }

    async fn digest(&self, time: Timestamp) -> std::result::Result<[u8; 32], ReadError> {
        self.0.digest(time).await
    }
}
