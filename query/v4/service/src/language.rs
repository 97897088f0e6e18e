//! FQL v4 as the model sees it: the language of bindings, predicates and function bodies that are lambdas.

use std::convert::Infallible;

use dunlin_model::{
    Arguments, Call, Code, CodeKind, Error, Function, Language, LanguageError, Limit, Transaction, Value,
};
use dunlin_v4_values::{ApiVersion, Copier, Document, Failure, Scoped, Unresolved, is_commit_micros, plain};

use crate::Evaluator;
use crate::call::compiled;
use crate::expression::{Effect, Pattern};

pub(crate) struct Lambdas;

impl Language for Lambdas {
    fn check(&self, code: &Code) -> Result<(), String> {
        let lambda = compiled(code).map_err(|failure| describe(failure.errors(), ApiVersion::V4))?;
        let arity = if let Pattern::Elements(count) = lambda.pattern { count } else { 1 };
        match code.kind {
            CodeKind::Binding if arity != 1 || lambda.effect != Effect::Pure => {
                Err("Field binding must be a pure unary function.".to_owned())
            }
            CodeKind::Lambda { min, max } if lambda.pattern != Pattern::Ignored && !(min..=max).contains(&arity) => {
                Err(format!("Found lambda with arity {arity} expected {min}"))
            }
            _ => Ok(()),
        }
    }

    fn run(
        &self,
        transaction: &mut Transaction,
        code: &Code,
        arguments: &[Value],
        limit: Limit,
    ) -> dunlin_model::Result<Value> {
        let call = Call { arguments: Arguments::List(arguments), depth: 0, limit: Some(limit) };
        apply(transaction, code, call, |arguments, _| arguments.whole(false), |result| plain(&result))
    }

    fn call(&self, transaction: &mut Transaction, function: &Function, call: Call<'_>) -> dunlin_model::Result<Value> {
        let argument = |arguments: Arguments, pattern| arguments.whole(matches!(pattern, Pattern::Elements(_)));
        apply(transaction, &function.body, call, argument, |result| Ok(plain_for_v10(&result)))
    }
}

fn apply(
    transaction: &mut Transaction,
    code: &Code,
    call: Call<'_>,
    argument: impl FnOnce(Arguments, Pattern) -> Value,
    convert: impl FnOnce(Value) -> Result<Value, Failure>,
) -> dunlin_model::Result<Value> {
    let lambda = compiled(code).map_err(|failure| for_model(&failure, ApiVersion::V4))?;
    let mut evaluator = Evaluator::new(transaction, lambda.version);
    (evaluator.depth, evaluator.limit) = (call.depth, call.limit);
    let result = evaluator.apply(&lambda, &argument(call.arguments, lambda.pattern));
    let result = result.and_then(convert);
    result.map_err(|failure| for_model(&failure, lambda.version))
}

fn for_model(failure: &Failure, version: ApiVersion) -> Error {
    if let Some(stop) = failure.stop() {
        return stop.clone().into();
    }
    let mut errors = failure.errors();
    while let [only] = errors
        && !only.cause.is_empty()
    {
        errors = &only.cause;
    }
    let message = describe(errors, version);
    Error::Language(match errors {
        [only] if only.code == "transaction aborted" => {
            LanguageError { code: "abort", detail: message.as_str().into(), message }
        }
        _ => LanguageError { code: "eval_error", detail: Value::Null, message },
    })
}

fn describe(errors: &[dunlin_v4_values::Error], version: ApiVersion) -> String {
    errors.iter().map(|error| error.description_in(version)).collect::<Vec<_>>().join("\n")
}

/// `value` as FQL v10 knows it. A document becomes its reference.
pub(crate) fn plain_for_v10(value: &Value) -> Value {
    let Ok(plain) = Copier::<Infallible>::run(value, |copier, value| match value {
        Value::Runtime(_) if is_commit_micros(value) => Ok(Value::TransactionTime),
        Value::Runtime(_) if value.downcast::<Scoped>().is_some() => Ok("[db-external Document]".into()),
        Value::Runtime(_) if value.downcast::<Unresolved>().is_some() => Ok("[unresolved Document]".into()),
        Value::Runtime(runtime) => match value.downcast::<Document>() {
            Some(document) => copier.copy(document.reference()),
            None => runtime.plain().map_or_else(|| Ok(value.clone()), |plain| copier.copy(&plain)),
        },
        other => copier.inside(other),
    });
    plain
}
