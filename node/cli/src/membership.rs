//! A process's place in its cluster, from a topology file or from the `cluster` settings alone.

use std::sync::Arc;

use dunlin_api::Region;
use dunlin_cluster::Member;
use dunlin_coordinator::{Process, Role};
use dunlin_proto::map::Directory;

use crate::addresses::AddressBook;
use crate::problem::{Problem, Result, refuse};
use crate::settings::{DEFAULT_LISTEN, Settings};
use crate::topology::Source;

/// The name of the cluster, and of the one node, of `dunlin start`. Data directories record it.
const LOCAL: &str = "local";

pub struct Membership {
    pub cluster: String,
    pub name: String,
    pub members: Vec<Member>,
    /// Where it listens for peers, if it has any.
    pub peer_address: Option<String>,
    pub http_address: String,
    pub fleet: Option<Fleet>,
}

/// What a topology says about a process beyond its cluster.
#[derive(Clone)]
pub struct Fleet {
    pub source: Source,
    pub role: Role,
    pub region: Region,
    pub directory: Directory,
    pub addresses: Arc<AddressBook>,
}

impl Membership {
    /// The only node of its cluster.
    pub fn alone(settings: &Settings) -> Self {
        let members = vec![member(LOCAL, "")];
        let http_address = settings.http_address().to_owned();
        Self { cluster: LOCAL.into(), name: LOCAL.into(), members, peer_address: None, http_address, fleet: None }
    }

    pub fn from_settings(settings: &Settings) -> Result<Self> {
        let listed = listed_members(settings)?;
        let cluster = &settings.cluster;
        let (cluster_name, name, members, fleet, http) = match (&cluster.topology, &cluster.name, &cluster.node) {
            (Some(path), None, Some(name)) => {
                let (process, members, fleet) = Fleet::find(Source::load(path)?, name, settings)?;
                let http = fleet.addresses.http(&process);
                (process.cluster, name.clone(), with_contacts(members, listed, settings)?, Some(fleet), http)
            }
            (Some(_), Some(_), _) => refuse!("a topology names the cluster; remove the setting `cluster.name`"),
            (Some(_), None, None) => refuse!("say which process of the topology this is with --name"),
            (None, Some(cluster), Some(name)) => (cluster.clone(), name.clone(), listed, None, None),
            (None, ..) => refuse!(
                "a node needs --topology and --name, or `cluster.name`, `cluster.node` and `cluster.members`; give \
                 them, or run `dunlin start`"
            ),
        };
        let Some(own) = members.iter().find(|member| member.name == name) else {
            refuse!("the setting `cluster.members` has no entry for this node; add `{name}=HOST:PORT` to it");
        };
        let has_root_secret = settings.root_secret.is_some() || settings.root_secret_file.is_some();
        if (members.len() > 1 || fleet.is_some()) && (!has_root_secret || cluster.secret.is_none()) {
            refuse!(
                "the nodes of a cluster share their secrets; give each the same `root_secret` and `cluster.secret`"
            );
        }
        let peer_address = Some(cluster.listen.clone().unwrap_or_else(|| own.address.clone()));
        let http_address = settings.listen.clone().or(http).unwrap_or_else(|| DEFAULT_LISTEN.into());
        Ok(Self { cluster: cluster_name, name, members, peer_address, http_address, fleet })
    }
}

impl Fleet {
    /// The process called `name`, and the members of its cluster.
    fn find(source: Source, name: &str, settings: &Settings) -> Result<(Process, Vec<Member>, Self)> {
        let mut parts = name.split('.').skip(1).map(str::to_owned);
        let (group, cluster) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        let processes = dunlin_coordinator::processes(&source.topology, &group);
        let Some(process) = processes.iter().find(|process| process.name == name).cloned() else {
            refuse!(
                "the topology has no process called {name}; give a full name, such as prod.us.cluster-1.replica-1.0 \
                 or prod.us.coordinators.replica-1"
            );
        };
        let addresses = Arc::new(AddressBook::open(settings)?);
        let members = dunlin_coordinator::members(&processes, &process.cluster, &*addresses).map_err(Problem::new)?;
        let directory = dunlin_coordinator::directory(&source.topology, &processes, &*addresses);
        let region = Region { group, cluster, forwards_to_other_groups: settings.routing.forward_to_other_groups };
        let fleet = Self { source, role: process.role, region, directory, addresses };
        Ok((process, members, fleet))
    }
}

/// Adds the listed nodes that the topology lacks. A new node may find its cluster only through those on their way out.
fn with_contacts(mut members: Vec<Member>, mut listed: Vec<Member>, settings: &Settings) -> Result<Vec<Member>> {
    listed.retain(|contact| !members.iter().any(|member| member.name == contact.name));
    if settings.cluster.may_found && !listed.is_empty() {
        refuse!(
            "a new cluster has only its topology's nodes; remove `cluster.members`, or turn off `cluster.may_found`"
        );
    }
    members.extend(listed);
    Ok(members)
}

fn listed_members(settings: &Settings) -> Result<Vec<Member>> {
    let has_port = |address: &str| address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    let mut members: Vec<Member> = Vec::new();
    for text in &settings.cluster.members {
        let Some((name, address)) =
            text.split_once('=').filter(|(name, address)| !name.is_empty() && has_port(address))
        else {
            refuse!("the setting `cluster.members` holds `{text}`; write each member as NAME=HOST:PORT");
        };
        if members.iter().any(|other| other.name == name || other.address == address) {
            refuse!("the setting `cluster.members` repeats the name or address of `{text}`; give each its own");
        }
        members.push(member(name, address));
    }
    Ok(members)
}

/// A data node that is a replica by itself.
fn member(name: &str, address: &str) -> Member {
    Member { name: name.into(), address: address.into(), replica: String::new(), is_query_node: false }
}
