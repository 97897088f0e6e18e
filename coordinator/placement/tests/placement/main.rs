//! Drives the decisions against a model of the data plane, which checks every map that it is handed.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod cluster;
mod fleet;
mod invariants;
mod random;
mod scripts;
