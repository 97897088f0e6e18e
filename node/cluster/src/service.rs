//! Answers the peers.

use std::sync::Arc;

use dunlin_kv::Timestamp;
use dunlin_peer::MAX_MESSAGE_BYTES;
use dunlin_proto::cluster::cluster_server::{Cluster, ClusterServer};
use dunlin_proto::cluster::{
    CopyChunk, CopyRequest, JoinReply, JoinRequest, NodeReport, ReadIndexReply, ReadIndexRequest, ReportRequest,
    ResolveRequest, SubmitRequest, Verdict,
};
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use tokio::sync::Semaphore;
use tonic::service::Routes;
use tonic::{Request, Response, Status};

use crate::state::State;
use crate::{catch_up, survey, wire};

/// Each copy takes its share of disk and network, and holds back the engine's compaction.
const MAX_COPIES_SENT: usize = 2;

pub(crate) fn routes(state: &Arc<State>) -> Routes {
    let service = Service { state: state.clone(), copies: Arc::new(Semaphore::new(MAX_COPIES_SENT)) };
    state.group.routes().add_service(ClusterServer::new(service).max_decoding_message_size(MAX_MESSAGE_BYTES))
}

struct Service {
    state: Arc<State>,
    copies: Arc<Semaphore>,
}

impl Service {
    fn check_cluster(&self, cluster_id: u64) -> tonic::Result<()> {
        let is_ours = cluster_id != 0 && cluster_id == self.state.cluster_id();
        if is_ours { Ok(()) } else { Err(Status::failed_precondition("this node is not in that cluster")) }
    }
}

fn required<T>(field: Option<T>) -> tonic::Result<T> {
    field.ok_or_else(|| Status::invalid_argument("a required field is missing"))
}

#[tonic::async_trait]
impl Cluster for Service {
    type CopyStream = BoxStream<'static, tonic::Result<CopyChunk>>;

    async fn report(&self, _: Request<ReportRequest>) -> tonic::Result<Response<NodeReport>> {
        Ok(Response::new(survey::report(&self.state)))
    }

    async fn copy(&self, request: Request<CopyRequest>) -> tonic::Result<Response<Self::CopyStream>> {
        let request = request.into_inner();
        self.check_cluster(request.cluster_id)?;
        let view = self.state.applier.view().filter(|view| view.position().index >= request.min_entries);
        let view = view.ok_or_else(|| Status::unavailable("this node's store is behind too"))?;
        let turn = self.copies.clone().try_acquire_owned().map_err(|_| Status::unavailable("too many copies"))?;
        let chunks = catch_up::send(view, self.state.config.log.copy_bytes_per_second, self.state.host.clone());
        let holding_turn = chunks.inspect(move |_| {
            let _ = &turn;
        });
        Ok(Response::new(holding_turn.boxed()))
    }

    async fn join(&self, request: Request<JoinRequest>) -> tonic::Result<Response<JoinReply>> {
        let request = request.into_inner();
        self.check_cluster(request.cluster_id)?;
        let member = required(request.member)?;
        if !self.state.config.peers().any(|peer| peer.name == member.name) {
            return Err(Status::permission_denied("that node is not a member of this cluster"));
        }
        self.state.group.admit(&member).await.map_err(|error| Status::unavailable(error.to_string()))?;
        Ok(Response::new(JoinReply {}))
    }

    async fn submit(&self, request: Request<SubmitRequest>) -> tonic::Result<Response<Verdict>> {
        let request = request.into_inner();
        self.check_cluster(request.cluster_id)?;
        wire::verdict(self.state.leader.submit(required(request.id)?, wire::commit(request)).await)
    }

    async fn resolve(&self, request: Request<ResolveRequest>) -> tonic::Result<Response<Verdict>> {
        let request = request.into_inner();
        self.check_cluster(request.cluster_id)?;
        wire::verdict(self.state.leader.resolve(required(request.id)?, Timestamp::from_micros(request.sent_at)).await)
    }

    async fn read_index(&self, request: Request<ReadIndexRequest>) -> tonic::Result<Response<ReadIndexReply>> {
        self.check_cluster(request.into_inner().cluster_id)?;
        let entries = self.state.leader.read_index().await.ok_or_else(|| Status::unavailable("not the leader"))?;
        Ok(Response::new(ReadIndexReply { entries }))
    }
}
