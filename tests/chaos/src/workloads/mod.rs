//! The clients of a chaos run, and the judges of what they saw.
//!
//! A [`Load`] runs some [`Kind`]s of workload on one database, and knows nothing of faults. Each workload is a folder:
//! `mod.rs` sends requests and writes down a history, and `check.rs` is a pure function of that history. A request is
//! never repeated, so one that gets no answer stays in the history with an unknown outcome.

mod append;
mod backup;
mod bank;
mod call;
mod events;
#[cfg(test)]
mod fixtures;
mod hot_keys;
mod indexes;
mod journal;
mod kind;
mod load;
mod monotonic;
mod pages;
mod register;
mod request;
mod rules;
mod schema;
mod session;
mod skew;
mod unique;
mod v4;
mod verdict;

pub(crate) use call::Fate;
pub use call::{FailedCall, Failure, Span, Target};
pub(crate) use journal::Sample;
pub use kind::Kind;
pub use load::{Load, Plan};
pub use verdict::Verdict;
