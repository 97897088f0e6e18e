//! Reading databases as they were at one time.

use bytes::Bytes;
use dunlin_kv::{Direction, Entry, Freshness, KeyRange, Revision, RevisionPage, RevisionRange, Revisions, Timestamp};

use super::refused;
use crate::catalog::{database, key};
use crate::collect::{self, Hold};
use crate::encoding::layout::{self, Group};
use crate::encoding::{record, upkeep};
use crate::transaction::{Cursor, View};
use crate::{CollectionId, DatabaseId, Engine, Error, Result};

/// A page is made of the store's own until it has this much.
const PAGE_BYTES: usize = 2 << 20;

/// The store's pages in one of those, which bounds its work where most versions are too new.
const MAX_STORE_PAGES: usize = 64;

/// A backup in progress. It holds back collection until it ends, or until it has read nothing for ten minutes.
#[derive(Debug, Clone, Copy)]
pub struct Backup {
    /// The random number of its hold.
    pub hold: u64,
    /// The time of its snapshot.
    pub time: Timestamp,
}

/// What a backup needs to know of one database.
#[derive(Debug, Clone, Default)]
pub struct Outline {
    /// The databases directly within it.
    pub children: Vec<DatabaseId>,
    /// When a restore last put versions into it. Its past is unchanged since then, but for what has been collected.
    pub restored_at: Timestamp,
}

/// What lies outside the database that is backed up, and matters to the backup.
#[derive(Debug, Clone, Default)]
pub struct Place {
    /// Its `Database` document, and the keys in its parent that open it. The root has none.
    pub documents: Vec<Revision>,
    /// The prefixes that have been dropped and not yet erased, anywhere in the cluster.
    pub dropped: Vec<Bytes>,
}

impl Backup {
    /// Starts one that includes every commit acknowledged so far. It comes with a number that every backup of this
    /// cluster has, and no other's.
    pub async fn begin(engine: &Engine) -> Result<(Self, u64)> {
        let beginning = engine.run_in_root(|transaction| {
            if transaction.schema().is_restoring {
                return Err(refused("A restore into this cluster has not finished. Let it, or run it again."));
            }
            let hold = Hold(transaction.shared.host.random_u64());
            hold.take(&mut transaction.view)?;
            Ok((hold.0, lineage(&mut transaction.view, hold.0)?))
        });
        let (hold, lineage) = beginning.await?;
        Ok((Self { hold, time: engine.storage().snapshot(Freshness::default()).await?.time() }, lineage))
    }

    /// Every key of `database`.
    pub fn keys_of(database: DatabaseId) -> KeyRange {
        KeyRange::prefix(&layout::database_everything(database))
    }

    /// The [`Place`] of `top`.
    pub async fn place(self, engine: &Engine, top: DatabaseId) -> Result<Place> {
        self.read(engine, move |view| {
            let dropped = collect::dropped_prefixes(view)?;
            if top == DatabaseId::ROOT {
                return Ok(Place { documents: Vec::new(), dropped });
            }
            let parent = database::parent(view, top)?.ok_or_else(|| refused("The database has been deleted."))?;
            let mut documents =
                all(view, KeyRange::single(&Group(parent, CollectionId::DATABASE).document(top.0.cast_signed())))?;
            for document in all(view, documents_of(parent, CollectionId::KEY))? {
                documents
                    .extend((key::opened(&record::decode(&document.version.value)?) == Some(top)).then_some(document));
            }
            let revision = |Entry { key, version }| Revision { key, time: version.time, value: Some(version.value) };
            Ok(Place { documents: documents.into_iter().map(revision).collect(), dropped })
        })
        .await
    }

    /// The [`Outline`] of `database`.
    pub async fn outline(self, engine: &Engine, database: DatabaseId) -> Result<Outline> {
        self.read(engine, move |view| {
            let documents = all(view, documents_of(database, CollectionId::DATABASE))?;
            let children =
                documents.iter().map(|entry| Ok(DatabaseId(layout::document_id(&entry.key)?.cast_unsigned())));
            let restored_at = view.get(&upkeep::restore_record(database))?.map_or(Timestamp::ZERO, |it| it.time);
            Ok(Outline { children: children.collect::<Result<_>>()?, restored_at })
        })
        .await
    }

    /// The first revisions of `range`.
    pub async fn page(self, engine: &Engine, range: RevisionRange) -> Result<RevisionPage> {
        self.read(engine, move |view| {
            let (mut page, mut bytes) = (RevisionPage { revisions: Vec::new(), rest: Some(range.clone()) }, 0);
            for _ in 0..MAX_STORE_PAGES {
                let Some(range) = page.rest.take_if(|_| bytes < PAGE_BYTES) else { break };
                let RevisionPage { revisions, rest } = view.snapshot().revisions(&range, Revisions::All, PAGE_BYTES)?;
                bytes += revisions.iter().map(|revision| revision.key.len() + revision.value_bytes()).sum::<usize>();
                page.revisions.extend(revisions.into_iter().filter(|revision| !upkeep::is_upkeep(&revision.key)));
                page.rest = rest;
            }
            Ok(page)
        })
        .await
    }

    /// Lets collection go on.
    pub async fn end(self, engine: &Engine) -> Result<()> {
        engine.run_in_root(move |transaction| Hold(self.hold).release(&mut transaction.view)).await
    }

    /// Runs `read` on the cluster as it was at the backup's time.
    async fn read<T, F>(self, engine: &Engine, read: F) -> Result<T>
    where
        T: Send + 'static,
        F: Fn(&mut View) -> Result<T> + Send + Sync + 'static,
    {
        // The backup may have begun through a node that is ahead of this one.
        engine.storage().snapshot(Freshness { at_least: self.time, linearized: false }).await?;
        let reading = engine.run_in_root(move |transaction| match Hold(self.hold).renew(&mut transaction.view)? {
            true => read(&mut View::new(transaction.view.snapshot().at(self.time)?)),
            false => Err(lapsed()),
        });
        reading.await
    }
}

/// The cluster's number, which is `fresh` if it had none.
fn lineage(view: &mut View, fresh: u64) -> Result<u64> {
    let Some(stored) = view.get(&upkeep::lineage())? else {
        let record = record::encode(record::Header::default(), &fresh.cast_signed().into())?;
        return view.write_record(&upkeep::lineage(), Some(record)).map(|()| fresh);
    };
    record::decode(&stored.value)?.as_integer().map(i64::cast_unsigned).ok_or_else(|| Error::damaged("lineage"))
}

fn documents_of(database: DatabaseId, collection: CollectionId) -> KeyRange {
    KeyRange::prefix(&Group(database, collection).documents().bytes)
}

fn all(view: &mut View, range: KeyRange) -> Result<Vec<Entry>> {
    let mut cursor = Cursor::new(view, range, Direction::Forward);
    std::iter::from_fn(|| cursor.next(view).transpose()).collect()
}

fn lapsed() -> Error {
    refused("The backup paused for so long that the cluster stopped keeping its snapshot. Run it again.")
}
