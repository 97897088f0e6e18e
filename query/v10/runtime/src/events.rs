//! Event sources: a set whose changes are wanted, in place of its elements.
//!
//! The model says whether a document was in the underlying collection or index on each side of a change. The set's
//! functions are run on both sides, each at its own time, and the event follows from where an element comes out:
//!
//! | Before | After | Event | Its data |
//! |---|---|---|---|
//! | no | yes | add | after |
//! | yes | yes | update | after |
//! | yes | no | remove | before |

use std::cmp::Ordering;

use dunlin_model::{
    DocumentChange, Error, Index, Path, Rank, RuntimeValue, Selection, Side, Step as PathStep, Subject, Text,
    Timestamp, Value, Watch,
};

use crate::cursor::compare_encodings;
use crate::document::View;
use crate::effect::Context;
use crate::evaluate::verdict;
use crate::function::Closure;
use crate::set::{Scan, Step};
use crate::{Document, Effect, Failure, FromValue, Interpreter, Output, Result, Set, Stage, same};

const UNDER_AT: &str = "streaming is not supported for sets created within an `at()` expression.";

/// What `eventSource` and `eventsOn` give.
#[derive(Debug, Clone)]
pub struct EventSource {
    pub(crate) set: Set,
    /// The fields whose changes count. Without any, all do.
    pub(crate) fields: Vec<Path>,
}

/// What a change did to a set.
#[derive(Debug)]
pub struct Event {
    /// `add`, `update` or `remove`.
    pub kind: &'static str,
    /// The element.
    pub data: Output,
}

/// A set that can be streamed, taken apart.
struct Pipeline<'a> {
    subject: Subject,
    /// Innermost first, each with whether it is a filter.
    stages: Vec<(&'a Stage, bool)>,
}

impl EventSource {
    /// The same events, of the set that `change` makes of its own.
    #[must_use]
    pub fn with(&self, change: impl FnOnce(Set) -> Set) -> Self {
        Self { set: change(self.set.clone()), fields: self.fields.clone() }
    }

    /// The path that `function` is, if it is written as one: `.place.rows[0]`.
    pub fn path_of(function: &Value) -> Option<Path> {
        let lambda = &function.downcast::<Closure>()?.lambda;
        Path::parse(&lambda.is_short().then(|| lambda.to_string())?)
    }
}

impl From<EventSource> for Value {
    fn from(source: EventSource) -> Self {
        Self::runtime(source)
    }
}

impl<'a> FromValue<'a> for &'a EventSource {
    const EXPECTED: &'static str = "EventSource<Any>";

    fn from_value(value: &'a Value) -> Option<Self> {
        value.downcast()
    }
}

impl RuntimeValue for EventSource {
    fn type_name(&self) -> Text {
        Text::new_static("EventSource<Any>")
    }

    fn rank(&self) -> Rank {
        Rank::EventSource
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        Some(compare_encodings(self, other.downcast()?, |encoder, source| encoder.event_source(source)))
    }
}

