//! Finding text in strings.

use std::ops::Range;

use dunlin_algorithms::text;
use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Method, Result};

use super::character_at;
use super::needle::Needle;
use crate::position::{check_parts, count, index_or_null};

pub(super) const METHODS: &[Method] = &[
    Method {
        name: "startsWith",
        signature: "(prefix: String) => Boolean",
        doc: "Whether the string starts with `prefix`.",
        example: Example { query: "'foxglove'.startsWith('fox')", result: "true" },
        body: |call| Ok(call.receiver::<&str>()?.starts_with(call.argument::<&str>("prefix")?).into()),
    },
    Method {
        name: "endsWith",
        signature: "(suffix: String) => Boolean",
        doc: "Whether the string ends with `suffix`.",
        example: Example { query: "'foxglove'.endsWith('fox')", result: "false" },
        body: |call| Ok(call.receiver::<&str>()?.ends_with(call.argument::<&str>("suffix")?).into()),
    },
    Method {
        name: "includes",
        signature: "(pattern: String) => Boolean",
        doc: "Whether the text occurs in the string.",
        example: Example { query: "'foxglove'.includes('xg')", result: "true" },
        body: |call| includes(call, &Needle::plain(call, "pattern")?),
    },
    Method {
        name: "includesRegex",
        signature: "(regex: String) => Boolean",
        doc: "Whether the regular expression matches somewhere in the string.",
        example: Example { query: "'bed 12'.includesRegex('[0-9]+$')", result: "true" },
        body: |call| includes(call, &Needle::regex(call, "regex")?),
    },
    Method {
        name: "indexOf",
        signature: "(pattern: String) => Number | Null",
        doc: "The index at which the text first occurs, or null.",
        example: Example { query: "'banana'.indexOf('an')", result: "1" },
        body: |call| index_of(call, &Needle::plain(call, "pattern")?),
    },
    Method {
        name: "indexOf",
        signature: "(pattern: String, start: Number) => Number | Null",
        doc: "Searches from the index `start`, which must exist.",
        example: Example { query: "'banana'.indexOf('an', 2)", result: "3" },
        body: |call| index_of(call, &Needle::plain(call, "pattern")?),
    },
    Method {
        name: "indexOfRegex",
        signature: "(regex: String) => Number | Null",
        doc: "The index at which the regular expression first matches, or null.",
        example: Example { query: "'bed 12'.indexOfRegex('[0-9]')", result: "4" },
        body: |call| index_of(call, &Needle::regex(call, "regex")?),
    },
    Method {
        name: "indexOfRegex",
        signature: "(regex: String, start: Number) => Number | Null",
        doc: "Searches as if the string began at the index `start`, which must exist.",
        example: Example { query: "'bed 12'.indexOfRegex('^[0-9]', 5)", result: "5" },
        body: |call| index_of(call, &Needle::regex(call, "regex")?),
    },
    Method {
        name: "lastIndexOf",
        signature: "(pattern: String) => Number | Null",
        doc: "The index at which the text last occurs, or null.",
        example: Example { query: "'banana'.lastIndexOf('an')", result: "3" },
        body: last_index_of,
    },
    Method {
        name: "lastIndexOf",
        signature: "(pattern: String, end: Number) => Number | Null",
        doc: "The last occurrence that starts at or before the index `end`, which must exist.",
        example: Example { query: "'banana'.lastIndexOf('an', 2)", result: "1" },
        body: last_index_of,
    },
    Method {
        name: "matches",
        signature: "(regex: String) => Array<String>",
        doc: "Every match of the regular expression, without overlaps.",
        example: Example { query: "'3 by 12'.matches('[0-9]+')", result: "['3', '12']" },
        body: matches,
    },
    Method {
        name: "matchIndexes",
        signature: "(regex: String) => Array<[Number, String]>",
        doc: "Every match, in a pair after its index.",
        example: Example { query: "'3 by 12'.matchIndexes('[0-9]+')", result: "[[0, '3'], [5, '12']]" },
        body: match_indexes,
    },
];

fn includes(call: &mut Call<'_>, needle: &Needle<'_>) -> Result<Value> {
    let text = call.receiver()?;
    Ok(needle.find(call, text, 0)?.is_some().into())
}

fn index_of(call: &mut Call<'_>, needle: &Needle<'_>) -> Result<Value> {
    let text = call.receiver()?;
    let start = call.optional("start")?.map_or(Ok(0), |start| character_at(text, start))?;
    let found = needle.find(call, &text[start..], 0)?;
    Ok(index_or_null(call, found.map(|found| text::length(&text[..start + found.start]))))
}

fn last_index_of(call: &mut Call<'_>) -> Result<Value> {
    let (text, needle): (&str, _) = (call.receiver()?, call.argument("pattern")?);
    let latest = call.optional("end")?.map_or(Ok(text.len()), |end| character_at(text, end))?;
    Ok(index_or_null(call, text::find_last(text, needle, latest).map(|offset| text::length(&text[..offset]))))
}

fn matches(call: &mut Call<'_>) -> Result<Value> {
    let text: &str = call.receiver()?;
    Ok(all_matches(call)?.into_iter().map(|found| Value::from(&text[found])).collect())
}

fn match_indexes(call: &mut Call<'_>) -> Result<Value> {
    let (text, matches): (&str, _) = (call.receiver()?, all_matches(call)?);
    check_parts(3 * matches.len())?;
    let (mut index, mut counted) = (0, 0);
    let pairs = matches.into_iter().map(|found| {
        index += text::length(&text[counted..found.start]);
        counted = found.start;
        Value::from(vec![count(index), text[found].into()])
    });
    Ok(pairs.collect())
}

fn all_matches(call: &mut Call<'_>) -> Result<Vec<Range<usize>>> {
    let (text, needle) = (call.receiver()?, Needle::regex(call, "regex")?);
    let mut matches = Vec::new();
    let mut next = Some(0);
    while let Some(from) = next
        && let Some(found) = needle.find(call, text, from)?
    {
        check_parts(matches.len() + 1)?;
        next = text::after_match(text, &found);
        matches.push(found);
    }
    Ok(matches)
}
