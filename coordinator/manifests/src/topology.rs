//! The topology as the pods see it.

use dunlin_topology::Topology;
use serde_json::{Value, json};

use crate::{Options, names, yaml};

pub(crate) const FILE: &str = "topology.yaml";
pub(crate) const CONFIG_MAP: &str = "topology";

/// The text of `topology`, in which each replica that had no `host` has the DNS names of its pods.
pub(crate) fn with_hosts(topology: &Topology, options: &Options) -> String {
    let mut file = json!({ "environment": topology.environment });
    for group in &topology.region_groups {
        if let Some(endpoint) = &group.endpoint {
            file["endpoints"][&group.name] = endpoint.as_str().into();
        }
    }
    for group in &topology.region_groups {
        for cluster in &group.clusters {
            for replica in &cluster.replicas {
                let numbers = |nodes: &[dunlin_topology::Node]| nodes.iter().map(|node| node.number).collect::<Value>();
                let host = replica.host.clone().unwrap_or_else(|| names::pod_host(cluster, replica, "{node}", options));
                let keys = &mut file["region_groups"][&group.name][&cluster.name][&replica.name];
                *keys = json!({
                    "provider": replica.provider,
                    "zone": replica.zone,
                    "cidr": replica.cidr.to_string(),
                    "machine": replica.machine,
                    "nodes": numbers(&replica.nodes),
                    "query_nodes": numbers(&replica.query_nodes),
                    "host": host,
                });
                if replica.is_preferred_leader {
                    keys["preferred_leader"] = true.into();
                }
            }
        }
    }
    yaml::document(&file)
}
