//! Carrying on from one replica, after most of a cluster's voters are gone for good.
//!
//! This breaks Raft's promise on purpose, so it runs only on a stopped node and only when an operator says so.
//!
//! 1. The replica's voter keeps its whole log, committed or not, since any of it may have been acknowledged. It appends
//!    two entries: one that makes it the only voter, and a map of its replica alone.
//! 2. It takes a new Raft id, so that an old leader cannot overwrite that log, and the cluster takes a new id, so that
//!    no old member can read from it or write to it.
//! 3. The new [`Founding`] names the old id. A node of the old cluster that hears of it stops, and never starts again.
//! 4. The replica's other nodes hold shards that nobody else has, so they have to come along. Each is given a
//!    [`RecoveryTicket`], with which it checks that all it has applied is in the voter's log.

use std::sync::Arc;

use dunlin_host::Host;
use dunlin_kv::Timestamp;
use dunlin_log::{Applier, Placement, Preview};
use dunlin_proto::cluster::{Founding, Identity, Landmark, RecoveryTicket};
use dunlin_proto::log::Command;
use dunlin_proto::log::command::Kind;
use dunlin_proto::map::{ClusterMap, Node};
use dunlin_raft::OfflineLog;
use dunlin_store::{Disk, Store, View};
use prost::Message;

use crate::opening::STORE_NAME;
use crate::state::State;
use crate::survey::Survey;
use crate::{NodeError, identity};

/// The data directory of a stopped node. Its methods block.
pub struct Survivor {
    disk: Arc<dyn Disk>,
    identity: Identity,
    founding: Founding,
    applier: Applier,
    view: View,
    log: OfflineLog,
    unused_id: u64,
}

/// What making a [`Survivor`] the only voter would do.
pub struct Takeover {
    /// How many log entries are kept.
    pub entries: u64,
    /// Their log time. Whatever was committed after it is lost.
    pub time: Timestamp,
    /// The transactions among them that this node did not know to be committed, and which now will be.
    pub unconfirmed: usize,
    /// The other nodes of its replica, each of which needs the ticket.
    pub companions: Vec<String>,
    /// The nodes whose data directories can never be used again.
    pub fenced: Vec<String>,
    ticket: RecoveryTicket,
    map: Option<ClusterMap>,
}

/// What becomes of the other replicas' places in the map.
#[derive(PartialEq, Eq)]
pub enum LostReplicas {
    /// They go, and a coordinator adds them again.
    Dropped,
    /// They stay, and are taken again by nodes with empty disks. This is for a cluster that has no coordinator.
    Awaited,
}

impl Takeover {
    /// The cluster's new id.
    pub fn cluster_id(&self) -> u64 {
        self.ticket.founding.as_ref().map_or(0, |founding| founding.cluster_id)
    }

    /// What [`Survivor::check_ticket`] takes.
    pub fn ticket(&self) -> Vec<u8> {
        self.ticket.encode_to_vec()
    }
}

impl Survivor {
    /// Opens the directory of the node called `name` in `cluster`.
    pub fn open(cluster: &str, name: &str, host: &dyn Host, disk: Arc<dyn Disk>) -> Result<Self, NodeError> {
        let is_unused = || refusal(format!("The data directory {} has never been part of a cluster.", disk.describe()));
        let identity = identity::read_as(&*disk, cluster, name)?.ok_or_else(is_unused)?;
        let founding = identity.founding.clone().ok_or_else(is_unused)?;
        let applier = Applier::new(Store::open(disk.open_engine(STORE_NAME)?)?, name.to_owned())?;
        let view = applier.view().ok_or_else(|| incomplete(name))?;
        let log = OfflineLog::open(&*disk, host.random_u64()).map_err(|error| identity::damaged(&*disk, error))?;
        Ok(Self { disk, identity, founding, applier, view, log, unused_id: host.random_u64().max(1) })
    }

