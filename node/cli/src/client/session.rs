//! Running queries on a server and showing what it answers.
//!
//! Unless a flag names the language, the text does. A text such as `Add(1, 2)` is plainly v4, but is also v10 in a
//! database that has a function called `Add`. The user's own names win, so what can be v10 is tried as that first, and
//! is taken for v4 only if the server does not know one of its names. A query that fails has no effect.

use dunlin_api::{Answer, Client, ClientError};
use dunlin_syntax::{Source, parse_query};
use dunlin_v4_notation::{Statement, Translator, is_plainly_v4};
use serde_json::Value;

use super::target::Target;
use crate::arguments::{ClientOptions, Language};
use crate::problem::{Problem, Result, refuse};
use crate::{print, tell};

/// The version of the v4 API that the last drivers spoke.
const V4_API_VERSION: &str = "4";

/// A run of queries, each of which sees what the earlier ones saw.
pub struct Session<'a> {
    options: &'a ClientOptions,
    client: Client,
    last_txn_time: Option<i64>,
    translator: Translator,
    /// Once it has, a name that v10 does not know may be one of v4's constants.
    has_spoken_v4: bool,
}

/// Whether more lines could finish `text`.
pub fn is_incomplete(language: Option<Language>, text: &str) -> bool {
    match language {
        Some(Language::V4) => dunlin_v4_notation::is_incomplete(text),
        None if is_plainly_v4(text) => dunlin_v4_notation::is_incomplete(text),
        _ => dunlin_syntax::is_incomplete(text),
    }
}

impl<'a> Session<'a> {
    pub fn open(options: &'a ClientOptions) -> Result<Self> {
        let Target { client, .. } = Target::find(&options.target)?;
        Ok(Self { options, client, last_txn_time: None, translator: Translator::default(), has_spoken_v4: false })
    }

    /// Runs `text` and shows its results.
    pub async fn run(&mut self, text: &str) -> Result<()> {
        let looks_like_v4 = self.options.language.is_none() && is_plainly_v4(text);
        if self.options.language == Some(Language::V4) || (looks_like_v4 && parse_query(&Source::query(text)).is_err())
        {
            return self.run_v4(text).await;
        }
        let answer = self.send_v10(text).await.map_err(Problem::new)?;
        if self.options.language.is_none() && has_unbound_name(&answer) {
            if looks_like_v4 {
                return self.run_v4(text).await;
            }
            if self.has_spoken_v4
                && let Ok(statements) = self.translator.translate(text)
            {
                return self.run_statements(text, &statements).await;
            }
        }
        self.show(&answer)
    }

    async fn send_v10(&mut self, fql: &str) -> std::result::Result<Answer, ClientError> {
        let headers = present([
            ("x-format", Some(self.options.format.clone())),
            ("x-typecheck", self.options.typecheck.map(|on| on.to_string())),
            ("x-query-timeout-ms", self.options.timeout.map(|millis| millis.to_string())),
            ("x-last-txn-ts", self.last_txn_time.map(|micros| micros.to_string())),
        ]);
        let answer = self.client.query(fql, &headers).await?;
        self.last_txn_time = self.last_txn_time.max(answer.body["txn_ts"].as_i64());
        Ok(answer)
    }

    async fn send_v4(&mut self, wire: &Value) -> std::result::Result<Answer, ClientError> {
        let headers = present([
            ("x-faunadb-api-version", Some(V4_API_VERSION.to_owned())),
            ("x-query-timeout", self.options.timeout.map(|millis| millis.to_string())),
            ("x-last-seen-txn", self.last_txn_time.map(|micros| micros.to_string())),
        ]);
        let reply = self.client.request("POST", "/", &headers, wire.to_string().into()).await?;
        self.last_txn_time = self.last_txn_time.max(reply.header("x-txn-time").and_then(|micros| micros.parse().ok()));
        reply.json().await
    }

    async fn run_v4(&mut self, text: &str) -> Result<()> {
        let statements = self.translator.translate(text).map_err(|error| reported(&error.explain(text)))?;
        self.has_spoken_v4 = true;
        self.run_statements(text, &statements).await
    }

    /// Each is a transaction of its own, and the first to fail is the last to run.
    async fn run_statements(&mut self, text: &str, statements: &[Statement]) -> Result<()> {
        for statement in statements {
            let answer = self.send_v4(&statement.wire).await.map_err(Problem::new)?;
            match (answer.body.get("resource"), answer.body.get("errors")) {
                (Some(value), _) if self.options.format == "decorated" => print(dunlin_v4_notation::print(value))?,
                (Some(value), _) => print(format_args!("{value:#}"))?,
                (_, Some(errors)) if answer.status == 401 => return unauthorized(&errors[0]["description"]),
                (_, Some(errors)) => return Err(reported(&statement.explain(text, errors))),
                _ => return failure(&answer),
            }
        }
        Ok(())
    }

    /// The result goes to standard output, and everything else to standard error.
    fn show(&self, answer: &Answer) -> Result<()> {
        let Answer { status, body } = answer;
        let summary = body["summary"].as_str().filter(|summary| !summary.is_empty());
        summary.into_iter().for_each(tell);
        match (status, summary) {
            (200, _) => print(self.render(&body["data"])),
            (401, _) | (_, None) => failure(answer),
            (_, Some(_)) => {
                if let Some(value) = body["error"].get("abort") {
                    tell(format_args!("abort: {}", self.render(value)));
                }
                Err(Problem::Reported)
            }
        }
    }

    fn render(&self, value: &Value) -> String {
        match value {
            Value::String(text) if self.options.format == "decorated" => text.clone(),
            json => format!("{json:#}"),
        }
    }
}

fn present<const N: usize>(headers: [(&str, Option<String>); N]) -> Vec<(&str, String)> {
    headers.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

/// The type checker reports one as an invalid query, and the interpreter by a code of its own.
fn has_unbound_name(Answer { body, .. }: &Answer) -> bool {
    let says_so = body["summary"].as_str().is_some_and(|summary| summary.contains("error: Unbound variable"));
    says_so && matches!(body["error"]["code"].as_str(), Some("invalid_query" | "unbound_variable"))
}

fn reported(explanation: &str) -> Problem {
    tell(explanation);
    Problem::Reported
}

/// A failure that has no place in the query's text.
fn failure(Answer { status, body }: &Answer) -> Result<()> {
    let error = &body["error"];
    match (error["message"].as_str(), error["code"].as_str()) {
        _ if *status == 401 => unauthorized(&error["message"]),
        (Some(message), Some(code)) => refuse!("{} ({code})", message.trim_end_matches('.')),
        _ => refuse!("the server answered with status {status}; check that the endpoint is Dunlin's"),
    }
}

fn unauthorized(message: &Value) -> Result<()> {
    match message.as_str() {
        Some(message) if message.contains("region group") => Err(Problem::new(message)),
        _ => refuse!("the server does not accept this secret; pass a valid one with --secret or FAUNA_SECRET"),
    }
}
