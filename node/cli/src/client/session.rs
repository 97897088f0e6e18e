//! Running queries on a server and showing what it answers.

use dunlin_api::{Answer, Client};
use serde_json::Value;
use tokio::runtime::Runtime;

use super::target::Target;
use crate::arguments::ClientOptions;
use crate::problem::{Problem, Result, refuse};
use crate::{print, server, tell};

/// A run of queries, each of which sees what the earlier ones saw.
pub struct Session<'a> {
    options: &'a ClientOptions,
    client: Client,
    runtime: Runtime,
    last_txn_time: Option<i64>,
}

impl<'a> Session<'a> {
    pub fn open(options: &'a ClientOptions) -> Result<Self> {
        let Target { client, .. } = Target::find(&options.target)?;
        Ok(Self { options, client, runtime: server::runtime("client", 1)?, last_txn_time: None })
    }

    /// Runs `fql` and shows its result.
    pub fn run(&mut self, fql: &str) -> Result<()> {
        self.run_until(fql, std::future::pending())
    }

    /// As [`Session::run`], but stops waiting when `interrupted` resolves.
    pub fn run_until(&mut self, fql: &str, interrupted: impl Future<Output = ()>) -> Result<()> {
        let headers = [
            ("x-format", Some(self.options.format.clone())),
            ("x-typecheck", self.options.typecheck.map(|on| on.to_string())),
            ("x-query-timeout-ms", self.options.timeout.map(|millis| millis.to_string())),
            ("x-last-txn-ts", self.last_txn_time.map(|micros| micros.to_string())),
        ];
        let headers: Vec<_> = headers.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        let answer = self.runtime.block_on(async {
            tokio::select! {
                answer = self.client.query(fql, &headers) => answer.map_err(Problem::new),
                () = interrupted => Err(Problem::new("interrupted; the query may still take effect")),
            }
        })?;
        self.last_txn_time = self.last_txn_time.max(answer.body["txn_ts"].as_i64());
        self.show(&answer)
    }

    /// The result goes to standard output, and everything else to standard error.
    fn show(&self, Answer { status, body }: &Answer) -> Result<()> {
        let summary = body["summary"].as_str().filter(|summary| !summary.is_empty());
        summary.into_iter().for_each(tell);
        let error = &body["error"];
        match (status, summary) {
            (200, _) => print(self.render(&body["data"])),
            (401, _) if let Some(message) = error["message"].as_str().filter(|text| text.contains("region group")) => {
                Err(Problem::new(message))
            }
            (401, _) => {
                refuse!("the server does not accept this secret; pass a valid one with --secret or FAUNA_SECRET")
            }
            (_, Some(_)) => {
                if let Some(value) = error.get("abort") {
                    tell(format_args!("abort: {}", self.render(value)));
                }
                Err(Problem::Reported)
            }
            (_, None) => match (error["message"].as_str(), error["code"].as_str()) {
                (Some(message), Some(code)) => refuse!("{} ({code})", message.trim_end_matches('.')),
                _ => refuse!("the server answered with status {status}; check that the endpoint is Dunlin's"),
            },
        }
    }

    fn render(&self, value: &Value) -> String {
        match value {
            Value::String(text) if self.options.format == "decorated" => text.clone(),
            json => format!("{json:#}"),
        }
    }
}
