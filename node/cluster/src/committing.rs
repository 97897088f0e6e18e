//! Sees one attempt through to its verdict, across any number of failovers.

use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Commit, CommitError, Snapshot, Timestamp};
use dunlin_log::{AttemptId, Outcome};
use dunlin_peer::Lane;
use dunlin_proto::cluster::ResolveRequest;
use dunlin_proto::cluster::forward_reply::Answer;
use dunlin_proto::cluster::forward_request::Task;
use tokio::time::{sleep, timeout};
use tonic::Response;

use crate::reading::{LEADER_RETRY_DELAY, NOT_CURRENT};
use crate::state::{Asked, Route, State};
use crate::wire;

/// A verdict that takes longer is treated as lost. That is always safe, and costs at most another run of the query.
const VERDICT_TIMEOUT: Duration = Duration::from_secs(30);

impl State {
    pub async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        commit.validate()?;
        let id = self.next_attempt();
        let sent_at = self.applier.view().map_or(commit.snapshot, |view| view.time());
        let (time, _) = self.settle(id, sent_at, self.submit(id, &commit).await).await?;
        self.acknowledged.fetch_max(time.micros(), Ordering::Release);
        Ok(time)
    }

    pub fn next_attempt(&self) -> AttemptId {
        AttemptId { origin: self.origin, counter: self.attempts.fetch_add(1, Ordering::Relaxed) }
    }

    /// Goes on from `outcome` to the attempt's commit time, with the reply if it was a rerun.
    pub async fn settle(
        &self,
        id: AttemptId,
        sent_at: Timestamp,
        mut outcome: Outcome,
    ) -> Result<(Timestamp, Option<Bytes>), CommitError> {
        loop {
            match outcome {
                Outcome::Decided(verdict) => return verdict.map(|time| (time, None)),
                Outcome::Answered(time, reply) => return Ok((time, Some(reply))),
                Outcome::NotLeader | Outcome::Lost => outcome = self.resolve(id, sent_at).await,
            }
        }
    }

    /// Offers the attempt until a sequencer may have seen it.
    async fn submit(&self, id: AttemptId, commit: &Commit) -> Outcome {
        loop {
            if !self.is_serving() {
                return Outcome::Decided(Err(CommitError::Unavailable(NOT_CURRENT.to_owned())));
            }
            let asking = self.while_leading(|leader| Some(self.submit_to(leader, id, commit)));
            match within_timeout(asking).await {
                Outcome::NotLeader => sleep(LEADER_RETRY_DELAY).await,
                outcome => return outcome,
            }
        }
    }

    async fn submit_to(&self, leader: String, id: AttemptId, commit: &Commit) -> Outcome {
        if leader == self.config.name {
            return self.leader.desk().submit(id, commit.clone()).await;
        }
        match self.forward(&leader, Task::Submit(wire::submit_request(self.cluster_id(), id, commit))).await {
            Some(Answer::Verdict(verdict)) => wire::outcome(Some(verdict)),
            _ => Outcome::Lost,
        }
    }

    /// Asks once what became of the attempt, and pauses if nobody could say.
    async fn resolve(&self, id: AttemptId, sent_at: Timestamp) -> Outcome {
        let asking = self.ask_leader(Lane::Data, |route| async move {
            match route {
                Route::Here => self.leader.resolve(id, sent_at).await,
                Route::Peer(mut client) => {
                    let (cluster_id, sent_at) = (self.cluster_id(), sent_at.micros());
                    let reply = client.resolve(ResolveRequest { cluster_id, id: Some(id), sent_at }).await;
                    wire::outcome(reply.ok().map(Response::into_inner))
                }
            }
        });
        let outcome = within_timeout(asking).await;
        if matches!(outcome, Outcome::NotLeader | Outcome::Lost) {
            sleep(LEADER_RETRY_DELAY).await;
        }
        outcome
    }
}

async fn within_timeout(asking: impl Future<Output = Asked<Outcome>>) -> Outcome {
    match timeout(VERDICT_TIMEOUT, asking).await {
        Ok(Asked::Answered(outcome)) => outcome,
        Ok(Asked::Nobody) => Outcome::NotLeader,
        Ok(Asked::Abandoned) | Err(_) => Outcome::Lost,
    }
}
