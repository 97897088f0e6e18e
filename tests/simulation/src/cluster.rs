//! Three simulated replicas, and the faults that can be done to them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dunlin_cluster::{DataNode, LogSettings, Member, NodeConfig, NodeError, NodeStatus};
use dunlin_kv::{Rerunner, Storage, Timestamp};
use dunlin_store::MemoryDisk;
use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use turmoil::Sim;

use crate::bank::{self, Books, HeadTeller};
use crate::machine::{PEER_PORT, START_MICROS, SimulatedHost, SimulatedTransport};

pub const REPLICAS: usize = 3;

/// Each node's replica is its name up to the dash, and its number in the map is its place here.
pub const NAMES: [&str; 7] = ["north-0", "east-0", "west-0", "north-1", "east-1", "west-1", "north-q"];

pub const CLUSTER: &str = "simulated";
pub const SECRET: &str = "a secret";

const TELLERS: usize = 7;

/// In simulated time. Whatever a scenario waits for must come within this.
pub const PATIENCE: Duration = Duration::from_secs(30);

const DAY_MICROS: i64 = 86_400_000_000;

/// What outlives a node's process.
#[derive(Default)]
struct Machine {
    disk: MemoryDisk,
    node: Option<DataNode>,
    /// Sampled by the node's own host, as outside it the clock is the real one.
    status: Option<NodeStatus>,
    refusal: Option<NodeError>,
    /// It has left the cluster, and is not expected back.
    is_retired: bool,
}

pub struct Cluster {
    pub sim: Sim<'static>,
    pub random: StdRng,
    machines: Vec<Rc<RefCell<Machine>>>,
    books: Rc<RefCell<Books>>,
}

impl Cluster {
    /// One node in each replica, up and taking transfers.
    pub fn start(seed: u64) -> Self {
        Self::start_with(seed, REPLICAS)
    }

    /// The first `size` of [`NAMES`], up and taking transfers.
    pub fn start_with(seed: u64, size: usize) -> Self {
        let sim = turmoil::Builder::new()
            .rng_seed(seed)
            .simulation_duration(Duration::from_secs(3600))
            .min_message_latency(Duration::from_millis(1))
            .max_message_latency(Duration::from_millis(15))
            .tcp_capacity(1 << 14)
            .build();
        let random = StdRng::seed_from_u64(seed);
        let machines = (0..size).map(|_| Rc::default()).collect();
        let mut cluster = Self { sim, random, machines, books: Rc::default() };
        let wrong_clock = cluster.random.random_range(0..REPLICAS);
        for index in 0..size {
            cluster.add_host(index, if index == wrong_clock { DAY_MICROS } else { 0 });
        }
        cluster.wait_until_whole();
        cluster.expect_progress();
        cluster
    }

    fn add_host(&mut self, index: usize, clock_error_micros: i64) {
        let (machine, books) = (self.machines[index].clone(), self.books.clone());
        let size = self.machines.len();
        let seeds = RefCell::new(StdRng::seed_from_u64(self.random.next_u64()));
        self.sim.host(NAMES[index], move || {
            let mut random = StdRng::seed_from_u64(seeds.borrow_mut().next_u64());
            let (machine, books) = (machine.clone(), books.clone());
            async move {
                let host = Arc::new(SimulatedHost::new(random.next_u64(), clock_error_micros));
                let transport = SimulatedTransport::listen().await?;
                let disk = machine.borrow().disk.clone();
                let node = DataNode::start(config(index, size), host, Arc::new(disk), Arc::new(transport)).await?;
                machine.borrow_mut().node = Some(node.clone());
                tokio::task::spawn_local(sample_status(node.clone(), machine.clone()));
                let head: Arc<dyn Rerunner> =
                    Arc::new(HeadTeller { node: node.clone(), has_every_shard: size == REPLICAS });
                node.serve_reruns(Arc::downgrade(&head));
                for _ in 0..TELLERS / size {
                    let random = StdRng::seed_from_u64(random.next_u64());
                    tokio::task::spawn_local(bank::teller(node.clone(), books.clone(), random));
                }
                match node.stopped().await {
                    refusal @ (NodeError::ForeignDirectory { .. } | NodeError::DamagedDirectory { .. }) => {
                        machine.borrow_mut().refusal = Some(refusal)
                    }
                    fault => return Err(fault.into()),
                }
                Ok(())
            }
        });
    }

    /// `None` while the node is down.
    pub fn status(&self, index: usize) -> Option<NodeStatus> {
        self.machines[index].borrow().status.clone()
    }

    /// Of every node that has not been retired.
    pub fn statuses(&self) -> Vec<Option<NodeStatus>> {
        (0..self.machines.len())
            .filter(|&index| !self.machines[index].borrow().is_retired)
            .map(|it| self.status(it))
            .collect()
    }

    pub fn disk(&self, index: usize) -> MemoryDisk {
        self.machines[index].borrow().disk.clone()
    }

