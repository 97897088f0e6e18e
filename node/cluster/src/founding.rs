//! Founding a cluster.
//!
//! A node with an empty disk cannot tell a new cluster from an old one whose data it has lost. So it founds nothing
//! until every data node has said that it is empty too, and then only if it is the first of them. Everyone else learns of
//! the founding from a peer.

use std::sync::Arc;

use dunlin_proto::cluster::Founding;
use dunlin_proto::raft::Member;

use crate::state::State;
use crate::survey::Survey;
use crate::{NodeError, identity, recovery};

/// Returns once this node knows its cluster and, if it is a founder, has started the log.
pub(crate) async fn run(state: &Arc<State>) -> Result<(), NodeError> {
    let founding = match state.founding.get() {
        Some(founding) => founding,
        None => discover(state).await?,
    };
    if founding.founders.iter().any(|founder| founder.id == state.group.log().raft_id()) {
        state.group.found(&founding.founders).await.map_err(|error| NodeError::Fault(error.to_string()))?;
    }
    Ok(())
}

async fn discover(state: &Arc<State>) -> Result<&Founding, NodeError> {
    let mut surveys = state.survey.subscribe();
    let founding = loop {
        let found = decide(state, &surveys.borrow_and_update());
        match found {
            Some(founding) => break founding,
            None => surveys.changed().await.map_err(|error| NodeError::Fault(error.to_string()))?,
        }
    };
    let (owner, saved) = (state.clone(), Some(founding.clone()));
    state.host.run_blocking(move || identity::write(&*owner.disk, &owner.config, saved)).await?;
    Ok(state.founding.get_or_init(|| founding))
}

fn decide(state: &State, survey: &Survey) -> Option<Founding> {
    let known = survey.reports().filter_map(|report| report.founding.as_ref());
    let mut known = known.filter(|founding| !recovery::is_superseded(founding, survey));
    match known.next() {
        Some(first) => known.all(|other| other == first).then(|| first.clone()),
        None => found(state, survey),
    }
}

fn found(state: &State, survey: &Survey) -> Option<Founding> {
    let names = state.config.founders();
    if !state.config.may_found || names.first() != Some(&state.config.name.as_str()) {
        return None;
    }
    let empty_report = |name: &str| survey.report(name).filter(|report| report.is_empty);
    if !state.config.members.iter().all(|member| member.is_query_node || empty_report(&member.name).is_some()) {
        return None;
    }
    let founder = |name: &str| Some(Member { id: empty_report(name)?.raft_id, name: name.to_owned() });
    let founders = names.into_iter().map(founder).collect::<Option<_>>()?;
    Some(Founding { cluster_id: state.host.random_u64().max(1), founders, former_ids: Vec::new() })
}
