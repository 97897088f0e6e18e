//! Commits and their outcomes, as they travel between a node and the leader.

use dunlin_kv::{Commit, CommitError, KeyRange, Stamped, Timestamp, Write};
use dunlin_log::{AttemptId, Outcome};
use dunlin_proto::cluster::verdict::Kind;
use dunlin_proto::cluster::{self as proto, PendingWrite, SubmitRequest, Verdict};
use tonic::{Response, Status};

pub(crate) fn submit_request(cluster_id: u64, id: AttemptId, commit: &Commit) -> SubmitRequest {
    let range = |range: &KeyRange| proto::KeyRange { start: range.start.clone(), end: range.end.clone() };
    let write = |Write { key, value }: Write| {
        let (value, value_stamps) = value.map(|value| (value.bytes, value.offsets)).unzip();
        PendingWrite { key: key.bytes, key_stamps: key.offsets, value, value_stamps: value_stamps.unwrap_or_default() }
    };
    SubmitRequest {
        cluster_id,
        id: Some(id),
        snapshot: commit.snapshot.micros(),
        reads: commit.reads.iter().map(range).collect(),
        writes: commit.writes.iter().cloned().map(write).collect(),
    }
}

pub(crate) fn commit(request: SubmitRequest) -> Commit {
    let write = |write: PendingWrite| Write {
        key: Stamped { bytes: write.key, offsets: write.key_stamps },
        value: write.value.map(|bytes| Stamped { bytes, offsets: write.value_stamps }),
    };
    Commit {
        snapshot: Timestamp::from_micros(request.snapshot),
        reads: request.reads.into_iter().map(|range| KeyRange::new(range.start, range.end)).collect(),
        writes: request.writes.into_iter().map(write).collect(),
    }
}

pub(crate) fn verdict(outcome: Outcome) -> tonic::Result<Response<Verdict>> {
    let kind = match outcome {
        Outcome::Decided(Ok(time)) => Kind::CommittedAt(time.micros()),
        Outcome::Decided(Err(CommitError::Conflict { changed_at })) => Kind::ConflictAt(changed_at.micros()),
        Outcome::Decided(Err(CommitError::Stale { retry_at })) => Kind::RetryAt(retry_at.micros()),
        Outcome::Decided(Err(CommitError::Invalid(reason))) => Kind::Invalid(reason),
        Outcome::Decided(Err(CommitError::Overloaded)) => Kind::Overloaded(true),
        Outcome::Decided(Err(CommitError::Unknown)) => Kind::Unknown(true),
        Outcome::Decided(Err(CommitError::Unavailable(_))) | Outcome::NotLeader => Kind::NotLeader(true),
        Outcome::Lost => return Err(Status::aborted("the sequencer ended first")),
    };
    Ok(Response::new(Verdict { kind: Some(kind) }))
}

/// Any failure counts as a lost reply, since the request may have arrived all the same.
pub(crate) fn outcome(reply: tonic::Result<Response<Verdict>>) -> Outcome {
    let Some(kind) = reply.ok().and_then(|reply| reply.into_inner().kind) else { return Outcome::Lost };
    Outcome::Decided(match kind {
        Kind::CommittedAt(time) => Ok(Timestamp::from_micros(time)),
        Kind::ConflictAt(time) => Err(CommitError::Conflict { changed_at: Timestamp::from_micros(time) }),
        Kind::RetryAt(time) => Err(CommitError::Stale { retry_at: Timestamp::from_micros(time) }),
        Kind::Invalid(reason) => Err(CommitError::Invalid(reason)),
        Kind::Overloaded(_) => Err(CommitError::Overloaded),
        Kind::Unknown(_) => Err(CommitError::Unknown),
        Kind::NotLeader(_) => return Outcome::NotLeader,
    })
}
