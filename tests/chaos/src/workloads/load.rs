//! Runs workloads at a steady pace, and judges them at the end.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dunlin_harness::{Result, wait_for};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::kind::Workload;
use super::request::Request;
use super::session::{Context, Session};
use super::verdict::shortfalls;
use super::{FailedCall, Kind, Sample, Span, Target, Verdict, indexes};

/// A client sends this many operations back to back, so that some follow closely on an acknowledgement.
const BURST: u32 = 2;

/// The share of bursts that start on the beat, where they collide with those of the other clients.
const VOLLEY_SHARE: f64 = 0.6;

/// A client of which progress is demanded does not wait for its beat, as the whole run is waiting for it.
const MAX_HURRIED_PAUSE: Duration = Duration::from_millis(500);

/// Keeps the companion of a dead node from taking the processor from the living.
const COMPANION_PAUSE: Duration = Duration::from_millis(100);

/// What to run, and where.
#[derive(Clone)]
pub struct Plan {
    /// The workloads. [`Kind::Backup`] needs [`Kind::Bank`] and the root secret.
    pub kinds: Vec<Kind>,
    /// The endpoint, for the set-up and the final check.
    pub url: String,
    /// An admin's secret for an empty database.
    pub secret: String,
    /// Decides the choices of each client.
    pub seed: u64,
    /// The start of the run's clock.
    pub start: Instant,
    /// The operations a second of each workload, over all its targets.
    pub pace: u32,
    /// The timeout of a query.
    pub timeout: Duration,
    /// The servers' `limits.history_grace_ms`.
    pub history_grace: Duration,
    /// The program that makes and restores backups.
    pub dunlin: PathBuf,
}

/// Some workloads on one database. Dropping it stops their clients.
pub struct Load {
    context: Arc<Context>,
    workloads: Vec<(Kind, Arc<dyn Workload>)>,
    random: StdRng,
    opened_at: i64,
    clients: JoinSet<()>,
    companions: JoinSet<()>,
    /// Tells the clients of a target when progress was last demanded of them. They stop when it is dropped.
    permits: BTreeMap<Target, watch::Sender<Duration>>,
}

impl Load {
    /// Creates the schema and the first documents of each workload. It has no clients yet.
    pub async fn open(mut plan: Plan) -> Result<Self> {
        plan.kinds.sort_unstable();
        plan.kinds.dedup();
        if plan.pace == 0 || plan.kinds.is_empty() {
            return Err("a load needs a workload and a pace above zero".into());
        }
        let mut random = StdRng::seed_from_u64(plan.seed);
        let context = Arc::new(Context { plan, journal: Mutex::default(), urls: Mutex::default() });
        let (mut workloads, mut opened_at) = (Vec::new(), 0);
        for &kind in &context.plan.kinds {
            let mut session = Session::new(&context, kind, Target::Endpoint, &context.plan.url, &mut random);
            let workload = kind.set_up(&mut session).await;
            workloads.push((kind, workload.map_err(|error| format!("cannot set up {}: {error}", kind.name()))?));
            opened_at = session.set_up("0").await?;
        }
        let (clients, companions, permits) = (JoinSet::new(), JoinSet::new(), BTreeMap::new());
        Ok(Self { context, workloads, random, opened_at, clients, companions, permits })
    }

    /// Starts the clients of a target.
    pub async fn add_target(&mut self, target: Target, url: &str) -> Result<()> {
        // A plain read may lag behind another node's write, and would then find nothing set up.
        let mut first = Session::new(&self.context, self.workloads[0].0, target, url, &mut self.random);
        first.audit::<IgnoredAny>(Request::fql("0", json!({}))).await?;
        self.context.urls.lock().insert(target, url.to_owned());

        let (permit, is_first) = (watch::Sender::new(Duration::ZERO), self.companions.is_empty());
        for (kind, workload) in &self.workloads {
            let mut session = || Session::new(&self.context, *kind, target, url, &mut self.random);
            for _ in 0..kind.clients_on(target) {
                self.clients.spawn(run_client(*kind, workload.clone(), session(), permit.subscribe()));
            }
            if is_first && kind.has_companion() {
                self.companions.spawn(run_companion(workload.clone(), session()));
            }
        }
        self.permits.insert(target, permit);
        Ok(())
    }

    /// Tells the clients of a target to send no more.
    pub fn retire(&mut self, target: Target) {
        self.permits.remove(&target);
        self.context.urls.lock().remove(&target);
    }

    /// The targets that have clients.
    pub fn targets(&self) -> Vec<Target> {
        self.permits.keys().copied().collect()
    }

    /// The database's time at the end of the set-up.
    pub fn opened_at(&self) -> i64 {
        self.opened_at
    }

