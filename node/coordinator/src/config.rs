//! What a coordinator is told about itself.

use dunlin_cluster::{LogSettings, Member, NodeConfig};
use dunlin_placement::{Addresses, Process, Role, ShardSettings};
use dunlin_proto::map::Directory;
use dunlin_topology::Topology;
use serde::{Deserialize, Serialize};

use crate::CoordinatorError;
use crate::error::Result;

/// Nothing here needs a fresher clock, and each tick is a synced write.
const TICK_MS: u64 = 1_000;

/// Timers longer than a day are surely a mistake of units.
const MAX_TIMER_MS: u64 = 86_400_000;

/// One coordinator's place in its region group.
#[derive(Clone)]
pub struct CoordinatorConfig {
    /// Such as `prod.us.coordinators.replica-1`.
    pub name: String,
    /// The group's coordinators, as [`members`] gives them.
    pub members: Vec<Member>,
    /// Whether they may start afresh if all of their disks are empty. One that is being added must not.
    pub may_found: bool,
    /// A topology file, which is used only if none is stored.
    pub topology: Vec<u8>,
    /// What every node of the group proves that it knows.
    pub secret: String,
    /// How the coordinators' own log behaves, but for `tick_ms`.
    pub log: LogSettings,
    /// How large the group's shards are.
    pub shards: ShardSettings,
    /// How patient it is.
    pub settings: CoordinatorSettings,
}

/// How patient a coordinator is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CoordinatorSettings {
    /// A node that has been down or behind for this long is no longer waited for.
    pub dead_after_ms: u64,
    /// How long a node is unready before it is removed, so that load balancers notice.
    pub drain_ms: u64,
}

impl Default for CoordinatorSettings {
    fn default() -> Self {
        Self { dead_after_ms: 10_000, drain_ms: 2_000 }
    }
}

impl CoordinatorConfig {
    /// Checks the settings. Returns the short name of the region group, and the settings of the node underneath.
    pub(crate) fn check(&self) -> Result<(String, NodeConfig)> {
        self.shards.validate().map_err(CoordinatorError::Invalid)?;
        if self.settings.dead_after_ms.max(self.settings.drain_ms) > MAX_TIMER_MS {
            let problem = format!("Set coordinator.dead_after_ms and coordinator.drain_ms to at most {MAX_TIMER_MS}.");
            return Err(CoordinatorError::Invalid(problem));
        }
        let [environment, group, cluster @ "coordinators", _] = self.name.split('.').collect::<Vec<_>>()[..] else {
            let problem =
                format!("{:?} is not a coordinator's name, such as prod.us.coordinators.replica-1.", self.name);
            return Err(CoordinatorError::Invalid(problem));
        };
        if self.may_found {
            Topology::parse("topology", &self.topology)?;
        }
        let node = NodeConfig {
            cluster: [environment, group, cluster].join("."),
            name: self.name.clone(),
            members: self.members.clone(),
            may_found: self.may_found,
            directory: Directory::default(),
            secret: self.secret.clone(),
            log: LogSettings { tick_ms: TICK_MS, ..self.log.clone() },
        };
        Ok((group.to_owned(), node))
    }
}

/// The `members` to start a node of `cluster`, a full name, with.
///
/// All the founders of a cluster must be given the same list. So until it is founded, an unknown address is an error;
/// afterwards, that node is left out.
pub fn members(processes: &[Process], cluster: &str, addresses: &dyn Addresses) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    for process in processes.iter().filter(|process| process.cluster == cluster) {
        let (name, replica) = (process.name.clone(), process.replica_in_map().to_owned());
        match addresses.peer(process) {
            Some(address) => {
                members.push(Member { name, address, replica, is_query_node: process.role == Role::Query })
            }
            None if process.may_found => {
                return Err(CoordinatorError::Invalid(format!(
                    "The address of {name} is unknown. Give its replica a `host` in the topology file."
                )));
            }
            None => {}
        }
    }
    Ok(members)
}
