//! The data directory of `cluster up`.
//!
//! ```text
//! ports.json                          each process's ports, kept across restarts, and each group's endpoint
//! groups.json                         what each region group's coordinators last asked for
//! cluster.json, endpoint              what is running
//! prod.us.cluster-1.replica-1.0/      a process's data
//! prod.us.cluster-1.replica-1.0.toml  its settings, outside its data so that they outlast a lost disk
//! prod.us.cluster-1.replica-1.0.yaml  the latest topology that has a place for it
//! ```

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::net::{Ipv4Addr, TcpListener};
use std::ops::Range;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use dunlin_api::LocalGroup;
use dunlin_coordinator::{Desired, Process, Role};
use dunlin_host::{Host, SystemHost};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::addresses::{Ports, ProcessPorts};
use crate::directory::{Directory, PORTS, Secrets, failure};
use crate::problem::{Result, refuse};
use crate::security::{self, Security};
use crate::settings::{ClusterSettings, Settings};

const GROUPS: &str = "groups.json";
const GROUPS_FORMAT: u64 = 1;

/// Below the ports that kernels give to outgoing connections, one of which could take the port of a dead node.
const PORT_RANGE: Range<u16> = 10_000..32_000;

/// A locked directory.
pub struct Layout {
    pub directory: Directory,
    pub security: Security,
    pub settings: Settings,
    secrets: Secrets,
    ports: Ports,
    program: PathBuf,
    _lock: File,
}

impl Layout {
    pub fn open(mut settings: Settings) -> Result<Self> {
        make_paths_absolute(&mut settings)?;
        let tls = security::load_tls(&settings, true)?;
        let (directory, lock) = lock(&settings.data)?;
        let path = directory.path(PORTS);
        let ports = if path.exists() { Ports::read(&path)? } else { Ports::default() };
        let secrets = directory.secrets(&settings)?;
        let program = std::env::current_exe().map_err(|error| failure("find", Path::new("dunlin"), &error))?;
        Ok(Self {
            directory,
            security: Security::watch(tls, &secrets)?,
            secrets,
            ports,
            settings,
            program,
            _lock: lock,
        })
    }

    /// Each region group's name and what it last had to run, or `None` for a new directory.
    pub fn saved_groups(&self) -> Result<Option<Vec<(String, Desired)>>> {
        let Some(text) = self.directory.read(GROUPS)? else { return Ok(None) };
        let (path, stored) = (self.directory.path(GROUPS), serde_json::from_str::<Value>(&text).unwrap_or_default());
        if stored["format"].as_u64() > Some(GROUPS_FORMAT) {
            refuse!("the file {} has a newer format than this dunlin reads; run a newer dunlin", path.display());
        }
        match Vec::deserialize(&stored["groups"]) {
            Ok(groups) if !groups.is_empty() => Ok(Some(groups)),
            _ => refuse!("the file {} is damaged; remove it, and pass the topology last applied", path.display()),
        }
    }

    pub fn save_groups(&self, groups: &[(&str, &Desired)]) -> Result<()> {
        self.directory.write(GROUPS, &json!({ "format": GROUPS_FORMAT, "groups": groups }).to_string())
    }

    /// Tells every process where the groups' endpoints are, and how far this command has followed each.
    pub fn publish(&mut self, groups: Vec<LocalGroup>) -> Result<()> {
        self.ports.groups = groups;
        self.save_ports()
    }

    /// The ports of a process that has been through [`Layout::prepare`].
    pub fn ports(&self, process: &Process) -> &ProcessPorts {
        self.ports.of(&process.name).expect("a process is prepared before it is used")
    }

    pub fn url(&self, process: &Process) -> String {
        format!("{}://{}", security::scheme(&self.settings), self.ports(process).http_address())
    }

    pub fn data(&self, process: &Process) -> PathBuf {
        self.directory.path(&process.name)
    }

    /// Runs `process` from any directory, in any environment.
    pub fn command(&self, process: &Process) -> Vec<String> {
        let text = |path: &Path| path.to_string_lossy().into_owned();
        let kind = if process.role == Role::Coordinator { "coordinator" } else { "node" };
        let settings = self.directory.path(&format!("{}.toml", process.name));
        vec![text(&self.program), kind.into(), "--config".into(), text(&settings)]
    }

