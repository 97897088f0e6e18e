//! Which cluster a request is for. The secret and the node's own map decide it, so no coordinator is asked.
//!
//! | The secret | Goes to |
//! |---|---|
//! | of a key or token of this region group | the cluster that made it |
//! | a JWT | the cluster that its audience names, in the same way |
//! | of another group | nowhere, unless forwarding is on |
//! | of a key from a place that this fleet lacks, which a restore may have brought | each cluster in turn |
//! | any other, with `x-dunlin-cluster` | the cluster named |
//! | the root secret, scoped to a database | each cluster in turn, until one knows that database |
//! | any other | the group's first cluster |

use axum::http::HeaderMap;
use dunlin_proto::map::{Destination, Directory};
use dunlin_v10::Origin;
use serde::{Deserialize, Serialize};

use crate::admin::is_root;
use crate::headers::CLUSTER;
use crate::response::Refusal;

/// A node's place in a fleet.
#[derive(Debug, Clone)]
pub struct Region {
    /// The short name of its region group.
    pub group: String,
    /// The short name of its cluster.
    pub cluster: String,
    /// Whether to pass on a request with another group's secret, and not refuse it.
    pub forwards_to_other_groups: bool,
}

/// The body of `/admin/directory`: what a node knows of the fleet around it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Surroundings {
    /// Its own region group. A server that runs from no topology has none.
    pub group: Option<String>,
    /// Every region group, with its endpoint if the topology gives one.
    pub groups: Vec<(String, Option<String>)>,
    /// The URLs of the nodes of its group.
    pub nodes: Vec<String>,
    /// The URLs of the coordinators of its group.
    pub coordinators: Vec<String>,
    /// The groups that `dunlin cluster up` is running, if the node is one of that command's.
    pub local_groups: Vec<LocalGroup>,
}

/// A region group that `dunlin cluster up` runs.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LocalGroup {
    /// Its short name.
    pub name: String,
    /// The endpoint that stands in for the topology's.
    pub url: String,
    /// The latest revision of its topology that is complete, and that the local processes match.
    pub settled_revision: Option<u64>,
}

/// Where a request goes.
#[derive(Debug, PartialEq)]
pub(crate) enum Route<'a> {
    /// To the first of these clusters that accepts its secret.
    Clusters(&'a [Destination]),
    Group(&'a Destination),
}

impl Region {
    /// What the secrets that its cluster makes say of it.
    pub fn origin(&self) -> Origin {
        Origin::new(&self.group, &self.cluster)
    }
}

impl Surroundings {
    pub(crate) fn new(region: &Region, directory: &Directory, local_groups: Vec<LocalGroup>) -> Self {
        Self {
            group: Some(region.group.clone()),
            groups: directory.groups.iter().map(|group| (group.name.clone(), group.urls.first().cloned())).collect(),
            nodes: directory.clusters.iter().flat_map(|cluster| cluster.urls.iter().cloned()).collect(),
            coordinators: directory.coordinators.clone(),
            local_groups,
        }
    }
}

/// Where a request with `secret` goes from a node of `own`.
pub(crate) fn route<'a>(
    own: Origin,
    directory: &'a Directory,
    root_secret: &str,
    secret: &str,
    headers: &HeaderMap,
) -> Result<Route<'a>, Refusal> {
    let coded = |places: &'a [Destination], code| places.iter().find(|place| Origin::code(&place.name) == code);
    let only = |cluster| Route::Clusters(std::slice::from_ref(cluster));
    let (clusters, origin) = (&directory.clusters[..], Origin::of(secret).or_else(|| dunlin_jwt::origin(secret)));
    let home = origin.and_then(|origin| match origin.group == own.group {
        true => coded(clusters, origin.cluster).map(only),
        false => coded(&directory.groups, origin.group).map(Route::Group),
    });
    match (home, headers.get(CLUSTER)) {
        (Some(home), _) => Ok(home),
        (None, None) if origin.is_some() => Ok(Route::Clusters(clusters)),
        (None, Some(name)) => match clusters.iter().find(|cluster| name == &cluster.name) {
            Some(cluster) => Ok(only(cluster)),
            // Only the root secret learns which clusters exist.
            None if is_root(root_secret, secret.split(':').next().unwrap_or_default()) => Err(no_cluster(clusters)),
            None => Err(Refusal::unauthorized()),
        },
        (None, None) => match secret.split_once(':') {
            Some((secret, scope)) if scope.contains(':') && is_root(root_secret, secret) => {
                Ok(Route::Clusters(clusters))
            }
            _ => Ok(Route::Clusters(&clusters[..clusters.len().min(1)])),
        },
    }
}

