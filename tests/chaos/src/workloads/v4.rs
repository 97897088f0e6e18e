//! The wire forms of FQL v4 that several workloads use.

use serde_json::{Value, json};

pub fn reference(collection: &str, id: impl ToString) -> Value {
    json!({ "ref": { "collection": collection }, "id": id.to_string() })
}

/// A field of the document that `reference` names.
pub fn field(name: &str, reference: &Value) -> Value {
    json!({ "select": ["data", name], "from": { "get": reference } })
}

pub fn create(collection: &str, fields: Value) -> Value {
    json!({ "create": { "collection": collection }, "params": data(fields) })
}

pub fn update(reference: &Value, fields: Value) -> Value {
    json!({ "update": reference, "params": data(fields) })
}

fn data(fields: Value) -> Value {
    json!({ "object": { "data": { "object": fields } } })
}
