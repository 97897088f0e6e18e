//! The loop behind every rate: each client sends its next request when it has checked the last reply.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use dunlin_harness::{PATIENCE, Result};
use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::task::coop::unconstrained;

use crate::samples::Samples;
use crate::usage::Processes;

/// A round that fills caches, and is not measured.
const WARM_UP: Duration = Duration::from_millis(500);

/// One or more stretches of load.
#[derive(Default)]
pub struct Rounds {
    duration: Duration,
    latencies: Vec<Duration>,
    /// How many requests ended within their round. The last of each client's does not.
    in_time: usize,
}

/// What a load achieved, and what it cost.
#[derive(Clone, Copy)]
pub struct Figures {
    /// Requests a second.
    pub rate: f64,
    pub median: Duration,
    /// The 99th percentile.
    pub tail: Duration,
    /// For each request.
    pub server_cpu: Duration,
    /// For each request, in this process.
    pub own_cpu: Duration,
    /// The servers' proportional set size at the end.
    pub memory: u64,
}

impl Rounds {
    /// Has all of `clients` repeat `request` for `duration`, and waits for their last replies.
    pub async fn run<C>(
        &mut self,
        clients: &mut [C],
        duration: Duration,
        request: impl AsyncFn(&mut C) -> Result<()>,
    ) -> Result<()> {
        self.duration += duration;
        let (until, rounds) = (Instant::now() + duration, RefCell::new(self));
        let repeat = async |client: &mut C| -> Result<()> {
            let mut start = Instant::now();
            loop {
                request(client).await?;
                let end = Instant::now();
                let mut rounds = rounds.borrow_mut();
                rounds.latencies.push(end - start);
                if end > until {
                    return Ok(());
                }
                rounds.in_time += 1;
                start = end;
            }
        };
        tokio::time::timeout(duration + PATIENCE, on_each(clients, repeat))
            .await
            .map_err(|_| "gave up waiting for a reply")?
    }

    /// Requests a second.
    pub fn rate(&self) -> f64 {
        self.in_time as f64 / self.duration.as_secs_f64()
    }

    pub fn latencies(self) -> Result<Samples> {
        Samples::new(self.latencies)
    }
}

pub async fn warm_up<C>(clients: &mut [C], request: impl AsyncFn(&mut C) -> Result<()>) -> Result<()> {
    Rounds::default().run(clients, WARM_UP, request).await
}

/// Warms up, and measures one round. `servers` are the ids of the processes that serve it, or of their parents.
pub async fn measure<C>(
    clients: &mut [C],
    duration: Duration,
    servers: &[i32],
    request: impl AsyncFn(&mut C) -> Result<()>,
) -> Result<Figures> {
    warm_up(clients, &request).await?;
    let cpu = || -> Result<_> { Ok([Processes::families(servers)?.cpu(), Processes::own()?.cpu()]) };
    let (before, mut round) = (cpu()?, Rounds::default());
    round.run(clients, duration, &request).await?;
    let (after, rate, latencies) = (cpu()?, round.rate(), round.latencies()?);
    let requests = latencies.count() as u32;
    let [server_cpu, own_cpu] = [0, 1].map(|side| after[side].saturating_sub(before[side]) / requests);
    let [median, tail] = [50, 99].map(|percent| latencies.percentile(percent));
    Ok(Figures { rate, median, tail, server_cpu, own_cpu, memory: Processes::families(servers)?.memory() })
}

/// Has `clients` do `jobs` between them, each taking the next when it has done its last.
pub async fn share<C, J>(
    clients: &mut [C],
    jobs: impl Iterator<Item = J>,
    work: impl AsyncFn(&mut C, J) -> Result<()>,
) -> Result<()> {
    let jobs = RefCell::new(jobs);
    let next = || jobs.borrow_mut().next();
    on_each(clients, async |client| {
        while let Some(job) = next() {
            work(client, job).await?;
        }
        Ok(())
    })
    .await
}

async fn on_each<C>(clients: &mut [C], work: impl AsyncFn(&mut C) -> Result<()>) -> Result<()> {
    let all = FuturesUnordered::new();
    clients.iter_mut().for_each(|client| all.push(work(client)));
    // The clients share one task, whose budget would otherwise have them polled in vain.
    unconstrained(all.try_collect()).await
}

/// Parses a flag's number of seconds.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds from 0.1 to 3600")
}
