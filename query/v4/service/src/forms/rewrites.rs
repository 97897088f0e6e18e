//! `Insert` and `Remove`, which change the history of a document.

use dunlin_model::{EventAction, Object, Reference, Time, Value};
use dunlin_v4_values::{Arguments, Cast, Failure, Result, Type, ValidationFailure};

use super::writes::local;
use super::{Form, Ref};
use crate::Evaluator;
use crate::set::{action_named, invalid_action};

pub(super) static FORMS: &[Form] =
    &[Form::write(&["insert", "ts", "action", "params?"], insert), Form::write(&["remove", "ts", "action"], remove)];

/// `create`, `update` or `delete`.
struct DocumentAction(EventAction);

impl Cast<'_> for DocumentAction {
    fn cast(value: &Value) -> Result<Self> {
        let action = action_named(value).filter(|action| !matches!(action, EventAction::Add | EventAction::Remove));
        action.map(Self).ok_or_else(|| invalid_action(value))
    }
}

fn insert(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (target, time, DocumentAction(action), params): (Ref, Time, _, Option<&Object>) = arguments.cast()?;
    let ts = time.timestamp();
    if ts > evaluator.transaction.snapshot_time() || ts.micros() < 0 {
        return Err(Failure::new("invalid write time", "Cannot write outside of snapshot time."));
    }
    let params = evaluator.storable(params.unwrap_or(&Object::new()))?;
    let reference = user_document(target, "insert")?;
    let contents = (action != EventAction::Delete).then(|| contents(&params)).transpose()?;
    let event = evaluator.writer()?.insert_version(&reference, ts, contents)?;
    let [_, event] = evaluator.show_event(None, &event)?;
    Ok(event)
}

fn remove(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (target, time, DocumentAction(action)): (Ref, Time, _) = arguments.cast()?;
    let reference = user_document(target, "remove")?;
    evaluator.writer()?.remove_version(&reference, time.timestamp(), action)?;
    Ok(Value::Null)
}

fn user_document(target: Ref, verb: &'static str) -> Result<Reference> {
    let reference = local(target).map_err(|failure| failure.at(verb))?;
    match reference.collection.is_native() {
        true => Err(Failure::invalid_argument(format!("Cannot {verb} event for specified ref."))),
        false => Ok(reference),
    }
}

/// The `data` and `ttl` of `params`. Anything else, such as `credentials`, is passed over.
fn contents(params: &Object) -> Result<(Object, Option<Time>)> {
    let refuse = |field: &str, expected: &str, value: &Value| {
        let description = format!("Invalid type {}, expected type {expected}.", Type::of(value));
        Failure::validation(&[ValidationFailure { field: vec![field.to_owned()], code: "invalid type", description }])
    };
    let data = match params.get("data").unwrap_or(&Value::Null) {
        Value::Null => Object::new(),
        Value::Object(data) => data.clone(),
        other => return Err(refuse("data", "Map", other)),
    };
    match params.get("ttl").unwrap_or(&Value::Null) {
        Value::Null => Ok((data, None)),
        Value::Time(ttl) => Ok((data, Some(*ttl))),
        other => Err(refuse("ttl", "Time", other)),
    }
}
