//! The change log: which documents each commit wrote, in the order of the commits.
//!
//! A [`DocumentChange`] holds the versions on both sides of a write, so that a node can read it once for all its
//! streams. They are sealed inside it: each reader gets at them through its own transaction, which checks its role.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, Entry, KeyRange, Timestamp, Version};

use super::timeline::REWRITE_ONLY;
use super::{Channel, Event, EventAction, Rewrite, Watch};
use crate::encoding::layout::{self, Group};
use crate::encoding::record;
use crate::transaction::Cursor;
use crate::{Collection, CollectionId, DatabaseId, Document, Engine, Error, Reference, Result, Transaction};

/// The most rows of the log in a page.
const MAX_PAGE_ROWS: usize = 256;

/// A page ends early once its versions take this much.
const MAX_VERSION_BYTES: usize = 4 << 20;

/// The size of a document is not known before it is fetched, so they come in batches that grow.
const FIRST_BATCH_CHANGES: usize = 8;

/// A place in the change logs of a database: that of a change, or one between changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogPosition {
    /// The time of the commit.
    pub time: Timestamp,
    /// The collection of the document.
    pub collection: CollectionId,
    /// The id of the document.
    pub id: i64,
}

/// What one transaction did to one document.
#[derive(Debug)]
pub struct DocumentChange {
    position: LogPosition,
    /// Before and after.
    versions: [Option<Version>; 2],
    is_rewrite_only: bool,
    rewrites: Vec<Rewrite>,
    channels: Vec<Channel>,
}

/// One of the two states around a change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// Just before the commit.
    Before,
    /// As the commit left it.
    After,
}

/// A stretch of the log.
#[derive(Debug)]
pub struct ChangePage {
    /// The changes in it that were asked for.
    pub changes: Vec<Arc<DocumentChange>>,
    /// Where the next one starts.
    pub end: LogPosition,
    /// Whether it stops short of the snapshot's time.
    pub has_more: bool,
    /// The version of the schema at that snapshot.
    pub schema_version: Timestamp,
}

/// Those on a node who listen to a collection. They are asked after the snapshot has been taken.
pub trait Audience: Send + Sync + 'static {
    /// Whether any may care about the document `id`.
    fn wants(&self, id: i64) -> bool;

    /// The indexes that their channels name.
    fn indexes(&self) -> Vec<u32>;
}

impl LogPosition {
    /// The place after every change of `time`.
    pub const fn after(time: Timestamp) -> Self {
        Self { time, collection: CollectionId(u32::MAX), id: i64::MAX }
    }

    /// The place before every change of `time`.
    pub const fn before(time: Timestamp) -> Self {
        Self::after(Timestamp::from_micros(time.micros().saturating_sub(1)))
    }
}

impl DocumentChange {
    /// Its place in the log.
    pub fn position(&self) -> LogPosition {
        self.position
    }

    /// The time of its commit.
    pub fn time(&self) -> Timestamp {
        self.position.time
    }

    /// The time at which a read sees that `side` of it.
    pub fn time_of(&self, side: Side) -> Timestamp {
        if side == Side::Before { LogPosition::before(self.time()).time } else { self.time() }
    }

    /// The document.
    pub fn reference(&self) -> Reference {
        Reference::new(self.position.collection, self.position.id)
    }

    /// Whether it left no document.
    pub fn is_deletion(&self) -> bool {
        self.versions[Side::After as usize].is_none()
    }

    /// Whether the transaction did nothing to the document but rewrite its past.
    pub fn is_rewrite_only(&self) -> bool {
        self.is_rewrite_only
    }

    /// What it did to the document's past.
    pub fn rewrites(&self) -> &[Rewrite] {
        &self.rewrites
    }

    /// The channels that it is in, if it came from [`Engine::changes`].
    pub fn channels(&self) -> &[Channel] {
        &self.channels
    }

    /// The size of its versions.
    pub fn bytes(&self) -> usize {
        self.versions.iter().flatten().map(|version| version.value.len()).sum()
    }

