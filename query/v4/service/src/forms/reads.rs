//! Reading documents and pages.

use dunlin_model::{DatabaseId, Object, Text, Time, Timestamp, Value};
use dunlin_v4_values::{Arguments, Cast, Document, Failure, Result, Type, Unresolved, is_commit_micros, with_stack};

use super::{Form, Ref};
use crate::set::Set;
use crate::{Evaluator, PageRequest};

pub(super) static FORMS: &[Form] = &[
    Form::read(&["get", "ts?"], get),
    Form::read(&["exists", "ts?"], exists),
    Form::read(&["paginate", "after?", "ts?", "size?", "events?", "sources?"], |evaluator, arguments| {
        paginate(evaluator, arguments, arguments.nth(1)?, &["after"])
    }),
    Form::read(&["paginate", "before", "ts?", "size?", "events?", "sources?"], |evaluator, arguments| {
        paginate(evaluator, arguments, arguments.nth(1)?, &["before"])
    }),
    Form::read(&["paginate", "cursor", "ts?", "size?", "events?", "sources?"], |evaluator, arguments| match arguments
        .nth::<&Value>(1)?
        .as_object()
        .map(Object::entries)
    {
        Some([(key, cursor)]) if key == "after" || key == "before" => {
            paginate(evaluator, arguments, Some(cursor), &["cursor", key])
        }
        _ if arguments.nth::<()>(1).is_ok() => paginate(evaluator, arguments, None, &[]),
        _ => {
            let description = "Invalid cursor object. Expected an object with either 'before' or 'after' key in it.";
            Err(Failure::invalid_argument(description).at("cursor"))
        }
    }),
];

/// A time to read at. `None` is that of the commit, which is to say the present.
#[derive(Clone, Copy)]
pub(crate) struct ReadTime(Option<Timestamp>);

/// A document or a set.
pub(super) enum Identifier {
    Ref(Ref),
    Set(Set),
}

impl Cast<'_> for ReadTime {
    fn cast(value: &Value) -> Result<Self> {
        if matches!(value, Value::TransactionTime) || is_commit_micros(value) {
            return Ok(Self(None));
        }
        Time::cast(value).map(|time| Self(Some(time.timestamp())))
    }
}

impl Cast<'_> for Identifier {
    fn cast(value: &Value) -> Result<Self> {
        let identifier = Set::of(value).map(Self::Set).or_else(|| Ref::of(value).map(Self::Ref));
        identifier.ok_or_else(|| Failure::expected(&[Type::Ref, Type::Set], value))
    }
}

fn get(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (identifier, time) = arguments.cast()?;
    evaluator.at(time, |evaluator| {
        let found = evaluator.identified(identifier, "get")?;
        evaluator.get(&found.ok_or_else(|| Failure::new("instance not found", "Set not found."))?)
    })
}

fn exists(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    if arguments.only::<&Value>()?.downcast::<Unresolved>().is_some() {
        return arguments.nth::<Option<ReadTime>>(1).map(|_| false.into());
    }
    let (identifier, time) = arguments.cast()?;
    let exists = evaluator.at(time, |evaluator| match identifier {
        Identifier::Ref(reference) => evaluator.exists(&reference),
        Identifier::Set(set) => evaluator.set_exists(&set),
    });
    exists.map(Value::from)
}

/// `place` is where `cursor` stands in the form.
fn paginate(evaluator: &mut Evaluator, arguments: Arguments, cursor: Option<&Value>, place: &[&str]) -> Result<Value> {
    type Keys<'a> = (Identifier, Option<&'a Value>, Option<ReadTime>, Option<i64>, Option<bool>, Option<bool>);
    let (identifier, _, time, size, events, sources): Keys = arguments.cast()?;
    let set = match identifier {
        Identifier::Set(set) => set,
        Identifier::Ref(reference) => Set::document(reference),
    };
    let set = if events == Some(true) && !set.is_history() { Set::events(set) } else { set };
    let check = |cursor| set.check_cursor(cursor).map_err(|it| place.iter().rev().fold(it, |it, key| it.within(*key)));
    let request = PageRequest {
        size: size.map_or(PageRequest::DEFAULT_SIZE, |size| usize::try_from(size).unwrap_or(0)),
        cursor: cursor.map(check).transpose()?,
        backward: place.last() == Some(&"before"),
        sources: sources == Some(true),
    };
    evaluator.at(time, |evaluator| evaluator.page(&set, &request, "paginate")).map(Value::runtime)
}

