//! What must be true of a fleet once its faults have been healed.

use std::collections::{BTreeMap, BTreeSet};

use dunlin_cluster::NodeStatus;
use dunlin_kv::{Direction, Entry, Freshness, KeyRange, Storage, Timestamp};
use futures_util::future::try_join_all;

use super::Fleet;
use crate::workload::{Scan, check};
use crate::{system, trace};

/// How far log time may be from the true time, with its ticks and the errors of healthy clocks.
const MAX_LOG_TIME_ERROR_MICROS: i64 = 1_000_000;

impl Fleet {
    /// Whether every process is ready, and each cluster has a voter in every replica.
    pub fn is_ready(&self) -> bool {
        let mut voters = BTreeMap::<_, usize>::new();
        for index in self.members() {
            let Some(status) = self.status(index).filter(|status| status.ready) else { return false };
            let process = &self.machines[index].process;
            *voters.entry((&process.cluster, &process.replica)).or_default() += usize::from(status.voter);
        }
        voters.values().all(|&count| count == 1)
    }

    /// Whether each also has all of its data, and no change of topology is under way.
    pub fn is_whole(&self) -> bool {
        let has_its_data = |status: NodeStatus| !status.is_filling;
        self.is_complete()
            && self.is_ready()
            && self.members().into_iter().all(|index| self.status(index).is_some_and(has_its_data))
    }

    pub fn wait_until_whole(&mut self) {
        self.wait_until("every process to be ready, with its data", Self::is_whole);
    }

    /// Demands a commit through every node, then checks all that the clients were told, and compares the replicas.
    pub fn verify(mut self) -> Self {
        trace::event("verdicts", "the faults are over");
        self.history.lock().healed_at = Some(system::elapsed());
        self.wait_until_whole();
        self.wait_until("a commit through every node", |fleet| {
            fleet.nodes().into_iter().all(|index| fleet.history.lock().has_recovered(fleet.name(index)))
        });
        self.wait_until("the clients to be answered", |fleet| fleet.history.lock().is_quiet());
        self.wait_until("log time to be right", Self::has_the_right_time);

        let nodes = self.nodes();
        let floor = self.history.lock().latest();
        let time = self.present_time(nodes[0], floor);
        let stored = self.read_all(nodes[0], time, Direction::Forward);
        if let Err(violation) = check(&self.history.lock().attempts, &stored) {
            panic!("{violation}");
        }
        let backward = self.read_all(nodes[nodes.len() - 1], time, Direction::Backward);
        assert!(stored.iter().eq(backward.iter().rev()), "replicas: two nodes read different data");
        self.compare_digests(&nodes, time);

        let coordinators: Vec<_> = self.members().into_iter().filter(|index| !nodes.contains(index)).collect();
        if let Some(&first) = coordinators.first() {
            let time = self.present_time(first, Timestamp::ZERO);
            self.compare_digests(&coordinators, time);
        }
        self
    }

    /// The members that are not coordinators.
    pub fn nodes(&self) -> Vec<usize> {
        self.members().into_iter().filter(|&index| !self.machines[index].is_coordinator()).collect()
    }

    fn has_the_right_time(&self) -> bool {
        let true_time = (system::START + system::elapsed()).as_micros() as i64;
        self.nodes().into_iter().all(|index| {
            let error = self.status(index).map_or(i64::MIN, |status| status.applied_time - true_time);
            assert!(error < MAX_LOG_TIME_ERROR_MICROS, "log time: it has followed a clock that is fast");
            error > -MAX_LOG_TIME_ERROR_MICROS
        })
    }

    fn present_time(&mut self, index: usize, at_least: Timestamp) -> Timestamp {
        let time = self.run_on(index, "a linearized read", |running| async move {
            running.node.snapshot(Freshness { at_least, linearized: true }).await.map(|snapshot| snapshot.time())
        });
        time.expect("progress: a healed node serves reads")
    }

    fn read_all(&mut self, index: usize, time: Timestamp, direction: Direction) -> Vec<Entry> {
        let entries = self.run_on(index, "a scan", |running| async move {
            let snapshot = running.node.snapshot(Freshness { at_least: time, linearized: false }).await?.at(time)?;
            let scan = Scan { range: KeyRange::everything(), direction, page_entries: 100, is_batched: false };
            running.host.run_blocking(move || scan.read(&*snapshot)).await
        });
        entries.expect("progress: a healed node serves reads")
    }

    fn compare_digests(&mut self, indexes: &[usize], time: Timestamp) {
        let mut replicas = BTreeSet::new();
        let machines = indexes.iter().map(|&index| &self.machines[index]);
        let one_of_each = machines.filter(|machine| replicas.insert(&machine.process.replica));
        let tasks: Vec<_> = (one_of_each.map(|machine| machine.running().expect("the fleet is whole")))
            .map(|running| running.runtime.clone().spawn(async move { running.node.digest(time).await }))
            .collect();
        let digests = self.run_on(indexes[0], "the digests", |_| try_join_all(tasks)).expect("the processes stay up");
        assert!(digests.iter().all(|digest| digest.is_ok() && *digest == digests[0]), "replicas: their digests differ");
        trace::absorb(&[format!("{digests:?}").as_bytes()]);
    }
}
