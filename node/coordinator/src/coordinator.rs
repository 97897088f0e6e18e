//! Starts a coordinator, and answers operators.

use std::sync::Arc;
use std::time::Duration;

use dunlin_cluster::{DataNode, Transport};
use dunlin_host::Host;
use dunlin_placement::{Addresses, Decision, Goal, Policy, Process, Views, check, decide, processes};
use dunlin_store::Disk;
use dunlin_topology::Topology;
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout};

use crate::error::Result;
use crate::records::{Conditions, Records, Revision, Rollout};
use crate::survey::Survey;
use crate::{Condition, CoordinatorConfig, CoordinatorError, Desired, GroupStatus, Plan, Progress, reconcile};

/// A request waits this long for a quorum of the coordinators.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// A change is refused for want of a leader only after this long, which is enough for an election.
const ELECTION_PATIENCE: Duration = Duration::from_secs(3);

const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// One of a region group's coordinators. Any of them answers any request. Clones share it, and work on any runtime.
#[derive(Clone)]
pub struct Coordinator {
    pub(crate) shared: Arc<Shared>,
    reconciling: AbortHandle,
}

pub(crate) struct Shared {
    pub config: CoordinatorConfig,
    /// The short name of the region group.
    pub group: String,
    pub node: DataNode,
    pub survey: Survey,
    /// Tells the loop that there is a new revision.
    pub applied: Notify,
    addresses: Arc<dyn Addresses>,
    host: Arc<dyn Host>,
}

/// All that is known of the region group at one moment, and the transaction in which the stored part was read.
pub(crate) struct Situation {
    pub records: Records,
    pub revision: Revision,
    /// As it is stored.
    pub stored_rollout: Rollout,
    /// With what the views add to it.
    pub rollout: Rollout,
    pub conditions: Conditions,
    pub views: Views,
}

impl Coordinator {
    /// Opens the data directory and spawns its tasks on the calling runtime. It does not wait for peers.
    pub async fn start(
        config: CoordinatorConfig,
        addresses: Arc<dyn Addresses>,
        host: Arc<dyn Host>,
        disk: Arc<dyn Disk>,
        transport: Arc<dyn Transport>,
    ) -> Result<Self> {
        let (group, node) = config.check()?;
        let survey = Survey::new(&config.secret, addresses.clone(), host.clone(), transport.clone());
        let node = DataNode::start(node, host.clone(), disk, transport).await?;
        let shared = Arc::new(Shared { config, group, node, survey, applied: Notify::new(), addresses, host });
        let reconciling = tokio::spawn(reconcile::run(shared.clone())).abort_handle();
        Ok(Self { shared, reconciling })
    }

    /// The node that holds its records, which says whether it is ready, has left or has stopped.
    pub fn node(&self) -> &DataNode {
        &self.shared.node
    }

    /// Hands over leadership and stops. The next leader carries on with any change.
    pub async fn shutdown(&self) {
        self.reconciling.abort();
        self.shared.node.shutdown().await;
    }

    /// The steps that [`Coordinator::apply`] would take, or why it would refuse. `file_name` is for messages.
    pub async fn plan(&self, file_name: &str, file: &[u8]) -> Result<Plan> {
        let (shared, topology) = (&self.shared, Topology::parse(file_name, file)?);
        let situation = in_time(shared.consider(&topology)).await?;
        let processes = situation.rollout.roster.processes(&topology, &shared.group);
        Ok(Plan {
            group: format!("{}.{}", topology.environment, shared.group),
            steps: shared.decide(&topology, &processes, &situation.views).steps,
            warnings: topology.warnings.iter().map(ToString::to_string).collect(),
        })
    }

    /// Makes a file the desired topology, and returns its revision without waiting for [`Coordinator::progress`].
    ///
    /// It takes the place of any change that is under way. The file that is already stored keeps its revision.
    pub async fn apply(&self, file_name: &str, file: &[u8]) -> Result<u64> {
        let topology = Topology::parse(file_name, file)?;
        let revision = in_time(async {
            loop {
                let Situation { mut records, revision, rollout, .. } = self.shared.consider(&topology).await?;
                if revision.file == file {
                    return Ok(revision.number);
                }
                records.set_revision(revision.number + 1, file);
                records.set_rollout(&rollout);
                if records.commit().await? {
                    return Ok(revision.number + 1);
                }
            }
        });
        revision.await.inspect(|_| self.shared.applied.notify_one())
    }

    /// How far the desired topology has been carried out.
    pub async fn progress(&self) -> Result<Progress> {
        Ok(self.shared.progress(&in_time(self.shared.situation()).await?))
    }

