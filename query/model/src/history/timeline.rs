//! A document's versions by valid time, newest first.
//!
//! Storage keeps versions by commit time and never changes one, so a rewrite is a new row that lies over them:
//!
//! ```text
//! valid time      10        20        30        40
//! stored          A ─────────────────▶ B ─────▶ (C)     an echo, committed at 40 with the removal
//! rewrites                  C         removed
//! timeline        A ──────▶ C ─────────────────────▶
//! ```
//!
//! When a rewrite changes the newest version, it also stores that version as the present one, with its index entries.
//! This *echo* is what lets every read of the present ignore rewrites. It is not a step of the timeline.
//!
//! So what storage held at any time agrees with all rewrites committed by then. Below the collection's history floor,
//! the timeline is therefore just what storage held at the floor, and a rewrite that was committed before the floor has
//! no further effect and can be collected.

use std::collections::VecDeque;
use std::sync::Arc;

use dunlin_kv::{Direction, Entry, KeyRange, Revision, RevisionRange, Revisions, Timestamp, Version};

use crate::encoding::layout::{self, Group};
use crate::encoding::record;
use crate::transaction::{Cursor, View};
use crate::{Collection, Document, Error, Result, Transaction, Value};

/// Most walks want one version. Each later page is twice the last.
const FIRST_PAGE_BYTES: usize = 512;
pub(super) const MAX_PAGE_BYTES: usize = 1 << 20;

/// The record of a rewrite that inserts a deletion. That of a version is the document's, and null is a removal.
pub(super) const DELETION: Value = Value::Boolean(false);

/// The record of a row in the change log whose transaction did nothing to the document but rewrite its history.
pub(super) const REWRITE_ONLY: Value = Value::Boolean(true);

/// A version or a deletion, and the time from which it is valid.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Moment {
    pub(super) time: Timestamp,
    pub(super) version: Option<Version>,
}

pub(super) struct Timeline {
    group: Group,
    id: i64,
    floor: Timestamp,
    page: VecDeque<Revision>,
    unfetched: Option<RevisionRange>,
    page_bytes: usize,
    /// `None` if the collection has never had a rewrite.
    rewrites: Option<Cursor>,
    next_stored: Option<Moment>,
    /// Its time, and what takes the place of the stored version there.
    next_rewrite: Option<(Timestamp, Option<Moment>)>,
}

impl Moment {
    pub(super) fn open(&self, collection: &Collection, id: i64) -> Result<Option<Document>> {
        self.version.clone().map(|version| collection.open(id, version)).transpose()
    }

    pub(super) fn bytes(&self) -> usize {
        self.version.as_ref().map_or(0, |version| version.value.len())
    }
}

impl Timeline {
    /// The moments of the document `id` up to `last`. Those of the transaction itself are at the pending time.
    pub(super) fn new(
        transaction: &mut Transaction,
        collection: &Arc<Collection>,
        id: i64,
        last: Timestamp,
    ) -> Result<Self> {
        let (group, now) = (transaction.group(collection.id), transaction.snapshot_time());
        let (key, floor) = (group.document(id), collection.history_floor(now));
        let rewrites = transaction.schema.is_rewritten(collection.id).then(|| {
            let keys = KeyRange::new(group.rewrite(id, Timestamp::ZERO), KeyRange::key_after(&group.rewrite(id, last)));
            Cursor::new(&transaction.view, keys, Direction::Backward)
        });
        let mut next_stored = None;
        if last >= now {
            transaction.view.depend_on(KeyRange::single(&key));
        }
        if last == Timestamp::PENDING && !is_rewrite_only(&transaction.view, group, Timestamp::PENDING, id)? {
            next_stored = transaction.view.written(&key).map(|version| Moment { time: last, version });
        }
        let unfetched =
            Some(RevisionRange { keys: KeyRange::single(&key), below: Some(last.max(floor).min(now).next()) });
        let (page, page_bytes) = (VecDeque::new(), FIRST_PAGE_BYTES);
        Ok(Self { group, id, floor, page, unfetched, page_bytes, rewrites, next_stored, next_rewrite: None })
    }

