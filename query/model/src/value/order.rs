//! Equality and order, as queries see them. Indexes sort strings differently: see `encoding::key`.

use std::cmp::Ordering;

use super::{Object, Reference, Value, with_stack};

/// The order of values that cannot be compared with each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[expect(missing_docs, reason = "each variant is the name of a type")]
pub enum Rank {
    Number,
    Bytes,
    String,
    Array,
    Object,
    Id,
    Reference,
    Time,
    TransactionTime,
    Date,
    Uuid,
    Boolean,
    Module,
    Set,
    Cursor,
    Function,
    NativeFunction,
    EventSource,
    Null,
}

impl Value {
    /// Where it sorts among values of other kinds.
    pub fn rank(&self) -> Rank {
        match self {
            Self::Int(_) | Self::Long(_) | Self::Double(_) => Rank::Number,
            Self::Bytes(_) => Rank::Bytes,
            Self::String(_) => Rank::String,
            Self::Array(_) => Rank::Array,
            Self::Object(_) => Rank::Object,
            Self::Id(_) => Rank::Id,
            Self::Reference(_) => Rank::Reference,
            Self::Time(_) => Rank::Time,
            Self::TransactionTime => Rank::TransactionTime,
            Self::Date(_) => Rank::Date,
            Self::Uuid(_) => Rank::Uuid,
            Self::Boolean(_) => Rank::Boolean,
            Self::Runtime(value) => value.rank(),
            Self::Null => Rank::Null,
        }
    }

    /// How it compares with `other`, or `None` if their kinds differ.
    ///
    /// Strings compare by UTF-16 unit, `-0.0` is below `0.0`, and NaN is above every number and equal to itself. An id
    /// also compares with a number, or with a string that spells one.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        Some(match (self, other) {
            (Self::Int(left), Self::Int(right)) => left.cmp(right),
            (Self::String(left), Self::String(right)) => compare_utf16(left, right),
            (Self::Null, Self::Null) | (Self::TransactionTime, Self::TransactionTime) => Ordering::Equal,
            (Self::Boolean(left), Self::Boolean(right)) => left.cmp(right),
            (Self::Bytes(left), Self::Bytes(right)) => left.cmp(right),
            (Self::Time(left), Self::Time(right)) => left.cmp(right),
            (Self::Date(left), Self::Date(right)) => left.cmp(right),
            (Self::Uuid(left), Self::Uuid(right)) => left.cmp(right),
            (Self::Reference(left), Self::Reference(right)) => left.cmp(right),
            (Self::Id(id), Self::String(text)) => id.cmp(&text.parse().ok()?),
            (Self::String(text), Self::Id(id)) => text.parse::<i64>().ok()?.cmp(id),
            (Self::Array(left), Self::Array(right)) => with_stack(|| compare_arrays(left, right)),
            (Self::Object(left), Self::Object(right)) => with_stack(|| compare_objects(left, right)),
            (Self::Runtime(left), _) => left.compare(other)?,
            (_, Self::Runtime(right)) => right.compare(self)?.reverse(),
            (Self::Double(left), _) => compare_doubles(*left, other.as_double()?),
            (_, Self::Double(right)) => compare_doubles(self.as_double()?, *right),
            _ => self.as_whole()?.cmp(&other.as_whole()?),
        })
    }

    /// [`Value::compare`], and [`Value::rank`] where that has no answer.
    ///
    /// Fauna's rules for ids and for longs against doubles are not transitive, and `slice::sort_by` may panic on such
    /// an order. Sort mixed values with an algorithm that tolerates it.
    pub fn total_order(&self, other: &Self) -> Ordering {
        self.compare(other).unwrap_or_else(|| self.rank().cmp(&other.rank()))
    }

    fn as_whole(&self) -> Option<i64> {
        if let Self::Id(id) = self { Some(*id) } else { self.as_integer() }
    }

    fn as_double(&self) -> Option<f64> {
        if let Self::Double(number) = self { Some(*number) } else { self.as_whole().map(|number| number as f64) }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::String(left), Self::String(right)) => left == right,
            (Self::Array(left), Self::Array(right)) => with_stack(|| left[..] == right[..]),
            (Self::Object(left), Self::Object(right)) => left == right,
            _ => self.compare(other) == Some(Ordering::Equal),
        }
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && with_stack(|| self.iter().all(|(name, value)| other.get(name) == Some(value)))
    }
}

impl Ord for Reference {
    fn cmp(&self, other: &Self) -> Ordering {
        // Only a name can tell two missing catalog documents apart.
        let names = || if self.id == Self::NO_ID { self.name().cmp(&other.name()) } else { Ordering::Equal };
        (self.id, self.collection).cmp(&(other.id, other.collection)).then_with(names)
    }
}

impl PartialOrd for Reference {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Reference {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Reference {}

fn compare_doubles(left: f64, right: f64) -> Ordering {
    if left.is_nan() || right.is_nan() { left.is_nan().cmp(&right.is_nan()) } else { left.total_cmp(&right) }
}

fn compare_utf16(left: &str, right: &str) -> Ordering {
    // UTF-8 and UTF-16 disagree only on U+E000 to U+FFFF, whose lead bytes sort after those of the higher planes.
    let weight = |byte: u8| if matches!(byte, 0xEE | 0xEF) { byte + 0x10 } else { byte };
    match left.bytes().zip(right.bytes()).find(|(left, right)| left != right) {
        Some((left, right)) => weight(left).cmp(&weight(right)),
        None => left.len().cmp(&right.len()),
    }
}

fn compare_arrays(left: &[Value], right: &[Value]) -> Ordering {
    let mut pairs = left.iter().zip(right).map(|(left, right)| left.total_order(right));
    pairs.find(|order| order.is_ne()).unwrap_or(left.len().cmp(&right.len()))
}

fn compare_objects(left: &Object, right: &Object) -> Ordering {
    let [left_fields, right_fields] = [left, right].map(|object| {
        let mut fields = Vec::from_iter(object);
        fields.sort_unstable_by(|(left, _), (right, _)| compare_utf16(left, right));
        fields
    });
    let mut pairs = left_fields
        .into_iter()
        .zip(right_fields)
        .map(|(left, right)| compare_utf16(left.0, right.0).then_with(|| left.1.total_order(right.1)));
    pairs.find(|order| order.is_ne()).unwrap_or(left.len().cmp(&right.len()))
}
