//! The little that must be remembered besides the topology itself.

use std::collections::BTreeSet;

use dunlin_topology::Topology;
use serde::{Deserialize, Serialize};

use crate::{Process, Views, processes};

/// What a topology cannot say about its region group: who has yet to leave, and which clusters exist already.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster {
    leaving: Vec<Process>,
    founded: BTreeSet<String>,
}

impl Roster {
    /// The processes that must be running now: those of `topology`, then those still leaving.
    pub fn processes(&self, topology: &Topology, group: &str) -> Vec<Process> {
        let mut all = processes(topology, group);
        for process in &mut all {
            process.may_found = !self.founded.contains(&process.cluster);
        }
        all.extend(self.leaving.iter().cloned());
        all
    }

    /// Notes who must leave when `new` takes the place of `old`.
    pub fn replace(&mut self, old: &Topology, new: &Topology, group: &str) {
        let staying: BTreeSet<String> = processes(new, group).into_iter().map(|process| process.name).collect();
        let leaving = self.processes(old, group).into_iter().filter(|process| !staying.contains(&process.name));
        self.leaving = leaving.map(|process| Process { may_found: false, is_leaving: true, ..process }).collect();
    }

    /// Notes which clusters have a map, and forgets the processes that have left theirs.
    pub fn observe(&mut self, views: &Views) {
        self.founded.extend(views.keys().cloned());
        self.leaving.retain(|process| {
            // Without a leader, the map may be an old one from before the process joined.
            let view = views.get(&process.cluster).filter(|view| view.leader().is_some());
            view.is_none_or(|view| view.node(&process.name).is_some())
        });
    }

    /// Forgets a cluster that has been removed, so that its name can be used afresh.
    pub fn forget(&mut self, cluster: &str) {
        self.founded.remove(cluster);
        self.leaving.retain(|process| process.cluster != cluster);
    }
}
