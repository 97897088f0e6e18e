//! `dunlin cluster up`: a topology as local processes, with an endpoint for each region group.
//!
//! The processes are ordinary `dunlin node` and `dunlin coordinator` commands, and this one is no part of any cluster.
//! It does what an orchestrator and a load balancer would: runs the processes that the coordinators ask for, and
//! proxies to the nodes that are ready. It restarts nothing, so that a failure can be watched.

mod child;
mod endpoint;
mod group;
mod layout;
mod watch;

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use dunlin_api::TopologyFile;
use dunlin_coordinator::Desired;
use futures_util::future::join_all;
use serde_json::{Map, Value, json};
use tokio::sync::mpsc;
use tokio::time::{Instant, interval_at, sleep};

use self::child::{Children, Exit};
use self::endpoint::Endpoint;
use self::group::Group;
use self::layout::Layout;
use self::watch::{Event, Wish};
use crate::arguments::ClusterOptions;
use crate::directory::ENDPOINT;
use crate::problem::{Result, refuse};
use crate::settings::Settings;
use crate::topology::Source;
use crate::{monitoring, server, tell};

/// What logs and traces call this process.
const NAME: &str = "endpoint";

/// The file that describes what is running to scripts.
const MANIFEST: &str = "cluster.json";

/// A watcher with more to report waits its turn.
const MAX_EVENTS: usize = 256;

/// This often, it says which processes it is waiting for, and tries again what has failed.
const REMINDER_INTERVAL: Duration = Duration::from_secs(15);

/// How often it looks whether a removed process has stopped.
const STOP_INTERVAL: Duration = Duration::from_millis(100);

struct Supervisor {
    layout: Layout,
    /// The address of the first endpoint.
    address: SocketAddr,
    groups: Vec<Group>,
    children: Children,
    events: mpsc::Sender<Event>,
    is_announced: bool,
}

pub fn up(options: &ClusterOptions) -> Result<()> {
    let settings = Settings::load(&options.settings)?;
    settings.refuse_membership("cluster up")?;
    if settings.telemetry.listen.is_some() {
        refuse!("the processes of `cluster up` cannot share `telemetry.listen`; remove it, and scrape /admin/metrics");
    }
    monitoring::start_logging(&settings, NAME)?;
    let mut address = server::resolve(settings.http_address())?;
    address.set_port(options.port.unwrap_or(address.port()));
    let source = options.topology.as_deref().map_or_else(Source::three_replicas, Source::load)?;

    server::runtime("endpoint", usize::MAX)?.block_on(async {
        let stop = server::stop_signal()?;
        monitoring::start_tracing(&settings, NAME)?;
        let layout = Layout::open(settings)?;
        let saved = layout.saved_groups()?;
        let is_overruled = saved.iter().flatten().any(|(_, desired)| desired.file != source.file.bytes);
        let groups = saved.unwrap_or_else(|| source.group_names().into_iter().map(|name| founding(&source, name)).collect());

        let (events, inbox) = mpsc::channel(MAX_EVENTS);
        let mut supervisor =
            Supervisor { layout, address, groups: Vec::new(), children: Children::default(), events, is_announced: false };
        supervisor.remove_announcement()?;
        let warn = || match options.topology {
            Some(_) if is_overruled => tell(format_args!(
                "warning: Running the topology last applied to this directory, not {}; change it with `dunlin topology apply`.",
                source.file.name
            )),
            _ if is_overruled => {}
            _ => source.show_warnings(),
        };
        let outcome = supervisor.run(groups, inbox, stop, warn).await;
        join_all(supervisor.groups.iter_mut().map(|group| group.endpoint.close())).await;
        supervisor.children.stop().await;
        dunlin_telemetry::flush_traces();
        outcome.and(supervisor.remove_announcement())
    })
}

/// What the group `name` of `source` runs before its coordinators have spoken.
fn founding(source: &Source, name: String) -> (String, Desired) {
    let processes = dunlin_coordinator::processes(&source.topology, &name);
    (name, Desired { revision: 0, file: source.file.bytes.to_vec(), processes })
}

impl Supervisor {
    async fn run<T>(
        &mut self,
        groups: Vec<(String, Desired)>,
        mut inbox: mpsc::Receiver<Event>,
        stop: impl Future<Output = T>,
        warn: impl Fn(),
    ) -> Result<()> {
        self.start(groups)?;
        let (mut stop, mut reminders) =
            (pin!(stop), interval_at(Instant::now() + REMINDER_INTERVAL, REMINDER_INTERVAL));
        loop {
            // Ctrl-C reaches the children too. The signal comes first, so that their exits are not taken for faults.
            let outcome = tokio::select! {
                biased;
                _ = &mut stop => return Ok(()),
                exit = self.children.next_exit() => self.note_exit(exit),
                Some(event) = inbox.recv() => self.note(event),
                () = sleep(STOP_INTERVAL), if self.groups.iter().any(Group::has_retired_processes) => Ok(()),
                _ = reminders.tick() => {
                    let awaited = self.groups.iter().flat_map(Group::awaited).filter(|_| !self.is_announced);
                    awaited.for_each(|local| tracing::warn!("still waiting for {} to be ready", local.process.name));
                    Ok(())
                }
            };
            match outcome.and_then(|()| self.align(false)) {
                // What is running is worth more than the files that describe it.
                Err(problem) if self.is_announced => problem.report(),
                outcome => outcome?,
            }
            if !self.is_announced && self.groups.iter().all(|group| group.awaited().next().is_none()) {
                warn();
                self.is_announced = true;
                self.align(false)?;
                server::announce(&self.layout.directory, &self.groups[0].endpoint.url)?;
            }
        }
    }

