//! The loop that the leading coordinator runs: look, decide, propose.
//!
//! A round carries nothing over to the next. It needs no lease either: if a deposed leader gets in one more map, that
//! map was safe on top of the one it replaces, and the next round starts from there.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use dunlin_placement::{Change, Process};
use futures_util::future::join_all;
use tokio::time::{Instant, timeout};

use crate::Condition;
use crate::coordinator::{Shared, Situation, in_time};
use crate::error::Result;

/// The pause between rounds grows with the time since the last change: most steps take a moment, and some take hours.
const MIN_PAUSE: Duration = Duration::from_millis(25);
const MAX_BUSY_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(1);

#[derive(PartialEq, Eq)]
enum Outcome {
    Changed,
    Busy,
    Idle,
}

pub(crate) async fn run(shared: Arc<Shared>) {
    let mut changed_at = Instant::now();
    let mut last_error = None;
    loop {
        // A follower's round costs nothing, and it should notice soon when it comes to lead.
        let status = shared.node.status();
        let result = if status.is_leader && status.ready { in_time(round(&shared)).await } else { Ok(Outcome::Busy) };
        if let Some(error) = result.as_ref().err().filter(|&error| Some(error) != last_error.as_ref()) {
            tracing::warn!("{error}");
        }
        last_error = result.as_ref().err().cloned();
        if result == Ok(Outcome::Changed) {
            changed_at = Instant::now();
        }
        let longest = if result == Ok(Outcome::Idle) { MAX_PAUSE } else { MAX_BUSY_PAUSE };
        let _ = timeout((changed_at.elapsed() / 4).clamp(MIN_PAUSE, longest), shared.applied.notified()).await;
    }
}

async fn round(shared: &Shared) -> Result<Outcome> {
    let mut situation = shared.situation().await?;
    let processes = shared.processes(&situation);
    let decision = shared.decide(&situation.revision.topology, &processes, &situation.views);

    note_conditions(&mut situation, &processes);
    let Situation { mut records, revision, stored_rollout, mut rollout, .. } = situation;
    if let Some(cluster) = &decision.removed_cluster {
        rollout.roster.forget(cluster);
    }
    if decision.steps.is_empty() {
        rollout.completed_revision = revision.number;
    }
    if rollout != stored_rollout {
        records.set_rollout(&rollout);
    }
    if !records.commit().await? {
        return Ok(Outcome::Busy);
    }
    if rollout.completed_revision != stored_rollout.completed_revision {
        tracing::info!("revision {} of the topology is complete", revision.number);
    }

    let accepted = join_all(decision.changes.into_iter().map(|change| propose(shared, change))).await;
    Ok(if accepted.contains(&true) {
        Outcome::Changed
    } else if decision.is_busy || !decision.steps.is_empty() {
        Outcome::Busy
    } else {
        Outcome::Idle
    })
}

/// Records the changes of condition. Only nodes in a map have one, since the others have had no chance to be up.
fn note_conditions(situation: &mut Situation, processes: &[Process]) {
    let Situation { records, conditions, views, .. } = situation;
    let mut present = BTreeMap::new();
    for view in views.values() {
        present.extend(view.map.nodes.iter().map(|node| (&node.name, Condition::of(Some(view), &node.name))));
    }
    let unseen = processes.iter().filter(|process| !views.contains_key(&process.cluster)).map(|process| &process.name);
    present.extend(unseen.filter(|name| conditions.contains_key(*name)).map(|name| (name, Condition::Down)));

    for name in present.keys().copied().chain(conditions.keys()).collect::<BTreeSet<_>>() {
        let (was, now) = (conditions.get(name).map(|(condition, _)| *condition), present.get(name).copied());
        if was != now {
            records.set_condition(name, now);
        }
        if let Some((was, now)) = was.zip(now).filter(|(was, now)| was != now) {
            tracing::info!("{name} was {was} and is {now}");
        }
    }
}

async fn propose(shared: &Shared, Change { cluster, leader, map, description }: Change) -> bool {
    let version = map.version;
    let result = shared.survey.admin(&cluster).set_map(&leader, map).await;
    match &result {
        Ok(()) => tracing::info!("{cluster}, map {version}: {description}"),
        Err(error) => tracing::info!("{cluster} has not confirmed map {version}: {error}"),
    }
    result.is_ok()
}
