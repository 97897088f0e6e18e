//! `dunlin topology plan`, `apply` and `status`.
//!
//! Region groups share nothing, so this is what ties them together: it checks a file with every group before it gives
//! it to any. The coordinators carry out the change, so stopping this command stops only the reports.

use dunlin_api::{Client, Operation, Surroundings};
use dunlin_coordinator::{GroupStatus, Plan, Progress};
use serde::Deserialize;
use serde_json::json;
use tokio::time::sleep;

use super::group::{Failure, Group, POLL_INTERVAL, read};
use super::target::Target;
use crate::arguments::{ChangeOptions, FleetOptions, StatusOptions};
use crate::problem::{Problem, Result, refuse};
use crate::topology::Source;
use crate::{print, server, tell};

/// The region groups that a command covers.
struct Fleet {
    /// Those that are running.
    groups: Vec<Group>,
    /// What the server that was named knows.
    surroundings: Surroundings,
    client: Client,
    only: Option<String>,
}

#[derive(Deserialize)]
struct Applied {
    revision: u64,
}

pub fn status(options: &StatusOptions) -> Result<()> {
    server::runtime("client", 1)?.block_on(async {
        let mut statuses: Vec<GroupStatus> = Vec::new();
        let mut problems = Vec::new();
        for group in &mut Fleet::find(&options.fleet).await?.groups {
            match group.ask(&Operation::Status).await {
                Ok(status) => statuses.push(status),
                Err(problem) => problems.push(format!("{}: {problem}", group.name)),
            }
        }
        // One group's outage hides nothing of the others.
        if options.json && !statuses.is_empty() {
            print(format_args!("{:#}", json!({ "groups": statuses })))?;
        } else {
            statuses.iter().try_for_each(|status| print(status.to_string().trim_end()))?;
        }
        if problems.is_empty() { Ok(()) } else { Err(Problem::verbatim(problems.join("\n"))) }
    })
}

pub fn plan(options: &ChangeOptions) -> Result<()> {
    let source = Source::load(&options.file)?;
    server::runtime("client", 1)?.block_on(async { print(Fleet::find(&options.fleet).await?.plan(&source).await?) })
}

pub fn apply(options: &ChangeOptions) -> Result<()> {
    let source = Source::load(&options.file)?;
    server::runtime("client", 1)?.block_on(async {
        let mut fleet = Fleet::find(&options.fleet).await?;
        tell(fleet.plan(&source).await?);
        fleet.apply(&source).await?;
        print("The topology is applied.")
    })
}

impl Fleet {
    async fn find(options: &FleetOptions) -> Result<Self> {
        let Target { client, .. } = Target::find(&options.target)?;
        let surroundings: Surroundings = read(client.directory().await.map_err(Problem::new)?)?;
        let Some(own) = surroundings.group.clone() else {
            refuse!("this server runs from no topology; use `dunlin cluster up`, or `dunlin node --topology`");
        };
        let mut fleet = Self { groups: Vec::new(), surroundings, client: client.clone(), only: options.group.clone() };
        let mut names = fleet.running();
        if !names.contains(&own) {
            names.push(own.clone());
        }
        for name in names.iter().filter(|name| fleet.only.as_ref().is_none_or(|only| only == *name)) {
            let public = fleet.surroundings.groups.iter().find(|(group, _)| group == name);
            let public = public.and_then(|(_, endpoint)| endpoint.as_deref());
            let mut group = Group::new(name, if *name == own { client.clone() } else { fleet.endpoint(name, public)? });
            // A group that does not answer is reported when it is asked for something that matters.
            if let Ok(surroundings) = group.try_surroundings().await {
                group.learn(&surroundings, &client);
            }
            fleet.groups.push(group);
        }
        if fleet.groups.is_empty() {
            refuse!("no such region group is running; give --group one of {}", names.join(", "));
        }
        Ok(fleet)
    }

    /// Whether `dunlin cluster up` runs it. If so, the endpoints that its topology names are never used.
    fn is_local(&self) -> bool {
        !self.surroundings.local_groups.is_empty()
    }

    fn running(&self) -> Vec<String> {
        if self.is_local() {
            self.surroundings.local_groups.iter().map(|group| group.name.clone()).collect()
        } else {
            self.surroundings.groups.iter().map(|(name, _)| name.clone()).collect()
        }
    }

    fn endpoint(&self, name: &str, public: Option<&str>) -> Result<Client> {
        let local = self.surroundings.local_groups.iter().find(|group| group.name == name);
        let url = if self.is_local() { local.map(|group| group.url.as_str()) } else { public };
        url.and_then(|url| self.client.at(url).ok()).ok_or_else(|| {
            Problem::new(format_args!(
                "the region group {name} has no endpoint in the topology; run this command once for each group, \
                 with --group, and with --endpoint at one of its nodes"
            ))
        })
    }

