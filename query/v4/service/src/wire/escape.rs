//! Values that are written down: plain JSON, and objects whose one key is a tag such as `@ts`.

use dunlin_algorithms::base64;
use dunlin_algorithms::json::Json;
use dunlin_model::{Date, Time, Value};
use dunlin_v4_values::with_stack;

use super::decoder::{Decoder, Fields, array, literal};
use super::invalid;
use crate::expression::Expression;
use crate::forms;

/// The forms that `@set` may hold.
const SET_FORMS: [&str; 12] = [
    "match",
    "singleton",
    "events",
    "documents",
    "union",
    "intersection",
    "difference",
    "distinct",
    "reverse",
    "range",
    "join",
    "filter",
];

impl Decoder {
    /// JSON in which only tags have a meaning.
    pub(super) fn quoted(&mut self, json: &Json) -> Expression {
        match json {
            Json::Array(elements) => array(self.list(elements, Self::quoted)),
            Json::Object(fields) => self.escape(fields).unwrap_or_else(|| self.object(fields, Self::quoted)),
            scalar => literal(scalar),
        }
    }

    /// Outside `quote`, what `@obj` wraps is still a form.
    pub(super) fn escape_in_expression(&mut self, fields: &Fields) -> Option<Expression> {
        match fields {
            [(tag, inner @ Json::Object(_))] if tag == "@obj" => {
                Some(self.under("@obj", |this| this.expression(inner)).under("@obj"))
            }
            _ => self.escape(fields),
        }
    }

    /// The tagged value, if `fields` are one.
    pub(super) fn escape(&mut self, fields: &Fields) -> Option<Expression> {
        let [(tag, json)] = fields else { return None };
        let text = if let Json::String(text) = json { Some(text.as_str()) } else { None };
        let (value, kind) = match (tag.as_str(), json) {
            ("@ref", _) => return Some(self.reference(json)),
            ("@query", _) => return Some(with_stack(|| self.lambda_value(json))),
            ("@set", Json::Object(fields)) => return Some(with_stack(|| self.set_literal(fields))),
            ("@obj", Json::Object(fields)) => return Some(self.object(fields, Self::quoted)),
            ("@set", _) => (None, "set"),
            ("@obj", _) => (None, "object"),
            ("@ts", _) => (text.and_then(Time::parse).map(Value::Time), "time"),
            ("@date", _) => (text.and_then(Date::parse).map(Value::Date), "date"),
            ("@bytes", _) => (text.and_then(parse_bytes).map(Value::from), "bytes"),
            ("@uuid", _) => (text.and_then(parse_uuid).map(Value::Uuid), "UUID"),
            _ => return None,
        };
        Some(value.map_or_else(|| self.fail(invalid(format!("Invalid {kind}."))), Expression::Literal))
    }

    fn set_literal(&mut self, fields: &Fields) -> Expression {
        // An open end of a range is left out when it is shown.
        let form = forms::find(fields, self.version).or_else(|| forms::open_range(fields));
        let Some(form) = form.filter(|form| SET_FORMS.contains(&form.keys[0])) else {
            return self.fail(invalid("Invalid set."));
        };
        let was_quoting = std::mem::replace(&mut self.is_quoting, true);
        let set = self.application(form, fields, Self::quoted);
        self.is_quoting = was_quoting;
        Expression::SetLiteral(Box::new(set))
    }
}

/// Drivers differ in which of the two alphabets they send.
fn parse_bytes(text: &str) -> Option<Vec<u8>> {
    base64::decode(text).or_else(|| base64::decode(&text.replace('-', "+").replace('_', "/")))
}

/// As in Java, a group may leave out its leading zeros.
fn parse_uuid(text: &str) -> Option<u128> {
    let mut groups = text.split('-');
    let uuid = [8, 4, 4, 4, 12].into_iter().try_fold(0, |uuid: u128, digits| {
        let group = groups.next().filter(|it| it.len() <= digits && it.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        Some(uuid << (4 * digits) | u128::from_str_radix(group, 16).ok()?)
    });
    uuid.filter(|_| groups.next().is_none())
}
