//! A definition as JSON, in the simple format.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dunlin_model::{Object, Schema, Time, Timestamp, Value};
use dunlin_syntax::{ItemKind, with_stack};
use serde_json::{Map, Value as Json, json};

use crate::files::home;

/// A `ts` that is still pending is null, until [`fill_time`].
pub(crate) fn definition(schema: &Schema, kind: ItemKind, ts: Timestamp, fields: &Object) -> Json {
    let mut whole = Map::new();
    whole.insert("name".into(), Json::Null);
    whole.insert("coll".into(), json!(schema.collection(home(kind)).map(|collection| collection.name.as_str())));
    whole.insert("ts".into(), convert(schema, &ts.into()));
    whole.extend(fields.iter().map(|(name, value)| (name.to_string(), convert(schema, value))));
    whole.into()
}

pub(crate) fn fill_time(definition: &mut Json, commit: Timestamp) {
    if let Some(ts @ Json::Null) = definition.get_mut("ts") {
        *ts = Time::from(commit).to_string().into();
    }
}

fn convert(schema: &Schema, value: &Value) -> Json {
    with_stack(|| match value {
        Value::Boolean(flag) => json!(flag),
        Value::Int(number) => json!(number),
        Value::Long(number) => json!(number),
        Value::Double(number) => json!(number),
        Value::String(text) => json!(text.as_str()),
        Value::Bytes(bytes) => json!(STANDARD.encode(bytes)),
        Value::Time(time) => json!(time.to_string()),
        Value::Date(date) => json!(date.to_string()),
        Value::Array(elements) => elements.iter().map(|element| convert(schema, element)).collect(),
        Value::Object(fields) => fields.iter().map(|(name, field)| (name.as_str(), convert(schema, field))).collect(),
        Value::Reference(reference) => {
            let coll = schema.collection(reference.collection).map(|collection| collection.name.as_str());
            let definition = schema
                .items()
                .find(|item| (item.reference.collection, item.reference.id) == (reference.collection, reference.id));
            match definition {
                Some(definition) => json!({ "name": definition.name().as_str(), "coll": coll }),
                None => json!({ "id": reference.id.to_string(), "coll": coll }),
            }
        }
        _ => Json::Null,
    })
}
