//! Why a value is null.
//!
//! A failure on a null says where it came from: "Null value, due to missing field `name`". Values do not carry that,
//! which keeps them plain for the model and the library. Instead the interpreter remembers the origin of the null that
//! it produced last, and a variable that is bound to a null keeps that origin with it. A null that has been through an
//! array, an object or a library method starts afresh where it is taken out.

use std::sync::Arc;

use dunlin_model::{Text, Value};

use crate::document::Missing;
use crate::failure::{Location, Site};
use crate::{Failure, Interpreter};

#[derive(Debug, Clone)]
pub(crate) struct NullOrigin {
    pub(crate) cause: NullCause,
    /// A library method does not know where it was called, so this is filled in when it returns.
    pub(crate) location: Option<Location>,
}

#[derive(Debug, Clone)]
pub(crate) enum NullCause {
    Literal,
    MissingField { name: Text, receiver: Value },
    MissingDocument(Arc<Missing>),
    Other(&'static str),
}

impl NullOrigin {
    pub(crate) fn new(cause: NullCause, site: Site<'_>) -> Self {
        Self { cause, location: Some(site.location()) }
    }

    /// The failure of a `!` at `site`.
    pub(crate) fn not_allowed(&self, site: Site<'_>) -> Failure {
        let due_to = |reason: &str| Failure::new("null_value", format!("Null value, due to {reason}"));
        let failure = match &self.cause {
            NullCause::Literal => Failure::new("null_value", "Null literal value"),
            NullCause::MissingField { name, .. } => due_to(&format!("missing field `{name}`")),
            NullCause::MissingDocument(missing) => missing.failure(),
            NullCause::Other(reason) => due_to(reason),
        };
        match &self.location {
            Some(location) if location.touches(site) => failure.at(site),
            _ => self.explain(failure).at(site),
        }
    }

    /// Adds to `failure` a hint that points here.
    pub(crate) fn explain(&self, failure: Failure) -> Failure {
        match &self.location {
            Some(location) => failure.with_hint("Null value created here", location),
            None => failure,
        }
    }
}

impl Interpreter<'_> {
    /// A null that a later `!` will blame on `reason`, such as "empty array".
    pub fn null_because(&mut self, reason: &'static str) -> Value {
        self.state.last_null = Some(NullOrigin { cause: NullCause::Other(reason), location: None });
        Value::Null
    }

    pub(crate) fn null_at(&mut self, cause: NullCause, site: Site<'_>) -> Value {
        self.state.last_null = Some(NullOrigin::new(cause, site));
        Value::Null
    }

    /// Passes on a value that was taken out of another, which did not keep the origin of a null.
    pub(crate) fn taken_at(&mut self, value: Value, site: Site<'_>) -> Value {
        if value.is_null() { self.null_at(NullCause::Literal, site) } else { value }
    }

    /// The origin of the null that was just evaluated.
    pub(crate) fn null_origin(&self) -> NullOrigin {
        self.state.last_null.clone().unwrap_or(NullOrigin { cause: NullCause::Literal, location: None })
    }
}
