//! One version of a document.

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Timestamp, Version};

use crate::encoding::record::{self, Header};
use crate::encoding::value::Reader;
use crate::{Error, Object, Part, Parts, Reference, Result, Time, Value};

/// One version of a document. It keeps its stored bytes and decodes only what is asked for.
#[derive(Debug, Clone)]
pub struct Document(Arc<Contents>);

#[derive(Debug)]
struct Contents {
    reference: Reference,
    ts: Timestamp,
    header: Header,
    fields: Fields,
}

#[derive(Debug)]
enum Fields {
    Stored(Bytes),
    /// A catalog document as users see it, or a document that has been migrated since it was stored.
    Shown {
        fields: Object,
        stored_bytes: usize,
    },
}

impl Document {
    pub(crate) fn decode(reference: Reference, version: Version) -> Result<Self> {
        let (mut header, fields) = record::open(&version.value)?;
        // Taken out, so that a write which copies the header is valid from its own commit.
        let ts = header.valid.take().unwrap_or(version.time);
        let fields = Fields::Stored(version.value.slice_ref(fields));
        Ok(Self(Arc::new(Contents { reference, ts, header, fields })))
    }

    /// The same version, showing `fields` in place of the stored ones.
    pub(crate) fn showing(&self, fields: Object) -> Self {
        let Contents { reference, ts, header, .. } = &*self.0;
        let reference = match fields.get("name").and_then(Value::as_text) {
            Some(name) if reference.collection.is_named() => {
                Reference::named(reference.collection, reference.id, name.clone())
            }
            _ => reference.clone(),
        };
        let fields = Fields::Shown { fields, stored_bytes: self.stored_bytes() };
        Self(Arc::new(Contents { reference, ts: *ts, header: *header, fields }))
    }

    /// The same document with these `fields`, and with zero for the times of its commits.
    pub(crate) fn timeless(&self, fields: Object) -> Self {
        let header = Header { created: None, ..self.header() };
        let fields = Fields::Shown { fields, stored_bytes: 0 };
        Self(Arc::new(Contents { reference: self.reference(), ts: Timestamp::ZERO, header, fields }))
    }

    /// Its address, with its name if it has one.
    pub fn reference(&self) -> Reference {
        self.0.reference.clone()
    }

    /// When this version was written: [`Timestamp::PENDING`] if by the current transaction.
    pub fn ts(&self) -> Timestamp {
        self.0.ts
    }

    /// When the document was created: [`Timestamp::PENDING`] if by the current transaction.
    pub fn created(&self) -> Timestamp {
        self.0.header.created.unwrap_or(self.0.ts)
    }

    /// When the document ceases to exist.
    pub fn ttl(&self) -> Option<Time> {
        self.0.header.ttl
    }

    /// One of [`Document::fields`], without decoding the others.
    pub fn field(&self, name: &str) -> Result<Option<Value>> {
        match &self.0.fields {
            Fields::Stored(bytes) => Reader(bytes).field(name).ok_or_else(|| Error::damaged("document")),
            Fields::Shown { fields, .. } => Ok(fields.get(name).cloned()),
        }
    }

    /// Its data: everything but its id, collection, `ts` and `ttl`.
    pub fn fields(&self) -> Result<Object> {
        match &self.0.fields {
            Fields::Stored(bytes) => match Reader(bytes).value() {
                Some(Value::Object(fields)) => Ok(fields),
                _ => Err(Error::damaged("document")),
            },
            Fields::Shown { fields, .. } => Ok(fields.clone()),
        }
    }

    /// The number of [`Document::fields`] and their parts, if they are just as they are stored.
    pub fn parts(&self) -> Option<(usize, Parts<'_>)> {
        let Fields::Stored(bytes) = &self.0.fields else { return None };
        let mut parts = Parts(bytes);
        if let Part::Object(count) = parts.part()? { Some((count, parts)) } else { None }
    }

    pub(crate) fn id(&self) -> i64 {
        self.0.reference.id
    }

    pub(crate) fn header(&self) -> Header {
        self.0.header
    }

    pub(crate) fn stored_bytes(&self) -> usize {
        match &self.0.fields {
            Fields::Stored(bytes) => bytes.len(),
            Fields::Shown { stored_bytes, .. } => *stored_bytes,
        }
    }
}

/// Whether a document's own field or method has this name, so that a data field cannot be reached by it.
pub fn is_reserved_field(name: &str) -> bool {
    matches!(
        name,
        "id" | "coll"
            | "ts"
            | "ttl"
            | "data"
            | "exists"
            | "delete"
            | "update"
            | "replace"
            | "updateData"
            | "replaceData"
    )
}