    pub(super) fn open(&self, collection: &Collection) -> Result<[Option<Document>; 2]> {
        let open =
            |version: &Option<Version>| version.clone().map(|it| collection.open(self.position.id, it)).transpose();
        Ok([open(&self.versions[0])?, open(&self.versions[1])?])
    }
}

impl Engine {
    /// The next changes to `collection` that `audience` may want, each with its channels, on a snapshot no older than
    /// the last that this node gave. `None` if the database or the collection is gone.
    pub async fn changes(
        &self,
        database: DatabaseId,
        collection: CollectionId,
        after: LogPosition,
        audience: Arc<dyn Audience>,
    ) -> Result<Option<ChangePage>> {
        let read = move |transaction: &mut Transaction| {
            let Some(collection) = transaction.schema.collection(collection).cloned() else { return Ok(None) };
            let (mut changes, end) = transaction.read_log(&collection, after, &|id| audience.wants(id))?;
            let indexes = audience.indexes();
            for change in &mut changes {
                change.channels = transaction.channels(&collection, &indexes, change)?;
            }
            let has_more = end < LogPosition::after(transaction.snapshot_time());
            Ok(Some(ChangePage {
                changes: changes.into_iter().map(Arc::new).collect(),
                end,
                has_more,
                schema_version: transaction.schema.version(),
            }))
        };
        Ok(self.run_internal(database, read).await?.flatten())
    }

    /// Waits until `collection` or the schema may have changed after `time`, and gives a time that shows it.
    pub async fn await_change(
        &self,
        database: DatabaseId,
        collection: CollectionId,
        time: Timestamp,
    ) -> Result<Timestamp> {
        let [documents, schema] = [collection, layout::NO_COLLECTION].map(|id| Group(database, id).everything());
        tokio::select! {
            biased;
            time = self.storage().await_write(&documents, time) => Ok(time?),
            time = self.storage().await_write(&schema, time) => Ok(time?),
        }
    }
}

impl Transaction {
    /// The next changes that can matter to `watch`, up to the snapshot's time. It fails with [`Error::InvalidTime`]
    /// if the log no longer goes back to `after`.
    pub fn changes(&mut self, watch: &Watch, after: LogPosition) -> Result<ChangePage> {
        self.guarded(|this| this.read_changes(watch, after))
    }

    /// The document on that `side` of `change`, if it exists and the caller may read it. Reading it at
    /// [`DocumentChange::time_of`] then costs no further trip to storage.
    pub fn visible_version(&mut self, change: &DocumentChange, side: Side) -> Result<Option<Document>> {
        let (reference, time) = (change.reference(), change.time_of(side));
        self.guarded(|this| {
            let document = this.take_as_read(&reference, time, change.versions[side as usize].clone())?;
            match document.filter(|document| !document.header().is_expired(this.snapshot_time())) {
                Some(document) if this.may_read_at(&reference, time)? => Ok(Some(document)),
                _ => Ok(None),
            }
        })
    }

    /// The version that `rewrite`, which is one of those of `change`, inserted, if the caller may read its history.
    pub fn inserted(&mut self, change: &DocumentChange, rewrite: &Rewrite) -> Result<Option<Document>> {
        let LogPosition { time, collection, id } = change.position;
        if rewrite.is_removal || rewrite.action == EventAction::Delete || !self.may_read_history(&change.reference())? {
            return Ok(None);
        }
        self.guarded(|this| {
            let version = this.view.snapshot().at(time)?.get(&this.group(collection).rewrite(id, rewrite.ts))?;
            this.schema.collection(collection).zip(version).map(|(collection, it)| collection.open(id, it)).transpose()
        })
    }

