//! Reaching a region group's coordinators while its nodes come and go.

use std::time::Duration;

use dunlin_api::{Answer, Client, ClientError, Operation, Surroundings};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout};

use crate::problem::{Problem, Result, refuse};

/// Longer than a coordinator takes to say that it has no quorum.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(25);

/// How long a request is repeated, which covers the election of a new coordinator.
const PATIENCE: Duration = Duration::from_secs(10);

pub const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub struct Group {
    pub name: String,
    /// The one that last answered comes first. The endpoint may be a node that the change removes.
    servers: Vec<Client>,
}

/// Why there is no answer.
pub enum Failure {
    /// Asking again may help.
    Passing(Problem),
    Final(Problem),
}

impl Group {
    pub fn new(name: &str, endpoint: Client) -> Self {
        Self { name: name.to_owned(), servers: vec![endpoint] }
    }

    /// Learns of other servers to fall back on. A group that is being removed ends with only its coordinators.
    pub fn learn(&mut self, surroundings: &Surroundings, like: &Client) {
        let urls = surroundings.coordinators.iter().chain(&surroundings.nodes);
        self.servers.extend(urls.filter_map(|url| like.at(url).ok()));
    }

    /// Carries out an operation that is safe to repeat.
    pub async fn ask<T: DeserializeOwned>(&mut self, operation: &Operation) -> Result<T> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.try_ask(operation).await {
                Err(Failure::Passing(_)) if Instant::now() < deadline => sleep(POLL_INTERVAL).await,
                outcome => return Ok(outcome?),
            }
        }
    }

    pub async fn try_ask<T: DeserializeOwned>(&mut self, operation: &Operation) -> std::result::Result<T, Failure> {
        self.try_each(async |server| server.control(operation).await).await
    }

    pub async fn try_surroundings(&mut self) -> std::result::Result<Surroundings, Failure> {
        self.try_each(async |server| server.directory().await).await
    }

    /// Goes on to the next server only while none has been heard from: any that answers has tried the coordinators.
    async fn try_each<T: DeserializeOwned>(
        &mut self,
        request: impl AsyncFn(&Client) -> std::result::Result<Answer, ClientError>,
    ) -> std::result::Result<T, Failure> {
        let mut first_problem = None;
        for _ in 0..self.servers.len() {
            let problem = match timeout(REQUEST_TIMEOUT, request(&self.servers[0])).await {
                // A coordinator has no directory.
                Ok(Ok(answer @ Answer { status: 404, .. })) => Problem::new(answer.message()),
                Ok(Ok(answer @ Answer { status: 429 | 503, .. })) => {
                    self.servers.rotate_left(1);
                    return Err(Failure::Passing(Problem::new(answer.message())));
                }
                Ok(Ok(answer)) => return read(answer).map_err(Failure::Final),
                Ok(Err(error)) => Problem::new(error),
                Err(_) => Problem::new(format_args!("the region group {} does not answer", self.name)),
            };
            first_problem.get_or_insert(problem);
            self.servers.rotate_left(1);
        }
        Err(Failure::Passing(first_problem.expect("a group has at least one server")))
    }
}

impl From<Failure> for Problem {
    fn from((Failure::Passing(problem) | Failure::Final(problem)): Failure) -> Self {
        problem
    }
}

/// The body of a reply from a route for operators.
pub fn read<T: DeserializeOwned>(answer: Answer) -> Result<T> {
    match answer.status {
        200 => serde_json::from_value(answer.body).map_err(|error| {
            Problem::new(format_args!(
                "the server's reply cannot be read ({error}); use the server's version of dunlin"
            ))
        }),
        401 => refuse!("this command needs the root secret; pass it with --secret or FAUNA_SECRET"),
        _ => Err(Problem::verbatim(answer.message())),
    }
}
