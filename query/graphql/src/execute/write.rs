//! The generated mutations.
//!
//! A document is written once. The documents that it refers to are made before it, and those that refer to it after.

use apollo_compiler::Name;
use dunlin_model::{Document, Object, Reference, Transaction, Value};
use dunlin_v4_values::{Failure, Result};

use super::lookup::matching;
use super::{collection_id, collection_named};
use crate::request::Planned;
use crate::schema::operations::Operation;
use crate::schema::{Field, Link, ObjectType, Relation, Served};

struct Writer<'a> {
    transaction: &'a mut Transaction,
    served: &'a Served,
}

/// The field of a new document that refers to the one that it is made for.
type BackReference<'a> = (&'a Name, &'a Reference);

/// What a relation's input asks for. It is done in this order.
#[derive(Default)]
struct Steps<'a> {
    /// Whether to disconnect whatever is connected.
    clears: bool,
    disconnect: Vec<Reference>,
    connect: Vec<Reference>,
    create: Vec<&'a Object>,
}

/// The document that was created, updated or deleted, unless there is none with the id.
pub(super) fn carry_out(
    transaction: &mut Transaction,
    served: &Served,
    operation: Operation,
    planned: &Planned,
) -> Result<Option<Document>> {
    let mut writer = Writer { transaction, served };
    let object = &served.objects[planned.ty().inner_named_type()];
    let data = planned.arguments.last().and_then(Value::as_object).cloned().unwrap_or_default();
    if operation == Operation::Create {
        let reference = writer.create(object, &data, None)?;
        return Ok(writer.transaction.get_written(&reference)?);
    }
    let Some(reference) = writer.existing(object, &planned.arguments[0])? else { return Ok(None) };
    if operation == Operation::Delete {
        return Ok(Some(writer.transaction.v4_delete(&reference)?));
    }
    if operation == Operation::PartialUpdate {
        writer.check_required(object, &data)?;
    }
    let fields = writer.stored_fields(object, &data)?;
    writer.transaction.v4_update(&reference, &params(fields))?;
    writer.relate(object, &data, &reference)?;
    Ok(writer.transaction.get_written(&reference)?)
}

