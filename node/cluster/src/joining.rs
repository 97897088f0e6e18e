//! Founding a cluster, and getting a vote in one.
//!
//! A node with an empty disk cannot tell a new cluster from an old one whose data it has lost. So it founds nothing
//! until every member has said that it is empty too, and then only if it is the first in the list. Everyone else learns
//! of the founding from a peer. A node whose Raft id is not a voter's asks the leader to admit it.

use std::sync::Arc;
use std::time::Duration;

use dunlin_peer::Lane;
use dunlin_proto::cluster::{Founding, JoinRequest};
use dunlin_proto::raft::Member;
use tokio::time::{sleep, timeout};

use crate::state::State;
use crate::survey::{Survey, cluster_id};
use crate::{NodeError, identity};

const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// Covers the leader's own wait for this node to catch up.
const JOIN_TIMEOUT: Duration = Duration::from_secs(5);

/// Keeps this node a voter for ever.
pub(crate) async fn run(state: &Arc<State>) -> Result<(), NodeError> {
    let founding = match state.founding.get() {
        Some(founding) => founding,
        None => discover(state).await?,
    };
    let member = Member { id: state.group.log().raft_id(), name: state.config.name.clone() };
    if founding.founders.contains(&member) {
        state.group.found(&founding.founders).await.map_err(|error| NodeError::Fault(error.to_string()))?;
    }
    loop {
        sleep(CHECK_INTERVAL).await;
        if !state.group.is_voter() {
            ask_to_join(state, &member).await;
        }
    }
}

async fn discover(state: &Arc<State>) -> Result<&Founding, NodeError> {
    let mut surveys = state.survey.subscribe();
    let founding = loop {
        let found = {
            let survey = surveys.borrow_and_update();
            existing(&survey).or_else(|| new_founding(state, &survey))
        };
        match found {
            Some(founding) => break founding,
            None => surveys.changed().await.map_err(|error| NodeError::Fault(error.to_string()))?,
        }
    };
    let (owner, saved) = (state.clone(), Some(founding.clone()));
    state.host.run_blocking(move || identity::write(&*owner.disk, &owner.config, saved)).await?;
    Ok(state.founding.get_or_init(|| founding))
}

/// The founding that the peers know of, unless they disagree.
fn existing(survey: &Survey) -> Option<Founding> {
    let founding = survey.iter().find_map(|report| report.founding.as_ref())?;
    survey.iter().filter_map(cluster_id).all(|id| id == founding.cluster_id).then(|| founding.clone())
}

fn new_founding(state: &State, survey: &Survey) -> Option<Founding> {
    let all_are_empty = survey.len() == state.config.members.len() && survey.iter().all(|report| report.is_empty);
    (all_are_empty && state.config.rank() == 0).then(|| Founding {
        cluster_id: state.host.random_u64().max(1),
        founders: survey.iter().map(|report| Member { id: report.raft_id, name: report.name.clone() }).collect(),
    })
}

/// A node outside the group is not told who leads, so it tries everyone.
async fn ask_to_join(state: &State, member: &Member) {
    // A member whose admission was cut short half way may have been elected since.
    if state.group.admit(member).await.is_ok() {
        return;
    }
    for name in state.peers.names() {
        let Some(mut client) = state.client(name, Lane::Control) else { continue };
        let request = JoinRequest { cluster_id: state.cluster_id(), member: Some(member.clone()) };
        if let Ok(Ok(_)) = timeout(JOIN_TIMEOUT, client.join(request)).await {
            return;
        }
    }
}
