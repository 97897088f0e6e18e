//! What the body of a library method is given.

use std::ops::{Deref, DerefMut};

use dunlin_model::{Array, Date, Object, Text, Time, Value};
use dunlin_syntax::DiagnosticKind;

use crate::failure::Site;
use crate::function::Arity;
use crate::library::Overload;
use crate::{Failure, Interpreter, Number, Ordering, Result, Set, Stage};

/// One call of a method. It dereferences to the [`Interpreter`].
///
/// The receiver and the arguments are borrowed from the caller, so a body can hold them while it runs other code.
pub struct Call<'a> {
    pub(crate) interpreter: Interpreter<'a>,
    pub(crate) overload: &'static Overload,
    pub(crate) name: &'a str,
    pub(crate) receiver: &'a Value,
    pub(crate) arguments: &'a [Value],
    pub(crate) site: Site<'a>,
}

impl<'a> Call<'a> {
    /// The name that the method was called by.
    pub fn name(&self) -> &'a str {
        self.name
    }

    /// The value before the dot.
    pub fn receiver<T: FromValue<'a>>(&self) -> Result<T> {
        T::from_value(self.receiver).ok_or_else(|| Failure::type_mismatch(T::EXPECTED, self.receiver))
    }

    /// The argument for the parameter `name`.
    ///
    /// # Panics
    /// If the signature has no such parameter.
    pub fn argument<T: FromValue<'a>>(&self, name: &str) -> Result<T> {
        Ok(self.optional(name)?.unwrap_or_else(|| panic!("`{}` has no parameter `{name}`", self.name)))
    }

    /// The argument for the parameter `name`, or `None` if the overload that was called has no such parameter.
    pub fn optional<T: FromValue<'a>>(&self, name: &str) -> Result<Option<T>> {
        let position = self.overload.parameters.iter().position(|parameter| &*parameter.name == name);
        let Some(value) = position.and_then(|position| self.arguments.get(position)) else { return Ok(None) };
        match T::from_value(value) {
            Some(argument) => Ok(Some(argument)),
            None if self.name == crate::Method::INDEX => {
                Err(Failure::argument_type(&format!("{name}0"), T::EXPECTED, value))
            }
            None => Err(Failure::argument_type(name, T::EXPECTED, value)),
        }
    }

    /// The arguments for the parameter after `...`.
    pub fn rest<T: FromValue<'a>>(&self) -> Result<Vec<T>> {
        let convert = |(position, value): (usize, &'a Value)| {
            T::from_value(value).ok_or_else(|| Failure::argument_type(&self.rest_name(position), T::EXPECTED, value))
        };
        self.arguments.iter().skip(self.overload.parameters.len()).enumerate().map(convert).collect()
    }

    fn rest_name(&self, position: usize) -> String {
        format!("{}{position}", self.overload.rest.as_ref().map_or("", |parameter| &parameter.name))
    }

    /// The argument for the parameter `name`, which has to be a function that accepts `arity` arguments.
    pub fn function(&self, name: &str, arity: usize) -> Result<&'a Value> {
        let function = self.argument(name)?;
        check_function(name, function, arity)?;
        Ok(function)
    }

    /// The function of one argument in the parameter `name`, as a step of a lazy set.
    pub fn stage(&self, name: &str) -> Result<Stage> {
        Ok(self.stage_of(self.function(name, 1)?))
    }

    fn stage_of(&self, function: &Value) -> Stage {
        Stage {
            function: function.clone(),
            time: self.interpreter.state.context.at_time,
            location: Some(self.site.location()),
        }
    }

    /// The criteria of `order`: each of the arguments after `...` is a function, `asc(function)` or `desc(function)`.
    pub fn orderings(&self) -> Result<Vec<Ordering>> {
        let parse = |(position, value): (usize, &Value)| {
            let (accessor, is_descending) = match value.as_object().map(Object::entries) {
                Some([(key, accessor)]) if (key == "asc" || key == "desc") && Arity::of(accessor).is_some() => {
                    (accessor, key == "desc")
                }
                _ => (value, false),
            };
            check_function(&self.rest_name(position), accessor, 1)?;
            Ok(Ordering { accessor: self.stage_of(accessor), is_descending })
        };
        self.rest::<&Value>()?.into_iter().enumerate().map(parse).collect()
    }

    /// Calls a function value from this call.
    pub fn apply(&mut self, function: &Value, arguments: &[Value]) -> Result<Value> {
        self.interpreter.apply_at(function, arguments, self.site)
    }

    /// Adds a message about this call to the summary of the reply.
    pub fn note(&mut self, kind: DiagnosticKind, message: String) {
        self.interpreter.state.notes.add(kind, message, self.site);
    }

    /// Adds a hint about this call to `failure`.
    pub fn with_hint(&self, failure: Failure, message: &str) -> Failure {
        failure.with_hint(message, &self.site.location())
    }
}

fn check_function(name: &str, value: &Value, parameters: usize) -> Result<()> {
    let arity = Arity::of(value).ok_or_else(|| Failure::argument_type(name, "Function", value))?;
    if arity.accepts(parameters) {
        return Ok(());
    }
    let (plural, required) = (if parameters == 1 { "" } else { "s" }, arity.describe("parameter"));
    let message =
        format!("`{name}` should accept {parameters} parameter{plural}, provided function requires {required}.");
    Err(Failure::new("invalid_argument", message))
}

impl<'a> Deref for Call<'a> {
    type Target = Interpreter<'a>;

    fn deref(&self) -> &Self::Target {
        &self.interpreter
    }
}

impl DerefMut for Call<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.interpreter
    }
}

/// A Rust type that a receiver or an argument can be read as.
pub trait FromValue<'a>: Sized {
    /// How a message names the values that it accepts.
    const EXPECTED: &'static str;

    /// `value` as this type, if it is acceptable.
    fn from_value(value: &'a Value) -> Option<Self>;
}

/// A document id, given as an `ID`, an integer or a string of digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Id(pub i64);

macro_rules! from_value {
    ($lifetime:lifetime: $($target:ty, $expected:literal, $convert:expr;)*) => {$(
        impl<$lifetime> FromValue<$lifetime> for $target {
            const EXPECTED: &'static str = $expected;

            fn from_value(value: &$lifetime Value) -> Option<Self> {
                let convert: fn(&$lifetime Value) -> Option<Self> = $convert;
                convert(value)
            }
        }
    )*};
}

from_value! { 'a:
    &'a Value, "Any", Some;
    &'a str, "String", Value::as_str;
    &'a Text, "String", Value::as_text;
    &'a [Value], "Array<Any>", Value::as_array;
    &'a Object, "{ *: Any }", Value::as_object;
    &'a Set, "Set<Any>", Value::downcast;
    bool, "Boolean", Value::as_bool;
    Number, "Number", Number::of;
    f64, "Double", |value| Number::of(value).map(Number::to_f64);
    i64, "Long", |value| Number::of(value)?.whole();
    i32, "Int", |value| Number::of(value)?.whole()?.try_into().ok();
    &'a Array, "Array<Any>", |value| if let Value::Array(array) = value { Some(array) } else { None };
    &'a [u8], "Bytes", |value| if let Value::Bytes(bytes) = value { Some(bytes) } else { None };
    Time, "Time", |value| if let Value::Time(time) = value { Some(*time) } else { None };
    Date, "Date", |value| if let Value::Date(date) = value { Some(*date) } else { None };
    Id, "ID", |value| match value {
        Value::Id(id) => Some(Id(*id)),
        Value::String(text) => text.parse().ok().map(Id),
        _ => value.as_integer().map(Id),
    };
}
