//! The text that a kept lambda has for its body.
//!
//! Fauna wrote a lambda out from its syntax tree, so clients see one spelling of each form: the bindings of `let` are
//! one object, and a lazy `and` or `or` has a list. Telling a form from an object with the same keys takes a walk that
//! follows the grammar.

use std::collections::HashSet;

use dunlin_algorithms::json::Json;
use dunlin_model::Text;
use dunlin_v4_values::ApiVersion;

use super::decoder::Fields;
use super::{field, write_array, write_json, write_object};

/// Appends the expression `json`, which was written in `version`.
pub(super) fn write_expression(json: &Json, version: ApiVersion, out: &mut Vec<u8>) {
    match json {
        Json::Array(elements) => write_array(elements, out, |element, out| write_expression(element, version, out)),
        Json::Object(form) => write_object(form, out, |key, argument, out| match (key, argument) {
            ("@obj", _) => write_expression(argument, version, out),
            _ if key == "quote" || key.starts_with('@') => write_json(argument, out),
            ("object" | "let", Json::Object(fields)) => write_fields(fields, version, out),
            ("let", Json::Array(groups)) => write_bindings(groups, version, out),
            ("and" | "or", _) if version >= ApiVersion::V3 && !matches!(argument, Json::Array(_)) => {
                write_array(std::slice::from_ref(argument), out, |only, out| write_expression(only, version, out));
            }
            _ => write_expression(argument, version, out),
        }),
        scalar => write_json(scalar, out),
    }
}

/// An object whose keys are names, and mean nothing to the grammar.
fn write_fields(fields: &Fields, version: ApiVersion, out: &mut Vec<u8>) {
    match field(fields, "@obj") {
        Some(Json::Object(inner)) if fields.len() == 1 => {
            write_object(fields, out, |_, _, out| write_named(inner, version, out));
        }
        _ => write_named(fields, version, out),
    }
}

fn write_named<'a>(fields: impl IntoIterator<Item = &'a (Text, Json)>, version: ApiVersion, out: &mut Vec<u8>) {
    write_object(fields, out, |_, value, out| write_expression(value, version, out));
}

/// The array stays if one object would mean something else: a name is bound twice, or could be taken for a tag.
fn write_bindings(groups: &[Json], version: ApiVersion, out: &mut Vec<u8>) {
    let mut names = HashSet::new();
    if groups.iter().flat_map(bindings).all(|(name, _)| !name.starts_with('@') && names.insert(name)) {
        write_named(groups.iter().flat_map(bindings), version, out);
    } else {
        write_array(groups, out, |group, out| write_named(bindings(group), version, out));
    }
}

/// Anything but an object has failed to decode, and its lambda is never shown.
fn bindings(group: &Json) -> &Fields {
    if let Json::Object(fields) = group { fields } else { &[] }
}
