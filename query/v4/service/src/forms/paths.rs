//! Looking into values: `Select`, `Contains` and `Merge`.

use std::fmt;
use std::sync::Arc;

use dunlin_model::{CollectionId, Object, Text, Value};
use dunlin_v4_values::{
    ApiVersion, Arguments, Cast, Document, Event, Failure, Page, Result, Type, Unresolved, collection_ref, native_name,
    same, with_stack,
};

use super::{Form, LambdaKey, Ref};
use crate::Evaluator;
use crate::expression::{Lambda, Select};
use crate::set::{Closure, Set};

pub(super) static FORMS: &[Form] = &[
    Form::pure(&["contains", "in"], contains_path),
    Form::pure(&["contains_path", "in"], contains_path).since(ApiVersion::V3),
    Form::pure(&["contains_field", "in"], |evaluator, arguments| match arguments.cast::<(&Text, &Value)>()? {
        (_, array @ Value::Array(_)) => Err(Failure::expected(&[Type::Object], array).at("in")),
        (name, container) => Ok(evaluator.find(container, &[Key::Name(name)], false)?.is_some().into()),
    })
    .since(ApiVersion::V3),
    Form::read(&["contains_value", "in"], contains_value).since(ApiVersion::V3),
    Form::higher(&["merge", "with", "lambda?"], LambdaKey::applied("lambda"), merge),
];

/// One step of a path.
#[derive(Clone, Copy)]
enum Key<'a> {
    Name(&'a str),
    Index(i64),
}

impl<'a> Cast<'a> for Key<'a> {
    fn cast(value: &'a Value) -> Result<Self> {
        let key = value.as_str().map(Self::Name).or(value.as_integer().map(Self::Index));
        key.ok_or_else(|| Failure::expected(&[Type::String, Type::Integer], value))
    }
}

impl fmt::Display for Key<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => name.fmt(formatter),
            Self::Index(index) => index.fmt(formatter),
        }
    }
}

impl Evaluator<'_> {
    pub(crate) fn select(&mut self, select: &Select) -> Result<Value> {
        self.transaction.charge(1)?;
        let (path, from) = (self.part(select.key, &select.path)?, self.part("from", &select.from)?);
        let all = self.part("all", &select.all)?;
        let early =
            select.default.as_ref().filter(|_| !select.is_lazy).map(|it| self.part("default", it)).transpose()?;
        let path = Vec::<Key>::cast(&path).map_err(|failure| failure.within(select.key))?;
        let all = bool::cast(&all).map_err(|failure| failure.within("all"))?;
        if let Some(unresolved) = from.downcast::<Unresolved>() {
            return Err(unresolved.failure().at("from"));
        }
        match (self.find(&from, &path, all)?, &select.default) {
            (Some(array @ Value::Array(_)), _) => Ok(array),
            (found, _) if all => Ok(found.into_iter().collect()),
            (Some(found), _) => Ok(found),
            (None, Some(default)) => early.map_or_else(|| self.part("default", default), Ok),
            (None, None) => {
                let path = path.iter().map(Key::to_string).collect::<Vec<_>>().join(",");
                Err(Failure::new("value not found", format!("Value not found at path [{path}].")).at("from"))
            }
        }
    }

    /// What lies at `path`. With `all`, a name is looked for in every element of an array.
    fn find(&mut self, container: &Value, path: &[Key], all: bool) -> Result<Option<Value>> {
        let mut found = container.clone();
        for (taken, &key) in path.iter().enumerate() {
            let is_source = is_source_of_index(container, &path[..=taken]);
            let key = if is_source { Key::Name(self.version.collection_word()) } else { key };
            found = match (&found, key) {
                (Value::Array(elements), Key::Name(_)) if all => return self.find_in_each(elements, &path[taken..]),
                _ if found.downcast::<Set>().is_some() && matches!(path[taken..], [Key::Name("@set")]) => break,
                _ => match self.member(&found, key)? {
                    Some(member) => member,
                    None => return Ok(None),
                },
            };
        }
        match &found {
            Value::Array(elements) if all => self.find_in_each(elements, &[]),
            _ => match found.downcast::<Closure>() {
                Some(closure) => self.lambda_value(closure).map(|lambda| Some(Value::runtime(lambda))),
                None => Ok(Some(found)),
            },
        }
    }

    fn find_in_each(&mut self, elements: &[Value], path: &[Key]) -> Result<Option<Value>> {
        self.transaction.charge(0)?;
        let mut all = Vec::new();
        for element in elements {
            match with_stack(|| self.find(element, path, true))? {
                Some(Value::Array(found)) => all.extend_from_slice(&found),
                found => all.extend(found),
            }
        }
        Ok(Some(all.into()))
    }

    fn member(&mut self, container: &Value, key: Key) -> Result<Option<Value>> {
        let element = |elements: &[Value], index| elements.get(usize::try_from(index).ok()?).cloned();
        let name = match (container, key) {
            (Value::Array(elements), Key::Index(index)) => return Ok(element(elements, index)),
            (Value::Object(object), Key::Name(name)) => return Ok(object.get(name).cloned()),
            (_, Key::Index(index)) => return Ok(container.downcast::<Page>().and_then(|it| element(&it.data, index))),
            (_, Key::Name(name)) => name,
        };
        if let Some(document) = container.downcast::<Document>() {
            return match name {
                "class" => self.member(document.reference(), key),
                _ => Ok(document.fields.get(name).cloned()),
            };
        }
        if let Some(event) = container.downcast::<Event>() {
            return Ok(event_member(event, name));
        }
        if let Some(set) = container.downcast::<Set>() {
            return Ok((name == "@set").then(|| set.form().clone()));
        }
        match Ref::of(container) {
            Some(reference) => self.ref_member(&reference, name),
            None => Ok(container.downcast::<Page>().and_then(|_| container.plain().as_object()?.get(name).cloned())),
        }
    }

    fn ref_member(&mut self, Ref { database, reference }: &Ref, name: &str) -> Result<Option<Value>> {
        let native = u32::try_from(reference.id).ok().and_then(|id| native_name(CollectionId(id), self.version));
        Ok(match (name, native) {
            ("class" | "collection", _) => Some(Ref::new(*database, collection_ref(reference.collection)).into()),
            ("id", Some(native)) if reference.collection == CollectionId::COLLECTION => Some(native.into()),
            ("id", _) if reference.collection.is_named() => self.name_of(*database, reference)?.map(Value::from),
            ("id", _) => Some(reference.id.to_string().into()),
            ("database", _) => database.map(|it| self.database_ref(it)).transpose()?.flatten().map(Value::from),
            _ => None,
        })
    }
}

