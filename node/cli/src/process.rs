//! The life of a node or a coordinator, from opening its directory to its exit.
//!
//! The log has a runtime to itself, so that no number of requests or queries can delay a heartbeat.
//!
//! ```text
//! SIGTERM, or removed ─▶ unready, still answering ─▶ stop listening ─▶ finish requests ─▶ hand over ─▶ exit 0
//!                        Ctrl-C, or `cluster up` died ─┘
//! ```

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use dunlin_api::{Listener, LocalGroup};
use dunlin_cluster::{DataNode, TcpTransport, Transport};
use dunlin_kv::{ReadError, Timestamp};
use dunlin_proto::map::ClusterMap;
use dunlin_store::{DiskSettings, LocalDisk};
use futures_util::future::LocalBoxFuture;
use serde_json::{Value, json};

use crate::addresses::AddressBook;
use crate::arguments::NodeOptions;
use crate::directory::{Directory, ENDPOINT, PORTS, Secrets};
use crate::membership::Membership;
use crate::monitoring::{self, Monitor};
use crate::problem::{Problem, Result, refuse};
use crate::security::{self, Security};
use crate::server::{self, Stop};
use crate::settings::Settings;

/// The log's tasks mostly wait on the disk and on peers.
const MAX_LOG_THREADS: usize = 4;

/// How long a stopping node may spend handing over leadership and syncing. The log holds every acknowledged write, so
/// giving up loses nothing.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

/// What a process is built from.
pub struct Parts {
    pub settings: Settings,
    pub membership: Membership,
    pub secrets: Secrets,
    pub disk: Arc<LocalDisk>,
    pub transport: Arc<dyn Transport>,
    pub security: Security,
}

/// What sets a node apart from a coordinator.
pub trait Program: Sized + Send + 'static {
    fn disk_settings(settings: &Settings) -> DiskSettings;

    /// Runs on the log's runtime.
    fn start(parts: Parts) -> impl Future<Output = Result<Self>> + Send;

    fn node(&self) -> &DataNode;

    async fn serve(&self, process: Arc<Process>, listener: Listener, stop: LocalBoxFuture<'_, ()>);

    async fn shutdown(&self);
}

/// This process, as the API sees it.
pub struct Process {
    pub node: DataNode,
    addresses: Option<Arc<AddressBook>>,
    is_stopping: AtomicBool,
}

/// The settings of `dunlin node` or `dunlin coordinator`.
pub fn load_settings(options: &NodeOptions) -> Result<Settings> {
    let mut settings = Settings::load_for_server(&options.server)?;
    settings.cluster.topology = options.topology.clone().or(settings.cluster.topology);
    settings.cluster.node = options.name.clone().or(settings.cluster.node);
    Ok(settings)
}

/// Serves until a signal, until the process is removed or fails, or, if it `is_supervised`, until its input closes.
pub fn run<P: Program>(settings: Settings, membership: Membership, is_supervised: bool) -> Result<()> {
    monitoring::start_logging(&settings, &membership.name)?;
    let tls = security::load_tls(&settings, membership.peer_address.is_some())?;
    membership.peer_address.iter().try_for_each(|address| security::check_peer_address(address, &settings))?;
    let address = server::resolve(&membership.http_address)?;
    let directory = Directory(settings.data.clone());
    if directory.path(PORTS).exists() {
        let path = directory.0.display();
        refuse!("the data directory {path} belongs to `dunlin cluster up`; run that, or choose another with --data");
    }
    let disk = Arc::new(LocalDisk::open(&directory.0, P::disk_settings(&settings)).map_err(Problem::new)?);
    directory.remove(ENDPOINT)?;
    // A node with no peers has nobody to send its clients to.
    let notice = Duration::from_millis(membership.peer_address.as_ref().map_or(0, |_| settings.routing.notice_ms));
    let addresses = membership.fleet.as_ref().map(|fleet| fleet.addresses.clone());

    let log_runtime = server::runtime("log", MAX_LOG_THREADS)?;
    let query_runtime = server::runtime("query", usize::MAX)?;
    let outcome = query_runtime.block_on(async {
        let signal = server::stop_signal()?;
        let socket = server::listen(address, "--listen")?;
        let url = server::url(security::scheme(&settings), &socket)?;
        let secrets = directory.secrets(&settings)?;
        let security = Security::watch(tls, &secrets)?;
        monitoring::start_tracing(&settings, &membership.name)?;
        let monitor = Monitor::start(&settings, &membership, security.clone())?;
        let listener = Listener {
            socket,
            settings: settings.http,
            tls: security.tls.clone(),
            root_secrets: Some(security.root_secrets.clone()),
            process: Some(monitor.clone()),
            slow_query: Duration::from_millis(settings.telemetry.slow_query_ms),
        };
        let start = log_runtime.spawn(async move {
            let plain = listen_for_peers(membership.peer_address.as_deref()).await?;
            let transport = security::transport(plain, &settings, security.tls.as_ref());
            P::start(Parts { settings, membership, secrets, disk, transport, security }).await
        });
        let program =
            start.await.map_err(|error| Problem::new(format_args!("the node failed to start: {error}")))??;
        let process = Process { node: program.node().clone(), addresses, is_stopping: false.into() };
        let process = monitor.process.get_or_init(|| Arc::new(process));
        serve(&program, process, listener, &url, &directory, process.until_stop(signal, is_supervised, notice)).await?;
        if tokio::time::timeout(SHUTDOWN_TIMEOUT, program.shutdown()).await.is_err() {
            tracing::warn!("stopping before the node has finished its shutdown");
        }
        Ok(())
    });
    dunlin_telemetry::flush_traces();
    // Dropping a runtime would wait for its blocked threads: a long query, or a read of standard input.
    query_runtime.shutdown_background();
    log_runtime.shutdown_background();
    outcome
}

