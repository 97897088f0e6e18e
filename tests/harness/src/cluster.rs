//! `dunlin cluster up`, driven through `cluster.json` and the commands, as an operator's script would drive it.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Index;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::Deserialize;

use crate::node::{Life, Node, Role};
use crate::process::{Process, Workspace};
use crate::{Invocation, Result, Settings, Status, Topology, wait_for};

/// The processes of a topology. Each has a number, given in the order in which they appeared and never given again.
pub struct Cluster {
    // Fields are dropped in order, and the processes must stop before their directory goes.
    nodes: Vec<Node>,
    _supervisor: Process,
    workspace: Workspace,
    dunlin: PathBuf,
    endpoint: String,
    endpoints: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct Manifest {
    endpoints: BTreeMap<String, String>,
    processes: Vec<Node>,
}

impl Cluster {
    /// Starts the program `dunlin` on an empty directory, and waits until every process is ready.
    pub async fn start(dunlin: &Path, topology: &Topology, settings: &Settings<'_>) -> Result<Self> {
        let workspace = Workspace::new()?;
        let arguments = ["cluster", "up", &workspace.save(topology)?, "--port", "0"];
        let (_supervisor, endpoint) = workspace.launch(dunlin.as_os_str(), &arguments, settings).await?;
        let (nodes, endpoints, dunlin) = (Vec::new(), BTreeMap::new(), dunlin.to_owned());
        let mut cluster = Self { nodes, _supervisor, workspace, dunlin, endpoint, endpoints };
        cluster.refresh()?;
        cluster.wait_until_whole(&cluster.select(|_| true)).await?;
        Ok(cluster)
    }

    /// Reads `cluster.json` again, to learn of processes that were added or removed.
    pub fn refresh(&mut self) -> Result<()> {
        let manifest: Manifest = serde_json::from_slice(&fs::read(self.workspace.data().join("cluster.json"))?)?;
        for node in &mut self.nodes {
            node.is_removed |= manifest.processes.iter().all(|listed| listed.name != node.name);
        }
        for listed in manifest.processes {
            if self.find(&listed.name).is_err() {
                self.nodes.push(listed);
            }
        }
        self.endpoints = manifest.endpoints;
        Ok(())
    }

    /// The URL that spreads connections over the ready nodes of the first region group.
    pub fn endpoint(&self) -> &str {
        &self.endpoint
    }

    /// The URL of a region group.
    pub fn endpoint_of(&self, group: &str) -> Result<&str> {
        Ok(self.endpoints.get(group).ok_or_else(|| format!("the group {group} has no endpoint"))?)
    }

    /// The processes that meet `condition`, dead or alive, but not those that have been removed.
    pub fn select(&self, condition: impl Fn(&Node) -> bool) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&node| !self[node].is_removed && condition(&self[node])).collect()
    }

    /// The data nodes, dead or alive.
    pub fn data_nodes(&self) -> Vec<usize> {
        self.select(|node| node.role == Role::Data)
    }

    /// The process with a full name.
    pub fn find(&self, name: &str) -> Result<usize> {
        self.select(|node| node.name == name).pop().ok_or_else(|| format!("cluster.json does not list {name}").into())
    }

    /// The last lines that the processes printed.
    pub fn log_tail(&self) -> String {
        self.workspace.log_tail()
    }

    /// Starts a client command of dunlin's, which talks to `url` with the root secret.
    pub fn invoke(&self, url: &str, arguments: &[&str]) -> Result<Invocation> {
        Invocation::start(&self.dunlin, url, arguments)
    }

    /// Starts `dunlin topology plan` or `dunlin topology apply`.
    pub fn invoke_topology(&self, url: &str, verb: &str, topology: &Topology) -> Result<Invocation> {
        self.invoke(url, &["topology", verb, &self.workspace.save(topology)?])
    }

    /// Sends `kill -9` to all of `nodes`, and only then waits until they are gone.
    pub async fn kill(&mut self, nodes: &[usize]) -> Result<()> {
        for &node in nodes {
            self.nodes[node].kill()?;
        }
        for &node in nodes {
            self.wait_until_gone(node).await?;
        }
        Ok(())
    }

    /// Waits until a node's process no longer exists.
    pub async fn wait_until_gone(&mut self, node: usize) -> Result<()> {
        let node = &mut self.nodes[node];
        wait_for(&format!("{} to exit", node.name), async || Ok(node.has_ended().then_some(()))).await?;
        node.life = Life::Dead;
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
        self.nodes[node].pid = process.id();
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
        let node = &mut self.nodes[node];
        let (mut client, mut last) = (node.client(), None);
        let what = format!("{} to {what}", node.name);
        let waited = wait_for(&what, async || {
            node.check_running()?;
            last = client.status().await.ok();
            Ok(last.clone().filter(&condition))
        });
        waited.await.map_err(|error| format!("{error}; its last status was {last:?}").into())
    }

    /// Waits until each of `nodes` is ready and holds its shards, and its replica has a vote in its log.
    pub async fn wait_until_whole(&mut self, nodes: &[usize]) -> Result<()> {
        for &node in nodes {
            let is_query_node = self[node].role == Role::Query;
            let is_whole = |status: &Status| status.ready && (is_query_node || !status.is_filling);
            self.wait_for_status(node, "be ready and hold its shards", is_whole).await?;
        }
        for &node in nodes {
            self.voter_beside(node).await?;
        }
        Ok(())
    }

    /// Waits until exactly one living node votes for the replica of `node`, in the log that `node` follows.
    pub async fn voter_beside(&self, node: usize) -> Result<usize> {
        let node = &self[node];
        let is_beside = |other: &Node| other.replica == node.replica && other.cluster() == node.cluster();
        self.wait_for_one(&format!("one voter beside {}", node.name), is_beside, |status| status.voter).await
    }

    /// Waits until exactly one living node says that it leads the cluster with the full name `cluster`.
    pub async fn leader(&self, cluster: &str) -> Result<usize> {
        let what = format!("a leader of {cluster}");
        self.wait_for_one(&what, |node| node.cluster() == cluster, |status| status.is_leader).await
    }

    async fn wait_for_one(
        &self,
        what: &str,
        among: impl Fn(&Node) -> bool,
        condition: impl Fn(&Status) -> bool,
    ) -> Result<usize> {
        wait_for(what, async || {
            let mut found = Vec::new();
            for node in self.select(|node| node.is_living() && among(node)) {
                if self[node].client().status().await.is_ok_and(|status| condition(&status)) {
                    found.push(node);
                }
            }
            Ok(found.pop().filter(|_| found.is_empty()))
        })
        .await
    }

    fn dead_node(&self, node: usize) -> Result<&Node> {
        if self[node].is_living() {
            return Err(format!("{} has not been killed", self[node].name).into());
        }
        Ok(&self[node])
    }
}

impl Index<usize> for Cluster {
    type Output = Node;

    fn index(&self, node: usize) -> &Node {
        &self.nodes[node]
    }
}
