//! How a request that loses a conflict gets to the leader, in any language and unknown to its front end.
//!
//! The server wraps the whole of serving a request in one of these functions, and [`crate::Engine::run`] finds the
//! detour in its task. The request is served again from its bytes, so a front end needs nothing of its own for this.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::Storage;
use tokio::time::Instant;

use crate::Stop;

/// A query that took longer than this is run again where it is. At the leader it would hold up the others for its key.
const MAX_HANDED_OVER_TIME: Duration = Duration::from_millis(250);

tokio::task_local! {
    static DETOUR: RefCell<Detour>;
}

/// A conflict that is better settled at the leader.
#[derive(Debug)]
pub struct Loss {
    /// The key that the request lost on.
    pub key: Bytes,
    /// When its time runs out.
    pub deadline: Instant,
}

enum Detour {
    /// The first conflict ends the request.
    Open,
    Lost(Loss),
    /// The request has committed something, so it must not be served again.
    Closed,
    /// The leader declined it, and it has until this time to settle its conflicts here.
    Returned(Instant),
    Through(Arc<dyn Storage>),
    Declined,
    Stopped(Stop),
}

/// Serves a request, unless it loses a conflict. It has then had no effect.
pub async fn until_conflict<T>(serve: impl Future<Output = T>) -> Result<T, Loss> {
    match within(Detour::Open, serve).await {
        (_, Detour::Lost(loss)) => Err(loss),
        (reply, _) => Ok(reply),
    }
}

/// Serves a request against `storage`, which is ahead of the log. There is no reply if that storage could not serve it.
pub async fn through<T>(storage: Arc<dyn Storage>, serve: impl Future<Output = T>) -> Option<T> {
    let (reply, detour) = within(Detour::Through(storage), serve).await;
    (!matches!(detour, Detour::Declined)).then_some(reply)
}

/// Serves a request that has lost a conflict and was declined by the leader, within the time that it had left.
pub async fn until<T>(deadline: Instant, serve: impl Future<Output = T>) -> T {
    within(Detour::Returned(deadline), serve).await.0
}

/// Has a request end with `stop` before it does anything, to get its front end's words for that.
pub async fn stopped_by<T>(stop: Stop, serve: impl Future<Output = T>) -> T {
    within(Detour::Stopped(stop), serve).await.0
}

async fn within<T>(detour: Detour, serve: impl Future<Output = T>) -> (T, Detour) {
    DETOUR.scope(RefCell::new(detour), async { (serve.await, DETOUR.with(|it| it.replace(Detour::Closed))) }).await
}

/// How a transaction that starts in this task is to go.
#[derive(Default)]
pub(crate) struct Course {
    /// What it uses in place of the engine's storage. Its conflicts wait their turn there, so it need not back off.
    pub(crate) storage: Option<Arc<dyn Storage>>,
    pub(crate) deadline: Option<Instant>,
    /// The conflicts that the request has lost so far.
    pub(crate) retries: u32,
    pub(crate) stop: Option<Stop>,
}

pub(crate) fn course() -> Course {
    let of = |detour: &RefCell<Detour>| match &*detour.borrow() {
        Detour::Open | Detour::Closed => Course::default(),
        Detour::Returned(deadline) => Course { deadline: Some(*deadline), retries: 1, ..Course::default() },
        Detour::Through(storage) => Course { storage: Some(storage.clone()), retries: 1, ..Course::default() },
        Detour::Lost(_) | Detour::Declined => Course { stop: Some(Stop::Contended), ..Course::default() },
        Detour::Stopped(stop) => Course { stop: Some(stop.clone()), ..Course::default() },
    };
    DETOUR.try_with(of).unwrap_or_default()
}

/// Leaves a request that has taken `elapsed` to the leader, and says whether it could.
pub(crate) fn hand_over(loss: Loss, elapsed: Duration) -> bool {
    elapsed <= MAX_HANDED_OVER_TIME && change(|detour| matches!(detour, Detour::Open), Detour::Lost(loss))
}

pub(crate) fn note_commit() {
    change(|detour| matches!(detour, Detour::Open), Detour::Closed);
}

pub(crate) fn decline() {
    change(|detour| matches!(detour, Detour::Through(_)), Detour::Declined);
}

fn change(applies: impl FnOnce(&Detour) -> bool, next: Detour) -> bool {
    let change = |detour: &RefCell<Detour>| {
        let mut detour = detour.borrow_mut();
        applies(&detour).then(|| *detour = next).is_some()
    };
    DETOUR.try_with(change).unwrap_or(false)
}
