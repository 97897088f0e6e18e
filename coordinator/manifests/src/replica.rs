//! The stack of a replica: its nodes, and its coordinator if it has one.

use dunlin_topology::{Cluster, IpNet, Node, Replica};
use serde_json::{Value, json};

use crate::account::SERVICE_ACCOUNT;
use crate::names::{self, COMPONENT_LABEL, COORDINATOR_PORTS, NAME_LABEL, NODE_PORTS, Ports};
use crate::network::headless_service;
use crate::pod::{self, TOPOLOGY_DIRECTORY, read_only_mount};
use crate::stack::{OnChange, Stack, merge};
use crate::{CLUSTER_SECRET_KEY, Options, ROOT_SECRET_KEY, SHARED_SECRET};

const DATA_DIRECTORY: &str = "/var/lib/dunlin";
const SETTINGS_DIRECTORY: &str = "/etc/dunlin/settings";
const SECRET_DIRECTORY: &str = "/etc/dunlin/secrets";
const TLS_DIRECTORY: &str = "/etc/dunlin/tls";

/// A config map of `DUNLIN_*` variables that an operator may add to a namespace.
const OVERRIDES: &str = "dunlin-settings";

/// How long a stopping process is unready but answers, while services and ingresses drop it.
const NOTICE_SECONDS: u32 = 5;

/// After the notice come 30 seconds for requests in progress, and then the handover.
const GRACE_SECONDS: u32 = NOTICE_SECONDS + 40;

/// Half of a node's memory limit, which leaves the rest for caches, the log and replies.
const QUERY_MEMORY_BYTES: u64 = 2 << 30;

/// One of the two commands that a pod may run.
struct Program {
    command: &'static str,
    ports: Ports,
    /// Port names are unique within a pod.
    port_prefix: &'static str,
    volume: &'static str,
    storage: &'static str,
    cpu: &'static str,
    memory: &'static str,
    memory_limit: &'static str,
}

const NODE: Program = Program {
    command: "node",
    ports: NODE_PORTS,
    port_prefix: "",
    volume: "data",
    storage: "20Gi",
    cpu: "250m",
    memory: "1Gi",
    memory_limit: "4Gi",
};

const COORDINATOR: Program = Program {
    command: "coordinator",
    ports: COORDINATOR_PORTS,
    port_prefix: "c-",
    volume: "coordinator",
    storage: "1Gi",
    cpu: "50m",
    memory: "128Mi",
    memory_limit: "1Gi",
};

pub(crate) fn stack(cluster: &Cluster, replica: &Replica, has_coordinator: bool, options: &Options) -> Stack {
    let mut stack = Stack::new("replica", &replica.full_name, names::namespace(&cluster.full_name));
    let mut files = vec![("node.toml", settings(replica, &NODE))];
    files.extend(has_coordinator.then(|| ("coordinator.toml", settings(replica, &COORDINATOR))));
    stack.add_config_map(&settings_map(replica), files, OnChange::Restart);

    for (index, node) in replica.nodes.iter().chain(&replica.query_nodes).enumerate() {
        let short_name = names::short_name(node);
        let mut labels = names::replica_labels(replica);
        labels[COMPONENT_LABEL] = if index < replica.nodes.len() { "data" } else { "query" }.into();
        labels["dunlin/node"] = short_name.into();

        // A coordinator's address is that of its replica's first data node, so the two share a pod.
        let mut processes = vec![(&NODE, node.full_name.clone())];
        processes.extend((has_coordinator && index == 0).then(|| (&COORDINATOR, coordinator_name(cluster, replica))));
        let name = names::stateful_set(replica, short_name);
        stack.add("apps/v1", "StatefulSet", &name, stateful_set(replica, &labels, &processes, options));
        if node.host != Some(names::pod_host(cluster, replica, short_name, options)) {
            stack.add("v1", "Service", &name, published_name(node, labels));
        }
    }
    stack
}

fn coordinator_name(cluster: &Cluster, replica: &Replica) -> String {
    format!("{}coordinators.{}", &cluster.full_name[..cluster.full_name.len() - cluster.name.len()], replica.name)
}

fn settings_map(replica: &Replica) -> String {
    format!("{}-settings", replica.name)
}

fn settings(replica: &Replica, program: &Program) -> String {
    let anywhere = if matches!(replica.cidr, IpNet::V4(_)) { "0.0.0.0" } else { "[::]" };
    let (Ports { http, peer, telemetry }, notice_ms) = (&program.ports, NOTICE_SECONDS * 1000);
    format!(
        r#"data = "{DATA_DIRECTORY}"
listen = "{anywhere}:{http}"
log_format = "json"
root_secret_file = "{SECRET_DIRECTORY}/{ROOT_SECRET_KEY}"
cluster.listen = "{anywhere}:{peer}"
coordinator.drain_ms = {notice_ms}
limits.total_memory_bytes = {QUERY_MEMORY_BYTES}
routing.notice_ms = {notice_ms}
telemetry.listen = "{anywhere}:{telemetry}"
tls.ca = "{TLS_DIRECTORY}/ca.crt"
tls.certificate = "{TLS_DIRECTORY}/tls.crt"
tls.key = "{TLS_DIRECTORY}/tls.key"
"#
    )
}

