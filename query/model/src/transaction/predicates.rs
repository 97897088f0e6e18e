//! Running predicates, and putting writes to them.
//!
//! | Action | A v10 predicate takes | A v4 predicate takes |
//! |---|---|---|
//! | `create` | the new document | its fields |
//! | `create_with_id` | the new document | its fields, and perhaps the reference |
//! | `write` | the old and the new document | their fields, and perhaps the reference |
//! | `delete` | the document | the reference |
//! | `history_write` | the reference, the time, the action and the fields | the same |
//!
//! A predicate runs before its write, so whatever else it reads is as the write found it.

use std::cmp::Ordering;

use dunlin_kv::{Timestamp, Version};

use super::privileges::Policy;
use super::{Change, Transaction};
use crate::access::{Action, Predicate};
use crate::catalog::{self, token};
use crate::encoding::record;
use crate::{
    CollectionId, Document, Effect, Error, Limit, Object, Rank, Reference, Result, Role, RuntimeValue, Text, Value,
};

const LIMIT: Limit = Limit { effect: Effect::Read, place: "auth predicates" };

/// A predicate's argument that stands for [`Transaction::proposal`], and not for the stored version of its document.
#[derive(Debug)]
pub struct Proposal(pub Reference);

impl RuntimeValue for Proposal {
    fn type_name(&self) -> Text {
        Text::new_static("Doc")
    }

    fn rank(&self) -> Rank {
        Rank::Reference
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        if let Value::Reference(other) = &*other.plain() { Some(self.0.cmp(other)) } else { None }
    }

    fn plain(&self) -> Option<Value> {
        Some(self.0.clone().into())
    }
}

impl Transaction {
    /// The version that a write would make, while a predicate decides on it.
    pub fn proposal(&self) -> Option<Document> {
        self.access.proposal.clone()
    }

    /// Fails unless the caller may insert or remove the event `action` at `time`, which holds `data`.
    pub fn check_history_write(
        &mut self,
        reference: &Reference,
        time: Timestamp,
        action: &str,
        data: Option<&Object>,
    ) -> Result<()> {
        let fields = data.map(|data| ("data", Value::from(data.clone()))).into_iter().collect();
        require(self.may_write_history(reference, time, action, fields)?)
    }

    /// Fails unless the caller may make `change`.
    pub(super) fn authorize(&mut self, change: &Change) -> Result<()> {
        let action = match (&change.old, &change.new) {
            (None, _) => Action::Create,
            (_, None) => Action::Delete,
            _ => Action::Write,
        };
        require(self.may_change(action, change)?)
    }

    /// Whether a write to `collection` is worth preparing for [`Transaction::authorize`].
    pub(super) fn can_attempt(&self, action: Action, collection: CollectionId) -> bool {
        self.allows(action, collection) || action == Action::Create && self.allows(Action::CreateWithId, collection)
    }

    /// Whether a role has any way to choose ids in `collection`. As in Fauna, `history_write` is one.
    pub(super) fn can_choose_ids(&self, collection: CollectionId) -> bool {
        self.allows(Action::CreateWithId, collection) || self.allows(Action::WriteHistory, collection)
    }

    /// Fails unless the caller may make `change` with an id that they chose, and it is free. Only one who could have
    /// made the document learns that it exists.
    pub(super) fn authorize_with_id(&mut self, change: &Change) -> Result<()> {
        let reference = Reference::new(change.collection.id, change.id);
        let may_choose = self.may_change(Action::CreateWithId, change)?;
        if !may_choose {
            let fields = v4_fields(&proposed(change)?)?;
            require(self.may_write_history(&reference, self.snapshot_time(), "create", fields)?)?;
        }
        // In v4, `create_with_id` is enough by itself.
        if !(may_choose && self.catalog.is_v4) {
            self.authorize(change)?;
        }
        match self.live(&reference)? {
            None => Ok(()),
            Some(_) => Err(Error::DocumentExists { collection: change.collection.name.clone(), id: change.id }),
        }
    }

    /// Fails if to say that the document is missing would tell the caller something: a predicate refuses them
    /// documents that exist, and they may not read this one.
    pub(crate) fn authorize_absence(&mut self, reference: &Reference, action: Action) -> Result<()> {
        require(matches!(self.policy(action, reference.collection), Policy::Always) || self.may_read(reference)?)
    }

