//! What an expression is allowed to do, and which time it reads at.

use std::fmt::Display;

use dunlin_model::Timestamp;

use crate::{Failure, Interpreter, Result};

/// What an operation does beyond computing. Whoever is allowed one is allowed all before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// It only computes.
    Pure,
    /// It gives another answer each time, as `newId()` does.
    Observation,
    /// It reads documents.
    Read,
    /// It changes documents.
    Write,
}

impl From<dunlin_model::Effect> for Effect {
    fn from(effect: dunlin_model::Effect) -> Self {
        match effect {
            dunlin_model::Effect::Pure => Self::Pure,
            dunlin_model::Effect::Observation => Self::Observation,
            dunlin_model::Effect::Read => Self::Read,
        }
    }
}

/// The part of the interpreter's state that follows the nesting of expressions.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Context {
    /// The strongest effect that is allowed, and the kind of place that imposes it.
    pub(crate) limit: (Effect, &'static str),
    /// The time of the enclosing `at`. Documents and sets that are made under it keep it.
    pub(crate) at_time: Option<Timestamp>,
    /// The snapshot of the cursor whose page is being read.
    pub(crate) cursor_time: Option<Timestamp>,
}

impl Context {
    pub(crate) const QUERY: Self = Self { limit: (Effect::Write, "queries"), at_time: None, cursor_time: None };

    /// This context inside a `place` that allows no more than `effect`. A stricter limit stays.
    pub(crate) fn limited(self, effect: Effect, place: &'static str) -> Self {
        if effect <= self.limit.0 { Self { limit: (effect, place), ..self } } else { self }
    }

    /// The time that reads see, or `None` for the present, which includes the transaction's own writes.
    pub(crate) fn read_time(self) -> Option<Timestamp> {
        self.at_time.or(self.cursor_time)
    }
}

impl Interpreter<'_> {
    /// Fails unless `function` may have `effect` here.
    pub fn check_effect(&self, function: &str, effect: Effect) -> Result<()> {
        self.check_limit(format_args!("`{function}`"), effect)?;
        if effect == Effect::Write && self.state.context.read_time().is_some() {
            return Err(Failure::new("invalid_write", "Cannot write at a snapshot time in the past."));
        }
        Ok(())
    }

    pub(crate) fn check_limit(&self, action: impl Display, effect: Effect) -> Result<()> {
        let (limit, place) = self.state.context.limit;
        let performed = match effect {
            Effect::Observation if effect > limit => "an observation",
            Effect::Read if effect > limit => "a read",
            Effect::Write if effect > limit => "a write",
            _ => return Ok(()),
        };
        Err(Failure::new("invalid_effect", format!("{action} performs {performed}, which is not allowed in {place}.")))
    }

    /// The time that the query reads at, for `function` to show.
    pub fn snapshot_time(&mut self, function: &'static str) -> Result<Timestamp> {
        self.check_effect(function, Effect::Observation)?;
        Ok(self.now())
    }

    /// Runs `work` in `context`, and then returns to the present one.
    pub(crate) fn within<T>(&mut self, context: Context, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.state.context, context);
        let result = work(self);
        self.state.context = outer;
        result
    }
}
