//! JSON to expressions, and values to JSON.

mod control;
mod decoder;
mod encode;
mod escape;
mod lambda;
mod reference;
mod restate;

use std::collections::HashSet;

use dunlin_algorithms::json::{Json, JsonError, write_json_string};
use dunlin_v4_values::{Failure, Result, Type, with_stack};

pub use encode::Encoded;

pub(crate) use control::FORMS;
pub(crate) use decoder::{Decoder, decode};
pub(crate) use encode::Encoder;
pub(crate) use lambda::decode_lambda;

/// Reads the body of a request. Of two fields with one name, the first counts.
pub fn parse_json(bytes: &[u8]) -> Result<Json> {
    let json = Json::parse(bytes).or_else(|_| Json::parse(&without_lone_surrogates(bytes)));
    let mut json = json.map_err(|error| match error {
        _ if bytes.is_empty() => invalid("No query provided."),
        JsonError::Malformed => invalid("Request body is not valid JSON."),
        JsonError::TooDeep => invalid("Request body JSON exceeds nesting limit."),
    })?;
    drop_repeated_fields(&mut json);
    Ok(json)
}

/// JavaScript leaves half of a surrogate pair when it cuts a string in the wrong place, and Fauna stored that as `?`.
fn without_lone_surrogates(mut rest: &[u8]) -> Vec<u8> {
    let escaped =
        |bytes: &[u8]| u16::from_str_radix(str::from_utf8(bytes.strip_prefix(br"\u")?.get(..4)?).ok()?, 16).ok();
    let mut mended = Vec::with_capacity(rest.len());
    loop {
        let (length, is_lone) = match (rest, escaped(rest)) {
            ([], _) => return mended,
            (_, Some(0xD800..=0xDBFF)) if matches!(escaped(&rest[6..]), Some(0xDC00..=0xDFFF)) => (12, false),
            (_, Some(0xD800..=0xDFFF)) => (6, true),
            ([0xED, 0xA0..=0xBF, 0x80..=0xBF, ..], _) => (3, true),
            ([b'\\', _, ..], _) => (2, false),
            _ => (1, false),
        };
        mended.extend(if is_lone { b"?" } else { &rest[..length] });
        rest = &rest[length..];
    }
}

fn drop_repeated_fields(json: &mut Json) {
    /// Up to this many fields, comparing all pairs beats hashing.
    const FEW_FIELDS: usize = 16;
    match json {
        Json::Array(elements) => with_stack(|| elements.iter_mut().for_each(drop_repeated_fields)),
        Json::Object(fields) => {
            let repeats = |index: usize| fields[..index].iter().any(|(name, _)| *name == fields[index].0);
            if fields.len() > FEW_FIELDS || (1..fields.len()).any(repeats) {
                let mut seen = HashSet::new();
                fields.retain(|(name, _)| seen.insert(name.clone()));
            }
            with_stack(|| fields.iter_mut().for_each(|(_, value)| drop_repeated_fields(value)));
        }
        _ => {}
    }
}

/// An expression that cannot be decoded.
pub(crate) fn invalid(description: impl Into<String>) -> Failure {
    Failure::new("invalid expression", description)
}

fn wrong_type(expected: &[Type], provided: &Json) -> Failure {
    let provided = match provided {
        Json::Null => Type::Null,
        Json::Boolean(_) => Type::Boolean,
        Json::Integer(_) => Type::Integer,
        Json::Double(_) => Type::Double,
        Json::String(_) => Type::String,
        Json::Array(_) => Type::Array,
        Json::Object(_) => Type::Object,
    };
    invalid(Type::mismatch(expected, provided))
}

fn field<'a>(fields: &'a [(dunlin_model::Text, Json)], name: &str) -> Option<&'a Json> {
    fields.iter().find(|(candidate, _)| candidate == name).map(|(_, value)| value)
}

/// Appends `json` without white space.
fn write_json(json: &Json, out: &mut Vec<u8>) {
    match json {
        Json::Null => out.extend(b"null"),
        Json::Boolean(boolean) => out.extend(if *boolean { &b"true"[..] } else { b"false" }),
        Json::Integer(number) => out.extend(itoa::Buffer::new().format(*number).as_bytes()),
        Json::Double(number) => encode::write_double(*number, out),
        Json::String(text) => write_json_string(text, out),
        Json::Array(elements) => write_array(elements, out, write_json),
        Json::Object(fields) => write_object(fields, out, |_, value, out| write_json(value, out)),
    }
}

fn write_array(elements: &[Json], out: &mut Vec<u8>, write: impl Fn(&Json, &mut Vec<u8>)) {
    out.push(b'[');
    for (index, element) in elements.iter().enumerate() {
        out.extend((index > 0).then_some(b','));
        with_stack(|| write(element, out));
    }
    out.push(b']');
}

/// `write` is given each name and value, and appends the value.
fn write_object<'a>(
    fields: impl IntoIterator<Item = &'a (dunlin_model::Text, Json)>,
    out: &mut Vec<u8>,
    write: impl Fn(&str, &Json, &mut Vec<u8>),
) {
    out.push(b'{');
    for (index, (name, value)) in fields.into_iter().enumerate() {
        out.extend((index > 0).then_some(b','));
        write_json_string(name, out);
        out.push(b':');
        with_stack(|| write(name, value, out));
    }
    out.push(b'}');
}
