//! Watches and steers the simulated cluster over its peer ports, as a coordinator does.

use std::sync::Arc;
use std::time::Duration;

use dunlin_cluster::ClusterAdmin;
use dunlin_proto::map::{ClusterMap, NodeHealth};
use rand::Rng;
use tokio::time::{sleep, timeout};

use crate::cluster::{CLUSTER, Cluster, NAMES, PATIENCE, SECRET, address};
use crate::machine::{SimulatedHost, SimulatedTransport};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

impl Cluster {
    /// Makes `change` to the map, once.
    pub fn change_map(&mut self, change: impl Fn(&mut ClusterMap) + 'static) {
        self.operate(async move |admin| {
            let mut proposed = None;
            loop {
                let healths = admin.health(&addresses()).await;
                if let Some(NodeHealth { name, map: Some(mut map), .. }) = healths.into_iter().find(|it| it.is_leader) {
                    if proposed.is_some_and(|version| map.version >= version) {
                        return;
                    }
                    map.version += 1;
                    proposed = Some(map.version);
                    change(&mut map);
                    let _ = admin.set_map(&name, map).await;
                }
                sleep(POLL_INTERVAL).await;
            }
        });
    }

    /// Waits until node `index` has the newest map, and its health `is_wanted`.
    pub fn wait_for_health(&mut self, index: usize, is_wanted: impl Fn(&NodeHealth) -> bool + 'static) {
        self.operate(async move |admin| {
            loop {
                let healths = admin.health(&addresses()).await;
                let version = |health: &NodeHealth| health.map.as_ref().map(|map| map.version);
                let newest = healths.iter().map(version).max().flatten();
                if healths.iter().any(|it| it.name == NAMES[index] && version(it) == newest && is_wanted(it)) {
                    return;
                }
                sleep(POLL_INTERVAL).await;
            }
        });
    }

    fn operate(&mut self, work: impl AsyncFnOnce(ClusterAdmin) + 'static) {
        let seed = self.random.next_u64();
        self.sim.client(format!("operator-{seed}"), async move {
            let (host, transport) = (SimulatedHost::new(seed, 0), SimulatedTransport::listen().await?);
            let admin = ClusterAdmin::new(CLUSTER, SECRET, Arc::new(host), Arc::new(transport));
            Ok(timeout(PATIENCE, work(admin)).await?)
        });
        if let Err(error) = self.sim.run() {
            panic!("the operator failed ({error}): {:#?}", self.statuses());
        }
    }
}

fn addresses() -> Vec<(String, String)> {
    NAMES.map(|name| (name.to_owned(), address(name))).into()
}
