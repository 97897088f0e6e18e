//! Creating, changing and deleting documents.

use std::sync::Arc;

use dunlin_kv::Timestamp;

use super::Transaction;
use crate::access::Action;
use crate::catalog::{self, type_mismatch};
use crate::encoding::record::Header;
use crate::value::with_stack;
use crate::{
    Collection, CollectionId, ConstraintFailure, Document, Error, Object, Reference, Result, Time, Value,
    is_reserved_field,
};

/// How the fields of a write are understood.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WriteMode {
    /// `id` and `ttl` are the document's own, and other reserved names are refused.
    Fields,
    /// Every field is data, whatever its name. Catalog documents have no such mode.
    Data,
}

/// A transaction may write a collection's definition or its documents, but not both.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Definition,
    Documents,
}

/// A write that has passed the checks that all collections share.
pub(crate) struct Change {
    pub(crate) collection: Arc<Collection>,
    pub(crate) id: i64,
    pub(crate) old: Option<Document>,
    /// The next version, or `None` to delete the document.
    pub(crate) new: Option<(Header, Object)>,
}

impl Transaction {
    /// Creates a document, with the `id` among `fields` or a new one.
    pub fn create(&mut self, collection: CollectionId, fields: &Object, mode: WriteMode) -> Result<Reference> {
        self.guarded(|this| {
            let collection = this.writable(&Reference::new(collection, Reference::NO_ID), Action::Create)?;
            let mut change = Change { collection, id: Reference::NO_ID, old: None, new: None };
            let mut fields = fields.clone();
            let takes_id = mode == WriteMode::Fields && !change.collection.id.is_named();
            let chosen = if takes_id { fields.remove("id") } else { None };
            change.id = match &chosen {
                Some(_) if !this.can_choose_ids(change.collection.id) => return Err(Error::PermissionDenied),
                Some(id) => chosen_id(&change, id)?,
                None => this.unused_id(change.collection.id)?,
            };
            let header = Header { created: Some(Timestamp::PENDING), ..Header::default() };
            change.new = Some(this.separate(&change, header, fields, mode)?);
            this.add_defaults(&mut change)?;
            if chosen.is_some() { this.authorize_with_id(&change) } else { this.authorize(&change) }?;
            let (collection, id) = (change.collection.id, change.id);
            let name = change.new.as_ref().filter(|_| collection.is_named()).and_then(|(_, new)| new.get("name"));
            let name = name.and_then(Value::as_text).cloned();
            this.carry_out(change)?;
            Ok(name.map_or(Reference::new(collection, id), |name| Reference::named(collection, id, name)))
        })
    }

    /// Merges `fields` into a document: objects merge, null removes a field, and anything else replaces it.
    pub fn update(&mut self, reference: &Reference, fields: &Object, mode: WriteMode) -> Result<()> {
        self.guarded(|this| {
            let (mut change, old) = this.existing(reference, Action::Write)?;
            let (header, patch) = this.separate(&change, old.header(), fields.clone(), mode)?;
            let base = if reference.collection.is_native() { catalog::show(this, &old)? } else { old };
            change.new = Some((header, merge(base.fields()?, &patch)));
            this.take_references(&mut change);
            this.apply(change)
        })
    }

    /// Makes `fields` the whole of a document.
    pub fn replace(&mut self, reference: &Reference, fields: &Object, mode: WriteMode) -> Result<()> {
        self.guarded(|this| {
            let mut change = this.replacement(reference, fields, mode)?;
            catalog::credential::forget_password(&mut change)?;
            this.apply(change)
        })
    }

    /// [`Transaction::replace`] for all that users can see of a document.
    pub(crate) fn replace_shown(&mut self, reference: &Reference, fields: &Object, mode: WriteMode) -> Result<()> {
        self.replacement(reference, fields, mode).and_then(|change| self.apply(change))
    }

