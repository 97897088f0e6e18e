//! Writing sets, and all that they hold, as bytes. Integers are zigzag varints.

use dunlin_model::{Role, Timestamp, Value};

use super::{Cursor, role_tag, step_tag, value_tag};
use crate::document::View;
use crate::function::{BoundMethod, Closure};
use crate::limits::{MAX_CURSOR_BYTES, MAX_CURSOR_DEPTH, with_stack};
use crate::module::{ModuleRole, ModuleValue};
use crate::set::{Scan, Step};
use crate::stored::UserFunction;
use crate::{Document, EventSource, Failure, Result, Set, Stage};

#[derive(Default)]
pub(crate) struct Encoder {
    bytes: Vec<u8>,
    depth: usize,
}

impl Encoder {
    pub(super) fn finish(self) -> Vec<u8> {
        self.bytes
    }

    fn nested(&mut self, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.depth >= MAX_CURSOR_DEPTH {
            return Err(Failure::value_too_large(format!("cursor nesting exceeds limit {MAX_CURSOR_DEPTH}")));
        }
        self.depth += 1;
        with_stack(|| write(self))?;
        self.depth -= 1;
        if self.bytes.len() > MAX_CURSOR_BYTES {
            return Err(Failure::value_too_large(format!("cursor size exceeds limit {MAX_CURSOR_BYTES}")));
        }
        Ok(())
    }

    fn byte(&mut self, byte: impl Into<u8>) -> &mut Self {
        self.bytes.push(byte.into());
        self
    }

