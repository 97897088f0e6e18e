//! Draws faults, does them, and heals each in its own time.
//!
//! Each run uses only some kinds of fault, which finds more than using all in every run, as one kind can hide another.
//! Any number of machines may be down or cut off at once. Only what is lost for good is rationed, to what the product
//! promises to survive: one replica of three or more until the fleet is whole again, and one wrong clock.

use std::collections::BTreeMap;
use std::time::Duration;

use dunlin_coordinator::Role;
use dunlin_store::Disk;
use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::victims::{begin, both_ways, crossing, draw_length, draw_victims, names, replica_of, reversed};
use crate::world::{Fleet, Shape};
use crate::{system, trace};

/// The fewest replicas that can bear a loss or a wrong clock.
const SAFE_REPLICAS: usize = 3;

/// A run costs about the square of its size, so a topology grows only while it has fewer machines.
const MAX_MACHINES: usize = 10;

const DAY_MICROS: i64 = 86_400_000_000;

type Fault = fn(&mut Nemesis, &mut Fleet);
type Action = Box<dyn FnOnce(&mut Fleet)>;

const FAULTS: &[Fault] = &[
    Nemesis::cut_power,
    Nemesis::kill,
    Nemesis::stop,
    Nemesis::black_out,
    Nemesis::partition,
    Nemesis::cut_one_way,
    Nemesis::cut_one_link,
    Nemesis::reset_connections,
    Nemesis::delay,
    Nemesis::stall_disks,
    Nemesis::freeze,
    Nemesis::stutter,
    Nemesis::move_clock,
];

const CHANGES: &[Fault] = &[Nemesis::reshape, Nemesis::reshape, Nemesis::destroy];

pub struct Nemesis {
    /// What is yet to be done, by its time.
    agenda: BTreeMap<Duration, Vec<Action>>,
    /// The last topology to be wanted.
    shape: Shape,
    /// Above the number of any node or replica so far.
    unused_number: u32,
    is_safe: bool,
    wrong_clock: usize,
    has_been_whole: bool,
    may_lose: bool,
}

impl Nemesis {
    pub fn new(fleet: &mut Fleet, shape: Shape) -> Self {
        let (is_safe, wrong_clock) = (shape.0.len() >= SAFE_REPLICAS, fleet.random.random_range(0..shape.0.len()));
        let agenda = BTreeMap::new();
        let mut nemesis =
            Self { agenda, shape, unused_number: 6, is_safe, wrong_clock, has_been_whole: false, may_lose: false };
        if fleet.random.random_bool(0.3) {
            nemesis.move_clock(fleet);
        }
        nemesis
    }

    /// Begins faults for `duration`, and returns when all have been healed.
    pub fn rage(mut self, fleet: &mut Fleet, duration: Duration) {
        let kinds = fleet.random.random_range(2..=6);
        let mut faults: Vec<Fault> = FAULTS.sample(&mut fleet.random, kinds).copied().collect();
        // A loss needs a whole fleet, and so is often passed over.
        faults.extend(fleet.random.random_bool(0.6).then_some(Nemesis::lose_data as Fault));
        if fleet.machines.iter().any(|machine| machine.is_coordinator()) {
            faults.extend(CHANGES.iter().filter(|_| fleet.random.random()));
        }
        let (end, longest_gap_ms) = (system::elapsed() + duration, fleet.random.random_range(1_000..3_000));
        loop {
            let next = system::elapsed() + Duration::from_millis(fleet.random.random_range(0..longest_gap_ms));
            if next > end {
                return self.follow_agenda(fleet, Duration::MAX);
            }
            self.follow_agenda(fleet, next);
            fleet.run_for(next.saturating_sub(system::elapsed()));
            if fleet.is_whole() {
                (self.has_been_whole, self.may_lose) = (true, self.is_safe);
            }
            faults.choose(&mut fleet.random).expect("there are some")(&mut self, fleet);
        }
    }

    fn follow_agenda(&mut self, fleet: &mut Fleet, until: Duration) {
        while let Some(entry) = self.agenda.first_entry().filter(|entry| *entry.key() <= until) {
            let (time, actions) = entry.remove_entry();
            fleet.run_for(time.saturating_sub(system::elapsed()));
            actions.into_iter().for_each(|action| action(fleet));
        }
    }

    fn after(&mut self, delay: Duration, action: impl FnOnce(&mut Fleet) + 'static) {
        self.agenda.entry(system::elapsed() + delay).or_default().push(Box::new(action));
    }