    /// Whether `predicate` gives true for `arguments`, reading at `time`. One that fails does not.
    pub(crate) fn holds(
        &mut self,
        predicate: &Predicate,
        arguments: &[Value],
        time: Option<Timestamp>,
    ) -> Result<bool> {
        match self.acting_as(Role::Predicate, |this| this.run_on(None, time, &predicate.code, arguments, LIMIT)) {
            Ok(verdict) => Ok(verdict.as_bool() == Some(true)),
            Err(Error::Stopped(stop)) => Err(self.stop.insert(stop).clone().into()),
            Err(_) => Ok(false),
        }
    }

    /// Whether `policy` allows an action, given the `arguments` for each of its predicates.
    pub(super) fn satisfies(
        &mut self,
        policy: &Policy,
        time: Option<Timestamp>,
        arguments: impl Fn(&Predicate) -> Result<Vec<Value>>,
    ) -> Result<bool> {
        let Policy::When { predicates, .. } = policy else { return Ok(matches!(policy, Policy::Always)) };
        for predicate in predicates {
            if self.holds(predicate, &arguments(predicate)?, time)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether `policy` allows an action whose predicates take just the document.
    pub(super) fn satisfies_for(
        &mut self,
        policy: &Policy,
        reference: &Reference,
        time: Option<Timestamp>,
    ) -> Result<bool> {
        if let Policy::When { allows_own: true, .. } = policy
            && let Some(document) = self.live(reference)?
            && Some(token::owner(&document)?) == self.identity()
        {
            return Ok(true);
        }
        self.satisfies(policy, time, |_| Ok(vec![reference.clone().into()]))
    }

    fn may_change(&mut self, action: Action, change: &Change) -> Result<bool> {
        let policy = self.policy(action, change.collection.id);
        if !matches!(policy, Policy::When { .. }) {
            return Ok(matches!(policy, Policy::Always));
        }
        let old = match &change.old {
            Some(old) if change.collection.id.is_native() => Some(catalog::show(self, old)?),
            old => old.clone(),
        };
        if let (Action::Delete, Some(old)) = (action, &old) {
            return self.satisfies_for(&policy, &old.reference(), None);
        }
        let new = proposed(change)?;
        let arguments = |predicate: &Predicate| {
            let Some(parameters) = predicate.v4_parameters else {
                let old = old.iter().map(|old| old.reference().into());
                return Ok(old.chain([Value::runtime(Proposal(new.reference()))]).collect());
            };
            let fields = old.iter().chain([&new]).map(|version| v4_fields(version).map(Value::from));
            let takes_reference = action != Action::Create && parameters > 1 + usize::from(old.is_some());
            fields.chain(takes_reference.then(|| Ok(new.reference().into()))).collect()
        };
        self.access.proposal = Some(new.clone());
        let verdict = self.satisfies(&policy, None, arguments);
        self.access.proposal = None;
        verdict
    }

    fn may_write_history(
        &mut self,
        reference: &Reference,
        time: Timestamp,
        action: &str,
        fields: Object,
    ) -> Result<bool> {
        let arguments = vec![reference.clone().into(), time.into(), action.into(), fields.into()];
        self.satisfies(&self.policy(Action::WriteHistory, reference.collection), None, |_| Ok(arguments.clone()))
    }
}

fn require(is_allowed: bool) -> Result<()> {
    if is_allowed { Ok(()) } else { Err(Error::PermissionDenied) }
}

/// The version that `change`, which is no deletion, would store.
fn proposed(change: &Change) -> Result<Document> {
    let (header, fields) = change.new.clone().unwrap_or_default();
    let version = Version { value: record::encode(header, &fields.into())?.bytes, time: Timestamp::PENDING };
    let document = Document::decode(Reference::new(change.collection.id, change.id), version)?;
    Ok(if change.collection.id.is_named() { document.showing(document.fields()?) } else { document })
}

/// A version as v4 writes it.
fn v4_fields(document: &Document) -> Result<Object> {
    let (collection, mut fields) = (document.reference().collection, document.fields()?);
    if !collection.is_native() {
        let has_data = !(fields.is_empty() && document.header().lacks_data);
        fields = has_data.then(|| ("data", Value::from(fields))).into_iter().collect();
    } else if let Some(owner) = fields.remove("document") {
        fields.insert("instance", owner);
    }
    if let Some(ttl) = document.ttl() {
        fields.insert("ttl", ttl);
    }
    Ok(fields)
}
