//! Fields that call a function.

use dunlin_model::{Arguments, Call, Dialect, Object, Schema, Transaction, Value};
use dunlin_v4::Evaluator;
use dunlin_v4_values::{ApiVersion, Failure, Page, Result};

use crate::cursor::{self, Side};
use crate::request::Planned;

pub(super) fn call(transaction: &mut Transaction, name: &str, arguments: &[Value]) -> Result<Value> {
    match transaction.schema().function(name).filter(|it| it.name == name && it.body.dialect() == Dialect::V10).cloned()
    {
        Some(function) => {
            Ok(transaction.call(&function, Call { arguments: Arguments::Field(arguments), depth: 0, limit: None })?)
        }
        // Through the model, a document would come back as its reference, and be read with the caller's privileges.
        None => Evaluator::new(transaction, ApiVersion::V4).call(name, arguments.to_vec().into()),
    }
}

/// Gives the function's page with its cursors encoded.
pub(super) fn call_paginated(transaction: &mut Transaction, function: &str, planned: &Planned) -> Result<Value> {
    let paging = &planned.paging;
    let part = [Value::integer(paging.size as i64), paging.after().cloned().into(), paging.before().cloned().into()];
    let result = call(transaction, function, &[&planned.arguments[..], &part].concat())?;
    if let Some(Page { data, after, before, .. }) = result.downcast() {
        return page(transaction.schema(), data.clone().into(), after.as_ref(), before.as_ref());
    }
    let fields = result.plain().as_object().cloned().unwrap_or_default();
    match fields.get("data").filter(|data| data.as_array().is_some()) {
        Some(data) => page(transaction.schema(), data.clone(), fields.get("after"), fields.get("before")),
        None => Err(Failure::invalid_argument(format!("The function '{function}' must return a page."))),
    }
}

/// The value of a page type, given FQL's cursors.
pub(super) fn page(schema: &Schema, data: Value, after: Option<&Value>, before: Option<&Value>) -> Result<Value> {
    let after = after.map_or(Ok(Value::Null), |place| encode(schema, Side::After, place))?;
    let before = before.map_or(Ok(Value::Null), |place| encode(schema, Side::Before, place))?;
    Ok(Object::from_distinct(vec![("data".into(), data), ("after".into(), after), ("before".into(), before)]).into())
}

pub(super) fn encode(schema: &Schema, side: Side, place: &Value) -> Result<Value> {
    if place.is_null() {
        return Ok(Value::Null);
    }
    let cursor = cursor::encode(schema, side, place);
    cursor.map(Value::from).ok_or_else(|| Failure::invalid_argument("The page has a cursor that cannot be encoded."))
}
