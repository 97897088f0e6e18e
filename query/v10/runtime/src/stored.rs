//! Running the code that a schema holds: functions, computed fields, checks and defaults.
//!
//! Each piece is parsed once and kept with its schema, so the model's cache of schemas also bounds the trees.
//!
//! ```text
//! query ─▶ function, computed field            the same evaluation: its logs, its trace, its frames
//! query ─▶ write ─▶ model ─▶ check, default,   an evaluation of its own, since the model knows no
//!                            indexed field     interpreter; it starts as deep as the write was
//! ```

use std::cell::Cell;
use std::cmp::Ordering;
use std::sync::Arc;

use dunlin_model::{
    Code, CodeKind, CollectionId, Dialect, Error, Function, Limit, Rank, Reference, RuntimeValue, Schema,
    SchemaProblem, Step, Text, Transaction, Value,
};
use dunlin_syntax::{Diagnostic, DiagnosticKind, Lambda, Source, Span, parse_expression, parse_lambda};

use crate::effect::Context;
use crate::failure::Site;
use crate::function::{Arity, Closure};
use crate::note::Notes;
use crate::{Document, Effect, Evaluation, Failure, Interpreter, Options, Result};

thread_local! {
    /// The frames and expressions in progress in the evaluation that is waiting for the model on this thread.
    static OUTER_DEPTH: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
    /// Its logs, which it lends to the checks and defaults that run meanwhile.
    static OUTER_NOTES: Cell<Option<Notes>> = const { Cell::new(None) };
}

/// The tree of `code`, which is no signature. An expression is given as a lambda of no parameters.
pub fn parse_code(code: &Code) -> std::result::Result<Arc<Lambda>, Diagnostic> {
    if code.dialect() == Dialect::V4 {
        let source = Source::new(code.source.as_str(), "");
        return Err(Diagnostic::error("This code is written in FQL v4", &source, Span::default()));
    }
    let parse = || {
        let source = Source::new(code.source.as_str(), code.text.as_str());
        match code.kind {
            CodeKind::Expression => {
                parse_expression(&source).map(|body| Arc::new(Lambda::new(Box::default(), None, body, source)))
            }
            _ => parse_lambda(&source),
        }
    };
    (*code.compiled(parse)).clone()
}

/// Runs `code` for the model.
pub fn run_code(
    options: Options,
    transaction: &mut Transaction,
    code: &Code,
    arguments: &[Value],
    limit: Limit,
) -> Result<Value> {
    let mut evaluation = Evaluation::new(options, transaction);
    let context = Context { cursor_time: transaction.read_time(), ..Context::QUERY };
    evaluation.context = context.limited(limit.effect.into(), limit.place);
    (evaluation.frames, evaluation.expression_depth) = OUTER_DEPTH.get();
    evaluation.subject = arguments.first().and_then(Document::of).map(|document| document.reference);
    // An indexed field is worked out several times for each write, so its logs would only mislead.
    let borrowed = if limit.effect == dunlin_model::Effect::Pure { None } else { OUTER_NOTES.take() };
    let is_borrowing = borrowed.is_some();
    evaluation.notes = borrowed.unwrap_or_default();
    let result = Interpreter::new(&mut evaluation, transaction).apply_code(code, arguments);
    if is_borrowing {
        OUTER_NOTES.set(Some(evaluation.notes));
    }
    Ok(result?.plain().into_owned())
}

/// A function of the schema, as a value.
#[derive(Debug)]
pub(crate) struct UserFunction {
    /// The name or alias that it was found under.
    pub(crate) name: Text,
    pub(crate) definition: Arc<Function>,
}

impl UserFunction {
    pub(crate) fn value(name: &str, definition: &Arc<Function>) -> Value {
        Value::runtime(Self { name: name.into(), definition: definition.clone() })
    }

    pub(crate) fn arity(&self) -> Arity {
        if self.definition.body.dialect() == Dialect::V4 {
            return Arity::Exactly(crate::v4::parameter_names(&self.definition).len());
        }
        let lambda = parse_code(&self.definition.body);
        lambda.map_or(Arity::AtLeast(0), |lambda| Arity::new(lambda.parameters.len(), lambda.rest.is_some()))
    }
}

impl RuntimeValue for UserFunction {
    fn type_name(&self) -> Text {
        Text::new_static("Function")
    }

