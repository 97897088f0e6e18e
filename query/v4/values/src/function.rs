//! Functions that take their arguments already evaluated.

use dunlin_model::{Time, Value};

use crate::{ApiVersion, Cast, Result};

/// A function that reads no data.
#[derive(Clone, Copy)]
pub struct Function {
    /// The keys of its wire form. The first is its name, and one that ends in `?` may be left out.
    pub keys: &'static [&'static str],
    /// What it computes. Errors are placed relative to the form.
    pub body: fn(&mut dyn Context, Arguments<'_>) -> Result<Value>,
}

/// What a [`Function`] may ask of the query that it runs in.
pub trait Context {
    /// The version that the client speaks.
    fn version(&self) -> ApiVersion;

    /// The time of the snapshot.
    fn now(&mut self) -> Result<Time>;

    /// Counts work, and fails if the request is over.
    fn charge(&mut self, units: usize) -> Result<()>;

    /// Fails if the request is over, without counting any work.
    fn check_deadline(&mut self) -> Result<()>;

    /// `value` as a reply in `version` would spell it, with the epoch for the time of the commit.
    fn to_json(&mut self, value: &Value, version: ApiVersion) -> Result<String>;
}

/// The arguments of one call.
#[derive(Debug, Clone, Copy)]
pub struct Arguments<'a> {
    keys: &'static [&'static str],
    values: &'a [Option<Value>],
}

/// What one key is cast to: a [`Cast`], or an `Option` of one if the key may be left out.
pub trait Argument<'a>: Sized {
    /// Casts the value of the key.
    fn from_argument(value: Option<&'a Value>) -> Result<Self>;
}

/// A tuple of [`Argument`]s, in the order of the keys.
pub trait ArgumentList<'a>: Sized {
    /// Casts each, up to the first that fails.
    fn from_arguments(arguments: &Arguments<'a>) -> Result<Self>;
}

impl<'a> Arguments<'a> {
    /// `values` has an entry for each of `keys`.
    pub fn new(keys: &'static [&'static str], values: &'a [Option<Value>]) -> Self {
        Self { keys, values }
    }

    /// The function's first key.
    pub fn name(&self) -> &'static str {
        self.keys[0]
    }

    /// The arguments as a tuple. An error is placed at its key.
    pub fn cast<T: ArgumentList<'a>>(&self) -> Result<T> {
        T::from_arguments(self)
    }

    /// The first argument.
    pub fn only<T: Argument<'a>>(&self) -> Result<T> {
        self.nth(0)
    }

    /// The argument of the key at `index`.
    pub fn nth<T: Argument<'a>>(&self, index: usize) -> Result<T> {
        let key = self.keys[index].trim_end_matches('?');
        T::from_argument(self.values[index].as_ref()).map_err(|failure| failure.within(key))
    }
}

impl<'a, T: Cast<'a>> Argument<'a> for T {
    fn from_argument(value: Option<&'a Value>) -> Result<Self> {
        T::cast(value.unwrap_or(&Value::Null))
    }
}

impl<'a, T: Cast<'a>> Argument<'a> for Option<T> {
    fn from_argument(value: Option<&'a Value>) -> Result<Self> {
        value.map(T::cast).transpose()
    }
}

macro_rules! argument_lists {
    ($(($($name:ident $index:tt),+))+) => {$(
        impl<'a, $($name: Argument<'a>),+> ArgumentList<'a> for ($($name,)+) {
            fn from_arguments(arguments: &Arguments<'a>) -> Result<Self> {
                Ok(($(arguments.nth::<$name>($index)?,)+))
            }
        }
    )+};
}

argument_lists! { (A 0) (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4, F 5) }
