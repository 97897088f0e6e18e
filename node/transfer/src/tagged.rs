//! FQL's tagged JSON.

use dunlin_model::Time;
use serde_json::{Map, Value, json};

pub(crate) fn tag(name: &str, content: impl Into<Value>) -> Value {
    Value::Object(Map::from_iter([(name.to_owned(), content.into())]))
}

pub(crate) fn integer(number: i64) -> Value {
    tag(if i32::try_from(number).is_ok() { "@int" } else { "@long" }, number.to_string())
}

pub(crate) fn double(number: f64) -> Value {
    tag("@double", format!("{number:?}"))
}

pub(crate) fn reference(collection: &str, id: i64) -> Value {
    json!({ "@ref": { "id": id.to_string(), "coll": { "@mod": collection } } })
}

/// An object, wrapped if one of its names would be taken for a tag.
pub(crate) fn object(fields: Map<String, Value>) -> Value {
    if fields.keys().any(|name| name.starts_with('@')) { tag("@object", fields) } else { fields.into() }
}

/// The fields of an object, out of its wrappers.
pub(crate) fn fields(mut value: Value) -> Option<Map<String, Value>> {
    for wrapper in ["@doc", "@object"] {
        if tag_of(&value).is_some_and(|(name, content)| name == wrapper && content.is_object()) {
            value = value[wrapper].take();
        }
    }
    if let Value::Object(fields) = value { Some(fields) } else { None }
}

pub(crate) fn tag_of(value: &Value) -> Option<(&str, &Value)> {
    let (name, content) = value.as_object().filter(|fields| fields.len() == 1)?.iter().next()?;
    name.starts_with('@').then_some((name, content))
}

/// An id that reads back as it was written, which `007` would not.
pub(crate) fn parse_id(text: &str) -> Option<i64> {
    text.parse().ok().filter(|id: &i64| *id >= 0 && id.to_string() == text)
}

pub(crate) fn id_of(value: &Value) -> Option<i64> {
    match tag_of(value) {
        Some(("@int" | "@long", content)) => parse_id(content.as_str()?),
        _ => value.as_str().map_or(value.as_i64().filter(|id| *id >= 0), parse_id),
    }
}

/// The collection and id in the fields of a document or a reference, in the simple, tagged or v4 format.
pub(crate) fn address(fields: &Value) -> Option<(&str, i64)> {
    let collection =
        fields.get("coll").map_or(&fields["collection"]["@ref"]["id"], |coll| coll.get("@mod").unwrap_or(coll));
    Some((collection.as_str()?, id_of(&fields["id"])?))
}

/// Turns the documents that a reply has loaded, and the ones that it found missing, back into references.
pub(crate) fn shorten_references(value: &mut Value) {
    match tag_of(value) {
        Some(("@doc" | "@ref", content)) => {
            let content = content.get("@object").unwrap_or(content);
            let key = if content.get("id").is_some() { "id" } else { "name" };
            *value = json!({ "@ref": { key: content[key], "coll": content["coll"] } });
        }
        Some(("@object", _)) => children(&mut value["@object"]),
        _ => children(value),
    }
}

fn children(value: &mut Value) {
    match value {
        Value::Array(elements) => elements.iter_mut().for_each(shorten_references),
        Value::Object(fields) => fields.values_mut().for_each(shorten_references),
        _ => {}
    }
}

/// Whether writing `given` could have left `stored`, which lacks its null fields and may have gained defaults.
pub(crate) fn is_within(given: &Value, stored: &Value) -> bool {
    let texts = |name: &str| given[name].as_str().zip(stored[name].as_str());
    if let Some((given, stored)) = texts("@double") {
        return given == stored || given.parse::<f64>().is_ok_and(|given| stored.parse() == Ok(given));
    }
    if let Some((given, stored)) = texts("@time") {
        return given == stored || Time::parse(given).is_some_and(|given| Time::parse(stored) == Some(given));
    }
    match (given, stored) {
        (Value::Array(given), Value::Array(stored)) => {
            given.len() == stored.len() && given.iter().zip(stored).all(|(given, stored)| is_within(given, stored))
        }
        (Value::Object(_), Value::Object(_)) => {
            let [given, stored] = [given, stored].map(|value| value.get("@object").unwrap_or(value));
            let mut fields = given.as_object().into_iter().flatten();
            fields.all(|(name, given)| given.is_null() || is_within(given, &stored[name]))
        }
        _ => given == stored,
    }
}
