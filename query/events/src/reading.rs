//! Turning changes into events, within one transaction.

use std::sync::Arc;
use std::time::Duration;

use dunlin_model::{DocumentChange, Error, LogPosition, Transaction, Watch, limits};
use tokio::time::Instant;

use crate::{Ending, Line, Translator};

/// A page stops once its events take this much, and the events of a stream once they take a sixteenth.
const MAX_PAGE_BYTES: usize = 4 << 20;

/// A page stops once it has used this part of what a query may compute, so that its last event has the rest.
const COMPUTE_SHARE: u64 = 4;

/// Some events of a feed or a stream.
#[derive(Debug)]
pub struct Page {
    /// The events. If [`Page::has_failed`], the last is an error.
    pub events: Vec<Line>,
    /// Where the next page starts. It names no document that the reader was not shown.
    pub cursor: LogPosition,
    /// Whether there may be more events already.
    pub has_more: bool,
    /// Whether the translation of a change failed. The next page starts after that change.
    pub has_failed: bool,
}

/// Reads up to `size` events after `start` from the log. It stops early rather than take much more than `time`.
pub fn read_page<T: Translator>(
    transaction: &mut Transaction,
    translator: &T,
    (watch, prepared): &(Watch, T::Prepared),
    start: LogPosition,
    size: usize,
    time: Duration,
) -> Result<Page, Ending> {
    let mut reading = Reading::new(translator, watch, prepared, start, time);
    (reading.max_events, reading.max_bytes) = (size, MAX_PAGE_BYTES);
    reading.read_log(transaction)?;
    Ok(reading.page)
}

pub(crate) struct Reading<'a, T: Translator> {
    translator: &'a T,
    watch: &'a Watch,
    prepared: &'a T::Prepared,
    start: LogPosition,
    deadline: Instant,
    max_events: usize,
    max_bytes: usize,
    bytes: usize,
    pub(crate) page: Page,
    /// The last change that it has dealt with, shown or not.
    pub(crate) position: LogPosition,
}

impl<'a, T: Translator> Reading<'a, T> {
    pub(crate) fn new(
        translator: &'a T,
        watch: &'a Watch,
        prepared: &'a T::Prepared,
        start: LogPosition,
        time: Duration,
    ) -> Self {
        let page = Page { events: Vec::new(), cursor: start, has_more: false, has_failed: false };
        let (deadline, max_events, max_bytes) = (Instant::now() + time, usize::MAX, MAX_PAGE_BYTES / 16);
        Self { translator, watch, prepared, start, deadline, max_events, max_bytes, bytes: 0, page, position: start }
    }

    pub(crate) fn read_log(&mut self, transaction: &mut Transaction) -> Result<(), Ending> {
        loop {
            let changes = transaction.changes(self.watch, self.position).map_err(|error| match error {
                Error::InvalidTime(_) => Ending::TooOld(self.start.time),
                other => other.into(),
            })?;
            self.read(transaction, &changes.changes);
            if self.page.has_more {
                return Ok(());
            }
            self.position = changes.end;
            if !changes.has_more {
                self.page.cursor = changes.end;
                return Ok(());
            }
            if self.stops_here(transaction) {
                return Ok(());
            }
        }
    }

    /// Goes through `changes` until they end or the page does.
    pub(crate) fn read(&mut self, transaction: &mut Transaction, changes: &[Arc<DocumentChange>]) {
        for change in changes {
            if change.position() <= self.position {
                continue;
            }
            if self.stops_here(transaction) {
                return;
            }
            let events = self.translator.translate(transaction, self.watch, self.prepared, change);
            let is_failure = events.is_err();
            let events = events.unwrap_or_else(|failure| vec![failure]);
            if !events.is_empty() {
                // A full page reads on as far as the next event, so that it can tell whether it is the last.
                if self.page.has_failed || self.page.events.len() >= self.max_events {
                    self.page.has_more = true;
                    return;
                }
                self.bytes += events.iter().map(Vec::len).sum::<usize>();
                self.page.events.extend(events);
                (self.page.cursor, self.page.has_failed) = (change.position(), is_failure);
            }
            self.position = change.position();
        }
    }

    /// Ends the page if it has cost enough and has come to a cursor beyond its start.
    fn stops_here(&mut self, transaction: &Transaction) -> bool {
        let cursor = self.page.cursor.max(LogPosition::before(self.position.time));
        let has_cost_enough = self.bytes >= self.max_bytes
            || (1..=transaction.stats().compute_ops.saturating_mul(COMPUTE_SHARE))
                .contains(&(limits().compute_ops as u64))
            || Instant::now() >= self.deadline;
        if has_cost_enough && cursor > self.start {
            (self.page.cursor, self.page.has_more) = (cursor, true);
        }
        self.page.has_more
    }
}
