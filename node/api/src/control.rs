//! A coordinator's routes. A node passes them on, so an operator needs only the region group's endpoint.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use axum::extract::Query;
use axum::http::{Method, Request, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::Storage;
use serde_json::Value;

use crate::admin::{Node, require_root};
use crate::listener::Listener;
use crate::response::{Refusal, json_response};
use crate::server::{self, Handler};
use crate::{ping, relay};

const TOPOLOGY: &str = "/admin/topology/";
const DATABASES: &str = "/admin/databases";

/// What an operator can ask of a region group's coordinators.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Operation {
    /// The tree of the group as it is running.
    Status,
    /// What remains of the latest change.
    Progress,
    /// The topology, and the processes that must be running.
    Desired,
    /// The steps to a topology.
    Plan(TopologyFile),
    /// Starts the change to a topology.
    Apply(TopologyFile),
    /// Places and creates a top-level database with an admin key. It is the only one that is not safe to repeat.
    CreateDatabase {
        /// The database's name.
        name: String,
        /// The short name of a cluster, or `None` for the emptiest.
        cluster: Option<String>,
    },
}

/// A topology file as the operator wrote it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TopologyFile {
    /// What messages call it.
    pub name: String,
    /// Its contents.
    pub bytes: Bytes,
}

/// Why an operation was not done. Each holds whole sentences.
#[derive(Debug)]
pub enum ControlError {
    /// The request is at fault.
    Invalid(String),
    /// It cannot be done safely as things stand.
    Refused(String),
    /// It may work later, or on another coordinator.
    Unavailable(String),
}

/// Carries out operations.
#[async_trait]
pub trait Control: Send + Sync + 'static {
    /// The body of the reply to `operation`.
    async fn perform(&self, operation: Operation) -> Result<Value, ControlError>;
}

/// What stands behind a coordinator's routes.
pub struct ControlApi {
    /// Answers `/admin/topology` and `/admin/databases`.
    pub control: Arc<dyn Control>,
    /// What `/ping` reads from.
    pub storage: Arc<dyn Storage>,
    /// Answers `/admin/status`.
    pub node: Arc<dyn Node>,
    /// Opens `/admin`.
    pub root_secret: String,
    /// Supplies trace ids.
    pub host: Arc<dyn Host>,
}

impl ControlApi {
    /// Serves HTTP/1.1 and HTTP/2 until `shutdown`, and then lets requests in progress finish.
    pub async fn serve(self, listener: impl Into<Listener>, shutdown: impl Future<Output = ()>) {
        let host = self.host.clone();
        server::serve(listener, self, host, shutdown, server::SHUTDOWN_GRACE).await;
    }

    async fn answer(&self, request: Request<Bytes>) -> Result<Response, Refusal> {
        let parameters =
            Query::try_from_uri(request.uri()).map_err(|error| Refusal::invalid_request(error.body_text()));
        let Query(parameters) = parameters?;
        if request.uri().path() == "/ping" {
            return Ok(ping::answer(&*self.node, &*self.storage, &parameters).await);
        }
        require_root(&self.root_secret, request.headers())?;
        let body = match request.uri().path() {
            "/admin/status" => self.node.status(),
            _ => self.control.perform(Operation::decode(&request, parameters)?).await?,
        };
        Ok(json_response(StatusCode::OK, body.to_string()))
    }
}

impl Handler for ControlApi {
    type Connection = ();

    async fn handle(&self, (): &(), request: Request<Bytes>) -> Response {
        match relay::decline(request.headers(), || self.node.is_ready()) {
            Some(response) => response,
            None => self.answer(request).await.into_response(),
        }
    }
}

pub(crate) fn is_for_coordinator(path: &str) -> bool {
    path.starts_with(TOPOLOGY) || path == DATABASES
}

/// The region group that a request for the status names. No other route may be passed to another group.
pub(crate) fn group_of_status(uri: &Uri) -> Option<String> {
    uri.path().strip_prefix(TOPOLOGY).filter(|route| *route == "status")?;
    Query::<HashMap<String, String>>::try_from_uri(uri).ok()?.0.remove("group")
}

impl Operation {
    /// Its method, its path with the query, and its body.
    pub(crate) fn encode(&self) -> (Method, String, Bytes) {
        let get = |route| (Method::GET, format!("{TOPOLOGY}{route}"), Bytes::new());
        let post = |route, file: &TopologyFile| {
            (Method::POST, format!("{TOPOLOGY}{route}?name={}", escape(&file.name)), file.bytes.clone())
        };
        match self {
            Self::Status => get("status"),
            Self::Progress => get("progress"),
            Self::Desired => get("desired"),
            Self::Plan(file) => post("plan", file),
            Self::Apply(file) => post("apply", file),
            Self::CreateDatabase { name, cluster } => {
                let cluster = cluster.as_ref().map(|name| format!("&cluster={}", escape(name))).unwrap_or_default();
                (Method::POST, format!("{DATABASES}?name={}{cluster}", escape(name)), Bytes::new())
            }
        }
    }

    fn decode(request: &Request<Bytes>, mut parameters: HashMap<String, String>) -> Result<Self, Refusal> {
        let (path, name) = (request.uri().path(), parameters.remove("name"));
        let file = |name: Option<String>| TopologyFile {
            name: name.unwrap_or_else(|| "topology".to_owned()),
            bytes: request.body().clone(),
        };
        let (method, operation) = match path.strip_prefix(TOPOLOGY) {
            Some("status") => (Method::GET, Self::Status),
            Some("progress") => (Method::GET, Self::Progress),
            Some("desired") => (Method::GET, Self::Desired),
            Some("plan") => (Method::POST, Self::Plan(file(name))),
            Some("apply") => (Method::POST, Self::Apply(file(name))),
            None if path == DATABASES => {
                let name = name.ok_or_else(|| Refusal::invalid_request("The parameter 'name' is missing."))?;
                (Method::POST, Self::CreateDatabase { name, cluster: parameters.remove("cluster") })
            }
            _ => return Err(Refusal::not_found()),
        };
        if request.method() == method { Ok(operation) } else { Err(Refusal::method_not_allowed()) }
    }
}

fn escape(text: &str) -> String {
    let escaped =
        |byte: u8| if byte.is_ascii_alphanumeric() { char::from(byte).into() } else { format!("%{byte:02X}") };
    text.bytes().map(escaped).collect()
}

impl From<ControlError> for Refusal {
    fn from(error: ControlError) -> Self {
        match error {
            ControlError::Invalid(message) => Self::invalid_request(message),
            ControlError::Refused(message) => Self::refused(message),
            ControlError::Unavailable(message) => Self::unavailable(message),
        }
    }
}
