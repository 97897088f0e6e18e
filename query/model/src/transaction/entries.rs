//! Working out a document's index entries, which may take running its computed fields or a v4 index's bindings.
//!
//! An entry is removed by working it out again, so that code must give the same value for a version for ever. What is
//! not known before the commit is therefore kept from it, and the names that it looks up are noted, so that the index
//! can be rebuilt when one of them changes.

use dunlin_kv::Timestamp;

use super::Transaction;
use crate::catalog::v4;
use crate::encoding::value::normalize;
use crate::index::IndexEntry;
use crate::{
    Code, Collection, CollectionId, ConstraintFailure, Dialect, Document, Error, Index, Limit, Object, Reference,
    Result, Text, Time, Value,
};

/// Adding this to a time changes every part of it, from the year to the microsecond.
const FAR_MICROS: i64 = ((((400 * 24 + 1) * 60 + 1) * 60 + 1) * 1000 + 1) * 1000 + 1;

impl Transaction {
    /// The name of a collection, for code that may show it.
    pub fn collection_name(&self, id: CollectionId) -> Option<Text> {
        self.schema.collection(id).map(|collection| collection.name.clone()).inspect(|name| self.observe(name))
    }

    /// Notes that the code in progress depends on what `name` stands for.
    pub(crate) fn observe(&self, name: &str) {
        if self.is_indexing() {
            self.catalog.observed.borrow_mut().insert(name.into());
        }
    }

    pub(crate) fn is_indexing(&self) -> bool {
        self.sandbox.is_indexing()
    }

    /// The entries of `document` in `index`.
    pub(crate) fn entries(
        &mut self,
        collection: &Collection,
        index: &Index,
        document: &Document,
    ) -> Result<Vec<IndexEntry>> {
        let mut computed = None;
        for field in collection.computed_fields_in(index) {
            let value = self.indexed_value(&field.name, &field.body, document, Timestamp::ZERO)?;
            computed.get_or_insert_with(Object::new).insert(field.name.clone(), value);
        }
        for (name, body) in index.v4.iter().flat_map(|part| &part.bindings) {
            let value = self.bound_value(name, body, document)?;
            computed.get_or_insert_with(Object::new).insert(name.clone(), value);
        }
        index.entries(self.group(collection.id), document, computed.as_ref())
    }

    /// A binding may pass `ts` on, as it is or as a time. Any other result that depends on `ts` is null.
    fn bound_value(&mut self, name: &str, body: &Code, document: &Document) -> Result<Value> {
        let value = self.indexed_value(name, body, document, Timestamp::ZERO)?;
        if !body.text.contains("\"ts\"") {
            return Ok(value);
        }
        let far = Timestamp::from_micros(FAR_MICROS);
        Ok(match self.indexed_value(name, body, document, far)? {
            other if other == value => value,
            other if other == Value::micros(far) => Value::micros(document.ts()),
            other if other == far.into() => document.ts().into(),
            _ => Value::Null,
        })
    }

    /// The result of `body`, to which the document's `ts` reads as `ts`. It is refused if it depends on a field that
    /// holds the commit time.
    fn indexed_value(&mut self, name: &str, body: &Code, document: &Document, ts: Timestamp) -> Result<Value> {
        let now = self.snapshot_time();
        let fields = Value::from(document.fields()?);
        let mut evaluate = |commit_time: Timestamp| {
            let fields = fields.at_commit_time(Time::from(commit_time)).as_object().cloned().unwrap_or_default();
            let subject = document.timeless(fields);
            let argument = match body.dialect() {
                Dialect::V10 => document.reference().into(),
                Dialect::V4 => {
                    let reference = Reference::new(document.reference().collection, document.id());
                    let own = [("ref".into(), reference.into()), ("ts".into(), Value::micros(ts))];
                    Object::from_iter::<Vec<(Text, _)>>(own.into_iter().chain(v4::stored_fields(&subject)?).collect())
                        .into()
                }
            };
            match self.run_on(Some(subject), None, body, &[argument], Limit::INDEX).and_then(|value| normalize(&value))
            {
                // These two depend on the query around the write, and not on the document.
                Err(error) if matches!(error, Error::Stopped(_)) || error.code() == "stack_overflow" => Err(error),
                result => Ok(result.unwrap_or_default()),
            }
        };
        let value = evaluate(now)?;
        if fields.holds_commit_time() && evaluate(Timestamp::from_micros(now.micros() + FAR_MICROS))? != value {
            let failure =
                ConstraintFailure::at(name, "An indexed computed field cannot depend on the transaction time");
            return Err(Error::Constraint { message: "Failed to index document.".to_owned(), failures: vec![failure] });
        }
        Ok(value)
    }
}
