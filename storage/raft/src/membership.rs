//! Who belongs to the group, and who leads it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dunlin_proto::raft::Member;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::RaftError;
use openraft::{ChangeMembers, RaftMetrics};

use crate::types::{Membership, Types};
use crate::{Group, GroupError};

/// How long one try at changing the voters waits for their logs to catch up. Replication goes on between tries.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(1);

/// How long a leader that is leaving waits to see its successor elected.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(1);

impl Group {
    /// Starts the log with `founders` as its voters, unless it has started already. Every founder may call this.
    pub async fn found(&self, founders: &[Member]) -> Result<(), GroupError> {
        if !self.log().is_empty() {
            return Ok(());
        }
        let members: BTreeMap<u64, String> = founders.iter().map(|member| (member.id, member.name.clone())).collect();
        match self.raft.initialize(members).await {
            // Another founder's first message got here in the meantime.
            Ok(()) | Err(RaftError::APIError(_)) => Ok(()),
            Err(RaftError::Fatal(error)) => Err(GroupError::new(error)),
        }
    }

    /// Whether this member votes, with no change of membership half done.
    pub fn is_voter(&self) -> bool {
        let metrics = self.raft.server_metrics();
        let metrics = metrics.borrow_watched();
        matches!(&metrics.membership_config.get_joint_config()[..], [voters] if voters.contains(&metrics.id))
    }

    /// Whether this member is a voter or a learner, as far as it knows.
    pub fn is_member(&self) -> bool {
        let metrics = self.raft.server_metrics();
        let metrics = metrics.borrow_watched();
        metrics.membership_config.get_node(&metrics.id).is_some()
    }

    /// The voters, unless they are in the middle of changing.
    pub fn voters(&self) -> Option<Vec<Member>> {
        let metrics = self.raft.server_metrics();
        let metrics = metrics.borrow_watched();
        let membership = metrics.membership_config.membership();
        let is_settled = membership.get_joint_config().len() == 1
            && metrics.membership_config.log_id() == metrics.committed_membership_config.log_id();
        is_settled.then(|| members(membership, membership.voter_ids()))
    }

    /// The names of all who vote, in either half of a change.
    pub fn voter_names(&self) -> BTreeSet<String> {
        let membership = self.membership();
        members(&membership, membership.voter_ids()).into_iter().map(|member| member.name).collect()
    }

    /// Every voter and learner.
    pub fn members(&self) -> Vec<Member> {
        let membership = self.membership();
        members(&membership, membership.nodes().map(|(&id, _)| id))
    }

    /// Takes the group as far as is safe towards having exactly `wanted` as its voters. Only the leader can, and only
    /// one task may. A newcomer is a learner until its log has caught up, and until then nobody loses a vote for it.
    pub async fn move_voters_towards(&self, wanted: &[Member]) -> Result<(), GroupError> {
        let membership = self.membership();
        let wanted_ids: BTreeSet<u64> = wanted.iter().map(|member| member.id).collect();
        let unwanted: BTreeSet<u64> = membership.learner_ids().filter(|id| !wanted_ids.contains(id)).collect();
        if !unwanted.is_empty() {
            self.change(ChangeMembers::RemoveNodes(unwanted)).await?;
        }
        if membership.get_joint_config()[..] == [wanted_ids.clone()] {
            return Ok(());
        }
        let newcomers = wanted.iter().filter(|member| membership.get_node(&member.id).is_none());
        let newcomers: BTreeMap<u64, String> = newcomers.map(|member| (member.id, member.name.clone())).collect();
        if !newcomers.is_empty() {
            self.change(ChangeMembers::AddNodes(newcomers)).await?;
        }

        let current = members(&membership, membership.get_joint_config().last().into_iter().flatten().copied());
        let caught_up = self.caught_up(&wanted_ids).await;
        match next_voters(&current, wanted, &caught_up) {
            Some(next) if membership.get_joint_config()[..] != [next.clone()] => {
                self.change(ChangeMembers::ReplaceAllVoters(next)).await
            }
            _ => Ok(()),
        }
    }

    /// If this member leads, passes that to the voter with the longest log, so that no election timer has to run out.
    pub async fn hand_over(&self) {
        self.set_electable(false);
        let metrics = self.raft.metrics().borrow_watched().clone();
        let others = metrics.membership_config.voter_ids().filter(|&id| id != metrics.id);
        let longest = others.filter_map(|id| Some((matched_index(&metrics, id)?, id))).max();
        let Some((_, successor)) = longest else { return };
        self.hand_over_to(successor).await;
    }

