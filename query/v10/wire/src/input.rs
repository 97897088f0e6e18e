//! Values that a client sends, in the simple and tagged formats.

use dunlin_algorithms::{base64, numerals};
use dunlin_model::{Date, Object, Reference, Text, Time, Value};
use dunlin_v10_runtime::{Document, Failure, Interpreter, Kind, collection_of};

use crate::json::Json;
use crate::with_stack;

pub(crate) enum InputError {
    /// The reason starts in lower case, as it ends a longer message.
    Invalid(String),
    Failure(Failure),
}

impl From<Failure> for InputError {
    fn from(failure: Failure) -> Self {
        Self::Failure(failure)
    }
}

type Result<T> = std::result::Result<T, InputError>;

fn invalid(reason: impl Into<String>) -> InputError {
    InputError::Invalid(reason.into())
}

pub(crate) fn simple(json: &Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Boolean(boolean) => Value::Boolean(*boolean),
        Json::Integer(integer) => Value::integer(*integer),
        Json::Double(double) => Value::Double(*double),
        Json::String(text) => Value::String(text.clone()),
        Json::Array(elements) => with_stack(|| elements.iter().map(simple).collect()),
        Json::Object(fields) => {
            with_stack(|| Value::Object(fields.iter().map(|(name, json)| (name.clone(), simple(json))).collect()))
        }
    }
}

pub(crate) fn tagged(json: &Json, interpreter: &mut Interpreter) -> Result<Value> {
    match json {
        Json::Null | Json::Boolean(_) | Json::String(_) => Ok(simple(json)),
        Json::Integer(_) | Json::Double(_) => Err(invalid("numbers must be tagged")),
        Json::Array(elements) => with_stack(|| elements.iter().map(|element| tagged(element, interpreter)).collect()),
        Json::Object(fields) => with_stack(|| match fields.as_slice() {
            [(tag, content)] if tag.starts_with('@') => untag(tag, content, interpreter),
            _ if fields.iter().any(|(name, _)| name.starts_with('@')) => Err(invalid("too many keys in tagged value")),
            _ => object(fields, interpreter),
        }),
    }
}

fn object(fields: &[(Text, Json)], interpreter: &mut Interpreter) -> Result<Value> {
    let mut object = Object::with_capacity(fields.len());
    for (name, json) in fields {
        object.insert(name.clone(), tagged(json, interpreter)?);
    }
    Ok(object.into())
}

fn untag(tag: &str, content: &Json, interpreter: &mut Interpreter) -> Result<Value> {
    let text = || match content {
        Json::String(text) => Ok(text.as_str()),
        _ => Err(invalid(format!("{tag} requires a string value"))),
    };
    let (value, kind) = match (tag, content) {
        ("@int", _) => (text()?.parse().ok().map(Value::Int), "integer"),
        ("@long", _) => (text()?.parse().ok().map(Value::Long), "long"),
        ("@double", _) => (numerals::parse_double(text()?).map(Value::Double), "double"),
        ("@time", _) => (Time::parse(text()?).map(Value::Time), "time"),
        ("@date", _) => (Date::parse(text()?).map(Value::Date), "date"),
        ("@bytes", _) => (base64::decode(text()?).map(Value::from), "bytes"),
        ("@mod", _) => {
            let name = text()?;
            return module(name, interpreter)?.ok_or_else(|| invalid(format!("no such module '{name}'")));
        }
        ("@object", Json::Object(fields)) => return object(fields, interpreter),
        ("@object", _) => return Err(invalid("@object requires an object value")),
        ("@doc" | "@ref", _) => {
            return match tagged(content, interpreter)? {
                Value::Object(fields) => document(tag, &fields, interpreter),
                Value::String(address) => document_at(&address, interpreter),
                _ => Err(invalid(format!("{tag} requires an object value"))),
            };
        }
        _ => return Err(invalid(format!("invalid tag '{tag}'"))),
    };
    value.ok_or_else(|| invalid(format!("invalid {kind}")))
}

fn module(name: &str, interpreter: &mut Interpreter) -> Result<Option<Value>> {
    Ok(interpreter.global(name)?.filter(|value| Kind::of(value) == Kind::Module))
}

/// A reference given as `{coll, id}` or `{coll, name}`. Other fields, as in a whole document sent back, do not count.
fn document(tag: &str, fields: &Object, interpreter: &mut Interpreter) -> Result<Value> {
    let fault = |name: &str, problem: &str| invalid(format!("{tag} field '{name}' {problem}"));
    let field = |name| fields.get(name).ok_or_else(|| fault(name, "is required"));
    let text = |name| field(name)?.as_str().ok_or_else(|| fault(name, "requires a string value"));

    let module = field("coll")?;
    let collection = collection_of(module).ok_or_else(|| fault("coll", "requires a module value"))?;
    if collection.is_named() {
        let name = text("name")?;
        return named(module, name, interpreter)?.ok_or_else(|| invalid(format!("no such schema object '{name}'")));
    }
    let id = text("id")?.parse().map_err(|_| fault("id", "must be an integer"))?;
    Ok(interpreter.document(Reference::new(collection, id)))
}

/// A reference given as `collection:id`, as early drivers did.
fn document_at(address: &str, interpreter: &mut Interpreter) -> Result<Value> {
    let (name, key) = address
        .split_once(':')
        .filter(|(_, key)| !key.contains(':'))
        .ok_or_else(|| invalid("doc id must be in the format <coll>:<id>"))?;
    let module = module(name, interpreter)?.unwrap_or_default();
    let collection = collection_of(&module).ok_or_else(|| invalid(format!("no such collection '{name}'")))?;
    if collection.is_named() {
        let document = named(&module, key, interpreter)?;
        return document.ok_or_else(|| invalid(format!("no such schema definition document '{key}'")));
    }
    let id = key.parse().map_err(|_| invalid(format!("invalid document id '{key}'")))?;
    Ok(interpreter.document(Reference::new(collection, id)))
}

/// The catalog document called `name`, if there is one.
fn named(collection: &Value, name: &str, interpreter: &mut Interpreter) -> Result<Option<Value>> {
    let document = interpreter.document_by_name(collection, name)?;
    Ok(document.filter(|value| Document::of(value).is_some_and(|document| document.reference().id != Reference::NO_ID)))
}
