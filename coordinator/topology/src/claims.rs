//! What no two parts of a fleet may share. Each error names the part that came first.

use std::collections::HashMap;

use ipnet::IpNet;

/// A replica or a node, and the line on which it laid its claim.
#[derive(Clone)]
pub struct Owner {
    pub full_name: String,
    pub line: usize,
}

#[derive(Default)]
pub struct Claims {
    networks: Vec<(IpNet, Owner)>,
    /// By cluster, provider and zone: two providers may use one name for different places.
    zones: HashMap<[String; 3], Owner>,
    hosts: HashMap<String, Owner>,
    /// By cluster.
    leaders: HashMap<String, Owner>,
}

impl Claims {
    pub fn network(&mut self, network: IpNet, owner: Owner) -> Result<(), String> {
        // Two networks are either apart or nested.
        match self.networks.iter().find(|(other, _)| other.contains(&network) || network.contains(other)) {
            Some((other, Owner { full_name, line })) => Err(format!(
                "{network} overlaps {other} of {full_name} (line {line}); give each replica a network of its own"
            )),
            None => {
                self.networks.push((network, owner));
                Ok(())
            }
        }
    }

    pub fn zone(&mut self, cluster: &str, provider: &str, zone: &str, owner: Owner) -> Result<(), String> {
        claim(&mut self.zones, [cluster, provider, zone].map(str::to_lowercase), owner).map_err(|Owner { full_name, line }| {
            format!(
                "{full_name} (line {line}) is also in {zone}, so one outage would take both; move one to another zone"
            )
        })
    }

    pub fn lead(&mut self, cluster: &str, owner: Owner) -> Result<(), String> {
        claim(&mut self.leaders, cluster.to_owned(), owner).map_err(|Owner { full_name, line }| {
            format!("{full_name} (line {line}) is also preferred, and a cluster has one leader; set one to false")
        })
    }

    pub fn host(&mut self, host: &str, owner: Owner) -> Result<(), String> {
        claim(&mut self.hosts, host.to_lowercase(), owner).map_err(|Owner { full_name, line }| {
            format!(
                "{host} is also the address of {full_name} (line {line}); \
                 tell nodes apart with placeholders such as {{replica}} and {{node}}"
            )
        })
    }
}

fn claim<K: Eq + std::hash::Hash>(owners: &mut HashMap<K, Owner>, key: K, owner: Owner) -> Result<(), Owner> {
    if let Some(first) = owners.get(&key) {
        return Err(first.clone());
    }
    owners.insert(key, owner);
    Ok(())
}
