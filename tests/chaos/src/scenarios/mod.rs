//! Scripted runs of the bank: what each starts with, and where its steps are.

mod changes;
mod nesting;
mod regions;
mod replica_loss;
mod routing;

use std::time::{Duration, Instant};

use clap::ValueEnum;
use dunlin_harness::{Cluster, PATIENCE, Result, Settings, Topology};

use crate::run::{Run, require};
use crate::workloads::{Kind, Plan, Verdict};
use crate::{SLOW_ELECTIONS, Subject};

/// The log keeps enough entries that a node which restarts at once catches up from it, and few enough that one which
/// stays dead is soon behind it. Shards are so small that a bank has dozens, which split and move as it grows.
const SETTINGS: [(&str, &str); 3] = [
    ("DUNLIN_LOG__RETAINED_ENTRIES", "300"),
    ("DUNLIN_SHARDS__MAX_BYTES", "16384"),
    ("DUNLIN_SHARDS__MIN_BYTES", "2048"),
];

/// Operations a second in each bank.
const PACE: u32 = 100;

const DEFAULT_HISTORY_GRACE: Duration = Duration::from_mins(15);

const COORDINATORS: &str = "prod.us.coordinators";

#[derive(Clone, Copy, ValueEnum)]
pub enum Scenario {
    /// Three replicas of one node are killed in turn and together, left behind the log, and wiped
    ReplicaLoss,
    /// The same for whole replicas of two data nodes, a query node and a coordinator
    ShardedReplicaLoss,
    /// The same with clients on query nodes alone
    QueryNodes,
    /// On a query node, a page of references and a nested GraphQL read cost few round trips
    RoundTrips,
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

/// Stops at the first that fails.
pub async fn play_each(scenarios: &[Scenario], subject: &Subject) -> Result<()> {
    for &scenario in scenarios {
        let (name, seed) = (scenario.name(), subject.seed);
        println!("{name}, seed {seed}");
        scenario.run(subject).await.map_err(|error| format!("{name}, with seed {seed}: {error}"))?;
    }
    Ok(())
}

impl Scenario {
    async fn run(self, subject: &Subject) -> Result<()> {
        let settings = subject.settings(&[&SETTINGS[..], &SLOW_ELECTIONS, self.settings()].concat());
        let cluster = Cluster::start(&subject.dunlin, &self.topology(), &settings).await?;
        let plan = Plan {
            kinds: vec![Kind::Bank],
            url: String::new(),
            secret: String::new(),
            seed: subject.seed,
            start: Instant::now(),
            pace: PACE,
            timeout: PATIENCE / 2,
            history_grace: DEFAULT_HISTORY_GRACE,
            dunlin: subject.dunlin.clone(),
        };
        let mut run = Run::new(cluster, plan)?;
        let outcome: Result<()> = async {
            self.play(&mut run).await?;
            run.demand_coverage().await?;
            require!(run.audit().await?.iter().all(Verdict::passed), "a check failed");
            Ok(())
        }
        .await;
        outcome.inspect_err(|_| eprintln!("The cluster's output ends:\n{}\n", run.cluster.log_tail()))
    }

    fn name(self) -> String {
        self.to_possible_value().expect("no scenario is hidden").get_name().to_owned()
    }

    fn topology(self) -> Topology {
        match self {
            Self::ShardedReplicaLoss | Self::QueryNodes | Self::RoundTrips | Self::CoordinatorOutage => {
                Topology::sharded()
            }
            Self::RegionGroups | Self::Forwarding => Topology::two_groups(),
            _ => Topology::three_replicas(),
        }
    }

    fn settings(self) -> &'static Settings<'static> {
        match self {
            // Three nodes alone can keep to the default timers.
            Self::ReplicaLoss => &[("DUNLIN_LOG__HEARTBEAT_MS", "100"), ("DUNLIN_LOG__ELECTION_MS", "300")],
            Self::InterruptedChanges => &[("DUNLIN_COORDINATOR__DEAD_AFTER_MS", "5000")],
            Self::Forwarding => &[("DUNLIN_ROUTING__FORWARD_TO_OTHER_GROUPS", "true")],
            _ => &[],
        }
    }

    async fn play(self, run: &mut Run) -> Result<()> {
        match self {
            Self::ReplicaLoss => replica_loss::plain(run).await,
            Self::ShardedReplicaLoss => replica_loss::sharded(run).await,
            Self::QueryNodes => routing::query_nodes(run).await,
            Self::RoundTrips => routing::round_trips(run).await,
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
