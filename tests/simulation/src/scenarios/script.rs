//! What the written scenarios share. Their fleets have no coordinators, so they change the map themselves, which lets
//! them do what a coordinator never would.

use std::time::Duration;

use dunlin_cluster::{ClusterAdmin, NodeError, NodeStatus};
use dunlin_coordinator::Addresses;
use dunlin_proto::map::{ClusterMap, NodeHealth};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;

use crate::workload::Mix;
use crate::world::{ByName, Ending, Fleet, SECRET, Settings, Shape};

pub const REPLICAS: usize = 3;

const POLL_INTERVAL: Duration = Duration::from_millis(100);

const DAY_MICROS: i64 = 86_400_000_000;

/// One node in each replica, up and taking commits.
pub fn three_nodes(seed: u64) -> Fleet {
    start(seed, &Shape::new(&[1; REPLICAS]), |_| ())
}

/// The same, with every writer after one key, and every loser sent to the leader.
pub fn three_contended_nodes(seed: u64) -> Fleet {
    start(seed, &Shape::new(&[1; REPLICAS]), |mix| (mix.hot_key_chance, mix.rerun_chance) = (1.0, 1.0))
}

/// Nodes 3 to 5 are the second data nodes of the three replicas, and 6 is a query node.
pub fn seven_nodes(seed: u64) -> Fleet {
    start(seed, &Shape::new(&[2; REPLICAS]).with_query_node(), |_| ())
}

/// The first nodes of the other two replicas.
pub fn others(index: usize) -> [usize; 2] {
    [(index + 1) % REPLICAS, (index + 2) % REPLICAS]
}

fn start(seed: u64, shape: &Shape, adjust: fn(&mut Mix)) -> Fleet {
    let mut random = StdRng::seed_from_u64(seed);
    let mut settings = Settings::draw(&mut random);
    (settings.log.retained_entries, settings.log.copy_bytes_per_second) = (10, 10 << 10);
    adjust(&mut settings.mix);
    let mut fleet = Fleet::without_coordinators(shape, settings, random);
    fleet.machines[fleet.random.random_range(0..REPLICAS)].hardware.lock().clock_error_micros = DAY_MICROS;
    fleet.wait_until_whole();
    fleet.expect_progress();
    fleet
}

impl Fleet {
    /// The node that a majority takes for the leader, once there is one.
    pub fn leader(&mut self) -> usize {
        let agreed = |fleet: &Self| {
            let opinions: Vec<_> = (0..REPLICAS).filter_map(|index| fleet.status(index)?.leader).collect();
            let has_majority = |&index: &usize| opinions.iter().filter(|name| *name == fleet.name(index)).count() >= 2;
            fleet.members().into_iter().find(has_majority)
        };
        self.wait_until("a leader", |fleet| agreed(fleet).is_some());
        agreed(self).expect("no time has passed")
    }

    pub fn acknowledged(&self) -> usize {
        self.history.lock().acknowledged()
    }

    pub fn expect_progress(&mut self) {
        let wanted = self.acknowledged() + self.random.random_range(5..15);
        self.wait_until("more commits", |fleet| fleet.acknowledged() >= wanted);
    }

    pub fn wait_for_status(&mut self, index: usize, what: &str, is_wanted: impl Fn(NodeStatus) -> bool) {
        self.wait_until(what, |fleet| fleet.status(index).is_some_and(&is_wanted));
    }

    /// Why the node stops by itself.
    pub fn wait_for_refusal(&mut self, index: usize) -> NodeError {
        let refusal = |fleet: &Self| match &fleet.machines[index].ending {
            Some(Ending::Failed(error)) => Some(error.clone()),
            _ => None,
        };
        self.allows_refusals = true;
        self.wait_until("the node to stop", |fleet| refusal(fleet).is_some());
        self.allows_refusals = false;
        refusal(self).expect("no time has passed")
    }

    /// Makes `change` to the map, once.
    pub fn change_map(&mut self, change: impl Fn(&mut ClusterMap) + Send + 'static) {
        self.administer("the map to change", |admin, nodes| async move {
            let mut proposed = None;
            loop {
                let leader = admin.health(&nodes).await.into_iter().find(|health| health.is_leader);
                if let Some(NodeHealth { name, map: Some(mut map), .. }) = leader {
                    if proposed.is_some_and(|version| map.version >= version) {
                        return;
                    }
                    map.version += 1;
                    proposed = Some(map.version);
                    change(&mut map);
                    if admin.set_map(&name, map).await.is_ok() {
                        return;
                    }
                }
                sleep(POLL_INTERVAL).await;
            }
        });
    }

    /// Waits until node `index` has the newest map, and its health `is_wanted`.
    pub fn wait_for_health(&mut self, index: usize, is_wanted: fn(&NodeHealth) -> bool) {
        let name = self.name(index).to_owned();
        self.administer("a node's health", |admin, nodes| async move {
            loop {
                let healths = admin.health(&nodes).await;
                let version = |health: &NodeHealth| health.map.as_ref().map(|map| map.version);
                let newest = healths.iter().map(version).max().flatten();
                if healths.iter().any(|it| it.name == name && version(it) == newest && is_wanted(it)) {
                    return;
                }
                sleep(POLL_INTERVAL).await;
            }
        });
    }

    /// Runs `work` on the last node that is up, with the names and addresses of all that are.
    fn administer<F>(&mut self, what: &str, work: impl FnOnce(ClusterAdmin, Vec<(String, String)>) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let up: Vec<_> = self.members().into_iter().filter(|&index| self.machines[index].holds == 0).collect();
        let processes = up.iter().map(|&index| &self.machines[index].process);
        let nodes = processes.filter_map(|process| Some((process.name.clone(), ByName.peer(process)?))).collect();
        let cluster = self.machines[0].process.cluster.clone();
        self.run_on(up[up.len() - 1], what, |running| {
            let _runtime = running.runtime.enter();
            work(ClusterAdmin::new(&cluster, SECRET, running.host, running.transport), nodes)
        });
    }
}
