//! Root secrets that change while a process runs.
//!
//! Everything behind the server knows one root secret: the one that the process started with. The server puts that in
//! the place of any secret that is accepted now, and drops it from a request once it is not accepted itself. A relay
//! undoes the exchange, since the next process may have started with another.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderValue, Request};
use parking_lot::RwLock;

use crate::admin::is_root;
use crate::headers;

/// The secrets that open the root database. Clones share them.
#[derive(Clone)]
pub struct RootSecrets(Arc<Shared>);

struct Shared {
    original: String,
    accepted: RwLock<Vec<String>>,
    /// Spares requests the exchange until there is a need for it.
    has_others: AtomicBool,
}

/// The `Authorization` header as the client sent it.
#[derive(Clone)]
struct AsSent(HeaderValue);

impl RootSecrets {
    /// Accepts only `original`, which is the secret that the routes are given.
    pub fn new(original: &str) -> Self {
        let accepted = RwLock::new(vec![original.to_owned()]);
        Self(Arc::new(Shared { original: original.to_owned(), accepted, has_others: false.into() }))
    }

    /// Accepts exactly `secrets` from now on, and says whether that is a change.
    pub fn accept(&self, secrets: Vec<String>) -> bool {
        let mut accepted = self.0.accepted.write();
        self.0.has_others.store(secrets != [self.original()], Ordering::Release);
        std::mem::replace(&mut *accepted, secrets) != *accepted
    }

    /// The one that the routes know.
    pub fn original(&self) -> &str {
        &self.0.original
    }

    /// The one that this process sends to others.
    pub(crate) fn first(&self) -> String {
        self.0.accepted.read().first().cloned().unwrap_or_default()
    }

    pub(crate) fn exchange<B>(&self, request: &mut Request<B>) {
        if !self.0.has_others.load(Ordering::Acquire) {
            return;
        }
        let Some(whole) = headers::secret(request.headers()) else { return };
        let (secret, scope) = whole.split_at(whole.find(':').unwrap_or(whole.len()));
        let is_accepted = self.0.accepted.read().iter().any(|root| is_root(root, secret));
        if !is_accepted && !is_root(self.original(), secret) {
            return;
        }
        let sent = request.headers_mut().remove(AUTHORIZATION).filter(|_| is_accepted);
        if let (Some(sent), Ok(known)) = (sent, HeaderValue::try_from(format!("Bearer {}{scope}", self.original()))) {
            request.headers_mut().insert(AUTHORIZATION, known);
            request.extensions_mut().insert(AsSent(sent));
        }
    }
}

/// Undoes [`RootSecrets::exchange`].
pub(crate) fn restore<B>(request: &mut Request<B>) {
    if let Some(AsSent(sent)) = request.extensions_mut().remove() {
        request.headers_mut().insert(AUTHORIZATION, sent);
    }
}
