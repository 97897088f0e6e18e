//! From the body of a request to a plan of what to resolve.
//!
//! ```text
//! body ─▶ query ─ parse, measure, validate ─▶ document (cached) ─ with the variables ─▶ plan
//! ```

mod inputs;
mod introspection;
mod paging;
mod plan;
mod query;

use apollo_compiler::response::{JsonMap, JsonValue};

pub(crate) use introspection::introspect;
pub(crate) use paging::Paging;
pub(crate) use plan::{Planned, Selection, plan};
pub(crate) use query::validate;

use crate::failure::Rejection;

pub(crate) struct Body {
    pub(crate) query: String,
    pub(crate) variables: JsonMap,
    pub(crate) operation_name: Option<String>,
}

impl Body {
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Rejection> {
        let refuse = |reason: &str| Rejection::Unanswerable(format!("Invalid request body: {reason}."));
        let parse = |bytes: &[u8]| serde_json::from_slice(bytes).map_err(|error| refuse(&error.to_string()));
        let JsonValue::Object(mut body) = parse(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes))? else {
            return Err(refuse("it must be one JSON object"));
        };
        let query = body.get("query").and_then(JsonValue::as_str).ok_or_else(|| refuse("'query' must be a string"))?;
        let query = query.to_owned();
        let operation_name = match body.get("operationName") {
            None | Some(JsonValue::Null) => None,
            Some(JsonValue::String(name)) => Some(name.as_str().to_owned()).filter(|name| !name.is_empty()),
            Some(_) => return Err(refuse("'operationName' must be a string")),
        };
        // Older editors send the variables as the text that was typed.
        let variables = match body.remove("variables") {
            Some(JsonValue::String(text)) if text.as_str().trim().is_empty() => JsonValue::Null,
            Some(JsonValue::String(text)) => parse(text.as_str().as_bytes())?,
            other => other.unwrap_or(JsonValue::Null),
        };
        match variables {
            JsonValue::Null => Ok(Self { query, variables: JsonMap::new(), operation_name }),
            JsonValue::Object(variables) => Ok(Self { query, variables, operation_name }),
            _ => Err(refuse("'variables' must be an object")),
        }
    }
}
