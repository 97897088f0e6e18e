//! Documents as values.
//!
//! A document value is only an address. Each use of a field asks the transaction, which caches, so a value always
//! shows the query's own writes and a reference that is never followed costs no read.

use std::cmp::Ordering;
use std::sync::Arc;

use dunlin_model::{
    Collection, CollectionId, Object, Proposal, Rank, Reference, RuntimeValue, Text, Timestamp, Value,
    is_reserved_field,
};

use crate::evaluate::Found;
use crate::limits::with_stack;
use crate::{DocumentKey, Effect, Failure, FromValue, Interpreter, Result, collection_of, deleted_collection};

type Stored = dunlin_model::Document;

/// A document or the reason that there is none.
type Reading<T> = Result<std::result::Result<T, Arc<Missing>>>;

/// A document, which may not exist.
#[derive(Debug, Clone)]
pub struct Document {
    pub(crate) reference: Reference,
    pub(crate) view: View,
}

/// Which version of a document a value means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum View {
    /// That of the expression which uses it.
    Current,
    /// It was found under `at`, and keeps that time, as do the documents that it refers to.
    At(Timestamp),
    /// It came from a cursor. A query that only reads returns it as of the cursor's snapshot, so that pages agree
    /// with each other. Computing with it uses the current version, so that no write is based on stale data.
    Paged(Timestamp),
    /// It is the result of `delete()`.
    Deleted,
    /// It is a new key or token. Whoever is handed this value may read it, since its secret will not be shown again.
    Minted,
    /// It is what a write would make of the document, given to the predicate that decides on that write.
    Proposed,
}

impl Document {
    /// The document that `value` is, if it is one.
    pub fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Reference(reference) => Some(Self { reference: reference.clone(), view: View::Current }),
            _ => value.downcast().cloned().or_else(|| {
                value.downcast().map(|Proposal(reference)| Self { reference: reference.clone(), view: View::Proposed })
            }),
        }
    }

    /// Its address.
    pub fn reference(&self) -> &Reference {
        &self.reference
    }

    /// What `create` gives for a key or a token.
    pub fn minted(reference: Reference) -> Self {
        Self { reference, view: View::Minted }
    }

    /// What `delete()` gives for it.
    #[must_use]
    pub fn deleted(self) -> Self {
        Self { view: View::Deleted, ..self }
    }

    pub(crate) fn at(reference: Reference, time: Option<Timestamp>) -> Self {
        Self { reference, view: time.map_or(View::Current, View::At) }
    }
}

impl From<Document> for Value {
    fn from(document: Document) -> Self {
        if document.view == View::Current { document.reference.into() } else { Self::runtime(document) }
    }
}

impl FromValue<'_> for Document {
    const EXPECTED: &'static str = "Doc";

    fn from_value(value: &Value) -> Option<Self> {
        Self::of(value)
    }
}

impl RuntimeValue for Document {
    fn type_name(&self) -> Text {
        Text::new_static("Doc")
    }

    fn rank(&self) -> Rank {
        Rank::Reference
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        Some(self.reference.cmp(&Self::of(other)?.reference))
    }

    fn plain(&self) -> Option<Value> {
        Some(self.reference.clone().into())
    }
}

/// `value`, with `view` given to each document in it that has none of its own.
pub(crate) fn with_view(value: Value, view: View) -> Value {
    match value {
        Value::Reference(reference) => Document { reference, view }.into(),
        Value::Array(array) => {
            with_stack(|| array.into_vec().into_iter().map(|value| with_view(value, view)).collect())
        }
        Value::Object(object) => with_stack(|| {
            Object::from_distinct(object.into_iter().map(|(name, value)| (name, with_view(value, view))).collect())
                .into()
        }),
        other => other,
    }
}

