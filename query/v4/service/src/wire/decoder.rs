//! The walk over a query's JSON. It goes on past errors, so that the client hears of all of them.

use std::collections::HashMap;

use dunlin_algorithms::json::Json;
use dunlin_model::{Object, Step, Text, Value};
use dunlin_v4_values::{ApiVersion, Failure, IntoStep, Result, with_stack};

use super::{field, invalid};
use crate::expression::{Effect, Expression};
use crate::forms::{self, Body, Form};

/// The fields of a JSON object.
pub(crate) type Fields = [(Text, Json)];

/// Turns JSON into an [`Expression`]. What is at fault becomes null, and is noted.
pub(crate) struct Decoder {
    pub(super) version: ApiVersion,
    pub(super) place: Vec<Step>,
    pub(super) scope: Scope,
    /// The most that the forms of the lambda in hand may do.
    pub(super) effect: Effect,
    /// Whether the form in hand is inside `@set`.
    pub(super) is_quoting: bool,
    /// How much has been copied as the text of lambdas.
    pub(super) copied_bytes: usize,
    pub(super) errors: Option<Failure>,
    /// These are reported only if nothing else is wrong.
    pub(super) unbound: Option<Failure>,
}

/// The variables in sight.
#[derive(Default)]
pub(super) struct Scope {
    slots: HashMap<Text, usize>,
    /// For each slot, its name and the slot that it hides.
    names: Vec<(Text, Option<usize>)>,
    /// The slots that have been read, once for each time.
    pub(super) used: Vec<usize>,
}

pub(crate) fn decode(json: &Json, version: ApiVersion) -> Result<Expression> {
    let mut decoder = Decoder::new(version);
    let expression = decoder.expression(json);
    decoder.finish(expression)
}

impl Scope {
    pub(super) fn len(&self) -> usize {
        self.names.len()
    }

    pub(super) fn name(&self, slot: usize) -> &Text {
        &self.names[slot].0
    }

    pub(super) fn bind(&mut self, name: Text) {
        let hidden = self.slots.insert(name.clone(), self.names.len());
        self.names.push((name, hidden));
    }

    /// Takes a slot that no name leads to.
    pub(super) fn skip(&mut self) {
        self.names.push(("_".into(), self.slots.get("_").copied()));
    }

    pub(super) fn read(&mut self, name: &str) -> Option<usize> {
        let slot = *self.slots.get(name)?;
        self.used.push(slot);
        Some(slot)
    }

    pub(super) fn truncate(&mut self, slots: usize) {
        for (name, hidden) in self.names.drain(slots..).rev() {
            match hidden {
                Some(slot) => self.slots.insert(name, slot),
                None => self.slots.remove(&name),
            };
        }
    }
}

impl Decoder {
    pub(super) fn new(version: ApiVersion) -> Self {
        let (place, scope, copied_bytes, errors, unbound) = Default::default();
        Self { version, place, scope, effect: Effect::Pure, is_quoting: false, copied_bytes, errors, unbound }
    }

    pub(super) fn finish<T>(self, decoded: T) -> Result<T> {
        self.errors.or(self.unbound).map_or(Ok(decoded), Err)
    }

    pub(super) fn expression(&mut self, json: &Json) -> Expression {
        match json {
            Json::Array(elements) => array(self.list(elements, Self::expression)),
            Json::Object(fields) => with_stack(|| match forms::find(fields, self.version) {
                Some(form) => self.form(form, fields),
                None => self.escape_in_expression(fields).unwrap_or_else(|| self.fail(unknown_form(fields))),
            }),
            scalar => literal(scalar),
        }
    }

    fn form(&mut self, form: &'static Form, fields: &Fields) -> Expression {
        self.effect = self.effect.max(form.effect);
        match form.body {
            Body::Special(decode) => decode(self, fields),
            _ => self.application(form, fields, Self::expression),
        }
    }