/// Whether `path` leads to the collection in an index's source, which either of its spellings finds.
fn is_source_of_index(container: &Value, path: &[Key]) -> bool {
    use Key::{Index, Name};
    matches!(
        path,
        [Name("source"), Name("class" | "collection")] | [Name("source"), Index(_), Name("class" | "collection")]
    ) && container.downcast::<Document>().is_some_and(|document| Type::of(document.reference()) == Type::IndexRef)
}

fn event_member(Event { fields, .. }: &Event, name: &str) -> Option<Value> {
    let is_of_set = fields.get("action").is_some_and(|it| matches!(it.plain().as_str(), Some("add" | "remove")));
    match (name, fields.get(name)) {
        ("resource" | "instance" | "document", _) => fields.get("document").or(fields.get("instance")).cloned(),
        ("data", Some(Value::Array(values))) if is_of_set && values.len() == 1 => Some(values[0].clone()),
        ("data", None) if is_of_set => Some(Vec::<Value>::new().into()),
        (_, found) => found.filter(|it| !it.is_null()).cloned(),
    }
}

fn contains_path(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (path, container): (Vec<Key>, &Value) = arguments.cast()?;
    Ok(evaluator.find(container, &path, false)?.is_some().into())
}

fn contains_value(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (value, container): (&Value, &Value) = arguments.cast()?;
    if let Some(set) = container.downcast::<Set>() {
        let cursor = if set.is_history() { dunlin_v4_values::plain(value) } else { set.check_cursor(value) };
        let cursor = Some(cursor.map_err(|failure| failure.within("contains_value"))?);
        let page = evaluator.page(set, &crate::PageRequest { size: 1, cursor, ..Default::default() }, "")?;
        return Ok(page.data.iter().any(|element| same(element, value)).into());
    }
    let derived: &[&str] = match Type::of(container) {
        kind if kind.is_ref() && Ref::of(container).is_some() => &["id", "collection", "database"],
        kind if kind.is_scalar() => {
            let expected = [Type::Object, Type::Array, Type::Page, Type::Set, Type::Ref];
            return Err(Failure::invalid_argument(Type::mismatch(&expected, Type::Scalar)).at("in"));
        }
        _ if container.downcast::<Document>().is_some() => &["class"],
        _ => &[],
    };
    let mut members = match &*container.plain() {
        Value::Array(elements) => return Ok(elements.iter().any(|element| same(element, value)).into()),
        Value::Object(object) => object.values().cloned().collect(),
        _ => Vec::new(),
    };
    let covered = container.downcast::<Event>().and_then(|event| event.fields.get("data")?.as_array());
    members.extend_from_slice(covered.unwrap_or_default());
    for name in derived {
        members.extend(evaluator.member(container, Key::Name(name))?);
    }
    Ok(members.iter().any(|member| same(member, value)).into())
}

/// An object, or the fields of a document.
struct Mergeable<'a>(&'a Object);

impl<'a> Cast<'a> for Mergeable<'a> {
    fn cast(value: &'a Value) -> Result<Self> {
        value.downcast::<Document>().map_or_else(|| Cast::cast(value), |document| Ok(&document.fields)).map(Self)
    }
}

fn merge(evaluator: &mut Evaluator, resolver: Option<&Arc<Lambda>>, arguments: Arguments) -> Result<Value> {
    let (base, patches) = match (arguments.nth::<Mergeable>(0), arguments.nth::<Vec<Mergeable>>(1)) {
        (Err(left), Err(right)) => return Err(left.and(right)),
        (base, patches) => (base?.0, patches?),
    };
    let (mut merged, mut removed) = (base.clone(), std::collections::HashSet::new());
    for (name, value) in patches.iter().flat_map(|patch| patch.0) {
        evaluator.transaction.charge(1)?;
        let value = match resolver {
            None => value.clone(),
            Some(resolver) => {
                let sides = vec![name.clone().into(), merged.get(name).cloned().unwrap_or_default(), value.clone()];
                evaluator.apply(resolver, &sides.into()).map_err(|failure| failure.within("lambda"))?
            }
        };
        _ = if value.is_null() { removed.insert(name) } else { removed.remove(name) };
        merged.insert(name.clone(), value);
    }
    Ok(Object::from_distinct(merged.into_iter().filter(|(name, _)| !removed.contains(name)).collect()).into())
}