impl<'a> Pipeline<'a> {
    /// Fails with the reason why `set` cannot be streamed.
    fn of(mut set: &'a Set) -> std::result::Result<Self, &'static str> {
        let mut stages = Vec::new();
        let subject = loop {
            set = match set.step() {
                Step::Filter(_, stage) | Step::Map(_, stage) if stage.time.is_some() => return Err(UNDER_AT),
                step @ (Step::Filter(inner, stage) | Step::Map(inner, stage)) => {
                    stages.push((stage, matches!(step, Step::Filter(..))));
                    inner
                }
                Step::PageSize(inner, _) => inner,
                Step::Scan(scan) => break scanned(scan)?,
                Step::Elements(array, range) => break single(&array[range.clone()])?,
                Step::Sequence(_) => return Err("streaming is not supported on sets created from `Set.sequence()`."),
                Step::Concat(_) => return Err("streaming is not supported on concatenated sets."),
                Step::Reverse(_) => return Err("streaming is not supported on sets that have been reversed."),
                Step::Take(..) => return Err("streaming is not supported on sets returned from `.take()`."),
                Step::Drop(..) => return Err("streaming is not supported on sets returned from `.drop()`."),
                Step::Distinct(_) => return Err("streaming is not supported on distinct sets."),
                Step::Order(..) => return Err("streaming is not supported on sets returned from `.order()`."),
                Step::Group(..) => return Err("streaming is not supported on sets returned from `.groupBy()`."),
                Step::FlatMap(..) => return Err("streaming is not supported on `.flatMap()` sets."),
            };
        };
        stages.reverse();
        Ok(Self { subject, stages })
    }
}

fn scanned(Scan { selection, time, .. }: &Scan) -> std::result::Result<Subject, &'static str> {
    if time.is_some() {
        Err(UNDER_AT)
    } else if !selection.from.is_empty() || !selection.to.is_empty() {
        Err("range queries are not supported yet, use `.where()` method instead.")
    } else if selection.collection.is_native() {
        Err("only collections and user defined indexes are streamable.")
    } else {
        Ok(Subject::Set(Selection::clone(selection)))
    }
}

fn single(elements: &[Value]) -> std::result::Result<Subject, &'static str> {
    let [element] = elements else { return Err("streaming is not supported on array sets.") };
    match Document::of(element) {
        Some(Document { view: View::At(_), .. }) => Err(UNDER_AT),
        Some(document) => Ok(Subject::Document(document.reference)),
        None => Err("streaming on `Set.single()` is only supported if its element is a document."),
    }
}

fn invalid_receiver(method: &str, reason: &str) -> Failure {
    Failure::new("invalid_receiver", format!("can't call `.{method}()` because {reason}"))
}

fn check_covered(index: &Index, fields: &[Path]) -> Result<()> {
    let covers = |path: &Path| index.terms.iter().chain(&index.values).any(|field| field.path == *path);
    let is_watchable = |path: &&Path| covers(path) || **path == "id".into() || covers(&"ts".into());
    let missing: Vec<_> = fields.iter().filter(|path| !is_watchable(path)).map(|path| format!("`{path}`")).collect();
    if missing.is_empty() {
        return Ok(());
    }
    Err(Failure::invalid_argument(
        "fields",
        format!("{} not covered by the `{}` index.", missing.join(", "), index.name),
    ))
}

