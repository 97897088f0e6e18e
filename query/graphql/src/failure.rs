//! Why a request has no data.

use dunlin_model::Stop;
use dunlin_v4_values::Failure;
use serde_json::{Value as Json, json};

use crate::limits::MAX_ERRORS;
use crate::problem::Report;

pub(crate) enum Rejection {
    /// The body is no request, or there is no schema to check it against.
    Unanswerable(String),
    /// The query or its variables do not fit the schema.
    Invalid(Vec<Report>),
    /// The transaction failed.
    Failed(Failure),
}

impl Rejection {
    /// The body of the reply.
    pub(crate) fn to_json(&self) -> Json {
        match self {
            Self::Unanswerable(message) => json!({ "errors": [{ "message": message }] }),
            Self::Invalid(reports) => {
                json!({ "data": null, "errors": Json::from_iter(reports.iter().map(Report::to_json)) })
            }
            Self::Failed(failure) => {
                let error = |(code, message)| json!({ "message": message, "extensions": { "code": code } });
                json!({ "errors": Json::from_iter(describe(failure).into_iter().map(error)) })
            }
        }
    }
}

impl Report {
    pub(crate) fn to_json(&self) -> Json {
        let mut error = json!({ "message": self.message });
        if let Some(place) = self.place {
            error["locations"] = json!([{ "line": place.line, "column": place.column }]);
        }
        error
    }
}

impl From<Report> for Rejection {
    fn from(report: Report) -> Self {
        Self::Invalid(vec![report])
    }
}

impl From<Failure> for Rejection {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

impl From<dunlin_model::Error> for Rejection {
    fn from(error: dunlin_model::Error) -> Self {
        Self::Failed(error.into())
    }
}

/// The code and the message of each error. Of a failed call, it is those of what went wrong inside.
pub(crate) fn describe(failure: &Failure) -> Vec<(&'static str, String)> {
    if let Some(stop) = failure.stop() {
        return vec![(stop_code(stop), stop.to_string())];
    }
    let errors = failure.errors().iter().take(MAX_ERRORS).map(|mut error| {
        while let Some(cause) = error.cause.first() {
            error = cause;
        }
        let message = match error.code {
            "instance not unique" => "Instance is not unique.".to_owned(),
            _ => error.failures.iter().fold(error.description.clone(), |message, failure| {
                format!("{message} {}: {}", failure.field.join("."), failure.description)
            }),
        };
        (error.code, message)
    });
    errors.collect()
}

fn stop_code(stop: &Stop) -> &'static str {
    match stop {
        Stop::Unauthorized => "unauthorized",
        Stop::Contended => "contended transaction",
        Stop::TooLarge(_) => "request too large",
        Stop::Refused(_) => "validation failed",
        Stop::Overloaded => "too many requests",
        Stop::TimedOut | Stop::Unavailable(_) | Stop::OutcomeUnknown => "time out",
        Stop::Internal(_) => "internal server error",
    }
}
