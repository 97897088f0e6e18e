//! Whether the replicas of a cluster hold the same data.

use std::collections::BTreeMap;

use dunlin_harness::{Cluster, Result, Role, wait_for};
use tokio::task::JoinSet;

/// The digest of each replica of `name`, all up to one recent time and asked for at once.
pub async fn take(cluster: &Cluster, name: &str) -> Result<Vec<String>> {
    let nodes = cluster.select(|node| node.role == Role::Data && node.cluster() == name);
    let replicas: BTreeMap<_, _> = nodes.iter().map(|&node| (&cluster[node].replica, node)).collect();
    let mut time = 0;
    for &node in replicas.values() {
        time = time.max(cluster[node].client().status().await?.applied_time);
    }
    let mut requests = JoinSet::new();
    for &node in replicas.values() {
        let mut client = cluster[node].client();
        requests.spawn(async move { client.digest(time).await });
    }
    requests.join_all().await.into_iter().collect()
}

/// The digest on which the replicas agree. Collection may remove old versions between one replica's reading and
/// another's, so they are asked until they do; a true difference stays.
pub async fn agreed(cluster: &Cluster, name: &str) -> Result<String> {
    let mut last = Vec::new();
    let agreement = wait_for("the replicas' digests to agree", async || {
        last = take(cluster, name).await?;
        Ok(unanimous(&last).cloned())
    });
    agreement.await.map_err(|error| format!("{error}; those of {name} were {last:?}").into())
}

/// One digest alone proves nothing.
pub fn unanimous(digests: &[String]) -> Option<&String> {
    digests.first().filter(|&first| digests.len() > 1 && digests.iter().all(|other| other == first))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_replica_has_to_agree() {
        let agree = |digests: &str| unanimous(&digests.chars().map(String::from).collect::<Vec<_>>()).is_some();
        assert_eq!(["aaa", "aab", "baa", "a", ""].map(agree), [true, false, false, false, false]);
    }
}