    /// The name and the peer address of each node in its map.
    pub fn nodes(&self) -> Vec<(String, String)> {
        self.applier.map().iter().flat_map(|map| &map.nodes).map(|it| (it.name.clone(), it.address.clone())).collect()
    }

    /// Works out how this node would carry on as the only voter, and changes nothing.
    pub fn plan(&self, lost: &LostReplicas) -> Result<Takeover, NodeError> {
        let (name, applied) = (&self.identity.node, self.view.position().index);
        if self.identity.is_superseded {
            return Err(superseded(&*self.disk));
        }
        if !self.log.has_fed(&self.applier, applied)? {
            return Err(refusal(format!(
                "The node {name} does not have the log, so it cannot be the voter. Recover the voter of its replica, \
                 and pass that one's ticket here with --ticket."
            )));
        }
        let (mut preview, mut landmarks, mut unconfirmed) = (Preview::new(&self.view)?, Vec::new(), 0);
        self.log.read(applied, |entry| {
            unconfirmed += preview.advance(entry)?;
            landmarks.push(landmark(&preview));
            Ok(())
        })?;
        let map = preview.map().ok_or_else(|| incomplete(name))?;
        let own = self.check_whole(map)?;
        let names = |in_replica| {
            let others = map.nodes.iter().filter(|node| *node != own && (node.replica == own.replica) == in_replica);
            others.map(|node| node.name.clone()).collect::<Vec<_>>()
        };
        let ticket = RecoveryTicket {
            founding: Some(self.next_founding()),
            companions: names(true),
            first_index: self.log.first_index(),
            committed: applied,
            landmarks,
        };
        Ok(Takeover {
            entries: preview.position().index,
            time: preview.position().time,
            unconfirmed,
            companions: names(true),
            fenced: names(false),
            ticket,
            map: Some(replica_alone(map, own)?).filter(|_| *lost == LostReplicas::Dropped),
        })
    }

    /// Makes this node the only voter. If it is interrupted, the node does not start until it has been done again.
    pub fn take_over(self, takeover: Takeover) -> Result<(), NodeError> {
        let identity = Identity { founding: takeover.ticket.founding, ..self.identity };
        identity::save(&*self.disk, &Identity { is_recovering: true, ..identity.clone() })?;
        let command = takeover.map.map(|map| Command { kind: Some(Kind::Map(map)) }.encode_to_vec().into());
        self.log.take_over(&identity.node, command)?;
        identity::save(&*self.disk, &Identity { is_recovering: false, ..identity })
    }

    /// Checks that this node can carry on under the voter that issued `ticket`, and changes nothing.
    pub fn check_ticket(&self, ticket: &[u8]) -> Result<Founding, NodeError> {
        let (name, ticket) = (&self.identity.node, RecoveryTicket::decode(ticket).unwrap_or_default());
        let founding = ticket.founding.ok_or_else(|| refusal("That file is not a recovery ticket.".to_owned()))?;
        if founding == self.founding && ticket.companions.contains(name) {
            return Ok(founding);
        }
        if founding.former_ids.last() != Some(&self.founding.cluster_id) || !ticket.companions.contains(name) {
            return Err(refusal(format!("The ticket is not for {name}. Pass the one from its own replica's voter.")));
        }
        let here = Preview::new(&self.view)?;
        let is_in_log = match here.position().index.checked_sub(ticket.committed + 1) {
            None => here.position().index >= ticket.first_index,
            Some(place) => ticket.landmarks.get(place as usize) == Some(&landmark(&here)),
        };
        if !is_in_log {
            return Err(refusal(format!(
                "The log of the voter does not continue from what {name} has applied, so they would disagree. If it is \
                 a query node, empty its data directory. Otherwise restore the cluster from a backup."
            )));
        }
        self.check_whole(here.map().ok_or_else(|| incomplete(name))?)?;
        Ok(founding)
    }

    /// Moves this node to the cluster that [`Survivor::check_ticket`] gave.
    pub fn follow(mut self, founding: Founding) -> Result<(), NodeError> {
        if founding == self.founding {
            return Ok(());
        }
        self.log.leave_group()?;
        identity::save(&*self.disk, &Identity { founding: Some(founding), is_superseded: false, ..self.identity })
    }

