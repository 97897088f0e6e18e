//! The values that queries compute with and documents hold.

mod array;
mod extent;
mod object;
mod order;
mod time;
mod v4;

use std::any::Any;
use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::Debug;
use std::sync::Arc;

pub use array::Array;
pub use extent::{MAX_VALUE_DEPTH, MAX_VALUE_PARTS};
pub use object::Object;
pub use order::Rank;
pub use time::{Date, Time};
pub use v4::{CommitMicros, V4Lambda};

pub(crate) use extent::with_stack;

use crate::CollectionId;

/// An immutable string. Up to 23 bytes are held inline and longer ones are shared, so a clone never allocates.
pub type Text = smol_str::SmolStr;

/// A value of any query language. Cloning one is cheap.
///
/// `==` is the languages' equality as far as it needs no reads: `1 == 1.0`, and the order of an object's fields does
/// not count.
#[derive(Debug, Clone, Default)]
pub enum Value {
    /// No value. A document holds no null fields.
    #[default]
    Null,
    /// True or false.
    Boolean(bool),
    /// A 32-bit integer.
    Int(i32),
    /// A 64-bit integer. A small one reads back from a document as an [`Value::Int`].
    Long(i64),
    /// A floating-point number.
    Double(f64),
    /// Unicode text.
    String(Text),
    /// Binary data.
    Bytes(Arc<[u8]>),
    /// An instant.
    Time(Time),
    /// The time at which this transaction will commit. Once stored, it reads back as a [`Value::Time`].
    TransactionTime,
    /// A calendar day.
    Date(Date),
    /// A UUID, as its 16 bytes in big-endian order.
    Uuid(u128),
    /// A document id apart from any collection.
    Id(i64),
    /// A sequence.
    Array(Array),
    /// Named fields, in the order of their insertion.
    Object(Object),
    /// A document, which may not exist.
    Reference(Reference),
    /// A value that only one front end knows, such as a function or a set. Of these only a [`V4Lambda`] and
    /// [`CommitMicros`] can be stored.
    Runtime(Arc<dyn RuntimeValue>),
}

/// A front end's own kind of value.
///
/// To the model it is a leaf: one that holds other values must bound its own recursion, in `Drop` too.
pub trait RuntimeValue: Any + Debug + Send + Sync {
    /// The name of its type, for messages.
    fn type_name(&self) -> Text;

    /// Where it sorts among values that it cannot be compared with.
    fn rank(&self) -> Rank;

    /// How it compares with `other`, or `None` if that is of another kind.
    fn compare(&self, other: &Value) -> Option<Ordering>;

    /// What is stored or looked up in its place, if it only decorates a plain value.
    fn plain(&self) -> Option<Value> {
        None
    }

    /// The array or object that it wraps, which then counts towards [`Value::depth`] and [`Value::parts`].
    fn contents(&self) -> Option<&Value> {
        None
    }
}

/// The address of a document in the current database.
#[derive(Debug, Clone)]
pub struct Reference {
    /// Its collection.
    pub collection: CollectionId,
    /// Its id in that collection.
    pub id: i64,
    name: Option<Arc<Text>>,
}

impl Reference {
    /// The id in a reference to a name that no document has. No document has this id either.
    pub const NO_ID: i64 = -1;

    /// The document `id` of `collection`.
    pub const fn new(collection: CollectionId, id: i64) -> Self {
        Self { collection, id, name: None }
    }

    /// A catalog document that remembers the name it was found by, so that it can be shown even if it is missing.
    pub fn named(collection: CollectionId, id: i64, name: impl Into<Text>) -> Self {
        Self { collection, id, name: Some(Arc::new(name.into())) }
    }

    /// The name given to [`Reference::named`]. It is not stored.
    pub fn name(&self) -> Option<&Text> {
        self.name.as_deref()
    }
}

impl Value {
    /// An [`Value::Int`] if `number` fits in one, else a [`Value::Long`].
    pub fn integer(number: i64) -> Self {
        i32::try_from(number).map_or(Self::Long(number), Self::Int)
    }

    /// Wraps a front end's value.
    pub fn runtime(value: impl RuntimeValue) -> Self {
        Self::Runtime(Arc::new(value))
    }

    /// The front end's value inside, if it is a `T`.
    pub fn downcast<T: RuntimeValue>(&self) -> Option<&T> {
        let Self::Runtime(value) = self else { return None };
        (value.as_ref() as &dyn Any).downcast_ref()
    }

