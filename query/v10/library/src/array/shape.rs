//! Cutting, joining and rearranging arrays.

use std::slice;

use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Failure, Method, Result, Set};

use super::elements;
use crate::position::{check_parts, clamped, count};
use crate::scalar::to_string;

pub(super) const METHODS: &[Method] = &[
    Method {
        name: "append",
        signature: "(element: A) => Array<A>",
        doc: "The array with one more element at its end.",
        example: Example { query: "[1, 2].append(3)", result: "[1, 2, 3]" },
        body: |call| join(&[elements(call)?, slice::from_ref(call.argument("element")?)]),
    },
    Method {
        name: "prepend",
        signature: "(element: A) => Array<A>",
        doc: "The array with one more element at its start.",
        example: Example { query: "[1, 2].prepend(0)", result: "[0, 1, 2]" },
        body: |call| join(&[slice::from_ref(call.argument("element")?), elements(call)?]),
    },
    Method {
        name: "concat",
        signature: "(other: Array<B>) => Array<A | B>",
        doc: "This array's elements and then those of `other`.",
        example: Example { query: "[1].concat(['a'])", result: "[1, 'a']" },
        body: |call| join(&[elements(call)?, call.argument("other")?]),
    },
    Method {
        name: "flatten",
        signature: "() => Array<Any>",
        doc: "Joins the elements, which must all be arrays. It removes one level of nesting.",
        example: Example { query: "[[1], [], [2, [3]]].flatten()", result: "[1, 2, [3]]" },
        body: |call| join(&elements(call)?.iter().map(inner_array).collect::<Result<Vec<_>>>()?),
    },
    Method {
        name: "take",
        signature: "(limit: Number) => Array<A>",
        doc: "The first `limit` elements, or all if there are fewer.",
        example: Example { query: "[1, 2, 3].take(2)", result: "[1, 2]" },
        body: |call| part(call, 0, call.argument("limit")?),
    },
    Method {
        name: "drop",
        signature: "(amount: Number) => Array<A>",
        doc: "All but the first `amount` elements.",
        example: Example { query: "[1, 2, 3].drop(2)", result: "[3]" },
        body: |call| part(call, call.argument("amount")?, i32::MAX),
    },
    Method {
        name: "slice",
        signature: "(from: Number) => Array<A>",
        doc: "The elements from index `from` on. A negative index counts as 0, and a large one as the length.",
        example: Example { query: "[1, 2, 3].slice(1)", result: "[2, 3]" },
        body: |call| part(call, call.argument("from")?, i32::MAX),
    },
    Method {
        name: "slice",
        signature: "(from: Number, until: Number) => Array<A>",
        doc: "Stops before the index `until`.",
        example: Example { query: "[1, 2, 3].slice(1, 2)", result: "[2]" },
        body: |call| part(call, call.argument("from")?, call.argument("until")?),
    },
    Method {
        name: "reverse",
        signature: "() => Array<A>",
        doc: "The elements from last to first.",
        example: Example { query: "[1, 2, 3].reverse()", result: "[3, 2, 1]" },
        body: |call| Ok(elements(call)?.iter().rev().cloned().collect()),
    },
    Method {
        name: "distinct",
        signature: "() => Array<A>",
        doc: "The first of each group of equal elements, in their order.",
        example: Example { query: "[2, 1, 2, 3, 1].distinct()", result: "[2, 1, 3]" },
        body: |call| elements(call).and_then(|elements| call.distinct(elements)).map(Value::from),
    },
    Method {
        name: "order",
        signature: "(...ordering: { asc: A => Any } | { desc: A => Any } | (A => Any)) => Array<A>",
        doc: "Sorts by each criterion in turn: a function, `asc(function)` or `desc(function)`. With none, it sorts \
              by the elements themselves. Ties keep their order.",
        example: Example {
            query: "['fig', 'plum', 'kiwi'].order(desc(.length), name => name)",
            result: "['kiwi', 'plum', 'fig']",
        },
        body: order,
    },
    Method {
        name: "entries",
        signature: "() => Array<[Number, A]>",
        doc: "Each element in a pair after its index.",
        example: Example { query: "['a', 'b'].entries()", result: "[[0, 'a'], [1, 'b']]" },
        body: entries,
    },
    Method {
        name: "toSet",
        signature: "() => Set<A>",
        doc: "A set of the elements, in the same order and with any repeats.",
        example: Example { query: "[2, 2, 1].toSet().count()", result: "3" },
        body: |call| Ok(Set::from_array(call.receiver::<&Value>()?.clone()).into()),
    },
    to_string("The array as FQL source.", "[1, [true]].toString()", "'[1, [true]]'"),
];

pub(super) fn inner_array(value: &Value) -> Result<&[Value]> {
    value.as_array().ok_or_else(|| Failure::type_mismatch("Array<Any>", value))
}

fn join(parts: &[&[Value]]) -> Result<Value> {
    check_parts(parts.iter().map(|part| part.len()).sum())?;
    Ok(parts.concat().into())
}

fn part(call: &Call<'_>, from: i32, until: i32) -> Result<Value> {
    let elements = elements(call)?;
    Ok(elements.get(clamped(from)..clamped(until).min(elements.len())).unwrap_or_default().to_vec().into())
}

fn order(call: &mut Call<'_>) -> Result<Value> {
    let (elements, orderings) = (elements(call)?, call.orderings()?);
    Ok(call.sort(elements.to_vec(), &orderings)?.into())
}

fn entries(call: &mut Call<'_>) -> Result<Value> {
    let elements = elements(call)?;
    check_parts(3 * elements.len())?;
    Ok(elements.iter().enumerate().map(|(index, element)| Value::from(vec![count(index), element.clone()])).collect())
}