    /// Whether the document is in `watch` before `change` and after it. Both are false if no entry of it changed.
    pub fn presence(&mut self, watch: &Watch, change: &DocumentChange) -> Result<[bool; 2]> {
        let Some(part) = watch.part(change.position.collection) else { return Ok([false; 2]) };
        self.guarded(|this| {
            let [before, after] = change.open(&part.collection)?;
            let (old, new) = (part.members(this, before.as_ref())?, part.members(this, after.as_ref())?);
            let has_changed = if part.index.is_some() { old != new } else { change.versions[0] != change.versions[1] };
            Ok([has_changed && !old.is_empty(), has_changed && !new.is_empty()])
        })
    }

    /// The entries that `change` added to `watch` and removed from it, as far as the caller may see them.
    pub fn set_events(&mut self, watch: &Watch, change: &DocumentChange) -> Result<Vec<Event>> {
        let Some(part) = watch.part(change.position.collection) else { return Ok(Vec::new()) };
        let [before, after] = change.open(&part.collection)?;
        // A version that a rewrite has made the present one is valid from an earlier time.
        let ts = after.as_ref().map_or(change.time(), Document::ts);
        let mut visible = Vec::new();
        for event in self.guarded(|this| part.events(this, ts, [before.as_ref(), after.as_ref()]))? {
            let side = if event.action == EventAction::Add { Side::After } else { Side::Before };
            if watch.is_unrestricted || self.visible_version(change, side)?.is_some() {
                visible.push(event);
            }
        }
        visible.sort_by(Event::order);
        Ok(visible)
    }

    pub(super) fn read_changes(&mut self, watch: &Watch, after: LogPosition) -> Result<ChangePage> {
        let end = after.max(LogPosition::after(self.snapshot_time()));
        let mut page = ChangePage { changes: Vec::new(), end, has_more: false, schema_version: self.schema.version() };
        for part in &watch.parts {
            let only = part.only_id();
            let (changes, end) = self.read_log(&part.collection, after, &|id| only.is_none_or(|only| only == id))?;
            (page.end, page.has_more) = (page.end.min(end), page.has_more || end < page.end);
            page.changes.extend(changes.into_iter().map(Arc::new));
            page.changes.retain(|change| change.position <= page.end);
        }
        page.changes.sort_by_key(|change| change.position);
        Ok(page)
    }

    /// The `wanted` changes in the next stretch of one log, and where that ends.
    fn read_log(
        &mut self,
        collection: &Collection,
        after: LogPosition,
        wanted: &dyn Fn(i64) -> bool,
    ) -> Result<(Vec<DocumentChange>, LogPosition)> {
        let (group, now) = (self.group(collection.id), self.snapshot_time());
        if after.time < collection.history_floor(now) {
            return Err(Error::InvalidTime(format!("The changes to `{}` are not kept that long.", collection.name)));
        }
        let last_id = match after.collection.cmp(&collection.id) {
            std::cmp::Ordering::Less => i64::MIN,
            std::cmp::Ordering::Equal => after.id,
            std::cmp::Ordering::Greater => i64::MAX,
        };
        let first = KeyRange::key_after(&group.change_at(after.time, last_id));
        let range = KeyRange::new(first, group.change_at(now.next(), i64::MIN));
        let mut rows =
            Cursor::unrecorded(self.view.snapshot().clone(), range, Direction::Forward).expecting(MAX_PAGE_ROWS);

        let (mut changes, mut end) = (Vec::new(), after);
        for _ in 0..MAX_PAGE_ROWS {
            self.charge(1)?;
            let Some(Entry { key, version }) = rows.next(&mut self.view)? else {
                end = after.max(LogPosition::after(now));
                break;
            };
            end = LogPosition { time: version.time, collection: collection.id, id: layout::document_id(&key)? };
            if wanted(end.id) {
                let is_rewrite_only = record::decode(&version.value)? == REWRITE_ONLY;
                let (versions, rewrites, channels) = (Default::default(), self.rewrites_at(end)?, Vec::new());
                changes.push(DocumentChange { position: end, versions, is_rewrite_only, rewrites, channels });
            }
        }
        let loaded = self.load_versions(&mut changes)?;
        if loaded < changes.len() {
            changes.truncate(loaded);
            end = changes.last().map_or(after, |last| last.position);
        }
        Ok((changes, end))
    }