    /// The groups of `source` that are not running, with their endpoints.
    fn added<'a>(&self, source: &'a Source) -> Vec<(&'a str, Option<&'a str>)> {
        let running = self.running();
        let groups = source.topology.region_groups.iter();
        let added = groups.filter(|group| self.only.is_none() && !running.contains(&group.name));
        added.map(|group| (group.name.as_str(), group.endpoint.as_deref())).collect()
    }

    async fn plan(&mut self, source: &Source) -> Result<String> {
        let mut parts = Vec::new();
        for group in &mut self.groups {
            let plan: Plan = group.ask(&Operation::Plan(source.file.clone())).await?;
            parts.push(Plan { warnings: Vec::new(), ..plan }.to_string().trim_end().to_owned());
        }
        for (name, endpoint) in self.added(source) {
            if !self.is_local() {
                self.endpoint(name, endpoint)?;
            }
            parts.push(format!("{}.{name}: start the region group.", source.topology.environment));
        }
        source.show_warnings();
        Ok(parts.join("\n"))
    }

    async fn apply(&mut self, source: &Source) -> Result<()> {
        let (kept, added) = (source.group_names(), self.added(source));
        // Once the others have forgotten a group, a second run of this command could not find it.
        self.groups.sort_by_key(|group| kept.contains(&group.name));
        let mut revisions = Vec::new();
        for group in &mut self.groups {
            revisions.push(group.ask::<Applied>(&Operation::Apply(source.file.clone())).await?.revision);
        }
        for (name, endpoint) in added {
            revisions.push(self.start(name, endpoint, source).await?);
        }
        for (place, revision) in revisions.into_iter().enumerate() {
            let is_kept = kept.contains(&self.groups[place].name);
            self.follow(place, revision, is_kept).await?;
        }
        Ok(())
    }

    /// Waits for a new group to answer, and returns the revision that `source` has there.
    async fn start(&mut self, name: &str, endpoint: Option<&str>, source: &Source) -> Result<u64> {
        tell(format_args!("{name}: waiting for its nodes and coordinators to start."));
        while self.is_local() && !self.running().iter().any(|running| running == name) {
            sleep(POLL_INTERVAL).await;
            self.refresh().await;
        }
        let mut group = Group::new(name, self.endpoint(name, endpoint)?);
        loop {
            match group.try_ask(&Operation::Apply(source.file.clone())).await {
                Ok(Applied { revision }) => {
                    self.groups.push(group);
                    return Ok(revision);
                }
                Err(Failure::Passing(_)) => sleep(POLL_INTERVAL).await,
                Err(Failure::Final(problem)) => return Err(problem),
            }
        }
    }

    /// Reports on a group until it has completed `revision`, however long its coordinators are away.
    async fn follow(&mut self, place: usize, revision: u64, is_kept: bool) -> Result<()> {
        let (name, mut reported) = (self.groups[place].name.clone(), String::new());
        loop {
            let report = match self.groups[place].try_ask::<Progress>(&Operation::Progress).await {
                Ok(progress) if progress.revision > revision => {
                    refuse!("another topology has been applied to {name} since; see `dunlin topology status`")
                }
                Ok(progress) if progress.is_complete && !self.is_local() => {
                    let rest = if is_kept { "" } else { " Stop its processes." };
                    tell(format_args!("{name}: complete.{rest}"));
                    return Ok(());
                }
                Ok(progress) if progress.is_complete => "Waiting for `dunlin cluster up` to catch up.".to_owned(),
                Ok(progress) => progress.to_string().trim_end().to_owned(),
                Err(Failure::Passing(problem)) => format!("Waiting for a coordinator. {problem}"),
                Err(Failure::Final(problem)) => return Err(problem),
            };
            if self.is_local() && self.has_settled(&name, revision, is_kept).await {
                tell(format_args!("{name}: complete."));
                return Ok(());
            }
            if report != reported {
                tell(format_args!("{name}: {report}"));
                reported = report;
            }
            sleep(POLL_INTERVAL).await;
        }
    }

    /// Whether `dunlin cluster up` has seen the change complete, and has started and stopped processes to match.
    async fn has_settled(&mut self, name: &str, revision: u64, is_kept: bool) -> bool {
        self.refresh().await;
        match self.surroundings.local_groups.iter().find(|group| group.name == name) {
            Some(group) => is_kept && group.settled_revision == Some(revision),
            None => !is_kept,
        }
    }

    async fn refresh(&mut self) {
        let endpoints = self
            .surroundings
            .local_groups
            .iter()
            .filter_map(|group| self.client.at(&group.url).ok().map(|endpoint| Group::new(&group.name, endpoint)));
        for mut group in endpoints.collect::<Vec<_>>() {
            if let Ok(surroundings) = group.try_surroundings().await {
                self.surroundings = surroundings;
                return;
            }
        }
    }
}