    /// Fails unless the caller may make `fields` the whole of a credential. It writes nothing.
    pub(crate) fn authorize_credential(
        &mut self,
        reference: &Reference,
        fields: &Object,
        is_replace: bool,
    ) -> Result<()> {
        let mut change = self.replacement(reference, fields, WriteMode::Fields)?;
        if is_replace {
            catalog::credential::forget_password(&mut change)?;
        }
        self.authorize(&change)
    }

    fn replacement(&mut self, reference: &Reference, fields: &Object, mode: WriteMode) -> Result<Change> {
        let (mut change, old) = self.existing(reference, Action::Write)?;
        change.new = Some(self.separate(&change, Header { ttl: None, ..old.header() }, fields.clone(), mode)?);
        self.add_defaults(&mut change)?;
        Ok(change)
    }

    /// Deletes a document.
    pub fn delete(&mut self, reference: &Reference) -> Result<()> {
        self.guarded(|this| {
            let (change, _) = this.existing(reference, Action::Delete)?;
            this.apply(change)
        })
    }

    pub(crate) fn writable(&self, reference: &Reference, action: Action) -> Result<Arc<Collection>> {
        self.sandbox.check_write()?;
        if self.catalog.home.is_some() {
            return Err(Error::PermissionDenied);
        }
        if self.read_time.is_some() {
            return Err(Error::InvalidWrite("Cannot write at a snapshot time in the past."));
        }
        if !self.can_attempt(action, reference.collection) {
            return Err(Error::PermissionDenied);
        }
        self.schema.collection(reference.collection).cloned().ok_or_else(|| {
            match self.written.contains_key(&reference.collection) {
                true => both_sides(),
                false => Error::DocumentNotFound { collection: None, reference: reference.clone() },
            }
        })
    }

    /// The deletion of the document, which the caller may turn into another change, and its present version.
    fn existing(&mut self, reference: &Reference, action: Action) -> Result<(Change, Document)> {
        let collection = self.writable(reference, action)?;
        let Some(old) = self.live(reference)? else {
            self.authorize_absence(reference, action)?;
            let collection = Some(collection.name.clone());
            return Err(Error::DocumentNotFound { collection, reference: reference.clone() });
        };
        Ok((Change { collection, id: reference.id, old: Some(old.clone()), new: None }, old))
    }

    fn unused_id(&mut self, collection: CollectionId) -> Result<i64> {
        if collection == CollectionId::COLLECTION {
            return Ok(self.schema.next_collection_id().0.into());
        }
        // Users may choose any id, so even a new one can be taken. Looking is the model's own cost.
        let stats = self.view.stats;
        loop {
            let id = self.new_id();
            if self.stored(&Reference::new(collection, id))?.is_none() {
                self.view.stats = stats;
                return Ok(id);
            }
        }
    }

    /// Moves `ttl` from `fields` into `header`, and refuses the other reserved names and those of computed fields.
    fn separate(
        &self,
        change: &Change,
        mut header: Header,
        mut fields: Object,
        mode: WriteMode,
    ) -> Result<(Header, Object)> {
        let (collection, now) = (&change.collection, self.snapshot_time());
        if self.catalog.is_v4 && !collection.id.is_native() {
            return Ok(catalog::v4::separate(collection, now, header, &fields));
        }
        header.ttl = collection.default_ttl(now).or(header.ttl);
        if mode == WriteMode::Data && !collection.id.is_native() {
            return Ok((header, fields));
        }
        let mut failures = Vec::new();
        if let Some(ttl) = if collection.id.is_named() { None } else { fields.remove("ttl") } {
            match &*ttl.plain() {
                Value::Null => header.ttl = None,
                Value::Time(time) => header.ttl = Some(*time),
                Value::TransactionTime => header.ttl = Some(Time::from(now)),
                other => failures.push(ConstraintFailure::at("ttl", type_mismatch("Time | Null", other))),
            }
        }
        let is_validated_later = |name: &str| collection.id.is_native() && matches!(name, "data" | "ttl");
        let reserved = fields.keys().filter(|name| is_reserved_field(name) && !is_validated_later(name));
        failures.extend(reserved.map(|name| ConstraintFailure::at(&**name, "Is a reserved field and cannot be used")));
        let computed = collection.computed_fields.iter().filter(|field| fields.contains_key(&field.name));
        failures.extend(computed.map(|field| ConstraintFailure::at(&*field.name, "Cannot write to a computed field")));
        if failures.is_empty() {
            return Ok((header, fields));
        }
        Err(change.refusal(if change.old.is_some() { "update" } else { "create" }, failures))
    }

