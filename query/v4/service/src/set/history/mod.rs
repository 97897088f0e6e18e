//! Reading the sets whose elements are events.

mod algebra;
mod walk;

use dunlin_model::{Event as Change, EventAction, HistoryOptions, Object, Time, Timestamp, Value, limits, sort_key};
use dunlin_v4_values::{Action, Cast, Event, Failure, Page, Result, Type, is_commit_micros};

use super::page::{assemble, sourced};
use super::{PageRequest, Set};
use crate::Evaluator;
use crate::forms::{Ref, scoped};
use walk::{Found, Walk};

const MICROS_PER_DAY: i64 = 86_400_000_000;

const ACTIONS: [EventAction; 5] =
    [EventAction::Remove, EventAction::Add, EventAction::Create, EventAction::Update, EventAction::Delete];

/// The place of an event in a history. Without a document, it is before all the events of its time and action.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    ts: Timestamp,
    action: EventAction,
    document: Option<(i64, dunlin_model::CollectionId)>,
    values: Vec<u8>,
}

impl Place {
    /// The place that a cursor from [`check_cursor`] names, in a set of this `order`.
    fn of_cursor(cursor: &Value, order: &[bool]) -> Result<Self> {
        let empty = Object::new();
        let fields = cursor.downcast::<Event>().map_or(&empty, |event| &event.fields);
        let ts = fields.get("ts").and_then(Value::as_integer).map_or(Timestamp::PENDING, Timestamp::from_micros);
        let document = fields.get("document").or(fields.get("instance")).and_then(Ref::of);
        let action = match fields.get("action").and_then(action_named) {
            // This is how the cursor of a bare time is shown.
            Some(EventAction::Add) if document.is_none() => ACTIONS[0],
            action => action.unwrap_or(ACTIONS[0]),
        };
        let values = values_key(fields.get("data").and_then(Value::as_array).unwrap_or_default(), order)?;
        Ok(Self { ts, action, document: document.map(|it| (it.reference.id, it.reference.collection)), values })
    }
}

/// Bytes that order the `values` of entries as an index of this `order` does.
fn values_key(values: &[Value], order: &[bool]) -> Result<Vec<u8>> {
    let mut key = Vec::new();
    for (index, value) in values.iter().enumerate() {
        key.extend(sort_key(&dunlin_v4_values::plain(value)?, order.get(index).is_some_and(|&flag| flag))?);
    }
    Ok(key)
}

/// The action that `value` is or names.
pub(crate) fn action_named(value: &Value) -> Option<EventAction> {
    let name = value.downcast::<Action>().map(|action| action.0).or(value.as_str())?;
    ACTIONS.into_iter().find(|action| action.name() == name)
}

pub(crate) fn invalid_action(provided: &Value) -> Failure {
    Failure::invalid_argument(format!(
        "String 'create', 'update', or 'delete' expected, {} provided.",
        Type::of(provided)
    ))
}

/// `cursor` as a page of events would show it.
pub(super) fn check_cursor(cursor: &Value) -> Result<Value> {
    let ts = match cursor {
        Value::Null => Timestamp::PENDING.micros().into(),
        Value::Date(date) => date.days().saturating_mul(MICROS_PER_DAY).into(),
        Value::Time(_) | Value::Int(_) | Value::Long(_) => Time::cast(cursor)?.timestamp().micros().into(),
        _ => {
            let fields = cursor.downcast::<Event>().map(|event| &event.fields).or(cursor.as_object());
            let expected = || Failure::expected(&[Type::Object, Type::Integer, Type::Time, Type::Date], cursor);
            return check_fields(fields.ok_or_else(expected)?);
        }
    };
    check_fields(&Object::from_iter::<[(_, Value); 1]>([("ts", ts)]))
}

