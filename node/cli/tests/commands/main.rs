//! Runs the `dunlin` binary as a user would.
#![expect(clippy::unwrap_used, reason = "a test's helpers fail by panicking")]

mod clients;
mod cluster;
mod fleet;
mod formats;
mod front_ends;
mod hostile;
mod limits;
mod limits_v4;
mod operations;
mod regions;
mod security;
mod servers;
mod settings;
mod shell_v4;
mod support;
mod telemetry;
mod transfer;
mod watching;
