//! A data node: joins its cluster, follows the log and serves snapshots and commits.
//!
//! [`DataNode`] is the [`dunlin_kv::Storage`] that queries use. Behind it run these tasks, and if one of them meets a
//! disk fault, the whole node stops:
//!
//! | Module | Job |
//! |---|---|
//! | `survey` | asks the peers for their clocks, what they have synced, and which cluster they are in |
//! | `joining` | founds the cluster or joins it, and gets this node its vote back after it has lost its log |
//! | `catch_up` | copies the store from a peer when the log no longer has what it lacks |
//! | `trimming` | syncs the store and drops old log entries |
//! | `reading` | keeps checking that this node is current, which is what "ready" means |
//! | `service` | answers the peers |

mod catch_up;
mod committing;
mod config;
mod error;
mod identity;
mod joining;
mod node;
mod reading;
mod service;
mod state;
mod survey;
mod trimming;
mod wire;

pub use config::{LogSettings, Member, NodeConfig};
pub use dunlin_peer::{Connection, TcpTransport, Transport};
pub use error::NodeError;
pub use node::{DataNode, NodeStatus};
