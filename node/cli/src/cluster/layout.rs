//! The data directory of `cluster up`.
//!
//! ```text
//! ports.json                         each node's ports, kept across restarts
//! cluster.json, endpoint             what is running
//! prod.us.cluster-1.replica-1.0/     a node's data
//! prod.us.cluster-1.replica-1.0.toml its settings, outside its data so that they outlast a lost disk
//! ```

use std::fs::{DirBuilder, File, TryLockError};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::ops::Range;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use dunlin_host::{Host, SystemHost};
use dunlin_topology::Topology;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::directory::{Directory, PORTS, Secrets, failure};
use crate::problem::{Problem, Result, refuse};
use crate::settings::{ClusterSettings, Settings};

const FORMAT: u64 = 1;

/// Below the ports that kernels give to outgoing connections, one of which could take the port of a dead node.
const PORT_RANGE: Range<u16> = 10_000..32_000;

/// What a topology asks for, once it is known to be one that can be run.
pub struct Plan {
    region_group: String,
    cluster: String,
    /// The full names of each replica and of its one node.
    replicas: Vec<(String, String)>,
}

impl Plan {
    pub fn new(topology: &Topology) -> Result<Self> {
        let ([group], [cluster]) = (&topology.region_groups[..], &topology.clusters().collect::<Vec<_>>()[..]) else {
            refuse!("`dunlin cluster up` runs one cluster in one region group; remove the others from the topology");
        };
        let mut replicas = Vec::new();
        for replica in &cluster.replicas {
            let name = &replica.full_name;
            let ([node], []) = (&replica.nodes[..], &replica.query_nodes[..]) else {
                refuse!(
                    "`dunlin cluster up` runs one data node per replica and no query nodes; give {name} a single node"
                );
            };
            replicas.push((name.clone(), node.full_name.clone()));
        }
        Ok(Self { region_group: group.name.clone(), cluster: cluster.full_name.clone(), replicas })
    }
}

/// A locked directory with a settings file for each node.
pub struct Layout {
    pub directory: Directory,
    pub region_group: String,
    pub secrets: Secrets,
    pub nodes: Vec<LocalNode>,
    _lock: File,
}

pub struct LocalNode {
    pub replica: String,
    pub ports: NodePorts,
    pub data: PathBuf,
    /// Runs it from any directory, in any environment.
    pub command: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct NodePorts {
    pub name: String,
    http: u16,
    peer: u16,
}

impl NodePorts {
    pub fn http_address(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.http).into()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.http_address())
    }
}

impl Layout {
    pub fn open(plan: Plan, settings: &Settings) -> Result<Self> {
        let (directory, lock) = lock(&settings.data)?;
        let ports = ports(&directory, &plan)?;
        let secrets = directory.secrets(settings)?;
        let program = std::env::current_exe().map_err(|error| failure("find", Path::new("dunlin"), &error))?;

        let mut settings = settings.clone();
        settings.root_secret = Some(secrets.root.clone());
        settings.cluster = ClusterSettings {
            name: Some(plan.cluster),
            members: ports.iter().map(|node| format!("{}={}:{}", node.name, Ipv4Addr::LOCALHOST, node.peer)).collect(),
            secret: Some(secrets.cluster.clone()),
            ..ClusterSettings::default()
        };
        let mut nodes = Vec::new();
        for (ports, (replica, _)) in ports.into_iter().zip(plan.replicas) {
            settings.data = directory.path(&ports.name);
            settings.listen = ports.http_address().to_string();
            settings.cluster.node = Some(ports.name.clone());
            let file = format!("{}.toml", ports.name);
            directory.write(&file, &settings.to_toml()?)?;
            let text = |path: &Path| path.to_string_lossy().into_owned();
            let command = vec![text(&program), "node".into(), "--config".into(), text(&directory.path(&file))];
            nodes.push(LocalNode { replica, ports, data: settings.data.clone(), command });
        }
        Ok(Self { directory, region_group: plan.region_group, secrets, nodes, _lock: lock })
    }
}

fn lock(path: &Path) -> Result<(Directory, File)> {
    let unusable = |error| failure("use the data directory", path, &error);
    DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(unusable)?;
    let directory = Directory(path.canonicalize().map_err(unusable)?);
    let name = path.display();
    // Every store has this file.
    if directory.path("format").exists() {
        refuse!("the data directory {name} belongs to `dunlin start` or `dunlin node`; choose another with --data");
    }
    let lock = File::options().create(true).append(true).open(directory.path("lock")).map_err(unusable)?;
    match lock.try_lock() {
        Ok(()) => Ok((directory, lock)),
        Err(TryLockError::WouldBlock) => {
            refuse!(
                "the data directory {name} is in use by another dunlin process; stop it or choose another with --data"
            )
        }
        Err(TryLockError::Error(error)) => Err(unusable(error)),
    }
}

/// The ports of the plan's nodes: those of the last run, if there was one.
fn ports(directory: &Directory, plan: &Plan) -> Result<Vec<NodePorts>> {
    let names = plan.replicas.iter().map(|(_, node)| node);
    let Some(text) = directory.read(PORTS)? else {
        let mut free = free_ports();
        let mut take = || free.next().ok_or_else(|| Problem::new("no loopback port is free; stop some servers"));
        let nodes = names.map(|name| Ok(NodePorts { name: name.clone(), http: take()?, peer: take()? }));
        let nodes: Vec<NodePorts> = nodes.collect::<Result<_>>()?;
        directory.write(PORTS, &format!("{:#}", json!({ "format": FORMAT, "nodes": nodes })))?;
        return Ok(nodes);
    };

    let name = directory.0.display();
    let stored: Value = serde_json::from_str(&text).unwrap_or_default();
    if stored["format"].as_u64() > Some(FORMAT) {
        refuse!("the data directory {name} has a newer format than this dunlin reads; run a newer dunlin");
    }
    let Ok(nodes) = Vec::<NodePorts>::deserialize(&stored["nodes"]) else {
        refuse!("the file {} is damaged; remove it to have new ports chosen", directory.path(PORTS).display());
    };
    if !nodes.iter().map(|node| &node.name).eq(names) {
        refuse!("the data directory {name} was made for another topology; use that one, or choose another with --data");
    }
    Ok(nodes)
}

/// Ports that nothing listens on. They start at random, so that two clusters are unlikely to want the same ones.
fn free_ports() -> impl Iterator<Item = u16> {
    let skipped = usize::from(u16::from_le_bytes((&SystemHost as &dyn Host).random_bytes())) % PORT_RANGE.len();
    let ports = PORT_RANGE.cycle().skip(skipped).take(PORT_RANGE.len());
    ports.filter(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
}
