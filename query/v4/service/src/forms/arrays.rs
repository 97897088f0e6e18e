//! Functions of arrays and pages.

use std::sync::Arc;

use dunlin_model::{Array, Value};
use dunlin_v4_values::{ApiVersion, Arguments, Cast, Failure, Page, Result, Type, Unresolved};

use super::{Form, LambdaKey, written};
use crate::Evaluator;
use crate::expression::{Effect, Lambda};
use crate::set::{Set, lambda_effect};

/// How many elements of a `Map` have their documents fetched together.
const PREFETCHED_ELEMENTS: usize = 256;

pub(super) static FORMS: &[Form] = &[
    Form::higher(&["map", "collection"], LambdaKey::applied("map"), map),
    Form::higher(&["foreach", "collection"], LambdaKey::applied("foreach"), for_each),
    Form::higher(&["filter", "collection"], LambdaKey::kept("filter"), filter),
    Form::pure(&["prepend", "collection"], |_, arguments| {
        let (elements, base): (Vec<&Value>, &Array) = arguments.cast()?;
        Ok(elements.into_iter().chain(base).cloned().collect())
    }),
    Form::pure(&["append", "collection"], |_, arguments| {
        let (elements, base): (Vec<&Value>, &Array) = arguments.cast()?;
        Ok(base.iter().chain(elements).cloned().collect())
    }),
    Form::pure(&["take", "collection"], take),
    Form::pure(&["drop", "collection"], drop_first),
    Form::pure(&["is_empty"], |evaluator, arguments| is_empty(evaluator, arguments).map(Value::from)),
    Form::pure(&["is_nonempty"], |evaluator, arguments| is_empty(evaluator, arguments).map(|it| (!it).into())),
    Form::read(&["first"], |evaluator, arguments| end(evaluator, arguments, false)).since(ApiVersion::V4),
    Form::read(&["last"], |evaluator, arguments| end(evaluator, arguments, true)).since(ApiVersion::V4),
];

/// An array, a page or a set.
pub(super) enum Iterable<'a> {
    Array(&'a Array),
    Page(&'a Page),
    Set(Set),
}

/// An array or a set.
pub(super) struct NoPage<'a>(pub(super) Iterable<'a>);

impl<'a> Cast<'a> for Iterable<'a> {
    fn cast(value: &'a Value) -> Result<Self> {
        match (value, value.downcast::<Page>(), value.downcast::<Unresolved>()) {
            (Value::Array(array), ..) => Ok(Self::Array(array)),
            (_, Some(page), _) => Ok(Self::Page(page)),
            (.., Some(unresolved)) => Err(unresolved.failure()),
            _ => Set::of(value).map(Self::Set).ok_or_else(|| Failure::expected(&[Type::Iterable], value)),
        }
    }
}

impl<'a> Cast<'a> for NoPage<'a> {
    fn cast(value: &'a Value) -> Result<Self> {
        match Iterable::cast(value)? {
            Iterable::Page(_) => Err(Failure::expected(&[Type::Set, Type::Array], value)),
            other => Ok(Self(other)),
        }
    }
}

/// The elements of `collection`, which is an array or a page.
fn elements(collection: &Value) -> Result<(&Array, Option<&Page>)> {
    match (collection, collection.downcast::<Page>()) {
        (Value::Array(array), _) => Ok((array, None)),
        (_, Some(page)) => Ok((&page.data, Some(page))),
        _ => Err(Failure::expected(&[Type::ArrayOrPage], collection).at("collection")),
    }
}

/// Applies the lambda of `Map` or `Foreach` to each element, and returns the collection.
fn apply_to_each<'a>(
    evaluator: &mut Evaluator,
    lambda: &Lambda,
    arguments: &Arguments<'a>,
    mut keep: impl FnMut(Value),
) -> Result<&'a Value> {
    if let Iterable::Set(_) = arguments.nth(1)? {
        return Err(Failure::invalid_argument(Type::mismatch(&[Type::ArrayOrPage], Type::Set)).at("collection"));
    }
    let collection = arguments.nth(1)?;
    for batch in elements(collection)?.0.chunks(PREFETCHED_ELEMENTS) {
        if lambda.effect > Effect::Pure && batch.len() > 1 {
            prefetch(evaluator, batch)?;
        }
        for element in batch {
            keep(evaluator.apply(lambda, element).map_err(|failure| failure.within(arguments.name()))?);
        }
    }
    Ok(collection)
}

