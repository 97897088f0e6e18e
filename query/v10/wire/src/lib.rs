//! What FQL v10 sends and receives: the body of a query, and values in the simple, tagged and decorated formats.
//!
//! ```text
//! body ─ decode_request ─▶ Request ─ text, variables ─▶ (evaluation) ─▶ Output ─ encode ─▶ JSON
//! ```
//!
//! Decoding has two steps because a tag such as `@ref` names a collection, and only a transaction can look it up.

mod decorated;
mod input;
mod reply;
mod request;
mod template;

use dunlin_algorithms::json;

pub use json::write_json_string;
pub use reply::encode;
pub use request::{InvalidRequest, Request, VariableError, decode_request};

/// How values are spelled in JSON.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    /// Plain JSON, in which a time, a module or bytes are just a string.
    #[default]
    Simple,
    /// JSON that loses no type: `{"@int": "1"}`, `{"@date": "2031-05-06"}`.
    Tagged,
    /// One string of FQL, laid out for people. Arguments come in the tagged format.
    Decorated,
}

impl Format {
    /// The format that the `x-format` header calls `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "simple" => Some(Self::Simple),
            "tagged" => Some(Self::Tagged),
            "decorated" => Some(Self::Decorated),
            _ => None,
        }
    }
}

/// Runs one level of a recursion, on a new stack if this one is nearly used up.
fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(64 << 10, 1 << 20, level)
}
