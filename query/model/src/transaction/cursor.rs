//! Walking a range of keys.
//!
//! A cursor merges pages of the snapshot with a copy of the writes that the transaction had made in the range when the
//! cursor was opened. Later writes do not move it, so a query that updates or creates documents while it walks them
//! meets each one once and comes to an end.
//!
//! Pages are fetched ahead, but only the keys up to the last one handed out enter the read set: taking the first entry
//! of a queue does not conflict with appending to it.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Answer, Direction, Entry, KeyRange, RangeScan, ScanLimit, ScanPage, Snapshot, Version};

use super::read_set::{Read, Slot};
use super::view::View;
use crate::Result;
use crate::history::Corrections;

/// The first page of a scan that gave no hint. Each later page is twice the last.
const DEFAULT_PAGE_ENTRIES: usize = 32;
const MAX_PAGE_ENTRIES: usize = 1024;
const MAX_PAGE_BYTES: usize = 1 << 20;

pub(crate) struct Cursor {
    range: KeyRange,
    direction: Direction,
    /// The snapshot of a read in the past, which can conflict with nothing.
    past: Option<Arc<dyn Snapshot>>,
    page: VecDeque<Entry>,
    unfetched: Option<KeyRange>,
    page_entries: usize,
    written: VecDeque<(Bytes, Option<Version>)>,
    slot: Option<Slot>,
}

impl Cursor {
    /// A cursor over the present.
    pub(crate) fn new(view: &View, range: KeyRange, direction: Direction) -> Self {
        let written = match direction {
            Direction::Forward => view.written_in(&range).collect(),
            Direction::Backward => view.written_in(&range).rev().collect(),
        };
        Self { written, ..Self::open(None, range, direction) }
    }

    /// A cursor over `snapshot` alone, which leaves the read set as it is.
    pub(crate) fn unrecorded(snapshot: Arc<dyn Snapshot>, range: KeyRange, direction: Direction) -> Self {
        Self::open(Some(snapshot), range, direction)
    }

    fn open(past: Option<Arc<dyn Snapshot>>, range: KeyRange, direction: Direction) -> Self {
        let unfetched = (!range.is_empty()).then(|| range.clone());
        let (page, written) = Default::default();
        Self { range, direction, past, page, unfetched, page_entries: DEFAULT_PAGE_ENTRIES, written, slot: None }
    }

    /// Lays `corrections` over the past that it reads.
    pub(super) fn corrected(self, corrections: &Corrections) -> Self {
        let keys =
            corrections.range::<[u8], _>(self.range.bounds()).map(|(key, version)| (key.clone(), version.clone()));
        let written = if self.direction == Direction::Forward { keys.collect() } else { keys.rev().collect() };
        Self { written, ..self }
    }

    /// Sizes the first page for a caller that will probably take `entries` entries, unless that is zero.
    pub(crate) fn expecting(mut self, entries: usize) -> Self {
        if entries > 0 {
            self.page_entries = entries.min(MAX_PAGE_ENTRIES);
        }
        self
    }

    /// Yields `entries`, which are in the cursor's order, in place of what the snapshot holds.
    pub(super) fn yielding(self, entries: Vec<Entry>) -> Self {
        Self { page: entries.into(), unfetched: None, ..self }
    }

    /// Whether the next step may fetch a page.
    pub(super) fn is_at_end_of_page(&self) -> bool {
        self.page.is_empty()
    }

    /// The entries that have been fetched and not yet handed out.
    pub(super) fn fetched(&self) -> impl Iterator<Item = &Entry> {
        self.page.iter()
    }

    pub(crate) fn next(&mut self, view: &mut View) -> Result<Option<Entry>> {
        let entry = self.advance(view)?;
        if self.past.is_none() {
            let KeyRange { start, end } = self.range.clone();
            let read = match (&entry, self.direction) {
                (None, _) => Read::Range(KeyRange { start, end }),
                (Some(entry), Direction::Forward) => Read::Through { first: start, last: entry.key.clone() },
                (Some(entry), Direction::Backward) => Read::Range(KeyRange { start: entry.key.clone(), end }),
            };
            self.slot = Some(view.reads.grow(self.slot, read));
        }
        Ok(entry)
    }

    fn advance(&mut self, view: &mut View) -> Result<Option<Entry>> {
        loop {
            self.fill_page(view)?;
            let comes_first = |written: &Bytes| match (self.page.front(), self.direction) {
                (None, _) => true,
                (Some(stored), Direction::Forward) => *written <= stored.key,
                (Some(stored), Direction::Backward) => *written >= stored.key,
            };
            let Some((key, version)) = self.written.pop_front_if(|(key, _)| comes_first(key)) else {
                return Ok(self.page.pop_front());
            };
            self.page.pop_front_if(|stored| stored.key == key);
            if let Some(version) = version {
                return Ok(Some(Entry { key, version }));
            }
        }
    }

    /// The scan of the present that would complete its page, for a caller that makes many at once.
    pub(super) fn next_fetch(&self) -> Option<RangeScan> {
        let limit = ScanLimit { entries: self.page_entries.saturating_sub(self.page.len()), bytes: MAX_PAGE_BYTES };
        let range = self.unfetched.clone().filter(|_| self.past.is_none() && limit.entries > 0)?;
        Some(RangeScan { range, direction: self.direction, limit })
    }

    /// Takes the entries that follow those it has fetched.
    pub(super) fn accept(&mut self, view: &mut View, page: ScanPage) {
        view.stats.count_read(page.bytes());
        if self.page.is_empty() {
            self.page = page.entries.into();
        } else {
            self.page.extend(page.entries);
        }
        self.unfetched = page.rest.filter(|rest| !rest.is_empty());
    }

    fn fill_page(&mut self, view: &mut View) -> Result<()> {
        while self.page.is_empty()
            && let Some(range) = &self.unfetched
        {
            let limit = ScanLimit { entries: self.page_entries, bytes: MAX_PAGE_BYTES };
            let snapshot = self.past.as_ref().unwrap_or(&view.snapshot);
            let page = crate::memory::uncounted(|| snapshot.scan(range, self.direction, limit))?;
            self.accept(view, page);
            self.page_entries = (self.page_entries * 2).min(MAX_PAGE_ENTRIES);
        }
        Ok(())
    }
}