    /// Gives a node that is down another disk.
    pub fn replace_disk(&mut self, index: usize, disk: MemoryDisk) {
        self.machines[index].borrow_mut().disk = disk;
    }

    /// Why the node stopped by itself, if it did.
    pub fn refusal(&self, index: usize) -> Option<NodeError> {
        self.machines[index].borrow().refusal.clone()
    }

    /// Cuts the power: whatever was not synced is gone.
    pub fn crash(&mut self, index: usize) {
        self.machines[index].borrow_mut().node = None;
        self.machines[index].borrow_mut().status = None;
        self.sim.crash(NAMES[index]);
        self.disk(index).crash();
    }

    pub fn retire(&mut self, index: usize) {
        self.crash(index);
        self.machines[index].borrow_mut().is_retired = true;
    }

    pub fn restart(&mut self, index: usize) {
        self.sim.bounce(NAMES[index]);
    }

    /// The first nodes of the other two replicas.
    pub fn others(index: usize) -> [usize; 2] {
        [(index + 1) % REPLICAS, (index + 2) % REPLICAS]
    }

    /// The node that a majority takes for the leader, once there is one.
    pub fn leader(&mut self) -> usize {
        let agreed = |cluster: &Self| {
            let opinions: Vec<_> = (0..REPLICAS).filter_map(|index| cluster.status(index)?.leader).collect();
            NAMES.iter().position(|name| opinions.iter().filter(|opinion| opinion == name).count() >= 2)
        };
        self.wait_until("a leader", |cluster| agreed(cluster).is_some());
        agreed(self).expect("no time has passed")
    }

    pub fn acknowledged(&self) -> usize {
        self.books.borrow().acknowledged.len()
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = self.sim.elapsed() + duration;
        self.wait_until("time to pass", |cluster| cluster.sim.elapsed() >= end);
    }

    pub fn wait_until(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) {
        let deadline = self.sim.elapsed() + PATIENCE;
        while !is_done(self) {
            assert!(self.sim.elapsed() < deadline, "waited in vain for {what}: {:#?}", self.statuses());
            self.sim.step().expect("no node fails");
        }
    }

    pub fn expect_progress(&mut self) {
        let wanted = self.acknowledged() + self.random.random_range(10..30);
        self.wait_until("more transfers", |cluster| cluster.acknowledged() >= wanted);
    }

    pub fn wait_until_whole(&mut self) {
        self.wait_until("every node to be ready, with its data, and three to vote", |cluster| {
            let statuses = cluster.statuses();
            let is_well = |status: &Option<NodeStatus>| status.as_ref().is_some_and(|it| it.ready && !it.is_filling);
            statuses.iter().all(is_well) && statuses.iter().flatten().filter(|it| it.voter).count() == REPLICAS
        });
    }

    /// Demands progress, then audits every replica and compares their digests.
    pub fn verify(mut self) {
        self.wait_until_whole();
        self.expect_progress();
        let acknowledged = self.books.borrow().acknowledged.clone();
        let time = acknowledged.values().copied().max().expect("there was progress");
        let observed: Vec<_> = self.books.borrow().observed.iter().copied().filter(|(read, _)| *read <= time).collect();
        let true_time = Timestamp::from_micros(START_MICROS).saturating_add(self.sim.elapsed());
        assert!((time.micros() - true_time.micros()).abs() < 1_000_000, "log time followed the wrong clock");

        let nodes: Vec<DataNode> = self.machines.iter().filter_map(|machine| machine.borrow().node.clone()).collect();
        let audit = async move {
            for node in &nodes {
                let entries = bank::read_all(node, time).await?;
                bank::audit(&entries, &acknowledged);
                bank::audit_observations(&entries, &observed);
                assert_eq!(node.digest(time).await?, nodes[0].digest(time).await?, "the replicas differ");
            }
            Ok(())
        };
        self.sim.client("auditor", async move { tokio::time::timeout(PATIENCE, audit).await? });
        self.sim.run().expect("the audit completes");
    }
}

async fn sample_status(node: DataNode, machine: Rc<RefCell<Machine>>) {
    loop {
        machine.borrow_mut().status = Some(node.status());
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

pub fn address(name: &str) -> String {
    format!("{name}:{PEER_PORT}")
}

fn config(index: usize, size: usize) -> NodeConfig {
    let member = |name: &&str| Member {
        name: name.to_string(),
        address: address(name),
        replica: name[..name.len() - 2].to_owned(),
        is_query_node: name.ends_with('q'),
    };
    NodeConfig {
        cluster: CLUSTER.to_owned(),
        name: NAMES[index].to_owned(),
        members: NAMES[..size].iter().map(member).collect(),
        may_found: true,
        directory: Default::default(),
        secret: SECRET.to_owned(),
        // Little is retained and copies are slow, so that trimming and copying overlap with everything else.
        log: LogSettings { retained_entries: 30, copy_bytes_per_second: 20_000, ..LogSettings::default() },
    }
}
