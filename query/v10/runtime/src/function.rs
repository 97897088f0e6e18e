//! Functions as values: closures, and methods that have been taken off their receiver.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use dunlin_model::{Rank, RuntimeValue, Text, Value};
use dunlin_syntax::Lambda;

use crate::cursor::compare_encodings;
use crate::evaluate::Variable;
use crate::library::Member;
use crate::limits::with_stack;
use crate::stored::UserFunction;

/// A lambda and the variables that it uses from the place where it was written.
pub(crate) struct Closure {
    pub(crate) lambda: Arc<Lambda>,
    pub(crate) captured: Vec<Variable>,
}

impl Closure {
    pub(crate) fn arity(&self) -> Arity {
        Arity::new(self.lambda.parameters.len(), self.lambda.rest.is_some())
    }
}

impl RuntimeValue for Closure {
    fn type_name(&self) -> Text {
        Text::new_static("Lambda")
    }

    fn rank(&self) -> Rank {
        Rank::Function
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        let other = other.downcast::<Self>()?;
        let names = |closure: &Self| closure.lambda.parameters.iter().map(|name| name.text.clone()).collect::<Vec<_>>();
        let order = names(self).cmp(&names(other)).then(self.lambda.body.span.cmp(&other.lambda.body.span));
        Some(order.then_with(|| compare_encodings(self, other, |encoder, closure| encoder.closure(closure))))
    }
}

impl fmt::Debug for Closure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("[function <lambda>]")
    }
}

impl Drop for Closure {
    fn drop(&mut self) {
        if !self.captured.is_empty() {
            with_stack(|| self.captured.clear());
        }
    }
}

/// A method and its receiver, which is null for a global function.
pub(crate) struct BoundMethod {
    pub(crate) receiver: Value,
    pub(crate) name: Text,
    pub(crate) member: &'static Member,
}

impl BoundMethod {
    pub(crate) fn value(receiver: Value, name: &str, member: &'static Member) -> Value {
        Value::runtime(Self { receiver, name: name.into(), member })
    }
}

impl RuntimeValue for BoundMethod {
    fn type_name(&self) -> Text {
        Text::new_static("Function")
    }

    fn rank(&self) -> Rank {
        Rank::NativeFunction
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        let other = other.downcast::<Self>()?;
        // Comparing the receivers directly could take for ever, if they hold methods that share their own receivers.
        let receivers = compare_encodings(&self.receiver, &other.receiver, |encoder, value| encoder.value(value));
        Some(receivers.then_with(|| self.name.cmp(&other.name)))
    }
}

impl fmt::Debug for BoundMethod {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "[function {}()]", self.name)
    }
}

impl Drop for BoundMethod {
    fn drop(&mut self) {
        with_stack(|| self.receiver = Value::Null);
    }
}

/// The name of `value`, if it is a function other than a lambda.
pub(crate) fn function_name(value: &Value) -> Option<&Text> {
    let method = value.downcast::<BoundMethod>().map(|method| &method.name);
    method.or_else(|| value.downcast::<UserFunction>().map(|function| &function.name))
}

/// The numbers of arguments that a function accepts.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Arity {
    Exactly(usize),
    AtLeast(usize),
    /// The overloads of a method: bit `n` is set if one takes `n` arguments.
    OneOf(u64),
}

impl Arity {
    pub(crate) fn new(parameters: usize, is_variadic: bool) -> Self {
        if is_variadic { Self::AtLeast(parameters) } else { Self::Exactly(parameters) }
    }

    /// The arity of `value`, if it is a function.
    pub(crate) fn of(value: &Value) -> Option<Self> {
        let closure = value.downcast::<Closure>().map(Closure::arity);
        closure
            .or_else(|| value.downcast::<BoundMethod>().map(|method| method.member.arity()))
            .or_else(|| value.downcast().map(UserFunction::arity))
    }

    pub(crate) fn or(self, other: Self) -> Self {
        let bits = |arity| match arity {
            Self::Exactly(count) => 1 << count,
            Self::AtLeast(count) => u64::MAX << count,
            Self::OneOf(bits) => bits,
        };
        match bits(self) | bits(other) {
            bits if bits.is_power_of_two() => Self::Exactly(bits.trailing_zeros() as usize),
            bits if bits.leading_zeros() == 0 => Self::AtLeast(bits.trailing_zeros() as usize),
            bits => Self::OneOf(bits),
        }
    }

    pub(crate) fn accepts(self, arguments: usize) -> bool {
        match self {
            Self::Exactly(count) => arguments == count,
            Self::AtLeast(count) => arguments >= count,
            Self::OneOf(bits) => arguments < 64 && bits >> arguments & 1 == 1,
        }
    }

    /// For example "exactly 2 arguments", when `noun` is "argument".
    pub(crate) fn describe(self, noun: &str) -> String {
        match self {
            Self::Exactly(0) => format!("no {noun}s"),
            Self::Exactly(1) => format!("exactly 1 {noun}"),
            Self::Exactly(count) => format!("exactly {count} {noun}s"),
            Self::AtLeast(0) => format!("any number of {noun}s"),
            Self::AtLeast(1) => format!("at least 1 {noun}"),
            Self::AtLeast(count) => format!("at least {count} {noun}s"),
            Self::OneOf(_) => {
                let mut counts: Vec<_> = (0..64).filter(|count| self.accepts(*count)).map(|n| n.to_string()).collect();
                let last = counts.pop().unwrap_or_default();
                format!("{} or {last} {noun}s", counts.join(", "))
            }
        }
    }
}
