//! A region group's coordinator: stores the topology that its operator wants, and makes it so.
//!
//! The coordinators of a group are a small cluster of ordinary nodes, one in each replica of the group's first cluster.
//! So they are founded, survive a lost disk, trim their log and change their own membership as any cluster does.
//! Whichever of them leads runs the loop in `reconcile`, over the group's clusters and over their own. Any of them
//! answers an operator. No query depends on them.
//!
//! | Module | Job |
//! |---|---|
//! | `coordinator` | starts a member, and answers operators |
//! | `records` | what is stored, and its format |
//! | `survey` | asks every node how it is |
//! | `reconcile` | looks, decides with [`dunlin_placement`], and proposes |
//! | `databases` | which cluster each top-level database lives in |
//! | `answers`, `status` | what operators are told |

mod answers;
mod config;
mod coordinator;
mod databases;
mod error;
mod reconcile;
mod records;
mod status;
mod survey;

pub use answers::{Desired, Plan, Progress};
pub use config::{CoordinatorConfig, CoordinatorSettings, members};
pub use coordinator::Coordinator;
pub use dunlin_placement::{Addresses, Process, Role, ShardSettings, coordinator_cluster, directory, processes};
pub use error::CoordinatorError;
pub use status::{ClusterStatus, GroupStatus, ProcessStatus, ReplicaStatus};
pub use survey::Condition;