    /// If this member leads, stops proposing and asks the voter `successor` to stand at once. Should that one fail to,
    /// the others hear no more heartbeats and hold an ordinary election.
    pub async fn hand_over_to(&self, successor: u64) {
        if self.raft.trigger().transfer_leader(successor).await.is_ok() {
            let mut leadership = self.leadership();
            let replaced = leadership.wait_for(|leadership| !leadership.is_leader);
            let _ = tokio::time::timeout(HANDOVER_TIMEOUT, replaced).await;
        }
    }

    fn membership(&self) -> Membership {
        self.raft.server_metrics().borrow_watched().membership_config.membership().clone()
    }

    async fn change(&self, change: ChangeMembers<u64, String>) -> Result<(), GroupError> {
        // A leader that has removed itself leads a little longer, and must not change the group again. Metrics may not show
        // its removal yet, so Raft itself is asked.
        let own_id = *self.raft.node_id();
        let is_member =
            self.raft.with_raft_state(move |state| state.membership_state.effective().get_node(&own_id).is_some());
        if !is_member.await.map_err(GroupError::new)? {
            return Err(GroupError::new("this node has left the group"));
        }
        self.raft.change_membership(change, false).await.map(drop).map_err(GroupError::new)
    }

    /// The members that hold the log as it is now, after giving `awaited` a moment to.
    async fn caught_up(&self, awaited: &BTreeSet<u64>) -> BTreeSet<u64> {
        let metrics = self.raft.metrics();
        let target = metrics.borrow_watched().last_log_index;
        let has_it = |metrics: &RaftMetrics<Types>, id: u64| id == metrics.id || matched_index(metrics, id) >= target;
        let wait = self.raft.wait(Some(CATCH_UP_TIMEOUT));
        let _ = wait.metrics(|metrics| awaited.iter().all(|&id| has_it(metrics, id)), "learners").await;
        let metrics = metrics.borrow_watched();
        metrics.membership_config.nodes().map(|(&id, _)| id).filter(|&id| has_it(&metrics, id)).collect()
    }
}

fn members(membership: &Membership, ids: impl Iterator<Item = u64>) -> Vec<Member> {
    ids.filter_map(|id| Some(Member { id, name: membership.get_node(&id)?.clone() })).collect()
}

/// The voters to change to, or `None` if too few of them have caught up to commit the change.
fn next_voters(current: &[Member], wanted: &[Member], caught_up: &BTreeSet<u64>) -> Option<BTreeSet<u64>> {
    let mut next: Vec<&Member> =
        wanted.iter().filter(|member| current.contains(member) || caught_up.contains(&member.id)).collect();
    if next.len() < wanted.len() {
        let unreplaced: Vec<&Member> =
            current.iter().filter(|old| next.iter().all(|new| new.name != old.name)).collect();
        next.extend(unreplaced);
    }
    let able = next.iter().filter(|member| caught_up.contains(&member.id)).count();
    (able > next.len() / 2).then(|| next.iter().map(|member| member.id).collect())
}

/// The last entry that member `id` is known to hold. Only the leader knows.
fn matched_index(metrics: &RaftMetrics<Types>, id: u64) -> Option<u64> {
    Some(metrics.replication.as_ref()?.get(&id)?.as_ref()?.index)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A member's name is the tens of its id, so 31 is the node of 30 after it has lost its log.
    fn next(current: &[u64], wanted: &[u64], caught_up: &[u64]) -> Option<Vec<u64>> {
        let members =
            |ids: &[u64]| ids.iter().map(|&id| Member { id, name: (id / 10).to_string() }).collect::<Vec<_>>();
        next_voters(&members(current), &members(wanted), &caught_up.iter().copied().collect()).map(Vec::from_iter)
    }

    #[test]
    fn a_voter_is_replaced_only_by_one_that_has_caught_up() {
        assert_eq!(next(&[10, 20, 30], &[10, 20, 31], &[10, 20, 31]), Some(vec![10, 20, 31]));
        assert_eq!(next(&[10, 20, 30], &[10, 20, 31], &[10, 20]), Some(vec![10, 20, 30]));
        assert_eq!(next(&[10, 20, 30], &[10, 20, 40], &[10, 20, 30]), Some(vec![10, 20, 30]));
    }

    #[test]
    fn a_newcomer_that_never_comes_does_not_hold_up_another() {
        assert_eq!(next(&[10, 20, 30], &[10, 20, 31, 40], &[10, 20, 31]), Some(vec![10, 20, 31]));
    }

    #[test]
    fn voters_without_a_live_majority_are_refused() {
        assert_eq!(next(&[10, 20, 30], &[10, 20], &[10, 30]), None);
    }
}
