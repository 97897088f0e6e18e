//! A Raft group: openraft over tonic, with a log that never forgets.
//!
//! Commands are opaque bytes, and what they mean is up to the [`Machine`] that applies them. Raft's snapshots hold no
//! data, only a [`Checkpoint`]: a machine that is told to skip entries gets their effects by its own means.
//!
//! No openraft type leaves this crate, so its generic code is compiled once.

mod group;
mod log_store;
mod machine;
mod membership;
mod network;
mod service;
#[cfg(test)]
mod tests;
mod types;

pub use group::{Group, GroupError, GroupSettings, Leadership};
pub use log_store::{LogStore, OfflineLog, Recovery};
pub use machine::{Checkpoint, Committed, Machine};
