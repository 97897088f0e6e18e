//! FQL v4: `POST /`, `POST /linearized` and `GET /?q=`.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use dunlin_model::Stats;
use dunlin_v4::{ApiVersion, Reply, Request, Status};
use http_body_util::BodyExt;

use crate::headers::{self, SNAPSHOT_FLOOR, TXN_TIME, WROTE, read};
use crate::response::{Refusal, TIMED_OUT, json_response};
use crate::routes::Api;

const TAGS: HeaderName = HeaderName::from_static("x-fauna-tags");

pub(crate) async fn post(State(api): State<Arc<Api>>, request: axum::extract::Request) -> Result<Response, Refusal> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.map_err(|_| Refusal::internal())?.to_bytes();
    let request = Request { linearized: head.uri.path() == "/linearized", ..decode(&head.headers, body)? };
    Ok(answer(&api, request, &head.headers).await)
}

pub(crate) async fn get(
    State(api): State<Arc<Api>>,
    Query(mut parameters): Query<HashMap<String, String>>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    let request =
        Request { is_read_only: true, ..decode(&headers, parameters.remove("q").unwrap_or_default().into())? };
    Ok(answer(&api, request, &headers).await)
}

pub(crate) fn decode(headers: &HeaderMap, body: Bytes) -> Result<Request, Refusal> {
    let version =
        |name: &str| ApiVersion::from_name(name).ok_or(format!("Unsupported or invalid API version '{name}'."));
    let last_seen = read(headers, "x-last-seen-txn", headers::timestamp)?;
    read(headers, TAGS.as_str(), headers::tags)?;
    Ok(Request {
        version: read(headers, "x-faunadb-api-version", version)?.unwrap_or_default(),
        last_txn_time: last_seen.max(read(headers, SNAPSHOT_FLOOR.as_str(), headers::timestamp)?),
        timeout: read(headers, "x-query-timeout", headers::timeout)?,
        max_contention_retries: read(headers, "x-max-retries-on-contention", headers::retries)?,
        secret: headers::secret(headers).unwrap_or_default(),
        body,
        ..Request::default()
    })
}

async fn answer(api: &Api, request: Request, headers: &HeaderMap) -> Response {
    let bytes_in = request.body.len();
    let mut reply = api.v4.query(request).await;
    if wants_indents(headers) {
        reply.body = indented(&reply.body);
    }
    let mut response = respond(reply, bytes_in);
    response.headers_mut().extend(sorted_tags(headers).map(|tags| (TAGS, tags)));
    response
}

/// The request's tags, in the order of their keys.
fn sorted_tags(headers: &HeaderMap) -> Option<HeaderValue> {
    let mut tags: Vec<_> = headers.get(TAGS).filter(|tags| !tags.is_empty())?.to_str().ok()?.split(',').collect();
    tags.sort_by_key(|tag| tag.split('=').next());
    tags.join(",").try_into().ok()
}

pub(crate) fn respond(reply: Reply, bytes_in: usize) -> Response {
    let bytes_out = reply.body.len();
    let mut response = json_response(status_code(reply.status), reply.body);
    let headers = response.headers_mut();
    headers.reserve(16);
    headers.extend(reply.txn_time.map(|time| (TXN_TIME, time.micros().into())));
    headers.extend(reply.wrote.then_some((WROTE, HeaderValue::from_static("true"))));
    if let Some(stats) = reply.stats {
        headers.extend(metrics(&stats, bytes_in, bytes_out).map(|(name, amount)| (name, amount.into())));
    }
    response
}

fn metrics(stats: &Stats, bytes_in: usize, bytes_out: usize) -> [(HeaderName, u64); 9] {
    [
        (const { HeaderName::from_static("x-compute-ops") }, stats.compute_ops),
        (const { HeaderName::from_static("x-byte-read-ops") }, stats.read_ops),
        (const { HeaderName::from_static("x-byte-write-ops") }, stats.write_ops),
        (const { HeaderName::from_static("x-query-time") }, stats.query_time_ms),
        (const { HeaderName::from_static("x-query-bytes-in") }, bytes_in as u64),
        (const { HeaderName::from_static("x-query-bytes-out") }, bytes_out as u64),
        (const { HeaderName::from_static("x-storage-bytes-read") }, stats.storage_bytes_read),
        (const { HeaderName::from_static("x-storage-bytes-write") }, stats.storage_bytes_write),
        (const { HeaderName::from_static("x-txn-retries") }, stats.contention_retries),
    ]
}

