//! From the YAML tree to a [`Topology`].

mod place;
mod replica;

use std::collections::HashMap;

use crate::claims::Claims;
use crate::yaml::{Tree, Value};
use crate::{Cluster, RegionGroup, Topology, TopologyError, values};
use place::{Place, Report};

const DEFAULT_ENVIRONMENT: &str = "prod";

/// A majority of fewer replicas than this is all of them.
const REPLICAS_TO_SURVIVE_A_LOSS: usize = 3;

pub fn read(file: &str, tree: &Tree) -> Result<Topology, TopologyError> {
    let mut reader = Reader { report: Report::new(file), claims: Claims::default() };
    let topology = reader.topology(&Place::root(tree));
    let Report { mut errors, mut warnings, .. } = reader.report;
    errors.sort_by_key(|problem| problem.line);
    warnings.sort_by_key(|problem| problem.line);
    match topology {
        Some(topology) if errors.is_empty() => Ok(Topology { warnings, ..topology }),
        _ => Err(TopologyError { problems: errors }),
    }
}

/// Each method returns `None` for a part that is left out, because of an error or because it is a placeholder.
struct Reader<'a> {
    report: Report<'a>,
    claims: Claims,
}

impl Reader<'_> {
    fn topology(&mut self, root: &Place) -> Option<Topology> {
        let section = self.report.section(root, "the topology", &["environment", "endpoints", "region_groups"])?;
        let environment = section.get("environment").and_then(|place| self.report.value(place, values::name));
        let environment = environment.unwrap_or_else(|| DEFAULT_ENVIRONMENT.to_owned());

        let groups_place = self.report.required(&section, "region_groups", "")?;
        let groups = self.named_parts(groups_place, "region groups")?;
        let mut endpoints =
            section.get("endpoints").and_then(|place| self.endpoints(place, &groups)).unwrap_or_default();
        let region_groups: Vec<_> =
            groups.iter().filter_map(|group| self.group(group, &environment, endpoints.remove(group.key))).collect();
        if region_groups.is_empty() && self.report.errors.is_empty() {
            return self.report.error(groups_place, "every replica is empty; describe at least one");
        }
        Some(Topology { environment, region_groups, warnings: Vec::new() })
    }

    fn endpoints<'t>(&mut self, place: &Place<'t>, groups: &[Place<'t>]) -> Option<HashMap<&'t str, String>> {
        let names: Vec<_> = groups.iter().map(|group| group.key).collect();
        let section = self.report.section(place, "each region group's URL", &names)?;
        let mut endpoints = HashMap::new();
        for place in names.iter().filter_map(|name| section.get(name)) {
            let Some(url) = self.report.value(place, values::endpoint) else { continue };
            if let Some((other, _)) = endpoints.iter().find(|(_, other_url)| **other_url == url) {
                self.report.error::<()>(place, format!("{url} is also the endpoint of {other}; give each its own"));
            } else {
                endpoints.insert(place.key, url);
            }
        }
        Some(endpoints)
    }

    fn group(&mut self, place: &Place, environment: &str, endpoint: Option<String>) -> Option<RegionGroup> {
        let full_name = format!("{environment}.{}", place.key);
        let clusters = self.named_parts(place, "clusters")?;
        let clusters: Vec<_> = clusters.iter().filter_map(|cluster| self.cluster(cluster, &full_name)).collect();
        (!clusters.is_empty()).then(|| RegionGroup { name: place.key.to_owned(), full_name, endpoint, clusters })
    }

    fn cluster(&mut self, place: &Place, group: &str) -> Option<Cluster> {
        let full_name = format!("{group}.{}", place.key);
        let replicas = self.named_parts(place, "replicas")?;
        if replicas.iter().any(replica::is_setting) {
            let message = "a replica's keys are directly under a cluster; nest them as group, cluster, replica, keys";
            return self.report.error(place, message);
        }
        let replicas: Vec<_> = replicas.iter().filter_map(|replica| self.replica(replica, &full_name)).collect();
        if (1..REPLICAS_TO_SURVIVE_A_LOSS).contains(&replicas.len()) {
            let count = if replicas.len() == 1 { "one replica" } else { "two replicas" };
            self.report.warn(place, format!("a cluster of {count} stops when it loses one; use three or more"));
        }
        (!replicas.is_empty()).then(|| Cluster { name: place.key.to_owned(), full_name, replicas })
    }

    /// The entries of a map from names to `parts`, of which there must be at least one.
    fn named_parts<'t>(&mut self, place: &Place<'t>, parts: &str) -> Option<Vec<Place<'t>>> {
        let mut entries = self.report.entries(place, &format!("its {parts}"))?;
        if entries.is_empty() {
            return self.report.error(place, format!("there are no {parts}; add one, indented below this line"));
        }
        entries
            .retain(|entry| replica::is_setting(entry) || self.report.check(entry, values::name(entry.key)).is_some());
        Some(entries)
    }
}

/// Whether a replica has been named but not described.
fn is_placeholder(place: &Place) -> bool {
    match place.value {
        Value::Nothing => true,
        Value::Text(text) => text == "...",
        Value::List(_) | Value::Map(_) => false,
    }
}
