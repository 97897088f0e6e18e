//! Collecting within a collection: expired documents, then obsolete versions, then the change log.

use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{
    Amendment, Direction, Entry, KEY_SPACE_END, KeyRange, ReadError, Revision, RevisionRange, Revisions, Timestamp,
};

use super::{PAGE_BYTES, first, horizon};
use crate::encoding::layout::{self, Group, NO_COLLECTION};
use crate::transaction::{Cursor, View};
use crate::{Collection, MAX_TRANSACTION_BYTES, Result, Transaction, limits};

/// The groups that one survey looks at.
const MAX_SURVEYED_GROUPS: usize = 256;

/// The expired documents that one transaction deletes.
const MAX_EXPIRED: usize = 512;

/// A collection is left alone until its oldest change is overdue by this fraction of its history. Each sweep walks all
/// the history that is kept, so this bounds how often a version is walked.
const SLACK_DIVISOR: u32 = 8;

/// The groups that may have something to collect, and the key from which the next survey goes on.
pub(super) struct Survey {
    pub(super) groups: Vec<Group>,
    pub(super) rest: Option<Bytes>,
}

#[derive(Debug, Default)]
pub(super) enum Stage {
    #[default]
    Expiries,
    Versions {
        floor: Timestamp,
        rest: RevisionRange,
        /// The deletion that hides the older versions of the key `rest.keys.start`. It goes with the last of them.
        deletion: Option<Revision>,
    },
    ChangeLog(RevisionRange),
}

/// Looks at the groups from `start` on, without loading any schema.
pub(super) fn survey(view: &mut View, start: &Bytes) -> Result<Survey> {
    let (horizon, mut groups, mut start) = (horizon(view)?, Vec::new(), start.clone());
    for _ in 0..MAX_SURVEYED_GROUPS {
        let Some(entry) = first(view, KeyRange::new(start, KEY_SPACE_END))? else {
            return Ok(Survey { groups, rest: None });
        };
        let group = Group::of(&entry.key)?;
        groups.extend(may_have_work(view, group, horizon)?.then_some(group));
        start = group.range().end;
    }
    Ok(Survey { groups, rest: Some(start) })
}

fn may_have_work(view: &mut View, group: Group, horizon: Timestamp) -> Result<bool> {
    if group.1 == NO_COLLECTION {
        return match view.snapshot().at(horizon)?.revisions(&group.range().into(), Revisions::Obsolete, PAGE_BYTES) {
            Err(ReadError::Forgotten { .. }) => Ok(false),
            page => Ok(page.map(|page| !page.revisions.is_empty() || page.rest.is_some())?),
        };
    }
    // Definitions and databases keep all their history.
    let has_old_change = !group.1.is_named() && first(view, group.changes_before(horizon))?.is_some();
    Ok(has_old_change || first(view, group.expiries_before(horizon))?.is_some())
}

/// Does one transaction's worth in `group`, and says what is left.
pub(super) fn step(transaction: &mut Transaction, group: Group, stage: &Stage) -> Result<Option<Stage>> {
    let horizon = horizon(&mut transaction.view)?;
    let collection = transaction.schema().collection(group.1).cloned();
    let allowed = match &collection {
        Some(collection) => collection.history_floor(horizon.saturating_add(limits().history_grace())).min(horizon),
        None if group.1 == NO_COLLECTION => horizon,
        None => return Ok(None),
    };
    match (stage, collection) {
        (Stage::Expiries, Some(collection)) if delete_expired(transaction, &collection, horizon)? => {
            Ok(Some(Stage::Expiries))
        }
        (Stage::Expiries, Some(_)) if transaction.collect_rewrites(group.1, allowed)? => Ok(Some(Stage::Expiries)),
        (Stage::Expiries, collection) => {
            let is_due = collection.is_none() || is_overdue(&mut transaction.view, group, allowed)?;
            Ok(is_due.then(|| Stage::Versions { floor: allowed, rest: group.range().into(), deletion: None }))
        }
        // A backup has begun, or the collection now keeps more.
        (Stage::Versions { floor, .. }, _) if *floor > allowed => Ok(None),
        (Stage::Versions { floor, rest, deletion }, _) => {
            remove_versions(&mut transaction.view, group, *floor, rest, deletion.clone())
        }
        (Stage::ChangeLog(rest), _) => {
            let page = transaction.view.snapshot().revisions(rest, Revisions::All, PAGE_BYTES)?;
            transaction.view.amendments.extend(page.revisions.into_iter().map(Revision::removal));
            Ok(page.rest.map(Stage::ChangeLog))
        }
    }
}

fn is_overdue(view: &mut View, group: Group, floor: Timestamp) -> Result<bool> {
    let history = Duration::from_micros(view.time().micros().abs_diff(floor.micros()));
    Ok(first(view, group.changes_before(floor.saturating_sub(history / SLACK_DIVISOR)))?.is_some())
}

/// Deletes some of the documents that expired before `horizon`, and says whether there were any.
fn delete_expired(transaction: &mut Transaction, collection: &Collection, horizon: Timestamp) -> Result<bool> {
    let range = transaction.group(collection.id).expiries_before(horizon);
    let mut expiries = Cursor::new(&transaction.view, range, Direction::Forward).expecting(MAX_EXPIRED);
    for _ in 0..MAX_EXPIRED {
        let Some(Entry { key, .. }) = expiries.next(&mut transaction.view)? else { break };
        transaction.remove_expired(collection, layout::document_id(&key)?)?;
        transaction.view.write_record(&key, None)?;
        if transaction.view.size() > MAX_TRANSACTION_BYTES / 16 {
            break;
        }
    }
    Ok(transaction.has_writes())
}

fn remove_versions(
    view: &mut View,
    group: Group,
    floor: Timestamp,
    range: &RevisionRange,
    deletion: Option<Revision>,
) -> Result<Option<Stage>> {
    let page = view.snapshot().at(floor)?.revisions(range, Revisions::Obsolete, PAGE_BYTES)?;
    let mut doomed: Vec<Revision> = deletion.into_iter().chain(page.revisions).collect();
    // Without its deletion, an older value of the key that the page stopped in would seem to have lasted.
    let unfinished = page.rest.as_ref().filter(|rest| rest.below.is_some()).map(|rest| &rest.keys.start);
    let hiding = doomed.iter().position(|revision| Some(&revision.key) == unfinished && revision.value.is_none());
    let deletion = hiding.map(|index| doomed.remove(index));
    if !doomed.is_empty() || page.rest.is_none() {
        view.amendments.push(Amendment::RaiseFloor { group: group.everything().into(), time: floor });
        view.amendments.extend(doomed.into_iter().map(Revision::removal));
    }
    Ok(Some(match page.rest {
        Some(rest) => Stage::Versions { floor, rest, deletion },
        None => Stage::ChangeLog(group.changes_before(floor).into()),
    }))
}
