//! Commits, reads and copies, as they travel between nodes.

use dunlin_kv::{
    Commit, CommitError, Direction, Entry, KeyRange, Revision, RevisionPage, RevisionRange, ScanLimit, ScanPage,
    Stamped, Timestamp, Version, Write,
};
use dunlin_log::{AttemptId, Outcome, decode_amendments, encode_amendment};
use dunlin_proto::cluster::verdict::Kind;
use dunlin_proto::cluster::{self as proto, PendingWrite, SubmitRequest, Verdict};
use dunlin_store::{CopiedVersion, FillPage, FillRequest};

pub(crate) fn submit_request(cluster_id: u64, id: AttemptId, commit: &Commit) -> SubmitRequest {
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
        amendments: commit.amendments.iter().cloned().map(encode_amendment).collect(),
    }
}

pub(crate) fn commit(request: SubmitRequest) -> Option<Commit> {
    let write = |write: PendingWrite| Write {
        key: Stamped { bytes: write.key, offsets: write.key_stamps },
        value: write.value.map(|bytes| Stamped { bytes, offsets: write.value_stamps }),
    };
    Some(Commit {
        snapshot: Timestamp::from_micros(request.snapshot),
        reads: request.reads.into_iter().map(range_from).collect(),
        writes: request.writes.into_iter().map(write).collect(),
        amendments: decode_amendments(request.amendments)?,
    })
}

/// A lost outcome has none.
pub(crate) fn verdict(outcome: Outcome) -> Option<Verdict> {
    let mut verdict = Verdict::default();
    let kind = match outcome {
        Outcome::Answered(time, reply) => {
            verdict.reply = Some(reply);
            Kind::CommittedAt(time.micros())
        }
        Outcome::Decided(Ok(time)) => Kind::CommittedAt(time.micros()),
        Outcome::Decided(Err(CommitError::Conflict { changed_at, key })) => {
            verdict.conflict_key = key;
            Kind::ConflictAt(changed_at.micros())
        }
        Outcome::Decided(Err(CommitError::Stale { retry_at })) => Kind::RetryAt(retry_at.micros()),
        Outcome::Decided(Err(CommitError::Invalid(reason))) => Kind::Invalid(reason),
        Outcome::Decided(Err(CommitError::Overloaded)) => Kind::Overloaded(true),
        Outcome::Decided(Err(CommitError::Unknown)) => Kind::Unknown(true),
        Outcome::Decided(Err(CommitError::Unavailable(_))) | Outcome::NotLeader => Kind::NotLeader(true),
        Outcome::Lost => return None,
    };
    Some(Verdict { kind: Some(kind), ..verdict })
}

/// Any failure counts as a lost reply, since the request may have arrived all the same.
pub(crate) fn outcome(verdict: Option<Verdict>) -> Outcome {
    let Some(Verdict { kind: Some(kind), conflict_key: key, reply }) = verdict else {
        return Outcome::Lost;
    };
    Outcome::Decided(match kind {
        Kind::CommittedAt(time) if let Some(reply) = reply => {
            return Outcome::Answered(Timestamp::from_micros(time), reply);
        }
        Kind::CommittedAt(time) => Ok(Timestamp::from_micros(time)),
        Kind::ConflictAt(time) => Err(CommitError::Conflict { changed_at: Timestamp::from_micros(time), key }),
        Kind::RetryAt(time) => Err(CommitError::Stale { retry_at: Timestamp::from_micros(time) }),
        Kind::Invalid(reason) => Err(CommitError::Invalid(reason)),
        Kind::Overloaded(_) => Err(CommitError::Overloaded),
        Kind::Unknown(_) => Err(CommitError::Unknown),
        Kind::NotLeader(_) => return Outcome::NotLeader,
    })
}

pub(crate) fn range(range: &KeyRange) -> proto::KeyRange {
    proto::KeyRange { start: range.start.clone(), end: range.end.clone() }
}

pub(crate) fn range_from(range: proto::KeyRange) -> KeyRange {
    KeyRange::new(range.start, range.end)
}

