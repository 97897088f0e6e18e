//! `POST /graphql` and `POST /import`.

use std::collections::HashMap;

use axum::Router;
use axum::extract::{Query, Request, State};
use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use bytes::Bytes;
use dunlin_graphql::{ImportError, ImportMode, Reply, Service, Stop};
use dunlin_kv::Freshness;
use http_body_util::BodyExt;
use serde_json::json;

use crate::headers::{self, HOPS, SNAPSHOT_FLOOR, TXN_TIME, WROTE, read};
use crate::response::{Refusal, json_response};
use crate::schema::stop_status;

const QUERY_PATH: &str = "/graphql";
const IMPORT_PATH: &str = "/import";

/// The features that `x-schema-preview` may name. All are always on.
const PREVIEWS: [&str; 1] = ["partial-update-mutation"];

pub(crate) fn routes<S>(service: Service) -> Router<S> {
    Router::new().route(QUERY_PATH, post(query)).route(IMPORT_PATH, post(import)).with_state(service)
}

/// The two endpoints, which word a refusal differently.
#[derive(Clone, Copy)]
pub(crate) enum Endpoint {
    Query,
    Import,
}

impl Endpoint {
    /// The endpoint that a client has sent `request` to. Between nodes, a bad secret keeps its usual status, as that
    /// is what makes a gateway try the next cluster.
    pub(crate) fn of_client(request: &Request<Bytes>) -> Option<Self> {
        let endpoint = match request.uri().path() {
            QUERY_PATH => Self::Query,
            IMPORT_PATH => Self::Import,
            _ => return None,
        };
        (!request.headers().contains_key(HOPS) && headers::secret(request.headers()).is_some()).then_some(endpoint)
    }

    /// `response` as the client should see it.
    pub(crate) fn present(self, response: Response) -> Response {
        match response.status() {
            StatusCode::UNAUTHORIZED => self.refuse(StatusCode::UNAUTHORIZED, "Invalid database secret."),
            _ => response,
        }
    }

    fn refuse(self, status: StatusCode, message: &str) -> Response {
        match self {
            Self::Query => json_response(StatusCode::OK, json!({ "errors": [{ "message": message }] }).to_string()),
            Self::Import => text_response(status, message.to_owned()),
        }
    }

    async fn decode(self, request: Request) -> Result<dunlin_graphql::Request, Response> {
        let (head, body) = request.into_parts();
        let Some(secret) = headers::secret(&head.headers) else {
            let fault = if head.headers.contains_key(AUTHORIZATION) { "Invalid" } else { "Missing" };
            return Err(self.refuse(StatusCode::UNAUTHORIZED, &format!("{fault} authorization header.")));
        };
        if let Some(unknown) = unknown_preview(&head.headers) {
            return Err(self.refuse(StatusCode::BAD_REQUEST, &format!("Unknown schema preview '{unknown}'.")));
        }
        let freshness = freshness(&head.headers).map_err(Refusal::into_response)?;
        let body = body.collect().await.map_err(|_| Refusal::internal().into_response())?.to_bytes();
        Ok(dunlin_graphql::Request { secret, body, freshness })
    }
}

async fn query(State(service): State<Service>, request: Request) -> Result<Response, Response> {
    let reply = service.query(Endpoint::Query.decode(request).await?).await;
    Ok(respond(reply, |result| match result {
        Ok(body) => json_response(StatusCode::OK, body),
        Err(_) => Refusal::unauthorized().into_response(),
    }))
}

async fn import(State(service): State<Service>, request: Request) -> Result<Response, Response> {
    let mode = match Query::<HashMap<String, String>>::try_from_uri(request.uri()) {
        Ok(Query(parameters)) => parameters.get("mode").map_or(Some(ImportMode::Merge), |it| ImportMode::from_name(it)),
        Err(_) => None,
    };
    let credential = request.headers().get(AUTHORIZATION).map(|it| String::from_utf8_lossy(it.as_bytes()).into_owned());
    let request = Endpoint::Import.decode(request).await?;
    let unknown_mode = || text_response(StatusCode::BAD_REQUEST, "The mode must be merge, replace or override.".into());
    let reply = service.import(request, mode.ok_or_else(unknown_mode)?).await;
    Ok(respond(reply, |result| match result {
        Ok(()) => {
            let advice = "Use the following HTTP header to connect to the FaunaDB GraphQL API:";
            let header = format!("{{ \"Authorization\": {} }}", json!(credential));
            text_response(StatusCode::OK, format!("Schema imported successfully.\n{advice}\n{header}"))
        }
        Err(ImportError::Stopped(Stop::Unauthorized)) => Refusal::unauthorized().into_response(),
        Err(ImportError::Stopped(stop)) => text_response(stop_status(&stop), stop.to_string()),
        Err(error @ ImportError::Forbidden) => text_response(StatusCode::FORBIDDEN, error.to_string()),
        Err(ImportError::Invalid(message)) => text_response(StatusCode::BAD_REQUEST, message),
    }))
}

fn unknown_preview(headers: &HeaderMap) -> Option<String> {
    headers.get_all("x-schema-preview").iter().find_map(|value| {
        let codes = String::from_utf8_lossy(value.as_bytes());
        codes.split(',').map(str::trim).find(|code| !code.is_empty() && !PREVIEWS.contains(code)).map(str::to_owned)
    })
}

fn freshness(headers: &HeaderMap) -> Result<Freshness, Refusal> {
    let last_seen = read(headers, "x-last-txn-ts", headers::timestamp)?;
    Ok(Freshness {
        at_least: last_seen.max(read(headers, SNAPSHOT_FLOOR.as_str(), headers::timestamp)?).unwrap_or_default(),
        linearized: read(headers, "x-linearized", headers::boolean)?.unwrap_or(false),
    })
}

fn respond<T>(Reply { result, time, wrote }: Reply<T>, present: impl FnOnce(T) -> Response) -> Response {
    let mut response = present(result);
    if response.status() != StatusCode::UNAUTHORIZED && time.micros() > 0 {
        response.headers_mut().insert(TXN_TIME, time.micros().into());
    }
    if wrote {
        response.headers_mut().insert(WROTE, HeaderValue::from_static("true"));
    }
    response
}

/// It may quote the upload, so a browser must not take it for anything but text.
fn text_response(status: StatusCode, text: String) -> Response {
    (status, [("x-content-type-options", "nosniff")], text).into_response()
}
