//! The history of one document.
//!
//! A timeline can be read only from its newest end. So a walk reads it in windows, and to go forward it halves the
//! window until that is small enough to reach back to where the walk stands. A page thus costs a few dozen windows at
//! most, however long the history is.

use std::collections::VecDeque;
use std::sync::Arc;

use dunlin_kv::Timestamp;

use super::timeline::{Moment, Timeline};
use super::{Event, EventAction, Period};
use crate::{Collection, Document, Reference, Result, Transaction, catalog};

const MAX_WINDOW_VERSIONS: usize = 128;
const MAX_WINDOW_BYTES: usize = 4 << 20;

pub(super) struct DocumentHistory {
    collection: Arc<Collection>,
    id: i64,
    /// What has yet to be read.
    unread: Option<Period>,
    /// Whether it is that of the set which holds only this document.
    is_singleton: bool,
    events: VecDeque<Event>,
}

/// The newest moments of a period, newest first.
struct Window {
    moments: Vec<Moment>,
    /// The one before them.
    earlier: Option<Moment>,
    is_whole_period: bool,
}

impl DocumentHistory {
    pub(super) fn new(collection: Arc<Collection>, id: i64, period: Period, is_singleton: bool) -> Self {
        Self { collection, id, unread: Some(period), is_singleton, events: VecDeque::new() }
    }

    pub(super) fn next(&mut self, transaction: &mut Transaction) -> Result<Option<Event>> {
        while self.events.is_empty()
            && let Some(period) = self.unread.filter(|period| period.first <= period.last)
        {
            let window = if period.reverse { self.back(transaction, period)? } else { self.on(transaction, period)? };
            let earlier = window.moments.iter().skip(1).map(Some).chain([window.earlier.as_ref()]);
            for (moment, earlier) in window.moments.iter().zip(earlier) {
                match self.event(transaction, earlier, moment)? {
                    Some(event) if period.reverse => self.events.push_back(event),
                    Some(event) => self.events.push_front(event),
                    None => {}
                }
            }
        }
        Ok(self.events.pop_front())
    }

    fn back(&mut self, transaction: &mut Transaction, period: Period) -> Result<Window> {
        let window = self.read(transaction, period)?;
        let rest = window.earlier.as_ref().filter(|_| !window.is_whole_period);
        self.unread = rest.map(|rest| Period { last: rest.time, ..period });
        Ok(window)
    }

    fn on(&mut self, transaction: &mut Transaction, period: Period) -> Result<Window> {
        let mut last = period.last;
        loop {
            let window = self.read(transaction, Period { last, ..period })?;
            let Some(unreached) = window.earlier.as_ref().filter(|_| !window.is_whole_period) else {
                self.unread = (last < period.last).then(|| Period { first: last.next(), ..period });
                return Ok(window);
            };
            last = Timestamp::from_micros(period.first.micros().midpoint(unreached.time.micros()));
        }
    }

    fn read(&self, transaction: &mut Transaction, period: Period) -> Result<Window> {
        let floor = self.collection.history_floor(transaction.snapshot_time());
        let mut timeline = Timeline::new(transaction, &self.collection, self.id, period.last.max(floor))?;
        let (mut moments, mut bytes) = (Vec::new(), 0);
        while let Some(moment) = timeline.next(transaction)? {
            let is_whole_period = moment.time < period.first;
            if is_whole_period || moments.len() == MAX_WINDOW_VERSIONS || bytes >= MAX_WINDOW_BYTES {
                return Ok(Window { moments, earlier: Some(moment), is_whole_period });
            }
            let is_oldest_kept = moment.time <= floor;
            if !is_oldest_kept || moment.version.is_some() && moment.time <= period.last {
                bytes += moment.bytes();
                moments.push(moment);
            }
            if is_oldest_kept {
                break;
            }
        }
        Ok(Window { moments, earlier: None, is_whole_period: true })
    }

    fn event(&self, transaction: &mut Transaction, earlier: Option<&Moment>, moment: &Moment) -> Result<Option<Event>> {
        let before = earlier.map(|earlier| self.open(transaction, earlier)).transpose()?.flatten();
        let after = self.open(transaction, moment)?;
        let was_expired = before.is_none() && earlier.is_some_and(|earlier| earlier.version.is_some());
        // A version that has expired is gone from the past too, and so is the deletion that cleared it away.
        if after.is_none() && (moment.version.is_some() && !self.is_singleton || was_expired) {
            return Ok(None);
        }
        let reference = Reference::new(self.collection.id, self.id);
        if !self.is_singleton {
            return Ok(Some(Event::between(reference, moment.time, before, after)));
        }
        Ok(match (before, after) {
            (None, Some(_)) => Some(Event::bare(reference, moment.time, EventAction::Add)),
            (Some(_), None) => Some(Event::bare(reference, moment.time, EventAction::Remove)),
            _ => None,
        })
    }

    fn open(&self, transaction: &mut Transaction, moment: &Moment) -> Result<Option<Document>> {
        let now = transaction.snapshot_time();
        match moment.open(&self.collection, self.id)?.filter(|document| !document.header().is_expired(now)) {
            Some(document) if self.collection.id.is_native() => catalog::show(transaction, &document).map(Some),
            document => Ok(document),
        }
    }
}