    fn integer(&mut self, number: impl Into<i128>) -> &mut Self {
        let number = number.into();
        let mut rest = (number << 1 ^ number >> 127).cast_unsigned();
        while rest >= 0x80 {
            self.bytes.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.byte(rest as u8)
    }

    pub(super) fn count(&mut self, count: usize) -> &mut Self {
        self.integer(count as u64)
    }

    fn blob(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.count(bytes.as_ref().len()).bytes.extend(bytes.as_ref());
        self
    }

    fn optional_blob(&mut self, bytes: Option<impl AsRef<[u8]>>) -> &mut Self {
        match bytes {
            Some(bytes) => self.byte(true).blob(bytes),
            None => self.byte(false),
        }
    }

    pub(super) fn maker(&mut self, role: Role) -> &mut Self {
        match role {
            Role::Admin => self,
            Role::Server => self.byte(role_tag::SERVER),
            Role::ServerReadOnly => self.byte(role_tag::SERVER_READ_ONLY),
            Role::User(id) => self.byte(role_tag::USER).integer(id),
            Role::Client | Role::Granted | Role::Predicate => self.byte(role_tag::OTHER),
        }
    }

    fn time(&mut self, time: Option<Timestamp>) -> &mut Self {
        match time {
            Some(time) => self.byte(true).integer(time.micros()),
            None => self.byte(false),
        }
    }

    fn values(&mut self, values: &[Value]) -> Result<()> {
        self.count(values.len());
        values.iter().try_for_each(|value| self.value(value))
    }

    pub(crate) fn value(&mut self, value: &Value) -> Result<()> {
        use value_tag::*;
        self.nested(|this| {
            match value {
                Value::Null => this.byte(NULL),
                Value::Boolean(boolean) => this.byte(BOOLEAN).byte(*boolean),
                Value::Int(number) => this.byte(INT).integer(*number),
                Value::Long(number) => this.byte(LONG).integer(*number),
                Value::Double(number) => this.byte(DOUBLE).integer(number.to_bits()),
                Value::String(text) => this.byte(STRING).blob(text.as_str()),
                Value::Bytes(bytes) => this.byte(BYTES).blob(bytes),
                Value::Time(time) => this.byte(TIME).integer(time.nanos()),
                Value::TransactionTime => this.byte(TRANSACTION_TIME),
                Value::Date(date) => this.byte(DATE).integer(date.days()),
                Value::Uuid(uuid) => this.byte(UUID).integer(uuid.cast_signed()),
                Value::Id(id) => this.byte(ID).integer(*id),
                Value::Array(elements) => return this.byte(ARRAY).values(elements),
                Value::Object(object) => {
                    this.byte(OBJECT).count(object.len());
                    return object.iter().try_for_each(|(name, value)| this.blob(name.as_str()).value(value));
                }
                Value::Reference(_) | Value::Runtime(_) => return this.special(value),
            };
            Ok(())
        })
    }

    fn special(&mut self, value: &Value) -> Result<()> {
        use value_tag::*;
        if let Some(Document { reference, view }) = Document::of(value) {
            self.byte(DOCUMENT).integer(reference.collection.0).integer(reference.id);
            self.optional_blob(reference.name().map(|name| name.as_str()));
            self.time(if let View::At(time) = view { Some(time) } else { None });
        } else if let Some(module) = value.downcast::<ModuleValue>() {
            match module.role {
                ModuleRole::Builtin(module) => self.byte(MODULE).blob(module.name),
                ModuleRole::Collection(id) => self.byte(COLLECTION).integer(id.0).blob(module.name.name.as_str()),
                ModuleRole::DeletedCollection => self.byte(DELETED_COLLECTION),
            };
        } else if let Some(Cursor(token)) = value.downcast() {
            self.byte(CURSOR).integer(token.snapshot.micros()).blob(&token.body);
        } else if let Some(source) = value.downcast() {
            self.byte(EVENT_SOURCE).event_source(source)?;
        } else if let Some(closure) = value.downcast() {
            self.byte(CLOSURE).closure(closure)?;
        } else if let Some(method) = value.downcast::<BoundMethod>() {
            self.byte(METHOD).blob(method.name.as_str()).value(&method.receiver)?;
        } else if let Some(UserFunction { name, definition }) = value.downcast() {
            self.byte(USER_FUNCTION).integer(definition.id).blob(name.as_str());
        } else {
            self.byte(SET).set(value.downcast().ok_or_else(|| Failure::type_mismatch("Set<Any>", value))?)?;
        }
        Ok(())
    }

    pub(crate) fn closure(&mut self, closure: &Closure) -> Result<()> {
        self.blob(closure.lambda.to_string()).count(closure.captured.len());
        closure.captured.iter().try_for_each(|variable| self.blob(&*variable.name).value(&variable.value))
    }

    pub(crate) fn event_source(&mut self, source: &EventSource) -> Result<()> {
        self.count(source.fields.len());
        for path in &source.fields {
            self.count(path.0.len());
            for step in &path.0 {
                match step {
                    dunlin_model::Step::Field(name) => self.byte(true).blob(name.as_str()),
                    dunlin_model::Step::Index(index) => self.byte(false).count(*index),
                };
            }
        }
        self.set(&source.set)
    }

    fn stage(&mut self, stage: &Stage) -> Result<()> {
        self.time(stage.time).value(&stage.function)
    }

    pub(crate) fn set(&mut self, set: &Set) -> Result<()> {
        use step_tag::*;
        self.nested(|this| match set.step() {
            Step::Elements(array, range) => this.byte(ELEMENTS).values(&array[range.clone()]),
            Step::Sequence(range) => {
                this.byte(SEQUENCE).integer(range.start).integer(range.end);
                Ok(())
            }
            Step::Scan(scan) => this.byte(SCAN).scan(scan),
            Step::Concat(sets) => {
                this.byte(CONCAT).count(sets.len());
                sets.iter().try_for_each(|set| this.set(set))
            }
            Step::Reverse(inner) => this.byte(REVERSE).set(inner),
            Step::Distinct(inner) => this.byte(DISTINCT).set(inner),
            Step::Take(inner, count) => this.byte(TAKE).count(*count).set(inner),
            Step::Drop(inner, count) => this.byte(DROP).count(*count).set(inner),
            Step::PageSize(inner, size) => this.byte(PAGE_SIZE).count(*size).set(inner),
            Step::Order(inner, orderings) => {
                this.byte(ORDER).set(inner)?;
                this.count(orderings.len());
                orderings.iter().try_for_each(|ordering| this.byte(ordering.is_descending).stage(&ordering.accessor))
            }
            Step::Filter(inner, stage) => this.byte(FILTER).set(inner).and_then(|()| this.stage(stage)),
            Step::Group(inner, stage) => this.byte(GROUP).set(inner).and_then(|()| this.stage(stage)),
            Step::Map(inner, stage) => this.byte(MAP).set(inner).and_then(|()| this.stage(stage)),
            Step::FlatMap(inner, stage) => this.byte(FLAT_MAP).set(inner).and_then(|()| this.stage(stage)),
        })
    }

    fn scan(&mut self, scan: &Scan) -> Result<()> {
        let selection = &scan.selection;
        self.time(scan.time).byte(scan.is_reversed).optional_blob(scan.after.as_ref());
        self.integer(selection.collection.0).optional_blob(selection.index.as_deref());
        [&selection.terms, &selection.from, &selection.to].into_iter().try_for_each(|values| self.values(values))
    }
}
