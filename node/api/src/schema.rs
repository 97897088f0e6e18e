//! The routes under `/schema/1`.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, Query, Request, State};
use axum::http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_fsl::{
    Answer, DiffFormat, FoundItem, ItemKind, Operation, Options, Reply, SchemaError, SchemaService, Stop, Upload,
};
use http_body_util::BodyExt;
use serde_json::{Value, json};

use crate::headers::{self, TXN_TIME, WROTE};
use crate::response::{Refusal, json_response};
use crate::routes::Api;

/// The router's pattern for every route here.
pub(crate) const ROUTES: &str = "/schema/1/{*route}";

pub(crate) async fn schema(State(api): State<Arc<Api>>, request: Request) -> Result<Response, Refusal> {
    let (mut head, body) = request.into_parts();
    let body = body.collect().await.map_err(|_| Refusal::internal())?.to_bytes();
    let Path(route) = Path::<String>::from_request_parts(&mut head, &()).await.map_err(|_| Refusal::not_found())?;
    let request = dunlin_fsl::Request {
        secret: headers::secret(&head.headers).unwrap_or_default(),
        operation: operation(&head, &route, body).await?,
        options: options(&head)?,
    };
    Ok(SchemaService::new(api.v10.engine().clone()).handle(request).await.map_or_else(refuse, respond))
}

async fn operation(head: &Parts, route: &str, body: Bytes) -> Result<Operation, Refusal> {
    let (method, operation) = match (route, route.split_once('/')) {
        ("files", _) => (Method::GET, Operation::ListFiles),
        ("update", _) => (Method::POST, Operation::Push(uploads(head, body).await?)),
        ("diff" | "validate", _) => (Method::POST, Operation::Diff(uploads(head, body).await?)),
        ("status" | "staged/status", _) => (Method::GET, Operation::Status),
        ("commit" | "staged/commit", _) => (Method::POST, Operation::Commit),
        ("abandon" | "staged/abandon", _) => (Method::POST, Operation::Abandon),
        (_, Some(("files", name))) => (Method::GET, Operation::ReadFile(name.into())),
        (_, Some(("items", route))) => return item_operation(&head.method, route, body),
        _ => return Err(Refusal::not_found()),
    };
    if head.method == method { Ok(operation) } else { Err(Refusal::method_not_allowed()) }
}

fn item_operation(method: &Method, route: &str, body: Bytes) -> Result<Operation, Refusal> {
    let (kind, name) = route.split_once('/').map_or((route, None), |(kind, name)| (kind, Some(name.to_owned())));
    let kind = match kind {
        "collections" => ItemKind::Collection,
        "functions" => ItemKind::Function,
        "roles" => ItemKind::Role,
        "access_providers" => ItemKind::AccessProvider,
        _ => return Err(Refusal::not_found()),
    };
    match (method, name) {
        (&Method::POST, None) => Ok(Operation::AddItem(kind, body)),
        (&Method::GET, Some(name)) => Ok(Operation::ReadItem(kind, name)),
        (&Method::POST, Some(name)) => Ok(Operation::ReplaceItem(kind, name, body)),
        (&Method::DELETE, Some(name)) => Ok(Operation::DeleteItem(kind, name)),
        _ => Err(Refusal::method_not_allowed()),
    }
}

/// The parts of a multipart body, or `None` for any other body: to take that for "no files" would delete the schema.
async fn uploads(head: &Parts, body: Bytes) -> Result<Option<Vec<Upload>>, Refusal> {
    let content_type = head.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let Some(boundary) = content_type.and_then(|value| multer::parse_boundary(value).ok()) else { return Ok(None) };
    let malformed = |_| Refusal::invalid_request("Invalid request");
    let mut parts = multer::Multipart::new(futures_util::stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let mut uploads = Vec::new();
    while let Some(part) = parts.next_field().await.map_err(malformed)? {
        if uploads.len() == dunlin_model::limits().schema_files {
            return Err(Refusal::invalid_request("Too many files"));
        }
        let name = part.name().unwrap_or_default().to_owned();
        uploads.push(Upload { name, contents: part.bytes().await.map_err(malformed)? });
    }
    Ok(Some(uploads))
}

fn options(head: &Parts) -> Result<Options, Refusal> {
    let Query(parameters) = Query::<HashMap<String, String>>::try_from_uri(&head.uri)
        .map_err(|_| Refusal::invalid_request("Invalid query string"))?;
    let get = |name: &str| parameters.get(name).map(String::as_str);
    let format = |name| match get(name)? {
        "summary" => Some(DiffFormat::Summary),
        "semantic" | "true" => Some(DiffFormat::Semantic),
        "textual" => Some(DiffFormat::Textual),
        _ => None,
    };
    let version = get("version").filter(|version| !version.is_empty() && get("force") != Some("true"));
    let invalid_version = |_| Refusal::invalid_request("Invalid parameter 'version': Must be an integer.");
    Ok(Options {
        version: version.map(str::parse).transpose().map_err(invalid_version)?,
        staged: get("staged") == Some("true"),
        keep_other_files: get("override") == Some("false"),
        validate_only: get("validate") == Some("true"),
        format: format("format").or_else(|| format("diff")),
        color: get("color") == Some("ansi"),
    })
}

fn respond(Reply { version, time, wrote, answer }: Reply) -> Response {
    let version = version.micros();
    let body = match answer {
        Answer::Done => json!({ "version": version }),
        Answer::Files(names) => {
            let files: Value = names.iter().map(|name| json!({ "filename": name })).collect();
            json!({ "version": version, "files": files })
        }
        Answer::Content(content) => json!({ "version": version, "content": content }),
        Answer::Diff(diff) => json!({ "version": version, "diff": diff }),
        Answer::Status(status, None) => json!({ "version": version, "status": status.state }),
        Answer::Status(status, Some(diff)) => {
            json!({ "version": version, "status": status.state, "pending_summary": status.pending, "diff": diff })
        }
        Answer::Item(FoundItem { filename, span, content, definition }) => json!({
            "version": version,
            "filename": filename,
            "span": { "start": span.start, "end": span.end },
            "content": content,
            "definition": definition,
        }),
    };
    let mut response = json_response(StatusCode::OK, body.to_string());
    response.headers_mut().insert(TXN_TIME, time.micros().into());
    if wrote {
        response.headers_mut().insert(WROTE, HeaderValue::from_static("true"));
    }
    response
}

fn refuse(error: SchemaError) -> Response {
    let (status, code) = match &error {
        SchemaError::Invalid(_) => (StatusCode::BAD_REQUEST, "invalid_schema"),
        SchemaError::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
        SchemaError::NotFound => return Refusal::not_found().into_response(),
        SchemaError::Stale => (StatusCode::CONFLICT, "conflict"),
        SchemaError::Stopped(stop) => (stop_status(stop), stop.code()),
    };
    let mut response =
        json_response(status, json!({ "error": { "code": code, "message": error.to_string() } }).to_string());
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

pub(crate) fn stop_status(stop: &Stop) -> StatusCode {
    match stop {
        Stop::Unauthorized => StatusCode::UNAUTHORIZED,
        Stop::Contended => StatusCode::CONFLICT,
        Stop::TooLarge(_) | Stop::Refused(_) => StatusCode::BAD_REQUEST,
        Stop::Overloaded => StatusCode::TOO_MANY_REQUESTS,
        Stop::TimedOut | Stop::Unavailable(_) | Stop::OutcomeUnknown => StatusCode::SERVICE_UNAVAILABLE,
        Stop::Internal(_) => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
