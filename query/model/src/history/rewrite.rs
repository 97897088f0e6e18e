//! Changing the past: v4's `Insert` and `Remove`. `timeline` explains how it is stored.

use std::sync::Arc;

use dunlin_kv::{Direction, Entry, Revision, Stamped, Timestamp};

use super::timeline::{DELETION, Moment, REWRITE_ONLY, Timeline};
use super::{Event, EventAction};
use crate::encoding::layout;
use crate::encoding::record::{self, Header};
use crate::transaction::{Change, Cursor};
use crate::{Collection, CollectionId, Document, Error, Object, Reference, Result, Time, Transaction, Value};

/// The most rewrites that one transaction frees.
const MAX_COLLECTED_REWRITES: usize = 4096;

/// A change that a transaction made to the past of a document.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rewrite {
    /// The valid time that it changed.
    pub ts: Timestamp,
    /// Whether it removed what was there, as opposed to inserting it.
    pub is_removal: bool,
    /// What that is: a creation, an update or a deletion.
    pub action: EventAction,
}

/// The part of a timeline around one time.
struct Surroundings {
    newest: Option<Moment>,
    later_deletions: Vec<Moment>,
    there: Option<Moment>,
    earlier: Option<Moment>,
}

impl Rewrite {
    fn encode(self) -> Value {
        vec![Value::from(self.is_removal), self.action.name().into()].into()
    }

    /// A row of the rewrite log, unless it only stands for a kept version.
    pub(super) fn decode(Entry { key, version }: &Entry) -> Result<Option<Self>> {
        let note = record::decode(&version.value)?;
        let Some([Value::Boolean(is_removal), action]) = note.as_array() else { return Ok(None) };
        let actions = [EventAction::Create, EventAction::Update, EventAction::Delete];
        let action = actions
            .into_iter()
            .find(|it| action.as_str() == Some(it.name()))
            .ok_or_else(|| Error::damaged("rewrite"))?;
        Ok(Some(Self { ts: layout::rewritten(key)?.1, is_removal: *is_removal, action }))
    }
}

impl Transaction {
    /// Makes `contents`, a document's fields and `ttl`, its version from `ts` until the next one. `None` is a deletion.
    pub fn insert_version(
        &mut self,
        reference: &Reference,
        ts: Timestamp,
        contents: Option<(Object, Option<Time>)>,
    ) -> Result<Event> {
        self.guarded(|this| {
            let (collection, id) = (this.rewritable(reference)?, reference.id);
            if !(Timestamp::ZERO..=this.snapshot_time()).contains(&ts) {
                return Err(Error::InvalidTime("Cannot write outside of snapshot time.".to_owned()));
            }
            let action = if contents.is_some() { EventAction::Create } else { EventAction::Delete };
            this.check_history_write(reference, ts, action.name(), contents.as_ref().map(|(fields, _)| fields))?;
            let surroundings = this.surroundings(&collection, id, ts)?;
            let before = surroundings.earlier.as_ref().map(|it| it.open(&collection, id)).transpose()?.flatten();
            let created = Some(before.as_ref().map_or(ts, Document::created));
            let migration = collection.migration_version();
            let new = contents.map(|(fields, ttl)| {
                (Header { created, ttl, migration, lacks_data: fields.is_empty(), valid: Some(ts) }, fields)
            });
            let change = Change { collection: collection.clone(), id, old: before.clone(), new };
            this.check_type(&change)?;

            let action = if before.is_some() && action == EventAction::Create { EventAction::Update } else { action };
            let rewrite = Rewrite { ts, is_removal: false, action };
            this.rewrite(&collection, id, rewrite, encode(change.new)?, &surroundings)?;
            let after = this.moment_at(&collection, id, ts)?.map(|it| it.open(&collection, id)).transpose()?.flatten();
            Ok(Event::between(reference.clone(), ts, before, after))
        })
    }

