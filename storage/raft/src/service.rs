//! Raft's answers to other members.

use std::fmt::Display;
use std::future::ready;
use std::io;

use dunlin_proto::raft as proto;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use openraft::raft::{AppendEntriesRequest, StreamAppendError, StreamAppendResult, TransferLeaderRequest, VoteRequest};
use tonic::{Request, Response, Status, Streaming};

use crate::types::{Entry, LogId, Raft, Runtime, SnapshotMeta, Types, Vote, Wire};

pub(crate) struct Service(pub Raft);

#[tonic::async_trait]
impl proto::raft_server::Raft for Service {
    type AppendStream = BoxStream<'static, tonic::Result<proto::AppendReply>>;

    async fn append(
        &self,
        request: Request<Streaming<proto::AppendRequest>>,
    ) -> tonic::Result<Response<Self::AppendStream>> {
        let own_id = *self.0.node_id();
        // A broken or misdirected request ends the stream, and the leader starts another.
        let requests = request.into_inner().scan((), move |(), request| {
            let request = request.ok().filter(|request| request.target == own_id);
            ready(request.and_then(|request| append_request(request).ok()))
        });
        // The task that this spawns draws nothing from its seed.
        let results = Runtime::scope(0, async { self.0.stream_append(requests) }).await;
        Ok(Response::new(results.map(|result| result.map(append_reply).map_err(unavailable)).boxed()))
    }

    async fn request_vote(&self, request: Request<proto::VoteRequest>) -> tonic::Result<Response<proto::VoteReply>> {
        let message = request.into_inner();
        self.check_target(message.target)?;
        let mut request = VoteRequest::new(Vote::required(message.vote)?, LogId::optional(message.last)?);
        request.leadership_transfer = message.is_transfer;
        let reply = if message.is_pre_vote { self.0.pre_vote(request).await } else { self.0.vote(request).await };
        let reply = reply.map_err(unavailable)?;
        Ok(Response::new(proto::VoteReply {
            vote: Some(reply.vote.to_wire()),
            granted: reply.vote_granted,
            last: reply.last_log_id.as_ref().map(Wire::to_wire),
        }))
    }

    async fn install_checkpoint(
        &self,
        request: Request<proto::CheckpointRequest>,
    ) -> tonic::Result<Response<proto::Vote>> {
        let message = request.into_inner();
        self.check_target(message.target)?;
        let snapshot = openraft::Snapshot { meta: SnapshotMeta::required(message.checkpoint)?, snapshot: () };
        let reply = self.0.install_full_snapshot(Vote::required(message.vote)?, snapshot).await.map_err(unavailable)?;
        Ok(Response::new(reply.vote.to_wire()))
    }

    async fn transfer_leader(
        &self,
        request: Request<proto::TransferRequest>,
    ) -> tonic::Result<Response<proto::TransferReply>> {
        let message = request.into_inner();
        self.check_target(message.target)?;
        let (vote, last) = (Vote::required(message.vote)?, LogId::optional(message.last)?);
        let reply = self.0.handle_transfer_leader(TransferLeaderRequest::new(vote, message.successor, last)).await;
        reply.map_err(unavailable)?.map_err(unavailable)?;
        Ok(Response::new(proto::TransferReply {}))
    }
}

impl Service {
    fn check_target(&self, target: u64) -> tonic::Result<()> {
        if target == *self.0.node_id() { Ok(()) } else { Err(Status::not_found("this node has another Raft id")) }
    }
}

fn unavailable(reason: impl Display) -> Status {
    Status::unavailable(reason.to_string())
}

fn append_request(message: proto::AppendRequest) -> io::Result<AppendEntriesRequest<Types>> {
    Ok(AppendEntriesRequest {
        vote: Vote::required(message.vote)?,
        prev_log_id: LogId::optional(message.previous)?,
        entries: message.entries.into_iter().map(Entry::from_wire).collect::<io::Result<_>>()?,
        leader_commit: LogId::optional(message.committed)?,
    })
}

fn append_reply(result: StreamAppendResult<Types>) -> proto::AppendReply {
    use proto::append_reply::Result::{Conflict, HigherVote, Matched};
    let result = match result {
        Ok(matched) => matched.map(|id| Matched(id.to_wire())),
        Err(StreamAppendError::Conflict(id)) => Some(Conflict(id.to_wire())),
        Err(StreamAppendError::HigherVote(vote)) => Some(HigherVote(vote.to_wire())),
    };
    proto::AppendReply { result }
}
