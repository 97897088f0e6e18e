//! The code in a schema, and the front end that understands it.
//!
//! Definitions hold text: defaults, checks, computed fields, bodies. The model decides when that text runs and what it
//! may do, so the rules hold for a write from any language. What the text means is the business of the
//! [`Language`] of its dialect: FQL v10 for a string, and FQL v4 for a stored lambda.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use crate::{FieldType, Function, Result, Text, Transaction, V4Lambda, Value};

/// A language in which definitions are written.
pub trait Language: Send + Sync {
    /// Checks the syntax of `code`, and the number of its parameters. The error is shown to the user.
    fn check(&self, code: &Code) -> Result<(), String>;

    /// Reads the signature of a field. The error is shown to the user.
    fn parse_type(&self, _signature: &str) -> Result<FieldType, String> {
        Err(NoLanguage::REASON.to_owned())
    }

    /// Evaluates an expression, or applies a function to `arguments`. A document is passed as a reference.
    fn run(&self, transaction: &mut Transaction, code: &Code, arguments: &[Value], limit: Limit) -> Result<Value>;

    /// Runs the body of `function` for [`Transaction::call`], which has taken on its role. The result is a plain value.
    fn call(&self, _transaction: &mut Transaction, _function: &Function, _call: Call<'_>) -> Result<Value> {
        Err(crate::Error::InvalidWrite(NoLanguage::REASON))
    }
}

/// Which [`Language`] a piece of code is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// FQL v10, as text.
    V10,
    /// FQL v4, as wire JSON.
    V4,
}

/// A call of a stored function, from any language.
#[derive(Debug, Clone, Copy)]
pub struct Call<'a> {
    /// Plain values. A document is passed as a reference.
    pub arguments: Arguments<'a>,
    /// How many calls are in progress in the caller, which count towards the callee's limit.
    pub depth: usize,
    /// What the caller may do, unless that is everything.
    pub limit: Option<Limit>,
}

/// What a function is given.
#[derive(Debug, Clone, Copy)]
pub enum Arguments<'a> {
    /// One value for each parameter, as in FQL v10.
    List(&'a [Value]),
    /// One value, as in FQL v4. An array stands for several.
    Whole(&'a Value),
    /// The arguments of a GraphQL field. Its result goes to a client, so sets in it are read and cursors become text.
    Field(&'a [Value]),
}

impl Arguments<'_> {
    /// The arguments for a function of FQL v10 that has this many `parameters`.
    pub fn spread(self, parameters: usize) -> Vec<Value> {
        match self {
            Self::List(values) | Self::Field(values) => values.to_vec(),
            Self::Whole(Value::Array(values)) if parameters > 0 || values.is_empty() => values.to_vec(),
            Self::Whole(value) => vec![value.clone()],
        }
    }

    /// The argument for a lambda of FQL v4, whose parameter is either an array of names or one name.
    pub fn whole(self, is_array_pattern: bool) -> Value {
        match self {
            Self::List([only]) if !is_array_pattern => only.clone(),
            Self::List(values) | Self::Field(values) => values.to_vec().into(),
            Self::Whole(value) => value.clone(),
        }
    }
}

/// A piece of a definition's text. Its clones share what has been compiled from it.
#[derive(Debug, Clone)]
pub struct Code {
    /// As the user wrote it.
    pub text: Text,
    /// What it has to be.
    pub kind: CodeKind,
    /// What messages call it, such as `*check_constraint:afloat*`.
    pub source: Text,
    /// The version of the API that wrote it, if it is a lambda of FQL v4.
    api_version: Option<Text>,
    compiled: Arc<OnceLock<Arc<dyn Any + Send + Sync>>>,
}

/// What a piece of text has to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CodeKind {
    /// A default or a backfill.
    Expression,
    /// A computed field, a check or a predicate.
    Lambda {
        /// The fewest parameters that it may have.
        min: usize,
        /// The most.
        max: usize,
    },
    /// The body of a named function.
    Function,
    /// The type of a function or a computed field. It is never run.
    Signature,
    /// A binding of a v4 index: a pure function of one document.
    Binding,
}

/// What running code may do. It may never write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limit {
    /// The strongest effect that it may have.
    pub effect: Effect,
    /// The kind of place that imposes the limit, in the plural.
    pub place: &'static str,
}

/// Each effect includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// The result depends on the arguments alone. The fields of a document that is an argument may be read.
    Pure,
    /// It may look at the clock and make ids.
    Observation,
    /// It may read documents and call functions.
    Read,
}

impl Code {
    /// Text that has not been compiled yet.
    pub fn new(text: impl Into<Text>, kind: CodeKind, source: impl Into<Text>) -> Self {
        Self { text: text.into(), kind, source: source.into(), api_version: None, compiled: Arc::default() }
    }

    /// The code in a field of a definition, if that holds a string or a [`V4Lambda`].
    pub fn of(value: &Value, kind: CodeKind, source: impl Into<Text>) -> Option<Self> {
        let Some(V4Lambda { api_version, json }) = value.downcast() else {
            return Some(Self::new(value.as_text()?.clone(), kind, source));
        };
        Some(Self { api_version: Some(api_version.clone()), ..Self::new(json.clone(), kind, source) })
    }

    /// The language that it is in.
    pub fn dialect(&self) -> Dialect {
        if self.api_version.is_some() { Dialect::V4 } else { Dialect::V10 }
    }

    /// The lambda that it is, if its dialect is [`Dialect::V4`].
    pub fn v4_lambda(&self) -> Option<V4Lambda> {
        Some(V4Lambda { api_version: self.api_version.clone()?, json: self.text.clone() })
    }

    /// What `compile` makes of it. The result is kept for as long as the schema, for the first type that is asked for.
    pub fn compiled<T: Any + Send + Sync>(&self, compile: impl FnOnce() -> T) -> Arc<T> {
        if let Some(kept) = self.compiled.get().and_then(|kept| kept.clone().downcast().ok()) {
            return kept;
        }
        dunlin_host::haste::leave();
        let compiled = Arc::new(compile());
        _ = self.compiled.set(compiled.clone());
        compiled
    }
}

impl CodeKind {
    pub(crate) const UNARY: Self = Self::Lambda { min: 1, max: 1 };
}

impl Limit {
    pub(crate) const BACKFILL: Self = Self { effect: Effect::Read, place: "backfill values" };
    pub(crate) const CHECK: Self = Self { effect: Effect::Read, place: "check constraints" };
    pub(crate) const DEFAULT: Self = Self { effect: Effect::Observation, place: "default values" };
    pub(crate) const INDEX: Self = Self { effect: Effect::Pure, place: "index bindings" };
}

/// Stands in until an engine is given a language.
pub(crate) struct NoLanguage;

impl NoLanguage {
    const REASON: &str = "This server has no language for code and types in definitions.";
}

impl Language for NoLanguage {
    fn check(&self, _: &Code) -> Result<(), String> {
        Err(Self::REASON.to_owned())
    }

    fn run(&self, _: &mut Transaction, _: &Code, _: &[Value], _: Limit) -> Result<Value> {
        // Any other failure would be indexed as null.
        Err(crate::Stop::Internal("this server has no language for the code in a definition".to_owned()).into())
    }
}
