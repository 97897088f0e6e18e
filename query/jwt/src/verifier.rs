//! The key sets that a node keeps, and when it fetches them again.
//!
//! | A JWT arrives, and its set | Then |
//! |---|---|
//! | is fresh and has its key | it is checked at once |
//! | is older than [`Timing::fresh`] | the same, and the set is fetched in the background |
//! | lacks its key, or is older than [`Timing::usable`] | the request waits for a fetch |
//!
//! So a new key works at once, a withdrawn one soon stops, and a short outage of the provider goes unnoticed. Anyone can
//! send a JWT with an unknown key, so the fetches of one set are shared and spaced out, and few may wait for them.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use dunlin_model::{JwtVerifier, Object, Signature};
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep_until};

use crate::fetch::{Fetcher, Guard};
use crate::keys::KeySet;
use crate::token::Jwt;

const MAX_KEY_SETS: usize = 1024;

/// The most requests that wait for fetches, a quarter of those that a node admits. Others are refused.
const MAX_WAITING: usize = 1024;

/// Checks JWTs against the key sets at their providers' addresses.
pub struct Verifier {
    fetcher: Arc<Fetcher>,
    timing: Timing,
    sources: Cache<String, Arc<Source>>,
    waiting: Semaphore,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Timing {
    pub(crate) fresh: Duration,
    pub(crate) usable: Duration,
    /// The least time from the start of one fetch of a set to that of the next.
    pub(crate) spacing: Duration,
}

/// What is known of one address.
#[derive(Default)]
struct Source {
    /// The last set that it gave, and when.
    keys: Mutex<Option<(Arc<KeySet>, Instant)>>,
    /// Held for the length of a fetch.
    attempts: Arc<tokio::sync::Mutex<Attempts>>,
}

#[derive(Default)]
struct Attempts {
    started: Option<Instant>,
    finished: Option<Instant>,
}

impl Timing {
    const DEFAULT: Self =
        Self { fresh: Duration::from_mins(5), usable: Duration::from_hours(1), spacing: Duration::from_millis(500) };
}

impl Verifier {
    /// A verifier that fetches only by HTTPS from public addresses, unless it `allows_private` ones and plain HTTP.
    pub fn new(allows_private: bool) -> Self {
        Self::with(Fetcher::new(if allows_private { Guard::OPEN } else { Guard::PUBLIC }), Timing::DEFAULT)
    }

    pub(crate) fn with(fetcher: Fetcher, timing: Timing) -> Self {
        let (sources, waiting) = (Cache::new(MAX_KEY_SETS), Semaphore::new(MAX_WAITING));
        Self { fetcher: Arc::new(fetcher), timing, sources, waiting }
    }

    fn refresh_in_background(&self, source: Arc<Source>, uri: &str) {
        let (Ok(runtime), Ok(mut attempts)) = (Handle::try_current(), source.attempts.clone().try_lock_owned()) else {
            return;
        };
        // A provider that is down is asked ten times in each period.
        if attempts.started.is_none_or(|started| started.elapsed() >= self.timing.fresh / 10) {
            let (fetcher, uri) = (self.fetcher.clone(), uri.to_owned());
            runtime.spawn(async move { source.fetch(&fetcher, &uri, &mut attempts).await });
        }
    }

    async fn refresh(&self, uri: &str) {
        let asked = Instant::now();
        let Ok(_waiting) = self.waiting.try_acquire() else { return };
        let Ok(source) = self.sources.get_or_insert_with(uri, || Ok::<_, ()>(Arc::default())) else { return };
        let mut attempts = source.attempts.lock().await;
        if attempts.finished.is_some_and(|finished| finished > asked) {
            return;
        }
        if let Some(started) = attempts.started {
            sleep_until(started + self.timing.spacing).await;
        }
        source.fetch(&self.fetcher, uri, &mut attempts).await;
    }
}

impl JwtVerifier for Verifier {
    fn claims(&self, jwt: &str) -> Option<Object> {
        Jwt::parse(jwt)?.claims()
    }

    fn signature(&self, jwt: &str, jwks_uri: &str) -> Signature {
        let Some(jwt) = Jwt::parse(jwt) else { return Signature::Invalid };
        let Some(source) = self.sources.get(jwks_uri) else { return Signature::UnknownKey };
        let known = source.keys.lock().clone().filter(|(_, fetched)| fetched.elapsed() < self.timing.usable);
        let Some((keys, fetched)) = known else { return Signature::UnknownKey };
        if fetched.elapsed() >= self.timing.fresh {
            self.refresh_in_background(source, jwks_uri);
        }
        keys.check(&jwt)
    }

    fn fetch_keys<'a>(&'a self, jwks_uri: &'a str) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>> {
        Box::pin(self.refresh(jwks_uri))
    }

    fn allows_plain_http(&self) -> bool {
        self.fetcher.guard.allows_plain_http
    }
}

impl Source {
    async fn fetch(&self, fetcher: &Fetcher, uri: &str, attempts: &mut Attempts) {
        attempts.started = Some(Instant::now());
        match fetcher.fetch(uri).await {
            Ok(keys) => *self.keys.lock() = Some((Arc::new(keys), Instant::now())),
            Err(reason) => tracing::warn!(jwks_uri = ?uri, ?reason, "could not fetch an access provider's keys"),
        }
        attempts.finished = Some(Instant::now());
    }
}
