//! Resolving a plan, level by level.
//!
//! Resolving each field as it is met would make a round trip to storage for every row. So the reply is laid out as
//! slots, and a field that needs a read only leaves its slot empty and joins a queue. Each round then makes all the
//! reads that are waiting, whichever fields they belong to:
//!
//! ```text
//! { allPiers { data { boats { data { owner { name } } } } } }
//!
//!   round 1   one index page         ─▶ the piers
//!   round 2   a page for each pier   ─▶ the boats of all piers
//!   round 3                             the owners of all boats
//! ```
//!
//! A root field that may write waits for the queues to empty, so each field sees the writes before it and no others.

mod lookup;
mod record;
mod render;
mod resolver;
mod scalar;
mod write;

use std::ops::Range;

use apollo_compiler::ast::Type;
use apollo_compiler::response::{JsonMap, JsonValue};
use dunlin_model::{CollectionId, Document, Reference, Stop, Transaction, Value};
use dunlin_v4_values::{Failure, Result};

pub(crate) use self::render::Rendered;

use self::lookup::WantedMatches;
use self::record::Record;
use crate::limits::{BYTES_PER_VALUE, MAX_VALUES};
use crate::request::{Planned, Selection};
use crate::schema::operations::Operation;
use crate::schema::{ObjectType, Served, Source};

/// One value of the reply.
#[derive(Debug, Clone)]
enum Slot<'a> {
    /// A scalar or an enum value that has yet to be checked against its type, or null.
    Leaf(Value),
    /// The slots of its elements.
    List(Range<usize>),
    /// The first of the slots of its fields.
    Object(usize),
    Introspection(&'a JsonValue),
    /// The value was not of the kind that its type says.
    Mismatch,
}

/// A slot that waits for a document.
struct WantedDocument<'a> {
    slot: usize,
    planned: &'a Planned<'a>,
    reference: Reference,
}

struct Executor<'a, 't> {
    transaction: &'t mut Transaction,
    served: &'a Served,
    introspection: &'a JsonMap,
    slots: Vec<Slot<'a>>,
    /// The size of the reply so far, against [`MAX_VALUES`].
    values: usize,
    documents: Vec<WantedDocument<'a>>,
    matches: Vec<WantedMatches<'a>>,
}

pub(crate) fn execute<'a>(
    transaction: &mut Transaction,
    served: &'a Served,
    root: &'a Selection<'a>,
    introspection: &'a JsonMap,
    sources: &apollo_compiler::parser::SourceMap,
) -> Result<Rendered> {
    let (slots, documents, matches) = Default::default();
    let mut executor = Executor { transaction, served, introspection, slots, values: 0, documents, matches };
    let nothing = Record::Plain(Default::default());
    for (slot, planned) in executor.allocate(root.fields.len())?.zip(&root.fields) {
        if !matches!(planned.field.source, Source::Lookup(_) | Source::Operation(Operation::Find)) {
            executor.drain()?;
        }
        executor.resolve(slot, root.object, planned, &nothing)?;
    }
    executor.drain()?;
    Ok(render::render(&executor.slots, root, sources))
}