    fn rewrites_at(&mut self, LogPosition { time, collection, id }: LogPosition) -> Result<Vec<Rewrite>> {
        let mut rewrites = Vec::new();
        if self.schema.is_rewritten(collection) {
            let keys = KeyRange::prefix(&self.group(collection).rewrites_by(time, id));
            let mut rows = Cursor::unrecorded(self.view.snapshot().clone(), keys, Direction::Forward);
            while let Some(row) = rows.next(&mut self.view)? {
                rewrites.extend(Rewrite::decode(&row)?);
            }
        }
        Ok(rewrites)
    }

    /// Fills in the versions of the first `changes`, and says of how many.
    fn load_versions(&mut self, changes: &mut [DocumentChange]) -> Result<usize> {
        let (mut loaded, mut bytes, mut batch_size) = (0, 0, FIRST_BATCH_CHANGES);
        while loaded < changes.len() && bytes < MAX_VERSION_BYTES {
            let end = changes.len().min(loaded + batch_size);
            self.load_batch(&mut changes[loaded..end])?;
            bytes += changes[loaded..end].iter().map(DocumentChange::bytes).sum::<usize>();
            loaded = end;
            batch_size = (MAX_VERSION_BYTES / (bytes / loaded).max(1)).clamp(1, batch_size * 4);
        }
        Ok(loaded)
    }

    /// Reads all the documents at the two ends of the batch, and the versions in between only of those that it has
    /// more than once. So it mostly takes two or three round trips.
    fn load_batch(&mut self, changes: &mut [DocumentChange]) -> Result<()> {
        let (Some(first), Some(last)) = (changes.first(), changes.last()) else { return Ok(()) };
        let (group, snapshot) = (self.group(first.position.collection), self.view.snapshot().clone());
        let keys: Vec<_> = changes.iter().map(|it| Bytes::copy_from_slice(&group.document(it.position.id))).collect();
        // The batch may start inside a transaction, whose earlier changes the later transactions must still see.
        let (opening, later) = keys.split_at(changes.partition_point(|change| change.time() == first.time()));
        let mut at_start = snapshot.at(first.time_of(Side::Before))?.get_many(opening)?;
        at_start.extend(snapshot.at(first.time())?.get_many(later)?);
        let end = last.time();
        let at_end = snapshot.at(end)?.get_many(&keys)?;
        let mut latest = HashMap::new();
        for (((change, key), at_start), at_end) in changes.iter_mut().zip(&keys).zip(at_start).zip(at_end) {
            let time = change.time();
            let after = match at_end {
                at_end if time == end || at_end.as_ref().is_some_and(|version| version.time == time) => at_end,
                _ => snapshot.at(time)?.get(key)?,
            };
            // Copied, as a slice would keep a whole reply or block alive in the queues of slow readers.
            let own = |it: Version| Version { value: Bytes::copy_from_slice(&it.value), time: it.time };
            let after = after.map(own);
            let before = latest.insert(change.position.id, after.clone()).unwrap_or_else(|| at_start.map(own));
            change.versions = [before, after];
        }
        Ok(())
    }

    fn channels(&mut self, collection: &Collection, indexes: &[u32], change: &DocumentChange) -> Result<Vec<Channel>> {
        let mut channels = vec![Channel::Everything, Channel::Document(change.position.id)];
        let schema = self.schema.clone();
        for index in
            collection.all_indexes().chain(schema.v4_parts(collection.id)).filter(|index| indexes.contains(&index.id))
        {
            let mut prefixes = Vec::new();
            for document in change.open(collection)?.iter().flatten() {
                let entries = self.entries(collection, index, document)?;
                prefixes.extend(entries.iter().map(|entry| entry.key.bytes.slice(..entry.terms_end)));
            }
            prefixes.sort_unstable();
            prefixes.dedup();
            channels.extend(prefixes.into_iter().map(|prefix| Channel::Terms { index: index.id, prefix }));
        }
        Ok(channels)
    }
}
