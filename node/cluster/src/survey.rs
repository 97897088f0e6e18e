//! What the nodes say of themselves, and how far away they are.

use std::collections::BTreeMap;
use std::time::Duration;

use dunlin_kv::Timestamp;
use dunlin_log::{ClockAgreement, ClockReading, Placement};
use dunlin_peer::Lane;
use dunlin_proto::cluster::{NodeReport, ReportRequest};
use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use crate::config::quorum;
use crate::state::State;
use crate::{NodeError, recovery};

const SURVEY_INTERVAL: Duration = Duration::from_secs(1);

/// While the node is not current, it may be waiting for a peer to appear.
const EAGER_SURVEY_INTERVAL: Duration = Duration::from_millis(100);

/// Long enough to connect and shake hands across the world.
const REPORT_TIMEOUT: Duration = Duration::from_secs(1);

/// The nodes that answered in one round, by name, this one included.
#[derive(Default)]
pub(crate) struct Survey(BTreeMap<String, Answer>);

struct Answer {
    report: NodeReport,
    heard_at: Instant,
    round_trip: Duration,
}

impl Survey {
    pub fn reports(&self) -> impl Iterator<Item = &NodeReport> {
        self.0.values().map(|answer| &answer.report)
    }

    pub fn report(&self, name: &str) -> Option<&NodeReport> {
        Some(&self.0.get(name)?.report)
    }

    /// The report of the node called `name`, if it is in that cluster.
    pub fn of_cluster(&self, name: &str, id: u64) -> Option<&NodeReport> {
        self.report(name).filter(|report| cluster_id(report) == Some(id))
    }

    /// How many entries that node holds durably along with all of its shards, or 0 if that is not known.
    pub fn synced_entries(&self, name: &str, cluster_id: u64) -> u64 {
        self.of_cluster(name, cluster_id).map_or(0, |report| report.synced_entries)
    }

    pub fn round_trip(&self, name: &str) -> Option<Duration> {
        Some(self.0.get(name)?.round_trip)
    }

    fn clock(&self, name: &str) -> Option<ClockReading> {
        let answer = self.0.get(name)?;
        Some(ClockReading { time: Timestamp::from_micros(answer.report.wall_clock), heard_at: answer.heard_at })
    }
}

/// Surveys the nodes for ever. Fails if they turn out to be of another cluster.
pub(crate) async fn run(state: &State, clocks: watch::Sender<Option<ClockAgreement>>) -> Result<(), NodeError> {
    let mut maps = state.applier.maps();
    loop {
        let survey = take(state).await;
        recovery::check_not_superseded(state, &survey).await?;
        let voters = state.voter_names();
        check_cluster(state, &survey, quorum(voters.len()))?;
        let readings = voters.iter().filter_map(|name| survey.clock(name)).collect();
        if let Some(agreement) = ClockAgreement::of(readings, quorum(voters.len())) {
            clocks.send_replace(Some(agreement));
        }
        state.survey.send_replace(survey);
        let _ = timeout(if state.is_current() { SURVEY_INTERVAL } else { EAGER_SURVEY_INTERVAL }, maps.changed()).await;
    }
}

async fn take(state: &State) -> Survey {
    let mut names = state.peers.names();
    // The settings may name nodes that left long ago.
    if let Some(map) = state.applier.map().filter(|_| state.is_current()) {
        names.retain(|name| map.node(name).is_some());
    }
    let answers = join_all(names.iter().map(|name| ask(state, name))).await;
    let own = Answer { report: report(state), heard_at: Instant::now(), round_trip: Duration::ZERO };
    Survey(answers.into_iter().flatten().chain([own]).map(|answer| (answer.report.name.clone(), answer)).collect())
}

/// This node's own report.
pub(crate) fn report(state: &State) -> NodeReport {
    let (founding, synced) = (state.founding.get().cloned(), state.applier.synced());
    NodeReport {
        name: state.config.name.clone(),
        raft_id: state.group.log().raft_id(),
        is_empty: founding.is_none() && state.group.log().is_empty(),
        founding,
        wall_clock: state.host.wall_clock_micros(),
        synced_entries: if synced.holds_owned { synced.entries } else { 0 },
    }
}

fn cluster_id(report: &NodeReport) -> Option<u64> {
    Some(report.founding.as_ref()?.cluster_id)
}

async fn ask(state: &State, name: &str) -> Option<Answer> {
    let (mut client, asked_at) = (state.client(name, Lane::Control)?, Instant::now());
    let report = timeout(REPORT_TIMEOUT, client.report(ReportRequest {})).await.ok()?.ok()?.into_inner();
    if report.name != name {
        tracing::warn!("the node at the address of {name} calls itself {}; check the members' addresses", report.name);
        return None;
    }
    Some(Answer { report, heard_at: Instant::now(), round_trip: asked_at.elapsed() })
}

/// Names alone cannot show that a directory comes from another cluster of the same name, but a quorum of peers can.
fn check_cluster(state: &State, survey: &Survey, quorum: usize) -> Result<(), NodeError> {
    let Some(own) = state.founding.get() else { return Ok(()) };
    let voters = state.voter_names();
    let ids =
        || voters.iter().filter_map(|name| cluster_id(survey.report(name)?)).filter(|id| !own.former_ids.contains(id));
    if ids().any(|id| id != own.cluster_id && ids().filter(|&other| other == id).count() >= quorum) {
        let owner = format!("another cluster called {}", state.config.cluster);
        return Err(NodeError::ForeignDirectory { directory: state.disk.describe(), owner });
    }
    Ok(())
}

impl State {
    /// Sorts nodes: this replica's first, then by distance, and those that did not answer last.
    pub fn nearest_first(&self, mut names: Vec<String>) -> Vec<String> {
        let (map, survey) = (self.applier.map(), self.survey.borrow());
        let replica_of = |name: &str| Some(&map.as_ref()?.node(name)?.replica);
        let own_replica = replica_of(&self.config.name);
        names.sort_by_cached_key(|name| {
            let round_trip = survey.round_trip(name);
            (round_trip.is_none(), replica_of(name) != own_replica, round_trip)
        });
        names
    }
}