    fn rank(&self) -> Rank {
        Rank::NativeFunction
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        Some(self.name.cmp(&other.downcast::<Self>()?.name))
    }
}

/// The document that defines `value`, if it is a function of the schema.
pub fn definition_of(value: &Value) -> Option<Reference> {
    value.downcast::<UserFunction>().map(|function| Reference::new(CollectionId::FUNCTION, function.definition.id))
}

impl Interpreter<'_> {
    /// The function of the schema that has `name` as its name or alias.
    pub fn user_function(&self, name: &str) -> Option<Value> {
        let definition = self.schema().function(name).filter(|_| !self.is_indexing());
        definition.map(|definition| UserFunction::value(name, definition))
    }

    /// Makes a write. The checks and defaults that it sets off count towards this evaluation's depth and logs.
    pub fn write<T>(&mut self, change: impl FnOnce(&mut Transaction) -> dunlin_model::Result<T>) -> Result<T> {
        /// Puts both back even after a panic, since the thread goes on to serve other queries.
        struct Restore((usize, usize), Option<Notes>);
        impl Drop for Restore {
            fn drop(&mut self) {
                OUTER_DEPTH.set(self.0);
                OUTER_NOTES.set(self.1.take());
            }
        }
        let depth = OUTER_DEPTH.replace((self.state.frames, self.state.expression_depth));
        let _restore = Restore(depth, OUTER_NOTES.replace(Some(std::mem::take(&mut self.state.notes))));
        let result = change(self.transaction());
        self.state.notes = OUTER_NOTES.take().unwrap_or_default();
        Ok(result?)
    }

    /// Has the model check what the query did to the schema. A failure shows the stored texts that are at fault.
    pub fn finish_schema(&mut self) -> Result<()> {
        let Err(error) = self.transaction().finish_schema() else { return Ok(()) };
        let Error::InvalidSchema(problems) = &error else { return Err(error.into()) };
        let causes: Vec<_> =
            problems.iter().filter_map(|problem| excerpt(self.transaction.schema(), problem)).collect();
        Err(Failure::from(error).with_notes(causes))
    }

    pub(crate) fn apply_user_function(&mut self, function: &UserFunction, arguments: &[Value]) -> Result<Value> {
        if function.definition.body.dialect() == Dialect::V4 {
            return self.call_v4(&function.definition, arguments);
        }
        let caller = self.transaction().enter_call(&function.definition, arguments)?;
        let result = self.apply_code(&function.definition.body, arguments);
        self.transaction.leave_function(caller);
        result
    }

    /// The value for `document` of the computed field whose code is `body`.
    pub(crate) fn compute(&mut self, body: &Code, document: &Document) -> Result<Value> {
        if self.is_indexing() {
            return Err(Failure::new("invalid_computed_field_access", "invalid access of computed field"));
        }
        self.within(self.state.context.limited(Effect::Read, "computed fields"), |this| {
            this.in_frame(Site::nowhere(), |this| this.apply_code(body, &[document.clone().into()]))
        })
    }

    /// Whether the result goes into an index, and so must follow from the stored fields of one document alone.
    pub(crate) fn is_indexing(&self) -> bool {
        self.state.context.limit.0 == Effect::Pure
    }

    pub(crate) fn apply_code(&mut self, code: &Code, arguments: &[Value]) -> Result<Value> {
        let lambda = parse_code(code).map_err(|error| Failure::new("invalid_schema", error.message))?;
        self.apply_closure(&Closure { lambda, captured: Vec::new() }, arguments)
    }
}

/// `problem` with the text that it is about, if it is about a part of one.
fn excerpt(schema: &Schema, problem: &SchemaProblem) -> Option<Diagnostic> {
    let (reference, span) = (problem.item.as_ref()?, problem.span.as_ref()?);
    let item = schema.item(reference.collection, reference.name()?)?;
    let fields = Value::from(item.fields.clone());
    let text = problem.path.0.iter().try_fold(&fields, |value, step| match step {
        Step::Field(name) => value.as_object()?.get(name),
        Step::Index(position) => value.as_array()?.get(*position),
    });
    let source = Source::new(format!("*{}:{}*", item.name(), problem.path), text?.as_str()?);
    Some(Diagnostic::new(DiagnosticKind::Cause, &problem.message, &source, Span::new(span.start, span.end)))
}
