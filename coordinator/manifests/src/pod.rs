//! What every pod has in common.

use serde_json::{Value, json};

use crate::stack::merge;
use crate::{Options, topology};

/// The user and the group of the image.
const USER: u32 = 65532;

pub(crate) const TOPOLOGY_DIRECTORY: &str = "/etc/dunlin/topology";

/// An unprivileged pod, with the further fields of `spec`.
pub(crate) fn pod(spec: Value) -> Value {
    let mut pod = json!({
        // Kubernetes would otherwise set variables such as DUNLIN_PORT, which are not settings.
        "enableServiceLinks": false,
        "securityContext": {
            "runAsNonRoot": true,
            "runAsUser": USER,
            "runAsGroup": USER,
            "fsGroup": USER,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": { "type": "RuntimeDefault" },
        },
    });
    merge(&mut pod, spec);
    pod
}

/// An unprivileged, read-only container that runs `dunlin`, with the further fields of `spec`.
pub(crate) fn container(name: &str, arguments: &[&str], options: &Options, spec: Value) -> Value {
    let topology = format!("--topology={TOPOLOGY_DIRECTORY}/{}", topology::FILE);
    let mut container = json!({
        "name": name,
        "image": options.image,
        "command": ["dunlin"],
        "args": ([arguments, &[&topology]].concat()),
        "securityContext": {
            "allowPrivilegeEscalation": false,
            "readOnlyRootFilesystem": true,
            "capabilities": { "drop": ["ALL"] },
        },
        "terminationMessagePolicy": "FallbackToLogsOnError",
    });
    merge(&mut container, spec);
    container
}

pub(crate) fn topology_volume() -> Value {
    json!({ "name": "topology", "configMap": { "name": topology::CONFIG_MAP } })
}

pub(crate) fn read_only_mount(volume: &str, path: &str) -> Value {
    json!({ "name": volume, "mountPath": path, "readOnly": true })
}
