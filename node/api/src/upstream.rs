//! Servers that can stand in for one another, and which of them are ready.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use axum::http::Request;
use axum::http::uri::PathAndQuery;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use crate::headers::IF_READY;
use crate::pool::{self, Address, Pool};

/// While requests flow, each server is asked this often whether it is ready.
const PROBE_INTERVAL: Duration = Duration::from_millis(500);

/// A server that takes longer to answer a probe counts as unready.
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// A server that holds a request is given up after this many intervals with no answer to any probe. That is longer
/// than a connection may take, so a request that never reached it goes elsewhere first.
const SILENT_INTERVALS: u32 = 12;

#[derive(Default)]
pub(crate) struct Upstreams {
    servers: Mutex<Arc<[Arc<Upstream>]>>,
    /// Counts the connections placed, to give the servers turns.
    turn: AtomicUsize,
}

pub(crate) struct Upstream {
    pub(crate) url: String,
    pub(crate) address: Address,
    is_ready: AtomicBool,
    next_probe: Mutex<Instant>,
    /// Counts the probes that did not time out. A refusal counts, as a server that is stopping still finishes requests.
    signs_of_life: AtomicUsize,
    /// What has been logged of its certificate.
    complaint: Mutex<String>,
}

impl Upstreams {
    /// Replaces the servers. A new one starts unready, and a URL that is not just a scheme, a host and a port is left out.
    pub(crate) fn set(&self, urls: &[String]) {
        let mut servers = self.servers.lock();
        if !servers.iter().map(|server| &server.url).eq(urls) {
            let known = |url: &String| servers.iter().find(|server| server.url == *url).cloned();
            *servers = urls.iter().filter_map(|url| known(url).or_else(|| Upstream::new(url))).collect();
        }
    }

    pub(crate) fn set_ready(&self, url: &str, is_ready: bool) {
        self.servers.lock().iter().filter(|server| server.url == url).for_each(|server| server.set_ready(is_ready));
    }

    /// Every server, in the order in which to try them: `last` if it is still ready, or else the ready one whose turn it
    /// is; then the other ready ones; then the rest, which know better than a health check whether they can answer.
    pub(crate) fn in_order(&self, last: Option<&Arc<Upstream>>) -> Vec<Arc<Upstream>> {
        let servers = self.servers.lock().clone();
        let (mut ready, unready): (Vec<_>, Vec<_>) = servers.iter().cloned().partition(|server| server.is_ready());
        let kept = last.and_then(|last| ready.iter().position(|server| Arc::ptr_eq(server, last)));
        let first = kept.or_else(|| self.turn.fetch_add(1, SeqCst).checked_rem(ready.len()));
        ready.rotate_left(first.unwrap_or(0));
        ready.extend(unready);
        ready
    }

    /// Starts the probes that are due. Nobody waits for them.
    pub(crate) fn probe(&self, pool: &Pool) {
        let now = Instant::now();
        self.servers.lock().iter().for_each(|server| server.probe(pool, now));
    }
}

impl Upstream {
    fn new(url: &str) -> Option<Arc<Self>> {
        let (address, next_probe) = (Address::parse(url)?, Instant::now().into());
        Some(Arc::new(Self {
            url: url.to_owned(),
            address,
            is_ready: false.into(),
            next_probe,
            signs_of_life: 0.into(),
            complaint: Mutex::default(),
        }))
    }

    fn is_ready(&self) -> bool {
        self.is_ready.load(SeqCst)
    }

    pub(crate) fn set_ready(&self, is_ready: bool) {
        self.is_ready.store(is_ready, SeqCst);
    }

    /// Tells the operator, once, of a failure that will not mend itself as a refused connection does.
    pub(crate) fn note_failure(&self, error: &legacy::Error) {
        let cause = pool::cause(error);
        if pool::is_tls_failure(error) && std::mem::replace(&mut *self.complaint.lock(), cause.clone()) != cause {
            tracing::warn!("cannot make a secure connection to {}: {cause}", self.url);
        }
    }

    /// Resolves when the server has stopped answering at all, as a frozen one does. A slow query alone never does that.
    pub(crate) async fn fallen_silent(self: &Arc<Self>, pool: &Pool) {
        let (mut signs, mut silent_intervals) = (self.signs_of_life.load(SeqCst), 0);
        while silent_intervals < SILENT_INTERVALS {
            sleep(PROBE_INTERVAL).await;
            let earlier = std::mem::replace(&mut signs, self.signs_of_life.load(SeqCst));
            silent_intervals = if signs == earlier { silent_intervals + 1 } else { 0 };
            self.probe(pool, Instant::now());
        }
    }

    fn probe(self: &Arc<Self>, pool: &Pool, now: Instant) {
        let mut next_probe = self.next_probe.lock();
        if *next_probe <= now {
            *next_probe = now + PROBE_INTERVAL;
            let (server, pool) = (self.clone(), pool.clone());
            tokio::spawn(async move {
                let answer = timeout(PROBE_TIMEOUT, server.ping(&pool)).await;
                server.signs_of_life.fetch_add(answer.is_ok().into(), SeqCst);
                server.set_ready(answer == Ok(Some(true)));
            });
        }
    }

    async fn ping(&self, pool: &Pool) -> Option<bool> {
        let url = self.address.url(PathAndQuery::from_static("/ping?scope=node")).ok()?;
        // The connection may carry a request next, so the server has to know it as a relay's.
        let request = Request::get(url).header(IF_READY, "true").body(Full::default()).ok()?;
        let (head, body) = pool.request(request).await.ok()?.into_parts();
        // A connection is reused only once its reply has been read.
        body.collect().await.ok().map(|_| head.status.is_success())
    }
}
