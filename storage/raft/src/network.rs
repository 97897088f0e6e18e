//! Raft's calls to other members.

use std::fmt::Display;
use std::future::Future;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use dunlin_peer::{Lane, MAX_MESSAGE_BYTES, Peers};
use dunlin_proto::raft as proto;
use dunlin_proto::raft::raft_client::RaftClient;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt, TryStreamExt};
use openraft::RaftNetworkFactory;
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{Backoff, NetBackoff, NetSnapshot, NetStreamAppend, NetTransferLeader, NetVote, RPCOption};
use openraft::raft::{
    AppendEntriesRequest, SnapshotResponse, StreamAppendError, StreamAppendResult, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::type_config::alias::SnapshotOf;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};
use tonic::transport::Channel;

use crate::types::{LogId, Types, Vote, Wire};

/// Appends that a follower has not yet answered.
const MAX_APPENDS_IN_FLIGHT: usize = 32;

/// How long a member may take over one reply. Dead connections are noticed sooner, by their pings, so this only has to
/// catch a member that is alive but stuck, and leaves time for the largest entry.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

type Reply<T> = Result<T, RPCError<Types>>;

#[derive(Clone)]
pub(crate) struct Network {
    pub peers: Peers,
    /// Entries before this are waiting to be dropped.
    pub first_kept: Arc<AtomicU64>,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Member;

    async fn new_client(&mut self, target: u64, name: &String) -> Member {
        Member { target, name: name.clone(), network: self.clone() }
    }
}

pub(crate) struct Member {
    target: u64,
    name: String,
    network: Network,
}

impl Member {
    fn client(&self) -> Result<RaftClient<Channel>, Unreachable<Types>> {
        let channel =
            self.network.peers.channel(&self.name, Lane::Control).ok_or_else(|| unreachable("no address is known"))?;
        Ok(RaftClient::new(channel).max_encoding_message_size(MAX_MESSAGE_BYTES))
    }

    fn vote_request(&self, request: &VoteRequest<Types>) -> proto::VoteRequest {
        proto::VoteRequest {
            target: self.target,
            vote: Some(request.vote.to_wire()),
            last: request.last_log_id.as_ref().map(Wire::to_wire),
            is_pre_vote: false,
            is_transfer: request.leadership_transfer,
        }
    }

    async fn request_vote(&self, request: proto::VoteRequest) -> Reply<VoteResponse<Types>> {
        let reply = call(self.client()?.request_vote(request)).await?;
        let (vote, last) = (Vote::required(reply.vote), LogId::optional(reply.last));
        Ok(VoteResponse::new(vote.map_err(unreachable)?, last.map_err(unreachable)?, reply.granted))
    }
}

fn unreachable(reason: impl Display) -> Unreachable<Types> {
    Unreachable::from_string(reason)
}

async fn call<T>(request: impl Future<Output = tonic::Result<tonic::Response<T>>>) -> Result<T, Unreachable<Types>> {
    Ok(timeout(REPLY_TIMEOUT, request).await.map_err(unreachable)?.map_err(unreachable)?.into_inner())
}

impl NetStreamAppend<Types> for Member {
    fn stream_append<'s, S>(
        &'s mut self,
        requests: S,
        _: RPCOption,
    ) -> BoxFuture<'s, Reply<BoxStream<'s, Reply<StreamAppendResult<Types>>>>>
    where
        S: Stream<Item = AppendEntriesRequest<Types>> + Send + Unpin + 'static,
    {
        Box::pin(async move {
            let mut client = self.client()?;
            let (outbox, mut queued) = mpsc::channel(MAX_APPENDS_IN_FLIGHT);
            let opening = async move { client.append(stream::poll_fn(move |context| queued.poll_recv(context))).await };
            let pipeline = Pipeline {
                target: self.target,
                first_kept: self.network.first_kept.clone(),
                requests,
                outbox: Some(outbox),
                replies: stream::once(opening).map_ok(tonic::Response::into_inner).try_flatten().boxed(),
                in_flight: 0,
                deadline: Instant::now(),
            };
            let results = stream::try_unfold(pipeline, |mut pipeline| async move {
                Ok(pipeline.next_result().await?.map(|result| (result, pipeline)))
            });
            Ok(results.boxed())
        })
    }
}

/// One stream of appends to one follower.
///
/// It pulls `requests` itself and does not hand them to tonic, which would keep polling them from a task of its own
/// after Raft had moved on to the next stream.
struct Pipeline<S> {
    target: u64,
    first_kept: Arc<AtomicU64>,
    requests: S,
    /// `None` once `requests` has ended.
    outbox: Option<mpsc::Sender<proto::AppendRequest>>,
    replies: BoxStream<'static, tonic::Result<proto::AppendReply>>,
    in_flight: usize,
    deadline: Instant,
}

