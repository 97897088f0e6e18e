//! Where the processes of a topology listen: at their `host`, or on the loopback ports that `cluster up` chose.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use dunlin_api::LocalGroup;
use dunlin_coordinator::{Addresses, Process, Role};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::directory::failure;
use crate::problem::{Result, refuse};
use crate::security;
use crate::settings::Settings;

const FORMAT: u64 = 1;

/// How stale a process's copy of the ports file may be.
const REFRESH_INTERVAL: Duration = Duration::from_millis(50);

/// The ports file, which `cluster up` writes and its processes read.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Ports {
    format: u64,
    /// Every process that has ever been in the topology, so that no port passes from one to another.
    pub nodes: Vec<ProcessPorts>,
    #[serde(default)]
    pub groups: Vec<LocalGroup>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ProcessPorts {
    pub name: String,
    pub http: u16,
    pub peer: u16,
}

pub struct AddressBook {
    scheme: &'static str,
    places: Places,
}

enum Places {
    Hosts { http_port: u16, peer_port: u16 },
    Local { path: PathBuf, copy: Mutex<(Instant, Arc<Ports>)> },
}

impl Default for Ports {
    fn default() -> Self {
        Self { format: FORMAT, nodes: Vec::new(), groups: Vec::new() }
    }
}

impl Ports {
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read(path).map_err(|error| failure("read", path, &error))?;
        let stored: Value = serde_json::from_slice(&text).unwrap_or_default();
        if stored["format"].as_u64() > Some(FORMAT) {
            refuse!("the file {} has a newer format than this dunlin reads; run a newer dunlin", path.display());
        }
        let Ok(ports) = Self::deserialize(&stored) else {
            refuse!("the file {} is damaged; restore it from a copy", path.display());
        };
        Ok(ports)
    }

    pub fn of(&self, name: &str) -> Option<&ProcessPorts> {
        self.nodes.iter().find(|ports| ports.name == name)
    }
}

impl ProcessPorts {
    pub fn http_address(&self) -> String {
        format!("{}:{}", Ipv4Addr::LOCALHOST, self.http)
    }

    pub fn peer_address(&self) -> String {
        format!("{}:{}", Ipv4Addr::LOCALHOST, self.peer)
    }
}

impl AddressBook {
    pub fn open(settings: &Settings) -> Result<Self> {
        let places = match &settings.cluster.ports {
            None => Places::Hosts { http_port: settings.cluster.http_port, peer_port: settings.cluster.peer_port },
            Some(path) => {
                Places::Local { path: path.clone(), copy: Mutex::new((Instant::now(), Ports::read(path)?.into())) }
            }
        };
        Ok(Self { scheme: security::scheme(settings), places })
    }

    /// The `host:port` at which `process` serves HTTP.
    pub fn http(&self, process: &Process) -> Option<String> {
        match &self.places {
            Places::Hosts { http_port, .. } => at_host(process, *http_port),
            Places::Local { .. } => self.ports()?.of(&process.name).map(ProcessPorts::http_address),
        }
    }

    pub fn local_groups(&self) -> Vec<LocalGroup> {
        self.ports().map(|ports| ports.groups.clone()).unwrap_or_default()
    }

    fn ports(&self) -> Option<Arc<Ports>> {
        let Places::Local { path, copy } = &self.places else { return None };
        let (read_at, ports) = &mut *copy.lock();
        if read_at.elapsed() > REFRESH_INTERVAL {
            *read_at = Instant::now();
            // Ports never change, so the last copy is still right as far as it goes.
            *ports = Ports::read(path).map_or_else(|_| ports.clone(), Arc::new);
        }
        Some(ports.clone())
    }
}

impl Addresses for AddressBook {
    fn peer(&self, process: &Process) -> Option<String> {
        match &self.places {
            Places::Hosts { peer_port, .. } => at_host(process, *peer_port),
            Places::Local { .. } => self.ports()?.of(&process.name).map(ProcessPorts::peer_address),
        }
    }

    fn url(&self, process: &Process) -> Option<String> {
        self.http(process).map(|address| format!("{}://{address}", self.scheme))
    }
}

/// A coordinator shares its host with a data node, and takes the port after that node's.
fn at_host(process: &Process, port: u16) -> Option<String> {
    let (host, port) = (process.host.as_ref()?, port.checked_add((process.role == Role::Coordinator).into())?);
    Some(if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") })
}
