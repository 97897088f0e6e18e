//! From a row in any format to a document in the tagged one.

use std::collections::{BTreeMap, BTreeSet};

use dunlin_model::is_reserved_field;
use serde_json::{Map, Value};

use crate::scalar::{self, DateOrder, Decimal, Kind, Spelling};
use crate::shape::Shape;
use crate::tagged::{self, address, tag, tag_of};

/// Objects that are used as maps have fields without end.
const MAX_UNTYPED_FIELDS: usize = 100;

/// JSON spells things one way.
const JSON: Spelling = Spelling { decimal: Decimal::Point, order: DateOrder::DayFirst };

type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    /// Types are all marked, so a string is a string.
    Tagged,
    /// No type is marked, so what looks like a tag is a field.
    Simple,
    /// A row from elsewhere, where tags are understood and definitions fill in the rest.
    Plain,
}

/// A row, with what it says of itself apart from its fields.
pub(crate) struct Row {
    pub(crate) collection: Option<String>,
    pub(crate) id: Option<i64>,
    format: Format,
    ttl: Option<Value>,
    fields: Map<String, Value>,
    /// Fields whose names are reserved or computed, which only `updateData` can write.
    shadowed: Map<String, Value>,
}

pub(crate) fn is_from_fauna(row: &Value) -> bool {
    origin(row).is_some()
}

fn origin(row: &Value) -> Option<(&str, i64)> {
    let row = row.get("@doc").unwrap_or(row);
    let row = row.get("@object").unwrap_or(row);
    match row.get("coll") {
        Some(coll) => address(row).filter(|_| coll.is_object() || row.get("ts").is_some()),
        None => address(&row["ref"]["@ref"]).filter(|_| row["ts"].is_number()),
    }
}

impl Row {
    pub(crate) fn new(value: Value) -> Result<Self> {
        let origin = origin(&value).map(|(collection, id)| (collection.to_owned(), id));
        let mut fields = tagged::fields(value).ok_or("The row is not an object.")?;
        let ttl = fields.get("ttl").and_then(|ttl| {
            let text = ttl.get("@time").or(ttl.get("@ts")).unwrap_or(ttl).as_str()?;
            scalar::parse(text, &Kind::ZonedTime, JSON)
        });
        if ttl.is_some() {
            fields.shift_remove("ttl");
        }
        let Some((collection, id)) = origin else {
            let id = fields.get("id").and_then(tagged::id_of).inspect(|_| drop(fields.shift_remove("id")));
            return Ok(Self { collection: None, id, format: Format::Plain, ttl, fields, shadowed: Map::new() });
        };
        let format = match fields.get("coll") {
            Some(Value::String(_)) if fields.get("ts").is_some_and(Value::is_object) => Format::Plain,
            Some(Value::String(_)) => Format::Simple,
            _ => Format::Tagged,
        };
        let mut shadowed = Map::new();
        let is_credential = collection.eq_ignore_ascii_case("credentials") && fields.contains_key("instance");
        let collection = if is_credential { crate::CREDENTIAL.to_owned() } else { collection };
        if fields.contains_key("coll") {
            fields.retain(|name, _| !matches!(name.as_str(), "id" | "coll" | "ts"));
            if collection != crate::CREDENTIAL && fields.get("data").is_some_and(Value::is_object) {
                shadowed = fields.shift_remove("data").and_then(tagged::fields).unwrap_or_default();
            }
        } else if is_credential {
            fields.retain(|name, _| !matches!(name.as_str(), "ref" | "ts"));
            let owner = fields.shift_remove("instance").unwrap_or_default();
            fields.insert("document".to_owned(), owner);
        } else {
            fields = fields.shift_remove("data").and_then(tagged::fields).unwrap_or_default();
        }
        // A null keeps `ttl_days` from giving an expiry to a document that had none.
        Ok(Self {
            collection: Some(collection),
            id: Some(id),
            format,
            ttl: ttl.or(Some(Value::Null)),
            fields,
            shadowed,
        })
    }
}

/// Converts rows, and remembers what it met on the way.
#[derive(Default)]
pub(crate) struct Converter {
    /// The collections that references have named.
    pub(crate) referenced: BTreeSet<String>,
    /// The fields that seem to be more than text, each with the `--type` that would say so.
    pub(crate) untyped: BTreeMap<String, &'static str>,
    path: String,
}

impl Converter {
    /// The argument of `create`, and that of `updateData` if the row needs one.
    pub(crate) fn document(
        &mut self,
        row: Row,
        collection: &str,
        id: i64,
        shape: &Shape,
    ) -> Result<(Value, Option<Value>)> {
        let Row { format, mut fields, mut shadowed, .. } = row;
        collection.clone_into(&mut self.path);
        if collection != crate::CREDENTIAL {
            let is_from_fauna = row.collection.is_some();
            fields.retain(|name, value| {
                if is_reserved_field(name) && !value.is_null() {
                    shadowed.insert(name.clone(), value.take());
                }
                !(is_reserved_field(name) || is_from_fauna && shape.field(name).is_computed)
            });
        }
        self.fields(&mut fields, shape, format)?;
        self.fields(&mut shadowed, shape, format)?;
        fields.insert("id".to_owned(), id.to_string().into());
        fields.extend(row.ttl.map(|ttl| ("ttl".to_owned(), ttl)));
        Ok((tagged::object(fields), (!shadowed.is_empty()).then(|| tagged::object(shadowed))))
    }

