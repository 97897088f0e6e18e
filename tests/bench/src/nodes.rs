//! Finding the nodes of a cluster.

use dunlin_harness::{Cluster, FIRST_CLUSTER, Result};

/// The URLs of the data nodes, starting with the one that leads now.
pub async fn leader_first(cluster: &Cluster) -> Result<Vec<&str>> {
    let (leader, mut nodes) = (cluster.leader(FIRST_CLUSTER).await?, cluster.data_nodes());
    nodes.sort_by_key(|&node| node != leader);
    Ok(nodes.into_iter().map(|node| cluster[node].url.as_str()).collect())
}
