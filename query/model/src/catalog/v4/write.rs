//! Writes with the parameters of FQL v4.

use std::sync::Arc;

use dunlin_kv::Timestamp;

use super::validator::{Type, Validator, only};
use super::{V4Error, rules};
use crate::access::Action;
use crate::catalog::{self, Fields, backing, store_item};
use crate::encoding::record::Header;
use crate::encoding::value::normalize;
use crate::transaction::merge;
use crate::{
    Collection, CollectionId, Document, Error, Object, Reference, Result, Schema, Time, Transaction, Value, WriteMode,
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verb {
    Create,
    Update,
    Replace,
}

impl Transaction {
    /// Creates a document in any collection, with the `id` given or a new one.
    pub fn v4_create(&mut self, collection: CollectionId, id: Option<i64>, params: &Object) -> Result<Reference> {
        self.v4_write(&Reference::new(collection, id.unwrap_or(Reference::NO_ID)), Verb::Create, params)
    }

    /// Merges `params` into a document.
    pub fn v4_update(&mut self, reference: &Reference, params: &Object) -> Result<()> {
        self.v4_write(reference, Verb::Update, params).map(drop)
    }

    /// Makes `params` the whole of a document, as far as FQL v4 can write it.
    pub fn v4_replace(&mut self, reference: &Reference, params: &Object) -> Result<()> {
        self.v4_write(reference, Verb::Replace, params).map(drop)
    }

    /// Deletes a document, and returns its last version.
    pub fn v4_delete(&mut self, reference: &Reference) -> Result<Document> {
        self.as_v4(reference, Action::Delete, |this| this.take(reference))
    }

    /// Whether this transaction has created the collection, in FQL v4.
    pub fn is_new_collection(&self, id: CollectionId) -> bool {
        !id.is_native() && id >= self.catalog.first_new_collection.unwrap_or(self.schema.next_collection_id())
    }

    fn v4_write(&mut self, reference: &Reference, verb: Verb, params: &Object) -> Result<Reference> {
        let action = if verb == Verb::Create { Action::Create } else { Action::Write };
        let written = self.as_v4(reference, action, |this| {
            let kind = reference.collection;
            let mut fields = match kind.is_native() {
                true => match this.catalog_fields(reference, verb, params) {
                    // Only a document that exists is validated, so the refusal would give it away.
                    Err(refusal) if verb != Verb::Create && !matches!(refusal, Error::Stopped(_)) => {
                        return this.authorize_absence(reference, action).and(Err(refusal));
                    }
                    fields => fields?,
                },
                false => this.document_fields(reference, verb, params)?,
            };
            let changes_password = verb == Verb::Replace || verb == Verb::Update && fields.contains_key("password");
            if kind == CollectionId::CREDENTIAL && changes_password {
                this.authorize_credential(reference, &fields, verb == Verb::Replace)?;
                this.confirm_password(reference, params.get("current_password").and_then(Value::as_str))?;
            }
            if verb == Verb::Create {
                let has_id = reference.id != Reference::NO_ID && !kind.is_named();
                fields.extend(has_id.then(|| ("id", reference.id.into())));
                return this.create(kind, &fields, WriteMode::Fields);
            }
            // The fields of a catalog document are complete, whatever the verb.
            let write = match verb {
                Verb::Update if kind.is_native() => Self::replace_shown,
                Verb::Update => Self::update,
                _ => Self::replace,
            };
            write(this, reference, &fields, WriteMode::Fields).map(|()| reference.clone())
        })?;
        let credentials = params.get("credentials").filter(|_| !reference.collection.is_native()).map(Value::plain);
        if let Some(credentials) = credentials.as_deref().and_then(Value::as_object) {
            self.set_credentials(&written, credentials).map_err(Error::into_v4_catalog)?;
        }
        Ok(written)
    }

    /// Runs a write to `reference` under v4's rules, and gives its refusal in v4's terms.
    fn as_v4<T>(
        &mut self,
        reference: &Reference,
        action: Action,
        write: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let (kind, before) = (reference.collection, self.schema.clone());
        self.writable(reference, action)?;
        if rules::is_native_collection(reference) {
            return Err(Error::DocumentNotFound {
                collection: Some("Collection".into()),
                reference: reference.clone(),
            });
        }
        if kind.is_named() && before.is_staged() {
            return Err(
                V4Error::Schema(vec!["Cannot update schema from FQL v4 if schema has been staged.".into()]).into()
            );
        }
        let is_for_containers = matches!(
            kind,
            CollectionId::DATABASE | CollectionId::KEY | CollectionId::ROLE | CollectionId::ACCESS_PROVIDER
        );
        if action == Action::Create && self.session.settings.is_container && !is_for_containers {
            return Err(V4Error::InContainer.into());
        }
        self.catalog.first_new_collection.get_or_insert(before.next_collection_id());
        self.catalog.is_v4 = true;
        let result = self.guarded(|this| {
            let written = write(this)?;
            this.finish_v4(&before, reference).map(|()| written)
        });
        self.catalog.is_v4 = false;
        result.map_err(if kind.is_native() { Error::into_v4_catalog } else { Error::into_v4 })
    }

    /// Carries out what a write to the definition `reference` entails, unless FQL v10 has some to finish anyway.
    fn finish_v4(&mut self, before: &Arc<Schema>, reference: &Reference) -> Result<()> {
        let (kind, after) = (reference.collection, self.schema.clone());
        if kind.schema_position().is_none() || self.unfinished.has_items() {
            return Ok(());
        }
        let created = after.items_of(kind).filter(|item| before.item_by_id(kind, item.reference.id).is_none());
        let changed: Vec<_> = created.map(|item| item.reference.clone()).chain([reference.clone()]).collect();
        let deleted = before.item_by_id(kind, reference.id).filter(|_| after.item_by_id(kind, reference.id).is_none());
        if deleted.is_some() && kind == CollectionId::COLLECTION {
            let id = CollectionId(reference.id as u32);
            backing::discard(self, id, before.collection(id).map(Arc::as_ref))?;
        }
        // A function must not take up a later role of the same name.
        let role = deleted.filter(|_| kind == CollectionId::ROLE);
        let names_role =
            |function: &&crate::Item| role.is_some_and(|role| function.fields.text("role") == Some(role.name()));
        for function in after.items_of(CollectionId::FUNCTION).filter(names_role) {
            let header = self.live(&function.reference)?.ok_or_else(|| Error::damaged("definition"))?.header();
            let mut fields = function.stored.clone();
            fields.insert("role", Reference::new(kind, reference.id));
            store_item(self, CollectionId::FUNCTION, function.reference.id, Some((header, fields)))?;
        }
        self.rebuild_for_names(before, &changed)
    }

    /// The present version as users see it, whoever the caller is.
    fn last_version(&mut self, reference: &Reference) -> Result<Option<Document>> {
        match self.live(reference)? {
            Some(stored) if reference.collection.is_native() => catalog::show(self, &stored).map(Some),
            document => Ok(document),
        }
    }

    /// What [`separate`] takes for a user's document.
    fn document_fields(&mut self, reference: &Reference, verb: Verb, params: &Object) -> Result<Object> {
        let (mut validator, mut fields) = (Validator::default(), Object::with_capacity(3));
        for (name, expected) in [("data", Type::MAP), ("ttl", Type::TIME), ("credentials", Type::MAP)] {
            fields.extend(params.get(name).map(|value| (name, value.plain().into_owned())));
            validator.optional(&fields, &[name], expected);
        }
        if let Some(credentials) = fields.object("credentials") {
            validator.optional(credentials, &["credentials", "password"], Type::STRING);
            validator.optional(credentials, &["credentials", "hashed_password"], Type::STRING);
        }
        validator.finish()?;
        if fields.get("data").map_or(verb != Verb::Update, Value::is_null) {
            let old = if verb == Verb::Update { self.live(reference)? } else { None };
            let names = old.map(|old| old.fields()).transpose()?.into_iter().flatten();
            fields.insert("data", names.map(|(name, _)| (name, Value::Null)).collect::<Object>());
            fields.insert(LACKS_DATA, true);
        }
        Ok(fields)
    }

    /// The whole next version of a catalog document, in its stored form.
    fn catalog_fields(&mut self, reference: &Reference, verb: Verb, params: &Object) -> Result<Object> {
        let kind = reference.collection;
        let old = if verb == Verb::Create { None } else { self.last_version(reference)? };
        if verb != Verb::Create && old.is_none() {
            // The write itself says that it is missing, if the caller may learn that.
            return Ok(Object::new());
        }
        let shown = old.as_ref().map(|old| self.v4_fields(old)).transpose()?.unwrap_or_default();
        let base = match (verb, kind) {
            (Verb::Create, CollectionId::COLLECTION) => Object::from_iter([("history_days", 0.into())]),
            (Verb::Create, CollectionId::INDEX) => {
                Object::from_iter([("active", false.into()), ("serialized", true.into())])
            }
            (Verb::Update, _) => only(&shown, rules::writable(kind)),
            _ => only(&shown, rules::kept(kind)),
        };
        let plain = params.iter().map(|(name, value)| (name.clone(), value.plain().into_owned())).collect();
        let given = only(&plain, rules::writable(kind));
        let mut fields = rules::known(kind, &normalized(merge(base, &given))?);
        if !given.contains_key("hashed_password") {
            fields.remove("hashed_password");
        }
        if kind == CollectionId::KEY {
            self.check_secret(reference, verb, &plain)?;
        }
        rules::check(self, reference, &fields, &rules::known(kind, &normalized(given.clone())?))?;
        if let Some(name) = fields.text("name")
            && catalog::id_by_name(self, kind, name)?
                .is_some_and(|holder| verb == Verb::Create || holder != reference.id)
        {
            return Err(if verb == Verb::Create { V4Error::AlreadyExists } else { V4Error::NotUnique }.into());
        }
        if kind == CollectionId::FUNCTION && fields.text("body").is_some() && fields.get("body") != shown.get("body") {
            return Err(V4Error::Schema(vec!["Invalid type provided for field `body`.".into()]).into());
        }
        self.stored_form(kind, fields, old.as_ref())
    }

    /// A key cannot be given a secret, and to drop one without a word would leave its holder locked out.
    fn check_secret(&mut self, key: &Reference, verb: Verb, params: &Object) -> Result<()> {
        let mut validator = Validator::default();
        if let Some(secret) = params.text("secret")
            && self.key_from_secret(secret)?.as_ref() != Some(key)
        {
            validator.fail(&["secret"], "invalid secret", "Invalid secret at `secret`");
        }
        if verb == Verb::Create && params.text("hashed_secret").is_some() {
            validator.fail(&["hashed_secret"], "invalid secret", "A key cannot be created from the hash of a secret.");
        }
        validator.finish()
    }

    /// `fields` as they are stored, with those of the `old` version that v4 cannot write.
    fn stored_form(&mut self, kind: CollectionId, mut fields: Object, old: Option<&Document>) -> Result<Object> {
        if let Some(owner) = fields.remove("instance") {
            fields.insert("document", owner);
        }
        let named = if kind == CollectionId::FUNCTION { "role" } else { "database" };
        if let Some(reference) = fields.get(named).and_then(Value::as_reference).cloned()
            && let Some(document) = self.live(&reference)?
        {
            fields.insert(named, document.field("name")?);
        }
        let is_from_v10 = |name: &str| match kind {
            CollectionId::COLLECTION => !rules::writable(kind).contains(&name),
            // A signature describes a body of FQL v10.
            CollectionId::FUNCTION => name == "alias" || name == "signature" && fields.text("body").is_some(),
            _ => false,
        };
        let old = old.map(Document::fields).transpose()?.unwrap_or_default();
        let kept: Vec<_> = old.into_iter().filter(|(name, _)| is_from_v10(name)).collect();
        fields.extend(kept);
        Ok(fields)
    }
}

/// Among the parameters that [`separate`] takes: the document is to have no `data`.
const LACKS_DATA: &str = "lacks_data";

/// The header and the fields, or the changes to them, that v4's parameters give a user's document.
pub(crate) fn separate(
    collection: &Collection,
    now: Timestamp,
    mut header: Header,
    params: &Object,
) -> (Header, Object) {
    header.ttl = match params.get("ttl") {
        None => header.ttl,
        Some(Value::Time(time)) => Some(*time),
        Some(Value::TransactionTime) => Some(Time::from(now)),
        Some(_) => None,
    };
    header.ttl = header.ttl.or_else(|| collection.default_ttl(now));
    if params.contains_key("data") {
        header.lacks_data = params.contains_key(LACKS_DATA);
    }
    (header, params.object("data").cloned().unwrap_or_default())
}

fn normalized(fields: Object) -> Result<Object> {
    Ok(normalize(&fields.into())?.as_object().cloned().unwrap_or_default())
}
