//! Bringing the catalog in line with a design.

use dunlin_model::{CollectionId, Error, Object, Reference, Transaction, Value};
use dunlin_v4_values::Failure;

use super::design::{Design, IndexShape, Needed};
use super::{Fault, ImportMode};
use crate::failure::describe;
use crate::problem::Problem;
use crate::schema::metadata::{list, record};
use crate::schema::stored::{ANNOTATED, annotation};

const HISTORY_DAYS: i32 = 30;

pub(super) fn apply(transaction: &mut Transaction, design: &Design, mode: ImportMode) -> Result<(), Fault> {
    retire(transaction, design, mode)?;
    for (name, needed) in &design.collections {
        let fields = record([("history_days", HISTORY_DAYS.into())]);
        install(transaction, CollectionId::COLLECTION, name, needed, fields)?;
    }
    for (name, needed) in &design.functions {
        install(transaction, CollectionId::FUNCTION, name, needed, record([("body", needed.definition.clone())]))?;
    }
    for (name, needed) in &design.indexes {
        check_adoption(transaction, name, needed)?;
        let IndexShape { source, terms, value, is_unique } = &needed.definition;
        let fields = record([
            ("source", transaction.by_name(CollectionId::COLLECTION, source)?.into()),
            ("terms", list(terms.iter().map(|term| index_field(term)))),
            ("values", list(value.iter().map(|value| index_field(value)))),
            ("unique", (*is_unique).into()),
            ("serialized", true.into()),
        ]);
        install(transaction, CollectionId::INDEX, name, needed, fields)?;
    }
    Ok(())
}

/// Deals with what earlier imports made.
fn retire(transaction: &mut Transaction, design: &Design, mode: ImportMode) -> Result<(), Fault> {
    let schema = transaction.schema().clone();
    for kind in ANNOTATED {
        for item in schema.items_of(kind) {
            let Some(annotation) = annotation(item) else { continue };
            let is_needed = match kind {
                CollectionId::INDEX => design.indexes.contains_key(item.name().as_str()),
                CollectionId::FUNCTION => design.functions.contains_key(item.name().as_str()),
                _ => design.collections.contains_key(item.name().as_str()),
            };
            match mode {
                ImportMode::Override => drop(transaction.v4_delete(&item.reference)?),
                ImportMode::Replace if !is_needed => annotate(transaction, &item.reference, Value::Null)?,
                // Its element is now served from elsewhere, or not at all. The time stays, for an override to find.
                ImportMode::Merge if !is_needed && annotation.contains_key("meta") => {
                    let patch = Object::from_iter([("meta", Value::Null), ("others", Value::Null)]);
                    annotate(transaction, &item.reference, patch.into())?;
                }
                _ => {}
            }
        }
    }
    Ok(())
}

/// Creates a catalog document with `fields`, or else adopts the one of that name, and gives it its metadata.
fn install<T>(
    transaction: &mut Transaction,
    kind: CollectionId,
    name: &str,
    needed: &Needed<T>,
    fields: Value,
) -> Result<(), Fault> {
    let metas = || needed.metas.iter().cloned();
    let time = Value::from(transaction.snapshot_time());
    let gql = record([("ts", time), ("meta", metas().next().into()), ("others", list(metas().skip(1)))]);
    let written = match transaction.schema().item(kind, name).cloned() {
        Some(item) => {
            let former = annotation(&item).cloned().map(Value::from);
            annotate(transaction, &item.reference, overwriting(former.as_ref(), &gql))
        }
        None => {
            let mut params = Object::from_iter([("name", name.into()), ("data", record([("gql", gql)]))]);
            params.extend(fields.as_object().cloned().unwrap_or_default());
            transaction.v4_create(kind, None, &params).map(drop)
        }
    };
    written.map_err(|error| {
        let noun = transaction.schema().collection(kind).map(|kind| kind.name.to_lowercase()).unwrap_or_default();
        let failure = Failure::from(error);
        match describe(&failure).into_iter().next().filter(|_| failure.stop().is_none()) {
            Some((_, why)) => Problem::new(needed.span, format!("The {noun} '{name}' cannot be written. {why}")).into(),
            None => Fault::Failed(failure),
        }
    })
}

fn annotate(transaction: &mut Transaction, item: &Reference, gql: Value) -> Result<(), Error> {
    let data = Object::from_iter([("gql", gql)]);
    transaction.v4_update(item, &Object::from_iter([("data", data.into())]))
}

/// The patch that turns `old` into `new`. An update merges objects, so it must name the fields that go.
fn overwriting(old: Option<&Value>, new: &Value) -> Value {
    let Some((old, new)) = old.and_then(Value::as_object).zip(new.as_object()) else { return new.clone() };
    let mut patch = Object::from_iter(old.keys().map(|key| (key.clone(), Value::Null)));
    patch.extend(new.iter().map(|(key, value)| (key.clone(), overwriting(old.get(key), value))));
    patch.into()
}

fn index_field(name: &str) -> Value {
    record([("field", Value::from_iter(["data".into(), name.into()]))])
}

/// Refuses an existing index that would give other answers than the one needed.
fn check_adoption(transaction: &mut Transaction, name: &str, needed: &Needed<IndexShape>) -> Result<(), Fault> {
    let (schema, shape) = (transaction.schema().clone(), &needed.definition);
    let Some(index) = schema.v4_index(name) else { return Ok(()) };
    let document = transaction.get(&Reference::new(CollectionId::INDEX, index.id))?;
    let fields = document.map(|document| transaction.v4_fields(&document)).transpose()?.unwrap_or_default();
    let has = |key, names: &[String]| {
        let given = fields.get(key).and_then(Value::as_array).unwrap_or_default();
        let path = |field: &Value| field.as_object()?.get("field").cloned();
        given.iter().map(path).eq(names.iter().map(|name| path(&index_field(name))))
    };
    let difference = match schema.sources(index).as_slice() {
        [source] if source.name != shape.source => "source",
        [] | [_, _, ..] => "source",
        _ if !has("terms", &shape.terms) => "terms",
        _ if !has("values", shape.value.as_slice()) => "values",
        _ if shape.is_unique && !index.is_unique => "uniqueness",
        _ => return Ok(()),
    };
    let reason = format!(
        "The index '{name}' already exists, and differs in its {difference}. An index cannot be edited: delete it, or \
         use another name."
    );
    Err(Problem::new(needed.span, reason).into())
}
