//! Making sets. Several of these forms take arrays and pages too.

use std::sync::Arc;

use dunlin_model::{Array, CollectionId, V4Lambda, Value};
use dunlin_v4_values::{Arguments, Cast, Failure, OneOrMore, RefPath, Result, Type, Unresolved, plain};

use super::arrays::{Iterable, NoPage};
use super::reads::Identifier;
use super::{Fields, Form, LambdaKey, Ref, multisets};
use crate::Evaluator;
use crate::expression::{Effect, Lambda};
use crate::set::{Closure, IndexRef, Kind, Set, Target, lambda_effect, no_history};

pub(super) static FORMS: &[Form] = &[
    Form::pure(&["match", "terms?"], |evaluator, arguments| {
        let (IndexName(index), terms): (_, Option<Vec<Term>>) = arguments.cast()?;
        matching(evaluator, index, terms.unwrap_or_default())
    }),
    Form::pure(&["match", "index"], |evaluator, arguments| {
        let (terms, IndexName(index)) = arguments.cast()?;
        matching(evaluator, index, terms)
    }),
    Form::pure(&["documents"], |_, arguments| {
        let value = arguments.only()?;
        let found = Ref::of(value).and_then(|it| Some(Set::documents(it.database, it.as_collection()?)));
        Ok(found.ok_or_else(|| Failure::expected(&[Type::CollectionRef], value).at("documents"))?.into())
    }),
    Form::pure(&["singleton"], |_, arguments| Ok(Set::singleton(arguments.only()?).into())),
    Form::pure(&["events"], |_, arguments| match arguments.only()? {
        Identifier::Set(set) if set.is_history() => Err(no_history()),
        Identifier::Set(set) => Ok(Set::events(set).into()),
        Identifier::Ref(reference) => Ok(Set::events(Set::document(reference)).into()),
    }),
    Form::pure(&["union"], |evaluator, arguments| combine(evaluator, arguments, Kind::Union, multisets::union)),
    Form::pure(&["intersection"], |it, arguments| combine(it, arguments, Kind::Intersection, multisets::intersection)),
    Form::pure(&["difference"], |it, arguments| combine(it, arguments, Kind::Difference, multisets::difference)),
    Form::pure(&["distinct"], |_, arguments| rearrange(arguments, Set::distinct, multisets::distinct)),
    Form::pure(&["reverse"], |_, arguments| {
        rearrange(arguments, Set::reverse, |it| it.iter().rev().cloned().collect())
    }),
    Form::pure(&["range", "from", "to"], range),
    Form::higher(&["join", "with"], LambdaKey { is_optional: true, ..LambdaKey::kept("with") }, join),
];

static OPEN_RANGE: Form = Form::pure(&["range", "from?", "to?"], range);

/// The form of a range that lacks an end, if `fields` are one.
pub(crate) fn open_range(fields: &Fields) -> Option<&'static Form> {
    OPEN_RANGE.has_keys(fields).then_some(&OPEN_RANGE)
}

/// The name or the ref of an index.
struct IndexName<'a>(&'a Value);

/// A value as an index holds it.
struct Term(Value);

impl<'a> Cast<'a> for IndexName<'a> {
    fn cast(value: &'a Value) -> Result<Self> {
        if value.as_str().is_none() {
            Ref::of_kind(value, CollectionId::INDEX, Type::Identifier)?;
        }
        Ok(Self(value))
    }
}

impl Cast<'_> for Term {
    fn cast(value: &Value) -> Result<Self> {
        plain(value).map(Self).map_err(|_| Failure::expected(&[Type::Any], value))
    }
}

fn matching(evaluator: &mut Evaluator, index: &Value, terms: Vec<Term>) -> Result<Value> {
    let index = match index {
        Value::String(name) => &evaluator.resolve(&RefPath::named(CollectionId::INDEX, name.clone()))?,
        other => other,
    };
    let index = evaluator.index(index, true).map_err(|failure| failure.at("index"))?;
    Ok(Set::matching(index, terms.into_iter().map(|term| term.0).collect()).into())
}