    fn apply(&mut self, change: Change) -> Result<()> {
        self.authorize(&change)?;
        self.carry_out(change)
    }

    fn carry_out(&mut self, change: Change) -> Result<()> {
        match change.collection.id {
            // What v4 can change of a definition has no bearing on the documents.
            CollectionId::COLLECTION if self.catalog.is_v4 => {}
            CollectionId::COLLECTION => self.claim(CollectionId(change.id as u32), Side::Definition)?,
            collection if collection.takes_indexes() => self.claim(collection, Side::Documents)?,
            collection if !collection.is_native() => {
                self.claim(collection, Side::Documents)?;
                return self.store_checked(change);
            }
            _ => {}
        }
        catalog::write(self, change)
    }

    pub(super) fn claim(&mut self, collection: CollectionId, side: Side) -> Result<()> {
        if *self.written.entry(collection).or_insert(side) == side { Ok(()) } else { Err(both_sides()) }
    }
}

impl Change {
    /// Fails if there are any `failures`.
    pub(crate) fn check(&self, failures: Vec<ConstraintFailure>) -> Result<()> {
        match (&self.old, &self.new) {
            _ if failures.is_empty() => Ok(()),
            (None, _) => Err(self.refusal("create", failures)),
            (_, None) => Err(self.refusal("delete", failures)),
            _ => Err(self.refusal("update", failures)),
        }
    }

    fn refusal(&self, action: &str, failures: Vec<ConstraintFailure>) -> Error {
        Error::Constraint { message: self.failure_message(action), failures }
    }

    pub(crate) fn failure_message(&self, action: &str) -> String {
        let (Collection { name: collection, .. }, id) = (&*self.collection, self.id);
        let name = self.old.as_ref().and_then(|old| old.field("name").ok()?);
        let subject = match (self.old.is_some(), self.collection.id, name) {
            (true, kind, Some(Value::String(name))) if kind.is_named() => format!("{collection} `{name}`"),
            (true, kind, _) if kind.is_native() => format!("{collection} with id {id}"),
            (true, ..) => format!("document with id {id} in collection `{collection}`"),
            (false, kind, _) if kind.is_native() => collection.to_string(),
            (false, ..) => format!("document in collection `{collection}`"),
        };
        format!("Failed to {action} {subject}.")
    }
}

fn chosen_id(change: &Change, id: &Value) -> Result<i64> {
    const EXPECTED: &str = "ID | String | Long";
    let id = id.plain();
    let message = match id.as_id() {
        Some(id @ 0..) => return Ok(id),
        Some(_) => "id must be nonnegative".to_owned(),
        None => type_mismatch(EXPECTED, &id),
    };
    Err(change.refusal("create", vec![ConstraintFailure::at("id", message)]))
}

fn both_sides() -> Error {
    Error::InvalidWrite("Cannot modify a document and its collection in the same query.")
}

/// Null fields stay in the result; they are left out when it is encoded.
pub(crate) fn merge(mut base: Object, patch: &Object) -> Object {
    for (name, value) in patch {
        let merged = match (base.get(name), value) {
            (Some(Value::Object(old)), Value::Object(new)) => with_stack(|| merge(old.clone(), new)).into(),
            _ => value.clone(),
        };
        base.insert(name.clone(), merged);
    }
    base
}