    /// The desired topology, and the processes that must be running now. It asks no node but the coordinators.
    pub async fn desired(&self) -> Result<Desired> {
        in_time(async {
            let (mut records, Revision { number, file, topology }) = self.shared.open().await?;
            let processes = records.rollout().await?.roster.processes(&topology, &self.shared.group);
            Ok(Desired { revision: number, file: file.into(), processes })
        })
        .await
    }

    /// How every node of the region group is doing.
    pub async fn status(&self) -> Result<GroupStatus> {
        in_time(async {
            let mut situation = self.shared.situation().await?;
            let databases = situation.records.databases().await?;
            Ok(GroupStatus::new(&self.shared, &situation, &databases))
        })
        .await
    }
}

impl Shared {
    /// Starts a transaction, having first stored the initial topology if there is none.
    pub async fn open(&self) -> Result<(Records, Revision)> {
        loop {
            let mut records = Records::open(Arc::new(self.node.clone()), self.host.clone()).await?;
            if let Some(revision) = records.revision().await? {
                return Ok((records, revision));
            }
            self.check_initial_topology()?;
            records.set_revision(1, &self.config.topology);
            records.commit().await?;
        }
    }

    pub async fn situation(&self) -> Result<Situation> {
        let (mut records, revision) = self.open().await?;
        let (stored_rollout, conditions) = (records.rollout().await?, records.conditions().await?);
        let mut views = self.survey.look(&stored_rollout.roster.processes(&revision.topology, &self.group)).await;
        let long_ago = records.time().saturating_sub(Duration::from_millis(self.config.settings.dead_after_ms));
        for view in views.values_mut() {
            let is_dead = |name: &String| {
                let now = Condition::of(Some(view), name);
                now != Condition::Up
                    && conditions.get(name).is_some_and(|&(was, since)| was == now && since <= long_ago)
            };
            view.dead = view.map.nodes.iter().map(|node| node.name.clone()).filter(is_dead).collect();
        }
        let mut rollout = stored_rollout.clone();
        rollout.roster.observe(&views);
        Ok(Situation { records, revision, stored_rollout, rollout, conditions, views })
    }

    pub fn processes(&self, situation: &Situation) -> Vec<Process> {
        situation.rollout.roster.processes(&situation.revision.topology, &self.group)
    }

    pub fn decide(&self, topology: &Topology, processes: &[Process], views: &Views) -> Decision {
        let policy = Policy { shards: self.config.shards, drain: Duration::from_millis(self.config.settings.drain_ms) };
        decide(&Goal::all(topology, processes, &*self.addresses), views, &policy)
    }

    pub fn progress(&self, situation: &Situation) -> Progress {
        let Situation { revision, rollout, views, .. } = situation;
        let is_complete = rollout.completed_revision == revision.number;
        let Decision { steps, waiting_for, .. } = if is_complete {
            Decision::default()
        } else {
            self.decide(&revision.topology, &self.processes(situation), views)
        };
        Progress { revision: revision.number, is_complete, steps, waiting_for }
    }

    /// The situation, with the rollout as it would be if `topology` were applied now.
    async fn consider(&self, topology: &Topology) -> Result<Situation> {
        let deadline = Instant::now() + ELECTION_PATIENCE;
        loop {
            let mut situation = self.situation().await?;
            let databases = situation.records.databases().await?;
            let (old, views) = (&situation.revision.topology, &situation.views);
            let has_leader =
                |process: &Process| views.get(&process.cluster).is_some_and(|view| view.leader().is_some());
            match check(old, topology, &self.group, &databases, views) {
                Ok(()) => {
                    situation.rollout.roster.replace(old, topology, &self.group);
                    return Ok(situation);
                }
                Err(_) if Instant::now() < deadline && !self.processes(&situation).iter().all(has_leader) => {
                    sleep(RETRY_PAUSE).await;
                }
                Err(refusal) => return Err(refusal.into()),
            }
        }
    }

    fn check_initial_topology(&self) -> Result<()> {
        let (topology, name) = (Topology::parse("topology", &self.config.topology)?, &self.config.name);
        if !processes(&topology, &self.group).iter().any(|process| process.name == *name) {
            return Err(CoordinatorError::Invalid(format!(
                "The topology file has no place for {name}. A coordinator is named after a replica of its region \
                 group's first cluster."
            )));
        }
        Ok(check(&topology, &topology, &self.group, &Default::default(), &Views::new())?)
    }
}

/// Bounds a request, since reads and commits wait out any loss of the quorum.
pub(crate) async fn in_time<T>(request: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(REQUEST_TIMEOUT, request).await.unwrap_or_else(|_| {
        Err(CoordinatorError::Unavailable("This coordinator cannot reach most of the others.".to_owned()))
    })
}