impl Writer<'_> {
    /// A document that the caller may not read counts, so that writing it succeeds or is refused on its own terms.
    fn existing(&mut self, object: &ObjectType, id: &Value) -> Result<Option<Reference>> {
        let Some(id) = id.as_id() else { return Ok(None) };
        let reference = Reference::new(collection_id(self.transaction, object)?, id);
        let is_missing = self.transaction.may_read(&reference)? && self.transaction.get(&reference)?.is_none();
        Ok((!is_missing).then_some(reference))
    }

    fn check_required(&self, object: &ObjectType, data: &Object) -> Result<()> {
        for (name, value) in data {
            let Some(field) = object.fields.get(name.as_str()).filter(|field| field.relation.is_none()) else {
                continue;
            };
            if value.is_null() && field.declared.is_non_null() {
                let (owner, declared) = (&object.name, &field.declared);
                let message = format!("Field '{owner}.{name}' of required type '{declared}' cannot be set to null.");
                return Err(Failure::invalid_argument(message));
            }
            let Some(embedded) = self.served.objects.get(field.declared.inner_named_type()) else { continue };
            let mut pending = vec![value];
            while let Some(value) = pending.pop() {
                pending.extend(value.as_array().unwrap_or_default());
                value.as_object().map_or(Ok(()), |fields| self.check_required(embedded, fields))?;
            }
        }
        Ok(())
    }

    fn create(&mut self, object: &ObjectType, data: &Object, back: Option<BackReference>) -> Result<Reference> {
        let mut data = data.clone();
        if let Some((name, _)) = back {
            data.remove(name);
        }
        let mut fields = self.stored_fields(object, &data)?;
        fields.extend(back.map(|(name, parent)| (name.as_str(), Value::from(parent.clone()))));
        let reference = self.transaction.v4_create(collection_id(self.transaction, object)?, None, &params(fields))?;
        self.relate(object, &data, &reference)?;
        Ok(reference)
    }

    /// What is stored for `data`. An uploaded input may have fields that the type lacks, and they stay as they are.
    fn stored_fields(&mut self, object: &ObjectType, data: &Object) -> Result<Object> {
        let mut fields = Object::with_capacity(data.len());
        for (name, value) in data {
            let stored = match object.fields.get(name.as_str()) {
                None => Some(value.clone()),
                Some(Field { relation: Some(relation @ Relation { link: Link::Held, .. }), .. }) => {
                    self.held(relation, value)?
                }
                Some(Field { relation: Some(_), .. }) => None,
                Some(field) => {
                    Some(self.stored_value(self.served.objects.get(field.declared.inner_named_type()), value)?)
                }
            };
            fields.extend(stored.map(|value| (name.clone(), value)));
        }
        Ok(fields)
    }

    /// Turns the ids in `value` into references, if it is of the type `object`.
    fn stored_value(&mut self, object: Option<&ObjectType>, value: &Value) -> Result<Value> {
        match (object, value) {
            (Some(_), Value::Array(elements)) => elements.iter().map(|it| self.stored_value(object, it)).collect(),
            (Some(entity), Value::String(_)) if entity.collection.is_some() => {
                Ok(self.reference(entity, value)?.into())
            }
            (Some(embedded), Value::Object(data)) if embedded.collection.is_none() => {
                Ok(self.stored_fields(embedded, data)?.into())
            }
            _ => Ok(value.clone()),
        }
    }

    /// The new value of a field that holds its relation, unless it stays.
    fn held(&mut self, relation: &Relation, input: &Value) -> Result<Option<Value>> {
        let (mut steps, target) = (self.steps(relation, input)?, &self.served.objects[&relation.target]);
        let created = steps.create.pop().map(|data| self.create(target, data, None)).transpose()?;
        Ok(created.or(steps.connect.pop()).map(Value::from).or(steps.clears.then_some(Value::Null)))
    }

    /// Carries out the relations in `data` that are stored in other documents than `parent`.
    fn relate(&mut self, object: &ObjectType, data: &Object, parent: &Reference) -> Result<()> {
        for (name, input) in data {
            let Some(relation) = object.fields.get(name.as_str()).and_then(|it| it.relation.as_ref()) else { continue };
            match &relation.link {
                Link::Held => {}
                Link::Back { field, index } => self.relate_back(relation, (field, parent), index, input)?,
                Link::Table { own, other, pair_index, is_first, .. } => {
                    let table = Table { name: &relation.name, own, other, pair_index, is_first: *is_first };
                    self.relate_through(relation, &table, parent, input)?;
                }
            }
        }
        Ok(())
    }

    fn relate_back(&mut self, relation: &Relation, back: BackReference, index: &str, input: &Value) -> Result<()> {
        let (mut steps, (field, parent)) = (self.steps(relation, input)?, back);
        if steps.clears {
            steps.disconnect.extend(self.first_match(index, vec![parent.clone().into()])?);
        }
        self.transaction.prefetch(&[&steps.disconnect[..], &steps.connect].concat())?;
        let setting = |value: Value| params(Object::from_iter([(field.as_str(), value)]));
        for child in &steps.disconnect {
            let held = self.transaction.get(child)?.map(|child| child.field(field)).transpose()?.flatten();
            if held == Some(parent.clone().into()) {
                self.transaction.v4_update(child, &setting(Value::Null))?;
            }
        }
        for child in &steps.connect {
            self.transaction.v4_update(child, &setting(parent.clone().into()))?;
        }
        let target = &self.served.objects[&relation.target];
        steps.create.into_iter().try_for_each(|data| self.create(target, data, Some(back)).map(drop))
    }

    fn relate_through(&mut self, relation: &Relation, table: &Table, parent: &Reference, input: &Value) -> Result<()> {
        let steps = self.steps(relation, input)?;
        for other in &steps.disconnect {
            if let Some(link) = self.first_match(table.pair_index, table.pair(parent, other))? {
                self.transaction.v4_delete(&link)?;
            }
        }
        for other in &steps.connect {
            if self.first_match(table.pair_index, table.pair(parent, other))?.is_none() {
                self.link(table, parent, other)?;
            }
        }
        for data in steps.create {
            let other = self.create(&self.served.objects[&relation.target], data, None)?;
            self.link(table, parent, &other)?;
        }
        Ok(())
    }

    fn link(&mut self, table: &Table, parent: &Reference, other: &Reference) -> Result<()> {
        let fields = Object::from_iter([(table.own, parent.clone().into()), (table.other, other.clone().into())]);
        self.transaction.v4_create(collection_named(self.transaction, table.name)?, None, &params(fields))?;
        Ok(())
    }

    fn first_match(&mut self, index: &str, terms: Vec<Value>) -> Result<Option<Reference>> {
        let mut scan = self.transaction.scan_match(&matching(self.transaction, index, terms)?, false, 1)?;
        Ok(scan.next(self.transaction)?.map(|row| row.reference()))
    }

    fn steps<'v>(&self, relation: &Relation, input: &'v Value) -> Result<Steps<'v>> {
        let target = &self.served.objects[&relation.target];
        let references = |ids: &Value| each(ids).map(|id| self.reference(target, id)).collect::<Result<Vec<_>>>();
        // An uploaded input may give ids in place of a relation's input.
        let Some(input) = input.as_object() else {
            return Ok(Steps { connect: references(input)?, ..Steps::default() });
        };
        let [disconnect, connect, create] =
            ["disconnect", "connect", "create"].map(|it| input.get(it).unwrap_or(&Value::Null));
        let steps = Steps {
            clears: disconnect.as_bool() == Some(true),
            disconnect: if disconnect.as_bool().is_some() { Vec::new() } else { references(disconnect)? },
            connect: references(connect)?,
            create: each(create).filter_map(Value::as_object).collect(),
        };
        if !relation.is_list && steps.connect.len() + steps.create.len() > 1 {
            let message = format!("A relation to one '{}' takes 'create' or 'connect', but not both.", target.name);
            return Err(Failure::invalid_argument(message));
        }
        Ok(steps)
    }

    fn reference(&self, entity: &ObjectType, id: &Value) -> Result<Reference> {
        let invalid = || Failure::invalid_argument(format!("The ID of a '{}' must be a whole number.", entity.name));
        let id = id.as_id().filter(|id| *id >= 0).ok_or_else(invalid)?;
        Ok(Reference::new(collection_id(self.transaction, entity)?, id))
    }
}

/// A link collection, as [`Link::Table`] describes it.
struct Table<'a> {
    name: &'a str,
    own: &'a str,
    other: &'a str,
    pair_index: &'a str,
    is_first: bool,
}

impl Table<'_> {
    /// The terms of the unique index.
    fn pair(&self, own: &Reference, other: &Reference) -> Vec<Value> {
        (if self.is_first { [own, other] } else { [other, own] }).map(|reference| reference.clone().into()).into()
    }
}

/// The elements of a list, or the one value, less nulls.
fn each(values: &Value) -> impl Iterator<Item = &Value> {
    values.as_array().unwrap_or(std::slice::from_ref(values)).iter().filter(|value| !value.is_null())
}

fn params(data: Object) -> Object {
    Object::from_iter([("data", data.into())])
}
