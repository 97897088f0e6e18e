//! Cutting and joining strings.

use dunlin_algorithms::text;
use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Method, Result};

use super::builder::join;
use super::needle::Needle;
use super::{character_at, gap_at};
use crate::position::{check_parts, clamped};

pub(super) const METHODS: &[Method] = &[
    Method {
        name: Method::INDEX,
        signature: "(index: Number) => String",
        doc: "The same as `at`.",
        example: Example { query: "'né🌱'[2]", result: "'🌱'" },
        body: at,
    },
    Method {
        name: "at",
        signature: "(index: Number) => String",
        doc: "The code point at `index`. A negative or too large index is an `index_out_of_bounds` error.",
        example: Example { query: "'sage'.at(1)", result: "'a'" },
        body: at,
    },
    Method {
        name: "concat",
        signature: "(other: String) => String",
        doc: "This string and then `other`.",
        example: Example { query: "'sea'.concat('kale')", result: "'seakale'" },
        body: |call| join(call, &[call.receiver()?, call.argument("other")?]),
    },
    Method {
        name: "insert",
        signature: "(index: Number, other: String) => String",
        doc: "The string with `other` put in at `index`, which may be from 0 to the length.",
        example: Example { query: "'sage'.insert(2, 'va')", result: "'savage'" },
        body: insert,
    },
    Method {
        name: "slice",
        signature: "(start: Number) => String",
        doc: "The string from index `start` on. A negative index counts as 0, and a large one as the length.",
        example: Example { query: "'foxglove'.slice(3)", result: "'glove'" },
        body: slice,
    },
    Method {
        name: "slice",
        signature: "(start: Number, end: Number) => String",
        doc: "Stops before the index `end`.",
        example: Example { query: "'foxglove'.slice(1, 3)", result: "'ox'" },
        body: slice,
    },
    Method {
        name: "splitAt",
        signature: "(index: Number) => [String, String]",
        doc: "The parts before and from `index`, which may be from 0 to the length.",
        example: Example { query: "'foxglove'.splitAt(3)", result: "['fox', 'glove']" },
        body: split_at,
    },
    Method {
        name: "split",
        signature: "(separator: String) => Array<String>",
        doc: "The parts between separators, empty ones too. An empty separator splits between code points.",
        example: Example { query: "'a,,b,'.split(',')", result: "['a', '', 'b', '']" },
        body: |call| split(call, &Needle::plain(call, "separator")?),
    },
    Method {
        name: "splitRegex",
        signature: "(regex: String) => Array<String>",
        doc: "The parts between matches. An empty match, wherever it is, splits off the next code point.",
        example: Example { query: "'a1b22c'.splitRegex('[0-9]+')", result: "['a', 'b', 'c']" },
        body: |call| split(call, &Needle::regex(call, "regex")?),
    },
];

fn at(call: &mut Call<'_>) -> Result<Value> {
    let text = call.receiver()?;
    Ok(text::slice(&text[character_at(text, call.argument("index")?)?..], 0, 1).into())
}

fn insert(call: &mut Call<'_>) -> Result<Value> {
    let (text, index, other) = (call.receiver()?, call.argument("index")?, call.argument("other")?);
    let offset = gap_at(text, index)?;
    join(call, &[&text[..offset], other, &text[offset..]])
}

fn slice(call: &mut Call<'_>) -> Result<Value> {
    let (start, end) = (call.argument("start")?, call.optional("end")?.unwrap_or(i32::MAX));
    Ok(text::slice(call.receiver()?, clamped(start), clamped(end)).into())
}

fn split_at(call: &mut Call<'_>) -> Result<Value> {
    let text: &str = call.receiver()?;
    let (before, after) = text.split_at(gap_at(text, call.argument("index")?)?);
    Ok(Value::from_iter([before.into(), after.into()]))
}

/// Each search sees only what is left of the string, as in Fauna.
fn split(call: &mut Call<'_>, separator: &Needle<'_>) -> Result<Value> {
    let mut rest: &str = call.receiver()?;
    let mut parts = Vec::new();
    while let Some(first_end) = text::step(rest, 0)
        && let Some(found) = separator.find(call, rest, 0)?
    {
        check_parts(parts.len() + 2)?;
        let cut = if found.is_empty() { first_end..first_end } else { found };
        parts.push(Value::from(&rest[..cut.start]));
        rest = &rest[cut.end..];
        if cut.is_empty() && text::step(rest, 0) == Some(rest.len()) {
            break;
        }
    }
    parts.push(rest.into());
    Ok(parts.into())
}
