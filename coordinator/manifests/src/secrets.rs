//! The secrets that pods refer to, and the stack whose job makes them.
//!
//! No rendered file holds a secret, and yet one `kubectl apply` is enough: the job makes them inside the Kubernetes
//! cluster, and pods wait for the secrets that they mount.

use dunlin_topology::Topology;
use serde_json::{Value, json};

use crate::pod::{self, TOPOLOGY_DIRECTORY};
use crate::stack::{OnChange, Stack};
use crate::{Options, names, proxy, topology};

/// The secret that is the same in every cluster's namespace.
pub const SHARED_SECRET: &str = "dunlin";
/// The key of the root secret in [`SHARED_SECRET`].
pub const ROOT_SECRET_KEY: &str = "root-secret";
/// The key in [`SHARED_SECRET`] of the secret that peers prove.
pub const CLUSTER_SECRET_KEY: &str = "cluster-secret";
/// The secret that holds the certificate authority, in the job's own namespace.
pub const AUTHORITY_SECRET: &str = "dunlin-authority";

const JOB: &str = "dunlin-secrets";
const API: &str = "https://kubernetes.default.svc";
const CREDENTIALS_DIRECTORY: &str = "/var/run/secrets/kubernetes.io/serviceaccount";

/// Early each Sunday. A certificate outlasts many failed renewals.
const RENEWAL_SCHEDULE: &str = "0 3 * * 0";

/// The secrets that the manifests of a topology refer to.
pub struct SecretPlan {
    /// The namespace of [`AUTHORITY_SECRET`].
    pub home: String,
    /// The namespaces that need [`SHARED_SECRET`].
    pub namespaces: Vec<String>,
    /// One for each replica.
    pub certificates: Vec<Certificate>,
}

/// A secret of the type `kubernetes.io/tls`.
pub struct Certificate {
    /// Where it is.
    pub namespace: String,
    /// The secret's name.
    pub name: String,
    /// The replica that shows it.
    pub replica: String,
    /// The names that it must be valid for.
    pub hosts: Vec<String>,
}

impl SecretPlan {
    /// The plan for a rendered topology, in which every node has a host.
    pub fn of(topology: &Topology, cluster_domain: &str) -> Self {
        let mut certificates = Vec::new();
        for group in &topology.region_groups {
            for cluster in &group.clusters {
                for replica in &cluster.replicas {
                    let nodes = replica.nodes.iter().chain(&replica.query_nodes).filter_map(|node| node.host.clone());
                    // `kubectl port-forward` arrives on loopback.
                    let local = ["localhost", "127.0.0.1"].map(String::from);
                    certificates.push(Certificate {
                        namespace: names::namespace(&cluster.full_name),
                        name: names::certificate_secret(replica),
                        replica: replica.full_name.clone(),
                        hosts: nodes.chain(proxy::hosts(group, cluster_domain)).chain(local).collect(),
                    });
                }
            }
        }
        let namespaces = topology.clusters().map(|cluster| names::namespace(&cluster.full_name)).collect();
        Self { home: names::namespace(&topology.environment), namespaces, certificates }
    }
}

pub(crate) fn stack(topology: &Topology, topology_file: &str, options: &Options) -> Stack {
    let plan = SecretPlan::of(topology, &options.cluster_domain);
    let mut stack = Stack::new("secrets", &topology.environment, plan.home.clone());
    stack.add_namespace(json!({}));
    stack.add("v1", "ServiceAccount", JOB, json!({}));
    grant(&mut stack, &plan, &plan.home, AUTHORITY_SECRET);
    for namespace in &plan.namespaces {
        grant(&mut stack, &plan, namespace, SHARED_SECRET);
    }
    stack.add_config_map(topology::CONFIG_MAP, vec![(topology::FILE, topology_file.to_owned())], OnChange::CarryOn);

    // A job cannot be changed, so it goes as soon as it is done, and the next apply runs it anew.
    let mut first = job(options);
    first["spec"]["ttlSecondsAfterFinished"] = 0.into();
    stack.add("batch/v1", "Job", JOB, first);
    let renewal = json!({ "schedule": RENEWAL_SCHEDULE, "concurrencyPolicy": "Forbid", "jobTemplate": job(options) });
    stack.add("batch/v1", "CronJob", JOB, json!({ "spec": renewal }));
    stack
}

/// Lets the job create secrets in `namespace`, read `kept`, and renew the certificates there.
fn grant(stack: &mut Stack, plan: &SecretPlan, namespace: &str, kept: &str) {
    const RBAC: &str = "rbac.authorization.k8s.io";
    let rule = |verbs: &[&str]| json!({ "apiGroups": [""], "resources": ["secrets"], "verbs": verbs });
    let mut rules = vec![rule(&["create"])];
    let renewed = plan.certificates.iter().filter(|it| it.namespace == namespace).map(|it| it.name.as_str()).collect();
    for (verbs, names) in [(&["get"][..], vec![kept]), (&["get", "update"], renewed)] {
        // A rule without names would cover every secret.
        if !names.is_empty() {
            let mut named = rule(verbs);
            named["resourceNames"] = names.into();
            rules.push(named);
        }
    }
    let (version, metadata) = (format!("{RBAC}/v1"), json!({ "namespace": namespace }));
    stack.add(&version, "Role", JOB, json!({ "metadata": metadata, "rules": rules }));
    let binding = json!({
        "metadata": metadata,
        "roleRef": { "apiGroup": RBAC, "kind": "Role", "name": JOB },
        "subjects": [{ "kind": "ServiceAccount", "name": JOB, "namespace": plan.home }],
    });
    stack.add(&version, "RoleBinding", JOB, binding);
}

fn job(options: &Options) -> Value {
    let (api, credentials) = (format!("--api={API}"), format!("--credentials={CREDENTIALS_DIRECTORY}"));
    let arguments = ["deploy", "secrets", &api, &credentials, &format!("--cluster-domain={}", options.cluster_domain)];
    let spec = json!({
        "resources": { "requests": { "cpu": "10m", "memory": "32Mi" }, "limits": { "memory": "256Mi" } },
        "volumeMounts": [pod::read_only_mount("topology", TOPOLOGY_DIRECTORY)],
    });
    let pod = pod::pod(json!({
        "serviceAccountName": JOB,
        "restartPolicy": "OnFailure",
        "containers": [pod::container("secrets", &arguments, options, spec)],
        "volumes": [pod::topology_volume()],
    }));
    json!({ "spec": { "backoffLimit": 20, "template": { "spec": pod } } })
}
