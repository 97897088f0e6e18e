//! One request, and what became of it.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use dunlin_harness::{Reply, RequestError};

use super::Kind;

/// A stretch of the run, measured from its start.
pub type Span = Range<Duration>;

/// Where a client sends its requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Target {
    /// One process, by its number in the cluster.
    Node(usize),
    /// The URL of the region group.
    Endpoint,
}

/// One request, from just before it was sent until just after it ended.
#[derive(Debug, Clone)]
pub struct Call<T> {
    pub target: Target,
    pub span: Span,
    pub outcome: Outcome<T>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome<T> {
    /// The time of its commit or else of its snapshot, and its result.
    Ok(i64, T),
    /// The database said no, in a way that the workload asked for.
    Refused,
    /// It is known to have had no effect.
    Failed,
    /// It may have taken effect, or may yet.
    Unknown,
}

/// An [`Outcome`] without its result.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Ok,
    Refused,
    Failed,
    Unknown,
}

/// Why a request has no result.
#[derive(Debug, Clone)]
pub enum Failure {
    /// No reply came.
    Request(RequestError),
    /// The reply was an error, or had a result of the wrong shape.
    Reply(Reply),
}

/// A call that failed, whatever it asked for.
#[derive(Debug, Clone)]
pub struct FailedCall {
    /// The workload that made it.
    pub kind: Kind,
    /// Where it went.
    pub target: Target,
    /// When it was under way.
    pub span: Span,
    /// How it ended.
    pub failure: Failure,
}

impl<T> Call<T> {
    /// Its time and its result, if it succeeded.
    pub fn ok(&self) -> Option<(i64, &T)> {
        match &self.outcome {
            Outcome::Ok(time, value) => Some((*time, value)),
            _ => None,
        }
    }

    pub fn fate(&self) -> Fate {
        match self.outcome {
            Outcome::Ok(..) => Fate::Ok,
            Outcome::Refused => Fate::Refused,
            Outcome::Failed => Fate::Failed,
            Outcome::Unknown => Fate::Unknown,
        }
    }

    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Call<U> {
        let outcome = match self.outcome {
            Outcome::Ok(time, value) => Outcome::Ok(time, convert(value)),
            Outcome::Refused => Outcome::Refused,
            Outcome::Failed => Outcome::Failed,
            Outcome::Unknown => Outcome::Unknown,
        };
        Call { target: self.target, span: self.span, outcome }
    }
}

impl Fate {
    pub fn had_no_effect(self) -> bool {
        matches!(self, Self::Refused | Self::Failed)
    }
}

impl Failure {
    /// Whether the server said that it could not serve the request in time.
    pub fn is_unavailable(&self) -> bool {
        matches!(self, Self::Reply(Reply { status: 440 | 503, .. }))
    }

    /// Whether the request is known to have had no effect.
    pub fn is_definite(&self) -> bool {
        match self {
            Self::Request(error) => matches!(error, RequestError::NotSent(_)),
            Self::Reply(reply) => (400..440).contains(&reply.status),
        }
    }

    /// Whether some fault could excuse it.
    pub(super) fn is_excusable(&self) -> bool {
        matches!(self, Self::Request(_) | Self::Reply(Reply { status: 429 | 440 | 503, .. }))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Request(error) => error.fmt(formatter),
            Self::Reply(Reply { status, body }) => match body.as_str() {
                Some(text) => write!(formatter, "status {status}: {text}"),
                None => write!(formatter, "status {status}: {body}"),
            },
        }
    }
}

impl std::error::Error for Failure {}
