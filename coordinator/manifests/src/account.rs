//! The stack of a cluster: what its replicas share.

use dunlin_topology::Cluster;
use serde_json::{Value, json};

use crate::names::{self, COMPONENT_LABEL, NAME_LABEL};
use crate::stack::{OnChange, Stack};
use crate::topology;

pub(crate) const SERVICE_ACCOUNT: &str = "dunlin";

pub(crate) fn stack(cluster: &Cluster, topology_file: &str) -> Stack {
    let mut stack = Stack::new("account", &cluster.full_name, names::namespace(&cluster.full_name));
    stack.add_namespace(group_labels(cluster));
    let account = json!({ "automountServiceAccountToken": false, "secrets": [{ "name": crate::SHARED_SECRET }] });
    stack.add("v1", "ServiceAccount", SERVICE_ACCOUNT, account);

    // Two data nodes of different replicas may hold the same shard, or two of the three votes.
    for component in ["data", "query"] {
        let selector = json!({ "matchLabels": { NAME_LABEL: "dunlin", COMPONENT_LABEL: component } });
        let budget = json!({ "spec": { "maxUnavailable": 1, "selector": selector } });
        stack.add("policy/v1", "PodDisruptionBudget", component, budget);
    }

    // A running node follows its cluster's map, and reads this file only to find its peers when it starts.
    stack.add_config_map(topology::CONFIG_MAP, vec![(topology::FILE, topology_file.to_owned())], OnChange::CarryOn);
    stack
}

/// The labels that the namespaces of one region group share.
pub(crate) fn group_labels(cluster: &Cluster) -> Value {
    ["dunlin/environment", "dunlin/group"].into_iter().zip(cluster.full_name.split('.')).collect()
}
