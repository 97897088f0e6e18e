//! Cursors, in Fauna's format: base64 of a CBOR tag for the direction, and then the FQL cursor.
//!
//! ```text
//! D8 33   81   D8 34 61 "7"  81 64 "Boat"  81 67 "classes"  80 80 80 80
//! after   [    a reference: its id, its collection, and the kind of that    ]
//! ```
//!
//! They are not signed: whatever one holds, it only bounds a read that the caller may make.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dunlin_model::{CollectionId, Date, Object, Reference, Schema, Time, Value};

const MAX_DEPTH: usize = 32;

const UNSIGNED: u8 = 0;
const NEGATIVE: u8 = 1;
const BYTES: u8 = 2;
const TEXT: u8 = 3;
const ARRAY: u8 = 4;
const MAP: u8 = 5;
const TAG: u8 = 6;
const SIMPLE: u8 = 7;

const FALSE: u64 = 20;
const TRUE: u64 = 21;
const NULL: u64 = 22;
const DOUBLE_HEAD: u8 = 0xFB;

const TIME_TAG: u64 = 0;
const UUID_TAG: u64 = 37;
const BEFORE_TAG: u64 = 0x32;
const AFTER_TAG: u64 = 0x33;
const DOCUMENT_TAG: u64 = 0x34;
/// A reference into a collection that users have no name for: the two ids.
const REFERENCE_TAG: u64 = 0x35;
const DATE_TAG: u64 = 1004;

const DOCUMENT_END: &[u8] = b"\x81\x67classes\x80\x80\x80\x80";

/// Which page a cursor leads to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    After,
    Before,
}

/// `None` if `place` holds something that has no stored form, or is not yet known.
pub(crate) fn encode(schema: &Schema, side: Side, place: &Value) -> Option<String> {
    let mut writer = Writer { schema, bytes: Vec::with_capacity(64) };
    writer.head(TAG, if side == Side::After { AFTER_TAG } else { BEFORE_TAG });
    writer.value(place, MAX_DEPTH)?;
    Some(STANDARD.encode(writer.bytes))
}

pub(crate) fn decode(schema: &Schema, cursor: &str) -> Option<(Side, Value)> {
    let bytes = STANDARD.decode(cursor).ok()?;
    let mut reader = Reader { schema, bytes: &bytes };
    let side = match reader.head()? {
        (TAG, AFTER_TAG) => Side::After,
        (TAG, BEFORE_TAG) => Side::Before,
        _ => return None,
    };
    let place = reader.value(MAX_DEPTH)?;
    reader.bytes.is_empty().then_some((side, place))
}

struct Writer<'a> {
    schema: &'a Schema,
    bytes: Vec<u8>,
}

impl Writer<'_> {
    fn head(&mut self, kind: u8, number: u64) {
        let (marker, width) = match number {
            0..24 => (number as u8, 0),
            24..=0xFF => (24, 1),
            0x100..=0xFFFF => (25, 2),
            0x1_0000..=0xFFFF_FFFF => (26, 4),
            _ => (27, 8),
        };
        self.bytes.push(kind << 5 | marker);
        self.bytes.extend(&number.to_be_bytes()[8 - width..]);
    }

    fn string(&mut self, kind: u8, contents: impl AsRef<[u8]>) {
        self.head(kind, contents.as_ref().len() as u64);
        self.bytes.extend(contents.as_ref());
    }

    fn tagged(&mut self, tag: u64, kind: u8, contents: impl AsRef<[u8]>) {
        self.head(TAG, tag);
        self.string(kind, contents);
    }

    fn integer(&mut self, number: i64) {
        let (kind, magnitude) = if number < 0 { (NEGATIVE, !number) } else { (UNSIGNED, number) };
        self.head(kind, magnitude.cast_unsigned());
    }

    fn value(&mut self, value: &Value, depth: usize) -> Option<()> {
        let depth = depth.checked_sub(1)?;
        match &*value.plain() {
            Value::Null => self.head(SIMPLE, NULL),
            Value::Boolean(boolean) => self.head(SIMPLE, if *boolean { TRUE } else { FALSE }),
            Value::Int(number) => self.integer((*number).into()),
            Value::Long(number) | Value::Id(number) => self.integer(*number),
            Value::Double(number) => self.bytes.extend([DOUBLE_HEAD].into_iter().chain(number.to_be_bytes())),
            Value::String(text) => self.string(TEXT, text.as_bytes()),
            Value::Bytes(bytes) => self.string(BYTES, bytes),
            Value::Time(time) => self.tagged(TIME_TAG, TEXT, time.to_string()),
            Value::Date(date) => self.tagged(DATE_TAG, TEXT, date.to_string()),
            Value::Uuid(uuid) => self.tagged(UUID_TAG, BYTES, uuid.to_be_bytes()),
            Value::Reference(reference) => self.reference(reference),
            Value::Array(elements) => {
                self.head(ARRAY, elements.len() as u64);
                elements.iter().try_for_each(|element| self.value(element, depth))?;
            }
            Value::Object(fields) => {
                self.head(MAP, fields.len() as u64);
                for (name, value) in fields {
                    self.string(TEXT, name.as_bytes());
                    self.value(value, depth)?;
                }
            }
            Value::TransactionTime | Value::Runtime(_) => return None,
        }
        Some(())
    }

    fn reference(&mut self, reference: &Reference) {
        match self.schema.collection(reference.collection).filter(|collection| !collection.id.is_native()) {
            Some(collection) => {
                self.tagged(DOCUMENT_TAG, TEXT, reference.id.to_string());
                self.head(ARRAY, 1);
                self.string(TEXT, collection.name.as_bytes());
                self.bytes.extend(DOCUMENT_END);
            }
            None => {
                self.head(TAG, REFERENCE_TAG);
                self.head(ARRAY, 2);
                self.integer(reference.collection.0.into());
                self.integer(reference.id);
            }
        }
    }
}