    /// Takes out the version or deletion at `ts`, if there is one and `action` is of its kind.
    pub fn remove_version(&mut self, reference: &Reference, ts: Timestamp, action: EventAction) -> Result<()> {
        self.guarded(|this| {
            let (collection, id) = (this.rewritable(reference)?, reference.id);
            let surroundings = this.surroundings(&collection, id, ts)?;
            let current = surroundings.there.as_ref().or(surroundings.earlier.as_ref());
            let current = current.map(|it| it.open(&collection, id)).transpose()?.flatten();
            let fields = current.as_ref().map(Document::fields).transpose()?;
            this.check_history_write(reference, ts, action.name(), fields.as_ref())?;

            let is_deletion = action == EventAction::Delete;
            let is_there = surroundings.there.as_ref().is_some_and(|there| there.version.is_none() == is_deletion);
            if !is_there || ts == Timestamp::PENDING {
                return Ok(());
            }
            let removal = record::encode(Header::default(), &Value::Null)?;
            this.rewrite(&collection, id, Rewrite { ts, is_removal: true, action }, removal, &surroundings)
        })
    }

    fn rewritable(&mut self, reference: &Reference) -> Result<Arc<Collection>> {
        if reference.collection.is_native() || reference.id < 0 {
            return Err(Error::InvalidWrite("Only the history of a user collection's documents can be changed."));
        }
        self.begin_rewrite(reference)
    }

    fn surroundings(&mut self, collection: &Arc<Collection>, id: i64, ts: Timestamp) -> Result<Surroundings> {
        let mut timeline = Timeline::new(self, collection, id, Timestamp::PENDING)?;
        let mut found = Surroundings { newest: None, later_deletions: Vec::new(), there: None, earlier: None };
        while found.earlier.is_none()
            && let Some(moment) = timeline.next(self)?
        {
            found.newest.get_or_insert_with(|| moment.clone());
            if moment.time < ts {
                found.earlier = Some(moment);
            } else if moment.time == ts {
                found.there = Some(moment);
            } else if moment.version.is_none() && moment.time != Timestamp::PENDING {
                found.later_deletions.push(moment);
            }
        }
        Ok(found)
    }

    /// Writes `row` over the timeline, and has the present follow. If that breaks a constraint, nothing is written.
    fn rewrite(
        &mut self,
        collection: &Arc<Collection>,
        id: i64,
        rewrite: Rewrite,
        row: Stamped,
        around: &Surroundings,
    ) -> Result<()> {
        self.atomically(|this| {
            if !this.schema.is_rewritten(collection.id) {
                Arc::make_mut(&mut this.schema).mark_rewritten(collection.id, &mut this.view)?;
            }
            // What the rewrite relies on must last as long as it does, though storage may collect it sooner.
            let uncovered = around.earlier.iter().filter(|_| rewrite.is_removal);
            for kept in around.later_deletions.iter().chain(uncovered) {
                this.write_rewrite(collection.id, id, kept.time, encode(contents(collection, id, kept)?)?, None)?;
            }
            this.write_rewrite(collection.id, id, rewrite.ts, row, Some(rewrite))?;

            let log_row = this.group(collection.id).change(id);
            let has_written = around.newest.as_ref().is_some_and(|newest| newest.time == Timestamp::PENDING);
            if around.newest.as_ref().is_none_or(|newest| newest.time <= rewrite.ts) {
                this.echo(collection, id)?;
            }
            this.forget_documents();
            match has_written {
                true => Ok(()),
                false => this.view.write(log_row, Some(record::encode(Header::default(), &REWRITE_ONLY)?), 0),
            }
        })
    }

    /// Stores the newest version of the timeline as the present one.
    fn echo(&mut self, collection: &Arc<Collection>, id: i64) -> Result<()> {
        let newest = self.moment_at(collection, id, Timestamp::PENDING)?;
        let new = newest.map(|newest| contents(collection, id, &newest)).transpose()?.flatten();
        let old = self.live(&Reference::new(collection.id, id))?;
        self.store_checked(Change { collection: collection.clone(), id, old, new })
    }

