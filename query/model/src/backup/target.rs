//! Putting the versions of a backup into a cluster.

use std::time::Duration;

use dunlin_kv::{Amendment, KeyRange, Revision, RevisionPage, RevisionRange, Revisions, Timestamp};

use super::{Backup, refused};
use crate::catalog::{self, database, key};
use crate::collect::{Erasure, Hold, Progress};
use crate::encoding::layout::{self, Group};
use crate::encoding::record::{self, Header};
use crate::encoding::upkeep;
use crate::transaction::{Change, View};
use crate::{
    CollectionId, DatabaseId, Engine, Error, MAX_DATABASE_DEPTH, Object, Reference, Result, Schema, Stop, Text,
    Transaction, Value,
};

/// What a restore has inserted is erased if it is not linked in this time.
const PATIENCE: Duration = Duration::from_hours(7 * 24);

/// The most new ids that one survey gives.
const MAX_NEW_IDS: usize = 1 << 20;

/// A restore in progress, known by a random number. If two want one database, the later wins and the other fails.
#[derive(Debug, Clone, Copy)]
pub struct Restore(pub u64);

/// How a cluster stands towards a backup.
#[derive(Debug, Clone, Default)]
pub struct Survey {
    /// The cluster's time.
    pub time: Timestamp,
    /// Whether one of the backup's databases is alive here, so that the restored ones are copies and need new ids.
    pub has_originals: bool,
    /// Whether the root database has a schema of its own.
    pub is_root_used: bool,
    /// An unused id for each of the backup's databases.
    pub new_ids: Vec<DatabaseId>,
}

/// What makes restored databases part of a cluster.
#[derive(Debug, Clone, Default)]
pub struct Link {
    /// Those that were [`super::Placed::Linked`].
    pub documents: Vec<Revision>,
    /// The one database to link and its name, if the backup is not restored into the root as it was.
    pub top: Option<(DatabaseId, Text)>,
    /// Whether the root's own schema and documents were restored.
    pub fills_root: bool,
    /// The databases whose index builds are to go on.
    pub building: Vec<DatabaseId>,
}

impl Restore {
    /// Looks, and changes nothing.
    pub async fn survey(engine: &Engine, databases: Vec<DatabaseId>) -> Result<Survey> {
        let surveying = engine.run_in_root(move |transaction| {
            let mut survey = Survey { time: transaction.snapshot_time(), ..Survey::default() };
            for &database in databases.iter().take(MAX_NEW_IDS) {
                survey.has_originals |= database != DatabaseId::ROOT && is_alive(&mut transaction.view, database)?;
                survey.new_ids.push(DatabaseId(transaction.new_id().cast_unsigned()));
            }
            Ok(Survey { is_root_used: is_root_used(transaction), ..survey })
        });
        surveying.await
    }

    /// Reserves `database`, which must be dead or an unused root, and erases some of what it held. Call it again with
    /// what it returns, until that is nothing.
    pub async fn clear(
        self,
        engine: &Engine,
        database: DatabaseId,
        rest: Option<RevisionRange>,
    ) -> Result<Option<RevisionRange>> {
        let spares = if database == DatabaseId::ROOT { is_roots_own } else { upkeep::is_upkeep };
        let erasure = move || Erasure { prefix: layout::database_everything(database).into(), spares };
        let mut progress = match rest {
            Some(rest) => Progress::Revisions(RevisionRange {
                keys: rest.keys.intersection(&KeyRange::prefix(&erasure().prefix)),
                ..rest
            }),
            None => engine
                .run_in_root(move |transaction| self.claim(transaction, database))
                .await
                .and_then(|()| erasure().start())?,
        };
        loop {
            let advancing = engine.run_in_root(move |transaction| {
                self.check_claim(transaction, database)?;
                erasure().advance(&mut transaction.view, &progress)
            });
            progress = match advancing.await? {
                None => return Ok(None),
                Some(Progress::Revisions(rest)) => return Ok(Some(rest)),
                Some(children) => children,
            };
        }
    }

    /// Inserts revisions, each with whether it is the newest of its key. Doing so twice is harmless.
    pub async fn insert(self, engine: &Engine, revisions: Vec<(Revision, bool)>) -> Result<()> {
        let inserting = engine.run_in_root(move |transaction| {
            let mut checked = None;
            for (revision, is_newest) in revisions.iter().cloned() {
                let database = Group::of(&revision.key)?.0;
                if checked.replace(database) != Some(database) {
                    self.check_claim(transaction, database)?;
                }
                if upkeep::is_upkeep(&revision.key) || database == DatabaseId::ROOT && is_roots_own(&revision.key) {
                    return Err(refused("The backup holds a record that belongs to its cluster."));
                }
                transaction.view.amendments.push(Amendment::Insert { revision, is_newest });
            }
            Ok(())
        });
        inserting.await
    }

