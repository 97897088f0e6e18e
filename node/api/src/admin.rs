//! Routes for operators, which only the root secret opens.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use dunlin_kv::{ReadError, Timestamp};
use dunlin_proto::map::ClusterMap;
use serde_json::{Value, json};
use subtle::ConstantTimeEq;

use crate::region::{LocalGroup, Surroundings};
use crate::response::{Refusal, json_response};
use crate::routes::Api;
use crate::{gateway, headers};

/// How long a digest may take, waiting for its time to be applied included.
const DIGEST_TIMEOUT: Duration = Duration::from_secs(60);

/// What the API can ask about the process that it runs in.
#[async_trait]
pub trait Node: Send + Sync + 'static {
    /// Whether it can serve queries.
    fn is_ready(&self) -> bool;

    /// The body of `/admin/status`.
    fn status(&self) -> Value;

    /// The newest map of its cluster that it has applied.
    fn map(&self) -> Option<Arc<ClusterMap>>;

    /// The region groups of the `dunlin cluster up` that it belongs to, if it belongs to one.
    fn local_groups(&self) -> Vec<LocalGroup>;

    /// A hash of all its data as of `time`, once it has applied that time. Replicas that agree give the same hash.
    async fn digest(&self, time: Timestamp) -> Result<[u8; 32], ReadError>;
}

pub(crate) async fn status(State(api): State<Arc<Api>>, headers: HeaderMap) -> Result<Response, Refusal> {
    require_root(&api.root_secret, &headers)?;
    Ok(json_response(StatusCode::OK, api.node.status().to_string()))
}

pub(crate) async fn digest(
    State(api): State<Arc<Api>>,
    Query(parameters): Query<HashMap<String, String>>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    require_root(&api.root_secret, &headers)?;
    let time = parameters.get("at").and_then(|text| headers::timestamp(text).ok());
    let time = time.ok_or_else(|| Refusal::invalid_request("The parameter 'at' must be microseconds since 1970."))?;
    let digest = tokio::time::timeout(DIGEST_TIMEOUT, api.node.digest(time))
        .await
        .map_err(|_| Refusal::unavailable(format!("Timed out waiting for the digest at {time}.")))?
        .map_err(|error| Refusal::unavailable(format!("No digest: {error}.")))?;
    let hex: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    Ok(json_response(StatusCode::OK, json!({ "digest": hex }).to_string()))
}

pub(crate) async fn directory(State(api): State<Arc<Api>>, headers: HeaderMap) -> Result<Response, Refusal> {
    require_root(&api.root_secret, &headers)?;
    let surroundings = match &api.region {
        Some(region) => {
            Surroundings::new(region, gateway::directory(api.node.map().as_deref())?, api.node.local_groups())
        }
        None => Surroundings::default(),
    };
    Ok(json_response(StatusCode::OK, json!(surroundings).to_string()))
}

/// Reads no data, so it works on a node that is not ready.
pub(crate) fn require_root(root_secret: &str, headers: &HeaderMap) -> Result<(), Refusal> {
    headers::secret(headers).filter(|secret| is_root(root_secret, secret)).map(drop).ok_or_else(Refusal::unauthorized)
}

pub(crate) fn is_root(root_secret: &str, secret: &str) -> bool {
    secret.as_bytes().ct_eq(root_secret.as_bytes()).into()
}
