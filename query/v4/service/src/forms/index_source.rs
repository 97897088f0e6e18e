//! The two spellings of an index's source.
//!
//! `{ class, fields }` and `{ collection, fields }` mean the same in every version. The second is stored, so that a
//! definition can be written back as any version showed it.

use dunlin_model::{CollectionId, Object, Text, Value};
use dunlin_v4_values::ApiVersion;

/// The `fields` of a document of `collection`, as they are stored.
pub(super) fn for_storage(collection: CollectionId, fields: &mut Object) {
    respell(collection, fields, "class", "collection");
}

/// The `fields` of a document of `collection`, as `version` shows them.
pub(super) fn for_display(collection: CollectionId, fields: &mut Object, version: ApiVersion) {
    if version == ApiVersion::V2_1 {
        respell(collection, fields, "collection", "class");
    }
}

fn respell(collection: CollectionId, fields: &mut Object, from: &str, to: &'static str) {
    if collection != CollectionId::INDEX {
        return;
    }
    let rename = |(name, value): (&Text, &Value)| (if name == from { to.into() } else { name.clone() }, value.clone());
    let one = |source: &Value| match source {
        Value::Object(object) => object.iter().map(rename).collect::<Object>().into(),
        other => other.clone(),
    };
    let source = fields.get("source").map(|source| match source {
        Value::Array(sources) => sources.iter().map(one).collect(),
        only => one(only),
    });
    if let Some(source) = source {
        fields.insert("source", source);
    }
}