struct Reader<'a> {
    schema: &'a Schema,
    bytes: &'a [u8],
}

impl<'a> Reader<'a> {
    fn take(&mut self, count: u64) -> Option<&'a [u8]> {
        self.bytes.split_off(..usize::try_from(count).ok()?)
    }

    fn head(&mut self) -> Option<(u8, u64)> {
        let first = *self.bytes.split_off_first()?;
        let number = match first & 31 {
            small @ 0..24 => small.into(),
            wide @ 24..28 => self.take(1 << (wide - 24))?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)),
            _ => return None,
        };
        Some((first >> 5, number))
    }

    fn string(&mut self, kind: u8) -> Option<&'a [u8]> {
        let (_, length) = self.head().filter(|head| head.0 == kind)?;
        self.take(length)
    }

    fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.string(TEXT)?).ok()
    }

    fn value(&mut self, depth: usize) -> Option<Value> {
        let (depth, is_double) = (depth.checked_sub(1)?, self.bytes.first() == Some(&DOUBLE_HEAD));
        Some(match self.head()? {
            (_, bits) if is_double => f64::from_bits(bits).into(),
            (UNSIGNED, number) => Value::integer(number.try_into().ok()?),
            (NEGATIVE, number) => Value::integer(!i64::try_from(number).ok()?),
            (BYTES, length) => self.take(length)?.into(),
            (TEXT, length) => str::from_utf8(self.take(length)?).ok()?.into(),
            (ARRAY, length) => (0..length).map(|_| self.value(depth)).collect::<Option<_>>()?,
            (MAP, length) => {
                (0..length).map(|_| Some((self.text()?, self.value(depth)?))).collect::<Option<Object>>()?.into()
            }
            (SIMPLE, NULL) => Value::Null,
            (SIMPLE, boolean @ (FALSE | TRUE)) => (boolean == TRUE).into(),
            (TAG, TIME_TAG) => Time::parse(self.text()?)?.into(),
            (TAG, DATE_TAG) => Date::parse(self.text()?)?.into(),
            (TAG, UUID_TAG) => Value::Uuid(u128::from_be_bytes(self.string(BYTES)?.try_into().ok()?)),
            (TAG, DOCUMENT_TAG) => self.document()?.into(),
            (TAG, REFERENCE_TAG) => match self.value(depth)?.as_array()? {
                [collection, id] => {
                    Reference::new(CollectionId(collection.as_integer()?.try_into().ok()?), id.as_integer()?).into()
                }
                _ => return None,
            },
            _ => return None,
        })
    }

    fn document(&mut self) -> Option<Reference> {
        let id = self.text()?.parse().ok()?;
        self.head().filter(|head| *head == (ARRAY, 1))?;
        let collection = self.schema.lookup(self.text()?)?.id;
        self.bytes = self.bytes.strip_prefix(DOCUMENT_END)?;
        Some(Reference::new(collection, id))
    }
}
