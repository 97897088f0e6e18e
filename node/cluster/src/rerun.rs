//! Both ends of a rerun: the node that sends a request to the leader, and the leader that evaluates it.
//!
//! ```text
//! take the key's turn ─▶ read ahead of the log ─▶ evaluate ─▶ order the commit ─▶ give up the turn
//!                                     release the reply ◀─ commit both ◀─ render the reply ◀─┘
//! ```
//!
//! A rerun is one attempt, however often it is evaluated. So if its reply is lost, its node resolves it like any other,
//! and finds the reply beside the receipt.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_trait::async_trait;
use bytes::Bytes;
use dunlin_kv::{Commit, CommitError, Freshness, ReadError, Rerun, Snapshot, Storage, Timestamp};
use dunlin_log::{Desk, Outcome, Placed, Turn};
use dunlin_proto::cluster::forward_reply::Answer;
use dunlin_proto::cluster::forward_request::Task;
use dunlin_proto::cluster::{RerunReply, RerunRequest};
use parking_lot::Mutex;

use crate::routing::RoutedSnapshot;
use crate::state::{Asked, State};

impl State {
    /// Has the leader run `request`, which lost a conflict on `key`.
    pub async fn rerun(self: &Arc<Self>, key: Bytes, request: Bytes) -> Rerun {
        let Some(sent_at) = self.applier.view().map(|view| view.time()).filter(|_| self.is_serving()) else {
            return Rerun::Declined;
        };
        let id = self.next_attempt();
        let request =
            RerunRequest { cluster_id: self.cluster_id(), id: Some(id), sent_at: sent_at.micros(), key, request };
        let (time, reply) = match self.while_leading(|leader| Some(self.rerun_at(leader, request))).await {
            Asked::Nobody | Asked::Answered(Some(RerunReply { reply: None, .. })) => return Rerun::Declined,
            Asked::Answered(Some(RerunReply { time, reply })) => (time, reply),
            Asked::Answered(None) | Asked::Abandoned => match self.settle(id, sent_at, Outcome::Lost).await {
                Ok((time, reply)) => (time.micros(), reply),
                Err(CommitError::Unknown) => return Rerun::Unknown,
                Err(_) => return Rerun::Declined,
            },
        };
        self.acknowledged.fetch_max(time, Ordering::Release);
        reply.map_or(Rerun::Unknown, Rerun::Answered)
    }

    async fn rerun_at(self: &Arc<Self>, leader: String, request: RerunRequest) -> Option<RerunReply> {
        if leader == self.config.name {
            return self.answer_rerun(request).await;
        }
        match self.forward(&leader, Task::Rerun(request)).await? {
            Answer::Rerun(reply) => Some(reply),
            Answer::Verdict(_) => None,
        }
    }

    /// With no answer, the attempt has to be resolved.
    pub async fn answer_rerun(self: &Arc<Self>, request: RerunRequest) -> Option<RerunReply> {
        let (desk, rerunner) = (self.leader.desk(), self.rerunner.get().and_then(std::sync::Weak::upgrade));
        let is_able = desk.is_open() && self.is_in_cluster(request.cluster_id);
        let Some(rerunner) = rerunner.filter(|_| is_able) else { return Some(RerunReply::default()) };
        let progress = Mutex::new(Progress { key: request.key.clone(), ..Progress::default() });
        let storage = Arc::new(AheadOfTheLog { state: self.clone(), desk: desk.clone(), request, progress });
        let reply = rerunner.run(storage.request.request.clone(), storage.clone()).await;
        let Progress { turn, read_at, placed, is_lost, .. } = std::mem::take(&mut *storage.progress.lock());
        drop(turn);
        match (placed, reply) {
            (Some(placed), Some(reply)) => {
                let time = placed.time.micros();
                placed.finish(reply.clone()).await.then_some(RerunReply { time, reply: Some(reply) })
            }
            (placed, _) if placed.is_some() || is_lost => None,
            (_, Some(reply)) if desk.confirm().await => Some(RerunReply { time: read_at.micros(), reply: Some(reply) }),
            _ => Some(RerunReply::default()),
        }
    }
}

/// The storage that one rerun is evaluated against.
struct AheadOfTheLog {
    state: Arc<State>,
    desk: Arc<Desk>,
    request: RerunRequest,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// The key that it last lost on.
    key: Bytes,
    turn: Option<Turn>,
    read_at: Timestamp,
    placed: Option<Placed>,
    /// A commit has been handed in, and nothing has been heard of it.
    is_lost: bool,
}

#[async_trait]
impl Storage for AheadOfTheLog {
    /// It is linearized whether or not that is asked, since its reply waits for a later batch.
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        let key = {
            let mut progress = self.progress.lock();
            progress.turn = None;
            progress.key.clone()
        };
        let ended = || ReadError::Unavailable("it no longer leads".to_owned());
        let base = || Some(RoutedSnapshot::over(&self.state, self.state.applier.view()?));
        let turn = self.desk.turn(key).await;
        let snapshot = self.desk.snapshot(base).await.filter(|_| self.desk.is_open()).ok_or_else(ended)?;
        // Only a client's claim can lie ahead of the order, and the others must not wait for that.
        if snapshot.time() < freshness.at_least {
            return Err(ReadError::Unavailable("it has not reached that time".to_owned()));
        }
        let mut progress = self.progress.lock();
        (progress.turn, progress.read_at) = (Some(turn), snapshot.time());
        Ok(snapshot)
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        let ended = || CommitError::Unavailable("it no longer leads".to_owned());
        {
            let mut progress = self.progress.lock();
            if progress.placed.is_some() || std::mem::replace(&mut progress.is_lost, true) {
                return Err(CommitError::Unavailable("a rerun commits once".to_owned()));
            }
        }
        let (id, sent_at) = (self.request.id.unwrap_or_default(), Timestamp::from_micros(self.request.sent_at));
        let placement = self.desk.place(id, sent_at, commit).await;
        let mut progress = self.progress.lock();
        (progress.turn, progress.is_lost) = (None, matches!(placement, Err(Outcome::Lost)));
        match placement {
            Ok(placed) => Ok(progress.placed.insert(placed).time),
            // The attempt has been barred, or was sent to an earlier sequencer.
            Err(Outcome::Decided(Err(CommitError::Stale { .. }))) => Err(ended()),
            Err(Outcome::Decided(Err(refusal))) => {
                if let CommitError::Conflict { key, .. } = &refusal {
                    progress.key = key.clone();
                }
                Err(refusal)
            }
            Err(_) => Err(ended()),
        }
    }
}
