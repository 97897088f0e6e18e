//! Fetching a key set, within bounds of size and time, from addresses that the guard permits.
//!
//! A name is checked in the resolver, so the address that was checked is the one that is dialled. An address written
//! in the URL passes no resolver and is checked before the request. Both hold for every redirect, and no proxy is used.

use std::error::Error;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::ACCEPT;
use reqwest::redirect::Policy;
use reqwest::{Client, StatusCode, Url};
use rustls::{ClientConfig, RootCertStore};

use crate::address::is_public;
use crate::keys::KeySet;

/// For the whole of a fetch, redirects included. Drivers give a query 5 seconds by default.
const TIMEOUT: Duration = Duration::from_secs(4);
pub(crate) const MAX_BYTES: usize = 256 << 10;
const MAX_REDIRECTS: usize = 3;

/// Where a fetch may go.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Guard {
    pub(crate) allows_plain_http: bool,
    pub(crate) permits: fn(IpAddr) -> bool,
}

pub(crate) struct Fetcher {
    pub(crate) guard: Guard,
    pub(crate) timeout: Duration,
    /// Made on first use, since it reads the system's certificates.
    client: OnceLock<Result<Client, String>>,
}

impl Guard {
    pub(crate) const PUBLIC: Self = Self { allows_plain_http: false, permits: is_public };
    pub(crate) const OPEN: Self = Self { allows_plain_http: true, permits: |_| true };

    pub(crate) fn check_url(self, url: &Url) -> Result<(), String> {
        if url.scheme() != "https" && !(self.allows_plain_http && url.scheme() == "http") {
            return Err(format!("the scheme {} is not allowed", url.scheme()));
        }
        // The parser has put every spelling of an address into the usual one.
        let address = url.host_str().and_then(|host| host.trim_matches(['[', ']']).parse().ok());
        address.map_or(Ok(()), |address| self.check_address(address))
    }

    fn check_address(self, address: IpAddr) -> Result<(), String> {
        let refusal = || format!("{address} is not a public address, and auth.allow_private_jwks is not set");
        if (self.permits)(address) { Ok(()) } else { Err(refusal()) }
    }
}

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = *self;
        Box::pin(async move {
            let addresses: Vec<_> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            addresses.iter().try_for_each(|address| guard.check_address(address.ip()))?;
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

impl Fetcher {
    pub(crate) fn new(guard: Guard) -> Self {
        Self { guard, timeout: TIMEOUT, client: OnceLock::new() }
    }

    /// The error is for the server's log, and no client sees it.
    pub(crate) async fn fetch(&self, uri: &str) -> Result<KeySet, String> {
        let url = Url::parse(uri).map_err(describe)?;
        self.guard.check_url(&url)?;
        let client = self.client.get_or_init(|| self.build_client()).as_ref()?;
        let mut response = client.get(url).header(ACCEPT, "application/json").send().await.map_err(describe)?;
        if response.status() != StatusCode::OK {
            return Err(format!("the status was {}", response.status()));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(describe)? {
            if body.len() + chunk.len() > MAX_BYTES {
                return Err(format!("the reply is longer than {MAX_BYTES} bytes"));
            }
            body.extend_from_slice(&chunk);
        }
        KeySet::parse(&body)
    }

    fn build_client(&self) -> Result<Client, String> {
        let guard = self.guard;
        let redirects = Policy::custom(move |attempt| match guard.check_url(attempt.url()) {
            _ if attempt.previous().len() > MAX_REDIRECTS => attempt.error("too many redirects"),
            Ok(()) => attempt.follow(),
            Err(reason) => attempt.error(reason),
        });
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, and a key set is no secret")]
        let tls = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let tls = tls.with_safe_default_protocol_versions().map_err(describe)?;
        Client::builder()
            .tls_backend_preconfigured(tls.with_root_certificates(roots).with_no_client_auth())
            .no_proxy()
            .dns_resolver(guard)
            .redirect(redirects)
            .referer(false)
            .timeout(self.timeout)
            .pool_max_idle_per_host(0)
            .user_agent("dunlin")
            .build()
            .map_err(describe)
    }
}

/// An error and its causes.
fn describe(error: impl Error + 'static) -> String {
    let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
