//! The local processes of one region group.

use std::time::Instant;

use dunlin_api::{Client, LocalGroup};
use dunlin_coordinator::{Desired, Process, Role};
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tokio::sync::{mpsc, watch as channel};

use super::child::{self, Children, Handle};
use super::endpoint::Endpoint;
use super::layout::Layout;
use super::watch::{self, Event, Health, Task, Wish};
use crate::problem::Result;

pub struct Group {
    pub name: String,
    pub endpoint: Endpoint,
    /// What its coordinators last asked for.
    pub desired: Desired,
    is_complete: bool,
    locals: Vec<Local>,
    coordinators: channel::Sender<Vec<Client>>,
    events: mpsc::Sender<Event>,
    _watch: Task,
}

/// A process that is wanted, or that has yet to stop.
pub struct Local {
    pub process: Process,
    url: String,
    client: Client,
    /// Of the process that last ran it.
    pid: u32,
    child: Option<Handle>,
    health: Option<Health>,
    has_answered: bool,
    has_been_ready: bool,
    /// When the topology dropped it.
    retired_at: Option<Instant>,
    _watch: Task,
}

impl Group {
    /// A group with no processes yet.
    pub fn new(name: String, desired: Desired, endpoint: Endpoint, events: mpsc::Sender<Event>) -> Self {
        let (coordinators, clients) = channel::channel(Vec::new());
        let watch = watch::group(name.clone(), clients, events.clone());
        Self { name, endpoint, desired, is_complete: false, locals: Vec::new(), coordinators, events, _watch: watch }
    }

    pub fn local(&mut self, name: &str) -> Option<&mut Local> {
        self.locals.iter_mut().find(|local| local.process.name == name)
    }

    pub fn hear(&mut self, Wish { mut desired, is_complete }: Wish) {
        // This command may have seen a cluster founded before its coordinators did.
        let is_founded =
            |cluster: &str| self.desired.processes.iter().any(|old| old.cluster == cluster && !old.may_found);
        desired.processes.iter_mut().for_each(|process| process.may_found &= !is_founded(&process.cluster));
        if is_complete && desired.processes.iter().all(|process| process.is_leaving) {
            // The group has been removed, and its coordinators stayed only to say so.
            desired.processes.clear();
        }
        (self.desired, self.is_complete) = (desired, is_complete);
    }

    /// Starts the processes that are new, and stops those that are no longer wanted. One that has died stays dead.
    pub fn align(&mut self, layout: &mut Layout, children: &mut Children, is_first_run: bool) -> Result<()> {
        for process in &mut self.desired.processes {
            let shows_founding = |local: &Local| local.process.cluster == process.cluster && local.has_been_ready;
            process.may_found &= !self.locals.iter().filter(|local| !local.is_retired()).any(shows_founding);
        }
        for local in &mut self.locals {
            match self.desired.processes.iter().find(|process| process.name == local.process.name) {
                Some(process) => local.process = process.clone(),
                None => local.retire(),
            }
        }
        for Local { process, .. } in
            self.locals.extract_if(.., |local| local.is_retired() && !local.is_stopping(layout))
        {
            if layout.is_data_in_use(&process) {
                tracing::warn!("{} has been removed but has not stopped; its data stays", process.name);
                continue;
            }
            // Other nodes have copies of all that it held, unless its whole cluster has gone.
            let has_heirs = self.desired.processes.iter().any(|heir| heir.cluster == process.cluster);
            if has_heirs { layout.delete_data(&process)? } else { layout.set_data_aside(&process)? }
        }

        layout.prepare(&self.desired)?;
        for process in self.desired.processes.clone() {
            if self.local(&process.name).is_none() {
                let local = self.start(process, layout, children, is_first_run)?;
                self.locals.push(local);
            }
        }
        let (coordinators, nodes): (Vec<_>, Vec<_>) =
            self.locals.iter().partition(|local| local.process.role == Role::Coordinator);
        self.endpoint.proxy.set_nodes(&nodes.iter().map(|node| node.url.clone()).collect::<Vec<_>>());
        self.coordinators.send_replace(coordinators.iter().map(|local| local.client.clone()).collect());
        Ok(())
    }

