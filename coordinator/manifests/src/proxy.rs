//! The stack of a region group: the way in for its clients.

use std::net::IpAddr;

use dunlin_topology::RegionGroup;
use serde_json::{Value, json};

use crate::names::{self, NAME_LABEL, NODE_PORTS};
use crate::stack::Stack;

const SERVICE: &str = "dunlin";

/// The secret that holds the certificate of the regional URL.
const PUBLIC_CERTIFICATE: &str = "dunlin-public-tls";

/// A service sees one namespace, so it spreads requests over the first cluster, whose nodes relay to the others.
pub(crate) fn stack(group: &RegionGroup) -> Stack {
    let mut stack = Stack::new("proxy", &group.full_name, names::namespace(&group.clusters[0].full_name));
    let port = json!({ "name": "https", "appProtocol": "https", "port": NODE_PORTS.http });
    stack.add("v1", "Service", SERVICE, json!({ "spec": { "selector": { NAME_LABEL: "dunlin" }, "ports": [port] } }));
    if let Some(host) = public_host(group) {
        let is_encrypted = group.endpoint.as_ref().is_some_and(|url| url.starts_with("https:"));
        stack.add("networking.k8s.io/v1", "Ingress", SERVICE, ingress(&host, is_encrypted));
    }
    stack
}

/// The names under which clients reach any node of the group's first cluster.
pub(crate) fn hosts(group: &RegionGroup, cluster_domain: &str) -> Vec<String> {
    let service = format!("{SERVICE}.{}.svc", names::namespace(&group.clusters[0].full_name));
    [format!("{service}.{cluster_domain}"), service].into_iter().chain(public_host(group)).collect()
}

/// The DNS name in the group's URL. An ingress cannot match an IP address.
fn public_host(group: &RegionGroup) -> Option<String> {
    let host = group.endpoint.as_ref()?.split_once("://")?.1.split(':').next()?;
    (!host.starts_with('[') && host.parse::<IpAddr>().is_err()).then(|| host.to_lowercase())
}

fn ingress(host: &str, is_encrypted: bool) -> Value {
    let backend = json!({ "service": { "name": SERVICE, "port": { "name": "https" } } });
    let path = json!({ "path": "/", "pathType": "Prefix", "backend": backend });
    let mut ingress = json!({
        // Nodes speak TLS and bound requests themselves, a query may run for ten minutes, and streams must not wait.
        "metadata": { "annotations": {
            "nginx.ingress.kubernetes.io/backend-protocol": "HTTPS",
            "nginx.ingress.kubernetes.io/proxy-body-size": "0",
            "nginx.ingress.kubernetes.io/proxy-buffering": "off",
            "nginx.ingress.kubernetes.io/proxy-request-buffering": "off",
            "nginx.ingress.kubernetes.io/proxy-read-timeout": "660",
        }},
        "spec": { "rules": [{ "host": host, "http": { "paths": [path] } }] },
    });
    if is_encrypted {
        ingress["spec"]["tls"] = json!([{ "hosts": [host], "secretName": PUBLIC_CERTIFICATE }]);
    }
    ingress
}
