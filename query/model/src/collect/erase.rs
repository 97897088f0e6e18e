//! Erasing every version under a prefix that nothing refers to.

use bytes::Bytes;
use dunlin_kv::{
    Amendment, Direction, Entry, GROUP_PREFIX_BYTES, KeyRange, Revision, RevisionRange, Revisions, Timestamp,
};

use super::{PAGE_BYTES, horizon};
use crate::catalog::database;
use crate::encoding::layout::{self, Group};
use crate::encoding::{record, upkeep};
use crate::transaction::{Cursor, View};
use crate::{CollectionId, DatabaseId, Result, Transaction};

/// The children of a deleted database that one transaction deals with.
const MAX_CHILDREN: usize = 256;

/// The erasure of one prefix.
pub(crate) struct Erasure {
    pub(crate) prefix: Bytes,
    /// Keys to leave as they are.
    pub(crate) spares: fn(&[u8]) -> bool,
}

/// How far an [`Erasure`] has come.
#[derive(Debug, Clone)]
pub(crate) enum Progress {
    /// The prefix is a database's, and these `Database` documents of it have yet to be followed.
    Children(KeyRange),
    Revisions(RevisionRange),
}

impl Erasure {
    pub(crate) fn start(&self) -> Result<Progress> {
        let database = upkeep::database_of(&self.prefix)?;
        Ok(match self.prefix.len() < GROUP_PREFIX_BYTES && database != DatabaseId::ROOT {
            true => Progress::Children(KeyRange::prefix(&Group(database, CollectionId::DATABASE).documents().bytes)),
            false => self.all_revisions(),
        })
    }

    /// Does one transaction's worth, and says what is left.
    pub(crate) fn advance(&self, view: &mut View, progress: &Progress) -> Result<Option<Progress>> {
        let rest = match progress {
            Progress::Children(documents) => {
                let rest = drop_children(view, upkeep::database_of(&self.prefix)?, documents)?;
                return Ok(Some(rest.map_or_else(|| self.all_revisions(), Progress::Children)));
            }
            Progress::Revisions(rest) => rest,
        };
        let page = view.snapshot().revisions(rest, Revisions::All, PAGE_BYTES)?;
        let doomed = page.revisions.into_iter().filter(|revision| !(self.spares)(&revision.key));
        view.amendments.extend(doomed.map(Revision::removal));
        if page.rest.is_none() && self.prefix.len() <= GROUP_PREFIX_BYTES {
            view.amendments.push(Amendment::ClearFloors { prefix: self.prefix.clone() });
        }
        Ok(page.rest.map(Progress::Revisions))
    }

    fn all_revisions(&self) -> Progress {
        Progress::Revisions(KeyRange::prefix(&self.prefix).into())
    }
}

/// Notes the first children in `documents` as dropped long ago, which they were with `parent`, and returns the rest.
fn drop_children(view: &mut View, parent: DatabaseId, documents: &KeyRange) -> Result<Option<KeyRange>> {
    let mut children = Cursor::new(view, documents.clone(), Direction::Forward);
    for count in 0.. {
        let Some(Entry { key, .. }) = children.next(view)? else { break };
        if count == MAX_CHILDREN {
            return Ok(Some(KeyRange::new(key, documents.end.clone())));
        }
        let child = DatabaseId(layout::document_id(&key)?.cast_unsigned());
        // It may have been restored to another place since.
        if database::parent(view, child)? == Some(parent) {
            view.write_record(&layout::database_record(child), None)?;
            let note = upkeep::dropped_at(Timestamp::ZERO, &layout::database_everything(child));
            view.write(note, Some(record::empty()?), 0)?;
        }
    }
    Ok(None)
}

/// Works on the note that is in hand, or else on the oldest that is due.
pub(super) fn step(transaction: &mut Transaction, in_hand: &InHand) -> Result<Option<InHand>> {
    let view = &mut transaction.view;
    let due = upkeep::dropped_before(horizon(view)?);
    let notes = in_hand.as_ref().map_or(due.clone(), |(note, _)| KeyRange::single(note).intersection(&due));
    let Some(note) = Cursor::new(view, notes, Direction::Forward).expecting(1).next(view)? else {
        return Ok(in_hand.as_ref().map(|_| None));
    };
    let erasure = Erasure { prefix: upkeep::dropped_prefix(&note.key)?, spares: |_| false };
    let progress = match in_hand {
        _ if is_void(view, &note)? => None,
        Some((_, progress)) => erasure.advance(view, progress)?,
        None => erasure.advance(view, &erasure.start()?)?,
    };
    if progress.is_none() {
        view.write_record(&note.key, None)?;
    }
    Ok(Some(progress.map(|progress| (note.key, progress))))
}

/// A note and how far its erasure has come.
type InHand = Option<(Bytes, Progress)>;

/// Whether a restore has put the prefix of `note` to use again.
pub(super) fn is_void(view: &mut View, note: &Entry) -> Result<bool> {
    let prefix = upkeep::dropped_prefix(&note.key)?;
    let database = upkeep::database_of(&prefix)?;
    let is_claimed = view.get(&upkeep::restore_record(database))?.is_some_and(|it| it.time > note.version.time);
    Ok(is_claimed || prefix.len() < GROUP_PREFIX_BYTES && database::settings(view, database)?.is_some())
}
