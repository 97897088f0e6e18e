//! Rebuilding the indexes whose code has used a name that now means something else.
//!
//! A computed field can turn a collection into text, and a binding can look one up by name. Few do, so nothing is assumed:
//! a record is left the first time that an index's code uses a name, and only those indexes are rebuilt.

use dunlin_kv::{Direction, KeyRange, Timestamp};

use super::collection::{BACKING, backing_id, new_backing};
use super::{Fields, store_item};
use crate::encoding::{layout, record};
use crate::transaction::Cursor;
use crate::{CollectionId, Error, Index, Reference, Result, Schema, Transaction, Value};

impl Transaction {
    /// Records the names that the code of `index` has just used.
    pub(crate) fn record_observed_names(&mut self, index: &Index) -> Result<()> {
        while let Some(name) = self.catalog.observed.get_mut().pop_first() {
            let key = [&layout::name_uses(self.database(), &name)[..], &index.id.to_be_bytes()].concat();
            if self.view.get(&key)?.is_none() {
                self.view.write_record(&key, Some(record::empty()?))?;
            }
        }
        Ok(())
    }

    /// Rebuilds the indexes that used a name which one of the `items` has gained or lost since `before`.
    pub(super) fn rebuild_for_names(&mut self, before: &Schema, items: &[Reference]) -> Result<()> {
        let (after, mut stale) = (self.schema.clone(), Vec::new());
        for item in items {
            let [old, new] = [before, &after].map(|it| it.item_by_id(item.collection, item.id).map(|it| it.name()));
            for name in old.into_iter().chain(new).filter(|_| old != new) {
                let range = KeyRange::prefix(&layout::name_uses(self.database(), name));
                let mut uses = Cursor::new(&self.view, range, Direction::Forward);
                while let Some(entry) = uses.next(&mut self.view)? {
                    stale.extend(entry.key.last_chunk().copied().map(u32::from_be_bytes));
                    self.view.write_record(&entry.key, None)?;
                }
            }
        }
        stale.into_iter().try_for_each(|id| self.rebuild(id))
    }

    fn rebuild(&mut self, id: u32) -> Result<()> {
        let schema = self.schema.clone();
        let mut owners = schema.items().chain(schema.native_items()).chain(schema.items_of(CollectionId::INDEX));
        let is_it = |backing: &Value| backing_id(backing) == Some(id);
        let Some(owner) = owners.find(|item| item.stored.list(BACKING).iter().any(is_it)) else { return Ok(()) };
        let sources: Vec<_> = schema.index_parts(id).map(|(collection, _)| collection.id).collect();
        self.drop_index(id, &sources)?;
        let successor = self.begin_index(&sources)?;

        let mut fields = owner.stored.clone();
        let replace =
            |backing: &Value| if is_it(backing) { new_backing(successor, Timestamp::PENDING) } else { backing.clone() };
        fields.insert(BACKING, owner.stored.list(BACKING).iter().map(replace).collect::<Value>());
        let header = self.live(&owner.reference)?.ok_or_else(|| Error::damaged("definition"))?.header();
        store_item(self, owner.reference.collection, owner.reference.id, Some((header, fields)))?;
        self.build_at_once(successor)
    }
}