    fn start(&mut self, groups: Vec<(String, Desired)>) -> Result<()> {
        for ((name, desired), offset) in groups.into_iter().zip(0..) {
            let endpoint = Endpoint::bind(self.address, offset, &self.layout)?;
            self.groups.push(Group::new(name, desired, endpoint, self.events.clone()));
        }
        self.layout.publish(self.groups.iter().map(Group::summary).collect())?;
        self.align(true)
    }

    fn note_exit(&mut self, exit: Exit) -> Result<()> {
        let local = self.groups.iter_mut().find_map(|group| group.local(&exit.name));
        if local.is_none_or(|local| local.note_exit()) {
            tracing::info!("{} has left", exit.name);
        } else if self.is_announced || exit.is_clean() {
            tracing::warn!("{} has stopped ({}); its command is in cluster.json", exit.name, exit.cause());
        } else {
            return Err(exit.into_problem());
        }
        Ok(())
    }

    fn note(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Health(name, health) => {
                if let Some(local) = self.groups.iter_mut().find_map(|group| group.local(&name)) {
                    local.note_health(health);
                }
                Ok(())
            }
            Event::Wish(name, wish) => self.hear(&name, wish),
        }
    }

    fn hear(&mut self, name: &str, wish: Wish) -> Result<()> {
        let is_live = |group: &&mut Group| group.name == name && !group.desired.processes.is_empty();
        let Some(group) = self.groups.iter_mut().find(is_live) else { return Ok(()) };
        let parse = |file: &[u8]| Source::parse(TopologyFile { name: name.into(), bytes: file.to_vec().into() });
        let (old, new) = (parse(&group.desired.file)?.group_names(), parse(&wish.desired.file)?);
        group.hear(wish);
        // Only a group that this very change names is new. One that is merely absent has been removed.
        for added in new.group_names().into_iter().filter(|added| !old.contains(added)) {
            if !self.groups.iter().any(|group| group.name == added) {
                let endpoint = self.next_endpoint()?;
                let (name, desired) = founding(&new, added);
                self.groups.push(Group::new(name, desired, endpoint, self.events.clone()));
            }
        }
        Ok(())
    }

    fn next_endpoint(&self) -> Result<Endpoint> {
        let is_unused = |offset: &u16| self.groups.iter().all(|group| group.endpoint.offset != *offset);
        let offset = (0..u16::MAX).find(is_unused).unwrap_or(u16::MAX);
        Endpoint::bind(self.address, offset, &self.layout).or_else(|problem| {
            tracing::warn!("{problem} The new region group gets a free port, which is in cluster.json.");
            Endpoint::bind(SocketAddr::new(self.address.ip(), 0), offset, &self.layout)
        })
    }

    /// Brings the processes and the files into line with what is known. Files that are right are not touched.
    fn align(&mut self, is_first_run: bool) -> Result<()> {
        for group in &mut self.groups {
            group.align(&mut self.layout, &mut self.children, is_first_run)?;
            if self.is_announced {
                group.endpoint.open();
            }
        }
        if self.groups.iter().any(|group| !group.is_gone()) {
            self.groups.retain(|group| !group.is_gone());
        }
        let wanted = self.groups.iter().filter(|group| !group.desired.processes.is_empty());
        self.layout.save_groups(&wanted.map(|group| (&group.name[..], &group.desired)).collect::<Vec<_>>())?;
        if self.is_announced {
            self.write_manifest()?;
        }
        // Last, since `topology apply` returns when it sees this.
        self.layout.publish(self.groups.iter().map(Group::summary).collect())
    }

    fn write_manifest(&self) -> Result<()> {
        let endpoint = |group: &Group| (group.name.clone(), Value::from(&group.endpoint.url[..]));
        let endpoints: Map<_, _> = self.groups.iter().map(endpoint).collect();
        let processes: Vec<Value> = self.groups.iter().flat_map(|group| group.describe(&self.layout)).collect();
        let manifest = json!({ "endpoints": endpoints, "processes": processes });
        self.layout.directory.write(MANIFEST, &format!("{manifest:#}"))?;
        self.layout.directory.write(ENDPOINT, &self.groups[0].endpoint.url)
    }

    fn remove_announcement(&self) -> Result<()> {
        [MANIFEST, ENDPOINT].into_iter().try_for_each(|name| self.layout.directory.remove(name))
    }
}
