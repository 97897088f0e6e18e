//! Creating, changing and deleting documents.

use dunlin_model::{CollectionId, Error, Object, Reference, Value};
use dunlin_v4_values::{
    ApiVersion, Arguments, Failure, RefPath, Result, Scoped, Type, Unresolved, ValidationFailure, collection_ref,
    with_stack,
};

use super::refs::DatabaseRef;
use super::{Form, Ref, index_source};
use crate::Evaluator;
use crate::set::Closure;

/// The most refs that one write is refused for by name.
const MAX_BAD_REFS: usize = 64;

macro_rules! create {
    ($key:literal, $kind:ident) => {
        Form::write(&[$key], |evaluator, arguments| {
            let params = evaluator.storable(arguments.only()?)?;
            evaluator.create(collection_ref(CollectionId::$kind), params).map_err(|failure| failure.within($key))
        })
    };
}

pub(super) static FORMS: &[Form] = &[
    Form::write(&["create", "params?"], create),
    Form::write(&["update", "params?"], |evaluator, arguments| change(evaluator, arguments, false)),
    Form::write(&["replace", "params?"], |evaluator, arguments| change(evaluator, arguments, true)),
    Form::write(&["delete"], delete),
    Form::write(&["move_database", "to"], move_database),
    create!("create_class", COLLECTION),
    create!("create_collection", COLLECTION),
    create!("create_database", DATABASE),
    create!("create_index", INDEX),
    create!("create_key", KEY),
    create!("create_function", FUNCTION),
    create!("create_role", ROLE),
    create!("create_access_provider", ACCESS_PROVIDER).since(ApiVersion::V4),
];

fn create(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let target = match arguments.only::<&Value>()? {
        Value::String(name) => &evaluator.resolve(&RefPath::named(CollectionId::COLLECTION, name.clone()))?,
        other => other,
    };
    let target = Ref::of(target).ok_or_else(|| Failure::expected(&[Type::Identifier], target).at("create"))?;
    let params = evaluator.storable(arguments.nth::<Option<&Object>>(1)?.unwrap_or(&Object::new()))?;
    local(target).and_then(|target| evaluator.create(target, params)).map_err(|failure| failure.within("create"))
}

fn change(evaluator: &mut Evaluator, arguments: Arguments, is_whole: bool) -> Result<Value> {
    let (target, params): (Ref, Option<&Object>) = arguments.cast()?;
    let reference = existing(target, "update").map_err(|failure| failure.at(arguments.name()))?;
    let mut params = evaluator.storable(params.unwrap_or(&Object::new()))?;
    index_source::for_storage(reference.collection, &mut params);
    let transaction = evaluator.writer()?;
    let result =
        if is_whole { transaction.v4_replace(&reference, &params) } else { transaction.v4_update(&reference, &params) };
    match result {
        Err(error @ Error::DocumentNotFound { .. }) => Err(Failure::from(error).at(arguments.name())),
        Err(error) => Err(error.into()),
        Ok(()) => evaluator.written(&reference, false),
    }
}

fn delete(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let reference = existing(arguments.only()?, "delete").map_err(|failure| failure.at("delete"))?;
    let last = evaluator.writer()?.v4_delete(&reference)?;
    evaluator.show(None, &last, false)
}

fn move_database(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (source, destination): (DatabaseRef, DatabaseRef) = arguments.cast()?;
    let source_name = evaluator.name_of(source.0.database, &source.0.reference)?.unwrap_or_default();
    let destination_name = evaluator.name_of(destination.0.database, &destination.0.reference)?.unwrap_or_default();
    let transaction = evaluator.writer()?;
    let parent = source.0.database.unwrap_or(transaction.database());
    match transaction.move_database(parent, source.id(), destination.id()) {
        Err(Error::V4(dunlin_model::V4Error::Move(reason))) => {
            let description =
                format!("Cannot move database '{source_name}' into parent '{destination_name}': {reason}");
            Err(Failure::new("move database error", description))
        }
        Err(Error::V4(dunlin_model::V4Error::AlreadyExists)) => Err(Failure::already_exists(CollectionId::DATABASE)),
        Err(error) => Err(error.into()),
        Ok(()) => evaluator.get(&Ref::new(Some(destination.id()), source.0.reference)),
    }
}

/// The document that `target` names, unless that is in another database.
pub(crate) fn local(target: Ref) -> Result<Reference> {
    match target.database {
        None => Ok(target.reference),
        Some(_) => Err(Failure::invalid_argument("Cannot write a scoped ref.")),
    }
}

