//! Values as documents hold them.
//!
//! Each value is a tag byte and a payload. Short strings and small integers fit their length or value in the tag.
//! Arrays and objects give the number of their items, and a field is a name, encoded as a string, then a value. So one
//! field is found by stepping over the others, with no allocation and no recursion.

use dunlin_kv::Timestamp;

use super::Writer;
use super::parts::Part;
use crate::value::with_stack;
use crate::{
    CollectionId, Date, Error, MAX_DOCUMENT_BYTES, MAX_VALUE_DEPTH, Object, Path, Rank, Reference, Result, Step, Text,
    Time, V4Lambda, Value,
};

const NULL: u8 = 0x00;
const FALSE: u8 = 0x01;
const TRUE: u8 = 0x02;
const INTEGER: u8 = 0x03;
const DOUBLE: u8 = 0x04;
const STRING: u8 = 0x05;
const BYTES: u8 = 0x06;
const TIME: u8 = 0x07;
const COMMIT_TIME: u8 = 0x08;
const DATE: u8 = 0x09;
const UUID: u8 = 0x0A;
const ARRAY: u8 = 0x0B;
const OBJECT: u8 = 0x0C;
const REFERENCE: u8 = 0x0D;
const V4_LAMBDA: u8 = 0x0E;
const COMMIT_MICROS: u8 = 0x0F;
/// Plus an integer from 0 to 63.
const SMALL_INTEGER: u8 = 0x40;
/// Plus a length from 0 to 127.
const SHORT_STRING: u8 = 0x80;

/// Why a value was not written.
enum Refusal {
    /// The steps to it are collected on the way out, so they are in reverse.
    Unstorable(Value, Vec<Step>),
    TooDeep,
    TooLarge,
}

impl Refusal {
    fn inside(mut self, step: Step) -> Self {
        if let Self::Unstorable(_, steps) = &mut self {
            steps.push(step);
        }
        self
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Unstorable(value, _) if value.rank() == Rank::Function => {
                Self::Unstorable("Anonymous functions cannot be stored. Use a string of FQL instead.".to_owned())
            }
            Refusal::Unstorable(value, steps) => {
                let path = Path(steps.into_iter().rev().collect());
                Self::Unstorable(format!(
                    "Value at `{path}` has type {}, which cannot be persisted.",
                    value.type_name()
                ))
            }
            Refusal::TooDeep => Self::ValueTooLarge(format!("a document may nest only {MAX_VALUE_DEPTH} levels deep")),
            Refusal::TooLarge => {
                Self::too_large(format!("Document size exceeds the limit of {MAX_DOCUMENT_BYTES} bytes."))
            }
        }
    }
}

/// `value` as it would read back from a document.
pub(crate) fn normalize(value: &Value) -> Result<Value> {
    if matches!(value, Value::Int(_) | Value::String(_) | Value::Boolean(_)) {
        return Ok(value.clone());
    }
    let mut writer = Writer::default();
    writer.value(value)?;
    Reader(&writer.bytes).value().ok_or_else(|| Error::damaged("value"))
}

impl Writer {
    /// Appends `value`, less the null fields of its objects.
    pub(crate) fn value(&mut self, value: &Value) -> Result<()> {
        Ok(self.nested_value(value, 0)?)
    }

