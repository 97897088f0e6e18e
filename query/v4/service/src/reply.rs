//! What a request is answered with.

use dunlin_algorithms::json::write_json_string;
use dunlin_model::{Outcome, Stats, Step, Stop, Timestamp};
use dunlin_v4_values::{ApiVersion, Error, Failure, ValidationFailure, with_stack};

use crate::Encoded;

/// The answer to a query.
#[derive(Debug)]
pub struct Reply {
    /// How it went.
    pub status: Status,
    /// JSON, with `resource` or `errors`.
    pub body: Vec<u8>,
    /// The code of its first error.
    pub error_code: Option<&'static str>,
    /// The time of its commit, or else of its snapshot.
    pub txn_time: Option<Timestamp>,
    /// What it cost, if it got as far as running.
    pub stats: Option<Stats>,
    /// Whether it committed a write.
    pub wrote: bool,
}

/// How a query went.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// It has a result.
    Ok,
    /// Its result is a document that it created.
    Created,
    /// It is at fault itself.
    BadRequest,
    /// Its secret opens nothing.
    Unauthorized,
    /// Its role does not allow it.
    Forbidden,
    /// A document or a value that it needs is missing.
    NotFound,
    /// It lost too many conflicts.
    Contended,
    /// The node has too many requests.
    Overloaded,
    /// It ran out of the time that its client allowed.
    TimedOut,
    /// The server is at fault.
    Internal,
    /// The cluster did not answer in time.
    Unavailable,
}

/// The result of an attempt.
pub(crate) struct Success {
    pub(crate) body: Encoded,
    pub(crate) is_new: bool,
    pub(crate) wrote: bool,
}

impl Reply {
    /// One error that is about the request as a whole, and so has no position.
    pub fn refusal(status: Status, code: &'static str, description: &str) -> Self {
        let mut body = br#"{"errors":[{"#.to_vec();
        write_reason(code, description, &mut body);
        body.extend(b"}]}");
        Self { status, body, error_code: Some(code), txn_time: None, stats: None, wrote: false }
    }

    /// The answer to a request that was stopped.
    pub fn stopped(stop: &Stop) -> Self {
        let (status, code) = match stop {
            Stop::Unauthorized => return Self::refusal(Status::Unauthorized, "unauthorized", "Unauthorized"),
            Stop::Overloaded => {
                return Self::refusal(Status::Overloaded, "too many requests", "Too many pending requests.");
            }
            Stop::Contended => (Status::Contended, "contended transaction"),
            Stop::Refused(_) => (Status::BadRequest, "schema validation failed"),
            Stop::TimedOut => (Status::TimedOut, "processing time limit exceeded"),
            Stop::Unavailable(_) | Stop::OutcomeUnknown => (Status::Unavailable, "time out"),
            Stop::Internal(_) => (Status::Internal, "internal server error"),
            Stop::TooLarge(_) => (Status::BadRequest, "bad request"),
        };
        Self::refusal(status, code, &stop.to_string())
    }

    /// The answer to a query that failed, in the words of `version`.
    pub fn failed(failure: &Failure, version: ApiVersion) -> Self {
        let errors = failure.errors();
        match (failure.stop(), errors.iter().find(|error| error.code == "bad request")) {
            (Some(stop), _) => return Self::stopped(stop),
            (_, Some(error)) => return Self::refusal(Status::BadRequest, error.code, &error.description),
            _ => {}
        }
        let mut body = br#"{"errors":"#.to_vec();
        write_errors(errors, version, &mut body);
        body.push(b'}');
        let error_code = errors.first().map(|error| error.code);
        Self { status: status(errors), body, error_code, txn_time: None, stats: None, wrote: false }
    }

    pub(crate) fn of(outcome: Outcome<Success, Failure>, version: ApiVersion) -> Self {
        let reply = match outcome.result {
            Ok(Ok(Success { body, is_new, wrote })) => {
                let (status, body) = (if is_new { Status::Created } else { Status::Ok }, body.finish(outcome.time));
                Self { status, body, error_code: None, txn_time: None, stats: None, wrote }
            }
            Ok(Err(failure)) => Self::failed(&failure, version),
            Err(stop) => Self::stopped(&stop),
        };
        let stats = (!matches!(reply.status, Status::Unauthorized | Status::Internal)).then_some(outcome.stats);
        Self { txn_time: (outcome.time != Timestamp::ZERO).then_some(outcome.time), stats, ..reply }
    }
}

/// A mistake in the query outweighs a refusal, and that outweighs the rest, of which the first counts.
fn status(errors: &[Error]) -> Status {
    let has = |code| errors.iter().any(|error| error.code == code);
    match errors.first().map(|error| error.code) {
        _ if has("invalid expression") || has("invalid argument") => Status::BadRequest,
        _ if has("permission denied") => Status::Forbidden,
        Some("instance not found" | "value not found") => Status::NotFound,
        _ => Status::BadRequest,
    }
}

fn write_errors(errors: &[Error], version: ApiVersion, out: &mut Vec<u8>) {
    write_list(errors, out, |error, out| {
        out.extend(br#"{"position":"#);
        write_list(&error.position, out, |step, out| match step {
            Step::Field(key) => write_json_string(key, out),
            Step::Index(index) => out.extend(itoa::Buffer::new().format(*index).as_bytes()),
        });
        out.push(b',');
        write_reason(error.code, error.description_in(version), out);
        if !error.failures.is_empty() {
            out.extend(br#","failures":"#);
            write_list(&error.failures, out, write_failure);
        }
        if !error.cause.is_empty() {
            out.extend(br#","cause":"#);
            with_stack(|| write_errors(&error.cause, version, out));
        }
        out.push(b'}');
    });
}

fn write_failure(failure: &ValidationFailure, out: &mut Vec<u8>) {
    out.extend(br#"{"field":"#);
    write_list(&failure.field, out, |name, out| write_json_string(name, out));
    out.push(b',');
    write_reason(failure.code, &failure.description, out);
    out.push(b'}');
}

fn write_reason(code: &str, description: &str, out: &mut Vec<u8>) {
    out.extend(br#""code":"#);
    write_json_string(code, out);
    out.extend(br#","description":"#);
    write_json_string(description, out);
}

fn write_list<T>(items: impl IntoIterator<Item = T>, out: &mut Vec<u8>, write: impl Fn(T, &mut Vec<u8>)) {
    out.push(b'[');
    for (index, item) in items.into_iter().enumerate() {
        out.extend((index > 0).then_some(b','));
        write(item, out);
    }
    out.push(b']');
}