    fn start(&self, process: Process, layout: &Layout, children: &mut Children, is_first_run: bool) -> Result<Local> {
        let mut child = None;
        // Someone may have run the command of a process before the topology took it back.
        if is_first_run || !layout.is_listening(&process) {
            if !is_first_run {
                tracing::info!("starting {}", process.name);
                layout.set_data_aside(&process)?;
            }
            child = Some(children.spawn(&process.name, &layout.command(&process))?);
        } else {
            tracing::warn!("not starting {}, since something already listens on its port", process.name);
        }
        let url = layout.url(&process);
        let client = layout.security.client(&url)?;
        let proxy = self.endpoint.proxy.clone();
        Ok(Local {
            _watch: watch::process(process.clone(), url.clone(), client.clone(), proxy, self.events.clone()),
            pid: child.as_ref().map_or(0, |child| child.pid),
            process,
            url,
            client,
            child,
            health: None,
            has_answered: false,
            has_been_ready: false,
            retired_at: None,
        })
    }

    /// The processes that are meant to stay and have yet to be ready.
    pub fn awaited(&self) -> impl Iterator<Item = &Local> {
        self.locals.iter().filter(|local| !(local.has_been_ready || local.process.is_leaving || local.is_retired()))
    }

    pub fn has_retired_processes(&self) -> bool {
        self.locals.iter().any(Local::is_retired)
    }

    pub fn is_gone(&self) -> bool {
        self.desired.processes.is_empty() && self.locals.is_empty()
    }

    pub fn summary(&self) -> LocalGroup {
        let is_in_flux = |local: &Local| local.is_retired() || local.child.is_some() && !local.has_been_ready;
        let is_settled = self.is_complete && !self.locals.iter().any(is_in_flux);
        let settled_revision = is_settled.then_some(self.desired.revision);
        LocalGroup { name: self.name.clone(), url: self.endpoint.url.clone(), settled_revision }
    }

    /// Its entries in `cluster.json`. A process that is starting is left out until it answers.
    pub fn describe(&self, layout: &Layout) -> Vec<Value> {
        let describe = |Local { process, url, pid, .. }: &Local| {
            json!({
                "name": process.name,
                "role": process.role,
                "replica": process.replica,
                "url": url,
                "pid": pid,
                "command": layout.command(process),
                "data": layout.data(process).to_string_lossy(),
            })
        };
        self.locals
            .iter()
            .filter(|local| local.pid != 0 && (local.has_answered || local.child.is_none()))
            .map(describe)
            .collect()
    }
}

impl Local {
    pub fn note_health(&mut self, health: Option<Health>) {
        // A process left over from an earlier run may answer on the port of a child that is about to fail.
        let is_stranger = |health: &Health| !self.has_answered && self.child.is_some() && health.pid != self.pid;
        self.health = health.filter(|health| !is_stranger(health));
        let Some(Health { pid, ready }) = self.health else { return };
        if std::mem::replace(&mut self.pid, pid) != pid {
            tracing::info!("{} is running again, as process {pid}", self.process.name);
        }
        self.has_answered = true;
        self.has_been_ready |= ready;
        if self.is_retired() && self.child.is_none() {
            child::send(Signal::SIGTERM, pid);
        }
    }

    /// Records that its child has ended, and says whether that was meant to happen.
    pub fn note_exit(&mut self) -> bool {
        if let Some(child) = self.child.take() {
            self.health = self.health.filter(|health| health.pid != child.pid);
        }
        self.is_retired() || self.process.is_leaving
    }

    fn is_retired(&self) -> bool {
        self.retired_at.is_some()
    }

    /// One that someone else started cannot be waited for or killed, so its lock stands in, for a time.
    fn is_stopping(&self, layout: &Layout) -> bool {
        let is_recent = self.retired_at.is_some_and(|retired_at| retired_at.elapsed() < child::STOP_TIMEOUT);
        self.child.is_some() || self.health.is_some() || is_recent && layout.is_data_in_use(&self.process)
    }

    fn retire(&mut self) {
        if self.is_retired() {
            return;
        }
        self.retired_at = Some(Instant::now());
        match (&mut self.child, self.health) {
            (Some(child), _) => child.retire(),
            (None, Some(health)) => child::send(Signal::SIGTERM, health.pid),
            (None, None) => {}
        }
    }
}