    /// This node's entry in `map`, if it has all of every shard that the map has it own.
    fn check_whole<'a>(&self, map: &'a ClusterMap) -> Result<&'a Node, NodeError> {
        let name = &self.identity.node;
        let own =
            map.node(name).ok_or_else(|| refusal(format!("The node {name} has been removed from its cluster.")))?;
        let mut owned = map.ranges().filter(|(_, shard)| shard.owners.contains(&own.number));
        if owned.all(|(range, _)| self.view.holds(&range)) { Ok(own) } else { Err(incomplete(name)) }
    }

    fn next_founding(&self) -> Founding {
        if self.identity.is_recovering {
            return self.founding.clone();
        }
        let former_ids = [&self.founding.former_ids[..], &[self.founding.cluster_id]].concat();
        Founding { cluster_id: self.unused_id, founders: Vec::new(), former_ids }
    }
}

/// Two logs that have parted have different leaders, and those never give the same entry the same microsecond.
fn landmark(preview: &Preview) -> Landmark {
    Landmark { time: preview.position().time.micros(), map_version: preview.map().map_or(0, |map| map.version) }
}

fn replica_alone(map: &ClusterMap, voter: &Node) -> Result<ClusterMap, NodeError> {
    let staying = map.nodes.iter().filter(|node| node.replica == voter.replica);
    let nodes: Vec<Node> =
        staying.map(|node| Node { is_voter: node == voter, is_leaving: false, ..node.clone() }).collect();
    let mut shards = map.shards.clone();
    for holders in shards.iter_mut().flat_map(|shard| [&mut shard.owners, &mut shard.incoming]) {
        holders.retain(|number| nodes.iter().any(|node| node.number == *number));
    }
    let alone = ClusterMap { version: map.version + 1, nodes, shards, ..map.clone() };
    alone.validate().map(|()| alone).map_err(|_| incomplete(&voter.replica))
}

/// Refuses to start on a directory that a recovery has left behind, or has not finished with.
pub(crate) fn check_usable(disk: &dyn Disk, identity: &Identity) -> Result<(), NodeError> {
    if identity.is_recovering {
        let directory = disk.describe();
        return Err(refusal(format!("The recovery of {directory} was interrupted; run `dunlin recover` again.")));
    }
    if identity.is_superseded { Err(superseded(disk)) } else { Ok(()) }
}

/// Stops this node for good if its cluster has carried on without it.
pub(crate) async fn check_not_superseded(state: &State, survey: &Survey) -> Result<(), NodeError> {
    let Some(founding) = state.founding.get().filter(|founding| is_superseded(founding, survey)) else { return Ok(()) };
    let (cluster, node) = (state.config.cluster.clone(), state.config.name.clone());
    let identity =
        Identity { cluster, node, founding: Some(founding.clone()), is_superseded: true, is_recovering: false };
    let disk = state.disk.clone();
    state.host.run_blocking(move || identity::save(&*disk, &identity)).await?;
    Err(superseded(&*state.disk))
}

/// Whether any node in `survey` is of a cluster that has taken the place of this one.
pub(crate) fn is_superseded(founding: &Founding, survey: &Survey) -> bool {
    let mut foundings = survey.reports().filter_map(|report| report.founding.as_ref());
    foundings.any(|other| other.former_ids.contains(&founding.cluster_id))
}

fn superseded(disk: &dyn Disk) -> NodeError {
    refusal(format!(
        "The cluster was recovered without the data directory {}; set it aside and start with an empty one, or, if \
         this node is in the surviving replica, run `dunlin recover --ticket` on it.",
        disk.describe()
    ))
}

fn incomplete(name: &str) -> NodeError {
    refusal(format!("The data of {name} is incomplete, as it was still copying; recover another replica, or a backup."))
}

fn refusal(sentence: String) -> NodeError {
    NodeError::Recovery(sentence)
}
