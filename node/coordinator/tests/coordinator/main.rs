//! Real coordinators and real nodes in one process, over loopback TCP, with a client that writes throughout.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod changes;
mod client;
mod fleet;
mod leading;
mod requests;
