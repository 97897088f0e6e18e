//! The history of a set.
//!
//! Storage orders a set's versions by key, and a history is ordered by time. So a pass reads all that is kept of the
//! set and holds on to the next few events, and each pass holds on to more. A walk forward through the recent past of
//! a whole collection, which is how clients poll for changes, reads the change log instead and stops early.

use std::collections::VecDeque;

use dunlin_kv::{Direction, Entry, KeyRange, Revision, RevisionRange, Revisions, Timestamp};

use super::changes::LogPosition;
use super::subject::Part;
use super::timeline::{MAX_PAGE_BYTES, Timeline, revision_bytes};
use super::{Event, EventAction, Period, Watch};
use crate::encoding::{layout, record};
use crate::transaction::Cursor;
use crate::{Result, Transaction};

const FIRST_PASS_EVENTS: usize = 256;
const MAX_PASS_EVENTS: usize = 1 << 16;

pub(super) struct SetHistory {
    watch: Watch,
    /// The pass to make when `events` run out.
    pass: Option<Pass>,
    events: VecDeque<Event>,
}

/// Gathers the first events of `period` that follow `after`.
struct Pass {
    period: Period,
    after: Option<Event>,
    limit: usize,
    found: Vec<Event>,
    /// Whether it has left out any that come later.
    has_more: bool,
}

impl SetHistory {
    pub(super) fn new(watch: Watch, period: Period) -> Self {
        let pass = Pass { period, after: None, limit: FIRST_PASS_EVENTS, found: Vec::new(), has_more: false };
        Self { watch, pass: Some(pass), events: VecDeque::new() }
    }

    pub(super) fn next(&mut self, transaction: &mut Transaction) -> Result<Option<Event>> {
        loop {
            while let Some(event) = self.events.pop_front() {
                if self.watch.is_unrestricted || transaction.may_read(&event.reference)? {
                    return Ok(Some(event));
                }
            }
            let Some(mut pass) = self.pass.take() else { return Ok(None) };
            for part in &self.watch.parts {
                if self.watch.is_unrestricted || transaction.can_read(part.collection.id) {
                    pass.read(transaction, part, &self.watch)?;
                }
            }
            pass.trim();
            self.pass = pass.successor();
            self.events = pass.found.into();
        }
    }
}

impl Pass {
    fn successor(&self) -> Option<Self> {
        let after = self.found.last().filter(|_| self.has_more)?.clone();
        let period = match self.period.reverse {
            true => Period { last: after.ts, ..self.period },
            false => Period { first: after.ts, ..self.period },
        };
        let limit = (self.limit * 4).min(MAX_PASS_EVENTS);
        Some(Self { period, after: Some(after), limit, found: Vec::new(), has_more: false })
    }

    fn offer(&mut self, event: Event) {
        let is_next =
            |after: &Event| if self.period.reverse { event.order(after).is_lt() } else { event.order(after).is_gt() };
        if self.period.contains(event.ts) && self.after.as_ref().is_none_or(is_next) {
            self.found.push(event);
        }
        if self.found.len() >= 2 * self.limit {
            self.trim();
        }
    }

    fn trim(&mut self) {
        let reverse = self.period.reverse;
        self.found.sort_by(|left, right| if reverse { right.order(left) } else { left.order(right) });
        self.has_more |= self.found.len() > self.limit;
        self.found.truncate(self.limit);
    }

    fn read(&mut self, transaction: &mut Transaction, part: &Part, watch: &Watch) -> Result<()> {
        let now = transaction.snapshot_time();
        let floor = part.collection.history_floor(now);
        if self.period.last >= now {
            transaction.view.depend_on(part.range.clone());
        }
        let has_terms = part.index.as_ref().is_some_and(|index| !index.terms.is_empty());
        let follows_log = !self.period.reverse && self.period.first > floor && !has_terms && watch.parts.len() == 1;
        if follows_log && !transaction.has_writes() && !transaction.schema.is_rewritten(part.collection.id) {
            return self.read_log(transaction, part, watch);
        }
        let exceptions = exceptions(transaction, part, floor)?;
        self.read_keys(transaction, part, floor, &exceptions)?;
        exceptions.into_iter().try_for_each(|id| self.read_timeline(transaction, part, floor, id))
    }

    fn read_log(&mut self, transaction: &mut Transaction, part: &Part, watch: &Watch) -> Result<()> {
        let mut position = LogPosition::before(self.period.first);
        loop {
            let page = transaction.read_changes(watch, position)?;
            for change in &page.changes {
                let [before, after] = change.open(&part.collection)?;
                let events = part.events(transaction, change.time(), [before.as_ref(), after.as_ref()])?;
                events.into_iter().for_each(|event| self.offer(event));
            }
            position = page.end;
            self.trim();
            let is_full = self.has_more && self.found.last().is_some_and(|last| last.ts < position.time);
            if is_full || !page.has_more || position.time > self.period.last {
                return Ok(());
            }
        }
    }