    /// Makes the restored databases children of `parent`, all at once.
    pub async fn link(self, engine: &Engine, parent: DatabaseId, link: Link) -> Result<()> {
        let building = link.building.clone();
        let linking = engine.run_internal(parent, move |transaction| {
            if self.has_linked(transaction, &link)? {
                return Ok(());
            }
            let mut top =
                link.top.clone().map(|(database, name)| (database, name, Header::default(), Object::default()));
            for Revision { key, value, .. } in &link.documents {
                if key[..] == layout::schema_record(DatabaseId::ROOT) {
                    if link.fills_root {
                        self.check_claim(transaction, DatabaseId::ROOT)?;
                        transaction.view.write_record(key, value.clone().map(Into::into))?;
                    }
                    continue;
                }
                let (Group(home, collection), id) = (Group::of(key)?, layout::document_id(key)?);
                let (header, mut fields) = open(value.as_deref().unwrap_or_default())?;
                match (collection, &mut top) {
                    (CollectionId::DATABASE, Some(top)) => (top.2, top.3) = (header, fields),
                    (CollectionId::DATABASE, None) => self.link_database(transaction, id, header, fields)?,
                    // A secret names the database that holds its key, so the key is of use nowhere else.
                    _ if home != parent || transaction.live(&Reference::new(collection, id))?.is_some() => {}
                    _ => {
                        top.iter().for_each(|(database, ..)| key::aim_at(&mut fields, *database));
                        transaction.store(&*native(transaction, CollectionId::KEY)?, id, Some((header, fields)))?;
                    }
                }
            }
            if let Some((database, name, header, mut fields)) = top {
                fields.insert("name", name);
                self.link_database(transaction, database.0.cast_signed(), header, fields)?;
            }
            Ok(())
        });
        linking.await?.ok_or_else(|| refused("The database to restore into has been deleted."))?;
        for database in building {
            engine.run_internal(database, Transaction::resume_builds).await?;
        }
        Ok(())
    }

    fn link_database(self, transaction: &mut Transaction, id: i64, header: Header, mut fields: Object) -> Result<()> {
        let database = DatabaseId(id.cast_unsigned());
        self.check_claim(transaction, database)?;
        if transaction.session.settings.depth + 1 + transaction.height(database)? > MAX_DATABASE_DEPTH {
            return Err(refused(format!("There the databases would nest more than {MAX_DATABASE_DEPTH} levels deep.")));
        }
        fields.remove("global_id");
        let collection = native(transaction, CollectionId::DATABASE)?;
        catalog::write(transaction, Change { collection, id, old: None, new: Some((header, fields)) })
    }

    fn claim(self, transaction: &mut Transaction, database: DatabaseId) -> Result<()> {
        let keys = Backup::keys_of(database).into();
        let first = transaction.view.snapshot().revisions(&keys, Revisions::All, 0)?;
        if Hold::any(&mut transaction.view)? && first != RevisionPage::default() {
            return Err(Stop::Unavailable("a backup is reading what the restore would replace".to_owned()).into());
        }
        if database == DatabaseId::ROOT {
            if is_root_used(transaction) {
                return Err(refused("The root database has been given a schema since the restore began."));
            }
            Schema::announce_restore(&mut transaction.view, database)?;
        } else if is_alive(&mut transaction.view, database)? {
            return Err(refused("A database of the backup has come to life here since the restore began."));
        } else {
            let due = transaction.snapshot_time().saturating_add(PATIENCE);
            let note = upkeep::dropped_at(due, &layout::database_everything(database));
            transaction.view.write(note, Some(record::empty()?), 0)?;
        }
        let number = record::encode(Header::default(), &Value::Long(self.0.cast_signed()))?;
        transaction.view.write_record(&upkeep::restore_record(database), Some(number))
    }

    fn check_claim(self, transaction: &mut Transaction, database: DatabaseId) -> Result<()> {
        match self.has_claimed(transaction, database)? && !is_linked(transaction, database)? {
            true => Ok(()),
            false => Err(refused("Another restore has taken over the same database.")),
        }
    }

    /// Whether it was the last to claim `database`.
    fn has_claimed(self, transaction: &mut Transaction, database: DatabaseId) -> Result<bool> {
        let stored = transaction.view.get(&upkeep::restore_record(database))?;
        Ok(stored.map(|it| record::decode(&it.value)).transpose()? == Some(Value::Long(self.0.cast_signed())))
    }

    /// Whether `link` has been made already, as it has if its reply was lost.
    fn has_linked(self, transaction: &mut Transaction, link: &Link) -> Result<bool> {
        let is_database = |it: &&Revision| Group::of(&it.key).is_ok_and(|group| group.1 == CollectionId::DATABASE);
        let child = link.documents.iter().find(is_database).map(|it| layout::document_id(&it.key)).transpose()?;
        let child = link.top.as_ref().map(|top| top.0).or(child.map(|id| DatabaseId(id.cast_unsigned())));
        let Some(database) = child.or(link.fills_root.then_some(DatabaseId::ROOT)) else { return Ok(false) };
        Ok(self.has_claimed(transaction, database)? && is_linked(transaction, database)?)
    }
}

/// Whether queries can reach what a restore put in `database`. `transaction` must be in the root to ask of the root.
fn is_linked(transaction: &mut Transaction, database: DatabaseId) -> Result<bool> {
    match database {
        DatabaseId::ROOT => Ok(!transaction.schema().is_restoring),
        _ => is_alive(&mut transaction.view, database),
    }
}

fn is_alive(view: &mut View, database: DatabaseId) -> Result<bool> {
    Ok(database::settings(view, database)?.is_some())
}

fn is_root_used(transaction: &Transaction) -> bool {
    let schema = transaction.schema();
    schema.is_staged() || schema.items().next().is_some() || schema.v4_indexes().next().is_some()
}

/// Whether `key` of the root database stays as it is when a backup is restored into the root.
fn is_roots_own(key: &[u8]) -> bool {
    let is_record = upkeep::is_upkeep(key) || key == layout::schema_record(DatabaseId::ROOT);
    is_record || Group::of(key).is_ok_and(|it| matches!(it.1, CollectionId::DATABASE | CollectionId::KEY))
}

fn open(stored: &[u8]) -> Result<(Header, Object)> {
    let Value::Object(fields) = record::decode(stored)? else { return Err(Error::damaged("document")) };
    Ok((record::open(stored)?.0, fields))
}

fn native(transaction: &Transaction, id: CollectionId) -> Result<std::sync::Arc<crate::Collection>> {
    transaction.schema().collection(id).cloned().ok_or_else(|| Error::damaged("schema"))
}
