//! Passes leadership to the replica that the map prefers.
//!
//! Elections know nothing of the preference, so a failover is as quick as without one. Whoever wins watches the
//! preferred replica's voter, and hands over once that has stayed level with the log for a while. A handover is a
//! failover without the wait: commits that it catches are resolved and run again, and clients see only a short delay.
//!
//! A replica that can follow but not lead would take the lead and lose it for ever, so each handover to it that
//! follows soon after another doubles the while.

use std::time::Duration;

use dunlin_peer::Lane;
use dunlin_proto::cluster::HealthRequest;
use tokio::time::{Instant, sleep, timeout};

use crate::NodeError;
use crate::state::State;

const CHECK_INTERVAL: Duration = Duration::from_millis(500);
const HEALTH_TIMEOUT: Duration = Duration::from_secs(1);

/// How long a voter must stay level, at first and at most.
const MIN_PROBATION: Duration = Duration::from_secs(2);
const MAX_PROBATION: Duration = Duration::from_secs(256);

/// A handover that is this long ago no longer counts against its voter.
const MEMORY: Duration = Duration::from_secs(600);

/// Hands over whenever this node leads and should not. While there is nothing to do, it sets no timer.
pub(crate) async fn run(state: &State) -> Result<(), NodeError> {
    let (mut leadership, mut maps) = (state.group.leadership(), state.applier.maps());
    let mut probation = Probation::default();
    loop {
        let Some(name) = heir(state) else {
            probation.interrupt();
            let changed = tokio::select! {
                biased;
                changed = leadership.changed() => changed,
                changed = maps.changed() => changed,
            };
            match changed {
                Ok(()) => continue,
                Err(_) => return Err(NodeError::Fault(state.group.stopped().await.to_string())),
            }
        };
        let is_level = is_level(state, &name).await;
        match raft_id(state, &name).filter(|_| is_level && heir(state).as_ref() == Some(&name)) {
            Some(id) if probation.passes(&name, Instant::now()) => {
                tracing::info!("handing the lead to {name}, whose replica is preferred");
                state.group.hand_over_to(id).await;
            }
            Some(_) => {}
            None => probation.interrupt(),
        }
        sleep(CHECK_INTERVAL).await;
    }
}

/// The name of the node that should lead, if this one leads in its place.
fn heir(state: &State) -> Option<String> {
    let map = state.applier.map().filter(|_| state.group.leadership().borrow().is_leader)?;
    let voter = map.nodes.iter().find(|node| node.is_voter && node.replica == map.preferred_replica)?;
    (voter.name != state.config.name && !voter.is_leaving).then(|| voter.name.clone())
}

/// The id under which a node votes. `None` while the voters are changing, or are about to because it has lost its log.
fn raft_id(state: &State, name: &str) -> Option<u64> {
    let id = state.survey.borrow().of_cluster(name, state.cluster_id())?.raft_id;
    state.group.voters()?.iter().any(|voter| voter.id == id).then_some(id)
}

/// Whether a node holds all its shards, and trails this one's store by no more than a lease. Its log alone would not
/// do, since a leader commits nothing until it has applied all that came before.
async fn is_level(state: &State, name: &str) -> bool {
    let Some(entries) = state.applier.view().map(|view| view.position().index) else { return false };
    sleep(Duration::from_millis(state.config.log.election_ms)).await;
    let Some(mut client) = state.client(name, Lane::Control) else { return false };
    let Ok(Ok(health)) = timeout(HEALTH_TIMEOUT, client.health(HealthRequest {})).await else { return false };
    let health = health.into_inner();
    health.name == name && health.is_current && health.holds_owned && health.applied_entries >= entries
}

/// Decides when a voter has been level for long enough.
#[derive(Default)]
struct Probation {
    voter: String,
    level_since: Option<Instant>,
    /// When it last passed, and how long that took.
    last: Option<(Instant, Duration)>,
}

impl Probation {
    /// Notes that `voter` is level. If that is enough, the next probation starts afresh.
    fn passes(&mut self, voter: &str, now: Instant) -> bool {
        if self.voter != voter {
            *self = Self { voter: voter.to_owned(), ..Self::default() };
        }
        let length = match self.last {
            Some((passed_at, length)) if now - passed_at < MEMORY => (2 * length).min(MAX_PROBATION),
            _ => MIN_PROBATION,
        };
        let passes = now - *self.level_since.get_or_insert(now) >= length;
        if passes {
            (self.level_since, self.last) = (None, Some((now, length)));
        }
        passes
    }

    fn interrupt(&mut self) {
        self.level_since = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// How many seconds `voter` has to stay level, from `now` on.
    fn serve(probation: &mut Probation, voter: &str, now: &mut Instant) -> u64 {
        let start = *now;
        while !probation.passes(voter, *now) {
            *now += SECOND;
        }
        (*now - start).as_secs()
    }

    #[test]
    fn a_voter_that_keeps_losing_the_lead_waits_longer_each_time() {
        let (mut probation, mut now) = (Probation::default(), Instant::now());
        let waits = [(); 9].map(|()| serve(&mut probation, "a", &mut now));
        assert_eq!(waits, [2, 4, 8, 16, 32, 64, 128, 256, 256]);
        now += MEMORY;
        assert_eq!(["a", "a", "b"].map(|voter| serve(&mut probation, voter, &mut now)), [2, 4, 2]);
    }

    #[test]
    fn a_voter_that_keeps_falling_behind_never_passes() {
        let (mut probation, mut now) = (Probation::default(), Instant::now());
        for _ in 0..10 {
            assert!(!probation.passes("a", now) && !probation.passes("a", now + SECOND));
            probation.interrupt();
            now += 2 * SECOND;
        }
    }
}
