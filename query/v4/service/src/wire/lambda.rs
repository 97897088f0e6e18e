//! Decoding lambdas: those written inside a form, and those that are values.

use std::sync::Arc;

use dunlin_algorithms::json::Json;
use dunlin_model::{V4Lambda, Value};
use dunlin_v4_values::{ApiVersion, Failure, Result, Type};

use super::decoder::{Decoder, Fields, unknown_form};
use super::restate::write_expression;
use super::{field, invalid, parse_json, wrong_type};
use crate::expression::{Effect, Expression, Lambda, Pattern, Portable};
use crate::forms::LambdaKey;

/// The most text that the lambdas of one query may have. One inside another counts twice.
const MAX_COPIED_BYTES: usize = 64 << 20;

/// Decodes a lambda value, by the rules of the version that wrote it.
pub(crate) fn decode_lambda(stored: &V4Lambda) -> Result<Arc<Lambda>> {
    let version = ApiVersion::from_name(&stored.api_version).ok_or_else(invalid_lambda)?;
    let Json::Object(fields) = parse_json(stored.json.as_bytes())? else { return Err(invalid_lambda()) };
    let mut decoder = Decoder::new(version);
    let lambda = decoder.lambda(&fields, true);
    decoder.finish(Arc::new(lambda))
}

fn invalid_lambda() -> Failure {
    invalid("Invalid lambda.")
}

fn has_keys(fields: &Fields, keys: &[&str]) -> bool {
    fields.len() == keys.len() && keys.iter().all(|key| field(fields, key).is_some())
}

impl LambdaKey {
    /// Whether `json`, which is under `key`, is to be decoded as the form's lambda.
    pub(super) fn takes(&self, key: &str, json: &Json) -> bool {
        let is_lambda =
            || matches!(json, Json::Object(fields) if field(fields, "lambda").and(field(fields, "expr")).is_some());
        self.key == key && (!self.is_optional || is_lambda())
    }
}

impl Decoder {
    pub(super) fn inline_lambda(&mut self, json: &Json, key: LambdaKey) -> Option<Arc<Lambda>> {
        let failure = match json {
            // A set that has been shown has the version in its lambda.
            Json::Object(fields) if self.is_quoting => return self.closed_lambda(fields, self.version),
            Json::Object(fields) if has_keys(fields, &["lambda", "expr"]) => {
                let lambda = self.lambda(fields, key.is_kept);
                if key.key != "query" {
                    self.effect = self.effect.max(lambda.effect);
                }
                return Some(Arc::new(lambda));
            }
            _ if self.is_quoting => invalid_lambda(),
            Json::Object(fields) => unknown_form(fields),
            other => wrong_type(&[Type::Lambda], other),
        };
        self.fail(failure);
        None
    }

    /// The value of `@query`.
    pub(super) fn lambda_value(&mut self, json: &Json) -> Expression {
        let Json::Object(fields) = json else { return self.fail(invalid_lambda()) };
        let lambda = self.closed_lambda(fields, ApiVersion::V2_12);
        let stored = |lambda: Arc<Lambda>| {
            Some(V4Lambda { api_version: lambda.version.name().into(), json: lambda.portable.as_ref()?.json(None) })
        };
        Expression::Literal(lambda.and_then(stored).map_or(Value::Null, Value::runtime))
    }

    /// A lambda that sees no variables from around it, and may name its own version.
    fn closed_lambda(&mut self, fields: &Fields, default: ApiVersion) -> Option<Arc<Lambda>> {
        let version = match field(fields, "api_version") {
            None => has_keys(fields, &["lambda", "expr"]).then_some(default),
            Some(Json::String(name)) if has_keys(fields, &["lambda", "expr", "api_version"]) => {
                ApiVersion::from_name(name)
            }
            Some(_) => None,
        };
        let Some(version) = version else {
            self.fail(invalid_lambda());
            return None;
        };
        let (place, errors) = (std::mem::take(&mut self.place), self.errors.take());
        let mut inner = Self { place, errors, copied_bytes: self.copied_bytes, ..Self::new(version) };
        let lambda = inner.lambda(fields, true);
        (self.place, self.errors, self.copied_bytes) = (inner.place, inner.errors, inner.copied_bytes);
        if inner.unbound.is_some() {
            self.fail(invalid_lambda());
        }
        Some(Arc::new(lambda))
    }

    fn lambda(&mut self, fields: &Fields, is_kept: bool) -> Lambda {
        let (base, used) = (self.scope.len(), self.scope.used.len());
        let outer_effect = std::mem::replace(&mut self.effect, Effect::Pure);
        let [pattern_json, body_json] = ["lambda", "expr"].map(|key| field(fields, key).unwrap_or(&Json::Null));
        let pattern = self.under("lambda", |this| this.pattern(pattern_json));
        let body = self.argument(fields, "expr");
        self.scope.truncate(base);

        let mut free = self.scope.used.split_off(used);
        free.retain(|&slot| slot < base);
        free.sort_unstable();
        free.dedup();
        self.scope.used.extend(&free);
        let portable = is_kept.then(|| Portable {
            free: free.into_iter().map(|slot| (slot, self.scope.name(slot).clone())).collect(),
            base,
            place: if self.errors.is_none() { self.place.clone() } else { Vec::new() },
            pattern_json: self.copy(pattern_json),
            body_json: self.copy(body_json),
        });
        let effect = std::mem::replace(&mut self.effect, outer_effect);
        Lambda { pattern, body, effect, version: self.version.max(ApiVersion::V2_12), portable }
    }

    fn pattern(&mut self, json: &Json) -> Pattern {
        let Json::Array(names) = json else {
            self.parameter(json, &[Type::String, Type::Array]);
            return if matches!(json, Json::String(name) if name == "_") { Pattern::Ignored } else { Pattern::Whole };
        };
        for (index, name) in names.iter().enumerate() {
            self.under(index, |this| this.parameter(name, &[Type::String]));
        }
        Pattern::Elements(names.len())
    }

    fn parameter(&mut self, json: &Json, expected: &[Type]) {
        match json {
            Json::String(name) if name == "_" => self.scope.skip(),
            Json::String(name) => self.scope.bind(name.clone()),
            other => drop(self.fail(wrong_type(expected, other))),
        }
    }

    fn copy(&mut self, json: &Json) -> String {
        let mut text = Vec::new();
        if self.copied_bytes <= MAX_COPIED_BYTES {
            write_expression(json, self.version, &mut text);
            // Each also keeps its position.
            self.copied_bytes += text.len() + size_of_val(&self.place[..]);
            if self.copied_bytes > MAX_COPIED_BYTES {
                self.fail(invalid(format!("The query's lambdas exceed the limit of {MAX_COPIED_BYTES} bytes.")));
            }
        }
        String::from_utf8_lossy(&text).into_owned()
    }
}
