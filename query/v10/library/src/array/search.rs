//! Finding elements of arrays.

use std::iter::Rev;
use std::ops::Range;

use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Failure, Method, Result, same};

use super::elements;
use super::transform::matching;
use crate::position::{NOT_FOUND, index_or_null};

pub(super) const METHODS: &[Method] = &[
    Method {
        name: Method::INDEX,
        signature: "(index: Number) => A",
        doc: "The same as `at`.",
        example: Example { query: "['a', 'b'][1]", result: "'b'" },
        body: at,
    },
    Method {
        name: "at",
        signature: "(index: Number) => A",
        doc: "The element at `index`. A negative or too large index is an `index_out_of_bounds` error.",
        example: Example { query: "['a', 'b'].at(0)", result: "'a'" },
        body: at,
    },
    Method {
        name: "first",
        signature: "() => A | Null",
        doc: "The first element, or null if there is none.",
        example: Example { query: "[4, 5].first()", result: "4" },
        body: |call| Ok(elements(call)?.first().cloned().unwrap_or_else(|| call.null_because("empty array"))),
    },
    Method {
        name: "last",
        signature: "() => A | Null",
        doc: "The last element, or null if there is none.",
        example: Example { query: "[4, 5].last()", result: "5" },
        body: |call| Ok(elements(call)?.last().cloned().unwrap_or_else(|| call.null_because("empty array"))),
    },
    Method {
        name: "firstWhere",
        signature: "(predicate: A => Boolean | Null) => A | Null",
        doc: "The first element that passes, or null. The predicate runs on every element.",
        example: Example { query: "[1, 2, 3].firstWhere(n => n > 1)", result: "2" },
        body: |call| Ok(matching(call)?.into_iter().next().unwrap_or_else(|| call.null_because(NOT_FOUND))),
    },
    Method {
        name: "lastWhere",
        signature: "(predicate: A => Boolean | Null) => A | Null",
        doc: "The last element that passes, or null. The predicate runs on every element.",
        example: Example { query: "[1, 2, 3].lastWhere(n => n < 3)", result: "2" },
        body: |call| Ok(matching(call)?.pop().unwrap_or_else(|| call.null_because(NOT_FOUND))),
    },
    Method {
        name: "isEmpty",
        signature: "() => Boolean",
        doc: "Whether there are no elements.",
        example: Example { query: "[].isEmpty()", result: "true" },
        body: |call| Ok(elements(call)?.is_empty().into()),
    },
    Method {
        name: "nonEmpty",
        signature: "() => Boolean",
        doc: "Whether there is an element.",
        example: Example { query: "[null].nonEmpty()", result: "true" },
        body: |call| Ok((!elements(call)?.is_empty()).into()),
    },
    Method {
        name: "any",
        signature: "(predicate: A => Boolean | Null) => Boolean",
        doc: "Whether some element passes. It stops at the first that does.",
        example: Example { query: "[1, 2].any(n => n > 1)", result: "true" },
        body: |call| Ok(first_judged(call, onward(call)?, true)?.is_some().into()),
    },
    Method {
        name: "every",
        signature: "(predicate: A => Boolean | Null) => Boolean",
        doc: "Whether all elements pass. It stops at the first that does not.",
        example: Example { query: "[1, 2].every(n => n > 1)", result: "false" },
        body: |call| Ok(first_judged(call, onward(call)?, false)?.is_none().into()),
    },
    Method {
        name: "includes",
        signature: "(element: A) => Boolean",
        doc: "Whether some element equals this one.",
        example: Example { query: "[1, 2].includes(2.0)", result: "true" },
        body: |call| Ok(first_equal(call, onward(call)?)?.is_some().into()),
    },
    Method {
        name: "indexOf",
        signature: "(element: A) => Number | Null",
        doc: "The index of the first element that equals this one, or null.",
        example: Example { query: "[7, 8, 7].indexOf(7)", result: "0" },
        body: index_of,
    },
    Method {
        name: "indexOf",
        signature: "(element: A, start: Number) => Number | Null",
        doc: "Searches from the index `start`, which must exist.",
        example: Example { query: "[7, 8, 7].indexOf(7, 1)", result: "2" },
        body: index_of,
    },
    Method {
        name: "lastIndexOf",
        signature: "(element: A) => Number | Null",
        doc: "The index of the last element that equals this one, or null.",
        example: Example { query: "[7, 8, 7].lastIndexOf(7)", result: "2" },
        body: last_index_of,
    },
    Method {
        name: "lastIndexOf",
        signature: "(element: A, end: Number) => Number | Null",
        doc: "Searches back from the index `end`, which must exist.",
        example: Example { query: "[7, 8, 7].lastIndexOf(7, 1)", result: "0" },
        body: last_index_of,
    },
    Method {
        name: "indexWhere",
        signature: "(predicate: A => Boolean | Null) => Number | Null",
        doc: "The index of the first element that passes, or null.",
        example: Example { query: "[7, 8, 9].indexWhere(n => n > 7)", result: "1" },
        body: index_where,
    },
    Method {
        name: "indexWhere",
        signature: "(predicate: A => Boolean | Null, start: Number) => Number | Null",
        doc: "Searches from the index `start`, which must exist.",
        example: Example { query: "[7, 8, 9].indexWhere(n => n > 7, 2)", result: "2" },
        body: index_where,
    },
    Method {
        name: "lastIndexWhere",
        signature: "(predicate: A => Boolean | Null) => Number | Null",
        doc: "The index of the last element that passes, or null.",
        example: Example { query: "[7, 8, 9].lastIndexWhere(n => n > 7)", result: "2" },
        body: last_index_where,
    },
    Method {
        name: "lastIndexWhere",
        signature: "(predicate: A => Boolean | Null, end: Number) => Number | Null",
        doc: "Searches back from the index `end`, which must exist.",
        example: Example { query: "[7, 8, 9].lastIndexWhere(n => n > 7, 1)", result: "1" },
        body: last_index_where,
    },
];

