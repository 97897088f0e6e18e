//! Who belongs to the group, and who leads it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dunlin_proto::raft::Member;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::RaftError;
use openraft::{ChangeMembers, RaftMetrics};

use crate::types::{Membership, Types};
use crate::{Group, GroupError};

/// How long one try at admission waits for the learner's log to catch up. Replication goes on between tries.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);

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

    /// Makes `member` a learner and, once its log has caught up, a voter in place of any other id with its name. Only
    /// the leader can. After an error, calling again carries on from where it stopped.
    pub async fn admit(&self, member: &Member) -> Result<(), GroupError> {
        let _changing = self.changing_membership.try_lock().map_err(|_| GroupError::new("another node is joining"))?;
        if !self.leadership().borrow().is_leader {
            return Err(GroupError::new("this node does not lead"));
        }
        let membership = self.membership();
        let is_former_id = |id: &u64| *id != member.id && membership.get_node(id) == Some(&member.name);

        let former_learners: BTreeSet<u64> = membership.learner_ids().filter(is_former_id).collect();
        if !former_learners.is_empty() {
            self.change(ChangeMembers::RemoveNodes(former_learners)).await?;
        }
        if membership.get_node(&member.id).is_none() {
            self.change(ChangeMembers::AddNodes([(member.id, member.name.clone())].into())).await?;
        }
        let current = membership.get_joint_config().last().into_iter().flatten().copied();
        let voters: BTreeSet<u64> = current.filter(|id| !is_former_id(id)).chain([member.id]).collect();
        if membership.get_joint_config()[..] == [voters.clone()] {
            return Ok(());
        }
        self.wait_for_learner(member.id).await?;
        self.change(ChangeMembers::ReplaceAllVoters(voters)).await
    }

    /// If this member leads, passes that to the voter with the longest log, so that no election timer has to run out.
    pub async fn hand_over(&self) {
        self.set_electable(false);
        let metrics = self.raft.metrics().borrow_watched().clone();
        let others = metrics.membership_config.voter_ids().filter(|&id| id != metrics.id);
        let longest = others.filter_map(|id| Some((matched_index(&metrics, id)?, id))).max();
        let Some((_, successor)) = longest else { return };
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
        self.raft.change_membership(change, false).await.map(drop).map_err(GroupError::new)
    }

    async fn wait_for_learner(&self, id: u64) -> Result<(), GroupError> {
        let target = self.raft.metrics().borrow_watched().last_log_index;
        let wait = self.raft.wait(Some(CATCH_UP_TIMEOUT));
        let caught_up = wait.metrics(|metrics| matched_index(metrics, id) >= target, "learner").await;
        caught_up.map(drop).map_err(|_| GroupError::new("the node has not caught up yet"))
    }
}

/// The last entry that member `id` is known to hold. Only the leader knows.
fn matched_index(metrics: &RaftMetrics<Types>, id: u64) -> Option<u64> {
    Some(metrics.replication.as_ref()?.get(&id)?.as_ref()?.index)
}
