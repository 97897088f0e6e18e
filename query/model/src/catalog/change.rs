//! Finishing a change to the schema.
//!
//! Writing a definition checks only that definition. Whatever involves others waits for the end of the transaction:
//!
//! ```text
//! references ─▶ for each collection: defaults, migration, indexes ─▶ the front ends' hooks
//! ```
//!
//! This compares the schema from before the first write with the one after the last, so the steps between do not
//! matter. No document of a collection is written in the same transaction as its definition.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::backing::{self, Origins};
use super::{Fields, key, names, references};
use crate::{CollectionId, ConstraintFailure, Error, Reference, Result, Role, Schema, Transaction};

/// A front end's part in every change to the schema.
pub trait SchemaHook: Send + Sync {
    /// Runs as an admin, once the model has accepted the new schema. It may write blobs, but not definitions. If it
    /// fails, nothing is committed.
    fn run(&self, transaction: &mut Transaction, change: &SchemaChange) -> Result<()>;
}

/// What a transaction has done to the schema.
#[derive(Debug)]
pub struct SchemaChange {
    /// The schema that it started from.
    pub before: Arc<Schema>,
    /// The definitions that it wrote or deleted, and those that a rename rewrote.
    pub items: Vec<Reference>,
    /// Whether it did so through [`Transaction::change_schema`].
    pub is_batch: bool,
}

/// The catalog writes that have yet to be finished.
#[derive(Debug, Clone, Default)]
pub(crate) struct Unfinished {
    before: Option<Arc<Schema>>,
    items: BTreeMap<(CollectionId, i64), Reference>,
    /// The keys that named a role before it existed, each with what to say if it never does.
    pub(super) keys: Vec<(i64, String)>,
    /// The staged schema that is being made the active one.
    pub(super) committing: Option<Arc<Schema>>,
    phase: Phase,
    has_batch: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Open,
    Batch,
    Hooks,
}

impl Unfinished {
    pub(super) fn is_in_batch(&self) -> bool {
        self.phase == Phase::Batch
    }

    /// Whether any definition waits to be finished.
    pub(super) fn has_items(&self) -> bool {
        self.before.is_some()
    }

    /// Notes a write to the definition `item` of `schema`, which is about to change.
    pub(super) fn note(&mut self, schema: &Arc<Schema>, item: Reference) {
        self.before.get_or_insert_with(|| schema.clone());
        self.items.insert((item.collection, item.id), item);
        self.has_batch |= self.is_in_batch();
    }
}

impl Transaction {
    /// Checks the schema as a whole, derives migrations, builds indexes and runs the hooks.
    ///
    /// The engine does this before a commit if the front end has not, but can then only stop the request.
    pub fn finish_schema(&mut self) -> Result<()> {
        let Unfinished { before, keys, phase, .. } = &self.unfinished;
        if before.is_none() && keys.is_empty() || *phase != Phase::Open {
            return Ok(());
        }
        let read_time = self.set_read_time(None);
        let result = self.guarded(|this| this.atomically(|this| this.in_latest_schema(Self::finish_now)));
        self.set_read_time(read_time);
        result
    }

    /// Makes the catalog writes of `changes` as one, and finishes them. They may come in any order, since even a clash
    /// of names counts only if it lasts to the end. If anything fails, nothing is written.
    pub fn change_schema<T, E: From<Error>>(
        &mut self,
        changes: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        self.check_not_in_hook()?;
        self.atomically(|this| {
            let outer = std::mem::replace(&mut this.unfinished.phase, Phase::Batch);
            let result = changes(this)?;
            this.unfinished.phase = outer;
            this.finish_schema()?;
            Ok(result)
        })
    }

    /// The definition that the last [`Error::Constraint`] from [`Transaction::finish_schema`] was about.
    pub fn refused_item(&self) -> Option<Reference> {
        self.refused_item.clone()
    }

    pub(super) fn check_not_in_hook(&self) -> Result<()> {
        match self.unfinished.phase {
            Phase::Hooks => Err(Error::InvalidWrite("Cannot change a definition once the schema has been checked.")),
            _ => Ok(()),
        }
    }