/// A document that could not be read.
#[derive(Debug)]
pub(crate) struct Missing {
    cause: Cause,
    collection: Text,
    key: DocumentKey,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cause {
    NotFound,
    Deleted,
    CollectionDeleted,
    PermissionDenied,
}

impl Missing {
    /// What a reply says of it.
    pub(crate) fn cause(&self) -> &'static str {
        match self.cause {
            Cause::NotFound => "not found",
            Cause::Deleted => "deleted",
            Cause::CollectionDeleted => "collection deleted",
            Cause::PermissionDenied => "permission denied",
        }
    }

    /// The failure of `!`.
    pub(crate) fn failure(&self) -> Failure {
        let collection = &self.collection;
        let message = match (self.cause, &self.key) {
            (Cause::PermissionDenied, _) => return Failure::new("null_value", "Null value, due to permission denied"),
            (_, DocumentKey::Name(name)) => format!("{collection} `{name}` not found."),
            (Cause::CollectionDeleted, DocumentKey::Id(id)) => {
                format!("Document with id {id} does not exist because the collection was deleted.")
            }
            (_, DocumentKey::Id(id)) => format!("Collection `{collection}` does not contain document with id {id}."),
        };
        Failure::new("document_not_found", message)
    }

    /// The failure of reading a field, unless that is the same as for null.
    pub(crate) fn access_failure(&self) -> Option<Failure> {
        match self.cause {
            Cause::NotFound => Some(self.failure()),
            Cause::PermissionDenied => Some(dunlin_model::Error::PermissionDenied.into()),
            Cause::Deleted | Cause::CollectionDeleted => None,
        }
    }
}

