//! Strings. Indexes and lengths count code points.

mod builder;
mod convert;
mod needle;
mod replace;
mod search;
mod shape;

use dunlin_algorithms::text;
use dunlin_model::Value;
use dunlin_v10_runtime::{Example, Failure, Kind, Method, Module, Prototype, Result};

use crate::position::count;

pub(crate) static MODULE: Module = Module {
    name: "String",
    doc: "`x isa String` holds for strings.",
    contains: |value| matches!(value, Value::String(_)),
    fields: &[],
    methods: &[],
};

pub(crate) static PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::String],
    self_type: "String",
    doc: "Unicode text of at most 16,777,216 UTF-16 units. Indexes count code points from 0.\n\n\
          Regular expressions have Java's syntax: `\\w`, `\\d`, `\\s` and `(?i)` know only ASCII unless the pattern \
          starts with `(?U)`. `\\X`, `\\N{…}` and most `\\p{InBlock}` names are not supported. A pattern that is \
          malformed, longer than 64 KiB, too complex to compile (such as `a{200000}`), or backtracks for more than 5 \
          million steps plus 256 for each byte of the text is an `invalid_regex` error.",
    fields: &[Method {
        name: "length",
        signature: "Number",
        doc: "The number of code points.",
        example: Example { query: "'né🌱'.length", result: "3" },
        body: |call| Ok(count(text::length(call.receiver()?))),
    }],
    methods: &[search::METHODS, shape::METHODS, replace::METHODS, convert::METHODS],
};

/// The offset of the place before code point `index`. The end of the text is such a place.
fn gap_at(text: &str, index: i32) -> Result<usize> {
    usize::try_from(index).ok().and_then(|index| text::offset(text, index)).ok_or_else(|| out_of_bounds(text, index))
}

/// The offset of code point `index`, which must exist.
fn character_at(text: &str, index: i32) -> Result<usize> {
    let offset = gap_at(text, index)?;
    if offset < text.len() { Ok(offset) } else { Err(out_of_bounds(text, index)) }
}

fn out_of_bounds(text: &str, index: i32) -> Failure {
    Failure::index_out_of_bounds(index.into(), text::length(text))
}
