//! The model, over the reference storage.

#![expect(clippy::unwrap_used, reason = "a failure in a helper is a failure of its test")]

mod access;
mod builds;
mod catalog;
mod collection;
mod documents;
mod engine;
mod history;
mod indexes;
mod isolation;
mod logins;
mod predicates;
mod schema;
mod support;
mod v4;
mod values;
