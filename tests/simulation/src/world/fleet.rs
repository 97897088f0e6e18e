//! The machines of one region group: running them, and what can be done to them.

use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::time::Duration;

use dunlin_cluster::NodeStatus;
use dunlin_coordinator::{Process, Role, processes};
use dunlin_topology::Topology;
use futures_util::FutureExt;
use rand::rngs::StdRng;
use rand::{Rng, RngExt};
use turmoil::Sim;

use super::census::Census;
use super::network::Network;
use super::operator::Operator;
use super::process::{Ending, Launch, Life, Machine, Running};
use super::shape::GROUP;
use super::{Settings, Shape};
use crate::workload::SharedHistory;
use crate::{system, trace};

/// In simulated time. Whatever is waited for must come within this.
const PATIENCE: Duration = Duration::from_secs(90);

/// How often processes are started and stopped, and conditions are looked at.
const LOOK_INTERVAL: Duration = Duration::from_millis(20);

/// Segments that one connection may have in flight: more than any cut holds back.
const TCP_CAPACITY: usize = 1 << 14;

/// A healthy clock is within this of the true time.
const MAX_CLOCK_ERROR_MICROS: i64 = 30_000;

/// Machines are known by their place in `machines`, which never changes.
pub struct Fleet {
    pub random: StdRng,
    pub settings: Settings,
    pub machines: Vec<Machine>,
    pub history: SharedHistory,
    /// Whether a node may refuse its disk.
    pub allows_refusals: bool,
    /// `None` in a fleet without coordinators.
    pub(super) operator: Option<Operator>,
    pub(super) census: Census,
    /// What should be running, and the topology file that says so.
    pub(super) processes: Vec<Process>,
    file: Vec<u8>,
    network: Network,
    /// What each machine runs when it is next switched on.
    software: Vec<Rc<RefCell<Weak<Life>>>>,
    sim: Sim<'static>,
}

impl Fleet {
    /// The nodes of `shape` and their coordinators, about to start.
    pub fn new(shape: &Shape, settings: Settings, random: StdRng) -> Self {
        Self::of(shape, settings, random, Some(Operator::default()))
    }

    /// The nodes alone, whose map changes only if a scenario changes it.
    pub fn without_coordinators(shape: &Shape, settings: Settings, random: StdRng) -> Self {
        Self::of(shape, settings, random, None)
    }

    fn of(shape: &Shape, settings: Settings, mut random: StdRng, operator: Option<Operator>) -> Self {
        trace::event("fleets", format_args!("{shape}{settings:?}"));
        let sim = turmoil::Builder::new()
            .rng_seed(random.next_u64())
            .tick_duration(settings.step)
            .min_message_latency(Duration::from_millis(1))
            .max_message_latency(settings.max_latency)
            .tcp_capacity(TCP_CAPACITY)
            .enable_random_order()
            .build();
        let file = shape.file();
        let mut wanted = processes(&Topology::parse("topology", &file).expect("a shape is valid"), GROUP);
        wanted.retain(|process| operator.is_some() || process.role != Role::Coordinator);
        let (machines, history, census, processes, network, software) = Default::default();
        let mut fleet = Self {
            random,
            settings,
            machines,
            history,
            allows_refusals: false,
            operator,
            census,
            processes,
            file: Vec::new(),
            network,
            software,
            sim,
        };
        fleet.set_processes(wanted, file);
        fleet
    }

    /// Gives each new process a machine. One that comes back finds its old disk.
    pub(super) fn set_processes(&mut self, mut processes: Vec<Process>, file: Vec<u8>) {
        // The founders come first, and a founding node's number in the map is its place in `machines`.
        processes.sort_by_key(|process| process.name.rsplit('.').next().map(str::to_owned));
        for process in &processes {
            match self.machines.iter_mut().find(|machine| machine.process.name == process.name) {
                Some(machine) => machine.process = process.clone(),
                None => self.add_machine(process.clone()),
            }
        }
        (self.processes, self.file) = (processes, file);
    }

    fn add_machine(&mut self, process: Process) {
        let software: Rc<RefCell<Weak<Life>>> = Rc::default();
        self.software.push(software.clone());
        self.sim.host(process.name.as_str(), move || {
            let life = software.borrow().upgrade();
            async move { life.ok_or("the machine is off")?.run().await }
        });
        let address = self.sim.lookup(process.name.as_str());
        self.sim.crash(address);
        let (disk, hardware) = Default::default();
        let machine =
            self.machines.push_mut(Machine { process, address, disk, hardware, holds: 0, ending: None, life: None });
        let mut hardware = machine.hardware.lock();
        hardware.job_delay_chance = self.settings.job_delay_chance;
        hardware.clock_error_micros = self.random.random_range(-MAX_CLOCK_ERROR_MICROS..MAX_CLOCK_ERROR_MICROS);
    }

    pub fn name(&self, index: usize) -> &str {
        &self.machines[index].process.name
    }

    /// The machines whose processes should be running.
    pub fn members(&self) -> Vec<usize> {
        (0..self.machines.len()).filter(|&index| self.is_member(index)).collect()
    }

    fn is_member(&self, index: usize) -> bool {
        self.processes.iter().any(|process| process.name == self.name(index))
    }

    /// `None` while the process is down.
    pub fn status(&self, index: usize) -> Option<NodeStatus> {
        Some(self.machines[index].life.as_ref()?.running.borrow().as_ref()?.node.status())
    }

    /// Ends the process at once, and keeps it down until [`Fleet::restart`]. What it wrote still reaches the disk.
    pub fn kill(&mut self, index: usize) {
        self.machines[index].holds += 1;
        self.switch_off(index);
    }

