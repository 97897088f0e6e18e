//! The code in a schema, and the front end that understands it.
//!
//! Definitions hold text: defaults, checks, computed fields, bodies. The model decides when that text runs and what it
//! may do, so the rules hold for a write from any language. What the text means is the business of one [`Language`].

use std::any::Any;
use std::sync::{Arc, OnceLock};

use crate::{FieldType, Result, Text, Transaction, Value};

/// The language in which definitions are written.
pub trait Language: Send + Sync {
    /// Checks the syntax of `code`, and the number of its parameters. The error is shown to the user.
    fn check(&self, code: &Code) -> Result<(), String>;

    /// Reads the signature of a field. The error is shown to the user.
    fn parse_type(&self, signature: &str) -> Result<FieldType, String>;

    /// Evaluates an expression, or applies a function to `arguments`. A document is passed as a reference.
    fn run(&self, transaction: &mut Transaction, code: &Code, arguments: &[Value], limit: Limit) -> Result<Value>;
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
        Self { text: text.into(), kind, source: source.into(), compiled: Arc::default() }
    }

    /// What `compile` makes of it. The result is kept for as long as the schema, for the first type that is asked for.
    pub fn compiled<T: Any + Send + Sync>(&self, compile: impl FnOnce() -> T) -> Arc<T> {
        if let Some(kept) = self.compiled.get().and_then(|kept| kept.clone().downcast().ok()) {
            return kept;
        }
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

    fn parse_type(&self, _: &str) -> Result<FieldType, String> {
        Err(Self::REASON.to_owned())
    }

    fn run(&self, _: &mut Transaction, _: &Code, _: &[Value], _: Limit) -> Result<Value> {
        Err(crate::Error::InvalidWrite(Self::REASON))
    }
}