    fn finish_now(&mut self) -> Result<()> {
        let Unfinished { before, items, keys, has_batch, committing, .. } = std::mem::take(&mut self.unfinished);
        self.refused_item = None;
        keys.into_iter().try_for_each(|(id, message)| self.check_key(id, message))?;
        let Some(before) = before else { return Ok(()) };
        let change = SchemaChange { before, items: items.into_values().collect(), is_batch: has_batch };

        if committing.is_some() {
            self.rename_roles_of_keys(&change)?;
        }
        self.for_each_item(&change, |this, item| this.check_item(&change, item))?;
        let problems = references::dangling(&self.schema);
        if !problems.is_empty() {
            return Err(Error::InvalidSchema(problems));
        }
        let active = self.catalog.active.clone();
        let origins = match &active {
            Some(active) => Origins { active, staged: Some(&change.before) },
            None => Origins { active: &change.before, staged: committing.as_deref() },
        };
        self.for_each_item(&change, |this, item| match item.collection {
            CollectionId::COLLECTION => backing::settle(this, origins, item),
            _ => Ok(()),
        })?;
        if active.is_none() {
            self.rebuild_for_names(&change.before, &change.items)?;
        }

        self.unfinished = Unfinished { phase: Phase::Hooks, ..Unfinished::default() };
        let hooks = self.shared.schema_hooks();
        let result = self.acting_as(Role::Admin, |this| hooks.iter().try_for_each(|hook| hook.run(this, &change)));
        self.unfinished.phase = Phase::Open;
        result
    }

    /// Calls `step` for each definition that was written, and lays a failure at its door.
    fn for_each_item(
        &mut self,
        change: &SchemaChange,
        mut step: impl FnMut(&mut Self, &Reference) -> Result<()>,
    ) -> Result<()> {
        change.items.iter().try_for_each(|item| {
            self.charge(1)?;
            step(self, item).map_err(|mut error| {
                if let Error::InvalidSchema(problems) = &mut error {
                    problems.iter_mut().for_each(|problem| problem.item = Some(item.clone()));
                }
                self.refused_item = Some(item.clone());
                error
            })
        })
    }

    /// Keys are not staged, so they follow the renames of their roles at the commit. Two roles may have swapped names.
    fn rename_roles_of_keys(&mut self, change: &SchemaChange) -> Result<()> {
        let after = self.schema.clone();
        let renames = change.before.items_of(CollectionId::ROLE).filter_map(|old| {
            let new = after.item_by_id(CollectionId::ROLE, old.reference.id).filter(|new| new.name() != old.name())?;
            Some((old.name(), format!("#{}", old.reference.id), new.name()))
        });
        let renames: Vec<_> = renames.collect();
        renames.iter().try_for_each(|(old, passing, _)| key::rename_role(self, old, passing))?;
        renames.iter().try_for_each(|(_, passing, new)| key::rename_role(self, passing, new))
    }

    fn check_key(&mut self, id: i64, message: String) -> Result<()> {
        let Some(key) = self.live(&Reference::new(CollectionId::KEY, id))? else { return Ok(()) };
        match key.fields()?.text("role").and_then(|role| references::unknown_role(&self.schema, role)) {
            Some(failure) => Err(Error::Constraint { message, failures: vec![failure] }),
            None => Ok(()),
        }
    }

    fn check_item(&mut self, change: &SchemaChange, reference: &Reference) -> Result<()> {
        let (kind, id, schema) = (reference.collection, reference.id, self.schema.clone());
        if let Some(item) = schema.item_by_id(kind, id).filter(|_| change.is_batch) {
            // A native collection's name is its own, whatever FQL v4 has called a user's.
            let labels = names::labels(kind, &item.fields).filter(|_| schema.natives.item(kind, id).is_none());
            let failures = labels.filter_map(|(field, name)| names::clash(&schema, Some(reference), field, name));
            check(&change.before, &schema, reference, failures.collect())?;
            if schema.natives.item(kind, id).is_none() {
                names::check_distinct(&schema, kind, id, &item.fields, &Default::default())?;
            }
        }
        let failures = references::role_failures(self, reference, change.before.item_by_id(kind, id))?;
        check(&change.before, &schema, reference, failures)
    }
}

/// Refuses what happened to `item` between `before` and `after`, if there are any `failures`.
pub(super) fn check(before: &Schema, after: &Schema, item: &Reference, failures: Vec<ConstraintFailure>) -> Result<()> {
    let Some(kind) = after.collection(item.collection).filter(|_| !failures.is_empty()) else { return Ok(()) };
    let message = match [before, after].map(|schema| schema.item_by_id(item.collection, item.id)) {
        [None, Some(new)] if after.natives.item(item.collection, item.id).is_some() => {
            format!("Failed to update {} `{}`.", kind.name, new.name())
        }
        [None, _] => format!("Failed to create {}.", kind.name),
        [Some(old), None] => format!("Failed to delete {} `{}`.", kind.name, old.name()),
        [Some(old), Some(_)] => format!("Failed to update {} `{}`.", kind.name, old.name()),
    };
    Err(Error::Constraint { message, failures })
}
