//! What each scenario starts with, and where its steps are.

mod changes;
mod nesting;
mod regions;
mod replica_loss;
mod routing;
mod streams;

use clap::ValueEnum;
use dunlin_harness::{Result, Settings, Topology};

use crate::run::Run;

const COORDINATORS: &str = "prod.us.coordinators";

#[derive(Clone, Copy, ValueEnum)]
pub enum Scenario {
    /// Three replicas of one node are killed in turn and together, left behind the log, and wiped
    ReplicaLoss,
    /// The same for whole replicas of two data nodes, a query node and a coordinator
    ShardedReplicaLoss,
    /// The same with clients on query nodes alone, where a page of references costs few round trips
    QueryNodes,
    /// A reader of a stream resumes elsewhere as the nodes under it are killed, and sees no gap and no repeat
    Streams,
    /// With every coordinator dead, nodes serve and restart
    CoordinatorOutage,
    /// From three replicas to sharded and back, losing the coordinators' leader on the way
    Resharding,
    /// From three replicas to five and back
    FiveReplicas,
    /// A node removes itself, then a voter and the leader are removed
    Removals,
    /// Nodes restart or die for good during a change, a dead node is replaced, and unsafe plans are refused
    InterruptedChanges,
    /// Two region groups each lose a replica of every cluster, and neither gets the other's data
    RegionGroups,
    /// With forwarding turned on, one region group passes on another's requests and keeps nothing
    Forwarding,
}

impl Scenario {
    pub fn name(self) -> String {
        self.to_possible_value().expect("no scenario is hidden").get_name().to_owned()
    }

    pub fn topology(self) -> Topology {
        match self {
            Self::ShardedReplicaLoss | Self::QueryNodes | Self::Streams | Self::CoordinatorOutage => {
                Topology::sharded()
            }
            Self::RegionGroups | Self::Forwarding => Topology::two_groups(),
            _ => Topology::three_replicas(),
        }
    }

    pub fn settings(self) -> &'static Settings<'static> {
        match self {
            // Three nodes alone can keep to the default timers.
            Self::ReplicaLoss => &[("DUNLIN_LOG__HEARTBEAT_MS", "100"), ("DUNLIN_LOG__ELECTION_MS", "300")],
            Self::InterruptedChanges => &[("DUNLIN_COORDINATOR__DEAD_AFTER_MS", "5000")],
            Self::Forwarding => &[("DUNLIN_ROUTING__FORWARD_TO_OTHER_GROUPS", "true")],
            _ => &[],
        }
    }

    pub async fn play(self, run: &mut Run) -> Result<()> {
        match self {
            Self::ReplicaLoss => replica_loss::plain(run).await,
            Self::ShardedReplicaLoss => replica_loss::sharded(run).await,
            Self::QueryNodes => routing::query_nodes(run).await,
            Self::Streams => streams::resumption(run).await,
            Self::CoordinatorOutage => routing::coordinator_outage(run).await,
            Self::Resharding => changes::resharding(run).await,
            Self::FiveReplicas => changes::five_replicas(run).await,
            Self::Removals => changes::removals(run).await,
            Self::InterruptedChanges => changes::interrupted(run).await,
            Self::RegionGroups => regions::region_groups(run).await,
            Self::Forwarding => regions::forwarding(run).await,
        }
    }
}
