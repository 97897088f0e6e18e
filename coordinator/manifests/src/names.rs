//! What Kubernetes calls the parts of a topology, and the ports that they use.

use dunlin_topology::{Cluster, Node, Replica, Topology};
use serde_json::{Value, json};

use crate::Options;

const MAX_LABEL_LENGTH: usize = 63;

/// Kubernetes labels a pod with its stateful set's name and a hash of up to 11 characters.
const MAX_STATEFUL_SET_LENGTH: usize = MAX_LABEL_LENGTH - 11;

pub(crate) const NAME_LABEL: &str = "app.kubernetes.io/name";
pub(crate) const COMPONENT_LABEL: &str = "app.kubernetes.io/component";
pub(crate) const REPLICA_LABEL: &str = "dunlin/replica";

/// The ports of one process.
pub(crate) struct Ports {
    pub http: u16,
    pub peer: u16,
    pub telemetry: u16,
}

pub(crate) const NODE_PORTS: Ports = Ports { http: 8443, peer: 7443, telemetry: 9443 };
pub(crate) const COORDINATOR_PORTS: Ports = Ports { http: 8444, peer: 7444, telemetry: 9444 };

/// The namespace of a cluster or of an environment, from its full name.
pub(crate) fn namespace(full_name: &str) -> String {
    format!("dunlin-{}", full_name.replace('.', "-"))
}

/// The last part of a node's full name, such as `0` or `q0`.
pub(crate) fn short_name(node: &Node) -> &str {
    node.full_name.rsplit('.').next().unwrap_or_default()
}

pub(crate) fn stateful_set(replica: &Replica, node: &str) -> String {
    format!("{}-node-{node}", replica.name)
}

/// The name that Kubernetes's DNS gives the pod of `node`.
pub(crate) fn pod_host(cluster: &Cluster, replica: &Replica, node: &str, options: &Options) -> String {
    let (pod, namespace) = (stateful_set(replica, node) + "-0", namespace(&cluster.full_name));
    format!("{pod}.{}.{namespace}.svc.{}", replica.name, options.cluster_domain)
}

pub(crate) fn certificate_secret(replica: &Replica) -> String {
    format!("{}-tls", replica.name)
}

/// The labels of every pod of `replica`.
pub(crate) fn replica_labels(replica: &Replica) -> Value {
    json!({ NAME_LABEL: "dunlin", REPLICA_LABEL: replica.name })
}

/// Refuses the names that a topology allows and Kubernetes does not.
pub(crate) fn check(topology: &Topology) -> Result<(), String> {
    for cluster in topology.clusters() {
        fits(&namespace(&cluster.full_name), MAX_LABEL_LENGTH, &cluster.full_name)?;
    }
    for replica in topology.replicas() {
        let name = &replica.full_name;
        if !replica.name.starts_with(char::is_alphabetic) {
            return Err(format!("the replica {name} cannot name a Kubernetes service; start its name with a letter"));
        }
        for node in replica.nodes.iter().chain(&replica.query_nodes) {
            fits(&stateful_set(replica, short_name(node)), MAX_STATEFUL_SET_LENGTH, name)?;
        }
        if let Some(word) = [&replica.zone, &replica.machine].into_iter().find(|word| !is_label_value(word)) {
            return Err(format!(
                "`{word}` of {name} is not a Kubernetes label; write it as `kubectl get nodes --show-labels` does"
            ));
        }
    }
    Ok(())
}

fn fits(name: &str, limit: usize, owner: &str) -> Result<(), String> {
    if name.len() > limit {
        return Err(format!("the Kubernetes name {name} has more than {limit} characters; shorten the name {owner}"));
    }
    Ok(())
}

fn is_label_value(word: &str) -> bool {
    let punctuation = ['-', '_', '.'];
    word.len() <= MAX_LABEL_LENGTH
        && word.trim_matches(punctuation) == word
        && word.chars().all(|character| character.is_ascii_alphanumeric() || punctuation.contains(&character))
}
