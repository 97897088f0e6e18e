//! Functions that reduce an array, a page or a whole set to one value.

use std::cmp::Ordering;
use std::sync::Arc;

use dunlin_model::Value;
use dunlin_v4_values::{Arguments, Cast, Failure, Number, Result, sort_key};

use super::arrays::Iterable;
use super::{Form, LambdaKey, written};
use crate::Evaluator;
use crate::expression::Lambda;

pub(super) static FORMS: &[Form] = &[
    Form::higher(&["reduce", "initial", "collection"], LambdaKey::applied("reduce"), reduce).reading(),
    Form::read(&["count"], |evaluator, arguments| {
        let (collection, mut count) = (arguments.only()?, 0);
        each(evaluator, &collection, "count", |_, _| {
            count += 1;
            Ok(())
        })?;
        Ok(shaped_like(&collection, Value::integer(count)))
    }),
    Form::read(&["sum"], |evaluator, arguments| {
        let collection = arguments.only()?;
        Ok(shaped_like(&collection, sum(evaluator, &collection, "sum")?.0.into()))
    }),
    Form::read(&["mean"], |evaluator, arguments| {
        let collection = arguments.only()?;
        match sum(evaluator, &collection, "mean")? {
            (_, 0) => Err(Failure::empty_array().at("mean")),
            (total, count) => Ok(shaped_like(&collection, (total.to_f64() / count as f64).into())),
        }
    }),
    Form::read(&["any"], |evaluator, arguments| quantify(evaluator, arguments, true)),
    Form::read(&["all"], |evaluator, arguments| quantify(evaluator, arguments, false)),
    Form::read(&["max"], |evaluator, arguments| extreme(evaluator, arguments, Ordering::Greater)),
    Form::read(&["min"], |evaluator, arguments| extreme(evaluator, arguments, Ordering::Less)),
];

/// Visits every element. The errors of `visit` and a refusal to read the set are placed at `key`.
fn each(
    evaluator: &mut Evaluator,
    collection: &Iterable,
    key: &str,
    mut visit: impl FnMut(&mut Evaluator, &Value) -> Result<()>,
) -> Result<()> {
    let mut visit = |evaluator: &mut Evaluator, element: &Value| visit(evaluator, element).map_err(|it| it.within(key));
    let elements = match collection {
        Iterable::Array(array) => array,
        Iterable::Page(page) => &page.data,
        Iterable::Set(set) => return evaluator.for_each(set, key, &mut visit),
    };
    evaluator.transaction.charge(elements.len())?;
    elements.iter().try_for_each(|element| visit(evaluator, element))
}

/// The result for a page is a page of one element, so that the client can go on to the next.
fn shaped_like(collection: &Iterable, result: Value) -> Value {
    match collection {
        Iterable::Page(page) => Value::runtime(page.with_data(vec![result].into())),
        _ => result,
    }
}

fn reduce(evaluator: &mut Evaluator, lambda: Option<&Arc<Lambda>>, arguments: Arguments) -> Result<Value> {
    let (mut result, collection) = (arguments.nth::<&Value>(1)?.clone(), arguments.nth(2)?);
    each(evaluator, &collection, "reduce", |evaluator, element| {
        result = evaluator.apply(written(lambda), &vec![std::mem::take(&mut result), element.clone()].into())?;
        Ok(())
    })?;
    Ok(shaped_like(&collection, result))
}

/// The total, and the number of its terms.
fn sum(evaluator: &mut Evaluator, collection: &Iterable, key: &str) -> Result<(Number, usize)> {
    let (mut total, mut count) = (Number::Integer(0), 0);
    each(evaluator, collection, key, |_, element| {
        total = match (total, Number::cast(element)?) {
            (Number::Integer(total), Number::Integer(term)) => Number::Integer(total.wrapping_add(term)),
            (total, term) => Number::Double(total.to_f64() + term.to_f64()),
        };
        count += 1;
        Ok(())
    })?;
    Ok((total, count))
}

/// Every element must be a boolean, even after one that is `decisive`.
fn quantify(evaluator: &mut Evaluator, arguments: Arguments, decisive: bool) -> Result<Value> {
    let (collection, mut is_decided) = (arguments.only()?, false);
    each(evaluator, &collection, arguments.name(), |_, element| {
        is_decided |= bool::cast(element)? == decisive;
        Ok(())
    })?;
    Ok(shaped_like(&collection, (is_decided == decisive).into()))
}

fn extreme(evaluator: &mut Evaluator, arguments: Arguments, wanted: Ordering) -> Result<Value> {
    let mut collection = arguments.only()?;
    // Drivers put the arguments of `Max(…)` in an array, even if the only one is a collection.
    while let Iterable::Array(array) = collection
        && let [only] = &array[..]
        && dunlin_v4_values::reference_of(only).is_none()
        && let Ok(inner) = Iterable::cast(only)
    {
        collection = inner;
    }
    let mut best: Option<(Vec<u8>, Value)> = None;
    each(evaluator, &collection, arguments.name(), |_, element| {
        let key = sort_key(element)?;
        if best.as_ref().is_none_or(|(best, _)| best.cmp(&key) != wanted) {
            best = Some((key, element.clone()));
        }
        Ok(())
    })?;
    Ok(shaped_like(&collection, best.ok_or_else(|| Failure::empty_array().at(arguments.name()))?.1))
}
