//! Sending a query that lost a conflict to the leader, and serving those that other nodes send.

use std::pin::pin;
use std::sync::Arc;

use async_trait::async_trait;
use axum::Router;
use axum::body::Body;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_kv::{Rerun, Rerunner, Storage};
use dunlin_model::Stop;
use dunlin_model::detour::{self, Loss};
use dunlin_proto::cluster::{HttpHeader, HttpRequest, HttpResponse};
use http_body_util::BodyExt;
use prost::Message;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::timeout_at;

use crate::query;
use crate::response::Refusal;
use crate::routes::Api;
use crate::server::Handler;

/// The routes whose requests are one transaction each.
const QUERY_ROUTES: [&str; 4] = [query::ROUTE, "/", "/linearized", "/graphql"];

/// A larger query is run again where it is, as sending it would cost more than its conflict.
const MAX_REQUEST_BYTES: usize = 256 << 10;

/// A node's routes, with reruns.
#[derive(Clone)]
pub(crate) struct Reruns {
    api: Arc<Api>,
    router: Router,
    /// The runtime of queries. Another node's request arrives on the one that carries Raft.
    runtime: Handle,
}

impl Reruns {
    pub(crate) fn start(api: Arc<Api>, router: Router) -> Arc<Self> {
        let reruns = Arc::new(Self { api, router, runtime: Handle::current() });
        reruns.api.storage.serve_reruns(Arc::downgrade(&reruns) as _);
        reruns
    }

    pub(crate) async fn serve(&self, request: Request<Bytes>) -> Response {
        let is_query = request.method() == Method::POST && QUERY_ROUTES.contains(&request.uri().path());
        if !is_query || request.body().len() > MAX_REQUEST_BYTES {
            return Box::pin(self.router.handle(&(), request)).await;
        }
        let served = detour::until_conflict(pin!(self.answer(&request))).await;
        match served {
            Ok(response) => response,
            Err(loss) => Box::pin(self.send_to_leader(request, loss)).await,
        }
    }

    /// The commonest route needs neither a copy of the request nor the router.
    async fn answer(&self, request: &Request<Bytes>) -> Response {
        match request.uri().path() {
            query::ROUTE => query::answer(&self.api, request.headers(), request.body().clone()).await.into_response(),
            _ => Box::pin(self.router.handle(&(), request.clone())).await,
        }
    }

    async fn send_to_leader(&self, request: Request<Bytes>, Loss { key, deadline }: Loss) -> Response {
        let path = request.uri().path_and_query().map(ToString::to_string).unwrap_or_default();
        let message = HttpRequest { path, headers: encode_headers(request.headers()), body: request.body().clone() };
        match timeout_at(deadline, self.api.storage.rerun(key, message.encode_to_vec().into())).await {
            Ok(Rerun::Answered(reply)) => decode_response(reply).ok_or_else(Refusal::internal).into_response(),
            Ok(Rerun::Declined) => detour::until(deadline, self.router.handle(&(), request)).await,
            Ok(Rerun::Unknown) | Err(_) => {
                detour::stopped_by(Stop::OutcomeUnknown, self.router.handle(&(), request)).await
            }
        }
    }
}

#[async_trait]
impl Rerunner for Reruns {
    async fn run(&self, request: Bytes, storage: Arc<dyn Storage>) -> Option<Bytes> {
        let (routes, request) = (self.clone(), decode_request(request)?);
        let serve = Box::pin(async move {
            let (head, body) = detour::through(storage, pin!(routes.answer(&request))).await?.into_parts();
            let (status, headers) = (head.status.as_u16().into(), encode_headers(&head.headers));
            Some(HttpResponse { status, headers, body: body.collect().await.ok()?.to_bytes() }.encode_to_vec().into())
        });
        if Handle::current().id() == self.runtime.id() {
            return serve.await;
        }
        // Dropping the set cancels the query, if its node gives up on it.
        let mut task = JoinSet::new();
        task.spawn_on(serve, &self.runtime);
        task.join_next().await?.ok()?
    }
}

fn encode_headers(headers: &HeaderMap) -> Vec<HttpHeader> {
    let copy = |bytes: &[u8]| Bytes::copy_from_slice(bytes);
    headers
        .iter()
        .map(|(name, value)| HttpHeader { name: copy(name.as_ref()), value: copy(value.as_bytes()) })
        .collect()
}

fn decode_headers(headers: Vec<HttpHeader>) -> Option<HeaderMap> {
    let decode =
        |HttpHeader { name, value }| HeaderName::from_bytes(&name).ok().zip(HeaderValue::from_maybe_shared(value).ok());
    headers.into_iter().map(decode).collect()
}

fn decode_request(bytes: Bytes) -> Option<Request<Bytes>> {
    let HttpRequest { path, headers, body } = HttpRequest::decode(bytes).ok()?;
    let mut request = Request::post(path).body(body).ok()?;
    *request.headers_mut() = decode_headers(headers)?;
    Some(request)
}

fn decode_response(bytes: Bytes) -> Option<Response> {
    let HttpResponse { status, headers, body } = HttpResponse::decode(bytes).ok()?;
    let mut response = Response::new(Body::from(body));
    *response.status_mut() = StatusCode::from_u16(status.try_into().ok()?).ok()?;
    *response.headers_mut() = decode_headers(headers)?;
    Some(response)
}