    /// The same, but whatever was not synced is gone.
    pub fn cut_power(&mut self, index: usize) {
        self.kill(index);
        self.machines[index].disk.crash();
    }

    /// Has the process shut down, and keeps it down until [`Fleet::restart`].
    pub fn stop(&mut self, index: usize) {
        self.machines[index].holds += 1;
        self.machines[index].life.iter().for_each(|life| life.stop.notify_one());
    }

    pub fn restart(&mut self, index: usize) {
        self.machines[index].holds -= 1;
        self.machines[index].ending = None;
    }

    /// Takes a node out of a fleet that has no coordinators to do so.
    pub fn retire(&mut self, index: usize) {
        self.processes.retain(|process| process.name != self.machines[index].process.name);
    }

    /// Holds back what the one sends to the other, until [`Fleet::mend`].
    pub fn cut(&self, from: usize, to: usize) {
        self.network.cut(self.machines[from].address, self.machines[to].address);
    }

    pub fn mend(&self, from: usize, to: usize) {
        self.network.mend(self.machines[from].address, self.machines[to].address);
    }

    /// Breaks their connections, and loses what the one has sent and the other has not read.
    pub fn reset(&self, from: usize, to: usize) {
        self.network.reset(self.machines[from].address, self.machines[to].address);
    }

    /// Lets messages between the two take up to `latency`.
    pub fn set_max_latency(&self, one: usize, other: usize, latency: Duration) {
        self.sim.set_link_max_message_latency(self.machines[one].address, self.machines[other].address, latency);
    }

    /// Holds up the machine's blocking jobs, which is all that it does with its disk.
    pub fn stall(&self, index: usize, duration: Duration) {
        let end = system::elapsed() + duration;
        self.machines[index].hardware.lock().stalls.push((end, end));
    }

    /// Holds up only the jobs of the next moment, for longer than a lease, and lets later ones overtake them.
    pub fn stall_next_jobs(&self, index: usize) {
        let (now, lease) = (system::elapsed(), Duration::from_millis(self.settings.log.election_ms));
        self.machines[index].hardware.lock().stalls.push((now + 2 * self.settings.step, now + 2 * lease));
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = system::elapsed() + duration;
        while system::elapsed() < end {
            self.step();
        }
    }

    pub fn wait_until(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) {
        let deadline = system::elapsed() + PATIENCE;
        while !is_done(self) {
            assert!(system::elapsed() < deadline, "progress: waited in vain for {what}\n{}", self.describe());
            self.run_for(LOOK_INTERVAL);
        }
    }

    /// Runs `work` in the process on a machine, which must stay up, while time goes on.
    pub fn run_on<F>(&mut self, index: usize, what: &str, work: impl FnOnce(Running) -> F) -> F::Output
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let running = self.machines[index].running().expect("the process is up");
        let task = running.runtime.clone().spawn(work(running));
        self.wait_until(what, |_| task.is_finished());
        task.now_or_never().and_then(Result::ok).expect("the process stays up")
    }

    fn step(&mut self) {
        let looks = || system::elapsed().as_millis() / LOOK_INTERVAL.as_millis();
        let before = looks();
        if let Err(error) = self.sim.step() {
            panic!("a process cannot start: {error}");
        }
        system::set_elapsed(system::elapsed() + self.settings.step);
        if looks() > before {
            self.take_census();
            self.operate();
            (0..self.machines.len()).for_each(|index| self.supervise(index));
        }
    }

    /// Keeps the process running if it should be, as `dunlin cluster up` or Kubernetes does.
    fn supervise(&mut self, index: usize) {
        let is_member = self.is_member(index);
        let machine = &mut self.machines[index];
        if let Some(life) = &machine.life {
            machine.ending = life.ending.take();
            if let Some(Ending::Failed(error)) = &machine.ending {
                assert!(self.allows_refusals, "{} has stopped by itself: {error}", machine.process.name);
            }
            if machine.ending.is_some() || !is_member {
                self.switch_off(index);
            }
            return;
        }
        let has_ended_for_good = match machine.ending {
            Some(Ending::Failed(_)) => true,
            Some(Ending::Removed) => machine.process.is_leaving,
            Some(Ending::Stopped) | None => false,
        };
        if is_member && machine.holds == 0 && !has_ended_for_good {
            self.switch_on(index);
        }
    }

    fn switch_on(&mut self, index: usize) {
        trace::event("process starts", self.name(index));
        let machine = &mut self.machines[index];
        let launch = Launch {
            seed: self.random.next_u64(),
            process: machine.process.clone(),
            processes: self.processes.clone(),
            file: self.file.clone(),
            settings: self.settings.clone(),
            disk: machine.disk.clone(),
            hardware: machine.hardware.clone(),
            network: self.network.clone(),
            history: self.history.clone(),
        };
        let (stop, running, ending) = Default::default();
        let life = machine.life.insert(Rc::new(Life { launch, stop, running, ending }));
        self.software[index].replace(Rc::downgrade(life));
        self.sim.bounce(machine.address);
    }

    fn switch_off(&mut self, index: usize) {
        if self.machines[index].life.take().is_some() {
            self.sim.crash(self.machines[index].address);
        }
    }

    fn describe(&self) -> String {
        let line = |index| match self.status(index) {
            Some(status) => format!("{status:?}\n"),
            None => format!("{} is down: {:?}\n", self.name(index), self.machines[index].ending),
        };
        let operator = self.operator.iter().map(|operator| format!("{}\n", operator.last_answer));
        operator.chain(self.members().into_iter().map(line)).collect()
    }
}
