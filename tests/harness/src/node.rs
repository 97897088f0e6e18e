//! One process of a cluster.

use std::path::PathBuf;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::Deserialize;

use crate::machine::Defects;
use crate::process::Process;
use crate::{Client, Result};

/// A data node, a query node or a coordinator, as `cluster.json` lists it.
#[derive(Deserialize)]
pub struct Node {
    /// Its full name.
    pub name: String,
    /// What it does.
    pub role: Role,
    /// The full name of the replica in which it runs.
    pub replica: String,
    /// Its own URL, which it keeps across restarts.
    pub url: String,
    /// Its data directory.
    pub data: PathBuf,
    /// The id of the process that runs it, or last did.
    pub pid: i32,
    pub(crate) command: Vec<String>,
    #[serde(skip)]
    pub(crate) life: Life,
    #[serde(skip)]
    pub(crate) is_removed: bool,
    #[serde(skip)]
    pub(crate) defects: Defects,
}

/// What a process does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// It holds shards.
    Data,
    /// It evaluates queries and holds no data.
    Query,
    /// It carries out the topology.
    Coordinator,
}

#[derive(Default)]
pub(crate) enum Life {
    /// The process that `cluster up` started, which is its child.
    #[default]
    Original,
    Restarted(Process),
    Dead,
}

impl Node {
    /// A client of this node alone.
    pub fn client(&self) -> Client {
        Client::new(&self.url)
    }

    /// The short name of its region group.
    pub fn group(&self) -> &str {
        self.name.split('.').nth(1).unwrap_or_default()
    }

    /// The full name of the cluster whose log it follows. A group's coordinators are a cluster of their own.
    pub fn cluster(&self) -> &str {
        self.name.match_indices('.').nth(2).map_or(&self.name, |(end, _)| &self.name[..end])
    }

    /// The name of its replica in a topology file.
    pub fn short_replica(&self) -> &str {
        self.replica.rsplit('.').next().unwrap_or_default()
    }

    /// Whether it has not been killed, or has been restarted since.
    pub fn is_living(&self) -> bool {
        !matches!(self.life, Life::Dead)
    }

    /// Whether the topology has dropped it, as of the last [`crate::Cluster::refresh`].
    pub fn is_removed(&self) -> bool {
        self.is_removed
    }

    /// Does nothing to a process that has ended, whose id may have passed to another.
    pub(crate) fn signal(&mut self, signal: Signal) {
        if !self.has_ended() {
            let _ = kill(Pid::from_raw(self.pid), signal);
        }
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        match &mut self.life {
            Life::Original => kill(Pid::from_raw(self.pid), None).is_err(),
            Life::Restarted(process) => process.has_ended(),
            Life::Dead => true,
        }
    }

    pub(crate) fn check_running(&mut self) -> Result<()> {
        if self.has_ended() {
            return Err(format!("{} is not running", self.name).into());
        }
        Ok(())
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
