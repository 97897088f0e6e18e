//! A request in any of the database's languages, and the reading of its reply.

use std::time::Duration;

use dunlin_harness::{Client, Reply, RequestError};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Failure;

/// How much longer than the query's timeout a client waits, so that a server which can answer does.
const LINGER: Duration = Duration::from_secs(1);

/// The oldest that a node's snapshot may be.
const MAX_STALENESS: Duration = Duration::from_secs(5);

/// What the database says of a time whose history it no longer keeps.
const FORGOTTEN: &str = "less than minimum allowed timestamp";

/// A long run has many failures, and keeps only this much of each.
const MAX_ERROR_CHARACTERS: usize = 400;

pub struct Request {
    pub is_write: bool,
    language: Language,
    body: Value,
    is_linearized: bool,
    last_seen: Option<i64>,
    refusal: Option<&'static str>,
    read_time: Option<i64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Language {
    V10,
    V4,
    GraphQl,
    Feed,
}

/// A failure, with the time of the snapshot if the query ran.
pub struct Rejection {
    pub failure: Failure,
    time: Option<i64>,
}

impl Request {
    pub fn fql(query: &str, arguments: Value) -> Self {
        Self::new(Language::V10, json!({ "query": query, "arguments": arguments }))
    }

    pub fn v4(expression: Value) -> Self {
        Self::new(Language::V4, expression)
    }

    /// Its result is that of the field with the alias `result`.
    pub fn graphql(query: &str, variables: Value) -> Self {
        Self::new(Language::GraphQl, json!({ "query": query, "variables": variables }))
    }

    /// Its result is the whole page, and its time is zero.
    pub fn feed(body: Value) -> Self {
        Self::new(Language::Feed, body)
    }

    fn new(language: Language, body: Value) -> Self {
        Self { is_write: false, language, body, is_linearized: false, last_seen: None, refusal: None, read_time: None }
    }

    /// Says that it has written if it succeeds, which is proof of progress.
    pub fn write(self) -> Self {
        Self { is_write: true, ..self }
    }

    pub fn linearized(self, is_linearized: bool) -> Self {
        Self { is_linearized, ..self }
    }

    /// Asks for a snapshot that is no older than `time`.
    pub fn after(self, time: i64) -> Self {
        Self { last_seen: Some(time), ..self }
    }

    /// Takes an error that contains `text` for an answer.
    pub fn refusable(self, text: &'static str) -> Self {
        Self { refusal: Some(text), ..self }
    }

    /// Says that it reads at `time`, which may be refused once that is older than the history.
    pub fn reading_at(self, time: i64) -> Self {
        Self { read_time: Some(time), ..self }
    }

    pub async fn send<T: DeserializeOwned>(
        &self,
        client: &mut Client,
        timeout: Duration,
    ) -> Result<(i64, T), Rejection> {
        let (path, headers) = self.head(timeout);
        let sent =
            tokio::time::timeout(timeout + LINGER, client.post_with(path, &headers, self.body.to_string())).await;
        let answered = sent.unwrap_or_else(|_| Err(RequestError::Unanswered("the client gave up".to_owned())));
        let (reply, time) = answered.map_err(|error| Rejection { failure: Failure::Request(error), time: None })?;
        self.decode(&reply, time).ok_or_else(|| Rejection { failure: condense(&reply), time })
    }

    /// Whether a rejection that came after `elapsed` is a proper answer, from a database that keeps `grace` of history.
    pub fn expects(&self, rejection: &Rejection, elapsed: Duration, grace: Duration) -> bool {
        let Failure::Reply(Reply { status: 400, body: Value::String(error) }) = &rejection.failure else {
            return false;
        };
        let age = |(read, now): (i64, i64)| Duration::from_micros(now.abs_diff(read)) + elapsed + MAX_STALENESS;
        let may_be_forgotten = self.read_time.zip(rejection.time).is_some_and(|times| age(times) >= grace);
        self.refusal.is_some_and(|text| error.contains(text)) || (may_be_forgotten && error.contains(FORGOTTEN))
    }

    fn head(&self, timeout: Duration) -> (&'static str, Vec<(&'static str, String)>) {
        let timeout = timeout.as_millis().to_string();
        if self.language == Language::V4 {
            let mut headers = vec![("x-faunadb-api-version", "4".to_owned()), ("x-query-timeout", timeout)];
            headers.extend(self.last_seen.map(|time| ("x-last-seen-txn", time.to_string())));
            return (if self.is_linearized { "/linearized" } else { "/" }, headers);
        }
        let mut headers = vec![("x-query-timeout-ms", timeout), ("x-typecheck", "false".to_owned())];
        headers.extend(self.is_linearized.then(|| ("x-linearized", "true".to_owned())));
        headers.extend(self.last_seen.map(|time| ("x-last-txn-ts", time.to_string())));
        let path = match self.language {
            Language::GraphQl => "/graphql",
            Language::Feed => "/feed/1",
            _ => "/query/1",
        };
        (path, headers)
    }

    fn decode<T: DeserializeOwned>(&self, Reply { status, body }: &Reply, time: Option<i64>) -> Option<(i64, T)> {
        if !matches!(status, 200 | 201) || body.get("errors").is_some() {
            return None;
        }
        let (time, result) = match self.language {
            Language::V10 => (body["txn_ts"].as_i64()?, body.get("data")?),
            Language::V4 => (time?, body.get("resource")?),
            Language::GraphQl => (time?, body["data"].get("result")?),
            Language::Feed => (0, body),
        };
        Some((time, T::deserialize(result).ok()?))
    }
}

/// The gist of a reply that is not a result. GraphQL's errors get the status that they would have in FQL.
pub fn condense(Reply { status, body }: &Reply) -> Failure {
    let status = match body["errors"][0]["extensions"]["code"].as_str() {
        Some("time out") => 503,
        Some("too many requests") => 429,
        _ => *status,
    };
    let error = body.get("error").or(body.get("errors")).unwrap_or(body);
    let text = error.as_str().map_or_else(|| error.to_string(), str::to_owned);
    Failure::Reply(Reply { status, body: text.chars().take(MAX_ERROR_CHARACTERS).collect::<String>().into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rejection(status: u16, body: Value, seconds: i64) -> Rejection {
        Rejection { failure: condense(&Reply { status, body }), time: Some(seconds * 1_000_000) }
    }

    #[test]
    fn history_may_be_forgotten_only_once_it_is_old() {
        let forgotten = |seconds| rejection(400, json!({ "error": { "message": FORGOTTEN } }), seconds);
        let expects =
            |request: &Request, now| request.expects(&forgotten(now), Duration::ZERO, Duration::from_secs(60));
        let past = Request::fql("", json!({})).reading_at(0);
        assert_eq!([expects(&past, 10), expects(&past, 61)], [false, true]);
        assert!(!expects(&Request::fql("", json!({})), 61));
    }

    #[test]
    fn only_unavailability_is_excusable() {
        let is_excusable = |status, body| rejection(status, body, 0).failure.is_excusable();
        let graphql = |code: &str| json!({ "errors": [{ "extensions": { "code": code } }] });
        assert!([429, 440, 503].into_iter().all(|status| is_excusable(status, Value::Null)));
        assert!(![200, 400, 401, 409, 500].into_iter().any(|status| is_excusable(status, Value::Null)));
        assert!(is_excusable(200, graphql("time out")));
        assert!(!is_excusable(200, graphql("contended transaction")));
    }
}