    /// Gives each of a group's processes its ports and its files.
    pub fn prepare(&mut self, desired: &Desired) -> Result<()> {
        for process in &desired.processes {
            if self.ports.of(&process.name).is_none() {
                let mut free = free_ports().filter(|port| !self.is_given(*port));
                let (Some(http), Some(peer)) = (free.next(), free.next()) else {
                    refuse!("no loopback port is free; stop some servers");
                };
                drop(free);
                self.ports.nodes.push(ProcessPorts { name: process.name.clone(), http, peer });
            }
        }
        self.save_ports()?;
        desired.processes.iter().try_for_each(|process| self.write_settings(process, desired))
    }

    pub fn delete_data(&self, process: &Process) -> Result<()> {
        delete(&self.data(process))
    }

    /// Keeps a process's data where a later holder of its name will not find it and bring back a removed cluster.
    pub fn set_data_aside(&self, process: &Process) -> Result<()> {
        let (data, aside) = (self.data(process), self.directory.path(&format!("{}.removed", process.name)));
        if !data.exists() {
            return Ok(());
        }
        delete(&aside)?;
        fs::rename(&data, &aside).map_err(|error| failure("move", &data, &error))
    }

    /// Whether a process has its data open, as it still does for a while after it stops listening.
    pub fn is_data_in_use(&self, process: &Process) -> bool {
        let lock = File::open(self.data(process).join("lock"));
        lock.is_ok_and(|lock| matches!(lock.try_lock(), Err(TryLockError::WouldBlock)))
    }

    /// Whether something listens where `process` last did.
    pub fn is_listening(&self, process: &Process) -> bool {
        self.ports.of(&process.name).is_some_and(|ports| !is_free(ports.http))
    }

    fn is_given(&self, port: u16) -> bool {
        self.ports.nodes.iter().any(|ports| ports.http == port || ports.peer == port)
    }

    fn save_ports(&self) -> Result<()> {
        self.directory.write(PORTS, &format!("{:#}", json!(self.ports)))
    }

    fn write_settings(&self, process: &Process, desired: &Desired) -> Result<()> {
        let topology = format!("{}.yaml", process.name);
        if !process.is_leaving {
            self.directory.write_bytes(&topology, &desired.file)?;
        }
        let peers = desired.processes.iter().filter(|peer| peer.cluster == process.cluster && !process.may_found);
        let cluster = ClusterSettings {
            topology: Some(self.directory.path(&topology)),
            node: Some(process.name.clone()),
            members: peers.map(|peer| format!("{}={}", peer.name, self.ports(peer).peer_address())).collect(),
            may_found: process.may_found,
            ports: Some(self.directory.path(PORTS)),
            secret: Some(self.secrets.cluster.clone()),
            ..ClusterSettings::default()
        };
        let (data, root_secret_file) = (self.data(process), self.secrets.root_file.clone());
        let settings = Settings { data, listen: None, root_secret_file, cluster, ..self.settings.clone() };
        self.directory.write(&format!("{}.toml", process.name), &settings.to_toml()?)
    }
}

/// A process's command has to work from any directory.
fn make_paths_absolute(Settings { tls, root_secret_file, .. }: &mut Settings) -> Result<()> {
    let paths = [&mut tls.certificate, &mut tls.key, &mut tls.ca, &mut tls.public_certificate, &mut tls.public_key];
    for path in paths.into_iter().chain([root_secret_file]).flatten() {
        *path = std::path::absolute(&*path).map_err(|error| failure("find", path, &error))?;
    }
    Ok(())
}

fn delete(directory: &Path) -> Result<()> {
    match fs::remove_dir_all(directory) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(failure("remove", directory, &error)),
        _ => Ok(()),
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

/// Ports that nothing listens on. They start at random, so that two clusters are unlikely to want the same ones.
fn free_ports() -> impl Iterator<Item = u16> {
    let skipped = usize::from(u16::from_le_bytes((&SystemHost as &dyn Host).random_bytes())) % PORT_RANGE.len();
    PORT_RANGE.cycle().skip(skipped).take(PORT_RANGE.len()).filter(|&port| is_free(port))
}

fn is_free(port: u16) -> bool {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()
}