impl Interpreter<'_> {
    /// `reference` as a value, which keeps the time of the enclosing `at`.
    pub fn document(&self, reference: Reference) -> Value {
        Document::at(reference, self.state.context.at_time).into()
    }

    /// The document `id` of `collection`, or `None` if that is no collection whose documents go by id.
    pub fn document_by_id(&mut self, collection: &Value, id: i64) -> Option<Value> {
        let collection = collection_of(collection).filter(|collection| !collection.is_named())?;
        Some(self.document(Reference::new(collection, id)))
    }

    /// The document `name` of `collection`, or `None` if that is no collection whose documents go by name.
    pub fn document_by_name(&mut self, collection: &Value, name: &str) -> Result<Option<Value>> {
        let Some(collection) = collection_of(collection).filter(|collection| collection.is_named()) else {
            return Ok(None);
        };
        let reference = self.transaction_at(None).by_name(collection, name)?;
        Ok(Some(self.document(reference)))
    }

    /// Whether `document` exists and may be read.
    pub fn exists(&mut self, document: &Document) -> Result<bool> {
        Ok(self.absence("`exists`", document)?.is_none())
    }

    /// When `document` was created.
    pub fn created_at(&mut self, document: &Document) -> Result<Value> {
        if self.is_indexing() {
            return Err(Failure::new("invalid_timestamp_field_access", "invalid access of timestamp field"));
        }
        let stored =
            self.read(document)?.map_err(|missing| missing.access_failure().unwrap_or_else(|| missing.failure()))?;
        Ok(stored.created().into())
    }

    /// Why `document` cannot be read, if it cannot.
    pub(crate) fn absence(&mut self, action: &str, document: &Document) -> Result<Option<Arc<Missing>>> {
        self.check_read(action, document)?;
        if self.covering_entry(document).is_some() { Ok(None) } else { Ok(self.read(document)?.err()) }
    }

    pub(crate) fn time_of(&self, document: &Document) -> Option<Timestamp> {
        if let View::At(time) = document.view { Some(time) } else { self.state.context.read_time() }
    }

    /// Fails unless `action` may read `document` here.
    pub(crate) fn check_read(&self, action: &str, document: &Document) -> Result<()> {
        let is_subject = self.state.subject.as_ref() == Some(&document.reference);
        if is_subject { Ok(()) } else { self.check_limit(action, Effect::Read) }
    }

    fn read(&mut self, document: &Document) -> Reading<Stored> {
        let reference = &document.reference;
        self.check_read("Reading a field", document)?;
        let cause = if document.view == View::Deleted {
            Cause::Deleted
        } else if self.transaction.schema().collection(reference.collection).is_none() {
            Cause::CollectionDeleted
        } else if let Some(own) = self.own_version(document)? {
            return Ok(Ok(own));
        } else if !self.transaction_at(self.time_of(document)).may_read(reference)? {
            Cause::PermissionDenied
        } else if let Some(stored) = self.stored(document)? {
            return Ok(Ok(stored));
        } else {
            Cause::NotFound
        };
        let collection = self.collection_name(reference.collection).unwrap_or_default();
        Ok(Err(Arc::new(Missing { cause, collection, key: self.document_key(document)? })))
    }

    /// The version that the value itself gives the right to read.
    fn own_version(&mut self, document: &Document) -> Result<Option<Stored>> {
        Ok(match document.view {
            View::Minted => self.transaction().get_written(&document.reference)?,
            View::Proposed => self.transaction.proposal(),
            _ => None,
        })
    }

    fn stored(&mut self, document: &Document) -> Result<Option<Stored>> {
        self.fetch_ahead(document)?;
        Ok(self.transaction_at(self.time_of(document)).get(&document.reference)?)
    }

    /// Prepares for reading fields of the documents among `values`, unless an index entry may be enough.
    pub fn prefetch(&mut self, values: &[Value]) -> Result<()> {
        let documents = values.iter().filter_map(Document::of);
        self.fetch(documents.filter(|document| self.covering_entry(document).is_none()).collect())
    }

    /// Fetches `documents` together, as far as they are read at the same time.
    pub(crate) fn fetch(&mut self, documents: Vec<Document>) -> Result<()> {
        let mut documents = documents.into_iter().peekable();
        let Some(time) = documents.peek().map(|first| self.time_of(first)) else { return Ok(()) };
        let references: Vec<_> =
            documents.filter(|document| self.time_of(document) == time).map(|document| document.reference).collect();
        if references.len() > 1 {
            self.transaction_at(time).prefetch(&references)?;
        }
        Ok(())
    }

    /// What users know a document by.
    pub(crate) fn document_key(&mut self, document: &Document) -> Result<DocumentKey> {
        let reference = &document.reference;
        if !reference.collection.is_named() {
            return Ok(DocumentKey::Id(reference.id));
        }
        let name = match document.view {
            View::Proposed => reference.name().cloned(),
            _ => self.transaction_at(self.time_of(document)).name_of(reference)?,
        };
        Ok(DocumentKey::Name(name.unwrap_or(Text::new_static("[deleted]"))))
    }

    fn definition(&self, id: CollectionId) -> Option<&Arc<Collection>> {
        self.transaction.schema().collection(id)
    }

    fn collection_field(&self, id: CollectionId) -> Value {
        self.collection_name(id).map_or_else(deleted_collection, |name| self.collection_value(id, name))
    }

    pub(crate) fn find_in_document(&mut self, document: &Document, name: &str) -> Result<Found> {
        let collection = document.reference.collection;
        let method = self.library().collection(collection).documents.get(name);
        // These are all that a missing document has.
        match (name, method) {
            ("id", _) if !collection.is_named() => return Ok(Found::Value(Value::Id(document.reference.id))),
            ("name", _) if collection.is_named() => return Ok(Found::Value(self.document_key(document)?.into())),
            ("coll", _) => return Ok(Found::Value(self.collection_field(collection))),
            ("exists", Some(method)) => return Ok(Found::Member(method)),
            _ => {}
        }
        if let Some(value) = self.covered_field(document, name)? {
            return Ok(Found::Value(inherit_time(value, document)));
        }
        let stored = match self.read(document)? {
            Ok(stored) => stored,
            Err(missing) => return Ok(Found::MissingReceiver(missing)),
        };
        let value = match (name, method) {
            (_, Some(method)) => return Ok(Found::Member(method)),
            ("ts", _) if self.is_indexing() => {
                return Err(Failure::new("invalid_timestamp_field_access", "invalid access of timestamp field"));
            }
            ("ts", _) => Some(stored.ts().into()),
            ("ttl", _) => stored.ttl().map(Value::Time),
            ("data", _) if !collection.is_native() => Some(stored.fields()?.into()),
            _ => match self.definition(collection).and_then(|found| found.computed_field(name)) {
                Some(computed) => return self.compute(&computed.body.clone(), document).map(Found::Value),
                None => stored.field(name)?,
            },
        };
        if let Some(Value::Reference(target)) = &value {
            self.transaction_at(self.time_of(document)).expect_reference(&document.reference, name, target);
        }
        Ok(value.map(|value| inherit_time(value, document)).into())
    }

    /// The fields of a document as users see them: its address and time, and then its data.
    pub(crate) fn document_fields(&mut self, document: &Document) -> Reading<Object> {
        match self.read_whole(document)? {
            Ok(stored) => self.fields_of(document, &stored).map(Ok),
            Err(missing) => Ok(Err(missing)),
        }
    }

    pub(crate) fn read_whole(&mut self, document: &Document) -> Reading<Stored> {
        self.check_read("Reading a document", document)?;
        self.read(document)
    }

    /// [`Interpreter::document_fields`] of a document that has been read as `stored`.
    pub(crate) fn fields_of(&mut self, document: &Document, stored: &Stored) -> Result<Object> {
        let (collection, data) = (document.reference.collection, stored.fields()?);
        let key_name = if collection.is_named() { "name" } else { "id" };
        let mut entries = Vec::with_capacity(data.len() + 4);
        entries.push((Text::new_static(key_name), self.document_key(document)?.into()));
        entries.push((Text::new_static("coll"), self.collection_field(collection)));
        entries.extend((!self.is_indexing()).then(|| (Text::new_static("ts"), stored.ts().into())));
        entries.extend(stored.ttl().map(|ttl| (Text::new_static("ttl"), ttl.into())));

        let computing = self.definition(collection).filter(|found| !found.computed_fields.is_empty()).cloned();
        let is_computed = |name: &str| computing.as_ref().is_some_and(|found| found.computed_field(name).is_some());
        let (metadata, mut shadowed) = (entries.len(), Vec::new());
        for (name, value) in data {
            if !collection.is_native() && (is_reserved_field(&name) || is_computed(&name)) {
                shadowed.push((name, inherit_time(value, document)));
            } else if name != key_name {
                entries.push((name, inherit_time(value, document)));
            }
        }
        if let Some(definition) = &computing {
            let data = entries.split_off(metadata);
            entries.extend(self.with_computed_fields(definition, document, data)?);
        }
        if !shadowed.is_empty() {
            entries.push((Text::new_static("data"), Object::from_distinct(shadowed).into()));
        }
        Ok(Object::from_distinct(entries))
    }

    /// The defined fields of `data`, then the computed ones, then the rest.
    fn with_computed_fields(
        &mut self,
        collection: &Collection,
        document: &Document,
        data: Vec<(Text, Value)>,
    ) -> Result<Vec<(Text, Value)>> {
        let is_defined = |name: &Text| collection.document_type.fields.iter().any(|field| field.name == *name);
        let (mut fields, rest): (Vec<_>, Vec<_>) = data.into_iter().partition(|(name, _)| is_defined(name));
        for field in &collection.computed_fields {
            fields.push((field.name.clone(), self.compute(&field.body, document)?));
        }
        fields.extend(rest);
        Ok(fields)
    }
}

fn inherit_time(field: Value, document: &Document) -> Value {
    if let View::At(_) = document.view { with_view(field, document.view) } else { field }
}
