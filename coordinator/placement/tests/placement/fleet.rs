//! A model of the region group `us`: its clusters, whoever starts its processes, and the coordinator's loop.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::time::Duration;

use dunlin_placement::{
    Addresses, Change, Decision, Goal, Policy, Process, Refusal, Report, Roster, ShardSettings, View, Views, check,
    decide,
};
use dunlin_topology::Topology;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::cluster::{Cluster, Machine};
use crate::invariants;

pub const FIRST: &str = "prod.us.cluster-1";
const GROUP: &str = "us";
const DEAD_AFTER_TICKS: u64 = 8;

/// Reads a topology from words such as `1=0,1,q0 2=0 us.cluster-2 1=0`: replicas with their nodes, a cluster to put the
/// next replicas in, or `@stage` for an environment. A star after its nodes makes a replica the preferred leader.
pub fn topology(words: &str) -> Topology {
    let mut file = "region_groups:\n".to_owned();
    let (mut group, mut environment) = ("", "prod");
    let first = words.split(' ').next().unwrap().contains('=').then_some("us.cluster-1");
    for (place, word) in first.into_iter().chain(words.split(' ')).enumerate() {
        if let Some(name) = word.strip_prefix('@') {
            environment = name;
        } else if let Some((replica, nodes)) = word.split_once('=') {
            let (is_preferred, nodes) = (nodes.ends_with('*'), nodes.trim_end_matches('*'));
            let (query, data): (Vec<_>, Vec<_>) = nodes.split(',').partition(|node| node.starts_with('q'));
            let (data, query) = (data.join(","), query.join(",").replace('q', ""));
            let at = format!("provider: p, zone: z{replica}, cidr: 10.{place}.0.0/16, machine: m");
            let nodes = format!("nodes: [{data}], query_nodes: [{query}]");
            writeln!(file, "   r{replica}: {{ {at}, {nodes}, preferred_leader: {is_preferred} }}").unwrap();
        } else {
            let (name, cluster) = word.split_once('.').unwrap();
            if std::mem::replace(&mut group, name) != name {
                writeln!(file, " {name}:").unwrap();
            }
            writeln!(file, "  {cluster}:").unwrap();
        }
    }
    Topology::parse("model.yaml", format!("environment: {environment}\n{file}").as_bytes()).unwrap()
}

struct ByName;

impl Addresses for ByName {
    fn peer(&self, process: &Process) -> Option<String> {
        Some(process.name.clone())
    }

    fn url(&self, process: &Process) -> Option<String> {
        Some(format!("http://{}", process.name))
    }
}

pub struct Fleet {
    pub clusters: BTreeMap<String, Cluster>,
    pub topology: Topology,
    pub databases: BTreeMap<String, String>,
    pub policy: Policy,
    pub random: StdRng,
    pub pace: f64,
    /// Processes that are not started although they are wanted.
    pub withheld: BTreeSet<String>,
    /// What each accepted map did.
    pub history: Vec<String>,
    roster: Roster,
    views: Views,
    ticks: u64,
    last_up: BTreeMap<String, u64>,
}

impl Fleet {
    pub fn start(words: &str, seed: u64) -> Self {
        let mut fleet = Self {
            clusters: BTreeMap::new(),
            topology: topology(words),
            databases: BTreeMap::new(),
            policy: Policy {
                shards: ShardSettings { max_bytes: 64_000, min_bytes: 1_000 },
                drain: Duration::from_secs(2),
            },
            random: StdRng::seed_from_u64(seed),
            pace: 1.0,
            withheld: BTreeSet::new(),
            history: Vec::new(),
            roster: Roster::default(),
            views: Views::new(),
            ticks: 0,
            last_up: BTreeMap::new(),
        };
        fleet.run();
        fleet.history.clear();
        fleet
    }

    pub fn first(&mut self) -> &mut Cluster {
        self.clusters.get_mut(FIRST).unwrap()
    }

    pub fn processes(&self) -> Vec<Process> {
        self.roster.processes(&self.topology, GROUP)
    }

    pub fn apply(&mut self, words: &str) -> Result<Vec<String>, Refusal> {
        self.look();
        let new = topology(words);
        check(&self.topology, &new, GROUP, &self.databases, &self.views)?;
        self.roster.replace(&self.topology, &new, GROUP);
        self.topology = new;
        Ok(self.decide().steps)
    }