impl<S: Stream<Item = AppendEntriesRequest<Types>> + Unpin> Pipeline<S> {
    async fn next_result(&mut self) -> Reply<Option<StreamAppendResult<Types>>> {
        while self.outbox.is_some() || self.in_flight > 0 {
            tokio::select! {
                biased;
                request = self.requests.next(), if self.outbox.is_some() && self.in_flight < MAX_APPENDS_IN_FLIGHT => {
                    self.send(request)?;
                }
                reply = self.replies.next(), if self.in_flight > 0 => {
                    let reply = reply.ok_or_else(|| unreachable("the follower ended the stream"))?;
                    self.in_flight -= 1;
                    self.deadline = Instant::now() + REPLY_TIMEOUT;
                    return Ok(Some(append_result(reply.map_err(unreachable)?).map_err(unreachable)?));
                }
                () = sleep_until(self.deadline), if self.in_flight > 0 => {
                    return Err(unreachable("the follower does not answer").into());
                }
            }
        }
        // Reading to the end closes the stream cleanly. HTTP/2 servers hang up on peers that reset too many.
        let _ = timeout(REPLY_TIMEOUT, self.replies.next()).await;
        Ok(None)
    }

    fn send(&mut self, request: Option<AppendEntriesRequest<Types>>) -> Result<(), Unreachable<Types>> {
        let (Some(request), Some(outbox)) = (request, &self.outbox) else {
            self.outbox = None;
            return Ok(());
        };
        // openraft drops no entry while a stream is behind it, so a slow follower could fill the leader's disk.
        if request.entries.first().is_some_and(|first| first.log_id.index < self.first_kept.load(Ordering::Relaxed)) {
            return Err(unreachable("the follower is too far behind, and needs the checkpoint"));
        }
        if self.in_flight == 0 {
            self.deadline = Instant::now() + REPLY_TIMEOUT;
        }
        self.in_flight += 1;
        let message = proto::AppendRequest {
            target: self.target,
            vote: Some(request.vote.to_wire()),
            previous: request.prev_log_id.as_ref().map(Wire::to_wire),
            entries: request.entries.iter().map(Wire::to_wire).collect(),
            committed: request.leader_commit.as_ref().map(Wire::to_wire),
        };
        outbox.try_send(message).map_err(unreachable)
    }
}

fn append_result(reply: proto::AppendReply) -> std::io::Result<StreamAppendResult<Types>> {
    use proto::append_reply::Result::{Conflict, HigherVote, Matched};
    Ok(match reply.result {
        None => Ok(None),
        Some(Matched(id)) => Ok(Some(LogId::from_wire(id)?)),
        Some(Conflict(id)) => Err(StreamAppendError::Conflict(LogId::from_wire(id)?)),
        Some(HigherVote(vote)) => Err(StreamAppendError::HigherVote(Vote::from_wire(vote)?)),
    })
}

impl NetVote<Types> for Member {
    async fn vote(&mut self, request: VoteRequest<Types>, _: RPCOption) -> Reply<VoteResponse<Types>> {
        self.request_vote(self.vote_request(&request)).await
    }

    async fn pre_vote(&mut self, request: VoteRequest<Types>, _: RPCOption) -> Reply<VoteResponse<Types>> {
        self.request_vote(proto::VoteRequest { is_pre_vote: true, ..self.vote_request(&request) }).await
    }
}

impl NetSnapshot<Types> for Member {
    type SnapshotData = ();

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: SnapshotOf<Types, ()>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let (vote, checkpoint) = (Some(vote.to_wire()), Some(snapshot.meta.to_wire()));
        let mut client = self.client()?;
        let request = client.install_checkpoint(proto::CheckpointRequest { target: self.target, vote, checkpoint });
        tokio::select! {
            biased;
            closed = cancel => Err(closed.into()),
            reply = call(request) => Ok(SnapshotResponse::new(Vote::from_wire(reply?).map_err(unreachable)?)),
        }
    }
}

impl NetTransferLeader<Types> for Member {
    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Reply<TransferLeaderResponse<Types>> {
        let message = proto::TransferRequest {
            target: self.target,
            vote: Some(request.from_leader().to_wire()),
            successor: *request.to_node_id(),
            last: request.last_log_id().map(Wire::to_wire),
        };
        call(self.client()?.transfer_leader(message)).await?;
        Ok(Ok(()))
    }
}

impl NetBackoff<Types> for Member {
    fn backoff(&self) -> Option<Backoff> {
        None
    }
}
