//! Calls between FQL v10 and FQL v4. Only plain values cross, and a document crosses as its reference.

use dunlin_model::{Arguments, Call, Error, Function, LanguageError, Limit, Object, Transaction, V4Lambda, Value};
use serde::Deserialize;

use crate::document::View;
use crate::effect::Context;
use crate::function::Arity;
use crate::limits::{MAX_OUTPUT_DEPTH, with_stack};
use crate::{
    Cursor, Document, Effect, Evaluation, Failure, Interpreter, Options, Output, Result, Set, parse_code, type_name,
};

/// Runs the body of `function` for a caller in another language.
pub fn call_function(
    options: Options,
    transaction: &mut Transaction,
    function: &Function,
    call: Call<'_>,
) -> Result<Value> {
    let mut evaluation = Evaluation::new(options, transaction);
    let (time, is_chosen) = (transaction.read_time(), transaction.is_history());
    let context =
        Context { at_time: time.filter(|_| is_chosen), cursor_time: time.filter(|_| !is_chosen), ..Context::QUERY };
    evaluation.context = call.limit.map_or(context, |limit| context.limited(limit.effect.into(), limit.place));
    evaluation.frames = call.depth;
    let parameters = parse_code(&function.body).map_or(0, |it| it.parameters.len() + usize::from(it.rest.is_some()));
    let arguments = call.arguments.spread(parameters);
    let mut interpreter = Interpreter::new(&mut evaluation, transaction);
    let mut result = interpreter.apply_code(&function.body, &arguments);
    if matches!(call.arguments, Arguments::Field(_)) {
        result = result.and_then(|result| interpreter.spell_out(&result, 0));
    }
    match result {
        Ok(result) => plain(&result).ok_or_else(|| Failure::new("invalid_fql4_value", type_name(&result))),
        Err(failure) => Err(match failure.abort_value().map(shown) {
            Some(value) => failure.with_message(interpreter.display(&value)?),
            None => failure,
        }),
    }
}

impl Interpreter<'_> {
    /// `value` with an array for each set, and text for each cursor.
    fn spell_out(&mut self, value: &Value, depth: usize) -> Result<Value> {
        if depth > MAX_OUTPUT_DEPTH {
            return Err(Failure::value_too_large(format!("result nesting exceeds limit {MAX_OUTPUT_DEPTH}")));
        }
        self.transaction().charge(1)?;
        with_stack(|| match (value, value.downcast::<Set>(), value.downcast::<Cursor>()) {
            (Value::Array(elements), ..) => elements.iter().map(|it| self.spell_out(it, depth + 1)).collect(),
            (Value::Object(object), ..) => {
                let fields = object.iter().map(|(name, it)| Ok((name.clone(), self.spell_out(it, depth + 1)?)));
                Ok(Object::from_distinct(fields.collect::<Result<_>>()?).into())
            }
            (_, Some(set), _) => self.collect(set)?.iter().map(|it| self.spell_out(it, depth + 1)).collect(),
            (.., Some(cursor)) => Ok(self.cursor_text(cursor).into()),
            _ => Ok(value.clone()),
        })
    }

    /// Calls a function whose body is a lambda of FQL v4.
    pub(crate) fn call_v4(&mut self, function: &Function, arguments: &[Value]) -> Result<Value> {
        let names = parameter_names(function);
        if names.len() != arguments.len() {
            return Err(Failure::arity(Arity::Exactly(names.len()), arguments.len()));
        }
        let convert = |(name, argument): (&String, &Value)| {
            plain(argument).ok_or_else(|| {
                let kind = type_name(argument);
                let message = format!("Invalid argument for `{name}`. FQL v4 does not support `{kind}` values.");
                Failure::new("invalid_argument", message)
            })
        };
        let arguments = names.iter().zip(arguments).map(convert).collect::<Result<Vec<_>>>()?;
        let (effect, place) = self.state.context.limit;
        let limit = match effect {
            Effect::Pure => Some(dunlin_model::Effect::Pure),
            Effect::Observation => Some(dunlin_model::Effect::Observation),
            Effect::Read => Some(dunlin_model::Effect::Read),
            Effect::Write => None,
        };
        let limit = limit.map(|effect| Limit { effect, place });
        let call = Call { arguments: Arguments::List(&arguments), depth: self.state.frames, limit };
        self.transaction().call(function, call).map_err(|error| match error {
            Error::Language(LanguageError { code: "abort", detail: message @ Value::String(_), .. }) => {
                Failure::aborted(Output::Scalar(message))
            }
            other => other.into(),
        })
    }
}

/// The name of each parameter of a function whose body is a lambda of FQL v4.
pub(crate) fn parameter_names(function: &Function) -> Vec<String> {
    #[derive(Deserialize)]
    struct Head {
        lambda: serde_json::Value,
    }
    let name = |pattern: &serde_json::Value| pattern.as_str().unwrap_or("_").to_owned();
    match serde_json::from_str(&function.body.text) {
        Ok(Head { lambda: serde_json::Value::Array(patterns) }) => patterns.iter().map(name).collect(),
        Ok(Head { lambda }) => vec![name(&lambda)],
        Err(_) => vec!["_".to_owned()],
    }
}

/// `value` as FQL v4 knows it, unless it holds a set, a function, a module or a version that is not stored yet.
fn plain(value: &Value) -> Option<Value> {
    match value {
        Value::Id(id) => Some(Value::integer(*id)),
        Value::Array(elements) => with_stack(|| elements.iter().map(plain).collect()),
        Value::Object(object) => {
            let fields = object.iter().map(|(name, value)| Some((name.clone(), plain(value)?)));
            with_stack(|| Some(Object::from_distinct(fields.collect::<Option<_>>()?).into()))
        }
        Value::Runtime(_) if value.downcast::<V4Lambda>().is_some() => Some(value.clone()),
        // The reference of a proposed version would lead to the stored one, and a predicate would judge that instead.
        Value::Runtime(_) => Document::of(value).filter(|it| it.view != View::Proposed).map(|it| it.reference.into()),
        scalar => Some(scalar.clone()),
    }
}

/// The argument of `abort`, as far as it can be shown without reading.
fn shown(output: &Output) -> Value {
    match output {
        Output::Scalar(value) => value.clone(),
        Output::Array(elements) => with_stack(|| elements.iter().map(shown).collect()),
        Output::Object(fields) | Output::Document(fields) | Output::Page(fields) => {
            with_stack(|| Object::from_iter(fields.iter().map(|(name, value)| (name.clone(), shown(value)))).into())
        }
        Output::Verbatim(document) => shown(&document.expand()),
        _ => Value::Null,
    }
}
