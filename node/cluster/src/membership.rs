//! Keeps the node in line with the map: who its peers are, whether it belongs, and who votes.

use std::collections::BTreeMap;
use std::time::Duration;

use dunlin_log::Placement;
use dunlin_proto::map::ClusterMap;
use dunlin_proto::raft::Member;
use tokio::time::timeout;

use crate::NodeError;
use crate::state::State;

const VOTER_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// Whether the cluster counts this node as one of its own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Standing {
    /// It has not seen itself in a current map since it started.
    #[default]
    Outside,
    Member {
        number: u16,
        is_leaving: bool,
    },
    /// It was a member and has been removed. It still answers, so that its queries can finish.
    Removed {
        number: u16,
    },
}

/// Follows the map for ever.
pub(crate) async fn run(state: &State) -> Result<(), NodeError> {
    let (mut maps, mut checks) = (state.applier.maps(), state.current_as_of.subscribe());
    let mut raft_leadership = state.group.leadership();
    let mut followed_leadership = state.followed_leadership.subscribe();
    loop {
        let map = maps.borrow_and_update().clone();
        state.update_peers();
        // A node that is replaying old maps may pass through its own removal and return.
        if let Some(map) = map.filter(|_| checks.borrow_and_update().is_some()) {
            state.standing.send_if_modified(|known| {
                let standing = next_standing(*known, &map, &state.config.name);
                std::mem::replace(known, standing) != standing
            });
        }
        let own = raft_leadership.borrow_and_update().clone();
        let leadership = followed_leadership.borrow_and_update().clone().filter(|_| !own.is_leader).unwrap_or(own);
        state.leadership.send_if_modified(|known| std::mem::replace(known, leadership) != *known);
        let changed = tokio::select! {
            biased;
            changed = maps.changed() => changed.inspect(|()| state.sync_soon.notify_one()),
            changed = checks.changed() => changed,
            changed = followed_leadership.changed() => changed,
            changed = raft_leadership.changed() => changed,
        };
        if changed.is_err() {
            return Err(NodeError::Fault(state.group.stopped().await.to_string()));
        }
    }
}

fn next_standing(known: Standing, map: &ClusterMap, name: &str) -> Standing {
    match (map.node(name), known) {
        (Some(node), _) => Standing::Member { number: node.number as u16, is_leaving: node.is_leaving },
        (None, Standing::Member { number, .. }) => Standing::Removed { number },
        (None, known) => known,
    }
}

/// Whenever this node leads, gives a new cluster its first map and brings Raft's voters into line with the map.
pub(crate) async fn steer_voters(state: &State) -> Result<(), NodeError> {
    let (mut leadership, mut maps) = (state.group.leadership(), state.applier.maps());
    while leadership.wait_for(|leadership| leadership.is_leader).await.is_ok() {
        tokio::select! {
            biased;
            _ = leadership.changed() => continue,
            result = steer_once(state) => drop(result.inspect_err(|error| tracing::debug!("cannot steer yet: {error}"))),
        }
        let _ = timeout(VOTER_CHECK_INTERVAL, maps.changed()).await;
    }
    Err(NodeError::Fault(state.group.stopped().await.to_string()))
}

async fn steer_once(state: &State) -> Result<(), String> {
    let Some(map) = state.applier.map() else { return state.leader.set_map(state.config.first_map()).await };
    if is_settled(state, &map) {
        return Ok(());
    }
    // A leader that has not applied all that is committed could undo a later map.
    let Some(entries) = state.leader.read_index().await else { return Ok(()) };
    state.view_when(|position| position.index >= entries).await;
    let Some(wanted) = state.applier.map().and_then(|map| wanted_voters(state, &map)) else { return Ok(()) };
    state.group.move_voters_towards(&wanted).await.map_err(|error| error.to_string())
}

fn is_settled(state: &State, map: &ClusterMap) -> bool {
    let Some(wanted) = wanted_voters(state, map) else { return true };
    let is_wanted =
        |members: Vec<Member>| members.len() == wanted.len() && members.iter().all(|it| wanted.contains(it));
    state.group.voters().is_some_and(is_wanted) && is_wanted(state.group.members())
}

/// The map's voters with their Raft ids: as each has just reported it, or else as Raft has it. `None` while one has
/// never been heard from, so that nobody loses a vote before its replacement exists.
fn wanted_voters(state: &State, map: &ClusterMap) -> Option<Vec<Member>> {
    let (survey, members) = (state.survey.borrow(), state.group.members());
    let mut wanted = Vec::new();
    for node in map.nodes.iter().filter(|node| node.is_voter) {
        let reported = survey.of_cluster(&node.name, state.cluster_id()).map(|report| report.raft_id);
        let id = reported.or_else(|| members.iter().find(|member| member.name == node.name).map(|member| member.id))?;
        wanted.push(Member { id, name: node.name.clone() });
    }
    Some(wanted)
}

impl State {
    /// The map's nodes, and the members in the settings. The settings win, so that an address can be changed there.
    pub fn update_peers(&self) {
        let map = self.applier.map();
        let mapped = map.iter().flat_map(|map| &map.nodes).map(|node| (node.name.clone(), node.address.clone()));
        let configured = self.config.members.iter().map(|member| (member.name.clone(), member.address.clone()));
        let mut addresses: BTreeMap<String, String> = mapped.chain(configured).collect();
        addresses.remove(&self.config.name);
        self.peers.set(addresses);
    }

    /// The names of the voters: Raft's own if this node is one of them, or else those that are meant to be.
    pub fn voter_names(&self) -> Vec<String> {
        if self.is_voter() || self.group.leadership().borrow().is_leader {
            return self.group.voter_names().into_iter().collect();
        }
        self.config.voters(self.applier.map().as_deref())
    }

    /// Whether this node votes, and is meant to.
    pub fn is_voter(&self) -> bool {
        let is_meant_to = |map: &ClusterMap| map.node(&self.config.name).is_some_and(|node| node.is_voter);
        self.group.is_voter() && self.applier.map().as_deref().is_none_or(is_meant_to)
    }
}
