//! What makes an `Index` document valid.

use super::each;
use super::validator::{Type, Validator};
use crate::catalog::Fields;
use crate::{Code, CodeKind, CollectionId, Object, Transaction, Value};

/// The most partitions that Fauna gave an index. Here the number is only shown.
const MAX_PARTITIONS: i64 = 8;

/// The most terms and values, and the most sources, of one index.
const MAX_FIELDS: usize = 256;
const MAX_SOURCES: usize = 1024;

const SOURCE: Type = Type("SourceClass", |value| is_wildcard(value) || Type::COLLECTION.1(value) || Type::MAP.1(value));
const STEP: Type = Type("Long or String", |step| Type::LONG.1(step) || Type::STRING.1(step));

pub(super) fn is_wildcard(source: &Value) -> bool {
    source.as_str() == Some("_")
}

/// The collections that one entry of `source` names. The wildcard may be among them.
pub(super) fn collections(source: &Value) -> &[Value] {
    match source.as_object() {
        Some(source) => each(source, if source.contains_key("collection") { "collection" } else { "class" }),
        None => std::slice::from_ref(source),
    }
}

/// The bindings of one entry of `source`.
pub(super) fn bindings(source: &Value) -> impl Iterator<Item = (&crate::Text, &Value)> {
    source.as_object().and_then(|source| source.object("fields")).into_iter().flatten()
}

/// The partitions of an index that names none.
pub(super) fn default_partitions(fields: &Object) -> i64 {
    let is_class = |term: &Value| term.as_object().is_some_and(|term| each(term, "field") == ["class".into()]);
    match each(fields, "terms") {
        [] => MAX_PARTITIONS,
        [only] if is_class(only) => MAX_PARTITIONS,
        _ => 1,
    }
}

pub(super) fn check(transaction: &Transaction, validator: &mut Validator, fields: &Object) {
    ["unique", "serialized", "active"].iter().for_each(|name| _ = validator.optional(fields, &[name], Type::BOOLEAN));
    let partitions = validator.optional(fields, &["partitions"], Type::LONG).and_then(Value::as_integer);
    if let Some(count) = partitions.filter(|count| !(1..=MAX_PARTITIONS).contains(count)) {
        let description = format!("Value {count} is not in expected range 1 to {MAX_PARTITIONS}.");
        validator.fail(&["partitions"], "bounds error", description);
    }
    let (terms, values, sources) = (each(fields, "terms"), each(fields, "values"), each(fields, "source"));
    if terms.len() + values.len() > MAX_FIELDS || sources.iter().flat_map(collections).count() > MAX_SOURCES {
        let description = format!("An index may have {MAX_FIELDS} terms and values, and {MAX_SOURCES} sources.");
        return validator.fail(&[], "resources exceeded", description);
    }
    if sources.is_empty() {
        validator.fail(&["source"], "value required", "Required value not found.");
    }
    sources.iter().for_each(|source| check_source(validator, source));
    terms.iter().for_each(|term| check_field(validator, "terms", term));
    values.iter().for_each(|value| check_field(validator, "values", value));

    let named: Vec<_> = sources.iter().flat_map(collections).collect();
    let repeated = named.iter().enumerate().find(|(position, it)| named[..*position].contains(it));
    if named.iter().any(|it| is_wildcard(it)) && sources.len() > 1 && sources.iter().flat_map(bindings).next().is_none()
    {
        let description = "Cannot mix collection refs and wildcards without providing bindings.";
        validator.fail(&["source"], "mixed wildcards", description);
    } else if repeated.is_some_and(|(_, it)| is_wildcard(it)) {
        validator.fail(&["source"], "multiple wildcards", "Too many wildcards.");
    } else if repeated.is_some() {
        validator.fail(&["source"], "multiple bindings", "A collection ref may only match one binding.");
    }

    let used: Vec<_> = terms.iter().chain(values).filter_map(|field| field.as_object()?.text("binding")).collect();
    for (position, source) in sources.iter().enumerate() {
        for (place, (name, body)) in bindings(source).enumerate() {
            let path = ["source", &position.to_string(), "fields", &place.to_string(), name];
            let code = Code::of(body, CodeKind::Binding, "*binding*").filter(|_| Type::QUERY.1(body));
            if code.is_some_and(|code| transaction.shared.language_of(&code).check(&code).is_err()) {
                validator.fail(&path, "invalid binding", "Field binding must be a pure unary function.");
            }
            if !used.contains(&name) {
                validator.fail(&path, "unused binding", "Source binding is not used as a term or value.");
            }
        }
    }
}

fn check_source(validator: &mut Validator, source: &Value) {
    if validator.expect(&["source"], source, SOURCE).is_none() {
        return;
    }
    if collections(source).is_empty() {
        validator.fail(&["class"], "value required", "Required value not found.");
    }
    for collection in collections(source).iter().filter(|collection| !is_wildcard(collection)) {
        let collection = validator.expect(&["class"], collection, Type(SOURCE.0, Type::COLLECTION.1));
        if collection.and_then(Value::as_reference).is_some_and(|it| it.id == i64::from(CollectionId::DATABASE.0)) {
            validator.fail(&["source"], "invalid reference", "Cannot read reference.");
        }
    }
    source.as_object().and_then(|source| validator.optional(source, &["fields"], Type("Query Map", Type::MAP.1)));
    bindings(source).for_each(|(name, body)| _ = validator.expect(&["fields", name], body, Type::QUERY));
}

/// As in Fauna, the path of a failure inside a term or a value starts there.
fn check_field(validator: &mut Validator, list: &str, field: &Value) {
    let Some(field) = validator.expect(&[list], field, Type("Term", Type::MAP.1)).and_then(Value::as_object) else {
        return;
    };
    if !field.contains_key("binding") && !field.contains_key("field") {
        validator.fail(&["field"], "value required", "Must provide one of the following: field, binding");
    }
    validator.optional(field, &["binding"], Type::STRING);
    each(field, "field").iter().for_each(|step| _ = validator.expect(&["field"], step, STEP));
    ["reverse", "mva"].iter().for_each(|name| _ = validator.optional(field, &[name], Type::BOOLEAN));
    let transform = validator.optional(field, &["transform"], Type::STRING).and_then(Value::as_str);
    if let Some(transform) = transform.filter(|transform| *transform != "casefold") {
        validator.fail(&["transform"], "invalid value", format!("Invalid value `{transform}` at `transform`"));
    }
}
