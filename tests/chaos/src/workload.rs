//! The clients. Each keeps to one target and never repeats a request.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dunlin_harness::{Client, Result};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::task::JoinSet;

use crate::bank::{self, ACCOUNTS, Transfer};
use crate::history::{Consistency, Recorder, Target};

/// The share of requests that read every balance.
const READ_SHARE: f64 = 0.2;

/// Keeps the clients of a dead node from taking the processor from the living.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(25);

#[derive(Default)]
pub struct Workload {
    clients: JoinSet<()>,
    /// Each target that has clients, with the flag that stops them.
    targets: HashMap<Target, Arc<AtomicBool>>,
}

impl Workload {
    pub fn add(&mut self, target: Target, client: Client, recorder: &Recorder, random: &mut StdRng) {
        let (number, recorder, random) = (self.clients.len(), recorder.clone(), StdRng::from_rng(random));
        let stopping = self.targets.entry(target).or_default().clone();
        self.clients.spawn(Customer { number, target, client, recorder, random }.run(stopping));
    }

    pub fn targets(&self) -> Vec<Target> {
        self.targets.keys().copied().collect()
    }

    /// Tells the clients of a target to send no more.
    pub fn retire(&mut self, target: Target) {
        if let Some(stopping) = self.targets.remove(&target) {
            stopping.store(true, Ordering::Relaxed);
        }
    }

    /// Lets each client finish the request that it has sent.
    pub async fn stop(&mut self) -> Result<()> {
        self.targets().into_iter().for_each(|target| self.retire(target));
        while self.clients.join_next().await.transpose()?.is_some() {}
        Ok(())
    }
}

struct Customer {
    number: usize,
    target: Target,
    client: Client,
    recorder: Recorder,
    random: StdRng,
}

impl Customer {
    async fn run(mut self, stopping: Arc<AtomicBool>) {
        for request in (0..).take_while(|_| !stopping.load(Ordering::Relaxed)) {
            let succeeded =
                if self.random.random_bool(READ_SHARE) { self.read().await } else { self.transfer(request).await };
            if !succeeded {
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }

    async fn transfer(&mut self, request: u64) -> bool {
        let source = self.random.random_range(0..ACCOUNTS);
        let transfer = Transfer {
            id: format!("{}-{request}", self.number),
            source,
            target: (source + self.random.random_range(1..ACCOUNTS)) % ACCOUNTS,
            amount: self.random.random_range(1..100),
        };
        let call = self.recorder.time(self.target, bank::transfer(&mut self.client, &transfer)).await;
        let succeeded = call.outcome.is_ok();
        self.recorder.history().transfers.push((transfer, call));
        succeeded
    }

    async fn read(&mut self) -> bool {
        let (consistency, call) = if self.random.random() {
            (Consistency::Snapshot, self.recorder.time(self.target, bank::read(&mut self.client)).await)
        } else {
            (Consistency::Linearized, self.recorder.time(self.target, bank::read_linearized(&mut self.client)).await)
        };
        let succeeded = call.outcome.is_ok();
        self.recorder.history().reads.push((consistency, call));
        succeeded
    }
}
