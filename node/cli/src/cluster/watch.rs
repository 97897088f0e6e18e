//! Asks the nodes for their status, to keep the proxy and `cluster.json` current.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use dunlin_api::{Client, Proxy};
use dunlin_kv::Timestamp;
use futures_util::future::join_all;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::layout::{Layout, LocalNode};
use crate::problem::{Problem, Result};

/// The file that describes the running cluster to scripts.
pub const MANIFEST: &str = "cluster.json";

const STARTUP_INTERVAL: Duration = Duration::from_millis(20);
const INTERVAL: Duration = Duration::from_millis(100);

/// A node that takes longer to give its status counts as unready.
const STATUS_TIMEOUT: Duration = Duration::from_secs(2);

/// After this long, startup says which nodes it is waiting for.
const STARTUP_PATIENCE: Duration = Duration::from_secs(15);

pub struct Watcher<'a> {
    layout: &'a Layout,
    proxy: Arc<Proxy>,
    endpoint: &'a str,
    nodes: Vec<Watched<'a>>,
}

struct Watched<'a> {
    node: &'a LocalNode,
    /// Its place among the proxy's nodes.
    place: usize,
    client: Client,
    /// Of the process that last ran it.
    pid: Cell<u32>,
}

/// The part of `/admin/status` that matters here.
#[derive(Deserialize)]
struct Status {
    pid: u32,
    ready: bool,
    applied_time: i64,
}

impl<'a> Watcher<'a> {
    /// `pids` are those of the processes that were started for the layout's nodes.
    pub fn new(layout: &'a Layout, proxy: Arc<Proxy>, endpoint: &'a str, pids: Vec<u32>) -> Result<Self> {
        let nodes = layout.nodes.iter().zip(pids).enumerate().map(|(place, (node, pid))| {
            let client = Client::new(&node.ports.url(), &layout.secrets.root).map_err(Problem::new)?;
            Ok(Watched { node, place, client, pid: pid.into() })
        });
        Ok(Self { layout, proxy, endpoint, nodes: nodes.collect::<Result<_>>()? })
    }

    /// Waits until each process that was started has been ready.
    pub async fn all_ready(&self) {
        join_all(self.nodes.iter().map(|watched| async {
            while timeout(STARTUP_PATIENCE, self.first_ready(watched)).await.is_err() {
                tracing::warn!("still waiting for {} to be ready", watched.node.ports.name);
            }
        }))
        .await;
    }

    async fn first_ready(&self, watched: &Watched<'_>) {
        loop {
            // A node left over from an earlier run may answer on the same port.
            if let Some(status) =
                watched.status().await.filter(|status| status.ready && status.pid == watched.pid.get())
            {
                // This stands in for the writes that the endpoint acknowledged in earlier runs.
                self.proxy.saw_write(Timestamp::from_micros(status.applied_time));
                return self.proxy.set_ready(watched.place, true);
            }
            sleep(STARTUP_INTERVAL).await;
        }
    }

    /// Follows each node, whoever restarts it. It never returns.
    pub async fn follow(&self) {
        join_all(self.nodes.iter().map(|watched| self.follow_node(watched))).await;
    }

    async fn follow_node(&self, watched: &Watched<'_>) {
        loop {
            sleep(INTERVAL).await;
            let status = watched.status().await;
            self.proxy.set_ready(watched.place, status.as_ref().is_some_and(|status| status.ready));
            if let Some(Status { pid, .. }) = status
                && watched.pid.replace(pid) != pid
            {
                tracing::info!("{} is running again, as process {pid}", watched.node.ports.name);
                // The cluster is worth more than the file that describes it.
                self.write_manifest().unwrap_or_else(|problem| problem.report());
            }
        }
    }

    pub fn write_manifest(&self) -> Result<()> {
        let processes: Vec<Value> = self.nodes.iter().map(Watched::describe).collect();
        let manifest = json!({ "endpoints": { &self.layout.region_group: self.endpoint }, "processes": processes });
        self.layout.directory.write(MANIFEST, &format!("{manifest:#}"))
    }
}

impl Watched<'_> {
    async fn status(&self) -> Option<Status> {
        let answer = timeout(STATUS_TIMEOUT, self.client.status()).await.ok()?.ok()?;
        serde_json::from_value(answer.body).ok()
    }

    fn describe(&self) -> Value {
        json!({
            "name": self.node.ports.name,
            "role": "data",
            "replica": self.node.replica,
            "url": self.node.ports.url(),
            "pid": self.pid.get(),
            "command": self.node.command,
            "data": self.node.data.to_string_lossy(),
        })
    }
}