impl Interpreter<'_> {
    /// The events of `set`, for a call of `method`. With `fields`, only those that change one of them.
    pub fn event_source(&mut self, method: &str, set: &Set, fields: Option<Vec<Path>>) -> Result<EventSource> {
        let Pipeline { subject, .. } = Pipeline::of(set).map_err(|reason| invalid_receiver(method, reason))?;
        if self.state.context.at_time.is_some() {
            return Err(invalid_receiver(method, UNDER_AT));
        }
        self.check_streamable(&subject)?;
        if let Some(fields) = &fields {
            if !matches!(set.step(), Step::Scan(_) | Step::Elements(..)) {
                return Err(invalid_receiver("changesOn", "it was not called on the source set."));
            }
            if let Subject::Set(Selection { collection, index: Some(name), .. }) = &subject
                && let Some(index) = self.schema().collection(*collection).and_then(|it| it.index(name))
            {
                check_covered(index, fields)?;
            }
        }
        Ok(EventSource { set: set.clone(), fields: fields.unwrap_or_default() })
    }

    fn check_streamable(&mut self, subject: &Subject) -> Result<()> {
        let message = match subject {
            Subject::Document(reference) if !self.transaction().may_read(reference)? => {
                "Insufficient privileges to create a stream on the source document.".to_owned()
            }
            Subject::Set(Selection { collection, .. }) if !self.transaction().can_read(*collection) => {
                let name = self.collection_name(*collection).unwrap_or_default();
                format!("Insufficient privileges to read from collection {name}.")
            }
            _ => return Ok(()),
        };
        Err(Failure::new("permission_denied", message))
    }

    /// Prepares to follow `source`, whoever made it, as the caller.
    pub fn watch(&mut self, source: &EventSource) -> dunlin_model::Result<Watch> {
        let subject = Pipeline::of(&source.set).map_err(|reason| invalid_receiver("eventSource", reason))?.subject;
        if let Subject::Set(Selection { collection, .. }) = &subject
            && self.schema().collection(*collection).is_none()
        {
            return Err(Error::from(Failure::new(
                "invalid_request",
                "The collection of the event source was deleted.",
            )));
        }
        self.transaction().watch(&subject)
    }

    /// What the caller sees of `change` in `source`, which `watch` was made for.
    pub fn event(&mut self, source: &EventSource, watch: &Watch, change: &DocumentChange) -> Result<Option<Event>> {
        let [was_member, is_member] = self.transaction.presence(watch, change)?;
        if !was_member && !is_member {
            return Ok(None);
        }
        let (before, after) = (self.visible(change, Side::Before)?, self.visible(change, Side::After)?);
        if !self.touches(&source.fields, change, [&before, &after], is_member)? {
            return Ok(None);
        }
        let stages = Pipeline::of(&source.set).map_err(|reason| invalid_receiver("eventSource", reason))?.stages;
        let (then, now) = (change.time_of(Side::Before), change.time());
        let new = self.replaying(now, |this| this.element(&stages, after.filter(|_| is_member)))?;
        let old = self.replaying(then, |this| this.element(&stages, before.filter(|_| was_member)))?;
        let (kind, element, time) = match (old, new) {
            (None, None) => return Ok(None),
            (None, Some(new)) => ("add", new, now),
            (Some(_), Some(new)) => ("update", new, now),
            (Some(old), None) => ("remove", old, then),
        };
        Ok(Some(Event { kind, data: self.replaying(time, |this| this.materialize(&element))? }))
    }

    fn visible(&mut self, change: &DocumentChange, side: Side) -> Result<Option<Value>> {
        Ok(self.transaction.visible_version(change, side)?.map(|_| change.reference().into()))
    }

    /// Runs `work` on the data as it was at `time`.
    fn replaying<T>(&mut self, time: Timestamp, work: impl FnOnce(&mut Self) -> T) -> T {
        self.within(Context { cursor_time: Some(time), ..Context::QUERY }.limited(Effect::Read, "events"), work)
    }

    /// As in Fauna, a removal counts if the document had all the `fields`, and any other change if it alters one.
    fn touches(
        &mut self,
        fields: &[Path],
        change: &DocumentChange,
        [before, after]: [&Option<Value>; 2],
        is_member: bool,
    ) -> Result<bool> {
        for path in fields {
            let old = self.replaying(change.time_of(Side::Before), |this| this.watched_value(before.as_ref(), path))?;
            if !is_member && old.is_null() {
                return Ok(false);
            }
            if is_member
                && !same(&old, &self.replaying(change.time(), |this| this.watched_value(after.as_ref(), path))?)
            {
                return Ok(true);
            }
        }
        Ok(fields.is_empty() || !is_member)
    }

    /// The value at `path` in `document`, or null. It follows no reference.
    fn watched_value(&mut self, document: Option<&Value>, path: &Path) -> Result<Value> {
        let (Some(document), [PathStep::Field(name), steps @ ..]) = (document, &path.0[..]) else {
            return Ok(Value::Null);
        };
        let start = self.field(document, name)?.unwrap_or_default();
        Ok(steps.iter().try_fold(&start, |value, step| step.select(value)).cloned().unwrap_or_default())
    }

    /// What `stages` make of `document`, unless one of them leaves it out.
    fn element(&mut self, stages: &[(&Stage, bool)], document: Option<Value>) -> Result<Option<Value>> {
        let Some(mut element) = document else { return Ok(None) };
        for (stage, is_filter) in stages {
            if !is_filter {
                element = self.run_stage(stage, &element, Ok)?;
            } else if !self.run_stage(stage, &element, |result| verdict(&result))? {
                return Ok(None);
            }
        }
        Ok(Some(element))
    }
}