    fn cut_power(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: power cuts", fleet);
        // A machine without power does not close its connections.
        self.sever(fleet, crossing(fleet, &victims), length, true);
        self.take_down(fleet, &victims, length, Fleet::cut_power);
    }

    fn kill(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: kills", fleet);
        self.take_down(fleet, &victims, length, Fleet::kill);
    }

    fn stop(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: orderly restarts", fleet);
        self.take_down(fleet, &victims, length, Fleet::stop);
    }

    fn take_down(&mut self, fleet: &mut Fleet, victims: &[usize], length: Duration, how: fn(&mut Fleet, usize)) {
        for &victim in victims {
            how(fleet, victim);
            self.after(length, move |fleet| fleet.restart(victim));
        }
    }

    /// Every machine loses power while all disks but the victims' are slow, and the victims come back last. So the others
    /// must have kept whatever they said that they had.
    fn black_out(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: blackouts", fleet);
        let warning = Duration::from_millis(fleet.random.random_range(0..400));
        for index in fleet.members() {
            let is_victim = victims.contains(&index);
            if !is_victim {
                fleet.stall(index, warning);
            }
            let outage = Duration::from_millis(fleet.random.random_range(20..200));
            self.after(warning.saturating_sub(fleet.settings.step), move |fleet| fleet.cut_power(index));
            self.after(warning + outage + length * u32::from(is_victim), move |fleet| fleet.restart(index));
        }
    }

    fn partition(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: partitions", fleet);
        let is_lossy = fleet.random.random();
        self.sever(fleet, both_ways(crossing(fleet, &victims)), length, is_lossy);
    }

    fn cut_one_way(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: one-way cuts", fleet);
        let (is_incoming, is_lossy) = fleet.random.random();
        let links = crossing(fleet, &victims);
        self.sever(fleet, if is_incoming { reversed(links) } else { links }, length, is_lossy);
    }

    /// The victims lose one neighbour, and both sides still reach the rest.
    fn cut_one_link(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: partial partitions", fleet);
        let mut links = crossing(fleet, &victims);
        links.retain(|&(from, to)| fleet.machines[from].process.cluster == fleet.machines[to].process.cluster);
        let neighbour = links.choose(&mut fleet.random).map(|&(_, to)| to);
        links.retain(|&(_, to)| Some(to) == neighbour);
        self.sever(fleet, both_ways(links), length, false);
    }

    /// Requests arrive for a moment, and their replies are lost.
    fn reset_connections(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: connection resets", fleet);
        self.sever(fleet, crossing(fleet, &victims), length / 10, true);
    }

    fn sever(&mut self, fleet: &Fleet, links: Vec<(usize, usize)>, length: Duration, is_lossy: bool) {
        for (from, to) in links {
            fleet.cut(from, to);
            self.after(length, move |fleet| {
                if is_lossy {
                    fleet.reset(from, to);
                }
                fleet.mend(from, to);
            });
        }
    }

    fn delay(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: slow links", fleet);
        let latency = Duration::from_millis(fleet.random.random_range(100..1_000));
        for (from, to) in crossing(fleet, &victims) {
            fleet.set_max_latency(from, to, latency);
            self.after(length, move |fleet| fleet.set_max_latency(from, to, fleet.settings.max_latency));
        }
    }

    fn stall_disks(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: stalled disks", fleet);
        victims.into_iter().for_each(|victim| fleet.stall(victim, length));
        self.after(length, |_| ());
    }

    /// The victims neither talk nor write, and their disks wake last.
    fn freeze(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: freezes", fleet);
        let stall = length + Duration::from_millis(fleet.random.random_range(0..500));
        victims.iter().for_each(|&victim| fleet.stall(victim, stall));
        self.sever(fleet, both_ways(crossing(fleet, &victims)), length, false);
        self.after(stall, |_| ());
    }

    /// The victims hear nothing, and are then slow to apply what they hear while they go on with all else.
    fn stutter(&mut self, fleet: &mut Fleet) {
        let (victims, length) = begin("fault: stutters", fleet);
        self.sever(fleet, reversed(crossing(fleet, &victims)), length, false);
        self.after(length, move |fleet| victims.into_iter().for_each(|victim| fleet.stall_next_jobs(victim)));
    }

