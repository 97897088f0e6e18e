//! Gets the log from a voter whenever this node's own Raft does not supply it.
//!
//! That is the usual state of a node that does not vote. It follows its own replica's voter if it can, so the log
//! crosses between zones once for each replica. A voter comes here when Raft has skipped to a checkpoint, or when it has
//! been out of touch for long enough that it may have been replaced without hearing of it.

use std::sync::Arc;
use std::time::Duration;

use dunlin_log::outline;
use dunlin_peer::Lane;
use dunlin_proto::cluster::{CommittedEntry, FollowChunk, FollowRequest};
use dunlin_raft::{Committed, Leadership};
use futures_util::{Stream, stream};
use tokio::time::{sleep, timeout};
use tonic::{Code, Status};

use crate::state::State;
use crate::{NodeError, copying};

const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// A voter that is silent for this long, beyond the log's tick, is dropped for another. The wait doubles each time that
/// nobody has anything, so that even the largest entry gets through a slow link in the end.
const MIN_PATIENCE: Duration = Duration::from_millis(500);
const MAX_PATIENCE: Duration = Duration::from_secs(16);

/// Why following one voter ended.
#[derive(PartialEq, Eq)]
enum Ending {
    /// It sent entries, or they are no longer needed.
    Progressed,
    Silent,
    Refused,
    Trimmed,
}

/// Keeps the store moving for ever.
pub(crate) async fn run(state: &State) -> Result<(), NodeError> {
    let mut patience = MIN_PATIENCE;
    loop {
        // A leader whose store is behind could commit nothing.
        let is_behind = state.applier.progress().borrow().is_behind();
        state.group.set_electable(!is_behind && !state.is_stopping());
        if state.applier.view().is_none() {
            copying::start_again(state).await?;
        } else if is_behind && replay_own_log(state).await? {
        } else if needs_voter(state) {
            patience = follow_any_voter(state, patience).await?;
        } else {
            state.followed_leadership.send_if_modified(|followed| followed.take().is_some());
            sleep(CHECK_INTERVAL).await;
        }
    }
}

fn needs_voter(state: &State) -> bool {
    let is_leader = state.group.leadership().borrow().is_leader;
    let is_behind = state.applier.progress().borrow().is_behind();
    is_behind || !is_leader && (!state.is_voter() || state.is_out_of_touch())
}

/// Says whether this node's own log had the next entries.
async fn replay_own_log(state: &State) -> Result<bool, NodeError> {
    let committed = state.applier.progress().borrow().committed;
    let Some(view) = state.applier.view() else { return Ok(false) };
    let entries = state.group.read_committed(view.position().index..committed).await?;
    let has_entries = !entries.is_empty();
    state.with_applier(move |applier| applier.replay(&entries)).await?;
    Ok(has_entries)
}

/// Tries each voter in turn, and returns the patience for the next round.
async fn follow_any_voter(state: &State, patience: Duration) -> Result<Duration, NodeError> {
    let voters = state.voter_names();
    let mut sources = state.nearest_first(state.peers.names());
    // The map may be too old to name today's voters, so the others are tried too.
    sources.sort_by_key(|name| !voters.contains(name));
    let mut endings = Vec::new();
    for source in &sources {
        match follow(state, source, patience + state.config.log.tick()).await? {
            Ending::Progressed => return Ok(MIN_PATIENCE),
            ending => endings.push(ending),
        }
    }
    if endings.contains(&Ending::Trimmed) || state.applier.progress().borrow().is_behind() {
        copying::start_again(state).await?;
    } else {
        sleep(CHECK_INTERVAL).await;
    }
    Ok(if endings.contains(&Ending::Silent) { MAX_PATIENCE.min(patience * 2) } else { patience })
}

async fn follow(state: &State, source: &str, patience: Duration) -> Result<Ending, NodeError> {
    let Some((mut client, view)) = state.client(source, Lane::Data).zip(state.applier.view()) else {
        return Ok(Ending::Refused);
    };
    let (from_index, wants_outline) = (view.position().index, state.config.is_query_node());
    drop(view);
    let request = FollowRequest { cluster_id: state.cluster_id(), from_index, wants_outline };
    let Ok(Ok(response)) = timeout(patience, client.follow(request)).await else { return Ok(Ending::Refused) };
    let (mut chunks, mut ending) = (response.into_inner(), Ending::Silent);
    while needs_voter(state) {
        let FollowChunk { entries, term, leader } = match timeout(patience, chunks.message()).await {
            Ok(Ok(Some(chunk))) => chunk,
            Ok(Err(status)) if status.code() == Code::OutOfRange => return Ok(Ending::Trimmed),
            Ok(_) if ending == Ending::Silent => return Ok(Ending::Refused),
            _ => return Ok(ending),
        };
        let leadership = Some(Leadership { term, leader, is_leader: false });
        state.followed_leadership.send_if_modified(|known| std::mem::replace(known, leadership) != *known);
        if !entries.is_empty() {
            ending = Ending::Progressed;
            let entries: Vec<_> =
                entries.into_iter().map(|it| Committed { index: it.index, command: it.command }).collect();
            state.with_applier(move |applier| applier.replay(&entries)).await?;
        }
    }
    Ok(Ending::Progressed)
}

/// The other end: this voter's committed entries from `request.from_index` on, and who leads.
pub(crate) fn send(state: Arc<State>, request: FollowRequest) -> impl Stream<Item = tonic::Result<FollowChunk>> {
    let mut leadership = state.group.leadership();
    leadership.mark_changed();
    stream::try_unfold((state, leadership, request), |(state, mut leadership, mut request)| async move {
        let mut progress = state.applier.progress();
        tokio::select! {
            biased;
            _ = progress.wait_for(|progress| progress.committed > request.from_index) => {}
            changed = leadership.changed() => changed.map_err(|_| Status::unavailable("Raft has stopped"))?,
        }
        let committed = progress.borrow().committed;
        let entries = next_entries(&state, &request, committed).await?;
        request.from_index += entries.len() as u64;
        let Leadership { term, leader, .. } = leadership.borrow_and_update().clone();
        Ok(Some((FollowChunk { entries, term, leader }, (state, leadership, request))))
    })
}

async fn next_entries(state: &State, request: &FollowRequest, committed: u64) -> tonic::Result<Vec<CommittedEntry>> {
    if !state.group.is_member() {
        return Err(Status::unavailable("this node does not vote"));
    }
    let entries = state.group.read_committed(request.from_index..committed).await?;
    if entries.is_empty() && request.from_index < committed {
        return Err(Status::out_of_range("those entries have been trimmed"));
    }
    let to_wire = |Committed { index, command }| {
        let command = if request.wants_outline { command.map(outline).transpose()? } else { command };
        Ok(CommittedEntry { index, command })
    };
    entries.into_iter().map(to_wire).collect()
}