async fn listen_for_peers(address: Option<&str>) -> Result<TcpTransport> {
    let Some(address) = address else { return Ok(TcpTransport::none()) };
    TcpTransport::listen(address).await.map_err(|error| server::cannot_listen(address, "`cluster.listen`", &error))
}

/// Serves HTTP at once, so that `/ping` and `/admin/status` answer while the node is still unready.
async fn serve(
    program: &impl Program,
    process: &Arc<Process>,
    listener: Listener,
    url: &str,
    directory: &Directory,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let announce_then_watch = async {
        process.node.ready().await;
        server::announce(directory, url)?;
        std::future::pending().await
    };
    let outcome = tokio::select! {
        biased;
        fault = process.node.stopped() => Err(Problem::new(fault)),
        failure = announce_then_watch => failure,
        () = program.serve(process.clone(), listener, Box::pin(stop)) => Ok(()),
    };
    outcome.and(directory.remove(ENDPOINT))
}

impl Process {
    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    /// Resolves when it is time to stop listening.
    async fn until_stop(&self, signal: impl Future<Output = Stop>, is_supervised: bool, notice: Duration) {
        let mut orphaned = pin!(async {
            if !is_supervised {
                std::future::pending::<()>().await;
            }
            let _ = tokio::task::spawn_blocking(|| std::io::copy(&mut std::io::stdin(), &mut std::io::sink())).await;
        });
        let stop = tokio::select! {
            stop = signal => stop,
            () = &mut orphaned => Stop::Interrupt,
            () = self.node.left() => {
                tracing::info!("stopping, having been removed from the cluster");
                Stop::Terminate
            }
        };
        self.is_stopping.store(true, Ordering::Relaxed);
        if stop == Stop::Terminate {
            let _ = tokio::time::timeout(notice, orphaned).await;
        }
    }
}

#[async_trait]
impl dunlin_api::Node for Process {
    fn is_ready(&self) -> bool {
        !self.is_stopping() && self.node.is_ready()
    }

    fn status(&self) -> Value {
        let mut status = json!(self.node.status());
        status["ready"] = self.is_ready().into();
        status["pid"] = std::process::id().into();
        status["version"] = env!("CARGO_PKG_VERSION").into();
        status["protocols"] = json!([dunlin_peer::PROTOCOL.start(), dunlin_peer::PROTOCOL.end()]);
        status
    }

    fn map(&self) -> Option<Arc<ClusterMap>> {
        self.node.map()
    }

    fn local_groups(&self) -> Vec<LocalGroup> {
        self.addresses.as_ref().map(|addresses| addresses.local_groups()).unwrap_or_default()
    }

    async fn digest(&self, time: Timestamp) -> std::result::Result<[u8; 32], ReadError> {
        self.node.digest(time).await
    }
}
