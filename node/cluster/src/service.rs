//! Answers the peers.

use std::sync::Arc;

use dunlin_kv::Timestamp;
use dunlin_peer::MAX_MESSAGE_BYTES;
use dunlin_proto::cluster::cluster_server::{Cluster, ClusterServer};
use dunlin_proto::cluster::{
    CopyChunk, CopyRequest, DigestReply, DigestRequest, FillPage, FillRequest, FollowChunk, FollowRequest,
    ForwardReply, ForwardRequest, GetReply, GetRequest, HealthRequest, NodeReport, ReadIndexReply, ReadIndexRequest,
    ReportRequest, ResolveRequest, RevisionsReply, RevisionsRequest, ScanManyReply, ScanManyRequest, ScanReply,
    ScanRequest, SetMapReply, SetMapRequest, Verdict,
};
use dunlin_proto::map::NodeHealth;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use tonic::service::Routes;
use tonic::{Request, Response, Status, Streaming};

use crate::state::State;
use crate::telemetry::TracedService;
use crate::{copying, following, forwarding, survey, wire};

type Reply<T> = tonic::Result<Response<T>>;

pub(crate) fn routes(state: &Arc<State>) -> Routes {
    let service = ClusterServer::new(Service(state.clone())).max_decoding_message_size(MAX_MESSAGE_BYTES);
    state.group.routes().add_service(TracedService(service))
}

struct Service(Arc<State>);

impl Service {
    /// The message, if the cluster that it names is this node's.
    fn accept<T>(&self, request: Request<T>, cluster_id: impl Fn(&T) -> u64) -> tonic::Result<T> {
        if !self.0.is_in_cluster(cluster_id(request.get_ref())) {
            return Err(Status::failed_precondition("this node is not in that cluster"));
        }
        Ok(request.into_inner())
    }
}

fn required<T>(field: Option<T>) -> tonic::Result<T> {
    field.ok_or_else(|| Status::invalid_argument("a required field is missing"))
}

#[tonic::async_trait]
impl Cluster for Service {
    type FollowStream = BoxStream<'static, tonic::Result<FollowChunk>>;
    type ForwardStream = BoxStream<'static, tonic::Result<ForwardReply>>;
    type CopyStream = BoxStream<'static, tonic::Result<CopyChunk>>;

    async fn report(&self, _: Request<ReportRequest>) -> Reply<NodeReport> {
        Ok(Response::new(survey::report(&self.0)))
    }

    async fn health(&self, _: Request<HealthRequest>) -> Reply<NodeHealth> {
        let state = self.0.clone();
        Ok(Response::new(self.0.host.run_blocking(move || state.health()).await?))
    }

    async fn follow(&self, request: Request<FollowRequest>) -> Reply<Self::FollowStream> {
        let request = self.accept(request, |request| request.cluster_id)?;
        Ok(Response::new(following::send(self.0.clone(), request).boxed()))
    }

    async fn copy(&self, request: Request<CopyRequest>) -> Reply<Self::CopyStream> {
        let request = self.accept(request, |request| request.cluster_id)?;
        // A query node has no receipts to give.
        let is_able = request.wants_outline || !self.0.config.is_query_node();
        let view = self.0.applier.view().filter(|view| is_able && view.position().index >= request.min_entries);
        let view = view.ok_or_else(|| Status::unavailable("this node's store is behind too"))?;
        copying::check_replaceable(&self.0, &request)?;
        Ok(Response::new(copying::send(view, request.wants_outline, self.0.host.clone()).boxed()))
    }

    async fn fill(&self, request: Request<FillRequest>) -> Reply<FillPage> {
        self.0.answer_fill(self.accept(request, |request| request.cluster_id)?).await.map(Response::new)
    }

    async fn get(&self, request: Request<GetRequest>) -> Reply<GetReply> {
        self.0.answer_get(self.accept(request, |request| request.cluster_id)?).await.map(Response::new)
    }

    async fn scan_many(&self, request: Request<ScanManyRequest>) -> Reply<ScanManyReply> {
        self.0.answer_scans(self.accept(request, |request| request.cluster_id)?).await.map(Response::new)
    }

    async fn scan(&self, request: Request<ScanRequest>) -> Reply<ScanReply> {
        self.0.answer_scan(self.accept(request, |request| request.cluster_id)?).await.map(Response::new)
    }

    async fn revisions(&self, request: Request<RevisionsRequest>) -> Reply<RevisionsReply> {
        self.0.answer_revisions(self.accept(request, |request| request.cluster_id)?).await.map(Response::new)
    }

    async fn digest(&self, request: Request<DigestRequest>) -> Reply<DigestReply> {
        self.0.answer_digest(self.accept(request, |request| request.cluster_id)?).await.map(Response::new)
    }

    async fn set_map(&self, request: Request<SetMapRequest>) -> Reply<SetMapReply> {
        let map = required(self.accept(request, |request| request.cluster_id)?.map)?;
        self.0.leader.set_map(map).await.map_err(Status::aborted)?;
        Ok(Response::new(SetMapReply {}))
    }

    async fn forward(&self, request: Request<Streaming<ForwardRequest>>) -> Reply<Self::ForwardStream> {
        Ok(Response::new(forwarding::answer(self.0.clone(), request.into_inner()).boxed()))
    }

    async fn resolve(&self, request: Request<ResolveRequest>) -> Reply<Verdict> {
        let request = self.accept(request, |request| request.cluster_id)?;
        let outcome = self.0.leader.resolve(required(request.id)?, Timestamp::from_micros(request.sent_at)).await;
        wire::verdict(outcome).map(Response::new).ok_or_else(|| Status::aborted("the sequencer ended first"))
    }

    async fn read_index(&self, request: Request<ReadIndexRequest>) -> Reply<ReadIndexReply> {
        self.accept(request, |request| request.cluster_id)?;
        let entries = self.0.leader.read_index().await.ok_or_else(|| Status::unavailable("not the leader"))?;
        Ok(Response::new(ReadIndexReply { entries }))
    }
}