    /// It is never put right.
    fn move_clock(&mut self, fleet: &mut Fleet) {
        if self.is_safe {
            let error = fleet.random.random_range(-DAY_MICROS..DAY_MICROS) >> fleet.random.random_range(0..16);
            trace::event("fault: clock jumps", format_args!("{} to {error:+} µs", fleet.name(self.wrong_clock)));
            fleet.machines[self.wrong_clock].hardware.lock().clock_error_micros = error;
        }
    }

    fn lose_data(&mut self, fleet: &mut Fleet) {
        let Some(victims) = self.draw_lost(fleet) else { return };
        let (kind, engine) = match fleet.random.random_range(0..4) {
            0 => ("fault: lost logs", Some("log")),
            1 => ("fault: lost stores", Some("store")),
            _ => ("fault: wiped disks", None),
        };
        let length = draw_length(fleet);
        trace::event(kind, format_args!("{} for {length:?}", names(fleet, &victims)));
        self.take_down(fleet, &victims, length, Fleet::cut_power);
        for disk in victims.into_iter().map(|victim| &fleet.machines[victim].disk) {
            match engine {
                Some(engine) => disk.set_aside(engine).expect("the disk works"),
                None => disk.wipe(),
            }
        }
    }

    /// The victims never come back, and a new topology replaces them.
    fn destroy(&mut self, fleet: &mut Fleet) {
        let Some(victims) = self.draw_lost(fleet) else { return };
        let process = fleet.machines[victims[0]].process.clone();
        let is_theirs = |number: &u32| Shape::replica_name(*number) == process.replica;
        let replica = self.shape.0.keys().copied().find(is_theirs).expect("a whole fleet has the wanted shape");
        let (victims, new) =
            (if process.role == Role::Data { victims } else { replica_of(fleet, victims[0]) }, self.take_number());
        if victims.len() == 1 {
            let nodes = &mut self.shape.0.get_mut(&replica).expect("it was just found").data_nodes;
            nodes.retain(|node| !process.name.ends_with(&format!(".{node}")));
            nodes.insert(new);
        } else {
            self.shape.0.remove(&replica);
            self.shape.add_replica(new);
        }
        trace::event("fault: machines lost for good", format_args!("{}, for {}", names(fleet, &victims), self.shape));
        victims.into_iter().for_each(|victim| fleet.cut_power(victim));
        fleet.want(&self.shape);
    }

    /// One machine or one replica, if the fleet can spare it.
    fn draw_lost(&mut self, fleet: &mut Fleet) -> Option<Vec<usize>> {
        std::mem::take(&mut self.may_lose).then_some(())?;
        let victim = draw_victims(fleet)[0];
        Some(if fleet.random.random_bool(0.3) { replica_of(fleet, victim) } else { vec![victim] })
    }

    fn reshape(&mut self, fleet: &mut Fleet) {
        // All the founders of a cluster must be given the same topology.
        if !self.has_been_whole {
            return;
        }
        let (before, may_grow, new) = (self.shape.clone(), fleet.members().len() < MAX_MACHINES, self.take_number());
        let may_shrink = self.shape.0.len() > if self.is_safe { SAFE_REPLICAS } else { 1 };
        let (&number, replica) = self.shape.0.iter_mut().choose(&mut fleet.random).expect("there is a replica");
        let old = *replica.data_nodes.iter().choose(&mut fleet.random).expect("it has a node");
        // Nodes 0 and 1 may have been here before, and then come back with the disks that they left with.
        let is_usable = |node: &u32| {
            let name = format!("{}.{node}", Shape::replica_name(number));
            !replica.data_nodes.contains(node)
                && fleet.machines.iter().all(|it| it.process.name != name || it.holds == 0)
        };
        let added = (0..2).find(is_usable).unwrap_or(new);
        match fleet.random.random_range(0..7) {
            6 => self.shape.prefer(number),
            0 | 1 if replica.data_nodes.len() > 1 => replica.data_nodes.retain(|&node| node != old),
            2 if may_shrink => drop(self.shape.0.remove(&number)),
            2 if may_grow => self.shape.add_replica(new),
            3 if may_grow || replica.has_query_node => replica.has_query_node ^= true,
            0 | 4 if may_grow => replica.data_nodes.extend([added]),
            _ if may_grow => replica.data_nodes = &replica.data_nodes ^ &[old, added].into(),
            _ => {}
        }
        if self.shape != before {
            trace::event("topologies wanted", &self.shape);
            fleet.want(&self.shape);
            self.may_lose = false;
        }
    }

    fn take_number(&mut self) -> u32 {
        self.unused_number += 1;
        self.unused_number - 1
    }
}
