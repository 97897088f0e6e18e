//! Kubernetes manifests for a topology.
//!
//! The output is plain kustomize directories, called stacks. They are layered by how often they change, and split so
//! that applying one can restart one replica at most:
//!
//! ```text
//! account/prod.us.cluster-1              namespace, service account, disruption budget, the topology
//! network/prod.us.cluster-1.replica-1    headless service, network policy
//! replica/prod.us.cluster-1.replica-1    a stateful set for each node, and their settings
//! proxy/prod.us                          service and ingress of the regional URL
//! secrets/prod                           the job that makes secrets and certificates inside the cluster
//! ```
//!
//! Each node is a stateful set of one pod, because a replica's node numbers are free: a dead node is replaced by one
//! with another number, which the ordinals of a single set could not express.

mod account;
mod names;
mod network;
mod pod;
mod proxy;
mod replica;
mod secrets;
mod stack;
mod topology;
mod yaml;

use std::collections::BTreeMap;

use dunlin_topology::Topology;

pub use secrets::{AUTHORITY_SECRET, CLUSTER_SECRET_KEY, Certificate, ROOT_SECRET_KEY, SHARED_SECRET, SecretPlan};

use stack::Stack;

/// The first line of every rendered file, by which a later run knows its own.
pub const HEADER: &str = "# Written by `dunlin deploy render`. Make changes in the topology, or in an overlay.\n";

/// The directories that hold stacks.
pub const LAYERS: [&str; 5] = ["account", "network", "replica", "proxy", "secrets"];

/// The image that `deploy/Dockerfile` is built as.
pub const DEFAULT_IMAGE: &str = concat!("dunlin:", env!("CARGO_PKG_VERSION"));

/// Kubernetes's own default.
pub const DEFAULT_CLUSTER_DOMAIN: &str = "cluster.local";

/// What a topology does not say.
#[derive(Debug, Clone)]
pub struct Options {
    /// The container image.
    pub image: String,
    /// The suffix of DNS names inside the Kubernetes cluster.
    pub cluster_domain: String,
    /// Whether a pod may run elsewhere when no machine has its zone and type.
    pub is_placement_loose: bool,
    /// Whether someone else makes the secrets and certificates.
    pub has_external_secrets: bool,
}

impl Default for Options {
    fn default() -> Self {
        let (image, cluster_domain) = (DEFAULT_IMAGE.into(), DEFAULT_CLUSTER_DOMAIN.into());
        Self { image, cluster_domain, is_placement_loose: false, has_external_secrets: false }
    }
}

/// The text of each file, by its path under the output directory. An error says what Kubernetes would not accept.
pub fn render(topology: &Topology, options: &Options) -> Result<BTreeMap<String, String>, String> {
    names::check(topology)?;
    if options.image.is_empty() || options.image.contains(char::is_whitespace) {
        return Err(format!("{:?} is not an image; give one such as {DEFAULT_IMAGE}", options.image));
    }
    // Reading the completed file back fills in every host, and checks that no two collide.
    let file = topology::with_hosts(topology, options);
    let topology = Topology::parse(topology::FILE, file.as_bytes()).map_err(|error| error.to_string())?;

    let mut stacks = Vec::new();
    for group in &topology.region_groups {
        for cluster in &group.clusters {
            stacks.push(account::stack(cluster, &file));
            for replica in &cluster.replicas {
                stacks.push(network::stack(group, cluster, replica));
                stacks.push(replica::stack(cluster, replica, *cluster == group.clusters[0], options));
            }
        }
        stacks.push(proxy::stack(group));
    }
    if !options.has_external_secrets {
        stacks.push(secrets::stack(&topology, &file, options));
    }
    let mut files = Stack::files_of_all(stacks)?;
    files.insert(topology::FILE.into(), file);
    Ok(files.into_iter().map(|(path, text)| (path, format!("{HEADER}{text}"))).collect())
}