    /// A new coordinator knows nothing that was not stored.
    pub fn crash_coordinator(&mut self) {
        self.views.clear();
    }

    /// Lets a moment pass, then takes the coordinator's next decision without proposing its maps.
    pub fn tick(&mut self) -> Decision {
        self.ticks += 1;
        self.start_processes();
        for cluster in self.clusters.values_mut() {
            cluster.tick(&mut self.random, self.pace);
        }
        self.look();
        let decision = self.decide();
        for Change { cluster, map, .. } in &decision.changes {
            if map.version == self.clusters[cluster].map.version + 1 {
                invariants::check_change(&self.clusters[cluster], map);
            }
        }
        if let Some(cluster) = &decision.removed_cluster {
            self.history.push(format!("Forget {cluster}"));
            self.roster.forget(cluster);
            self.views.remove(cluster);
            self.clusters.remove(cluster);
        }
        decision
    }

    pub fn propose(&mut self, changes: Vec<Change>) {
        for change in changes {
            let Some(cluster) = self.clusters.get_mut(&change.cluster) else { continue };
            if cluster.leader().is_some() && change.map.version == cluster.map.version + 1 {
                cluster.map = change.map;
                self.history.push(change.description);
            }
        }
    }

    pub fn step(&mut self) -> Decision {
        let decision = self.tick();
        self.propose(decision.changes.clone());
        decision
    }

    /// Runs until no map has changed for longer than anything takes.
    pub fn run(&mut self) -> Decision {
        let mut quiet = 0;
        for _ in 0..2_000 {
            let decision = self.step();
            quiet = if decision.is_busy { 0 } else { quiet + 1 };
            if quiet > 2 * DEAD_AFTER_TICKS {
                return decision;
            }
        }
        panic!("it never comes to rest: {:#?}\n{:#?}", self.step().waiting_for, self.history.last_chunk::<12>());
    }

    fn decide(&self) -> Decision {
        decide(&Goal::all(&self.topology, &self.processes(), &ByName), &self.views, &self.policy)
    }

    fn start_processes(&mut self) {
        let processes = self.processes();
        for process in processes.iter().filter(|process| !process.is_leaving && !self.withheld.contains(&process.name))
        {
            let members: Vec<_> = processes.iter().filter(|other| other.cluster == process.cluster).collect();
            let cluster = self.clusters.entry(process.cluster.clone()).or_insert_with(|| {
                assert!(process.may_found);
                Cluster::found(&members)
            });
            cluster.machines.entry(process.name.clone()).or_insert_with(Machine::new);
        }
        for Cluster { machines, map, .. } in self.clusters.values_mut() {
            let is_listed = |name: &String| map.nodes.iter().any(|node| node.name == *name);
            machines.retain(|name, _| is_listed(name) || processes.iter().any(|process| process.name == *name));
        }
    }

    fn look(&mut self) {
        for (name, cluster) in &self.clusters {
            let mut view =
                View { map: self.views.get(name).map(|view| view.map.clone()).unwrap_or_default(), ..View::default() };
            view.map_age = self.views.get(name).map_or(Duration::ZERO, |view| view.map_age + Duration::from_secs(1));
            for node in cluster.machines.keys() {
                let health = cluster.health(node, &mut self.random);
                let last_up = self.last_up.entry(node.clone()).or_insert(self.ticks);
                if health.as_ref().is_some_and(|health| health.is_current) {
                    *last_up = self.ticks;
                } else if self.ticks - *last_up > DEAD_AFTER_TICKS {
                    view.dead.insert(node.clone());
                }
                let Some(health) = health else { continue };
                if let Some(map) = health.map.as_ref().filter(|map| map.version > view.map.version) {
                    (view.map, view.map_age) = (map.clone(), Duration::ZERO);
                }
                view.reports.insert(node.clone(), Report { address: node.clone(), health });
            }
            // A node that waits to be added has had no chance to be up.
            for node in cluster.machines.keys().filter(|node| view.node(node).is_none()) {
                self.last_up.remove(node);
            }
            if view.map.version > 0 {
                self.views.insert(name.clone(), view);
            }
        }
        self.roster.observe(&self.views);
    }
}
