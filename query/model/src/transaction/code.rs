//! Running the code of definitions. The limit is enforced here too, so the data does not depend on a language's care.

use dunlin_kv::Timestamp;

use super::Transaction;
use crate::value::with_stack;
use crate::{
    Arguments, Call, Code, Dialect, Document, Effect, Error, Function, LanguageError, Limit, Reference, Result, Value,
};

/// The most runs inside one another, as when a check reads an index that is worked out from computed fields.
const MAX_NESTED_RUNS: usize = 16;

/// The most calls inside one another that pass from one language to the other.
const MAX_NESTED_CALLS: usize = 200;

/// The confines of the code that is running.
#[derive(Debug, Clone, Default)]
pub(super) struct Sandbox {
    limit: Option<Limit>,
    /// The version that is being indexed, which need not be the stored one.
    subject: Option<Document>,
    depth: usize,
    calls: usize,
}

impl Sandbox {
    pub(super) fn subject(&self, reference: &Reference) -> Option<&Document> {
        let is_it = |own: Reference| (own.collection, own.id) == (reference.collection, reference.id);
        self.subject.as_ref().filter(|subject| is_it(subject.reference()))
    }

    pub(super) fn allows_reads(&self) -> bool {
        self.limit.is_none_or(|limit| limit.effect >= Effect::Read)
    }

    pub(super) fn is_indexing(&self) -> bool {
        self.limit.is_some_and(|limit| limit.effect == Effect::Pure)
    }

    pub(super) fn check_read(&self) -> Result<()> {
        if self.allows_reads() { Ok(()) } else { self.refuse("Reading a document performs a read") }
    }

    pub(super) fn check_write(&self) -> Result<()> {
        self.refuse("Changing a document performs a write")
    }

    fn refuse(&self, action: &str) -> Result<()> {
        let Some(Limit { place, .. }) = self.limit else { return Ok(()) };
        Err(failure("invalid_effect", format!("{action}, which is not allowed in {place}.")))
    }
}

impl Transaction {
    /// Calls a stored function of either dialect, with its role if it has one. It reads at the caller's read time.
    pub fn call(&mut self, function: &Function, call: Call<'_>) -> Result<Value> {
        if self.sandbox.calls >= MAX_NESTED_CALLS {
            return Err(failure("stack_overflow", format!("Functions may nest only {MAX_NESTED_CALLS} levels deep.")));
        }
        let caller = match call.arguments {
            Arguments::Whole(whole) if function.body.dialect() == Dialect::V4 => {
                self.enter_call(function, std::slice::from_ref(whole))?
            }
            arguments => self.enter_call(function, &arguments.spread(1))?,
        };
        let limit = call.limit.into_iter().chain(self.sandbox.limit).min_by_key(|limit| limit.effect);
        let inner = Sandbox { limit, calls: self.sandbox.calls + 1, ..self.sandbox.clone() };
        let outer =
            (std::mem::replace(&mut self.sandbox, inner), self.read_time, self.is_history, self.access.is_replay);
        let shared = self.shared.clone();
        let result = with_stack(|| shared.language_of(&function.body).call(self, function, Call { limit, ..call }));
        (self.sandbox, self.read_time, self.is_history, self.access.is_replay) = outer;
        self.leave_function(caller);
        self.stop.clone().map_or(result, |stop| Err(stop.into()))
    }

    /// Whether the reads at [`Transaction::read_time`] are at a time that the query chose.
    pub fn is_history(&self) -> bool {
        self.is_history
    }

    pub(crate) fn run(&mut self, code: &Code, arguments: &[Value], limit: Limit) -> Result<Value> {
        self.run_on(None, None, code, arguments, limit)
    }

    /// Runs `code`, which reads at `time`.
    pub(super) fn run_on(
        &mut self,
        subject: Option<Document>,
        time: Option<Timestamp>,
        code: &Code,
        arguments: &[Value],
        limit: Limit,
    ) -> Result<Value> {
        if self.sandbox.depth >= MAX_NESTED_RUNS {
            return Err(failure("stack_overflow", format!("Definitions may nest only {MAX_NESTED_RUNS} levels deep.")));
        }
        let inner = Sandbox { limit: Some(limit), subject, depth: self.sandbox.depth + 1, ..self.sandbox };
        let outer = (std::mem::replace(&mut self.sandbox, inner), self.read_time, self.is_history, self.role());
        (self.read_time, self.is_history) = (time, false);
        let is_replay = self.set_replay(time.is_some());
        let shared = self.shared.clone();
        let result = with_stack(|| shared.language_of(code).run(self, code, arguments, limit));
        (self.sandbox, self.read_time, self.is_history, self.session.role) = outer;
        self.set_replay(is_replay);
        self.stop.clone().map_or(result, |stop| Err(stop.into()))
    }
}

fn failure(code: &'static str, message: String) -> Error {
    Error::Language(LanguageError { code, message, detail: Value::Null })
}
