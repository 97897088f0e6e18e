//! One replica and its nodes.

use std::collections::HashSet;

use ipnet::IpNet;

use super::place::{Place, Section};
use super::{Reader, is_placeholder};
use crate::claims::Owner;
use crate::yaml::Value;
use crate::{Node, Replica, values};

const KEYS: [&str; 8] = ["provider", "zone", "cidr", "machine", "nodes", "query_nodes", "host", "preferred_leader"];

/// Whether this is one of a replica's keys with its value, and not a part that happens to have such a name.
pub fn is_setting(place: &Place) -> bool {
    KEYS.contains(&place.key) && matches!(place.value, Value::Text(_) | Value::List(_))
}

impl Reader<'_> {
    pub(super) fn replica(&mut self, place: &Place, cluster: &str) -> Option<Replica> {
        if is_placeholder(place) {
            self.report.warn(place, "this replica is empty, so it is left out; describe it or remove it");
            return None;
        }
        let full_name = format!("{cluster}.{}", place.key);
        let section = self.report.section(place, "the replica", &KEYS)?;

        // Every key is read before any is required, so that one mistake does not hide the next.
        let provider = self.word(&section, "provider", " aws");
        let zone = self.word(&section, "zone", " us-east-2a");
        let machine = self.word(&section, "machine", " m5d.large");
        let cidr = self.cidr(&section, &full_name);
        if let (Some(provider), Some(zone), Some(place)) = (&provider, &zone, section.get("zone")) {
            self.report.check(place, self.claims.zone(cluster, provider, zone, owner(&full_name, place)));
        }
        let mut nodes = self.data_nodes(&section, &full_name);
        let mut query_nodes = match section.get("query_nodes") {
            Some(place) => self.nodes(place, &format!("{full_name}.q")),
            None => Some(Vec::new()),
        };
        if let Some(place) = section.get("host") {
            self.assign_hosts(place, nodes.iter_mut().chain(&mut query_nodes).flatten());
        }
        let is_preferred_leader =
            section.get("preferred_leader").and_then(|place| self.preference(place, cluster, &full_name));
        Some(Replica {
            name: place.key.to_owned(),
            full_name,
            provider: provider?,
            zone: zone?,
            cidr: cidr?,
            machine: machine?,
            nodes: nodes?,
            query_nodes: query_nodes?,
            host: section.get("host").and_then(|place| match place.value {
                Value::Text(pattern) => Some(pattern.to_string()),
                _ => None,
            }),
            is_preferred_leader: is_preferred_leader.unwrap_or(false),
        })
    }

    fn preference(&mut self, place: &Place, cluster: &str, replica: &str) -> Option<bool> {
        let is_preferred = self.report.value(place, values::boolean)?;
        if is_preferred {
            self.report.check(place, self.claims.lead(cluster, owner(replica, place)))?;
        }
        Some(is_preferred)
    }

    fn word(&mut self, section: &Section, key: &str, example: &str) -> Option<String> {
        let place = self.report.required(section, key, example)?;
        self.report.value(place, values::word)
    }

    fn cidr(&mut self, section: &Section, replica: &str) -> Option<IpNet> {
        let place = self.report.required(section, "cidr", " 10.1.0.0/16")?;
        let network = self.report.value(place, values::cidr)?;
        self.report.check(place, self.claims.network(network, owner(replica, place)))?;
        Some(network)
    }

    fn data_nodes(&mut self, section: &Section, replica: &str) -> Option<Vec<Node>> {
        let place = self.report.required(section, "nodes", " [0]")?;
        let nodes = self.nodes(place, &format!("{replica}."))?;
        if nodes.is_empty() {
            return self.report.error(place, "there are no nodes to hold the data; list at least one, as in `[0]`");
        }
        Some(nodes)
    }

    /// The nodes of a list of numbers, each named by `prefix` and its number.
    fn nodes(&mut self, place: &Place, prefix: &str) -> Option<Vec<Node>> {
        let items = match place.value {
            Value::List(items) => &items[..],
            Value::Nothing => &[],
            _ => return self.report.error(place, "this is not a list; give each node's number, as in `[0, 1, 2]`"),
        };
        let mut numbers = HashSet::new();
        let mut read_node = |text: &str| match values::node_number(text)? {
            number if numbers.insert(number) => Ok(Node { number, full_name: format!("{prefix}{number}"), host: None }),
            number => Err(format!("node {number} is listed twice; remove one or give it another number")),
        };
        let items = items.iter().map(|item| Place { line: item.line, value: &item.value, ..place.clone() });
        let nodes: Vec<_> = items.map(|item| self.report.value(&item, &mut read_node)).collect();
        nodes.into_iter().collect()
    }

    /// Stops at the first node that the pattern fails for, as the rest would repeat the error.
    fn assign_hosts<'n>(&mut self, place: &Place, nodes: impl Iterator<Item = &'n mut Node>) -> Option<()> {
        for node in nodes {
            let host = self.report.value(place, |pattern| values::host(pattern, &node.full_name))?;
            self.report.check(place, self.claims.host(&host, owner(&node.full_name, place)))?;
            node.host = Some(host);
        }
        Some(())
    }
}

fn owner(full_name: &str, place: &Place) -> Owner {
    Owner { full_name: full_name.to_owned(), line: place.line }
}
