//! Moving a database to another parent.
//!
//! Its data is keyed by its own id, so only its document and the keys that open it move. A key's secret names the
//! database that made it, so a record is left that says where the key went.

use dunlin_kv::{Direction, KeyRange};

use super::{Fields, V4Error, database, key};
use crate::encoding::layout;
use crate::encoding::record::{self, Header};
use crate::transaction::{Cursor, View};
use crate::{
    CollectionId, DatabaseId, Document, Error, MAX_DATABASE_DEPTH, Reference, Result, Role, Transaction, Value,
};

impl Transaction {
    /// Moves `database`, a child of `parent`, into `destination`, for an admin of a database that holds them all.
    pub fn move_database(&mut self, parent: DatabaseId, database: DatabaseId, destination: DatabaseId) -> Result<()> {
        let reference = Reference::new(CollectionId::DATABASE, database.0.cast_signed());
        self.writable(&reference, crate::access::Action::Delete)?;
        if self.role() != Role::Admin {
            return Err(Error::PermissionDenied);
        }
        let result = self.guarded(|this| {
            this.atomically(|this| {
                let ancestors = this.ancestors(destination)?;
                if destination == database || ancestors.contains(&database) {
                    return Err(refusal("Cannot move database from ancestor to descendant."));
                }
                if ancestors.len() + 1 + this.height(database)? > MAX_DATABASE_DEPTH {
                    return Err(refusal(&format!("Databases may nest only {MAX_DATABASE_DEPTH} levels deep.")));
                }
                if parent == destination {
                    return Err(V4Error::AlreadyExists.into());
                }
                let (document, keys) = this.within(parent, |this| this.take_database(&reference))??;
                this.within(destination, |this| this.put_database(parent, &document, &keys))?
            })
        });
        result.map_err(|error| match error.into_v4() {
            Error::V4(V4Error::NotUnique) => V4Error::AlreadyExists.into(),
            other => other,
        })
    }

    /// How many levels of databases lie below `database`.
    pub(crate) fn height(&mut self, database: DatabaseId) -> Result<usize> {
        let (mut height, mut pending) = (0, vec![(database, 0)]);
        while let Some((database, level)) = pending.pop() {
            height = height.max(level);
            let range = KeyRange::prefix(&layout::Group(database, CollectionId::DATABASE).documents().bytes);
            let mut children = Cursor::new(&self.view, range, Direction::Forward);
            while let Some(child) = children.next(&mut self.view)? {
                self.charge(1)?;
                pending.push((DatabaseId(layout::document_id(&child.key)?.cast_unsigned()), level + 1));
            }
        }
        Ok(height)
    }

    /// Removes the document of a child and the keys that open it, and returns them.
    fn take_database(&mut self, reference: &Reference) -> Result<(Document, Vec<Document>)> {
        let missing = || Error::DocumentNotFound { collection: Some("Database".into()), reference: reference.clone() };
        let (document, child) = (self.live(reference)?.ok_or_else(missing)?, DatabaseId(reference.id.cast_unsigned()));
        let prefix = key::by_database().prefix(self.group(CollectionId::KEY), &[reference.id.into()]);
        let (mut entries, mut keys) =
            (Cursor::new(&self.view, KeyRange::prefix(&prefix.bytes), Direction::Forward), Vec::new());
        while let Some(entry) = entries.next(&mut self.view)? {
            keys.extend(self.live(&Reference::new(CollectionId::KEY, layout::document_id(&entry.key)?))?);
        }
        for key in &keys {
            if key.fields()?.text("role").is_none_or(|role| Role::from_name(role).is_none()) {
                return Err(refusal("Cannot move a database whose keys have user-defined roles."));
            }
        }
        key::delete_all_for(self, child)?;
        self.store(&*self.native(CollectionId::DATABASE)?, reference.id, None)?;
        Ok((document, keys))
    }

    fn put_database(&mut self, from: DatabaseId, document: &Document, keys: &[Document]) -> Result<()> {
        let id = DatabaseId(document.id().cast_unsigned());
        database::store(self, &*self.native(CollectionId::DATABASE)?, id, (document.header(), document.fields()?))?;
        let address = record::encode(Header::default(), &Value::Long(self.database().0.cast_signed()))?;
        for key in keys {
            if self.live(&key.reference())?.is_some() {
                return Err(refusal(&format!("The destination has a key with the id {}.", key.id())));
            }
            self.store(&*self.native(CollectionId::KEY)?, key.id(), Some((key.header(), key.fields()?)))?;
            self.view.write_record(&layout::moved_key(from, key.id()), Some(address.clone()))?;
            self.view.write_record(&layout::moved_key(self.database(), key.id()), None)?;
        }
        Ok(())
    }

    fn native(&self, id: CollectionId) -> Result<std::sync::Arc<super::Collection>> {
        self.schema.collection(id).cloned().ok_or_else(|| Error::damaged("schema"))
    }
}

/// The database that now holds the key `id` of `home`, if it has moved. Each move ends any trail that leads on from its
/// destination, so none is a circle.
pub(super) fn moved_key(view: &mut View, mut home: DatabaseId, id: i64) -> Result<Option<DatabaseId>> {
    let mut found = None;
    while let Some(stored) = view.get(&layout::moved_key(home, id))? {
        home = DatabaseId(
            record::decode(&stored.value)?.as_integer().ok_or_else(|| Error::damaged("key"))?.cast_unsigned(),
        );
        found = Some(home);
    }
    Ok(found)
}

fn refusal(reason: &str) -> Error {
    V4Error::Move(reason.to_owned()).into()
}
