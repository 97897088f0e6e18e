//! Reading `@ref`: nested objects, or a path such as `classes/Ferry/1`.

use dunlin_algorithms::json::Json;
use dunlin_model::{CollectionId, Text};
use dunlin_v4_values::{Failure, RefPath, Result, Type, native_collection, with_stack};

use super::decoder::Decoder;
use super::{field, invalid, wrong_type};
use crate::expression::Expression;
use crate::forms::parse_id;

/// A ref, or with `is_own` the collection in which the id `self` is looked for.
struct Parsed {
    path: RefPath,
    is_own: bool,
}

impl Decoder {
    pub(super) fn reference(&mut self, json: &Json) -> Expression {
        let parsed = match json {
            Json::String(text) => parse_path(text).ok_or_else(invalid_ref),
            Json::Object(_) => parse_nested(json).map_err(|it| it.map(|error| error.code = "invalid expression")),
            _ => Err(invalid_ref()),
        };
        match parsed {
            Ok(Parsed { path, is_own: false }) => Expression::Ref(path),
            Ok(Parsed { path, is_own: true }) => Expression::OwnRef(path),
            Err(failure) => self.fail(failure),
        }
    }
}

fn invalid_ref() -> Failure {
    invalid("Invalid ref.")
}

fn parse_path(text: &str) -> Option<Parsed> {
    let mut segments = text.split('/');
    let native = native_collection(segments.next()?)?;
    let name = if native.is_named() { segments.next() } else { None };
    let is_name = |name: &str| {
        !name.is_empty() && !matches!(name, "self" | "events") && !name.contains([',', '(', ')', '&', '='])
    };
    let last = segments.next();
    let takes_id = !native.is_named() || native == CollectionId::COLLECTION;
    if !name.is_none_or(is_name) || segments.next().is_some() || (last.is_some() && !takes_id) {
        return None;
    }
    let id = match last {
        None | Some("self") => None,
        Some(digits) => Some(digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))?),
    };
    let path = RefPath { databases: Vec::new(), native, name: name.map(Text::from), id };
    Some(Parsed { path, is_own: last == Some("self") })
}

fn parse_nested(json: &Json) -> Result<Parsed> {
    let Json::Object(fields) = json else { return Err(wrong_type(&[Type::Ref], json)) };
    if let [(tag, inner)] = fields.as_slice()
        && tag == "@ref"
    {
        return with_stack(|| parse_nested(inner));
    }
    let [id, collection, database] =
        [field(fields, "id"), field(fields, "collection").or(field(fields, "class")), field(fields, "database")];
    let Some(id) = id.filter(|_| [id, collection, database].iter().flatten().count() == fields.len()) else {
        return Err(wrong_type(&[Type::Ref], json));
    };
    if !matches!(id, Json::String(_) | Json::Integer(_)) {
        return Err(wrong_type(&[Type::String, Type::Integer], id).at("id"));
    }
    let collection = part(collection, Type::CollectionRef).map_err(|failure| failure.within("class"))?;
    let database = part(database, Type::DatabaseRef).map_err(|failure| failure.within("database"))?;
    let databases = database.map(|it| it.databases.into_iter().chain(it.name).collect());
    match collection {
        Some(collection) => document(id, collection, databases),
        None => {
            let path = RefPath { databases: databases.unwrap_or_default(), native: native(id)?, name: None, id: None };
            Ok(Parsed { path, is_own: false })
        }
    }
}

fn part(json: Option<&Json>, expected: Type) -> Result<Option<RefPath>> {
    let Some(json) = json.filter(|json| **json != Json::Null) else { return Ok(None) };
    let Parsed { path, is_own } = with_stack(|| parse_nested(json))?;
    let provided = if is_own { Type::Ref } else { path.type_of() };
    if provided == expected { Ok(Some(path)) } else { Err(invalid(Type::mismatch(&[expected], provided))) }
}

fn native(id: &Json) -> Result<CollectionId> {
    let Json::String(name) = id else { return Err(invalid(Type::mismatch(&[Type::String], Type::Number)).at("id")) };
    native_collection(name).ok_or_else(|| {
        let describe = |version: dunlin_v4_values::ApiVersion| {
            format!("Valid native {} name expected, '{name}' provided.", version.collection_word())
        };
        Failure::worded("invalid ref", describe).at("id")
    })
}

fn document(id: &Json, mut path: RefPath, databases: Option<Vec<Text>>) -> Result<Parsed> {
    let is_native = path.name.is_none();
    if let Some(databases) = databases {
        if !is_native {
            return Err(invalid(Type::mismatch(&[Type::Null], Type::DatabaseRef)).at("database"));
        }
        path.databases = databases;
    }
    match id {
        Json::String(name) if is_native && path.native.is_named() => path.name = Some(name.clone()),
        Json::String(name) if name == "self" => return Ok(Parsed { path, is_own: true }),
        Json::String(digits) => path.id = Some(parse_id(digits).map_err(|failure| failure.at("id"))?),
        Json::Integer(id) => path.id = Some(*id),
        _ => return Err(invalid_ref()),
    }
    Ok(Parsed { path, is_own: false })
}
