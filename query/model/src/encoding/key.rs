//! Values as parts of index keys, whose byte order is Fauna's index order.
//!
//! A component is a tag, which orders the kinds, then a payload. No component is a prefix of another, which gives two
//! things: components can be joined into a key, and inverting every bit of one exactly reverses its order.
//!
//! ```text
//! 7      10 | C0 1C 00 00 00 00 00 00 | 00 00            the greatest double not above it | what is left over
//! "Ab"   30 | ICU sort key … 00 00    | 41 62 00 00      collation first, then bytes to break ties
//! [7]    40 | 10 C0 1C …              | 00               the end sorts before any element
//! ```
//!
//! Numbers from 2^32 up to 2^62 are written as an integer and a fraction instead, under a tag of their own. Every commit
//! time lies among them, so the sequencer can fill one in where FQL v4 indexes it as an integer.
//!
//! Keys are never decoded: an index entry carries its values in its record. Terms are only tested for equality, so they
//! go without a sort key; and there, as in Fauna, `1` and `1.0` differ.

use std::ops::Range;
use std::sync::LazyLock;

use dunlin_kv::Timestamp;
use icu_collator::options::CollatorOptions;
use icu_collator::{CollatorBorrowed, CollatorPreferences};

use super::Writer;
use super::value::normalize;
use crate::value::with_stack;
use crate::{Object, Result, Time, V4Lambda, Value};

/// Names the sort keys of `icu_collator` 2.4.1 with `icu_collator_data` 2.4.0: root locale, tertiary strength. Each
/// index records the version that built it. A change to either crate that alters any sort key needs a new version.
pub(crate) const COLLATION_VERSION: i32 = 1;

static COLLATOR: LazyLock<CollatorBorrowed<'static>> = LazyLock::new(|| {
    CollatorBorrowed::try_new(CollatorPreferences::default(), CollatorOptions::default())
        .expect("the root collation is compiled in")
});

const END: u8 = 0x00;
const NUMBER: u8 = 0x10;
const TERM_INTEGER: u8 = 0x11;
const MIDDLE_NUMBER: u8 = 0x12;
const TERM_MIDDLE_INTEGER: u8 = 0x13;
const LARGE_NUMBER: u8 = 0x14;
const BYTES: u8 = 0x20;
const STRING: u8 = 0x30;
const ARRAY: u8 = 0x40;
const OBJECT: u8 = 0x50;
const REFERENCE: u8 = 0x60;
const TIME: u8 = 0x70;
const DATE: u8 = 0x80;
const UUID: u8 = 0x90;
const FALSE: u8 = 0xA0;
const TRUE: u8 = 0xA1;
const V4_LAMBDA: u8 = 0xB0;
const NULL: u8 = 0xF0;

const MIDDLE: Range<i64> = 1 << 32..1 << 62;
/// A double from 2^32 up has no more bits than this after its point.
const FRACTION_BITS: u32 = 20;

const SIGN_BIT: u64 = 1 << 63;

/// What a component is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Term,
    Ascending,
    Descending,
}

/// Eight bytes that sort as `number` does.
pub(crate) fn ordered(number: i64) -> [u8; 8] {
    (number.cast_unsigned() ^ SIGN_BIT).to_be_bytes()
}

pub(crate) fn from_ordered(bytes: [u8; 8]) -> i64 {
    (u64::from_be_bytes(bytes) ^ SIGN_BIT).cast_signed()
}

/// Bytes that sort as `value` does among the values of an index. Such keys may be joined to compare several values.
pub fn sort_key(value: &Value, descending: bool) -> Result<Vec<u8>> {
    let mut key = Writer::default();
    key.component(&normalize(value)?, if descending { Purpose::Descending } else { Purpose::Ascending });
    Ok(key.bytes)
}

impl Writer {
    /// Appends `value`, which came from a document or from `normalize`.
    pub(crate) fn component(&mut self, value: &Value, purpose: Purpose) {
        let start = self.len();
        self.part(value, purpose);
        if purpose == Purpose::Descending {
            self.bytes[start..].iter_mut().for_each(|byte| *byte = !*byte);
        }
    }

