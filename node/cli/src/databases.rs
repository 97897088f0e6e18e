//! A coordinator's dealings with top-level databases.
//!
//! Queries create, rename and delete them without telling any coordinator. So the clusters are the authority, and are
//! asked whenever the answer decides something; the coordinator's own record follows what they say.

use std::sync::Arc;
use std::time::Duration;

use dunlin_api::{Answer, Client};
use dunlin_coordinator::{Addresses, Coordinator, CoordinatorError, Process, Role};
use dunlin_topology::Topology;
use futures_util::future::{select_ok, try_join_all};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::addresses::AddressBook;
use crate::security::Security;

/// Makes the database `name`, and gives the secret of an admin key for it.
pub const CREATE: &str = "Database.create({ name: name })\nKey.create({ role: 'admin', database: name }).secret";

/// Enough names for a message.
const LIST_SOME: &str = "Database.all().take(6).toArray().map(.name)";
const EXISTS: &str = "Database.byName(name).exists()";

/// Longer than an election.
const QUERY_TIMEOUT: Duration = Duration::from_secs(10);

type Result<T> = std::result::Result<T, CoordinatorError>;

pub struct Databases {
    pub coordinator: Coordinator,
    pub addresses: Arc<AddressBook>,
    pub security: Security,
}

#[derive(Serialize, Deserialize)]
pub struct Created {
    pub cluster: String,
    pub secret: String,
}

/// A cluster that has been founded and is not being removed.
struct Cluster {
    full_name: String,
    nodes: Vec<Client>,
}

impl Databases {
    /// Refuses a topology that lacks a cluster with databases in it.
    pub async fn check_dropped_clusters(&self, topology: &Topology) -> Result<()> {
        let is_dropped = |cluster: &&Cluster| !topology.clusters().any(|kept| kept.full_name == cluster.full_name);
        for cluster in self.clusters().await?.iter().filter(is_dropped) {
            let (names, _) = cluster.read(LIST_SOME, json!({})).await?;
            let names: Vec<String> = names.as_array().into_iter().flatten().map(Value::to_string).collect();
            if !names.is_empty() {
                return Err(CoordinatorError::Refused(format!(
                    "The cluster {} still holds databases, such as {}. Delete them first, or keep the cluster.",
                    cluster.full_name,
                    names.join(", ")
                )));
            }
            for (name, _) in self.coordinator.databases().await?.iter().filter(|(_, home)| *home == cluster.name()) {
                self.coordinator.release_database(name).await?;
            }
        }
        Ok(())
    }

    /// Makes a database on the cluster that is `wanted`, or on the emptiest.
    pub async fn create(&self, name: &str, wanted: Option<&str>) -> Result<Created> {
        let (clusters, arguments) = (self.clusters().await?, json!({ "name": name }));
        let answers = try_join_all(clusters.iter().map(|cluster| cluster.read(EXISTS, arguments.clone()))).await?;
        let mut answers = clusters.iter().zip(answers);
        if let Some((cluster, _)) = answers.clone().find(|(_, (exists, _))| *exists == true) {
            let problem = format!("The database {name:?} already exists on {}. Choose another name.", cluster.name());
            return Err(CoordinatorError::Refused(problem));
        }
        let recorded = self.coordinator.databases().await?.remove(name);
        if recorded.zip(wanted).is_some_and(|(recorded, wanted)| recorded != wanted) {
            self.coordinator.release_database(name).await?;
        }
        let home = self.coordinator.place_database(name, wanted).await?;
        let created = match answers.find(|(cluster, _)| cluster.name() == home) {
            Some((cluster, (_, node))) => cluster.ask(node, CREATE, arguments).await,
            None => Err(CoordinatorError::Refused(format!("The cluster {home} has yet to start. Wait for it."))),
        };
        if let Err(CoordinatorError::Invalid(_) | CoordinatorError::Refused(_)) = created {
            self.coordinator.release_database(name).await?;
        }
        Ok(Created { cluster: home, secret: created?.as_str().unwrap_or_default().to_owned() })
    }

    async fn clusters(&self) -> Result<Vec<Cluster>> {
        let processes = self.coordinator.desired().await?.processes;
        let is_in_service = |node: &&Process| node.role != Role::Coordinator && !node.is_leaving;
        let mut names: Vec<&String> = processes.iter().filter(is_in_service).map(|node| &node.cluster).collect();
        names.dedup();
        let mut clusters = Vec::new();
        for full_name in names {
            let nodes: Vec<&Process> = processes.iter().filter(|node| node.cluster == *full_name).collect();
            let urls = nodes.iter().filter_map(|node| self.addresses.url(node));
            let clients = urls.filter_map(|url| self.security.client(&url).ok());
            let cluster = Cluster { full_name: full_name.clone(), nodes: clients.collect() };
            // The record of a founding can lag, so a cluster counts as absent only if it does not answer either.
            if !nodes.iter().any(|node| node.may_found) || cluster.read("0", json!({})).await.is_ok() {
                clusters.push(cluster);
            }
        }
        Ok(clusters)
    }
}

impl Cluster {
    fn name(&self) -> &str {
        self.full_name.rsplit('.').next().unwrap_or_default()
    }

    /// The result of a query that writes nothing, and the node that was first to give it.
    async fn read(&self, fql: &str, arguments: Value) -> Result<(Value, &Client)> {
        if self.nodes.is_empty() {
            return Err(self.unavailable("no address is known for its nodes"));
        }
        let attempts = self.nodes.iter().map(|node| {
            let arguments = arguments.clone();
            Box::pin(async move { self.ask(node, fql, arguments).await.map(|result| (result, node)) })
        });
        Ok(select_ok(attempts).await?.0)
    }

    async fn ask(&self, node: &Client, fql: &str, arguments: Value) -> Result<Value> {
        let headers = [("x-dunlin-cluster", self.name().to_owned()), ("x-linearized", "true".to_owned())];
        match timeout(QUERY_TIMEOUT, node.query_with(fql, arguments, &headers)).await {
            Ok(Ok(Answer { status: 200, mut body })) => Ok(body["data"].take()),
            Ok(Ok(answer @ Answer { status: 400, .. })) => Err(CoordinatorError::Invalid(explain(&answer))),
            Ok(Ok(answer)) => Err(self.unavailable(answer.message().trim_end_matches('.'))),
            Ok(Err(_)) | Err(_) => Err(self.unavailable("its nodes do not answer")),
        }
    }

    fn unavailable(&self, cause: &str) -> CoordinatorError {
        CoordinatorError::Unavailable(format!("The databases of {} cannot be reached ({cause}).", self.full_name))
    }
}

/// Why [`CREATE`] failed, without quoting a query that the operator never wrote.
pub fn explain(answer: &Answer) -> String {
    let failure = answer.body["error"]["constraint_failures"][0]["message"].as_str();
    format!("The database was not created: {}", failure.map_or_else(|| answer.message(), str::to_owned))
}
