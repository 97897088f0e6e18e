//! Taking on a range while the log goes on.
//!
//! From the moment that a range is assigned, the store takes the log's writes to it. What it lacks is the versions from
//! before that moment. Those never change, so they can be fetched a page at a time, each page from any store that holds
//! them and at any later time, and merged with what the log has brought:
//!
//! ```text
//! assigned at 20     from the log:  a = 3 at 30                   delete b at 25
//!                    from a page:   a = 1 at 10                   b = 5 at 10         c = 7 at 15
//!
//! Current:  a → (30, 3)    c → (15, 7)
//! History:  (a, 10) → 1    (b, 25) → deleted    (b, 10) → 5
//! ```
//!
//! The mark of a deletion is what keeps `b` from coming back. Neither side pauses or keeps a snapshot between pages.
//!
//! Versions can be removed and inserted, though. So both sides drop a page whose keys have been amended since the time
//! of its request, which is then made again.

use std::cmp::Reverse;

use bytes::Bytes;
use dunlin_kv::{KeyRange, MAX_KEY_BYTES, Timestamp};

use super::ranges::State;
use super::versions::{StoredVersion, Stretch};
use super::{Store, View, encoding};
use crate::{Batch, Result, StoreError, Table};

/// What a store still lacks of one range.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FillRequest {
    /// The keys.
    pub range: KeyRange,
    /// Of the key `range.start`, only versions older than this are still wanted.
    pub below: Option<Timestamp>,
    /// The time of the view that asks. Later versions come from the log.
    pub until: Timestamp,
}

/// The first part of the answer to a [`FillRequest`]. It is the same on every engine.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct FillPage {
    /// By key, and newest first within a key. There may be none.
    pub versions: Vec<CopiedVersion>,
    /// All before this key is covered.
    pub resume_key: Bytes,
    /// If the page stopped inside the versions of `resume_key`, those from this time on are covered too.
    pub resume_below: Option<Timestamp>,
}

/// A version on its way from one store to another.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CopiedVersion {
    /// The key.
    pub key: Bytes,
    /// The time of its commit.
    pub time: Timestamp,
    /// `None` is a deletion.
    pub value: Option<Bytes>,
    /// Whether it is the newest of its key, up to the request's `until`.
    pub is_newest: bool,
}

impl View {
    /// The first thing that the store lacks, if anything is ready to be filled.
    pub fn next_fill(&self) -> Option<FillRequest> {
        let span = self.ranges().spans().iter().find(|span| matches!(span.state, State::Filling { .. }))?;
        Some(FillRequest { range: span.range.clone(), below: span.below, until: self.position().time })
    }

    /// A page of about `max_bytes` at most, or of one version if that is larger. It ends no later than this view's
    /// holding does. There is none unless the view has applied `until`, holds the first key, and has not been
    /// amended there since.
    pub fn serve_fill(&self, request: &FillRequest, max_bytes: usize) -> Result<Option<FillPage>> {
        let FillRequest { range, below, until } = request;
        if range.is_empty() {
            return Err(StoreError::invalid("the range to fill is empty"));
        }
        let span = self.ranges().span_at(&range.start).filter(|span| span.state == State::Whole);
        let Some(span) = span.filter(|_| *until <= self.position().time) else { return Ok(None) };
        // Versions after `until` count towards the stretch, so the work is bounded even if all are dropped.
        let Stretch { versions: stored, resume_key, resume_below } =
            self.stretch(&range.intersection(&span.range), *below, max_bytes)?;
        if self.amendments().touch(&range.start, &resume_key, *until) {
            return Ok(None);
        }
        let mut versions = Vec::<CopiedVersion>::with_capacity(stored.len());
        for StoredVersion { key, time, value, .. } in stored.into_iter().filter(|version| version.time <= *until) {
            let is_newest = match versions.last() {
                Some(previous) => previous.key != key,
                None => self.newest_time(&key, *until)? == Some(time),
            };
            versions.push(CopiedVersion { key, time, value, is_newest });
        }
        Ok(Some(FillPage { versions, resume_key, resume_below }))
    }

    /// The time since which the range has taken the log's writes, unless `request` is out of date.
    fn filling_since(&self, request: &FillRequest) -> Option<Timestamp> {
        let span = self.ranges().span_at(&request.range.start)?;
        let State::Filling { since } = span.state else { return None };
        let is_next = request.below == span.below.filter(|_| span.range.start == request.range.start);
        let meets_the_log = (since..=self.position().time).contains(&request.until);
        (is_next && meets_the_log && request.range.end <= span.range.end).then_some(since)
    }
}

impl Store {
    /// Merges in the answer to `request` atomically, without syncing, and from then on holds the keys that it covers.
    /// It is ignored if the request is out of date: already answered, amended, given up in any part, or filling afresh.
    pub fn fill(&self, request: &FillRequest, page: FillPage) -> Result<()> {
        if !page.answers(request) {
            return Err(StoreError::invalid("a page of copied versions is malformed"));
        }
        let writer = self.writer.lock();
        let Some(view) = self.view() else { return Ok(()) };
        let Some(since) = view.filling_since(request) else { return Ok(()) };
        if view.amendments().touch(&request.range.start, &page.resume_key, request.until) {
            return Ok(());
        }
        let position = view.position();
        self.write_versions(writer, &view, position, |sample| {
            let mut batch = Batch::default();
            // The log has already brought the later ones.
            for version in page.versions.iter().filter(|version| version.time <= since) {
                sample.add(&version.key, version.time, version.value.as_deref());
                version.add_row(&mut batch, &view)?;
            }
            let covered = KeyRange::new(request.range.start.clone(), page.resume_key);
            Ok((batch, Some(view.ranges().advanced(&covered, page.resume_below, State::Whole, position.time))))
        })
    }
}

impl CopiedVersion {
    fn add_row(&self, batch: &mut Batch, view: &View) -> Result<()> {
        let Self { key, time, value, is_newest } = self;
        // The log may have inserted this version or older ones, as well as written newer ones.
        let newest_here = if *is_newest { view.newest_time(key, view.position().time)? } else { None };
        match value {
            _ if newest_here == Some(*time) => {}
            Some(value) if *is_newest && newest_here < Some(*time) => {
                batch.put(Table::Current, Bytes::copy_from_slice(key), encoding::current_value(*time, value));
            }
            _ => {
                batch.put(Table::History, encoding::history_key(key, *time), encoding::history_value(value.as_deref()))
            }
        }
        Ok(())
    }
}

impl FillPage {
    /// Whether it makes progress within the request, and its versions are in order within what it covers.
    fn answers(&self, request: &FillRequest) -> bool {
        let (start, resume) = (place(&request.range.start, request.below), place(&self.resume_key, self.resume_below));
        let mut previous = start;
        for CopiedVersion { key, time, is_newest, .. } in &self.versions {
            let here = place(key, Some(*time));
            let is_newest_plausible = match previous {
                // The versions that earlier pages gave may have been removed since.
                (previous_key, Some(_)) if previous_key == key => !is_newest || previous == start,
                _ => *is_newest,
            };
            let is_key = (1..=MAX_KEY_BYTES).contains(&key.len());
            if !(previous < here && *time <= request.until && is_newest_plausible && is_key) {
                return false;
            }
            previous = here;
        }
        start < resume && previous <= resume && resume <= place(&request.range.end, None)
    }
}

/// A point in the order of a walk: just after the version of `key` at `time`, or else before all its versions.
fn place(key: &[u8], time: Option<Timestamp>) -> (&[u8], Option<Reverse<Timestamp>>) {
    (key, time.map(Reverse))
}
