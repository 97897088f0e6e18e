//! The stack of a replica's network: its names, and who may reach it.

use dunlin_topology::{Cluster, RegionGroup, Replica};
use serde_json::{Value, json};

use crate::account::group_labels;
use crate::names::{self, COORDINATOR_PORTS, NAME_LABEL, NODE_PORTS};
use crate::stack::Stack;

/// The pods of a namespace with this label may read metrics.
const MONITORING_LABEL: &str = "dunlin/monitoring";

pub(crate) fn stack(group: &RegionGroup, cluster: &Cluster, replica: &Replica) -> Stack {
    let mut stack = Stack::new("network", &replica.full_name, names::namespace(&cluster.full_name));
    stack.add("v1", "Service", &replica.name, headless_service(names::replica_labels(replica)));

    // Coordinators reach every cluster of their group. Pods of other Kubernetes clusters are known only by address.
    let pods = json!({
        "namespaceSelector": { "matchLabels": group_labels(cluster) },
        "podSelector": { "matchLabels": { NAME_LABEL: "dunlin" } },
    });
    let replicas = group.clusters.iter().flat_map(|cluster| &cluster.replicas);
    let networks = replicas.map(|replica| json!({ "ipBlock": { "cidr": replica.cidr.to_string() } }));
    let policy = json!({ "spec": {
        "podSelector": { "matchLabels": names::replica_labels(replica) },
        "policyTypes": ["Ingress"],
        "ingress": [
            { "ports": ports(&[NODE_PORTS.http]) },
            {
                "from": std::iter::once(pods).chain(networks).collect::<Value>(),
                "ports": ports(&[NODE_PORTS.peer, COORDINATOR_PORTS.peer, COORDINATOR_PORTS.http]),
            },
            {
                "from": [{ "namespaceSelector": { "matchLabels": { MONITORING_LABEL: "true" } } }],
                "ports": ports(&[NODE_PORTS.telemetry, COORDINATOR_PORTS.telemetry]),
            },
        ],
    }});
    stack.add("networking.k8s.io/v1", "NetworkPolicy", &replica.name, policy);
    stack
}

/// Names pods before they are ready, since they become ready only by finding each other.
pub(crate) fn headless_service(selector: Value) -> Value {
    json!({ "spec": {
        "clusterIP": "None",
        "publishNotReadyAddresses": true,
        "selector": selector,
        "ports": [{ "name": "https", "port": NODE_PORTS.http }, { "name": "peer", "port": NODE_PORTS.peer }],
    }})
}

fn ports(numbers: &[u16]) -> Value {
    numbers.iter().map(|port| json!({ "port": port })).collect()
}