    /// The value itself, or the [`RuntimeValue::plain`] one that it stands for.
    pub fn plain(&self) -> Cow<'_, Self> {
        let plain = if let Self::Runtime(value) = self { value.plain() } else { None };
        plain.map_or(Cow::Borrowed(self), Cow::Owned)
    }

    /// The name of its kind, for the model's messages.
    pub(crate) fn type_name(&self) -> Text {
        Text::new_static(match self {
            Self::Null => "Null",
            Self::Boolean(_) => "Boolean",
            Self::Int(_) => "Int",
            Self::Long(_) => "Long",
            Self::Double(_) => "Double",
            Self::String(_) => "String",
            Self::Bytes(_) => "Bytes",
            Self::Time(_) => "Time",
            Self::TransactionTime => "TransactionTime",
            Self::Date(_) => "Date",
            Self::Uuid(_) => "UUID",
            Self::Id(_) => "ID",
            Self::Array(_) => "Array",
            Self::Object(_) => "Object",
            Self::Reference(_) => "Document",
            Self::Runtime(value) => return value.type_name(),
        })
    }

    /// Whether it is [`Value::Null`].
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The boolean, if it is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Boolean(boolean) = self { Some(*boolean) } else { None }
    }

    /// The number, if it is an integer of either width.
    pub fn as_integer(&self) -> Option<i64> {
        match self {
            Self::Int(number) => Some((*number).into()),
            Self::Long(number) => Some(*number),
            _ => None,
        }
    }

    /// The document id that it is, or spells as an integer or a string.
    pub fn as_id(&self) -> Option<i64> {
        match self {
            Self::Id(id) => Some(*id),
            Self::String(text) => text.parse().ok(),
            other => other.as_integer(),
        }
    }

    /// The string, if it is one.
    pub fn as_text(&self) -> Option<&Text> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    /// The string, if it is one.
    pub fn as_str(&self) -> Option<&str> {
        self.as_text().map(Text::as_str)
    }

    /// The log time, if it is a time.
    pub(crate) fn as_timestamp(&self) -> Option<dunlin_kv::Timestamp> {
        match self {
            Self::Time(time) => Some(time.timestamp()),
            Self::TransactionTime => Some(dunlin_kv::Timestamp::PENDING),
            _ => None,
        }
    }

    pub(crate) fn holds_commit_time(&self) -> bool {
        match self {
            Self::Array(elements) => with_stack(|| elements.iter().any(Self::holds_commit_time)),
            Self::Object(object) => with_stack(|| object.values().any(Self::holds_commit_time)),
            other => matches!(other, Self::TransactionTime) || other.is_commit_micros(),
        }
    }

    /// What it would be if the transaction committed at `time`.
    pub(crate) fn at_commit_time(&self, time: Time) -> Self {
        match self {
            _ if !self.holds_commit_time() => self.clone(),
            Self::Array(elements) => with_stack(|| elements.iter().map(|it| it.at_commit_time(time)).collect()),
            Self::Object(object) => {
                let fields = object.iter().map(|(name, value)| (name.clone(), value.at_commit_time(time)));
                with_stack(|| Object::from_distinct(fields.collect()).into())
            }
            Self::Runtime(_) => Self::micros(time.timestamp()),
            _ => time.into(),
        }
    }

    /// The reference, if it is one.
    pub fn as_reference(&self) -> Option<&Reference> {
        if let Self::Reference(reference) = self { Some(reference) } else { None }
    }

    /// The elements, if it is an array.
    pub fn as_array(&self) -> Option<&[Self]> {
        if let Self::Array(array) = self { Some(array) } else { None }
    }

    /// The object, if it is one.
    pub fn as_object(&self) -> Option<&Object> {
        if let Self::Object(object) = self { Some(object) } else { None }
    }
}

macro_rules! convert {
    ($($source:ty => $variant:ident),* $(,)?) => {$(
        impl From<$source> for Value {
            fn from(source: $source) -> Self {
                Self::$variant(source.into())
            }
        }
    )*};
}

convert! {
    bool => Boolean, i32 => Int, i64 => Long, f64 => Double, Text => String, &str => String, String => String,
    Vec<u8> => Bytes, &[u8] => Bytes, Time => Time, Date => Date, Array => Array, Vec<Value> => Array,
    Object => Object, Reference => Reference,
}

impl From<dunlin_kv::Timestamp> for Value {
    fn from(time: dunlin_kv::Timestamp) -> Self {
        if time == dunlin_kv::Timestamp::PENDING { Self::TransactionTime } else { Self::Time(time.into()) }
    }
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(option: Option<T>) -> Self {
        option.map_or(Self::Null, Into::into)
    }
}

impl FromIterator<Self> for Value {
    fn from_iter<I: IntoIterator<Item = Self>>(elements: I) -> Self {
        Self::Array(elements.into_iter().collect())
    }
}
