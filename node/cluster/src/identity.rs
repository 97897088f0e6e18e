//! The file that says whose data directory this is.

use dunlin_proto::cluster::{Founding, Identity};
use dunlin_store::Disk;
use prost::Message;

use crate::{NodeConfig, NodeError, recovery};

const FILE_NAME: &str = "identity";

/// Checks that the directory is this node's. Returns `None` if nobody has claimed it.
pub(crate) fn read(disk: &dyn Disk, config: &NodeConfig) -> Result<Option<Identity>, NodeError> {
    let identity = read_as(disk, &config.cluster, &config.name)?;
    identity.iter().try_for_each(|identity| recovery::check_usable(disk, identity))?;
    Ok(identity)
}

/// As [`read`], whatever a recovery has done to it.
pub(crate) fn read_as(disk: &dyn Disk, cluster: &str, name: &str) -> Result<Option<Identity>, NodeError> {
    let Some(bytes) = disk.read_file(FILE_NAME)? else { return Ok(None) };
    let identity = Identity::decode(bytes).map_err(|_| damaged(disk, "its identity file is unreadable"))?;
    if identity.cluster != cluster || identity.node != name {
        let owner = format!("the node {} of the cluster {}", identity.node, identity.cluster);
        return Err(NodeError::ForeignDirectory { directory: disk.describe(), owner });
    }
    Ok(Some(identity))
}

pub(crate) fn write(disk: &dyn Disk, config: &NodeConfig, founding: Option<Founding>) -> Result<(), NodeError> {
    save(
        disk,
        &Identity { cluster: config.cluster.clone(), node: config.name.clone(), founding, ..Identity::default() },
    )
}

pub(crate) fn save(disk: &dyn Disk, identity: &Identity) -> Result<(), NodeError> {
    Ok(disk.replace_file(FILE_NAME, &identity.encode_to_vec())?)
}

pub(crate) fn damaged(disk: &dyn Disk, problem: impl ToString) -> NodeError {
    NodeError::DamagedDirectory { directory: disk.describe(), problem: problem.to_string() }
}