fn stateful_set(replica: &Replica, labels: &Value, processes: &[(&Program, String)], options: &Options) -> Value {
    let is_data_node = labels[COMPONENT_LABEL] == "data";
    let secret =
        |name: &str, secret: &str| json!({ "name": name, "secret": { "secretName": secret, "defaultMode": 0o440 } });
    let mut volumes = vec![
        pod::topology_volume(),
        json!({ "name": "settings", "configMap": { "name": settings_map(replica) } }),
        secret("secrets", SHARED_SECRET),
        secret("tls", &names::certificate_secret(replica)),
    ];
    volumes.extend((!is_data_node).then(|| json!({ "name": NODE.volume, "emptyDir": {} })));
    let pod = pod::pod(json!({
        "serviceAccountName": SERVICE_ACCOUNT,
        "terminationGracePeriodSeconds": GRACE_SECONDS,
        "affinity": affinity(replica, options),
        "containers": processes.iter().map(|(program, name)| container(program, name, options)).collect::<Value>(),
        "volumes": volumes,
    }));
    let mut spec = json!({
        "serviceName": replica.name,
        "replicas": 1,
        "podManagementPolicy": "Parallel",
        "selector": { "matchLabels": labels },
        "template": { "metadata": { "labels": labels }, "spec": pod },
    });
    if is_data_node {
        spec["volumeClaimTemplates"] = processes.iter().map(|(program, _)| volume_claim(program)).collect();
    }
    json!({ "spec": spec })
}

fn container(program: &Program, name: &str, options: &Options) -> Value {
    let Program { command, ports, port_prefix, .. } = program;
    let port = |name: &str, number: u16| json!({ "name": format!("{port_prefix}{name}"), "containerPort": number });
    let probe = |path: &str, seconds: u32, failures: u32| {
        let request = json!({ "path": path, "port": ports.telemetry });
        json!({ "httpGet": request, "periodSeconds": seconds, "timeoutSeconds": seconds, "failureThreshold": failures })
    };
    let arguments = [*command, &format!("--name={name}"), &format!("--config={SETTINGS_DIRECTORY}/{command}.toml")];
    let cluster_secret = json!({ "secretKeyRef": { "name": SHARED_SECRET, "key": CLUSTER_SECRET_KEY } });
    let spec = json!({
        "envFrom": [{ "configMapRef": { "name": OVERRIDES, "optional": true } }],
        "env": [{ "name": "DUNLIN_CLUSTER__SECRET", "valueFrom": cluster_secret }],
        "ports": [port("https", ports.http), port("peer", ports.peer), port("metrics", ports.telemetry)],
        "livenessProbe": probe("/live", 10, 6),
        "resources": {
            "requests": { "cpu": program.cpu, "memory": program.memory },
            "limits": { "memory": program.memory_limit },
        },
        "volumeMounts": [
            { "name": program.volume, "mountPath": DATA_DIRECTORY },
            read_only_mount("topology", TOPOLOGY_DIRECTORY),
            read_only_mount("settings", SETTINGS_DIRECTORY),
            read_only_mount("secrets", SECRET_DIRECTORY),
            read_only_mount("tls", TLS_DIRECTORY),
        ],
    });
    let mut container = pod::container(command, &arguments, options, spec);
    // No query waits for a coordinator, so one without a quorum must not take its pod's node out of service.
    if *command == NODE.command {
        container["readinessProbe"] = probe("/ready", 2, 2);
    }
    container
}

fn volume_claim(program: &Program) -> Value {
    json!({
        "metadata": { "name": program.volume },
        "spec": { "accessModes": ["ReadWriteOnce"], "resources": { "requests": { "storage": program.storage } } },
    })
}

/// The replica's zone and type of machine, and a machine to itself if there are enough.
fn affinity(replica: &Replica, options: &Options) -> Value {
    const PREFERRED: &str = "preferredDuringSchedulingIgnoredDuringExecution";
    let is = |label: &str, value: &str| json!({ "key": label, "operator": "In", "values": [value] });
    let zone = is("topology.kubernetes.io/zone", &replica.zone);
    let machine = is("node.kubernetes.io/instance-type", &replica.machine);
    let place = if options.is_placement_loose {
        let prefer = |weight: u8, rule| json!({ "weight": weight, "preference": { "matchExpressions": [rule] } });
        json!({ PREFERRED: [prefer(100, zone), prefer(10, machine)] })
    } else {
        let terms = json!([{ "matchExpressions": [zone, machine] }]);
        json!({ "requiredDuringSchedulingIgnoredDuringExecution": { "nodeSelectorTerms": terms } })
    };
    let others = json!({ "matchLabels": { NAME_LABEL: "dunlin" } });
    let apart = json!({ "topologyKey": "kubernetes.io/hostname", "labelSelector": others });
    json!({ "nodeAffinity": place, "podAntiAffinity": { PREFERRED: [{ "weight": 100, "podAffinityTerm": apart }] } })
}

/// Asks ExternalDNS to point the node's `host` at its pod.
fn published_name(node: &Node, labels: Value) -> Value {
    let mut service = headless_service(labels);
    merge(
        &mut service,
        json!({ "metadata": { "annotations": { "external-dns.alpha.kubernetes.io/hostname": node.host } } }),
    );
    service
}
