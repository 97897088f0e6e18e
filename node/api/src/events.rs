//! `POST /stream/1` and `POST /feed/1`, and v4's `POST /stream`.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::header::{CACHE_CONTROL, USER_AGENT};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use dunlin_events::Subscription;
use futures_util::stream::unfold;
use http_body_util::BodyExt;
use tokio::time::{Instant, sleep_until};

use crate::query::{decode, respond};
use crate::response::{Refusal, json_response};
use crate::routes::Api;
use crate::v4;

/// Fauna's Node.js driver loses whatever arrives while the application awaits something in its loop over a stream, and
/// applications run their first queries at the opening event. So that driver, the one that sends no `User-Agent`, is
/// given this long before the next event.
const OPENING_PAUSE: Duration = Duration::from_millis(250);

pub(crate) async fn stream(State(api): State<Arc<Api>>, request: axum::extract::Request) -> Result<Response, Refusal> {
    let (headers, body) = split(request).await?;
    let pause = (!headers.contains_key(USER_AGENT)).then_some(OPENING_PAUSE);
    Ok(api.v10.stream(decode(&headers, body)?).await.map_or_else(respond, |events| send(&api, events, pause)))
}

pub(crate) async fn v4_stream(
    State(api): State<Arc<Api>>,
    Query(parameters): Query<HashMap<String, String>>,
    request: axum::extract::Request,
) -> Result<Response, Refusal> {
    let (headers, body) = split(request).await?;
    let (bytes_in, fields) = (body.len(), parameters.get("fields").map(String::as_str));
    let events = api.v4.stream(api.v10.hub(), v4::decode(&headers, body)?, fields).await;
    Ok(events.map_or_else(|refusal| v4::respond(refusal, bytes_in), |events| send(&api, events, None)))
}

pub(crate) async fn feed(State(api): State<Arc<Api>>, request: axum::extract::Request) -> Result<Response, Refusal> {
    let (headers, body) = split(request).await?;
    Ok(respond(api.v10.feed(decode(&headers, body)?).await))
}

async fn split(request: axum::extract::Request) -> Result<(HeaderMap, Bytes), Refusal> {
    let (head, body) = request.into_parts();
    Ok((head.headers, body.collect().await.map_err(|_| Refusal::internal())?.to_bytes()))
}

/// A response that lasts as long as `events`, with a `pause` after the first. They are asked for only as fast as the
/// connection takes them.
fn send(api: &Api, events: Subscription, pause: Option<Duration>) -> Response {
    let chunks = unfold((events, None, pause), |(mut events, due, pause)| async move {
        let chunk = events.next().await?;
        if let Some(due) = due {
            sleep_until(due).await;
        }
        Some((Ok::<_, Infallible>(chunk), (events, pause.map(|pause| Instant::now() + pause), None)))
    });
    let mut response = json_response(StatusCode::OK, Body::from_stream(chunks));
    let headers = response.headers_mut();
    headers.insert("x-fauna-stream-id", (api.host.random_u64() >> 1).into());
    // These ask the proxies in front of a node to hold nothing back.
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store, no-transform"));
    headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
    response
}
