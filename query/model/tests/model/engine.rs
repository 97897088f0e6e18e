//! The run loop, against storage that misbehaves on cue.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use dunlin_kv::{Commit, CommitError, ReadError, ReferenceStorage, Snapshot, Storage};
use dunlin_model::*;
use tokio::sync::mpsc;

use crate::support::*;

/// Answers commits from a script before it accepts any. `None` in the script is a commit that never returns.
struct Scripted {
    inner: Arc<ReferenceStorage>,
    script: Mutex<Vec<Option<CommitError>>>,
    /// What a snapshot that is not linearized sees.
    lagging: Option<Arc<dyn Snapshot>>,
}

#[async_trait]
impl Storage for Scripted {
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        match self.lagging.clone().filter(|_| !freshness.linearized) {
            Some(snapshot) => Ok(snapshot),
            None => self.inner.snapshot(freshness).await,
        }
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        let cue = self.script.lock().unwrap().pop();
        match cue {
            Some(Some(error)) => Err(error),
            Some(None) => std::future::pending().await,
            None => self.inner.commit_now(commit),
        }
    }
}

fn write(transaction: &mut Transaction) -> Result<()> {
    transaction.create(CollectionId::DATABASE, &object! { name: "a" }, WriteMode::Fields).map(drop)
}

fn spin(transaction: &mut Transaction) -> Result<()> {
    loop {
        transaction.charge(1)?;
    }
}

async fn run_scripted(script: Vec<Option<CommitError>>, options: RunOptions) -> (Option<Stop>, u64) {
    let storage = Scripted { inner: new_storage(), script: Mutex::new(script), lagging: None };
    let outcome = engine_over(Arc::new(storage)).run(options, write).await;
    (outcome.result.err(), outcome.stats.contention_retries)
}

#[tokio::test]
async fn conflicts_are_retried_up_to_the_limit_and_failovers_do_not_count() {
    let conflict = Some(CommitError::Conflict { changed_at: Timestamp::ZERO, key: "key".into() });
    let stale = Some(CommitError::Stale { retry_at: Timestamp::ZERO });
    for (script, max_retries, expected) in [
        (vec![conflict.clone(); 5], None, (None, 5)),
        (vec![conflict.clone(); 2], Some(2), (None, 2)),
        (vec![conflict.clone(); 3], Some(2), (Some(Stop::Contended), 2)),
        (vec![conflict], Some(0), (Some(Stop::Contended), 0)),
        (vec![stale; 3], Some(0), (None, 0)),
        (vec![Some(CommitError::Unknown)], None, (Some(Stop::OutcomeUnknown), 0)),
        (vec![Some(CommitError::Overloaded)], None, (Some(Stop::Overloaded), 0)),
    ] {
        assert_eq!(run_scripted(script, RunOptions { max_retries, ..RunOptions::new(ROOT) }).await, expected);
    }
}

#[tokio::test]
async fn a_deadline_that_passes_during_the_commit_leaves_the_outcome_unknown() {
    // On a slow machine the deadline may come before the commit is sent, so it is doubled until it does not.
    let mut timeout = Duration::from_millis(20);
    let stop = loop {
        match run_scripted(vec![None], RunOptions { timeout, ..RunOptions::new(ROOT) }).await.0 {
            Some(Stop::TimedOut) => timeout *= 2,
            stop => break stop,
        }
    };
    assert_eq!(stop, Some(Stop::OutcomeUnknown));
}

#[tokio::test]
async fn a_timeout_an_error_and_a_panic_each_write_nothing() {
    let storage = new_storage();
    let (engine, start) = (engine_over(storage.clone()), storage.latest().time());
    let hurried = RunOptions { timeout: Duration::from_millis(20), ..RunOptions::new(ROOT) };
    assert_eq!(engine.run(hurried, |it| write(it).and(spin(it))).await.result, Err(Stop::TimedOut));

    let failed = engine.run(RunOptions::new(ROOT), |it| write(it).and(Err::<(), _>(Error::PermissionDenied))).await;
    assert_eq!((failed.result, failed.time), (Ok(Err(Error::PermissionDenied)), start));

    let panicked = engine.run(RunOptions::new(ROOT), |it| write(it).map(|()| panic!("a bug in a front end"))).await;
    assert!(matches!(panicked.result, Err(Stop::Internal(_))));
    assert_eq!(storage.latest().time(), start);
}

#[tokio::test]
async fn dropping_a_request_ends_its_evaluation() {
    let (sender, mut events) = mpsc::unbounded_channel();
    let request = tokio::spawn(async move {
        let query = move |it: &mut Transaction| sender.send(Ok(())).and_then(|()| sender.send(spin(it)));
        engine_over(new_storage()).run(RunOptions::new(ROOT), query).await
    });
    assert_eq!(events.recv().await, Some(Ok(())));
    request.abort();
    assert_eq!(events.recv().await, Some(Err(Stop::TimedOut.into())));
}

#[tokio::test]
async fn requests_past_the_bound_are_refused() {
    let engine = engine_over(new_storage());
    let freshness = Freshness { at_least: Timestamp::PENDING, linearized: false };
    let mut requests = tokio::task::JoinSet::new();
    for _ in 0..=MAX_REQUESTS {
        let engine = engine.clone();
        requests
            .spawn(async move { engine.run(RunOptions { freshness, ..RunOptions::new(ROOT) }, write).await.result });
    }
    assert_eq!(requests.join_next().await.unwrap().unwrap(), Err(Stop::Overloaded));
    requests.shutdown().await;
    assert_eq!(engine.run(RunOptions::new(ROOT), write).await.result, Ok(Ok(())));
}

#[test]
fn a_key_works_at_once_on_a_node_that_lags() {
    let world = World::new();
    let lagging = Some(world.storage.latest());
    let secret = world.create(ROOT, CollectionId::KEY, object! { role: "server" }).unwrap().field("secret").unwrap();
    let engine = engine_over(Arc::new(Scripted { inner: world.storage.clone(), script: Mutex::default(), lagging }));
    let other_node = World { engine, ..world };
    assert_eq!(other_node.run_as(secret.unwrap().as_str().unwrap(), |it| Ok(it.role())), Ok(Role::Server));
}
