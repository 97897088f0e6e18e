//! Checking the type of an argument.

use dunlin_model::{Array, Object, Text, Time, Timestamp, Value};

use crate::{Failure, Result, Type};

/// A view of the values of some types.
pub trait Cast<'a>: Sized {
    /// The view, or an `invalid argument` that names the types.
    fn cast(value: &'a Value) -> Result<Self>;
}

/// A number of either kind.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Number {
    /// A whole number.
    Integer(i64),
    /// A floating-point number.
    Double(f64),
}

/// An array that is not empty, or one value.
#[derive(Debug, Clone)]
pub struct OneOrMore<T>(pub Vec<T>);

impl Number {
    /// The nearest double.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Integer(number) => number as f64,
            Self::Double(number) => number,
        }
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Self {
        match number {
            Number::Integer(number) => Self::integer(number),
            Number::Double(number) => Self::Double(number),
        }
    }
}

macro_rules! casts {
    ($($target:ty: $expected:ident = $view:expr;)+) => {$(
        impl<'a> Cast<'a> for $target {
            fn cast(value: &'a Value) -> Result<Self> {
                let view: fn(&'a Value) -> Option<Self> = $view;
                view(value).ok_or_else(|| Failure::expected(&[Type::$expected], value))
            }
        }
    )+};
}

casts! {
    &'a Value: Any = Some;
    &'a str: String = Value::as_str;
    &'a Text: String = Value::as_text;
    bool: Boolean = Value::as_bool;
    i64: Integer = Value::as_integer;
    (): Null = |value| value.is_null().then_some(());
    &'a Object: Object = Value::as_object;
    &'a Array: Array = |value| if let Value::Array(array) = value { Some(array) } else { None };
    Number: Number = |value| match value {
        Value::Double(number) => Some(Number::Double(*number)),
        other => other.as_integer().map(Number::Integer),
    };
    Time: Time = |value| match value {
        Value::Time(time) => Some(*time),
        other => other.as_integer().map(|micros| Timestamp::from_micros(micros).into()),
    };
}

/// An array, or one value that stands for an array of it.
impl<'a, T: Cast<'a>> Cast<'a> for Vec<T> {
    fn cast(value: &'a Value) -> Result<Self> {
        let Value::Array(elements) = value else { return Ok(vec![T::cast(value)?]) };
        let casts = elements.iter().enumerate();
        Failure::gather(casts.map(|(index, element)| T::cast(element).map_err(|failure| failure.within(index))))
    }
}

impl<'a, T: Cast<'a>> Cast<'a> for OneOrMore<T> {
    fn cast(value: &'a Value) -> Result<Self> {
        let elements = Vec::cast(value)?;
        if elements.is_empty() { Err(Failure::empty_array()) } else { Ok(Self(elements)) }
    }
}

impl Failure {
    /// An array that needed an element.
    pub fn empty_array() -> Self {
        Self::invalid_argument("Non-empty array expected.")
    }
}