    fn nested_value(&mut self, value: &Value, depth: usize) -> Result<(), Refusal> {
        let unstorable = || Refusal::Unstorable(value.clone(), Vec::new());
        match value {
            Value::Null => self.byte(NULL),
            Value::Boolean(boolean) => self.byte(if *boolean { TRUE } else { FALSE }),
            Value::Int(number) => self.integer((*number).into()),
            Value::Long(number) => self.integer(*number),
            Value::Double(number) => self.tagged(DOUBLE).slice(&number.to_be_bytes()),
            Value::String(text) => self.string(text),
            Value::Bytes(bytes) => self.tagged(BYTES).unsigned(bytes.len() as u64).slice(bytes),
            Value::Time(time) => self.tagged(TIME).time(*time),
            Value::TransactionTime => self.tagged(COMMIT_TIME).timestamp(Timestamp::PENDING),
            Value::Date(date) => self.tagged(DATE).signed(date.days()),
            Value::Uuid(uuid) => self.tagged(UUID).slice(&uuid.to_be_bytes()),
            Value::Array(_) | Value::Object(_) if depth >= MAX_VALUE_DEPTH => return Err(Refusal::TooDeep),
            Value::Array(elements) => with_stack(|| self.array(elements, depth + 1))?,
            Value::Object(object) => with_stack(|| self.object(object, depth + 1))?,
            Value::Reference(reference) if reference.id == Reference::NO_ID && reference.name().is_some() => {
                return Err(unstorable());
            }
            Value::Reference(reference) => {
                self.tagged(REFERENCE).unsigned(reference.collection.0.into()).signed(reference.id);
            }
            Value::Id(_) => return Err(unstorable()),
            Value::Runtime(_) if value.is_commit_micros() => self.tagged(COMMIT_MICROS).timestamp(Timestamp::PENDING),
            Value::Runtime(runtime) => match value.downcast::<V4Lambda>() {
                Some(lambda) => {
                    self.tagged(V4_LAMBDA).string(&lambda.api_version);
                    self.string(&lambda.json);
                }
                None => self.nested_value(&runtime.plain().ok_or_else(unstorable)?, depth)?,
            },
        }
        if self.len() > MAX_DOCUMENT_BYTES { Err(Refusal::TooLarge) } else { Ok(()) }
    }

    fn array(&mut self, elements: &[Value], depth: usize) -> Result<(), Refusal> {
        self.tagged(ARRAY).unsigned(elements.len() as u64);
        elements.iter().enumerate().try_for_each(|(index, element)| {
            self.nested_value(element, depth).map_err(|refusal| refusal.inside(Step::Index(index)))
        })
    }

    fn object(&mut self, object: &Object, depth: usize) -> Result<(), Refusal> {
        let mut fields = object.iter().filter(|(_, value)| !value.plain().is_null());
        self.tagged(OBJECT).unsigned(fields.clone().count() as u64);
        fields.try_for_each(|(name, value)| {
            self.string(name);
            self.nested_value(value, depth).map_err(|refusal| refusal.inside(Step::Field(name.clone())))
        })
    }

    fn integer(&mut self, number: i64) {
        match number {
            0..0x40 => self.byte(SMALL_INTEGER + number as u8),
            _ => self.tagged(INTEGER).signed(number),
        }
    }

    fn string(&mut self, text: &str) {
        match text.len() {
            length @ 0..0x80 => self.tagged(SHORT_STRING + length as u8),
            length => self.tagged(STRING).unsigned(length as u64),
        }
        .slice(text.as_bytes());
    }

    pub(super) fn time(&mut self, time: Time) {
        self.signed(time.seconds());
        self.unsigned(time.subsecond_nanos().into());
    }

    pub(super) fn tagged(&mut self, tag: u8) -> &mut Self {
        self.byte(tag);
        self
    }

    /// LEB128: seven bits to a byte, lowest first.
    fn unsigned(&mut self, mut number: u64) -> &mut Self {
        while number >= 0x80 {
            self.byte(number as u8 | 0x80);
            number >>= 7;
        }
        self.tagged(number as u8)
    }

    /// Zigzag, so that small negative numbers are short too.
    fn signed(&mut self, number: i64) {
        self.unsigned(((number << 1) ^ (number >> 63)).cast_unsigned());
    }
}

