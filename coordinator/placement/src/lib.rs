//! Decides each step from the present maps of a region group to the topology that its operator wants.
//!
//! Nothing here does I/O, reads a clock or remembers a plan. The coordinator looks at every cluster, calls [`decide`],
//! proposes the maps that come back, and looks again:
//!
//! ```text
//! Topology + Roster ──▶ Goal ─┐
//!                             ├─▶ decide ─▶ remaining steps, what they wait for, at most one new map per cluster
//! each node's health ─▶ View ─┘
//! ```
//!
//! Every map is safe by itself and takes effect only on top of the one it was derived from. So a coordinator may
//! crash, be replaced or be given another topology between any two of them.
//!
//! | Module | Job |
//! |---|---|
//! | `process`, `roster`, `goal` | what should run, and what is still on its way out |
//! | `view` | what is known of a running cluster |
//! | `refusal` | whether a new topology can be reached safely |
//! | `step`, `decision` | the steps that remain, and whose turn it is |
//! | `next`, `membership`, `moves` | the next map of one cluster |
//! | `balance`, `shape` | which node should hold which shard, and where shards should begin |

mod balance;
mod decision;
mod goal;
mod membership;
mod moves;
mod next;
mod process;
mod refusal;
mod roster;
mod shape;
mod step;
mod view;

pub use decision::{Change, Decision, Policy, decide};
pub use goal::Goal;
pub use process::{Addresses, Process, Role, coordinator_cluster, directory, processes};
pub use refusal::{Refusal, check};
pub use roster::Roster;
pub use shape::{MAX_SHARDS, ShardSettings};
pub use view::{Report, View, Views};

/// Node numbers stay below this, since they are part of document ids.
const MAX_NODES: usize = 1024;

/// The smallest majority of `count`.
fn quorum(count: usize) -> usize {
    count / 2 + 1
}

/// Names as a sentence lists them.
fn list<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    const MAX_SHOWN: usize = 6;
    let mut names: Vec<String> = names.into_iter().map(|name| name.as_ref().to_owned()).collect();
    if names.len() > MAX_SHOWN {
        let hidden = names.drain(MAX_SHOWN - 1..).count();
        names.push(format!("{hidden} more"));
    }
    match names.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}

/// Such as `1 shard` or `3 shards`.
fn shards(count: usize) -> String {
    format!("{count} shard{}", if count == 1 { "" } else { "s" })
}