    pub(super) fn next(&mut self, transaction: &mut Transaction) -> Result<Option<Moment>> {
        loop {
            transaction.charge(1)?;
            if self.next_stored.is_none() {
                self.next_stored = self.read_stored(&mut transaction.view)?;
            }
            if self.next_rewrite.is_none() {
                self.next_rewrite = self.read_rewrite(&mut transaction.view)?;
            }
            let stored_time = self.next_stored.as_ref().map(|stored| stored.time);
            let Some((time, moment)) = self.next_rewrite.take_if(|(time, _)| Some(*time) >= stored_time) else {
                return Ok(self.next_stored.take());
            };
            self.next_stored.take_if(|stored| stored.time == time);
            if moment.is_some() {
                return Ok(moment);
            }
        }
    }

    fn read_stored(&mut self, view: &mut View) -> Result<Option<Moment>> {
        while let Some(Revision { time, value, .. }) = self.read_revision(view)? {
            let valid = value.as_deref().map(record::open).transpose()?.and_then(|(header, _)| header.valid);
            let version = value.map(|value| Version { value, time });
            if time <= self.floor {
                // Older versions may have been collected, and so may this one if it is a deletion.
                (self.page, self.unfetched) = (VecDeque::new(), None);
                return Ok(version.map(|version| Moment { time: valid.unwrap_or(time), version: Some(version) }));
            }
            let is_echo = match version {
                Some(_) => valid.is_some(),
                None => self.rewrites.is_some() && is_rewrite_only(view, self.group, time, self.id)?,
            };
            if !is_echo {
                return Ok(Some(Moment { time, version }));
            }
        }
        Ok(None)
    }

    fn read_revision(&mut self, view: &mut View) -> Result<Option<Revision>> {
        while self.page.is_empty()
            && let Some(range) = &self.unfetched
        {
            let page = view.snapshot().revisions(range, Revisions::All, self.page_bytes)?;
            view.stats.count_read(page.revisions.iter().map(revision_bytes).sum());
            (self.page, self.unfetched) = (page.revisions.into(), page.rest);
            self.page_bytes = (self.page_bytes * 2).min(MAX_PAGE_BYTES);
        }
        Ok(self.page.pop_front())
    }

    fn read_rewrite(&mut self, view: &mut View) -> Result<Option<(Timestamp, Option<Moment>)>> {
        let Some(rewrites) = &mut self.rewrites else { return Ok(None) };
        while let Some(Entry { key, version }) = rewrites.next(view)? {
            if version.time <= self.floor {
                continue;
            }
            let time = layout::rewritten(&key)?.1;
            if record::open(&version.value)?.0.valid.is_some() {
                return Ok(Some((time, Some(Moment { time, version: Some(version) }))));
            }
            return match record::decode(&version.value)? {
                Value::Null => Ok(Some((time, None))),
                value if value == DELETION => Ok(Some((time, Some(Moment { time, version: None })))),
                _ => Err(Error::damaged("rewrite")),
            };
        }
        Ok(None)
    }
}

pub(super) fn revision_bytes(revision: &Revision) -> usize {
    revision.key.len() + revision.value.as_ref().map_or(0, |value| value.len())
}

/// Whether the transaction that committed at `time` only rewrote the history of the document `id`.
fn is_rewrite_only(view: &View, group: Group, time: Timestamp, id: i64) -> Result<bool> {
    let key = group.change_at(time, id);
    let row = if time == Timestamp::PENDING { view.written(&key).flatten() } else { view.snapshot().get(&key)? };
    Ok(row.map(|row| record::decode(&row.value)).transpose()?.is_some_and(|value| value == REWRITE_ONLY))
}
