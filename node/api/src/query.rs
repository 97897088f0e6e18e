//! `POST /query/1`.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use dunlin_v10::{Format, Reply, Request, Status};
use http_body_util::BodyExt;

use crate::headers::{self, SNAPSHOT_FLOOR, TXN_TIME, WROTE, read};
use crate::response::{Refusal, TIMED_OUT, json_response};
use crate::routes::Api;

pub(crate) const ROUTE: &str = "/query/1";

pub(crate) async fn query(State(api): State<Arc<Api>>, request: axum::extract::Request) -> Result<Response, Refusal> {
    let (head, body) = request.into_parts();
    answer(&api, &head.headers, body.collect().await.map_err(|_| Refusal::internal())?.to_bytes()).await
}

pub(crate) async fn answer(api: &Api, headers: &HeaderMap, body: Bytes) -> Result<Response, Refusal> {
    Ok(respond(api.v10.query(decode(headers, body)?).await))
}

/// Of several bad headers, this reports the one that Fauna did.
pub(crate) fn decode(headers: &HeaderMap, body: Bytes) -> Result<Request, Refusal> {
    let last_seen = read(headers, "x-last-txn-ts", headers::timestamp)?;
    Ok(Request {
        last_txn_time: last_seen.max(read(headers, SNAPSHOT_FLOOR.as_str(), headers::timestamp)?),
        timeout: read(headers, "x-query-timeout-ms", headers::timeout)?,
        max_contention_retries: read(headers, "x-max-contention-retries", headers::retries)?,
        tags: read(headers, "x-query-tags", headers::tags)?.flatten(),
        format: read(headers, "x-format", format)?.unwrap_or_default(),
        typecheck: read(headers, "x-typecheck", headers::boolean)?,
        linearized: read(headers, "x-linearized", headers::boolean)?.unwrap_or(false),
        performance_hints: read(headers, "x-performance-hints", headers::boolean)?.unwrap_or(false),
        secret: headers::secret(headers).unwrap_or_default(),
        body,
    })
}

fn format(name: &str) -> Result<Format, String> {
    match name {
        "simple" => Ok(Format::Simple),
        "tagged" => Ok(Format::Tagged),
        "decorated" => Ok(Format::Decorated),
        _ => Err(format!("Invalid format {name}")),
    }
}

pub(crate) fn respond(reply: Reply) -> Response {
    let mut response = json_response(status_code(reply.status), reply.body);
    if let Some(time) = reply.txn_time {
        response.headers_mut().insert(TXN_TIME, time.micros().into());
    }
    if reply.wrote {
        response.headers_mut().insert(WROTE, HeaderValue::from_static("true"));
    }
    response
}

fn status_code(status: Status) -> StatusCode {
    match status {
        Status::Ok => StatusCode::OK,
        Status::BadRequest => StatusCode::BAD_REQUEST,
        Status::Unauthorized => StatusCode::UNAUTHORIZED,
        Status::Forbidden => StatusCode::FORBIDDEN,
        Status::Contended => StatusCode::CONFLICT,
        Status::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Status::LimitExceeded => StatusCode::TOO_MANY_REQUESTS,
        Status::TimedOut => TIMED_OUT,
        Status::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        Status::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
    }
}
