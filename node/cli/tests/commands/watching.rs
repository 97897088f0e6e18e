//! Asking servers about themselves, with or without TLS.

use std::process::Command;

use dunlin_api::Client;
use dunlin_tls::Dialer;
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::support::{Place, output};

/// A client with the root secret of a place, which trusts its authority if it has one.
pub struct Watcher {
    pub client: Client,
    pub runtime: Runtime,
}

/// Makes certificates in `place`, and has `command` use them.
pub fn with_tls<'a>(place: &Place, command: &'a mut Command) -> &'a mut Command {
    output(&mut place.dunlin(&["certificates", "tls"]));
    let files = [("CERTIFICATE", "tls.crt"), ("KEY", "tls.key"), ("CA", "ca.crt")];
    command.envs(files.map(|(name, file)| (format!("DUNLIN_TLS__{name}"), format!("tls/local/{file}"))))
}

impl Watcher {
    pub fn new(place: &Place) -> Self {
        let (endpoint, secret) = (place.read("dunlin-data/endpoint"), place.read("dunlin-data/root-secret"));
        let ca = place.path("tls/ca.crt");
        let dialer = if ca.exists() { Dialer::trusting(&ca).unwrap() } else { Dialer::default() };
        Self { client: Client::dialing(&endpoint, &secret, dialer).unwrap(), runtime: Runtime::new().unwrap() }
    }

    /// The result of a query that must succeed.
    pub fn query(&self, client: &Client, fql: &str, headers: &[(&str, String)]) -> Value {
        let mut answer = self.runtime.block_on(client.query(fql, headers)).unwrap();
        assert_eq!(answer.status, 200, "{fql}: {}", answer.body);
        answer.body["data"].take()
    }

    /// The status of the process at `url`, or null if it does not answer.
    pub fn status(&self, url: &str) -> Value {
        self.runtime.block_on(self.client.at(url).unwrap().status()).map(|answer| answer.body).unwrap_or_default()
    }

    pub fn metrics(&self, url: &str) -> String {
        let client = self.client.at(url).unwrap();
        let page = async { client.request("GET", "/admin/metrics", &[], Default::default()).await?.bytes().await };
        String::from_utf8(self.runtime.block_on(page).unwrap().into()).unwrap()
    }

    /// The sum of the samples of the metric `name` whose lines have `labels` in them.
    pub fn metric(&self, url: &str, name: &str, labels: &str) -> f64 {
        let (page, start) = (self.metrics(url), format!("dunlin_{name}{{"));
        let samples = page.lines().filter(|line| line.starts_with(&start) && line.contains(labels));
        let values = samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values.reduce(|sum, value| sum + value).unwrap_or_else(|| panic!("there is no {name} with {labels}"))
    }
}