fn no_cluster(clusters: &[Destination]) -> Refusal {
    let names: Vec<&str> = clusters.iter().map(|cluster| cluster.name.as_str()).collect();
    Refusal::invalid_request(format!("Invalid header '{CLUSTER}': Must be one of {}.", names.join(", ")))
}

/// The refusal of a secret of `group`, which `dunlin cluster up` may be running at `local_url`.
pub(crate) fn wrong_group(group: &Destination, local_url: Option<&str>) -> Refusal {
    let advice = match (group.urls.first(), local_url) {
        (Some(public), Some(local)) => format!("Send it to {local}, which stands in for {public}"),
        (Some(public), None) => format!("Send it to {public}"),
        (None, Some(local)) => format!("Send it to {local}"),
        (None, None) => "Send it to that group's endpoint".to_owned(),
    };
    Refusal::unauthorized_because(format!("This secret belongs to the region group {}. {advice} instead.", group.name))
}

#[cfg(test)]
mod tests {
    use axum::response::IntoResponse;

    use super::*;

    /// A secret that cluster-2 of us made. Clients keep such secrets, so what it says must never change.
    const KEY: &str = "fnAYpSovEAAAAAAAAAAAZjIC5CpxAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
    const TOKEN: &str = "fnAopSovEAAAAAAAAAAAZjIC5CpxAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
    /// Its audience is `https://db.fauna.com/db/yyyyyyyyyyyyynfffezt`.
    const JWT: &str = "eyJhbGciOiJSUzI1NiJ9.eyJhdWQiOiJodHRwczovL2RiLmZhdW5hLmNvbS9kYi95eXl5eXl5eXl5eXl5bmZmZmV6dCJ9.";

    /// The names of the places to which a node of `group`, which has `clusters`, sends a request; or the refusal's status.
    fn places(group: &str, clusters: &[&str], secret: &str, header: Option<&str>) -> Result<String, u16> {
        let named =
            |names: &[&str]| names.iter().map(|&name| Destination { name: name.into(), urls: vec![] }).collect();
        let directory = Directory { clusters: named(clusters), groups: named(&["us", "eu"]), coordinators: vec![] };
        let headers = header.map(|name| (CLUSTER, name.parse().unwrap())).into_iter().collect();
        match route(Origin::new(group, clusters[0]), &directory, "root", secret, &headers) {
            Ok(Route::Clusters(clusters)) => {
                Ok(clusters.iter().map(|cluster| &cluster.name[..]).collect::<Vec<_>>().join(" "))
            }
            Ok(Route::Group(group)) => Ok(group.name.clone()),
            Err(refusal) => Err(refusal.into_response().status().as_u16()),
        }
    }

    #[test]
    fn the_secret_decides_where_a_request_goes() {
        let both = ["cluster-1", "cluster-2"];
        for (secret, header, expected) in [
            (KEY, None, Ok("cluster-2")),
            (&format!("{KEY}:child:server"), Some("cluster-1"), Ok("cluster-2")),
            ("root", None, Ok("cluster-1")),
            ("root:server", None, Ok("cluster-1")),
            ("root", Some("cluster-2"), Ok("cluster-2")),
            ("root", Some("cluster-3"), Err(400)),
            ("root:shop:admin", None, Ok("cluster-1 cluster-2")),
            ("wrong:shop:admin", None, Ok("cluster-1")),
            ("wrong", Some("cluster-3"), Err(401)),
        ] {
            assert_eq!(places("us", &both, secret, header), expected.map(str::to_owned), "{secret} {header:?}");
        }
        for secret in [KEY, TOKEN, JWT] {
            assert_eq!(places("us", &both, secret, None), Ok("cluster-2".to_owned()));
            assert_eq!(places("eu", &both, secret, None), Ok("us".to_owned()));
        }
        assert_eq!(places("us", &both[..1], KEY, None), Ok("cluster-1".to_owned()));
    }
}
