//! The table of forms. A form is an object that is known by its exact set of keys.

mod arrays;
mod auth;
mod folds;
mod index_source;
mod multisets;
mod paths;
mod reads;
mod refs;
mod rewrites;
mod sets;
mod writes;

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use dunlin_algorithms::json::Json;
use dunlin_model::{Text, Value};
use dunlin_v4_values::{ApiVersion, Arguments, Context, Failure, Function, OneOrMore, Result};

pub(crate) use reads::{ReadTime, scoped};
pub(crate) use refs::{Ref, parse_id};
pub(crate) use sets::open_range;

use crate::Evaluator;
use crate::expression::{Effect, Expression, Lambda};
use crate::wire::Decoder;

/// The most keys of one form.
pub(crate) const MAX_KEYS: usize = 6;

type Fields = [(Text, Json)];
type Eager = fn(&mut Evaluator, Arguments) -> Result<Value>;
type Higher = fn(&mut Evaluator, Option<&Arc<Lambda>>, Arguments) -> Result<Value>;

#[derive(Clone, Copy)]
pub(crate) struct Form {
    /// The first is its name, and one that ends in `?` may be left out.
    pub(crate) keys: &'static [&'static str],
    pub(crate) effect: Effect,
    pub(crate) body: Body,
    first_version: ApiVersion,
    last_version: ApiVersion,
}

#[derive(Clone, Copy)]
pub(crate) enum Body {
    /// A function of its arguments alone.
    Plain(fn(&mut dyn Context, Arguments) -> Result<Value>),
    /// A function that may use the database.
    Eager(Eager),
    /// A function with a lambda written under one of its keys.
    Higher(LambdaKey, Higher),
    /// A form with an expression of its own.
    Special(fn(&mut Decoder, &Fields) -> Expression),
}

#[derive(Clone, Copy)]
pub(crate) struct LambdaKey {
    pub(crate) key: &'static str,
    /// Whether the lambda may outlive the form.
    pub(crate) is_kept: bool,
    /// Whether any expression may stand there instead.
    pub(crate) is_optional: bool,
}

static BASIC: &[Form] = &[
    Form::pure(&["abort"], |_, arguments| Err(Failure::new("transaction aborted", arguments.only::<&str>()?))),
    Form::write(&["call", "arguments?"], crate::call::call),
    Form::higher(&["query"], LambdaKey::kept("query"), |evaluator, lambda, _| {
        let closure = evaluator.capture(written(lambda));
        evaluator.lambda_value(&closure).map(Value::runtime)
    }),
    Form::pure(&["and"], |_, arguments| Ok((!arguments.only::<OneOrMore<bool>>()?.0.contains(&false)).into()))
        .until(ApiVersion::V2_12),
    Form::pure(&["or"], |_, arguments| Ok(arguments.only::<OneOrMore<bool>>()?.0.contains(&true).into()))
        .until(ApiVersion::V2_12),
];

static BY_NAME: LazyLock<HashMap<&str, Vec<Form>>> = LazyLock::new(|| {
    let tables = [
        crate::wire::FORMS,
        BASIC,
        arrays::FORMS,
        auth::FORMS,
        folds::FORMS,
        paths::FORMS,
        reads::FORMS,
        refs::FORMS,
        rewrites::FORMS,
        sets::FORMS,
        writes::FORMS,
    ];
    let plain = |function: &Function| Form::new(function.keys, Effect::Pure, Body::Plain(function.body));
    let mut by_name = HashMap::<_, Vec<_>>::new();
    for form in tables.into_iter().flatten().copied().chain(dunlin_v4_functions::functions().map(plain)) {
        assert!(form.keys.len() <= MAX_KEYS, "a form has at most {MAX_KEYS} keys");
        by_name.entry(form.keys[0]).or_default().push(form);
    }
    by_name
});

/// The form that has exactly the keys of `fields`.
pub(crate) fn find(fields: &Fields, version: ApiVersion) -> Option<&'static Form> {
    let mut candidates = fields.iter().take(MAX_KEYS).filter_map(|(key, _)| BY_NAME.get(key.as_str())).flatten();
    candidates.find(|form| (form.first_version..=form.last_version).contains(&version) && form.has_keys(fields))
}

/// The lambda of a form that cannot be decoded without one.
fn written(lambda: Option<&Arc<Lambda>>) -> &Arc<Lambda> {
    lambda.expect("a form that lacks its lambda is never evaluated")
}

impl Form {
    const fn new(keys: &'static [&'static str], effect: Effect, body: Body) -> Self {
        Self { keys, effect, body, first_version: ApiVersion::V2_1, last_version: ApiVersion::V5 }
    }

    pub(crate) const fn special(
        keys: &'static [&'static str],
        decode: fn(&mut Decoder, &Fields) -> Expression,
    ) -> Self {
        Self::new(keys, Effect::Pure, Body::Special(decode))
    }

    pub(crate) const fn pure(keys: &'static [&'static str], body: Eager) -> Self {
        Self::new(keys, Effect::Pure, Body::Eager(body))
    }

    pub(crate) const fn read(keys: &'static [&'static str], body: Eager) -> Self {
        Self::new(keys, Effect::Read, Body::Eager(body))
    }

    pub(crate) const fn write(keys: &'static [&'static str], body: Eager) -> Self {
        Self::new(keys, Effect::Write, Body::Eager(body))
    }

    const fn higher(keys: &'static [&'static str], key: LambdaKey, body: Higher) -> Self {
        Self::new(keys, Effect::Pure, Body::Higher(key, body))
    }

    const fn reading(self) -> Self {
        Self { effect: Effect::Read, ..self }
    }

    pub(crate) const fn since(self, first_version: ApiVersion) -> Self {
        Self { first_version, ..self }
    }

    const fn until(self, last_version: ApiVersion) -> Self {
        Self { last_version, ..self }
    }

    pub(crate) fn key_names(&self) -> impl Iterator<Item = &'static str> {
        self.keys.iter().map(|key| key.strip_suffix('?').unwrap_or(key))
    }

    pub(crate) fn lambda_key(&self) -> Option<LambdaKey> {
        if let Body::Higher(key, _) = self.body { Some(key) } else { None }
    }

    fn has_keys(&self, fields: &Fields) -> bool {
        let mut present = 0;
        for (key, name) in self.keys.iter().zip(self.key_names()) {
            match fields.iter().take(MAX_KEYS).any(|(candidate, _)| candidate == name) {
                true => present += 1,
                false if key.ends_with('?') => {}
                false => return false,
            }
        }
        present == fields.len()
    }
}

impl LambdaKey {
    /// A lambda that is applied before its form returns.
    const fn applied(key: &'static str) -> Self {
        Self { key, is_kept: false, is_optional: false }
    }

    const fn kept(key: &'static str) -> Self {
        Self { key, is_kept: true, is_optional: false }
    }
}