fn check_fields(fields: &Object) -> Result<Value> {
    let document_key = ["document", "instance", "resource"].into_iter().find(|key| fields.contains_key(key));
    let data_key = if document_key == Some("resource") { "values" } else { "data" };
    let keys = ["ts", "action", document_key.unwrap_or("document"), data_key];
    if fields.is_empty()
        || fields.len() > keys.len()
        || !keys[..fields.len()].iter().all(|key| fields.contains_key(key))
    {
        let keys: Vec<_> = fields.keys().map(|key| key.as_str()).collect();
        return Err(Failure::invalid_argument(format!("Cannot create event cursor with keys {}", keys.join(", "))));
    }
    let ts = fields.get("ts").unwrap_or(&Value::Null);
    if !is_commit_micros(ts) {
        i64::cast(ts).map_err(|failure| failure.at("ts"))?;
    }
    let action = fields.get("action").map(|it| action_named(it).ok_or_else(|| invalid_action(it).at("action")));
    let action = action.transpose()?.unwrap_or(EventAction::Add);
    let mut cursor = Object::from_iter([("ts", ts.clone()), ("action", Value::runtime(Action(action.name())))]);
    if let Some((key, document)) = document_key.and_then(|key| Some((key, fields.get(key)?))) {
        Ref::cast(document).map_err(|failure| failure.at(key))?;
        cursor.insert(if key == "resource" { "document" } else { key }, document.clone());
    }
    if let Some(data) = fields.get(data_key).filter(|_| matches!(action, EventAction::Add | EventAction::Remove)) {
        cursor.insert("data", if data.as_array().is_some() { data.clone() } else { vec![data.clone()].into() });
    }
    Ok(Value::runtime(Event::new(cursor)))
}

/// `key` is where the set stands in its form.
pub(super) fn page(evaluator: &mut Evaluator, set: &Set, request: &PageRequest, key: &str) -> Result<Page> {
    let start = request.cursor.as_ref().map(|cursor| Place::of_cursor(cursor, &set.0.order)).transpose()?;
    let options = HistoryOptions { reverse: request.backward, start: start.as_ref().map(|start| start.ts) };
    let mut walk = open(evaluator, set, options, key)?;
    let mut entries = Vec::new();
    while entries.len() <= request.size.min(limits().v4_page_size)
        && let Some(Found { place, event, database, sources }) = walk.next(evaluator)?
    {
        if start.as_ref().is_none_or(|start| (place < *start) == request.backward) {
            let [cursor, value] = evaluator.show_event(database, &event)?;
            entries.push((if request.sources { sourced(value, &sources) } else { value }, cursor));
        }
    }
    Ok(assemble(entries, request))
}

/// Visits every event of `set`, in order.
pub(super) fn for_each(
    evaluator: &mut Evaluator,
    set: &Set,
    key: &str,
    visit: &mut dyn FnMut(&mut Evaluator, &Value) -> Result<()>,
) -> Result<()> {
    let mut walk = open(evaluator, set, HistoryOptions::default(), key)?;
    while let Some(found) = walk.next(evaluator)? {
        let [_, value] = evaluator.show_event(found.database, &found.event)?;
        visit(evaluator, &value)?;
    }
    Ok(())
}

fn open(evaluator: &mut Evaluator, set: &Set, options: HistoryOptions, key: &str) -> Result<Walk> {
    Walk::open(evaluator, set, &set.0.order, options)?.ok_or_else(|| Failure::permission_denied().at(key))
}

pub(crate) fn unsupported() -> Failure {
    Failure::invalid_argument("Set does not support events history.")
}

impl Evaluator<'_> {
    /// The cursor of `event`, and the event as a value.
    pub(crate) fn show_event(
        &mut self,
        database: Option<dunlin_model::DatabaseId>,
        event: &Change,
    ) -> Result<[Value; 2]> {
        let in_scope = |value: Value| database.map_or(value.clone(), |database| scoped(&value, database));
        let mut fields = Object::from_iter([
            ("ts", Value::micros(event.ts)),
            ("action", Value::runtime(Action(event.action.name()))),
            (self.version.document_word(), in_scope(event.reference.clone().into())),
        ]);
        fields.extend((!event.values.is_empty()).then(|| ("data", in_scope(event.values.clone().into()))));
        let cursor = Value::runtime(Event::new(fields.clone()));
        if matches!(event.action, EventAction::Add | EventAction::Remove) {
            return Ok([cursor.clone(), cursor]);
        }
        let mut own = |version: &Option<dunlin_model::Document>| {
            version
                .as_ref()
                .map_or(Ok(Object::new()), |it| self.within(database, |transaction| transaction.v4_fields(it)))
        };
        let patch = Change::patch(&own(&event.before)?, &own(&event.after)?);
        fields.insert("data", in_scope(patch.get("data").cloned().unwrap_or_default()));
        Ok([cursor, Value::runtime(Event::new(fields))])
    }
}
