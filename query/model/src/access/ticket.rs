//! What access control keeps for a node, and for one request across its attempts.
//!
//! An evaluation holds a thread, so it must not wait for an outside server or behind a crowd of logins. It leaves an
//! errand on its ticket and stops instead. The engine runs the errand, which holds no thread, and evaluates again.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::hasher::Hasher;
use super::password::Passwords;
use super::{DEFAULT_PASSWORD_COST, JwtVerifier, PASSWORD_COSTS};
use crate::{Engine, Error, Result, Stop, Text};

/// The most requests that may be waiting for a hash at once, a quarter of those that may evaluate. Others wait.
const MAX_PASSWORD_REQUESTS: usize = 32;

/// A node's means of checking passwords and JWTs.
pub(crate) struct Gate {
    pub(super) hasher: Hasher,
    places: Arc<Semaphore>,
    password_cost: AtomicU32,
    verifier: OnceLock<Arc<dyn JwtVerifier>>,
}

/// One request's secret, and what has been done for it that need not be done again.
pub(crate) struct Ticket {
    pub(super) secret: String,
    stamps: Mutex<Stamps>,
}

#[derive(Default)]
pub(super) struct Stamps {
    errand: Option<Errand>,
    place: Option<OwnedSemaphorePermit>,
    /// The key sets that were fetched for it.
    fetched: Vec<Text>,
    pub(super) passwords: Passwords,
}

pub(crate) enum Errand {
    /// Waiting for a place among the requests that work on passwords.
    Place,
    /// Fetching the key set at this address.
    Keys(Text),
}

impl Engine {
    /// Has the engine accept the JWTs of access providers. Call it before any request.
    ///
    /// # Panics
    /// If the engine has a verifier already.
    pub fn set_jwt_verifier(&self, verifier: Arc<dyn JwtVerifier>) {
        assert!(self.shared().gate.verifier.set(verifier).is_ok(), "an engine has one verifier of JWTs");
    }

    /// Sets the bcrypt cost of new passwords to the nearest of [`PASSWORD_COSTS`].
    pub fn set_password_cost(&self, cost: u32) {
        let cost = cost.clamp(*PASSWORD_COSTS.start(), *PASSWORD_COSTS.end());
        self.shared().gate.password_cost.store(cost, Ordering::Relaxed);
    }
}

impl Gate {
    pub(crate) fn new() -> Self {
        Self {
            hasher: Hasher::new(),
            places: Arc::new(Semaphore::new(MAX_PASSWORD_REQUESTS)),
            password_cost: DEFAULT_PASSWORD_COST.into(),
            verifier: OnceLock::new(),
        }
    }

    pub(crate) fn verifier(&self) -> Option<&Arc<dyn JwtVerifier>> {
        self.verifier.get()
    }

    pub(super) fn password_cost(&self) -> u32 {
        self.password_cost.load(Ordering::Relaxed)
    }
}

impl Ticket {
    pub(crate) fn new(secret: String) -> Self {
        Self { secret, stamps: Mutex::default() }
    }

    /// The errand that the last attempt stopped for.
    pub(crate) fn take_errand(&self) -> Option<Errand> {
        self.stamps().errand.take()
    }

    pub(crate) async fn run(&self, errand: Errand, gate: &Gate) {
        match errand {
            Errand::Place => {
                let place = gate.places.clone().acquire_owned().await.ok();
                self.stamps().place = place;
            }
            Errand::Keys(jwks_uri) => {
                if let Some(verifier) = gate.verifier() {
                    verifier.fetch_keys(&jwks_uri).await;
                }
                self.stamps().fetched.push(jwks_uri);
            }
        }
    }

    /// Leaves `errand`, and gives the error that ends the attempt.
    pub(super) fn send(&self, errand: Errand) -> Error {
        self.stamps().errand = Some(errand);
        Stop::Overloaded.into()
    }

    pub(super) fn has_fetched(&self, jwks_uri: &Text) -> bool {
        self.stamps().fetched.contains(jwks_uri)
    }

    /// A place for one hash or check: the one that the request has waited for, or a free one.
    pub(super) fn take_place(&self, gate: &Gate) -> Result<OwnedSemaphorePermit> {
        let place = self.stamps().place.take();
        place.or_else(|| gate.places.clone().try_acquire_owned().ok()).ok_or_else(|| self.send(Errand::Place))
    }

    pub(super) fn stamps(&self) -> MutexGuard<'_, Stamps> {
        self.stamps.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