impl<'a> Executor<'a, '_> {
    fn drain(&mut self) -> Result<()> {
        while !self.matches.is_empty() || !self.documents.is_empty() {
            self.read_matches()?;
            self.read_documents()?;
        }
        Ok(())
    }

    fn read_documents(&mut self) -> Result<()> {
        let wanted = std::mem::take(&mut self.documents);
        let references: Vec<_> = wanted.iter().map(|wanted| wanted.reference.clone()).collect();
        let documents = self.transaction.get_many(&references)?;
        for (WantedDocument { slot, planned, .. }, document) in wanted.into_iter().zip(documents) {
            self.complete_document(slot, planned, document)?;
        }
        Ok(())
    }

    fn resolve(&mut self, slot: usize, owner: &ObjectType, planned: &'a Planned<'a>, record: &Record) -> Result<()> {
        self.count(planned.key().len() / BYTES_PER_VALUE)?;
        let value = match &planned.field.source {
            Source::Stored => record.field(&planned.syntax.name)?,
            Source::Id => record.id(),
            Source::Ts => record.ts(),
            Source::TypeName => owner.name.as_str().into(),
            Source::CreatedAt => match record {
                Record::Stored(document) => document.created().into(),
                // What a function returns does not say.
                _ => {
                    self.documents.extend(record.reference().map(|reference| WantedDocument {
                        slot,
                        planned,
                        reference,
                    }));
                    return Ok(());
                }
            },
            Source::Introspection => {
                self.slots[slot] =
                    Slot::Introspection(self.introspection.get(planned.key().as_str()).unwrap_or(&JsonValue::Null));
                return Ok(());
            }
            Source::Lookup(lookup) => {
                self.want_matches(slot, planned, lookup, record);
                return Ok(());
            }
            Source::Call { function, is_paginated: false } => {
                resolver::call(self.transaction, function, &planned.arguments)?
            }
            Source::Call { function, .. } => resolver::call_paginated(self.transaction, function, planned)?,
            Source::Operation(Operation::Find) => planned.arguments[0].clone(),
            Source::Operation(operation) => {
                let document = write::carry_out(self.transaction, self.served, *operation, planned)?;
                return self.complete_document(slot, planned, document);
            }
        };
        self.transaction.charge(1 + value.parts() / 16)?;
        self.complete(slot, planned, planned.ty(), &value)
    }

    /// Fills `slot` from `value`, which should be a `ty`: the type of `planned`, or that of its elements.
    fn complete(&mut self, slot: usize, planned: &'a Planned<'a>, ty: &Type, value: &Value) -> Result<()> {
        let value = record::unwrapped(value);
        self.slots[slot] = match (&*value, &planned.selection) {
            (Value::Null, _) => return Ok(()),
            (Value::Array(elements), _) if ty.is_list() => {
                let slots = self.allocate(elements.len())?;
                slots
                    .clone()
                    .zip(elements)
                    .try_for_each(|(slot, it)| self.complete(slot, planned, ty.item_type(), it))?;
                Slot::List(slots)
            }
            _ if ty.is_list() => Slot::Mismatch,
            (_, None) => {
                self.count(value.parts())?;
                Slot::Leaf(value.into_owned())
            }
            (Value::Object(fields), Some(selection)) => {
                return self.complete_object(slot, selection, &Record::of(selection.object, fields));
            }
            (Value::Reference(reference), _) => {
                self.documents.push(WantedDocument { slot, planned, reference: reference.clone() });
                return Ok(());
            }
            (Value::String(_), Some(selection)) if selection.object.collection.is_some() => {
                let collection = collection_id(self.transaction, selection.object)?;
                let reference = value.as_id().map(|id| Reference::new(collection, id));
                self.documents.extend(reference.map(|reference| WantedDocument { slot, planned, reference }));
                return Ok(());
            }
            _ => Slot::Mismatch,
        };
        Ok(())
    }

    fn complete_document(&mut self, slot: usize, planned: &'a Planned<'a>, document: Option<Document>) -> Result<()> {
        match (document, &planned.selection) {
            (Some(document), Some(selection)) => {
                return self.complete_object(slot, selection, &Record::Stored(document));
            }
            // The only leaf that waits for a document is `_createdAt`.
            (Some(document), None) => self.slots[slot] = Slot::Leaf(document.created().into()),
            (None, _) => {}
        }
        Ok(())
    }

    fn complete_object(&mut self, slot: usize, selection: &'a Selection<'a>, record: &Record) -> Result<()> {
        let slots = self.allocate(selection.fields.len())?;
        self.slots[slot] = Slot::Object(slots.start);
        slots
            .zip(&selection.fields)
            .try_for_each(|(slot, planned)| self.resolve(slot, selection.object, planned, record))
    }

    /// New slots, which hold null.
    fn allocate(&mut self, count: usize) -> Result<Range<usize>> {
        self.count(count)?;
        let start = self.slots.len();
        self.slots.resize(start + count, Slot::Leaf(Value::Null));
        Ok(start..start + count)
    }

    fn count(&mut self, values: usize) -> Result<()> {
        self.values = self.values.saturating_add(values);
        if self.values > MAX_VALUES {
            let message = format!("The reply would hold more than {MAX_VALUES} values. Ask for smaller pages.");
            return Err(Stop::TooLarge(message).into());
        }
        Ok(())
    }
}

/// The collection of an entity.
fn collection_id(transaction: &Transaction, object: &ObjectType) -> Result<CollectionId> {
    collection_named(transaction, object.collection.as_deref().unwrap_or(&object.name))
}

fn collection_named(transaction: &Transaction, name: &str) -> Result<CollectionId> {
    transaction.schema().lookup(name).map(|collection| collection.id).ok_or_else(|| undefined("collection", name))
}

fn undefined(kind: &str, name: &str) -> Failure {
    Failure::new("invalid ref", format!("Ref refers to undefined {kind} '{name}'"))
}
