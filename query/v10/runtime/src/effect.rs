//! What an expression is allowed to do, and which time it reads at.

use dunlin_model::Timestamp;

use crate::{Failure, Interpreter, Result};

/// What an operation does beyond computing. Whoever is allowed one is allowed all before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// It gives another answer each time, as `newId()` does.
    Observation,
    /// It reads documents.
    Read,
    /// It changes documents.
    Write,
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

    /// The time that reads see, or `None` for the present, which includes the transaction's own writes.
    pub(crate) fn read_time(self) -> Option<Timestamp> {
        self.at_time.or(self.cursor_time)
    }
}

impl Interpreter<'_> {
    /// Fails unless `function` may have `effect` here.
    pub fn check_effect(&self, function: &str, effect: Effect) -> Result<()> {
        let (limit, place) = self.state.context.limit;
        if effect > limit {
            let action = match effect {
                Effect::Observation => "an observation",
                Effect::Read => "a read",
                Effect::Write => "a write",
            };
            let message = format!("`{function}` performs {action}, which is not allowed in {place}.");
            return Err(Failure::new("invalid_effect", message));
        }
        if effect == Effect::Write && self.state.context.read_time().is_some() {
            return Err(Failure::new("invalid_write", "Cannot write at a snapshot time in the past."));
        }
        Ok(())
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
