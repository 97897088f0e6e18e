//! What the members say of themselves.

use std::sync::atomic::Ordering;
use std::time::Duration;

use dunlin_kv::Timestamp;
use dunlin_log::{ClockAgreement, ClockReading};
use dunlin_peer::Lane;
use dunlin_proto::cluster::{NodeReport, ReportRequest};
use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use crate::NodeError;
use crate::state::State;

const SURVEY_INTERVAL: Duration = Duration::from_secs(1);

/// While the node is not ready, it may be waiting for a peer to appear.
const EAGER_SURVEY_INTERVAL: Duration = Duration::from_millis(50);

/// Long enough to connect and shake hands across the world.
const REPORT_TIMEOUT: Duration = Duration::from_secs(1);

/// The reports of the members that answered in one round, this node's included.
pub(crate) type Survey = Vec<NodeReport>;

/// Surveys the members for ever. Fails if they turn out to be of another cluster.
pub(crate) async fn run(state: &State, clocks: watch::Sender<Option<ClockAgreement>>) -> Result<(), NodeError> {
    loop {
        let answers = join_all(state.peers.names().into_iter().map(|name| ask(state, name))).await;
        let (survey, readings): (Survey, Vec<_>) = answers.into_iter().flatten().chain([heard(report(state))]).unzip();
        check_cluster(state, &survey)?;
        if let Some(agreement) = ClockAgreement::of(readings, state.config.quorum()) {
            clocks.send_replace(Some(agreement));
        }
        state.survey.send_replace(survey);
        sleep(if state.is_ready() { SURVEY_INTERVAL } else { EAGER_SURVEY_INTERVAL }).await;
    }
}

/// This node's own report.
pub(crate) fn report(state: &State) -> NodeReport {
    let founding = state.founding.get().cloned();
    NodeReport {
        name: state.config.name.clone(),
        raft_id: state.group.log().raft_id(),
        is_empty: founding.is_none() && state.group.log().is_empty(),
        founding,
        wall_clock: state.host.wall_clock_micros(),
        synced_entries: state.synced_entries.load(Ordering::Relaxed),
    }
}

pub(crate) fn cluster_id(report: &NodeReport) -> Option<u64> {
    Some(report.founding.as_ref()?.cluster_id)
}

async fn ask(state: &State, name: &str) -> Option<(NodeReport, ClockReading)> {
    let mut client = state.client(name, Lane::Control)?;
    let report = timeout(REPORT_TIMEOUT, client.report(ReportRequest {})).await.ok()?.ok()?.into_inner();
    if report.name != name {
        tracing::warn!("the node at the address of {name} calls itself {}; check the members' addresses", report.name);
        return None;
    }
    Some(heard(report))
}

fn heard(report: NodeReport) -> (NodeReport, ClockReading) {
    let reading = ClockReading { time: Timestamp::from_micros(report.wall_clock), heard_at: Instant::now() };
    (report, reading)
}

/// Names alone cannot show that a directory comes from another cluster of the same name, but a quorum of peers can.
fn check_cluster(state: &State, survey: &Survey) -> Result<(), NodeError> {
    let Some(own) = state.founding.get() else { return Ok(()) };
    let others = || survey.iter().filter_map(cluster_id).filter(|&id| id != own.cluster_id);
    if others().any(|id| others().filter(|&other| other == id).count() >= state.config.quorum()) {
        let owner = format!("another cluster called {}", state.config.cluster);
        return Err(NodeError::ForeignDirectory { directory: state.disk.describe(), owner });
    }
    Ok(())
}
