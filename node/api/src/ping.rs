//! `GET /ping`. It needs no secret, and its bodies are in the shape of Fauna's v4 API, to which it belonged.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use dunlin_kv::{Freshness, Storage};
use serde_json::json;

use crate::admin::Node;
use crate::response::json_response;
use crate::routes::Api;

/// No ping waits longer, whatever it asks for.
const MAX_TIMEOUT: Duration = Duration::from_secs(60);

struct Scope {
    name: &'static str,
    default_timeout: Duration,
    /// Whether a quorum has to answer.
    linearized: bool,
}

impl Scope {
    fn named(name: &str) -> Self {
        let (name, millis, linearized) = match name {
            "all" => ("all", 5000, true),
            "write" | "global" => ("write", 1000, true),
            "read" | "local" => ("read", 500, false),
            _ => ("node", 100, false),
        };
        Self { name, default_timeout: Duration::from_millis(millis), linearized }
    }
}

pub(crate) async fn ping(State(api): State<Arc<Api>>, Query(parameters): Query<HashMap<String, String>>) -> Response {
    answer(&*api.node, &*api.storage, &parameters).await
}

pub(crate) async fn answer(node: &dyn Node, storage: &dyn Storage, parameters: &HashMap<String, String>) -> Response {
    let scope = Scope::named(parameters.get("scope").map_or("write", String::as_str));
    let timeout = parameters.get("timeout").and_then(|millis| millis.parse().ok()).map(Duration::from_millis);
    match check(node, storage, &scope, timeout.unwrap_or(scope.default_timeout).min(MAX_TIMEOUT)).await {
        Ok(()) => {
            json_response(StatusCode::OK, json!({ "resource": format!("Scope {} is OK", scope.name) }).to_string())
        }
        Err(problem) => {
            let error = json!({ "code": "time out", "description": format!("Scope {} {problem}", scope.name) });
            json_response(StatusCode::SERVICE_UNAVAILABLE, json!({ "errors": [error] }).to_string())
        }
    }
}

async fn check(node: &dyn Node, storage: &dyn Storage, scope: &Scope, timeout: Duration) -> Result<(), String> {
    if node.is_ready() {
        let snapshot = storage.snapshot(Freshness { linearized: scope.linearized, ..Freshness::default() });
        let timed_out = |_| format!("timed out after {} milliseconds", timeout.as_millis());
        if tokio::time::timeout(timeout, snapshot).await.map_err(timed_out)?.is_ok() {
            return Ok(());
        }
    }
    Err("is unavailable".into())
}