fn status_code(status: Status) -> StatusCode {
    match status {
        Status::Ok => StatusCode::OK,
        Status::Created => StatusCode::CREATED,
        Status::BadRequest => StatusCode::BAD_REQUEST,
        Status::Unauthorized => StatusCode::UNAUTHORIZED,
        Status::Forbidden => StatusCode::FORBIDDEN,
        Status::NotFound => StatusCode::NOT_FOUND,
        Status::Contended => StatusCode::CONFLICT,
        Status::Overloaded => StatusCode::TOO_MANY_REQUESTS,
        Status::TimedOut => TIMED_OUT,
        Status::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        Status::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
    }
}

/// Whether a request for `path` comes from a client that reads errors in the shape of v4.
pub(crate) fn is_v4(path: &str) -> bool {
    matches!(path, "/" | "/linearized" | "/stream")
}

/// Gives `response` the body that v4 has for a refusal, if it is one.
pub(crate) fn reword(response: &mut Response) {
    let Some(refusal) = response.extensions_mut().remove::<Refusal>() else { return };
    let code = match response.status() {
        StatusCode::UNAUTHORIZED => "unauthorized",
        StatusCode::FORBIDDEN => "forbidden",
        StatusCode::NOT_FOUND => "not found",
        StatusCode::METHOD_NOT_ALLOWED => "method not allowed",
        StatusCode::PAYLOAD_TOO_LARGE => "request too large",
        StatusCode::TOO_MANY_REQUESTS => "too many requests",
        StatusCode::INTERNAL_SERVER_ERROR => "internal server error",
        StatusCode::SERVICE_UNAVAILABLE => "time out",
        _ => "bad request",
    };
    response.headers_mut().remove(axum::http::header::CONTENT_LENGTH);
    *response.body_mut() = Reply::refusal(Status::BadRequest, code, refusal.message()).body.into();
}

/// People who type a request get a reply that they can read.
fn wants_indents(headers: &HeaderMap) -> bool {
    let agent = headers.get(axum::http::header::USER_AGENT).and_then(|agent| agent.to_str().ok()).unwrap_or_default();
    agent.contains("curl") || agent.contains("HTTPie") || headers.contains_key("x-faunadb-formatted-json")
}

/// `json`, which has no white space outside its strings, with a line for each element and field.
fn indented(json: &[u8]) -> Vec<u8> {
    /// Deeper levels get no further indent, which bounds how much longer the text becomes.
    const MAX_LEVELS: usize = 16;
    let (mut out, mut level, mut in_string, mut is_escaped) =
        (Vec::with_capacity(json.len() * 2), 0_usize, false, false);
    let break_line = |out: &mut Vec<u8>, level: usize| {
        out.push(b'\n');
        out.resize(out.len() + 2 * level.min(MAX_LEVELS), b' ');
    };
    for (index, &byte) in json.iter().enumerate() {
        let opens = |byte: Option<&u8>| matches!(byte, Some(b'[' | b'{'));
        if !in_string && matches!(byte, b']' | b'}') && !opens(out.last()) {
            level = level.saturating_sub(1);
            break_line(&mut out, level);
        }
        out.push(byte);
        match byte {
            b'"' if !is_escaped => in_string = !in_string,
            _ if in_string => {}
            b':' => out.push(b' '),
            b',' => break_line(&mut out, level),
            b'[' | b'{' if !matches!(json.get(index + 1), Some(b']' | b'}')) => {
                level += 1;
                break_line(&mut out, level);
            }
            _ => {}
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    out.push(b'\n');
    out
}

#[cfg(test)]
mod tests {
    use super::indented;

    #[test]
    fn indents_structure_and_leaves_strings_alone() {
        let json = indented(br#"{"a":[1,{}],"b\\":"x\",{:[","c":[]}"#);
        let expected = "{\n  \"a\": [\n    1,\n    {}\n  ],\n  \"b\\\\\": \"x\\\",{:[\",\n  \"c\": []\n}\n";
        assert_eq!(String::from_utf8_lossy(&json), expected);
    }
}