    fn fields(&mut self, fields: &mut Map<String, Value>, shape: &Shape, format: Format) -> Result<()> {
        let length = self.path.len();
        for (name, value) in fields {
            self.path.extend([".", name]);
            self.value(value, shape.field(name), format)?;
            self.path.truncate(length);
        }
        Ok(())
    }

    /// The JSON parser bounds the depth.
    fn value(&mut self, value: &mut Value, shape: &Shape, format: Format) -> Result<()> {
        let kinds = if format == Format::Tagged { &[] } else { shape.kinds.as_slice() };
        match value {
            Value::Null | Value::Bool(_) => return Ok(()),
            Value::Array(elements) => return elements.iter_mut().try_for_each(|it| self.value(it, shape, format)),
            Value::Number(number) => *value = self.number(number, kinds)?,
            Value::String(_) if format == Format::Tagged || kinds == [Kind::Text] => {}
            Value::String(text) if kinds.is_empty() || kinds.contains(&Kind::Text) => {
                self.suspect(scalar::resemblance(text))
            }
            Value::String(text) => *value = self.typed(text, kinds)?,
            Value::Object(_) => return self.object(value, shape, format),
        }
        self.note_reference(value);
        Ok(())
    }

    fn number(&self, number: &serde_json::Number, kinds: &[Kind]) -> Result<Value> {
        Ok(match (number.as_i64(), kinds) {
            (_, [Kind::Epoch(_) | Kind::Reference(Some(_))]) => self.typed(&number.to_string(), kinds)?,
            (Some(integer), _) if kinds != [Kind::Double] => tagged::integer(integer),
            (None, _) if number.is_u64() && kinds != [Kind::Double] => {
                return Err(format!(
                    "`{0}` holds {number}, which is too large; --type {0}::double rounds it.",
                    self.path
                ));
            }
            _ => tagged::double(number.as_f64().unwrap_or_default()),
        })
    }

    fn typed(&self, text: &str, kinds: &[Kind]) -> Result<Value> {
        let readings = [JSON, Spelling { order: DateOrder::MonthFirst, ..JSON }].map(|spelling| {
            let special = || scalar::parse(text, &Kind::Double, spelling).filter(|_| kinds.contains(&Kind::Number));
            kinds.iter().find_map(|kind| scalar::parse(text, kind, spelling)).or_else(special)
        });
        let path = &self.path;
        match readings {
            [Some(first), Some(second)] if first != second => Err(format!(
                "`{path}` holds `{text}`, which may have the day or the month first; write the year first."
            )),
            [first, second] => {
                first.or(second).ok_or_else(|| format!("`{path}` holds `{text}`, which is not {}.", kinds[0]))
            }
        }
    }

    fn object(&mut self, value: &mut Value, shape: &Shape, format: Format) -> Result<()> {
        let declares_reference = shape.kinds.iter().any(|kind| matches!(kind, Kind::Reference(_)));
        match tag_of(value).filter(|_| format != Format::Simple) {
            Some(("@int" | "@double" | "@time" | "@date" | "@bytes" | "@mod" | "@uuid", Value::String(_))) => {}
            Some(("@long", Value::String(digits))) => {
                *value = digits.parse().map_or_else(|_| value.clone(), tagged::integer)
            }
            Some(("@ts", time @ Value::String(_))) => *value = tag("@time", time.clone()),
            Some(("@ref" | "@doc", content)) if let Some((collection, id)) = address(content) => {
                *value = tagged::reference(collection, id);
            }
            Some(("@ref" | "@doc", content)) if content.get("coll").is_some() => tagged::shorten_references(value),
            Some((wrapper @ ("@object" | "@obj"), Value::Object(_))) => {
                let wrapper = wrapper.to_owned();
                *value = value[&wrapper].take();
                return self.plain_object(value, shape, format);
            }
            _ => match address(value).filter(|_| format != Format::Tagged) {
                Some((collection, id)) if declares_reference => *value = tagged::reference(collection, id),
                found => {
                    self.suspect(found.filter(|_| !shape.is_nested).map(|_| "ref"));
                    return self.plain_object(value, shape, format);
                }
            },
        }
        self.note_reference(value);
        Ok(())
    }

    fn plain_object(&mut self, value: &mut Value, shape: &Shape, format: Format) -> Result<()> {
        if let Value::Object(mut fields) = value.take() {
            self.fields(&mut fields, shape, format)?;
            *value = tagged::object(fields);
        }
        Ok(())
    }

    fn note_reference(&mut self, value: &Value) {
        if let Some(collection) = value["@ref"]["coll"]["@mod"].as_str()
            && !self.referenced.contains(collection)
        {
            self.referenced.insert(collection.to_owned());
        }
    }

    fn suspect(&mut self, kind: Option<&'static str>) {
        if let Some(kind) = kind
            && self.untyped.len() < MAX_UNTYPED_FIELDS
            && !self.untyped.contains_key(&self.path)
        {
            self.untyped.insert(self.path.clone(), kind);
        }
    }
}
