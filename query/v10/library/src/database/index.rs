//! Turning the arguments of an index into a selection of its entries.

use dunlin_model::{IndexField, Reference, Selection, Value};
use dunlin_v10_runtime::{Call, Document, Failure, FromValue, Id, Result};

use super::collection::receiver;

pub(super) fn lookup(call: &mut Call<'_>) -> Result<Value> {
    let (id, name) = (receiver(call)?, call.name());
    let missing = || Failure::new("invalid_index_invocation", format!("The index `{name}` does not exist."));
    let collection = call.schema().collection(id).cloned().ok_or_else(missing)?;
    let index = collection.index(name).ok_or_else(missing)?;

    let (arguments, term_count) = (call.rest::<&Value>()?, index.terms.len());
    let Some((terms, optional_range @ ([] | [_]))) = arguments.split_at_checked(term_count) else {
        return Err(Failure::argument_count(term_count, arguments.len()));
    };
    call.check_index_read(id)?;
    if !index.queryable {
        let message = format!("The index `{}.{name}` is not queryable.", collection.name);
        return Err(Failure::new("invalid_index_invocation", message));
    }
    if let Some(position) = terms.iter().position(|term| !is_indexable(term)) {
        let parameter = format!("term{}", position + 1);
        return Err(Failure::invalid_argument(&parameter, "Argument cannot be used as lookup term"));
    }
    let (from, to) = optional_range.first().map(|bounds| range(bounds, &index.values)).transpose()?.unwrap_or_default();
    let terms = terms.iter().copied().cloned().collect();
    Ok(call.documents(Selection { collection: id, index: Some(index.name.clone()), terms, from, to }).into())
}

/// The two ends of `{ from, to }`, as leading values of an index that sorts by `fields`, or by id if there are none.
pub(super) fn range(range: &Value, fields: &[IndexField]) -> Result<(Vec<Value>, Vec<Value>)> {
    let given = |end| range.as_object()?.get(end);
    if given("from").is_none() && given("to").is_none() {
        // The misspelling is Fauna's.
        return Err(invalid_range("should be an object contining `{ from }`, `{ to }`, or `{ from, to }` fields"));
    }
    let parse = |end| given(end).map_or(Ok(Vec::new()), |value| bound(end, value, fields));
    Ok((parse("from")?, parse("to")?))
}

fn bound(end: &str, value: &Value, fields: &[IndexField]) -> Result<Vec<Value>> {
    let values = match (value.as_array(), fields) {
        (_, []) => vec![id_bound(end, value)?],
        // With one field an array is that field's value. Null sorts last, so `to` also takes in longer arrays.
        (Some(elements), [_]) if end == "to" => vec![elements.iter().cloned().chain([Value::Null]).collect()],
        (Some(elements), [_, _, ..]) => elements.to_vec(),
        _ => vec![value.clone()],
    };
    if values.len() > fields.len().max(1) {
        return Err(invalid_range(format!("The field `{end}` can have at most {} values", fields.len())));
    }
    let is_id = |field: &IndexField| field.path.first_field() == Some("id");
    if !values.iter().zip(fields).all(|(value, field)| is_id(field) || is_indexable(value)) {
        return Err(invalid_range(format!(
            "The `{end}` field should be either an indexable value or an array of values"
        )));
    }
    Ok(values)
}

fn id_bound(end: &str, value: &Value) -> Result<Value> {
    let document = Document::of(value).map(|document| document.reference().clone().into());
    let bound = document.or_else(|| Id::from_value(value).map(|Id(id)| Value::Id(id)));
    bound.ok_or_else(|| invalid_range(format!("The `{end}` field must be a document id.")))
}

fn invalid_range(reason: impl std::fmt::Display) -> Failure {
    Failure::invalid_argument("range", reason)
}

/// Whether a document could hold `value`.
fn is_indexable(value: &Value) -> bool {
    let (mut next, mut pending) = (Some(value), Vec::new());
    while let Some(value) = next {
        match value {
            Value::Array(elements) => pending.extend(elements),
            Value::Object(object) => pending.extend(object.values()),
            Value::Id(_) => return false,
            Value::Reference(_) | Value::Runtime(_) => match Document::of(value) {
                Some(document) if !is_unknown_name(document.reference()) => {}
                _ => return false,
            },
            _ => {}
        }
        next = pending.pop();
    }
    true
}

fn is_unknown_name(reference: &Reference) -> bool {
    reference.collection.is_named() && reference.id == Reference::NO_ID
}