    fn write_rewrite(
        &mut self,
        collection: CollectionId,
        id: i64,
        ts: Timestamp,
        row: Stamped,
        rewrite: Option<Rewrite>,
    ) -> Result<()> {
        let (group, size) = (self.group(collection), row.bytes.len());
        let (key, log_key) = (group.rewrite(id, ts), group.logged_rewrite(id, ts));
        self.view.stats.count_write(key.len() + size);
        self.view.write(key.into(), Some(row), size)?;
        if rewrite.is_none() && self.view.written(&log_key.bytes).is_some() {
            return Ok(());
        }
        let note = record::encode(Header::default(), &rewrite.map_or(Value::Null, Rewrite::encode))?;
        self.view.write(log_key, Some(note), 0)
    }

    /// The newest moment of the document `id` at or before `time`.
    pub(super) fn moment_at(
        &mut self,
        collection: &Arc<Collection>,
        id: i64,
        time: Timestamp,
    ) -> Result<Option<Moment>> {
        let mut timeline = Timeline::new(self, collection, id, time)?;
        while let Some(moment) = timeline.next(self)? {
            if moment.time <= time {
                return Ok(Some(moment));
            }
        }
        Ok(None)
    }

    /// The documents of `collection` whose past up to `valid` was rewritten by a commit after `committed`, in order.
    pub(super) fn rewritten_ids(
        &mut self,
        collection: CollectionId,
        committed: Timestamp,
        valid: Timestamp,
    ) -> Result<Vec<i64>> {
        let (group, mut ids) = (self.group(collection), Vec::new());
        if self.schema.is_rewritten(collection) {
            let keys = group.rewrites_between(committed, Timestamp::PENDING);
            let mut log = Cursor::new(&self.view, keys, Direction::Forward);
            while let Some(Entry { key, .. }) = log.next(&mut self.view)? {
                self.charge(1)?;
                let (id, ts) = layout::rewritten(&key)?;
                ids.extend((ts <= valid).then_some(id));
            }
        }
        ids.sort_unstable();
        ids.dedup();
        Ok(ids)
    }

    /// Frees some of the rewrites that were committed up to `floor`, and says whether there were any.
    pub(crate) fn collect_rewrites(&mut self, collection: CollectionId, floor: Timestamp) -> Result<bool> {
        if !self.schema.is_rewritten(collection) {
            return Ok(false);
        }
        let (group, snapshot) = (self.group(collection), self.view.snapshot().clone());
        let mut log = Cursor::unrecorded(snapshot, group.rewrites_between(Timestamp::ZERO, floor), Direction::Forward);
        for _ in 0..MAX_COLLECTED_REWRITES {
            let Some(Entry { key, version }) = log.next(&mut self.view)? else { break };
            let (id, ts) = layout::rewritten(&key)?;
            let revisions =
                [group.rewrite(id, ts).into(), key].map(|key| Revision { key, time: version.time, value: None });
            self.view.amendments.extend(revisions.map(Revision::removal));
        }
        Ok(self.has_writes())
    }
}

/// What to store for `moment`, so that it keeps its valid time.
fn contents(collection: &Collection, id: i64, moment: &Moment) -> Result<Option<(Header, Object)>> {
    let Some(document) = moment.open(collection, id)? else { return Ok(None) };
    let (created, migration) = (Some(document.created()), collection.migration_version());
    Ok(Some((Header { created, migration, valid: Some(moment.time), ..document.header() }, document.fields()?)))
}

fn encode(contents: Option<(Header, Object)>) -> Result<Stamped> {
    match contents {
        Some((header, fields)) => record::encode(header, &fields.into()),
        None => record::encode(Header::default(), &DELETION),
    }
}
