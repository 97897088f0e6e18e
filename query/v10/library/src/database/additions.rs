//! The methods of sets and arrays that Fauna did not have.

use std::slice;

use dunlin_model::{Collection, Error, Object, Selection, Step, Value, WriteMode, is_reserved_field};
use dunlin_v10_runtime::{Call, Document, Effect, Example, Failure, FromValue, Id, Method, Result, Set, same};

use super::set::whole;
use crate::position::check_parts;

pub(super) static SET_METHODS: &[Method] = &[
    Method {
        name: "explain",
        signature: "() => { reads: Array<{ collection: String, index: String | Null, terms: Array<Any>, \
                    from: Array<Any>, to: Array<Any>, reversed: Boolean, fullScan: Boolean }>, \
                    inMemory: Array<String>, hints: Array<String> }",
        doc: "Dunlin addition. The ranges that the set reads, the steps that it takes in memory, and the indexes that \
              would spare it a scan. It reads no element.",
        example: Example {
            query: "Plant.where(.name == 'sage').explain().hints",
            result: "['Add to collection Plant: index byName { terms [.name] }']",
        },
        body: explain,
    },
    Method {
        name: "groupBy",
        signature: "(key: A => B) => Set<{ key: B, values: Array<A> }>",
        doc: "Dunlin addition. The elements gathered by what `key` gives for them, in the order of the keys. The set \
              may have at most 16,000 elements.",
        example: Example {
            query: "Plant.all().groupBy(.bed).map(bed => [bed.key, bed.values.length]).toArray()",
            result: "[['north', 2], ['south', 1]]",
        },
        body: |call| Ok(whole(call)?.clone().group_by(call.stage("key")?).into()),
    },
    Method {
        name: "upsert",
        signature: "(data: { *: Any }) => A",
        doc: "Dunlin addition. Updates the set's one document with `data`, or creates one from `data` and the terms \
              of the set's index. More than one document is an error.",
        example: Example {
            query: "Plant.byBed('west').upsert({ name: 'mint' }) { bed, name }",
            result: "{ bed: 'west', name: 'mint' }",
        },
        body: upsert,
    },
];

pub(crate) const ARRAY_METHODS: &[Method] = &[Method {
    name: "groupBy",
    signature: "(key: A => B) => Array<{ key: B, values: Array<A> }>",
    doc: "Dunlin addition. The elements gathered by what `key` gives for them, in the order of the keys.",
    example: Example {
        query: "[3, 4, 5].groupBy(n => n % 2)",
        result: "[{ key: 0, values: [4] }, { key: 1, values: [3, 5] }]",
    },
    body: group_array,
}];

fn explain(call: &mut Call<'_>) -> Result<Value> {
    let set = call.receiver()?;
    call.check_effect("explain", Effect::Read)?;
    Ok(call.explain(set)?.into())
}

fn group_array(call: &mut Call<'_>) -> Result<Value> {
    let (elements, key): (&[Value], _) = (call.receiver()?, call.function("key", 1)?);
    call.prefetch(elements)?;
    let (mut keys, mut parts) = (Vec::with_capacity(elements.len()), 0);
    for element in elements {
        let key = call.apply(key, slice::from_ref(element))?;
        parts += key.parts();
        check_parts(parts)?;
        keys.push(key);
    }
    Ok(call.group(elements, &keys)?.into())
}

/// Two upserts of one key conflict like any queries, since each has read the range that the other writes to.
fn upsert(call: &mut Call<'_>) -> Result<Value> {
    let (set, data): (&Set, &Object) = (call.receiver()?, call.argument("data")?);
    call.check_effect("upsert", Effect::Write)?;
    let source = set.source().and_then(|source| Some((source, call.schema().collection(source.collection)?.clone())));
    let Some((selection, collection)) = source else {
        return Err(Failure::new(
            "invalid_receiver",
            "`upsert` needs a set of the present documents of one collection.",
        ));
    };
    // A caller who can see no document would create one each time.
    if !call.transaction().can_read(collection.id) {
        return Err(Error::PermissionDenied.into());
    }
    let matches = call.collect(&set.clone().take(2))?;
    match &matches.iter().filter_map(Document::of).collect::<Vec<_>>()[..] {
        [] => create(call, set, &collection, with_terms(data.clone(), &collection, selection)),
        [only] => {
            let mut data = data.clone();
            // The data that created the document must be able to update it.
            if data.get("id").and_then(Id::from_value).is_some_and(|Id(id)| id == only.reference().id) {
                data.remove("id");
            }
            call.write(|transaction| transaction.update(only.reference(), &data, WriteMode::Fields))?;
            Ok(only.clone().into())
        }
        _ => {
            let message = format!("`upsert` found more than one document in collection `{}`.", collection.name);
            Err(Failure::new("invalid_receiver", message))
        }
    }
}

/// Creates the document that `set` lacks. One that lay outside the set would be created again by the next upsert.
fn create(call: &mut Call<'_>, set: &Set, collection: &Collection, data: Object) -> Result<Value> {
    let created = call.write(|transaction| transaction.create(collection.id, &data, WriteMode::Fields))?.into();
    if call.first(set)?.is_some_and(|found| same(&found, &created)) {
        return Ok(created);
    }
    Err(Failure::invalid_argument("data", "the new document would not be in the set; give the fields that select it"))
}

/// `data` with each term of `selection` that is a stored field and that it does not give itself.
fn with_terms(mut data: Object, collection: &Collection, selection: &Selection) -> Object {
    let Some(index) = selection.index.as_ref().and_then(|name| collection.index(name)) else { return data };
    for (field, term) in index.terms.iter().zip(&selection.terms) {
        let is_stored = |name: &str| {
            collection.id.is_native() || (!is_reserved_field(name) && collection.computed_field(name).is_none())
        };
        if field.path.first_field().is_some_and(is_stored) {
            fill(&mut data, &field.path.0, if field.multi_value { vec![term.clone()].into() } else { term.clone() });
        }
    }
    data
}

/// Puts `value` at `path`, unless something is there or in the way.
fn fill(data: &mut Object, path: &[Step], value: Value) {
    let (mut parents, mut object) = (Vec::new(), data.clone());
    for (depth, step) in path.iter().enumerate() {
        let Step::Field(name) = step else { return };
        let inner = match object.get(name) {
            None => Object::new(),
            Some(Value::Object(inner)) if depth + 1 < path.len() => inner.clone(),
            Some(_) => return,
        };
        parents.push((name, std::mem::replace(&mut object, inner)));
    }
    let filled = parents.into_iter().rev().fold(value, |value, (name, mut parent)| {
        parent.insert(name.clone(), value);
        parent.into()
    });
    if let Value::Object(filled) = filled {
        *data = filled;
    }
}