    /// A form whose arguments are all read by `argument`, but for its lambda.
    pub(super) fn application(
        &mut self,
        form: &'static Form,
        fields: &Fields,
        argument: fn(&mut Self, &Json) -> Expression,
    ) -> Expression {
        let mut lambda = None;
        let arguments = form.key_names().map(|key| {
            let json = field(fields, key)?;
            self.under(key, |this| match form.lambda_key().filter(|lambda_key| lambda_key.takes(key, json)) {
                Some(lambda_key) => {
                    lambda = this.inline_lambda(json, lambda_key);
                    None
                }
                None => Some(argument(this, json)),
            })
        });
        Expression::Apply { form, arguments: arguments.collect(), lambda }
    }

    /// The argument `key`, which the form is known to have.
    pub(super) fn argument(&mut self, fields: &Fields, key: &str) -> Expression {
        self.under(key, |this| this.expression(field(fields, key).unwrap_or(&Json::Null)))
    }

    pub(super) fn list(&mut self, elements: &[Json], each: fn(&mut Self, &Json) -> Expression) -> Vec<Expression> {
        let elements = elements.iter().enumerate();
        with_stack(|| elements.map(|(index, element)| self.under(index, |this| each(this, element))).collect())
    }

    /// An object whose fields are each read by `each`.
    pub(super) fn object(&mut self, fields: &Fields, each: fn(&mut Self, &Json) -> Expression) -> Expression {
        let field =
            |(name, json): &(Text, Json)| (name.clone(), self.under(Step::Field(name.clone()), |it| each(it, json)));
        let fields: Vec<_> = with_stack(|| fields.iter().map(field).collect());
        if !fields.iter().all(|(_, value)| matches!(value, Expression::Literal(_))) {
            return Expression::Object(fields);
        }
        let fields = fields.into_iter().map(|(name, value)| (name, into_literal(value)));
        Expression::Literal(Object::from_distinct(fields.collect()).into())
    }

    pub(super) fn under<T>(&mut self, step: impl IntoStep, decode: impl FnOnce(&mut Self) -> T) -> T {
        self.place.push(step.into_step());
        let decoded = decode(self);
        self.place.pop();
        decoded
    }

    /// Notes `failure`, whose position is relative to the place in hand.
    pub(super) fn fail(&mut self, failure: Failure) -> Expression {
        note(&mut self.errors, failure, &self.place)
    }
}

pub(super) fn note(list: &mut Option<Failure>, failure: Failure, place: &[Step]) -> Expression {
    *list = Some(match list.take() {
        Some(earlier) if earlier.is_full() => earlier,
        Some(earlier) => earlier.and(failure.anchored(place)),
        None => failure.anchored(place),
    });
    Expression::Literal(Value::Null)
}

pub(super) fn unknown_form(fields: &Fields) -> Failure {
    let keys: Vec<_> = fields.iter().map(|(key, _)| key.as_str()).collect();
    invalid(format!("No form/function found, or invalid argument keys: {{ {} }}.", keys.join(", ")))
}

/// Constant parts are built once, however often they are evaluated.
pub(super) fn array(elements: Vec<Expression>) -> Expression {
    if elements.iter().all(|element| matches!(element, Expression::Literal(_))) {
        Expression::Literal(elements.into_iter().map(into_literal).collect())
    } else {
        Expression::Array(elements)
    }
}

fn into_literal(expression: Expression) -> Value {
    if let Expression::Literal(value) = expression { value } else { Value::Null }
}

pub(super) fn literal(scalar: &Json) -> Expression {
    Expression::Literal(match scalar {
        Json::Boolean(boolean) => Value::Boolean(*boolean),
        Json::Integer(number) => Value::integer(*number),
        Json::Double(number) => Value::Double(*number),
        Json::String(text) => Value::String(text.clone()),
        Json::Null | Json::Array(_) | Json::Object(_) => Value::Null,
    })
}
