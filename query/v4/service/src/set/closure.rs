//! The lambdas that sets keep.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use dunlin_model::{Rank, RuntimeValue, Text, V4Lambda, Value};
use dunlin_v4_values::{Failure, Result, same};

use crate::expression::{Effect, Lambda, Portable};

/// A lambda with the values of its free variables. It is never the value of an expression, only a part of a set.
#[derive(Clone)]
pub(crate) struct Closure {
    lambda: Arc<Lambda>,
    /// An array, in the order of [`Portable::free`].
    captured: Value,
}

/// Fails if the body of `lambda` may do more than is `allowed`.
pub(crate) fn lambda_effect(lambda: &Lambda, allowed: Effect) -> Result<()> {
    if lambda.effect <= allowed {
        return Ok(());
    }
    let verbs = if allowed == Effect::Pure { "read, write," } else { "write" };
    let description = format!("Invalid lambda. Lambda in this context may not {verbs} or call a user function.");
    Err(Failure::invalid_argument(description))
}

impl Closure {
    pub(crate) fn new(lambda: Arc<Lambda>, captured: Vec<Value>) -> Self {
        Self { lambda, captured: captured.into() }
    }

    pub(crate) fn lambda(&self) -> &Lambda {
        &self.lambda
    }

    pub(crate) fn portable(&self) -> &Portable {
        self.lambda.portable.as_ref().expect("only a lambda that was decoded to be kept is captured")
    }

    pub(crate) fn captured(&self) -> &[Value] {
        self.captured.as_array().unwrap_or_default()
    }
}

impl fmt::Debug for Closure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.portable().json(None))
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
        let [left, right] = [self, other].map(|it| (&it.portable().pattern_json, &it.portable().body_json));
        (left == right && same(&self.captured, &other.captured)).then_some(Ordering::Equal)
    }

    /// This serves to order sets, and to show them to FQL v10. A write inlines the variables first.
    fn plain(&self) -> Option<Value> {
        let api_version = self.lambda.version.name().into();
        Some(Value::runtime(V4Lambda { api_version, json: self.portable().json(None) }))
    }

    fn contents(&self) -> Option<&Value> {
        Some(&self.captured)
    }
}
