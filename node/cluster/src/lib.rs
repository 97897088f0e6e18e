//! A node of a cluster: follows the log, holds its shards, and serves snapshots and commits.
//!
//! [`DataNode`] is the [`dunlin_kv::Storage`] that queries use. A query node is one that holds no shards and never
//! votes. What a node does follows from the cluster's map, which changes through the log. Behind it run these tasks,
//! and if one of them meets a disk fault, the whole node stops:
//!
//! | Module | Job |
//! |---|---|
//! | `survey` | asks the peers for their clocks, what they have synced, and which cluster they are in |
//! | `founding` | founds the cluster, or learns of it from a peer |
//! | `membership` | keeps the peers, this node's own standing and, on the leader, Raft's voters in line with the map |
//! | `preference` | passes leadership to the replica that the map prefers |
//! | `following` | gets the log from a voter when this node's Raft does not supply it |
//! | `copying` | starts the store again from a peer's records when the log no longer has what it lacks |
//! | `filling` | copies in the shards that this node is given, and frees those that it has given up |
//! | `trimming` | syncs the store and drops old log entries |
//! | `reading` | keeps checking that this node is level with the log |
//! | `telemetry` | counts elections and shard moves |
//! | `service` | answers the peers |

mod admin;
mod committing;
mod config;
mod copying;
mod error;
mod filling;
mod following;
mod forwarding;
mod founding;
mod health;
mod identity;
mod membership;
mod node;
mod opening;
mod preference;
mod reading;
mod recovery;
mod rerun;
mod routing;
mod service;
mod sizes;
mod state;
mod survey;
mod telemetry;
mod trimming;
mod wire;

pub use admin::{AdminError, ClusterAdmin};
pub use config::{LogSettings, Member, NodeConfig};
pub use dunlin_peer::{Connection, TcpTransport, Transport};
pub use error::NodeError;
pub use health::NodeStatus;
pub use node::DataNode;
pub use recovery::{LostReplicas, Survivor, Takeover};
