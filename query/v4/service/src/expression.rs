//! A query after decoding.
//!
//! Variables are slots in a frame, which a query or the body of a stored function starts. A lambda that is written
//! inside a form shares the frame around it, so `Map` pushes its parameters and captures nothing.

use std::sync::Arc;

use dunlin_model::{Step, Text, Value};
use dunlin_v4_values::{ApiVersion, RefPath};

use crate::forms::Form;

pub(crate) enum Expression {
    Literal(Value),
    Variable(usize),
    Array(Vec<Self>),
    Object(Vec<(Text, Self)>),
    /// `@ref`, whose names are looked up when it is evaluated.
    Ref(RefPath),
    /// `@ref` with the id `self`: the caller's own token, credentials or identity, if that is in this collection.
    OwnRef(RefPath),
    /// `@set`, whose errors count as those of decoding.
    SetLiteral(Box<Self>),
    /// An expression that lies under a key which has no meaning of its own, such as `quote`.
    Under(&'static str, Box<Self>),
    Let(Vec<Binding>, Box<Self>),
    If(Box<[Self; 3]>),
    Do(Vec<Self>),
    At(Box<[Self; 2]>),
    /// The lazy `and` or `or`, which ends at the first operand that equals `decisive`.
    Logic {
        key: &'static str,
        decisive: bool,
        operands: Vec<Self>,
        is_list: bool,
    },
    Select(Box<Select>),
    /// A form that evaluates all its arguments first, but for a lambda.
    Apply {
        form: &'static Form,
        arguments: Vec<Option<Self>>,
        lambda: Option<Arc<Lambda>>,
    },
}

pub(crate) struct Binding {
    pub(crate) name: Text,
    /// Its place in `let`, if that is an array.
    pub(crate) index: Option<usize>,
    pub(crate) value: Expression,
}

pub(crate) struct Select {
    pub(crate) key: &'static str,
    pub(crate) path: Expression,
    pub(crate) from: Expression,
    pub(crate) all: Expression,
    pub(crate) default: Option<Expression>,
    /// Whether the default is evaluated only if it is needed.
    pub(crate) is_lazy: bool,
}

pub(crate) struct Lambda {
    pub(crate) pattern: Pattern,
    pub(crate) body: Expression,
    /// The most that its body may do.
    pub(crate) effect: Effect,
    pub(crate) version: ApiVersion,
    /// Present if it outlives its form: in a set, or as a value.
    pub(crate) portable: Option<Portable>,
}

/// How a lambda's argument fills its slots. `_` has a slot like any other name, which nothing reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pattern {
    Whole,
    /// A lone `_`, which suits any number of arguments.
    Ignored,
    Elements(usize),
}

/// What it takes to run or to show a lambda away from where it was written.
pub(crate) struct Portable {
    /// The variables from around it that it uses, in the order of their slots.
    pub(crate) free: Vec<(usize, Text)>,
    /// The slot of its first parameter.
    pub(crate) base: usize,
    /// Its position from the root, for errors.
    pub(crate) place: Vec<Step>,
    pub(crate) pattern_json: String,
    pub(crate) body_json: String,
}

/// What a form may do. Each includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effect {
    Pure,
    Read,
    Write,
}

impl Expression {
    /// Makes errors say that it lies under `key`.
    pub(crate) fn under(self, key: &'static str) -> Self {
        if matches!(self, Self::Literal(_)) { self } else { Self::Under(key, Box::new(self)) }
    }
}

impl Portable {
    /// Its wire form, with `bindings` (a JSON object, if it has free variables) made a `let` around its body.
    pub(crate) fn json(&self, bindings: Option<&str>) -> Text {
        let Self { pattern_json: pattern, body_json: body, .. } = self;
        match bindings {
            None => format!(r#"{{"lambda":{pattern},"expr":{body}}}"#).into(),
            Some(bindings) => format!(r#"{{"lambda":{pattern},"expr":{{"let":{bindings},"in":{body}}}}}"#).into(),
        }
    }
}
