//! Which of the cluster's processes are connected to which, as Linux shows it in `/proc`.

use std::collections::{BTreeSet, HashMap};
use std::fs;

use dunlin_harness::{Cluster, Result};

const TABLE: &str = "/proc/net/tcp";
const LISTENING: &str = "0A";

/// Whether this system shows its sockets.
pub fn are_visible() -> bool {
    fs::exists(TABLE).unwrap_or(false)
}

/// Each pair of living processes of which the first has a connection to a port of the second's region group, given as
/// the process and the group. A group's ports are those of its processes and its endpoint.
pub fn connections(cluster: &Cluster) -> Result<BTreeSet<(usize, String)>> {
    let mut owners = HashMap::new();
    let mut groups = HashMap::new();
    for node in cluster.select(|node| node.is_living()) {
        owners.extend(socket_inodes(cluster[node].pid)?.map(|inode| (inode, node)));
        let group = cluster[node].group();
        groups.insert(cluster.endpoint_of(group)?.rsplit(':').next().unwrap_or_default().parse::<u16>()?, group);
    }
    let mut dialled = Vec::new();
    for line in fs::read_to_string(TABLE)?.lines() {
        let fields: Vec<_> = line.split_whitespace().collect();
        let [_, local, remote, state, _, _, _, _, _, inode, ..] = fields[..] else { continue };
        let Some(&node) = owners.get(inode) else { continue };
        if state == LISTENING {
            groups.insert(port(local)?, cluster[node].group());
        } else {
            dialled.push((node, port(remote)?));
        }
    }
    Ok(dialled.into_iter().filter_map(|(node, port)| Some((node, (*groups.get(&port)?).to_owned()))).collect())
}

fn socket_inodes(pid: i32) -> Result<impl Iterator<Item = String>> {
    let files = fs::read_dir(format!("/proc/{pid}/fd"))?.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
    Ok(files.filter_map(|file| Some(file.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.to_owned())))
}

fn port(address: &str) -> Result<u16> {
    Ok(u16::from_str_radix(address.rsplit(':').next().unwrap_or_default(), 16)?)
}