pub(crate) fn version(version: Option<Version>) -> proto::Version {
    version.map(|it| proto::Version { value: Some(it.value), time: it.time.micros() }).unwrap_or_default()
}

pub(crate) fn version_from(version: proto::Version) -> Option<Version> {
    Some(Version { value: version.value?, time: Timestamp::from_micros(version.time) })
}

pub(crate) fn scan_request(
    cluster_id: u64,
    time: Timestamp,
    keys: &KeyRange,
    direction: Direction,
    limit: ScanLimit,
) -> proto::ScanRequest {
    proto::ScanRequest {
        cluster_id,
        time: time.micros(),
        range: Some(range(keys)),
        is_backward: direction == Direction::Backward,
        max_entries: limit.entries as u64,
        max_bytes: limit.bytes as u64,
    }
}

pub(crate) fn scan_reply(page: ScanPage) -> proto::ScanReply {
    let entry = |Entry { key, version }| proto::Entry { key, value: version.value, time: version.time.micros() };
    proto::ScanReply { entries: page.entries.into_iter().map(entry).collect(), rest: page.rest.as_ref().map(range) }
}

pub(crate) fn scan_page_from(reply: proto::ScanReply) -> ScanPage {
    let entry = |proto::Entry { key, value, time }| Entry {
        key,
        version: Version { value, time: Timestamp::from_micros(time) },
    };
    ScanPage { entries: reply.entries.into_iter().map(entry).collect(), rest: reply.rest.map(range_from) }
}

pub(crate) fn revision_range(RevisionRange { keys, below }: &RevisionRange) -> proto::RevisionRange {
    proto::RevisionRange { keys: Some(range(keys)), below: below.map(Timestamp::micros) }
}

pub(crate) fn revision_range_from(proto::RevisionRange { keys, below }: proto::RevisionRange) -> RevisionRange {
    RevisionRange { keys: range_from(keys.unwrap_or_default()), below: below.map(Timestamp::from_micros) }
}

pub(crate) fn revisions_reply(page: RevisionPage) -> proto::RevisionsReply {
    let revision = |Revision { key, time, value }| proto::Revision { key, time: time.micros(), value };
    let rest = page.rest.as_ref().map(revision_range);
    proto::RevisionsReply { revisions: page.revisions.into_iter().map(revision).collect(), rest }
}

pub(crate) fn revision_page_from(reply: proto::RevisionsReply) -> RevisionPage {
    let revision = |proto::Revision { key, time, value }| Revision { key, time: Timestamp::from_micros(time), value };
    let rest = reply.rest.map(revision_range_from);
    RevisionPage { revisions: reply.revisions.into_iter().map(revision).collect(), rest }
}

pub(crate) fn fill_request(cluster_id: u64, request: &FillRequest, max_bytes: u32) -> proto::FillRequest {
    let (below, until) = (request.below.map(Timestamp::micros), request.until.micros());
    proto::FillRequest { cluster_id, range: Some(range(&request.range)), below, until, max_bytes }
}

pub(crate) fn fill_request_from(request: proto::FillRequest) -> FillRequest {
    FillRequest {
        range: range_from(request.range.unwrap_or_default()),
        below: request.below.map(Timestamp::from_micros),
        until: Timestamp::from_micros(request.until),
    }
}

pub(crate) fn fill_page(page: FillPage) -> proto::FillPage {
    let version = |CopiedVersion { key, time, value, is_newest }| proto::CopiedVersion {
        key,
        time: time.micros(),
        value,
        is_newest,
    };
    proto::FillPage {
        versions: page.versions.into_iter().map(version).collect(),
        resume_key: page.resume_key,
        resume_below: page.resume_below.map(Timestamp::micros),
    }
}

pub(crate) fn fill_page_from(page: proto::FillPage) -> FillPage {
    let version = |proto::CopiedVersion { key, time, value, is_newest }| CopiedVersion {
        key,
        time: Timestamp::from_micros(time),
        value,
        is_newest,
    };
    FillPage {
        versions: page.versions.into_iter().map(version).collect(),
        resume_key: page.resume_key,
        resume_below: page.resume_below.map(Timestamp::from_micros),
    }
}
