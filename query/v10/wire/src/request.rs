//! The body of `POST /query/1`: `{"query": text or template, "arguments": {name: value}}`.

use dunlin_model::{Text, Value};
use dunlin_syntax::hole_name;
use dunlin_v10_runtime::{Failure, Interpreter};

use crate::Format;
use crate::input::{self, InputError};
use crate::json::{Json, JsonError};
use crate::template::Template;

/// A query with its variables.
#[derive(Debug)]
pub struct Request {
    template: Template,
    arguments: Vec<(Text, Json)>,
    format: Format,
}

/// A request that cannot be understood. It displays as the message of the `invalid_request` error.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidRequest(String);

/// Why a request's variables have no values.
#[derive(Debug)]
pub enum VariableError {
    /// An argument is malformed, which is the request's fault.
    Argument(InvalidRequest),
    /// A template's value is malformed, which is reported as a syntax error at its place in the query.
    Hole {
        /// Its number among the template's values.
        index: usize,
        /// What is wrong with it.
        reason: String,
    },
    /// A name could not be looked up.
    Failure(Failure),
}

/// Reads a request whose arguments are in `format`. Fields that it does not know are passed over.
pub fn decode_request(body: &[u8], format: Format) -> Result<Request, InvalidRequest> {
    if body.is_empty() {
        return Err(InvalidRequest("No request body provided".into()));
    }
    let fields = match Json::parse(body) {
        Ok(Json::Object(fields)) => fields,
        Ok(other) => return Err(InvalidRequest::unexpected(other.label(), None)),
        Err(JsonError::TooDeep) => return Err(InvalidRequest::because("JSON exceeds nesting limit")),
        Err(JsonError::Malformed) => return Err(InvalidRequest::malformed()),
    };
    let (mut template, mut arguments) = (None, Vec::new());
    for (name, value) in fields {
        match (name.as_str(), value) {
            ("query", query) => template = Some(Template::flatten(query)?),
            ("arguments", Json::Object(fields)) => arguments = fields,
            ("arguments", other) => return Err(InvalidRequest::unexpected(other.label(), Some("Object"))),
            _ => {}
        }
    }
    Ok(Request { template: template.ok_or_else(InvalidRequest::malformed)?, arguments, format })
}

impl Request {
    /// The query's source, with [`dunlin_syntax::HOLE`] in the place of each of a template's values.
    pub fn text(&self) -> &str {
        &self.template.text
    }

    /// The arguments and then the template's values, each with the name by which the query knows it. Of two with
    /// one name, the later counts.
    pub fn variables(&self, interpreter: &mut Interpreter) -> Result<Vec<(Text, Value)>, VariableError> {
        let mut variables = Vec::with_capacity(self.arguments.len() + self.template.values.len());
        for (name, json) in &self.arguments {
            let value = match self.format {
                Format::Simple => Ok(input::simple(json)),
                Format::Tagged | Format::Decorated => input::tagged(json, interpreter),
            };
            let invalid =
                |reason| VariableError::Argument(InvalidRequest(format!("Invalid argument '{name}': {reason}")));
            variables.push((name.clone(), value.map_err(|error| blame(error, invalid))?));
        }
        for (index, json) in self.template.values.iter().enumerate() {
            let invalid = |reason| VariableError::Hole { index, reason };
            let value = input::tagged(json, interpreter).map_err(|error| blame(error, invalid))?;
            variables.push((hole_name(index).as_ref().into(), value));
        }
        Ok(variables)
    }
}

fn blame(error: InputError, invalid: impl FnOnce(String) -> VariableError) -> VariableError {
    match error {
        InputError::Invalid(reason) => invalid(reason),
        InputError::Failure(failure) => VariableError::Failure(failure),
    }
}

impl InvalidRequest {
    fn malformed() -> Self {
        Self("Invalid request body".into())
    }

    pub(crate) fn because(reason: &str) -> Self {
        Self(format!("Invalid request body: {reason}"))
    }

    pub(crate) fn unexpected(token: &str, expected: Option<&str>) -> Self {
        let expected = expected.map(|expected| format!(" Expected {expected}.")).unwrap_or_default();
        Self::because(&format!("Unexpected JSON {token}.{expected}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The flattened query with `?` for each value, or the error's message.
    fn decoded(body: &str) -> String {
        match decode_request(body.as_bytes(), Format::Simple) {
            Ok(request) => request.text().replace(dunlin_syntax::HOLE, "?"),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn templates_flatten_to_text_and_values() {
        for (query, text) in [
            (r#""1 + 1""#, "1 + 1"),
            (r#"{"fql": ["a + ", {"value": "x"}, {"fql": [" + b"]}]}"#, "a + ? + b"),
            (r#"{"array": [{"value": null}, {"object": {"k": {"array": []}}}]}"#, "?"),
            (r#"{"array": [{"fql": ["1", "+2"]}, "3", {"array": [{"value": null}]}]}"#, "[(1+2), (3), ?]"),
            (r##"{"object": {"#{a}\"": {"fql": ["1"]}, "b": {"value": null}}}"##, r#"{ "\#{a}\"": (1), "b": ? }"#),
        ] {
            assert_eq!(decoded(&format!(r#"{{"unknown": [1], "query": {query}}}"#)), text);
        }
    }

    #[test]
    fn a_deep_template_needs_no_deep_stack() {
        let body = format!(r#"{{"query": {}"1"{}}}"#, r#"{"fql": ["#.repeat(499), "]}".repeat(499));
        assert_eq!(decoded(&body), "1");
    }

    #[test]
    fn bad_bodies_say_what_is_wrong() {
        assert_eq!(decoded(""), "No request body provided");
        assert_eq!(decoded("{"), "Invalid request body");
        assert_eq!(decoded("{}"), "Invalid request body");
        let one_key = "Unexpected JSON Object Field Name. Expected an object with a single key 'fql', 'value', 'array', or 'object'.";
        for (body, reason) in [
            ("[]", "Unexpected JSON Array Start."),
            (r#"{"query": 1}"#, "Unexpected JSON Integer. Expected query template."),
            (r#"{"query": "1", "arguments": []}"#, "Unexpected JSON Array Start. Expected Object."),
            (r#"{"query": {}}"#, "Unexpected JSON Object End."),
            (r#"{"query": {"fql": "1"}}"#, "Unexpected JSON String."),
            (r#"{"query": {"fql": [null]}}"#, "Unexpected JSON Null. Expected query template."),
            (r#"{"query": {"sql": []}}"#, one_key),
            (r#"{"query": {"fql": [], "value": null}}"#, one_key),
            (r#"{"query": {"object": {"a": "1", "a": "2"}}}"#, "Duplicate object field `a`"),
            (r#"{"query": "\u0000value>"}"#, "FQL strings cannot contain NUL characters"),
            (&"[".repeat(1001), "JSON exceeds nesting limit"),
        ] {
            assert_eq!(decoded(body), format!("Invalid request body: {reason}"));
        }
    }
}
