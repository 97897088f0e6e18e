//! The tasks that ask processes how they are, and coordinators what they want. They report only changes.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use dunlin_api::{Client, Operation, Proxy};
use dunlin_coordinator::{Desired, Process, Progress};
use dunlin_kv::Timestamp;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

const STATUS_INTERVAL: Duration = Duration::from_millis(100);
const WISH_INTERVAL: Duration = Duration::from_millis(250);

/// A process that takes longer to answer counts as down.
const TIMEOUT: Duration = Duration::from_secs(2);

/// One that takes longer than this is sent no new requests while others are ready, since it may be frozen.
const SUSPICION: Duration = Duration::from_millis(400);

pub enum Event {
    /// What the process of this name says of itself, if it answers.
    Health(String, Option<Health>),
    /// What the coordinators of the group of this name want.
    Wish(String, Wish),
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
pub struct Health {
    pub pid: u32,
    pub ready: bool,
}

#[derive(Clone, PartialEq)]
pub struct Wish {
    pub desired: Desired,
    pub is_complete: bool,
}

/// The part of `/admin/status` that matters here.
#[derive(Deserialize)]
struct Status {
    name: String,
    applied_time: i64,
    #[serde(flatten)]
    health: Health,
}

/// A task that ends when this is dropped.
pub struct Task(JoinHandle<()>);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Follows `process`, whoever restarts it, and keeps `proxy` told whether it is ready.
pub fn process(process: Process, url: String, client: Client, proxy: Arc<Proxy>, events: mpsc::Sender<Event>) -> Task {
    Task(tokio::spawn(async move {
        let (mut reported, mut has_been_ready) = (None, false);
        loop {
            let mut asking = pin!(timeout(TIMEOUT, client.status()));
            let answer = match timeout(SUSPICION, &mut asking).await {
                Ok(answer) => answer,
                Err(_) => {
                    proxy.set_ready(&url, false);
                    asking.await
                }
            };
            let answer = answer.ok().and_then(Result::ok);
            let status = answer.and_then(|answer| Status::deserialize(answer.body).ok());
            let status = status.filter(|status| status.name == process.name);
            if let Some(status) = status.as_ref().filter(|status| status.health.ready && !has_been_ready) {
                // This stands in for the writes that the endpoint acknowledged in earlier runs.
                proxy.saw_write(&process.cluster, Timestamp::from_micros(status.applied_time));
                has_been_ready = true;
            }
            let health = status.map(|status| status.health);
            proxy.set_ready(&url, health.is_some_and(|health| health.ready));
            if health != reported && events.send(Event::Health(process.name.clone(), health)).await.is_err() {
                return;
            }
            reported = health;
            sleep(STATUS_INTERVAL).await;
        }
    }))
}

/// Follows the wishes of `group`, through whichever of its `coordinators` answers.
pub fn group(group: String, coordinators: watch::Receiver<Vec<Client>>, events: mpsc::Sender<Event>) -> Task {
    Task(tokio::spawn(async move {
        let (mut reported, mut turn) = (None::<Wish>, 0_usize);
        loop {
            sleep(WISH_INTERVAL).await;
            let coordinators = coordinators.borrow().clone();
            let Some(coordinator) = turn.checked_rem(coordinators.len()).map(|place| &coordinators[place]) else {
                continue;
            };
            match wish(coordinator, reported.as_ref()).await {
                None => turn += 1,
                Some(wish) if Some(&wish) == reported.as_ref() => {}
                Some(wish) => {
                    reported = Some(wish.clone());
                    if events.send(Event::Wish(group.clone(), wish)).await.is_err() {
                        return;
                    }
                }
            }
        }
    }))
}

async fn wish(coordinator: &Client, last: Option<&Wish>) -> Option<Wish> {
    let desired: Desired = ask(coordinator, Operation::Desired).await?;
    if last.is_some_and(|last| last.is_complete && last.desired.revision == desired.revision) {
        return Some(Wish { desired, is_complete: true });
    }
    match ask::<Progress>(coordinator, Operation::Progress).await {
        Some(Progress { revision, is_complete: true, .. }) => {
            // The first answer may still list processes that have left since.
            let desired: Desired = ask(coordinator, Operation::Desired).await?;
            Some(Wish { is_complete: desired.revision == revision, desired })
        }
        _ => Some(Wish { desired, is_complete: false }),
    }
}

async fn ask<T: DeserializeOwned>(coordinator: &Client, operation: Operation) -> Option<T> {
    let answer = timeout(TIMEOUT, coordinator.control(&operation)).await.ok()?.ok()?;
    T::deserialize(answer.body).ok()
}
