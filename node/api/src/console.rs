//! `/console`: the web console's files, and its route for FQL v4's notation.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use bytes::Bytes;
use dunlin_console::{CONTENT_SECURITY_POLICY, File, Question};
use dunlin_v4::Status;
use http_body_util::BodyExt;
use serde_json::json;

use crate::response::{Refusal, json_response};
use crate::routes::Api;
use crate::v4;

pub(crate) fn routes() -> Router<Arc<Api>> {
    let page = get(async || file("index.html"));
    Router::new()
        .route("/console", page.clone())
        .route("/console/", page)
        .route("/console/notation", post(notation))
        .route("/console/{*path}", get(async |Path(path): Path<String>| file(&path)))
}

fn file(path: &str) -> Result<Response, Refusal> {
    let File { content_type, content } = File::find(path).ok_or_else(Refusal::not_found)?;
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        // The files of two releases must not meet in one page.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Ok((headers, content).into_response())
}

async fn notation(State(api): State<Arc<Api>>, request: Request) -> Result<Response, Refusal> {
    let (head, body) = request.into_parts();
    // It reads no data, but it costs work, so it is only for those who may run a query.
    let trial = api.v4.query(v4::decode(&head.headers, Bytes::from_static(b"null"))?).await;
    match trial.status {
        Status::Ok => {}
        Status::Unauthorized => return Err(Refusal::unauthorized()),
        _ => return Err(Refusal::unavailable("This node cannot check the secret; try again.")),
    }
    let body = body.collect().await.map_err(|_| Refusal::internal())?.to_bytes();
    let question: Question = serde_json::from_slice(&body)
        .map_err(|error| Refusal::invalid_request(format!("Invalid request body: {error}.")))?;
    let answer = tokio::task::spawn_blocking(move || json!(question.answer()).to_string());
    Ok(json_response(StatusCode::OK, answer.await.map_err(|_| Refusal::internal())?))
}
