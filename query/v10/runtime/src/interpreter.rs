//! The state of one evaluation.

use std::collections::HashMap;
use std::sync::Arc;

use dunlin_model::{Reference, Schema, Text, Timestamp, Transaction, Value, limits};
use dunlin_syntax::Diagnostic;

use crate::covered::IndexEntries;
use crate::effect::Context;
use crate::evaluate::Variable;
use crate::note::Notes;
use crate::null::NullOrigin;
use crate::{Failure, Library, Result};

/// What an evaluation needs beyond its transaction.
#[derive(Clone, Copy)]
pub struct Options {
    /// The built-in names.
    pub library: &'static Library,
    /// The secret that cursors are signed with. Every node of a cluster has the same one.
    pub cursor_key: [u8; 32],
    /// Whether the summary should point out costly reads.
    pub performance_hints: bool,
}

/// One attempt at a query: its variables, and what it has logged.
pub struct Evaluation {
    pub(crate) options: Options,
    /// Names mean what they meant when the query began, whatever it does to the catalog.
    pub(crate) schema: Arc<Schema>,
    pub(crate) arguments: HashMap<Text, Value>,
    pub(crate) variables: Vec<Variable>,
    pub(crate) context: Context,
    /// The document that the model asked about, which may be read even where no other may.
    pub(crate) subject: Option<Reference>,
    /// How many calls are in progress.
    pub(crate) frames: usize,
    /// How many expressions are waiting for the value of another, across all those calls.
    pub(crate) expression_depth: usize,
    /// How many sets are waiting for an element from another.
    pub(crate) set_depth: usize,
    pub(crate) last_null: Option<NullOrigin>,
    pub(crate) notes: Notes,
    pub(crate) index_entries: IndexEntries,
    pub(crate) output_bytes: usize,
}

impl Evaluation {
    /// Starts an evaluation in `transaction`.
    pub fn new(options: Options, transaction: &Transaction) -> Self {
        Self {
            options,
            schema: transaction.schema().clone(),
            arguments: HashMap::new(),
            variables: Vec::new(),
            context: Context::QUERY,
            subject: None,
            frames: 0,
            expression_depth: 0,
            set_depth: 0,
            last_null: None,
            notes: Notes::default(),
            index_entries: IndexEntries::default(),
            output_bytes: 0,
        }
    }

    /// Roughly how much has been materialized.
    pub fn output_bytes(&self) -> usize {
        self.output_bytes
    }

    /// The logs and hints, in the order in which they were made.
    pub fn into_notes(self) -> Vec<Diagnostic> {
        self.notes.finish()
    }
}

/// Evaluates FQL. It only joins an [`Evaluation`] to its transaction, so one can be made wherever both are at hand.
pub struct Interpreter<'a> {
    pub(crate) state: &'a mut Evaluation,
    pub(crate) transaction: &'a mut Transaction,
}

impl<'a> Interpreter<'a> {
    /// An interpreter that continues `evaluation`.
    pub fn new(evaluation: &'a mut Evaluation, transaction: &'a mut Transaction) -> Self {
        Self { state: evaluation, transaction }
    }

    pub(crate) fn reborrow(&mut self) -> Interpreter<'_> {
        Interpreter::new(self.state, self.transaction)
    }

    /// The built-in names.
    pub fn library(&self) -> &'static Library {
        self.state.options.library
    }

    /// The catalog as it was when the query began, which is what its names refer to.
    pub fn schema(&self) -> &Arc<Schema> {
        &self.state.schema
    }

    /// The transaction, set to read at the time of the expression being evaluated.
    pub fn transaction(&mut self) -> &mut Transaction {
        self.transaction_at(self.state.context.read_time())
    }

    pub(crate) fn transaction_at(&mut self, time: Option<Timestamp>) -> &mut Transaction {
        // A time that the query chose takes another privilege than the time that a cursor resumes at.
        let Context { at_time, cursor_time, .. } = self.state.context;
        self.transaction.set_history(time.is_some() && (at_time.is_some() || time != cursor_time));
        self.transaction.set_replay(time.is_some());
        self.transaction.set_read_time(time);
        self.transaction
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.transaction.snapshot_time()
    }

    /// Counts `units` of computation, and fails if the query is out of time or memory.
    pub fn charge(&mut self, units: usize) -> Result<()> {
        Ok(self.transaction.charge(units)?)
    }

    /// Fails if the query is out of time or memory.
    pub fn check_deadline(&mut self) -> Result<()> {
        self.charge(0)
    }

    /// Fails if a string of that many UTF-16 units would be too long.
    pub fn check_string_size(&self, units: usize) -> Result<()> {
        let limit = limits().string_length;
        if units > limit {
            return Err(Failure::value_too_large(format!("string size {units} exceeds limit {limit}")));
        }
        Ok(())
    }

    /// Fails if `text` is too long.
    pub(crate) fn check_string(&self, text: &str) -> Result<()> {
        // No string has more units than bytes, so most need no counting.
        if text.len() <= limits().string_length { Ok(()) } else { self.check_string_size(text.encode_utf16().count()) }
    }
}