fn at(call: &mut Call<'_>) -> Result<Value> {
    Ok(elements(call)?[existing(call, call.argument("index")?)?].clone())
}

fn index_of(call: &mut Call<'_>) -> Result<Value> {
    let index = first_equal(call, onward(call)?)?;
    Ok(index_or_null(call, index))
}

fn last_index_of(call: &mut Call<'_>) -> Result<Value> {
    let index = first_equal(call, backward(call)?)?;
    Ok(index_or_null(call, index))
}

fn index_where(call: &mut Call<'_>) -> Result<Value> {
    let index = first_judged(call, onward(call)?, true)?;
    Ok(index_or_null(call, index))
}

fn last_index_where(call: &mut Call<'_>) -> Result<Value> {
    let index = first_judged(call, backward(call)?, true)?;
    Ok(index_or_null(call, index))
}

fn first_equal(call: &Call<'_>, mut indexes: impl Iterator<Item = usize>) -> Result<Option<usize>> {
    let (elements, wanted) = (elements(call)?, call.argument("element")?);
    Ok(indexes.find(|&index| same(&elements[index], wanted)))
}

/// The first of `indexes` at which the predicate gives `verdict`.
fn first_judged(call: &mut Call<'_>, indexes: impl Iterator<Item = usize>, verdict: bool) -> Result<Option<usize>> {
    let (elements, predicate) = (elements(call)?, call.function("predicate", 1)?);
    for index in indexes {
        if call.test(predicate, &elements[index])? == verdict {
            return Ok(Some(index));
        }
    }
    Ok(None)
}

/// The indexes from the argument `start`, if there is one, to the last.
fn onward(call: &Call<'_>) -> Result<Range<usize>> {
    let start = call.optional("start")?.map_or(Ok(0), |start| existing(call, start))?;
    Ok(start..elements(call)?.len())
}

/// The indexes from the argument `end`, if there is one, back to 0.
fn backward(call: &Call<'_>) -> Result<Rev<Range<usize>>> {
    let length = match call.optional("end")? {
        Some(end) => existing(call, end)? + 1,
        None => elements(call)?.len(),
    };
    Ok((0..length).rev())
}

fn existing(call: &Call<'_>, index: i32) -> Result<usize> {
    let length = elements(call)?.len();
    let within = usize::try_from(index).ok().filter(|&index| index < length);
    within.ok_or_else(|| Failure::index_out_of_bounds(index.into(), length))
}