/// A document that `verb` could apply to. Native collections have no definition to change.
fn existing(target: Ref, verb: &str) -> Result<Reference> {
    if target.as_collection().is_some_and(CollectionId::is_native) && target.database.is_none() {
        let describe = |version: ApiVersion| format!("Cannot {verb} a schema meta {}.", version.collection_word());
        return Err(Failure::worded("invalid argument", describe));
    }
    local(target)
}

impl Evaluator<'_> {
    /// The transaction, unless it is reading the past.
    pub(crate) fn writer(&mut self) -> Result<&mut dunlin_model::Transaction> {
        match self.transaction.read_time() {
            None => Ok(self.transaction),
            Some(_) => Err(Failure::new("invalid write time", "Cannot write outside of snapshot time.")),
        }
    }

    /// `target` is a collection, or the document itself.
    fn create(&mut self, target: Reference, mut params: Object) -> Result<Value> {
        let (collection, id) = match Ref::new(None, target.clone()).as_collection() {
            Some(collection) => (collection, None),
            None => (target.collection, Some(target.id)),
        };
        if self.version >= ApiVersion::V5 && self.transaction.is_new_collection(collection) {
            let description = "Cannot create a collection and a document in it in the same transaction.";
            return Err(Failure::invalid_argument(description));
        }
        index_source::for_storage(collection, &mut params);
        let reference = self.writer()?.v4_create(collection, id, &params).map_err(|error| match error {
            Error::V4(dunlin_model::V4Error::AlreadyExists) => Failure::already_exists(collection),
            other => other.into(),
        })?;
        self.written(&reference, true)
    }

    /// What the query has just written, which it may see without the privilege to read.
    pub(super) fn written(&mut self, reference: &Reference, is_new: bool) -> Result<Value> {
        let document = self.transaction.get_written(reference)?;
        self.show(None, &document.ok_or_else(|| Failure::not_found(reference.collection))?, is_new)
    }

    /// `params` as a document can hold them. Refs must be of this database, and must have been resolved.
    pub(crate) fn storable(&mut self, params: &Object) -> Result<Object> {
        if params.values().all(is_plain) {
            return Ok(params.clone());
        }
        let mut failures = Vec::new();
        let params = self.stored_fields(params, &mut Vec::new(), &mut failures)?;
        if failures.is_empty() { Ok(params) } else { Err(Failure::validation(&failures)) }
    }

    fn stored_fields(
        &mut self,
        object: &Object,
        path: &mut Vec<String>,
        failures: &mut Vec<ValidationFailure>,
    ) -> Result<Object> {
        let fields = object.iter().map(|(name, value)| Ok((name.clone(), self.stored(name, value, path, failures)?)));
        fields.collect::<Result<_>>().map(Object::from_distinct)
    }

    fn stored(
        &mut self,
        step: &dyn ToString,
        value: &Value,
        path: &mut Vec<String>,
        failures: &mut Vec<ValidationFailure>,
    ) -> Result<Value> {
        self.transaction.charge(0)?;
        path.push(step.to_string());
        let mut refuse = |code, description: &str| {
            let failure = || ValidationFailure { field: path.clone(), code, description: description.to_owned() };
            failures.extend((failures.len() < MAX_BAD_REFS).then(failure));
        };
        if value.downcast::<Scoped>().is_some() {
            refuse("invalid reference", "Reference cannot be scoped.");
        } else if value.downcast::<Unresolved>().is_some() {
            refuse("invalid reference", "Cannot read reference.");
        }
        let stored = with_stack(|| match (&*value.plain(), value.downcast::<Closure>()) {
            (_, Some(closure)) => self.lambda_value(closure).map(Value::runtime),
            (Value::Object(object), _) => self.stored_fields(object, path, failures).map(Value::from),
            (Value::Array(elements), _) => elements
                .iter()
                .enumerate()
                .map(|(index, element)| self.stored(&index, element, path, failures))
                .collect(),
            (scalar, _) => Ok(scalar.clone()),
        });
        path.pop();
        stored
    }
}

fn is_plain(value: &Value) -> bool {
    match value {
        Value::Array(elements) => with_stack(|| elements.iter().all(is_plain)),
        Value::Object(object) => with_stack(|| object.values().all(is_plain)),
        other => !matches!(other, Value::Runtime(_)),
    }
}