/// A lambda that reads will probably read the refs that it is given, and each could take a trip to another node.
fn prefetch(evaluator: &mut Evaluator, elements: &[Value]) -> Result<()> {
    let parts = elements.iter().flat_map(|element| element.as_array().unwrap_or(std::slice::from_ref(element)));
    let references = parts.take(4 * PREFETCHED_ELEMENTS).filter_map(Value::as_reference);
    let mut references: Vec<_> = references.filter(|it| !it.collection.is_native()).cloned().collect();
    references.sort_by_key(|reference| reference.collection);
    match evaluator.transaction.prefetch(&references) {
        Err(dunlin_model::Error::Stopped(stop)) => Err(stop.into()),
        // Any other error is for the read itself to raise, if there is one.
        _ => Ok(()),
    }
}

fn map(evaluator: &mut Evaluator, lambda: Option<&Arc<Lambda>>, arguments: Arguments) -> Result<Value> {
    let mut data = Vec::new();
    let collection = apply_to_each(evaluator, written(lambda), &arguments, |result| data.push(result))?;
    Ok(match collection.downcast::<Page>() {
        Some(page) => Value::runtime(page.with_data(data.into())),
        None => data.into(),
    })
}

fn for_each(evaluator: &mut Evaluator, lambda: Option<&Arc<Lambda>>, arguments: Arguments) -> Result<Value> {
    apply_to_each(evaluator, written(lambda), &arguments, drop).cloned()
}

fn filter(evaluator: &mut Evaluator, lambda: Option<&Arc<Lambda>>, arguments: Arguments) -> Result<Value> {
    let lambda = written(lambda);
    let (elements, page) = match arguments.nth(1)? {
        Iterable::Array(array) => (array, None),
        Iterable::Page(page) => (&page.data, Some(page)),
        Iterable::Set(set) => {
            lambda_effect(lambda, Effect::Read).map_err(|failure| failure.at("filter"))?;
            return Ok(Set::filter(set, evaluator.capture(lambda)).into());
        }
    };
    let verdicts = Failure::gather(elements.iter().map(|element| evaluator.apply(lambda, element)));
    let verdicts = Vec::<bool>::cast(&verdicts.map_err(|failure| failure.within("filter"))?.into())?;
    let kept = |all: &Array| -> Array { all.iter().zip(&verdicts).filter(|it| *it.1).map(|it| it.0.clone()).collect() };
    Ok(match page {
        Some(page) => {
            Value::runtime(Page::new(kept(elements), kept(&page.cursors), page.before.clone(), page.after.clone()))
        }
        None => kept(elements).into(),
    })
}

/// `array` cut after `count` elements.
fn split(array: &Array, count: i64) -> (Array, Array) {
    let (front, back) = array.split_at(usize::try_from(count).unwrap_or(0).min(array.len()));
    (front.to_vec().into(), back.to_vec().into())
}

fn take(_: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (count, collection): (i64, &Value) = arguments.cast()?;
    let (elements, page) = elements(collection)?;
    let data = split(elements, count).0;
    let Some(Page { cursors, before, after, .. }) = page else { return Ok(data.into()) };
    let (cursors, rest) = split(cursors, count);
    let after = if count < 0 { before.as_ref() } else { rest.first().or(after.as_ref()) };
    Ok(Value::runtime(Page::new(data, cursors, before.clone(), after.cloned())))
}

fn drop_first(_: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (count, collection): (i64, &Value) = arguments.cast()?;
    let (elements, page) = elements(collection)?;
    let data = split(elements, count).1;
    let Some(Page { cursors, before, after, .. }) = page else { return Ok(data.into()) };
    let cursors = split(cursors, count).1;
    let before = if count < 0 { before.as_ref() } else { cursors.first().or(after.as_ref()) }.cloned();
    Ok(Value::runtime(Page::new(data, cursors, before, after.clone())))
}

fn is_empty(evaluator: &mut Evaluator, arguments: Arguments) -> Result<bool> {
    match arguments.only()? {
        Iterable::Array(array) => Ok(array.is_empty()),
        Iterable::Page(page) => Ok(page.data.is_empty()),
        Iterable::Set(set) => Ok(!evaluator.set_exists(&set)?),
    }
}

fn end(evaluator: &mut Evaluator, arguments: Arguments, is_last: bool) -> Result<Value> {
    let name = arguments.name();
    match arguments.only::<NoPage>()?.0 {
        Iterable::Set(set) => {
            let request = crate::PageRequest { size: 1, backward: is_last, ..Default::default() };
            let element = evaluator.page(&set, &request, name)?.data.first().cloned();
            element.ok_or_else(|| Failure::invalid_argument("Non-empty set expected.").at(name))
        }
        Iterable::Array(array) | Iterable::Page(Page { data: array, .. }) => {
            if is_last { array.last() } else { array.first() }.cloned().ok_or_else(|| Failure::empty_array().at(name))
        }
    }
}