/// The bytes that remain to be read. Each method gives `None` if they are damaged.
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn value(&mut self) -> Option<Value> {
        self.nested_value(0)
    }

    /// Decodes only the field `name` of the object that comes next. The inner `None` says that it has no such field.
    pub(crate) fn field(&mut self, name: &str) -> Option<Option<Value>> {
        (self.byte()? == OBJECT).then_some(())?;
        for _ in 0..self.length()? {
            if self.name()? == name.as_bytes() {
                return self.value().map(Some);
            }
            self.skip()?;
        }
        Some(None)
    }

    pub(super) fn part(&mut self) -> Option<Part<'a>> {
        Some(match *self.0.first()? {
            STRING | SHORT_STRING.. => Part::String(str::from_utf8(self.name()?).ok()?),
            ARRAY => Part::Array(self.byte().and_then(|_| self.length())?),
            OBJECT => Part::Object(self.byte().and_then(|_| self.length())?),
            _ => Part::Other(self.value()?),
        })
    }

    fn nested_value(&mut self, depth: usize) -> Option<Value> {
        Some(match self.byte()? {
            NULL => Value::Null,
            FALSE => Value::Boolean(false),
            TRUE => Value::Boolean(true),
            INTEGER => Value::integer(self.signed()?),
            tag @ SMALL_INTEGER..SHORT_STRING => Value::Int((tag - SMALL_INTEGER).into()),
            DOUBLE => Value::Double(f64::from_be_bytes(self.array()?)),
            BYTES => self.sized()?.into(),
            TIME => Value::Time(self.time()?),
            COMMIT_TIME => self.timestamp()?.into(),
            DATE => Value::Date(Date::from_days(self.signed()?)?),
            UUID => Value::Uuid(u128::from_be_bytes(self.array()?)),
            ARRAY | OBJECT if depth >= MAX_VALUE_DEPTH => return None,
            ARRAY => with_stack(|| self.items(|reader| reader.nested_value(depth + 1)))?.into(),
            OBJECT => {
                let field = |reader: &mut Self| Some((text(reader.name()?)?, reader.nested_value(depth + 1)?));
                Object::from_distinct(with_stack(|| self.items(field))?).into()
            }
            REFERENCE => Reference::new(CollectionId(self.unsigned()?.try_into().ok()?), self.signed()?).into(),
            V4_LAMBDA => Value::runtime(V4Lambda { api_version: text(self.name()?)?, json: text(self.name()?)? }),
            COMMIT_MICROS => Value::micros(self.timestamp()?),
            tag => Value::String(text(self.string(tag)?)?),
        })
    }

    fn items<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let count = self.length()?;
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(item(self)?);
        }
        Some(items)
    }

    fn skip(&mut self) -> Option<()> {
        let mut remaining = 1;
        while remaining > 0 {
            remaining -= 1;
            match self.byte()? {
                NULL | FALSE | TRUE | SMALL_INTEGER..SHORT_STRING => {}
                INTEGER | DATE => _ = self.unsigned()?,
                TIME | REFERENCE => _ = (self.unsigned()?, self.unsigned()?),
                DOUBLE | COMMIT_TIME | COMMIT_MICROS => _ = self.take(8)?,
                V4_LAMBDA => remaining += 2,
                UUID => _ = self.take(16)?,
                BYTES => _ = self.sized()?,
                ARRAY => remaining += self.length()?,
                OBJECT => remaining += 2 * self.length()?,
                tag => _ = self.string(tag)?,
            }
        }
        Some(())
    }

    fn name(&mut self) -> Option<&'a [u8]> {
        let tag = self.byte()?;
        self.string(tag)
    }

    fn string(&mut self, tag: u8) -> Option<&'a [u8]> {
        if tag == STRING { self.sized() } else { self.take(tag.checked_sub(SHORT_STRING)?.into()) }
    }

    fn sized(&mut self) -> Option<&'a [u8]> {
        let length = self.length()?;
        self.take(length)
    }

    /// A count of things that each take at least one of the remaining bytes.
    fn length(&mut self) -> Option<usize> {
        self.unsigned()?.try_into().ok().filter(|&length| length <= self.0.len())
    }

    pub(super) fn time(&mut self) -> Option<Time> {
        Time::new(self.signed()?, self.unsigned()?.try_into().ok()?)
    }

    pub(super) fn timestamp(&mut self) -> Option<Timestamp> {
        Some(Timestamp::from_micros(i64::from_be_bytes(self.array()?)))
    }

    fn signed(&mut self) -> Option<i64> {
        let zigzag = self.unsigned()?;
        Some((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed())
    }

    fn unsigned(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    pub(super) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }
}

fn text(bytes: &[u8]) -> Option<Text> {
    str::from_utf8(bytes).ok().map(Text::new)
}