    fn part(&mut self, value: &Value, purpose: Purpose) {
        match value {
            Value::Int(number) => self.whole_number((*number).into(), purpose),
            Value::Long(number) => self.whole_number(*number, purpose),
            Value::Double(number) if MIDDLE.contains(&(*number as i64)) => {
                self.tagged(MIDDLE_NUMBER).slice(&(*number as i64).to_be_bytes());
                self.slice(&((number.fract() * f64::from(1 << FRACTION_BITS)) as u32).to_be_bytes()[1..]);
            }
            Value::Double(number) => self.number(*number, 0),
            Value::Bytes(bytes) => self.tagged(BYTES).escaped(bytes),
            Value::String(text) => self.text(text, purpose),
            Value::Array(elements) => {
                self.byte(ARRAY);
                with_stack(|| elements.iter().for_each(|element| self.part(element, purpose)));
                self.byte(END);
            }
            Value::Object(object) => with_stack(|| self.fields(object, purpose)),
            Value::Reference(reference) => {
                self.tagged(REFERENCE).slice(&ordered(reference.id));
                self.slice(&reference.collection.0.to_be_bytes());
            }
            Value::Time(time) => self.instant(*time),
            Value::TransactionTime => {
                self.tagged(TIME).slice(&[0x80, 0]);
                self.timestamp(Timestamp::PENDING);
                self.slice(&[0, 0]);
            }
            Value::Date(date) => self.tagged(DATE).slice(&ordered(date.days())),
            Value::Uuid(uuid) => self.tagged(UUID).slice(&uuid.to_be_bytes()),
            Value::Boolean(boolean) => self.byte(if *boolean { TRUE } else { FALSE }),
            Value::Null => self.byte(NULL),
            _ if value.is_commit_micros() => self.middle_integer(Timestamp::PENDING, purpose),
            Value::Id(_) | Value::Runtime(_) => {
                let lambda = value.downcast::<V4Lambda>().expect("only storable values become keys");
                self.tagged(V4_LAMBDA).escaped(lambda.json.as_bytes());
                self.escaped(lambda.api_version.as_bytes());
            }
        }
    }

    fn middle_integer(&mut self, number: Timestamp, purpose: Purpose) {
        if purpose == Purpose::Term {
            return self.tagged(TERM_MIDDLE_INTEGER).timestamp(number);
        }
        self.tagged(MIDDLE_NUMBER).timestamp(number);
        self.slice(&[0; 3]);
    }

    fn whole_number(&mut self, number: i64, purpose: Purpose) {
        if MIDDLE.contains(&number) {
            return self.middle_integer(Timestamp::from_micros(number), purpose);
        }
        if purpose == Purpose::Term {
            return self.tagged(TERM_INTEGER).slice(&ordered(number));
        }
        // Past 2^53 doubles lie up to 1,024 apart, and the remainder places an integer between two of them.
        let nearest = number as f64;
        let floor = if nearest as i128 > number.into() { nearest.next_down() } else { nearest };
        self.number(floor, (i128::from(number) - floor as i128) as u16);
    }

    fn number(&mut self, floor: f64, remainder: u16) {
        const CANONICAL_NAN: u64 = 0x7FF8 << 48;
        let bits = if floor.is_nan() { CANONICAL_NAN } else { floor.to_bits() };
        let ordered_bits = if bits & SIGN_BIT == 0 { bits | SIGN_BIT } else { !bits };
        let is_large = floor.is_nan() || floor >= MIDDLE.end as f64;
        self.tagged(if is_large { LARGE_NUMBER } else { NUMBER }).slice(&ordered_bits.to_be_bytes());
        self.slice(&remainder.to_be_bytes());
    }

    fn text(&mut self, text: &str, purpose: Purpose) {
        self.byte(STRING);
        if purpose != Purpose::Term {
            let mut sort_key = Vec::with_capacity(text.len() + 8);
            let Ok(()) = COLLATOR.write_sort_key_to(text, &mut sort_key);
            self.escaped(&sort_key);
        }
        self.escaped(text.as_bytes());
    }

    /// Fields go in the order of their names, so that equal objects have equal keys.
    fn fields(&mut self, object: &Object, purpose: Purpose) {
        let mut fields = Vec::from_iter(object);
        fields.sort_unstable_by_key(|(name, _)| *name);
        self.byte(OBJECT);
        for (name, value) in fields {
            self.text(name, purpose);
            self.part(value, purpose);
        }
        self.byte(END);
    }

    /// Ten bytes of microseconds, whose last eight the sequencer can fill in, then two of nanoseconds.
    fn instant(&mut self, time: Time) {
        let micros = time.nanos().div_euclid(1000);
        // No real time may share the placeholder's key.
        let micros = micros + i128::from(micros >= Timestamp::PENDING.micros().into());
        self.tagged(TIME).slice(&(micros + (1 << 79)).to_be_bytes()[6..]);
        self.slice(&((time.subsecond_nanos() % 1000) as u16).to_be_bytes());
    }

    /// Each zero becomes `00 FF`, and `00 00` marks the end.
    fn escaped(&mut self, bytes: &[u8]) {
        for run in bytes.split_inclusive(|&byte| byte == 0) {
            self.slice(run);
            if run.last() == Some(&0) {
                self.byte(0xFF);
            }
        }
        self.slice(&[0, 0]);
    }
}
