//! Why an expression has no value.
//!
//! An error is born with a position relative to the form that raised it. Each enclosing form puts its own key in front
//! as the error passes, so a query that succeeds spends nothing on positions.

use std::collections::VecDeque;

use dunlin_model::{Step, Stop, Value};

use crate::{ApiVersion, Type, Unresolved};

/// The most errors in one list. Any further ones are left out.
const MAX_ERRORS: usize = 256;

/// The result of decoding or evaluating.
pub type Result<T> = std::result::Result<T, Failure>;

/// A list of errors for the client, or the end of the whole request.
#[derive(Debug, Clone, PartialEq)]
pub struct Failure(Box<Reason>);

#[derive(Debug, Clone, PartialEq)]
enum Reason {
    Errors(Vec<Error>),
    Stopped(Stop),
}

/// One entry of a reply's `errors`.
#[derive(Debug, Clone, PartialEq)]
pub struct Error {
    /// What clients match on, such as `invalid argument`.
    pub code: &'static str,
    /// What went wrong.
    pub description: String,
    /// The keys and indexes that lead to the expression at fault.
    pub position: VecDeque<Step>,
    /// The fields that a write got wrong.
    pub failures: Vec<ValidationFailure>,
    /// What went wrong inside a function.
    pub cause: Vec<Self>,
    /// The description in version 2.1, if that differs.
    legacy_description: Option<String>,
    /// Whether the position starts at the root, so that enclosing forms leave it alone.
    is_anchored: bool,
}

/// One field that a write got wrong.
#[derive(Debug, Clone, PartialEq)]
pub struct ValidationFailure {
    /// The path of the field.
    pub field: Vec<String>,
    /// What clients match on, such as `value required`.
    pub code: &'static str,
    /// What is wrong with it.
    pub description: String,
}

impl Failure {
    /// One error, at the form itself.
    pub fn new(code: &'static str, description: impl Into<String>) -> Self {
        let (position, failures, cause, legacy_description, is_anchored) = Default::default();
        let description = description.into();
        Error { code, description, position, failures, cause, legacy_description, is_anchored }.into()
    }

    /// One error whose words depend on the version that the client speaks.
    pub fn worded(code: &'static str, describe: impl Fn(ApiVersion) -> String) -> Self {
        Self::new(code, describe(ApiVersion::V4))
            .map(|error| error.legacy_description = Some(describe(ApiVersion::V2_1)))
    }

    /// An argument that the function cannot take.
    pub fn invalid_argument(description: impl Into<String>) -> Self {
        Self::new("invalid argument", description)
    }

    /// An argument of the wrong type. Where a ref would do, one that names nothing is an `invalid ref`.
    pub fn expected(types: &[Type], provided: &Value) -> Self {
        match provided.downcast::<Unresolved>() {
            Some(unresolved) if types.iter().any(|each| each.is_identifier()) => unresolved.failure(),
            _ => Self::invalid_argument(Type::mismatch(types, Type::of(provided))),
        }
    }

    /// A value past a limit.
    pub fn too_large(reason: impl std::fmt::Display) -> Self {
        Self::invalid_argument(format!("Value too large: {reason}."))
    }

    /// Extends each position inwards: `at("add").at(0)` is the first element of `add`.
    #[must_use]
    pub fn at(self, step: impl IntoStep) -> Self {
        let step = step.into_step();
        self.map(|error| error.position.extend((!error.is_anchored).then(|| step.clone())))
    }

    /// Extends each position outwards, as the failure leaves the argument or element `step`.
    #[must_use]
    pub fn within(self, step: impl IntoStep) -> Self {
        let step = step.into_step();
        self.map(|error| {
            if !error.is_anchored {
                error.position.push_front(step.clone());
            }
        })
    }

    /// Makes the positions final by putting `place`, which starts at the root, in front of them.
    #[must_use]
    pub fn anchored(self, place: &[Step]) -> Self {
        place
            .iter()
            .rev()
            .fold(self, |failure, step| failure.within(step.clone()))
            .map(|error| error.is_anchored = true)
    }

    /// Both lists. The end of the request outweighs any error.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        match (&mut *self.0, *other.0) {
            (Reason::Errors(errors), Reason::Errors(more)) => {
                errors.extend(more.into_iter().take(MAX_ERRORS.saturating_sub(errors.len())));
            }
            (reason @ Reason::Errors(_), stop) => *reason = stop,
            (Reason::Stopped(_), _) => {}
        }
        self
    }

    /// Changes each error.
    #[must_use]
    pub fn map(mut self, change: impl FnMut(&mut Error)) -> Self {
        if let Reason::Errors(errors) = &mut *self.0 {
            errors.iter_mut().for_each(change);
        }
        self
    }

    /// Every value of `results`, or else all their errors.
    pub fn gather<T>(results: impl IntoIterator<Item = Result<T>>) -> Result<Vec<T>> {
        let mut results = results.into_iter();
        let mut values = Vec::with_capacity(results.size_hint().0);
        while let Some(result) = results.next() {
            match result {
                Ok(value) => values.push(value),
                Err(first) => return Err(first.and_the_rest(results)),
            }
        }
        Ok(values)
    }

    fn and_the_rest<T>(mut self, mut results: impl Iterator<Item = Result<T>>) -> Self {
        while !self.is_full()
            && let Some(failure) = results.find_map(Result::err)
        {
            self = self.and(failure);
        }
        self
    }

    /// Whether it has no room for further errors.
    pub fn is_full(&self) -> bool {
        self.stop().is_some() || self.errors().len() >= MAX_ERRORS
    }

    /// The errors; none if the request was stopped.
    pub fn errors(&self) -> &[Error] {
        if let Reason::Errors(errors) = &*self.0 { errors } else { &[] }
    }

    /// Why the request was stopped, if it was.
    pub fn stop(&self) -> Option<&Stop> {
        if let Reason::Stopped(stop) = &*self.0 { Some(stop) } else { None }
    }
}

impl Error {
    /// The description in the words of `version`.
    pub fn description_in(&self, version: ApiVersion) -> &str {
        self.legacy_description.as_ref().filter(|_| version == ApiVersion::V2_1).unwrap_or(&self.description)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(Box::new(Reason::Errors(vec![error])))
    }
}

impl From<Stop> for Failure {
    fn from(stop: Stop) -> Self {
        Self(Box::new(Reason::Stopped(stop)))
    }
}

/// A key or an index of a position.
pub trait IntoStep {
    /// As a step of a path.
    fn into_step(self) -> Step;
}

impl IntoStep for &str {
    fn into_step(self) -> Step {
        Step::Field(self.into())
    }
}

impl IntoStep for usize {
    fn into_step(self) -> Step {
        Step::Index(self)
    }
}

impl IntoStep for Step {
    fn into_step(self) -> Step {
        self
    }
}
