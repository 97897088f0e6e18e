//! `dunlin cluster up`, driven through `cluster.json` and the commands, as an operator's script would drive it.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::ops::Index;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde::Deserialize;

use crate::machine::Machines;
use crate::node::{Life, Node, Role};
use crate::process::{Process, Workspace};
use crate::{Invocation, Network, Result, Settings, Status, Topology, wait_for};

/// The processes of a topology. Each has a number, given in the order in which they appeared and never given again.
pub struct Cluster {
    // Fields are dropped in order, and the processes must stop before their directory goes.
    nodes: Vec<Node>,
    _supervisor: Process,
    network: Option<Network>,
    machines: Option<Machines>,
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
        Self::launch(dunlin, topology, settings, Workspace::new()?, None, None).await
    }

    /// As [`Cluster::start`], with every connection between peers going through [`Cluster::network`]. HTTP does not.
    pub async fn start_behind_proxy(dunlin: &Path, topology: &Topology, settings: &Settings<'_>) -> Result<Self> {
        Self::launch(dunlin, topology, settings, Workspace::new()?, Some(Network::start()?), None).await
    }

    /// As [`Cluster::start_behind_proxy`], with clocks that can be set and disks that can be filled.
    pub async fn start_for_faults(dunlin: &Path, topology: &Topology, settings: &Settings<'_>) -> Result<Self> {
        let workspace = Workspace::new()?;
        let machines = Machines::build(workspace.path())?;
        Self::launch(dunlin, topology, settings, workspace, Some(Network::start()?), Some(machines)).await
    }

    async fn launch(
        dunlin: &Path,
        topology: &Topology,
        settings: &Settings<'_>,
        workspace: Workspace,
        network: Option<Network>,
        machines: Option<Machines>,
    ) -> Result<Self> {
        let proxy = network.as_ref().map(|it| it.serve_peers(workspace.data().join("ports.json"))).transpose()?;
        let mut settings = settings.to_vec();
        settings.extend(proxy.as_deref().map(|address| ("DUNLIN_ROUTING__PEER_PROXY", address)));
        settings.extend(machines.iter().flat_map(Machines::environment));
        let arguments = ["cluster", "up", &workspace.save(topology)?, "--port", "0"];
        let (_supervisor, endpoint) = workspace.launch(dunlin.as_os_str(), &arguments, &settings).await?;
        let (nodes, endpoints, dunlin) = (Vec::new(), BTreeMap::new(), dunlin.to_owned());
        let mut cluster = Self { nodes, _supervisor, network, machines, workspace, dunlin, endpoint, endpoints };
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

    /// The file that holds all that the processes printed.
    pub fn log(&self) -> PathBuf {
        self.workspace.log()
    }

    /// Adds a line to that file, to show when a test did something.
    pub fn note(&self, text: &str) -> Result<()> {
        Ok(self.workspace.open_log()?.write_all(format!("test | {text}\n").as_bytes())?)
    }

    /// The links between the processes.
    pub fn network(&self) -> Result<&Network> {
        Ok(self.network.as_ref().ok_or("the cluster was not started behind a proxy")?)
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
        nodes.iter().try_for_each(|&node| self.nodes[node].check_running())?;
        self.kill_if_running(nodes).await
    }

    /// As [`Cluster::kill`], for nodes that may have stopped already.
    pub async fn kill_if_running(&mut self, nodes: &[usize]) -> Result<()> {
        nodes.iter().for_each(|&node| self.nodes[node].signal(Signal::SIGKILL));
        for &node in nodes {
            self.wait_until_gone(node).await?;
        }
        Ok(())
    }

    /// Stops `nodes` from running, with their connections left open.
    pub fn freeze(&mut self, nodes: &[usize]) {
        nodes.iter().for_each(|&node| self.nodes[node].signal(Signal::SIGSTOP));
    }

    /// Lets them run again.
    pub fn thaw(&mut self, nodes: &[usize]) {
        nodes.iter().for_each(|&node| self.nodes[node].signal(Signal::SIGCONT));
    }

    /// The nodes whose processes have ended by themselves since this was last asked. They count as dead from now on.
    pub fn take_exits(&mut self) -> Vec<usize> {
        let mut exits = Vec::new();
        for (number, node) in self.nodes.iter_mut().enumerate() {
            if node.is_living() && node.has_ended() {
                node.life = Life::Dead;
                exits.push(number);
            }
        }
        exits
    }

    /// Puts a node's wall clock ahead of the true time. Like the next two, it outlasts a restart.
    pub fn set_clock_ahead(&mut self, node: usize, offset: Duration) -> Result<()> {
        self.nodes[node].defects.clock_micros = offset.as_micros().try_into()?;
        self.impose_defects(node)
    }

    /// Puts it behind.
    pub fn set_clock_behind(&mut self, node: usize, offset: Duration) -> Result<()> {
        self.nodes[node].defects.clock_micros = -i64::try_from(offset.as_micros())?;
        self.impose_defects(node)
    }

    /// Makes a node's writes fail beyond the first `bytes` of any file, as on a full disk. `None` lifts the limit.
    pub fn limit_files(&mut self, node: usize, bytes: Option<u64>) -> Result<()> {
        self.nodes[node].defects.max_file_bytes = bytes;
        self.impose_defects(node)
    }

    fn impose_defects(&mut self, node: usize) -> Result<()> {
        let machines = self.machines.as_ref().ok_or("the cluster was not started for faults")?;
        let node = &mut self.nodes[node];
        if node.has_ended() { Ok(()) } else { machines.impose(node.pid, node.defects) }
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
        let mut command = Command::new(program);
        command.args(arguments).envs(self.machines.iter().flat_map(Machines::environment));
        let process = self.workspace.spawn_named(&self[node].name, &mut command)?;
        self.nodes[node].pid = process.id();
        self.nodes[node].life = Life::Restarted(process);
        if self.machines.is_some() { self.impose_defects(node) } else { Ok(()) }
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
