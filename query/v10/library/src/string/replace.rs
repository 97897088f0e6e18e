//! Replacing parts of strings.

use dunlin_algorithms::text;
use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Failure, Method, Result};

use super::builder::Builder;
use super::needle::Needle;

pub(super) const METHODS: &[Method] = &[
    Method {
        name: "replace",
        signature: "(pattern: String, replacement: String) => String",
        doc: "Replaces the first occurrence of the text.",
        example: Example { query: "'banana'.replace('a', 'o')", result: "'bonana'" },
        body: |call| replace(call, &Needle::plain(call, "pattern")?, amount(call)?),
    },
    Method {
        name: "replace",
        signature: "(pattern: String, replacement: String, amount: Number) => String",
        doc: "Replaces the first `amount` occurrences. The amount must be at least 1.",
        example: Example { query: "'banana'.replace('a', 'o', 2)", result: "'bonona'" },
        body: |call| replace(call, &Needle::plain(call, "pattern")?, amount(call)?),
    },
    Method {
        name: "replaceAll",
        signature: "(pattern: String, replacement: String) => String",
        doc: "Replaces every occurrence of the text.",
        example: Example { query: "'banana'.replaceAll('a', 'o')", result: "'bonono'" },
        body: |call| replace(call, &Needle::plain(call, "pattern")?, ALL),
    },
    Method {
        name: "replaceRegex",
        signature: "(regex: String, replacement: String) => String",
        doc: "Replaces the first match. The replacement is plain text, so `$1` in it means nothing special.",
        example: Example { query: "'3 by 12'.replaceRegex('[0-9]+', 'n')", result: "'n by 12'" },
        body: |call| replace(call, &Needle::regex(call, "regex")?, amount(call)?),
    },
    Method {
        name: "replaceRegex",
        signature: "(regex: String, replacement: String, amount: Number) => String",
        doc: "Replaces the first `amount` matches. The amount must be at least 1.",
        example: Example { query: "'3 by 12'.replaceRegex('[0-9]', 'n', 2)", result: "'n by n2'" },
        body: |call| replace(call, &Needle::regex(call, "regex")?, amount(call)?),
    },
    Method {
        name: "replaceAllRegex",
        signature: "(pattern: String, replacement: String) => String",
        doc: "Replaces every match. Each search sees only the text after the last match, so `^` can match again \
              there, and an empty match repeats until the result is too large.",
        example: Example { query: "'3 by 12'.replaceAllRegex('[0-9]+', 'n')", result: "'n by n'" },
        body: |call| replace(call, &Needle::regex(call, "pattern")?, ALL),
    },
];

const ALL: usize = usize::MAX;

fn amount(call: &Call<'_>) -> Result<usize> {
    let amount = usize::try_from(call.optional::<i32>("amount")?.unwrap_or(1)).ok().filter(|&amount| amount >= 1);
    amount.ok_or_else(|| Failure::invalid_argument("count", "must be greater than or equal to 1"))
}

fn replace(call: &mut Call<'_>, needle: &Needle<'_>, mut amount: usize) -> Result<Value> {
    let (mut rest, replacement): (&str, &str) = (call.receiver()?, call.argument("replacement")?);
    let mut result = Builder::default();
    while amount > 0
        && let Some(found) = needle.find(call, rest, 0)?
    {
        if found.end > 0 {
            result.push(call, &[&rest[..found.start], replacement])?;
            rest = &rest[found.end..];
            amount -= usize::from(amount != ALL);
        } else if let (ALL, "", Some(next)) = (amount, replacement, text::step(rest, 0)) {
            // Here Fauna never finished. Moving on makes `replaceAllRegex(' *', '')` do what it says.
            result.push(call, &[&rest[..next]])?;
            rest = &rest[next..];
        } else {
            // A match that consumes nothing would be found again by every further search.
            result.push_repeated(call, replacement, amount)?;
            break;
        }
    }
    result.push(call, &[rest])?;
    Ok(result.finish())
}
