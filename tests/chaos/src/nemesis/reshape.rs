//! Topology changes, which run in the background while other faults strike.

use std::collections::BTreeMap;

use dunlin_harness::{Cluster, FIRST_CLUSTER, PATIENCE, Result, Role, Topology};
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::recovery::RECOVERY_PATIENCE;
use super::round::Round;
use crate::change::Change;
use crate::run::require;
use crate::workloads::Target;

/// The most data nodes that a replica is given.
const MAX_NODES: usize = 3;

/// Numbers from here on are in no example topology, and fit in an address.
const NEW_NUMBERS: std::ops::Range<usize> = 4..250;

/// The topology of the first cluster, as it has been changed.
pub struct Shape {
    /// Without the extra replica.
    topology: Topology,
    /// The number of a fourth replica, while there is one.
    extra: Option<usize>,
    numbers: std::iter::Cycle<std::ops::Range<usize>>,
}

pub struct Reshaping {
    change: Change,
    topology: Topology,
    mark: usize,
}

impl Shape {
    pub fn new(topology: Topology) -> Self {
        Self { topology, extra: None, numbers: NEW_NUMBERS.cycle() }
    }

    fn topology(&self) -> Topology {
        self.extra.into_iter().fold(self.topology.clone(), Topology::with_replica)
    }

    /// Makes one change. Returns the words for it, and the processes that it removes.
    fn change(&mut self, cluster: &Cluster, random: &mut StdRng) -> Result<(String, Vec<usize>)> {
        let number = self.numbers.next().expect("a cycle never ends");
        let extra = self.extra.map(|number| format!("replica-{number}"));
        // A replica is added at the end of the file, which is in the first cluster only if there is no other.
        let has_one_cluster = cluster.data_nodes().iter().all(|&node| cluster[node].cluster() == FIRST_CLUSTER);
        if has_one_cluster && random.random_bool(if extra.is_some() { 0.6 } else { 0.25 }) {
            self.extra = extra.is_none().then_some(number);
            return Ok(match extra {
                Some(name) => (format!("remove {name}"), cluster.select(|node| node.short_replica() == name)),
                None => (format!("add replica-{number}"), Vec::new()),
            });
        }
        let mut replicas: BTreeMap<&str, Vec<(usize, usize)>> = BTreeMap::new();
        for node in cluster.select(|node| node.role == Role::Data && node.cluster() == FIRST_CLUSTER) {
            let number = cluster[node].name.rsplit('.').next().unwrap_or_default().parse()?;
            replicas.entry(cluster[node].short_replica()).or_default().push((node, number));
        }
        replicas.retain(|&name, _| Some(name) != extra.as_deref());
        let (replica, nodes) = replicas.into_iter().choose(random).ok_or("the cluster has no replica")?;
        let (old, old_number) = *nodes.choose(random).ok_or("a replica has no node")?;
        let mut numbers: Vec<_> = nodes.iter().map(|&(_, number)| number).collect();
        let (words, added, leaving) = match random.random_range(0..3) {
            0 if nodes.len() < MAX_NODES => (format!("add {replica}.{number}"), Some(number), Vec::new()),
            1 if nodes.len() > 1 => (format!("remove {replica}.{old_number}"), None, vec![old]),
            _ => (format!("replace {replica}.{old_number} with {replica}.{number}"), Some(number), vec![old]),
        };
        numbers.retain(|&number| leaving.is_empty() || number != old_number);
        numbers.extend(added);
        self.topology = self.topology.clone().with_nodes(replica, &numbers);
        Ok((words, leaving))
    }
}

impl Round<'_> {
    /// Returns once the coordinators have accepted a change, which they would refuse in the midst of some faults.
    pub async fn begin_reshaping(&mut self, shape: &mut Shape) -> Result<Reshaping> {
        let (words, leaving) = shape.change(&self.run.cluster, &mut self.random)?;
        let (mark, topology) = (self.mark(format!("reshape: {words}")), shape.topology());
        self.run.announce(&self.marks[mark].label);
        let change = self.run.begin_change(Target::Endpoint, &topology, &leaving).await?;
        self.leaving = leaving;
        self.run.wait_until_accepted(&change).await?;
        Ok(Reshaping { change, topology, mark })
    }

    /// The change has to complete by itself, even if the command that waited for it gave up during a fault.
    pub async fn finish_reshaping(&mut self, Reshaping { change, topology, mark }: Reshaping) -> Result<()> {
        let (deadline, mut operator) = (self.run.now() + RECOVERY_PATIENCE, self.run.operator());
        loop {
            let progress = operator.progress().await;
            if progress.as_ref().is_ok_and(|progress| progress.is_complete) {
                break;
            }
            require!(self.run.now() < deadline, "the topology change does not complete: {progress:?}");
            self.supervise().await?;
        }
        // One that was restarted as it was being dropped may be known to nobody any more.
        let struck: Vec<_> = self.leaving.iter().copied().filter(|node| self.lost.contains(node)).collect();
        self.run.cluster.kill_if_running(&struck).await?;
        self.left.extend(&self.leaving);
        if let Err(error) = change.apply.succeed(PATIENCE).await {
            self.run.announce(format_args!("applying the topology again, after {}", error.to_string().trim_end()));
            let cluster = &self.run.cluster;
            cluster.invoke_topology(cluster.endpoint(), "apply", &topology)?.succeed(PATIENCE).await?;
        }
        for node in self.leaving.clone() {
            self.run.branches.iter_mut().for_each(|branch| branch.load.retire(Target::Node(node)));
            self.run.cluster.wait_until_gone(node).await?;
        }
        self.run.cluster.refresh()?;
        let earlier = std::mem::replace(&mut self.members, self.run.cluster.select(|_| true));
        self.wait_until_level().await?;
        self.marks[mark].span.end = self.run.now();
        self.run.add_clients_to_new_nodes(&earlier).await
    }
}
