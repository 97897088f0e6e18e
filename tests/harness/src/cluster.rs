//! `dunlin cluster up`, driven through `cluster.json` as an operator's script would drive it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::Deserialize;

use crate::process::{Process, Workspace};
use crate::{Client, Result, Settings, Status, wait_for};

/// The default topology of three replicas. Nodes are numbered from 0, in the order of `cluster.json`.
pub struct Cluster {
    // Fields are dropped in order, and the processes must stop before their directory goes.
    nodes: Vec<Node>,
    _supervisor: Process,
    workspace: Workspace,
    endpoint: String,
}

struct Node {
    listing: Listing,
    life: Life,
}

enum Life {
    /// The process that `cluster up` started, which is its child.
    Original,
    Restarted(Process),
    Dead,
}

#[derive(Deserialize)]
struct Manifest {
    processes: Vec<Listing>,
}

#[derive(Deserialize)]
struct Listing {
    name: String,
    url: String,
    pid: i32,
    command: Vec<String>,
    data: PathBuf,
}

impl Cluster {
    /// Starts the program `dunlin` on an empty directory, and waits until every node is ready and votes.
    pub async fn start(dunlin: &Path, settings: &Settings<'_>) -> Result<Self> {
        let workspace = Workspace::new()?;
        let arguments = ["cluster", "up", "--port", "0"];
        let (supervisor, endpoint) = workspace.launch(dunlin.as_os_str(), &arguments, settings).await?;
        let manifest: Manifest = serde_json::from_slice(&fs::read(workspace.data().join("cluster.json"))?)?;
        let nodes = manifest.processes.into_iter().map(|listing| Node { listing, life: Life::Original }).collect();
        let mut cluster = Self { nodes, _supervisor: supervisor, workspace, endpoint };
        for node in cluster.nodes() {
            cluster.wait_until_voting(node).await?;
        }
        Ok(cluster)
    }

    /// The URL that spreads connections over the ready nodes.
    pub fn endpoint(&self) -> &str {
        &self.endpoint
    }

    /// The number of each node, dead or alive.
    pub fn nodes(&self) -> Vec<usize> {
        (0..self.nodes.len()).collect()
    }

    /// The number of each node that has not been killed, or has been restarted since.
    pub fn living_nodes(&self) -> Vec<usize> {
        self.nodes().into_iter().filter(|&node| !matches!(self.nodes[node].life, Life::Dead)).collect()
    }

    /// A node's full name.
    pub fn name(&self, node: usize) -> &str {
        &self.nodes[node].listing.name
    }

    /// A node's own URL, which it keeps across restarts.
    pub fn url(&self, node: usize) -> &str {
        &self.nodes[node].listing.url
    }

    /// The last lines that the processes printed.
    pub fn log_tail(&self) -> String {
        self.workspace.log_tail()
    }

    /// Sends `kill -9` to all of `nodes`, and only then waits until they are gone.
    pub async fn kill(&mut self, nodes: &[usize]) -> Result<()> {
        for &node in nodes {
            self.nodes[node].kill()?;
        }
        for &node in nodes {
            let node = &mut self.nodes[node];
            wait_for("a killed node to die", async || Ok(node.has_ended().then_some(()))).await?;
            node.life = Life::Dead;
        }
        Ok(())
    }

    /// Removes the data directory of a dead node.
    pub fn wipe(&self, node: usize) -> Result<()> {
        Ok(fs::remove_dir_all(&self.dead_node(node)?.data)?)
    }

    /// Runs the command of a dead node, and does not wait for it to be ready.
    pub fn restart(&mut self, node: usize) -> Result<()> {
        let (program, arguments) = self.dead_node(node)?.command.split_first().ok_or("a node has no command")?;
        let process = self.workspace.spawn(Command::new(program).args(arguments))?;
        self.nodes[node].life = Life::Restarted(process);
        Ok(())
    }

    /// Waits until a node's status meets `condition`. `what` completes "gave up waiting for the node to ...".
    pub async fn wait_for_status(
        &mut self,
        node: usize,
        what: &str,
        condition: impl Fn(&Status) -> bool,
    ) -> Result<Status> {
        let (mut client, mut last) = (Client::new(self.url(node)), None);
        let node = &mut self.nodes[node];
        let what = format!("{} to {what}", node.listing.name);
        let waited = wait_for(&what, async || {
            node.check_running()?;
            last = client.status().await.ok();
            Ok(last.clone().filter(&condition))
        });
        waited.await.map_err(|error| format!("{error}; its last status was {last:?}").into())
    }

    /// Waits until a node serves queries and has a vote.
    pub async fn wait_until_voting(&mut self, node: usize) -> Result<Status> {
        self.wait_for_status(node, "be ready and vote", |status| status.ready && status.voter).await
    }

    /// Waits until exactly one living node says that it leads.
    pub async fn leader(&self) -> Result<usize> {
        wait_for("a leader", async || {
            let mut leaders = Vec::new();
            for node in self.living_nodes() {
                if Client::new(self.url(node)).status().await?.is_leader {
                    leaders.push(node);
                }
            }
            Ok(leaders.pop().filter(|_| leaders.is_empty()))
        })
        .await
    }

    fn dead_node(&self, node: usize) -> Result<&Listing> {
        match &self.nodes[node] {
            Node { listing, life: Life::Dead } => Ok(listing),
            Node { listing, .. } => Err(format!("{} has not been killed", listing.name).into()),
        }
    }
}

impl Node {
    fn has_ended(&mut self) -> bool {
        match &mut self.life {
            Life::Original => kill(Pid::from_raw(self.listing.pid), None).is_err(),
            Life::Restarted(process) => process.has_ended(),
            Life::Dead => true,
        }
    }

    fn check_running(&mut self) -> Result<()> {
        if self.has_ended() {
            return Err(format!("{} is not running", self.listing.name).into());
        }
        Ok(())
    }

    fn kill(&mut self) -> Result<()> {
        self.check_running()?;
        match &mut self.life {
            Life::Restarted(process) => process.kill(),
            _ => Ok(kill(Pid::from_raw(self.listing.pid), Signal::SIGKILL)?),
        }
    }
}

impl Drop for Node {
    /// A clean stop would wait to hand over to peers that are going too. `cluster up` stops its own children.
    fn drop(&mut self) {
        if let Life::Restarted(process) = &mut self.life {
            let _ = process.kill();
        }
    }
}
