//! The JSON of a reply.

use dunlin_kv::Timestamp;
use dunlin_model::{ConstraintFailure, Stats, Step, Stop};
use dunlin_v10_runtime::Failure;
use dunlin_v10_wire::{Format, encode, write_json_string};

use crate::evaluate::{Outcome, Rejection, Success};

/// The answer to a query.
#[derive(Debug, Clone)]
pub struct Reply {
    /// How it went.
    pub status: Status,
    /// The `code` of the error in the body, if there is one.
    pub error_code: Option<&'static str>,
    /// The time of its commit or else of its snapshot, if it got as far as running.
    pub txn_time: Option<Timestamp>,
    /// Whether it committed a write.
    pub wrote: bool,
    /// The finished JSON.
    pub body: Vec<u8>,
}

/// The classes of outcome, each of which has its own HTTP status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// It ran, and its writes are durable.
    Ok,
    /// The request or the query is at fault.
    BadRequest,
    /// The secret opens nothing.
    Unauthorized,
    /// The secret may not do this at all.
    Forbidden,
    /// It lost a conflict as often as it was allowed to.
    Contended,
    /// The request is too large.
    TooLarge,
    /// The node has too much to do.
    LimitExceeded,
    /// It ran out of time.
    TimedOut,
    /// The server is at fault.
    Internal,
    /// This node cannot answer at present.
    Unavailable,
}

impl Reply {
    /// The answer to a request that was not run, or not to its end. It has nothing but `error`.
    pub fn refusal(status: Status, code: &'static str, message: &str) -> Self {
        Json::refusal(code, message).finish(None, status, Some(code))
    }
}

/// Roughly how many bytes [`render`] will write.
pub(crate) fn size(outcome: &Outcome) -> usize {
    match &outcome.result {
        Ok(Ok(report)) => report.bytes,
        Ok(Err(report)) => report.bytes,
        Err(_) => 0,
    }
}

pub(crate) fn render(outcome: Outcome, format: Format, tags: Option<&str>) -> Reply {
    let refuse = |status, code, message: String| Json::refusal(code, &message).finish(tags, status, Some(code));
    let mut json = Json(Vec::with_capacity(size(&outcome) + 320));
    let (error_code, summary) = match &outcome.result {
        // Fauna's words, which clients look for.
        Err(stop @ Stop::TimedOut) => {
            return refuse(status_of(stop), stop.code(), format!("Client set aggressive deadline. {stop}"));
        }
        Err(stop) => return refuse(status_of(stop), stop.code(), stop.to_string()),
        Ok(Ok(report)) => {
            json.success(&report.end, format, outcome.time);
            (None, &report.summary)
        }
        Ok(Err(report)) => match &report.end {
            Rejection::Request(error) => return refuse(Status::BadRequest, "invalid_request", error.to_string()),
            Rejection::Invalid(errors) => {
                let plural = if *errors > 1 { "s" } else { "" };
                json = Json::refusal("invalid_query", &format!("The query failed {errors} validation check{plural}"));
                (Some("invalid_query"), &report.summary)
            }
            Rejection::Failed(failure) => {
                json.failure(failure, format, outcome.time);
                (Some(failure.code()), &report.summary)
            }
        },
    };
    json.raw(r#","summary":"#).string(summary).raw(r#","txn_ts":"#).number(outcome.time.micros());
    json.stats(&outcome.stats).raw(r#","schema_version":"#).number(outcome.schema_version.micros());

    let status = if error_code.is_some() { Status::BadRequest } else { Status::Ok };
    let wrote = matches!(&outcome.result, Ok(Ok(report)) if report.end.wrote);
    Reply { txn_time: Some(outcome.time), wrote, ..json.finish(tags, status, error_code) }
}

pub(crate) fn status_of(stop: &Stop) -> Status {
    match stop {
        Stop::Unauthorized => Status::Unauthorized,
        Stop::Contended => Status::Contended,
        Stop::TooLarge(_) | Stop::Refused(_) => Status::BadRequest,
        Stop::Overloaded => Status::LimitExceeded,
        Stop::TimedOut => Status::TimedOut,
        Stop::Unavailable(_) | Stop::OutcomeUnknown => Status::Unavailable,
        Stop::Internal(_) => Status::Internal,
    }
}

/// The object of a reply, still open.
struct Json(Vec<u8>);

impl Json {
    fn refusal(code: &str, message: &str) -> Self {
        let mut json = Self(Vec::new());
        json.open_error(code, message).raw("}");
        json
    }

    fn finish(mut self, tags: Option<&str>, status: Status, error_code: Option<&'static str>) -> Reply {
        if let Some(tags) = tags.filter(|tags| !tags.is_empty()) {
            self.raw(r#","query_tags":"#).string(tags);
        }
        self.raw("}");
        Reply { status, error_code, txn_time: None, wrote: false, body: self.0 }
    }

    fn success(&mut self, success: &Success, format: Format, time: Timestamp) {
        encode(&success.output, format, time, &mut self.raw(r#"{"data":"#).0);
        if let Some(static_type) = &success.static_type {
            self.raw(r#","static_type":"#).string(static_type);
        }
    }

    fn open_error(&mut self, code: &str, message: &str) -> &mut Self {
        self.raw(r#"{"error":{"code":"#).string(code).raw(r#","message":"#).string(message)
    }

    fn failure(&mut self, failure: &Failure, format: Format, time: Timestamp) {
        self.open_error(failure.code(), failure.message());
        if !failure.constraint_failures().is_empty() {
            self.raw(r#","constraint_failures":"#).array(failure.constraint_failures(), Self::constraint_failure);
        }
        if let Some(value) = failure.abort_value() {
            encode(value, format, time, &mut self.raw(r#","abort":"#).0);
        }
        self.raw("}");
    }

    fn constraint_failure(&mut self, failure: &ConstraintFailure) -> &mut Self {
        self.raw(r#"{"paths":"#).array(&failure.paths, |json, path| json.array(&path.0, Self::step));
        self.raw(r#","message":"#).string(&failure.message).raw("}")
    }

    fn step(&mut self, step: &Step) -> &mut Self {
        match step {
            Step::Field(name) => self.string(name),
            Step::Index(index) => self.number(*index),
        }
    }

    fn stats(&mut self, stats: &Stats) -> &mut Self {
        self.raw(r#","stats":{"#);
        for (name, count) in [
            ("compute_ops", stats.compute_ops),
            ("read_ops", stats.read_ops),
            ("write_ops", stats.write_ops),
            ("query_time_ms", stats.query_time_ms),
            ("contention_retries", stats.contention_retries),
            ("storage_bytes_read", stats.storage_bytes_read),
            ("storage_bytes_write", stats.storage_bytes_write),
        ] {
            self.raw("\"").raw(name).raw("\":").number(count).raw(",");
        }
        self.raw(r#""rate_limits_hit":[]}"#)
    }

    fn array<T>(&mut self, items: &[T], write: impl for<'a> Fn(&'a mut Self, &T) -> &'a mut Self) -> &mut Self {
        self.raw("[");
        for (position, item) in items.iter().enumerate() {
            write(self.raw(if position == 0 { "" } else { "," }), item);
        }
        self.raw("]")
    }

    fn string(&mut self, text: &str) -> &mut Self {
        write_json_string(text, &mut self.0);
        self
    }

    fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.raw(itoa::Buffer::new().format(number))
    }

    fn raw(&mut self, json: &str) -> &mut Self {
        self.0.extend_from_slice(json.as_bytes());
        self
    }
}