    /// Reads the events of all documents but the `exceptions` from the versions of their keys.
    fn read_keys(
        &mut self,
        transaction: &mut Transaction,
        part: &Part,
        floor: Timestamp,
        exceptions: &[i64],
    ) -> Result<()> {
        let now = transaction.snapshot_time();
        let mut unread = Some(RevisionRange::from(part.range.clone()));
        let mut newer: Option<Revision> = None;
        while let Some(range) = unread {
            let page = transaction.view.snapshot().revisions(&range, Revisions::All, MAX_PAGE_BYTES)?;
            transaction.view.stats.count_read(page.revisions.iter().map(revision_bytes).sum());
            transaction.charge(1 + page.revisions.len())?;
            unread = page.rest;
            for mut revision in page.revisions {
                let is_same_key = newer.as_ref().is_some_and(|newer| newer.key == revision.key);
                let is_forgotten = is_same_key && newer.as_ref().is_some_and(|newer| newer.time <= floor);
                if is_forgotten || exceptions.binary_search(&layout::document_id(&revision.key)?).is_ok() {
                    continue;
                }
                if revision.value.as_deref().map(record::open).transpose()?.is_some_and(|(it, _)| it.is_expired(now)) {
                    revision.value = None;
                }
                if let Some(newer) = newer.replace(revision.clone()) {
                    self.step(transaction, part, floor, Some(&revision).filter(|_| is_same_key), &newer)?;
                }
            }
        }
        newer.map_or(Ok(()), |oldest| self.step(transaction, part, floor, None, &oldest))
    }

    /// Offers the event, if any, by which a key went from `older` to `newer`.
    fn step(
        &mut self,
        transaction: &mut Transaction,
        part: &Part,
        floor: Timestamp,
        older: Option<&Revision>,
        newer: &Revision,
    ) -> Result<()> {
        let (action, record) = match (older.and_then(|older| older.value.as_ref()), &newer.value) {
            (None, Some(record)) => (EventAction::Add, record),
            (Some(record), None) => (EventAction::Remove, record),
            _ => return Ok(()),
        };
        let mut event = part.event(newer.time, action, &newer.key, record)?;
        if newer.time > floor && part.index.as_ref().is_some_and(|index| newer.time <= index.built) {
            // The build wrote the entry, for a version that is older.
            let version = transaction.moment_at(&part.collection, event.reference.id, newer.time)?;
            event.ts = version.map_or(event.ts, |version| version.time);
        }
        self.offer(event);
        Ok(())
    }

    fn read_timeline(&mut self, transaction: &mut Transaction, part: &Part, floor: Timestamp, id: i64) -> Result<()> {
        let mut timeline = Timeline::new(transaction, &part.collection, id, self.period.last.max(floor))?;
        let mut next = timeline.next(transaction)?;
        while let Some(moment) = next.filter(|moment| moment.time >= self.period.first) {
            next = if moment.time > floor { timeline.next(transaction)? } else { None };
            let before = next.as_ref().map(|earlier| earlier.open(&part.collection, id)).transpose()?.flatten();
            let after = moment.open(&part.collection, id)?;
            let events = part.events(transaction, moment.time, [before.as_ref(), after.as_ref()])?;
            events.into_iter().for_each(|event| self.offer(event));
        }
        Ok(())
    }
}

/// The documents whose keys in `part` do not tell their whole story, in order: those that were rewritten, those that
/// this transaction has written, and those that changed before the index was built.
fn exceptions(transaction: &mut Transaction, part: &Part, floor: Timestamp) -> Result<Vec<i64>> {
    let group = transaction.group(part.collection.id);
    let mut ids = transaction.rewritten_ids(part.collection.id, floor, Timestamp::PENDING)?;
    let built = part.index.as_ref().map_or(Timestamp::ZERO, |index| index.built);
    for (first, last) in [(floor.next(), built), (Timestamp::PENDING, Timestamp::PENDING)] {
        let keys =
            KeyRange::new(group.change_at(first, i64::MIN), KeyRange::key_after(&group.change_at(last, i64::MAX)));
        let mut log = Cursor::new(&transaction.view, keys, Direction::Forward);
        while let Some(Entry { key, .. }) = log.next(&mut transaction.view)? {
            transaction.charge(1)?;
            ids.push(layout::document_id(&key)?);
        }
    }
    ids.sort_unstable();
    ids.dedup();
    Ok(ids)
}