    /// Waits until each workload has had a new write acknowledged through each of `targets`, and each reader has been
    /// sent a new event.
    pub async fn demand_progress(&self, targets: &[Target]) -> Result<()> {
        let since = self.context.plan.start.elapsed();
        for permit in targets.iter().filter_map(|target| self.permits.get(target)) {
            permit.send_replace(since);
        }
        for (kind, workload) in &self.workloads {
            for &target in targets.iter().filter(|&&target| kind.clients_on(target) > 0) {
                let has_written = || self.context.journal.lock().has_written_since(*kind, target, since);
                self.wait_until(&format!("a write of {} through {target:?}", kind.name()), has_written).await?;
            }
            if let Some(before) = workload.delivered().filter(|_| !targets.is_empty()) {
                let has_moved = || workload.delivered() > Some(before);
                self.wait_until(&format!("an event to reach the reader of {}", kind.name()), has_moved).await?;
            }
        }
        Ok(())
    }

    /// Waits until each workload has had enough successes for its check to mean something.
    pub async fn demand_coverage(&self) -> Result<()> {
        for (kind, workload) in &self.workloads {
            let lacking = || shortfalls(&workload.tally());
            let what = format!("enough successes of {}", kind.name());
            let waited = self.wait_until(&what, || lacking().is_empty()).await;
            waited.map_err(|error| format!("{error}; {}", lacking().join("; ")))?;
        }
        Ok(())
    }

    /// Every request that has failed so far.
    pub fn failures(&self) -> Vec<FailedCall> {
        self.context.journal.lock().failures.clone()
    }

    /// The longest stretch of `span` in which no write was acknowledged.
    pub fn longest_pause(&self, span: &Span) -> Duration {
        self.context.journal.lock().longest_pause(span)
    }

    /// Stops the clients, and lets each finish the operation that it has begun.
    pub async fn stop(&mut self) -> Result<()> {
        self.permits.clear();
        self.companions.abort_all();
        while let Some(ended) = self.companions.join_next().await {
            ended.or_else(|error| if error.is_cancelled() { Ok(()) } else { Err(error) })?;
        }
        while self.clients.join_next().await.transpose()?.is_some() {}
        self.context.urls.lock().clear();
        Ok(())
    }

    /// Judges each workload, and then compares every index with its documents. The clients must have stopped.
    pub async fn check(&self) -> Vec<Verdict> {
        let (mut verdicts, mut random) = (Vec::new(), StdRng::seed_from_u64(self.context.plan.seed));
        let mut session =
            |kind| Session::new(&self.context, kind, Target::Endpoint, &self.context.plan.url, &mut random);
        for (kind, workload) in &self.workloads {
            let checked = workload.check(&mut session(*kind)).await;
            let mut violations = checked.unwrap_or_else(|error| vec![format!("the check could not be made: {error}")]);
            let journal = self.context.journal.lock();
            violations.extend(journal.complaints.iter().filter(|(of, _)| of == kind).map(|(_, text)| text.clone()));
            verdicts.push(Verdict::of(&kind.name(), &workload.tally(), violations));
        }
        verdicts.push(indexes::check(&mut session(self.workloads[0].0)).await);
        verdicts
    }

    /// The requests of each workload.
    pub(crate) fn samples(&self) -> Vec<(Kind, Vec<Sample>)> {
        let journal = self.context.journal.lock();
        let of = |kind: Kind| journal.samples.iter().filter(|sample| sample.kind == kind).cloned().collect();
        self.workloads.iter().map(|(kind, _)| (*kind, of(*kind))).collect()
    }

    async fn wait_until(&self, what: &str, condition: impl Fn() -> bool) -> Result<()> {
        wait_for(what, async || {
            let complaint = self.context.journal.lock().complaints.first().cloned();
            match complaint {
                Some((kind, complaint)) => Err(format!("{}: {complaint}", kind.name()).into()),
                None => Ok(condition().then_some(())),
            }
        })
        .await
    }
}

async fn run_client(
    kind: Kind,
    workload: Arc<dyn Workload>,
    mut session: Session,
    mut permit: watch::Receiver<Duration>,
) {
    loop {
        let mut pause = pause_before_burst(kind, &mut session);
        if !session.context.journal.lock().has_written_since(kind, session.target, *permit.borrow()) {
            pause = pause.min(MAX_HURRIED_PAUSE.mul_f64(session.random.random()));
        }
        tokio::select! {
            () = sleep(pause) => {}
            changed = permit.changed() => if changed.is_ok() { continue } else { return },
        }
        for _ in 0..BURST {
            if permit.has_changed().is_err() {
                return;
            }
            workload.step(&mut session).await;
        }
    }
}

/// Each client has one burst in each period of its workload. At a low pace, requests at random times would seldom meet.
fn pause_before_burst(kind: Kind, session: &mut Session) -> Duration {
    let clients: u32 = session.context.urls.lock().keys().map(|&target| kind.clients_on(target)).sum();
    let period = f64::from(clients.max(1) * BURST) / f64::from(session.context.plan.pace);
    // The golden ratio spreads the beats of the workloads evenly.
    let phase = session.now().as_secs_f64() / period + f64::from(kind as u8) * 0.618;
    let delay = if session.random.random_bool(VOLLEY_SHARE) { 0.0 } else { session.random.random() };
    Duration::from_secs_f64((1.0 - phase.fract() + delay) * period)
}

async fn run_companion(workload: Arc<dyn Workload>, mut session: Session) {
    loop {
        workload.accompany(&mut session.elsewhere()).await;
        sleep(COMPANION_PAUSE).await;
    }
}