impl Evaluator<'_> {
    fn index(&mut self, value: &Value, must_be_active: bool) -> Result<IndexRef> {
        let Ref { database, reference } = Ref::of_kind(value, CollectionId::INDEX, Type::IndexRef)?;
        let index =
            self.within(database, |transaction| Ok(transaction.schema().v4_index_by_id(reference.id).cloned()))?;
        let index = index.ok_or_else(|| Failure::not_found(CollectionId::INDEX))?;
        if must_be_active && !index.is_active {
            return Err(Failure::new("instance not found", format!("Index '{}' is not active.", index.name)));
        }
        Ok(IndexRef { database, id: index.id, descending: index.values.iter().map(|it| it.descending).collect() })
    }
}

fn combine(
    evaluator: &mut Evaluator,
    arguments: Arguments,
    of_sets: fn(Vec<Set>) -> Kind,
    of_arrays: fn(&Array, &Array) -> Array,
) -> Result<Value> {
    let (mut sets, mut arrays) = (Vec::new(), Vec::new());
    for NoPage(operand) in arguments.only::<OneOrMore<NoPage>>()?.0 {
        match operand {
            Iterable::Set(set) => sets.push(set),
            Iterable::Array(array) => arrays.push(array),
            Iterable::Page(page) => arrays.push(&page.data),
        }
    }
    let [first, others @ ..] = arrays.as_slice() else {
        return Set::combination(arguments.name(), of_sets, sets).map(Value::from);
    };
    if !sets.is_empty() {
        let description = "Arguments cannot be of different types, expected Set or Array.";
        return Err(Failure::invalid_argument(description).at(arguments.name()));
    }
    let combined = others.iter().try_fold(Array::clone(first), |combined, other| {
        evaluator.transaction.charge(combined.len() + other.len()).map(|()| of_arrays(&combined, other))
    });
    Ok(combined?.into())
}

fn rearrange(arguments: Arguments, of_set: fn(Set) -> Set, of_array: fn(&Array) -> Array) -> Result<Value> {
    Ok(match arguments.only()? {
        Iterable::Set(set) => of_set(set).into(),
        Iterable::Array(array) => of_array(array).into(),
        Iterable::Page(page) => Value::runtime(page.with_data(of_array(&page.data))),
    })
}

fn range(_: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (source, from, to): (Set, Option<&Value>, Option<&Value>) = arguments.cast()?;
    let ends = [("from", from), ("to", to)].map(|(key, end)| {
        let end = end.map(plain).transpose().map_err(|failure| failure.at(key))?;
        Ok(end.map_or_else(Vec::new, |end| end.as_array().map_or_else(|| vec![end.clone()], <[_]>::to_vec)))
    });
    match ends {
        [Err(from), Err(to)] => Err(Failure::and(from, to)),
        [from, to] => Ok(Set::range(source, from?, to?).into()),
    }
}

fn join(evaluator: &mut Evaluator, lambda: Option<&Arc<Lambda>>, arguments: Arguments) -> Result<Value> {
    let (source, with): (Set, &Value) = arguments.cast()?;
    let target = target(evaluator, lambda, with).map_err(|failure| failure.at("with"))?;
    Ok(Set::join(source, target).into())
}

fn target(evaluator: &mut Evaluator, lambda: Option<&Arc<Lambda>>, with: &Value) -> Result<Target> {
    let closure = match (lambda, with.downcast::<V4Lambda>()) {
        (Some(lambda), _) => evaluator.capture(lambda),
        (_, Some(stored)) => Closure::new(crate::wire::decode_lambda(stored)?, Vec::new()),
        _ if Type::of(with) == Type::IndexRef || with.downcast::<Unresolved>().is_some() => {
            return evaluator.index(with, false).map(Target::Index);
        }
        _ => return Err(Failure::expected(&[Type::Lambda, Type::IndexRef], with)),
    };
    lambda_effect(closure.lambda(), Effect::Pure)?;
    Ok(Target::Lambda(closure))
}