impl Evaluator<'_> {
    /// Runs `work` with reads at `time`, if there is one.
    pub(crate) fn at<T>(&mut self, time: Option<ReadTime>, work: impl FnOnce(&mut Self) -> T) -> T {
        let now = self.transaction.snapshot_time();
        let time = match time {
            // As in Fauna, a time in the future changes nothing.
            Some(ReadTime(time)) if time.is_none_or(|time| time <= now) => time.filter(|&time| time < now),
            _ => return work(self),
        };
        let outer = self.transaction.set_read_time(time);
        let result = work(self);
        self.transaction.set_read_time(outer);
        result
    }

    pub(crate) fn in_the_present<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.at(Some(ReadTime(None)), work)
    }

    /// The document itself, or that of the set's first element. `key` is where the set stands in its form.
    pub(super) fn identified(&mut self, identifier: Identifier, key: &str) -> Result<Option<Ref>> {
        match identifier {
            Identifier::Ref(reference) => Ok(Some(reference)),
            Identifier::Set(set) => self.first_document(&set, key),
        }
    }

    pub(super) fn get(&mut self, Ref { database, reference }: &Ref) -> Result<Value> {
        let document = self.within(*database, |transaction| transaction.get(reference))?;
        self.show(*database, &document.ok_or_else(|| Failure::not_found(reference.collection))?, false)
    }

    /// A document that the caller may not read does not exist.
    pub(crate) fn exists(&mut self, Ref { database, reference }: &Ref) -> Result<bool> {
        let database = database.unwrap_or(self.transaction.database());
        match self.transaction.within(database, |transaction| transaction.get(reference)).and_then(|it| it) {
            Err(dunlin_model::Error::PermissionDenied) => Ok(false),
            document => Ok(document?.is_some()),
        }
    }

    pub(super) fn set_exists(&mut self, set: &Set) -> Result<bool> {
        self.first_document(set, "exists")?.map_or(Ok(false), |first| self.exists(&first))
    }

    /// `document` as a value.
    pub(crate) fn show(
        &mut self,
        database: Option<DatabaseId>,
        document: &dunlin_model::Document,
        is_new: bool,
    ) -> Result<Value> {
        let (reference, mut own) = (document.reference(), self.within(database, |it| it.v4_fields(document))?);
        super::index_source::for_display(reference.collection, &mut own, self.version);
        let mut fields = Vec::with_capacity(own.len() + 2);
        fields.extend([
            (Text::new_static("ref"), reference.into()),
            (Text::new_static("ts"), Value::micros(document.ts())),
        ]);
        fields.extend(own);
        if let Some(database) = database {
            fields.iter_mut().for_each(|(_, value)| *value = scoped(value, database));
        }
        Ok(Value::runtime(Document::new(Object::from_distinct(fields), is_new)))
    }
}

/// `value`, which was read in `database`, with refs that say so.
pub(crate) fn scoped(value: &Value, database: DatabaseId) -> Value {
    match value {
        Value::Reference(reference) => Ref::new(Some(database), reference.clone()).into(),
        Value::Array(elements) => with_stack(|| elements.iter().map(|element| scoped(element, database)).collect()),
        Value::Object(object) => {
            let fields = object.iter().map(|(name, value)| (name.clone(), scoped(value, database)));
            with_stack(|| Object::from_distinct(fields.collect()).into())
        }
        other => other.clone(),
    }
}
