//! Methods that run a function over a whole array.

use std::slice;

use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Interpreter, Method, Result};

use super::elements;
use super::shape::inner_array;
use crate::position::check_parts;

pub(super) const METHODS: &[Method] = &[
    Method {
        name: "map",
        signature: "(mapper: A => B) => Array<B>",
        doc: "What the function returns for each element.",
        example: Example { query: "[1, 2].map(n => n * 10)", result: "[10, 20]" },
        body: map,
    },
    Method {
        name: "flatMap",
        signature: "(mapper: A => Array<B>) => Array<B>",
        doc: "Joins the arrays that the function returns for each element.",
        example: Example { query: "[1, 2].flatMap(n => [n, -n])", result: "[1, -1, 2, -2]" },
        body: flat_map,
    },
    Method {
        name: "forEach",
        signature: "(callback: A => Any) => Null",
        doc: "Calls the function on each element, for the sake of its writes.",
        example: Example { query: "[1, 2].forEach(n => n * 10)", result: "null" },
        body: for_each,
    },
    Method {
        name: "where",
        signature: "(predicate: A => Boolean | Null) => Array<A>",
        doc: "The elements that pass.",
        example: Example { query: "[1, 2, 3].where(n => n != 2)", result: "[1, 3]" },
        body: |call| Ok(matching(call)?.into()),
    },
    Method {
        name: "filter",
        signature: "(predicate: A => Boolean | Null) => Array<A>",
        doc: "The same as `where`.",
        example: Example { query: "['a', ''].filter(.length > 0)", result: "['a']" },
        body: |call| Ok(matching(call)?.into()),
    },
    Method {
        name: "fold",
        signature: "(seed: B, reducer: (B, A) => B) => B",
        doc: "Starts with `seed`, and combines the result so far with each element from first to last.",
        example: Example { query: "['a', 'b'].fold('>', (text, letter) => text + letter)", result: "'>ab'" },
        body: |call| fold(call, call.argument("seed")?, elements(call)?.iter()),
    },
    Method {
        name: "foldRight",
        signature: "(seed: B, reducer: (B, A) => B) => B",
        doc: "Like `fold`, from last to first.",
        example: Example { query: "['a', 'b'].foldRight('>', (text, letter) => text + letter)", result: "'>ba'" },
        body: |call| fold(call, call.argument("seed")?, elements(call)?.iter().rev()),
    },
    Method {
        name: "reduce",
        signature: "(reducer: (A, A) => A) => A | Null",
        doc: "Like `fold`, with the first element as the seed. An empty array gives null.",
        example: Example { query: "[10, 3, 2].reduce((a, b) => a - b)", result: "5" },
        body: |call| reduce(call, elements(call)?.iter()),
    },
    Method {
        name: "reduceRight",
        signature: "(reducer: (A, A) => A) => A | Null",
        doc: "Like `reduce`, from last to first.",
        example: Example { query: "[10, 3, 2].reduceRight((a, b) => a - b)", result: "-11" },
        body: |call| reduce(call, elements(call)?.iter().rev()),
    },
    Method {
        name: "aggregate",
        signature: "(seed: A, combiner: (A, A) => A) => A",
        doc: "Combines neighbours in pairs until one value is left, and then that with `seed`. The function should \
              not care about order.",
        example: Example { query: "[1, 2, 3].aggregate(10, (a, b) => a + b)", result: "16" },
        body: aggregate,
    },
];

fn map(call: &mut Call<'_>) -> Result<Value> {
    let (elements, mapper) = (elements(call)?, call.function("mapper", 1)?);
    let mut results = Vec::with_capacity(elements.len());
    let mut parts = 0;
    for element in elements {
        let result = call.apply(mapper, slice::from_ref(element))?;
        parts += 1 + result.parts();
        check_parts(parts)?;
        results.push(result);
    }
    Ok(results.into())
}

fn flat_map(call: &mut Call<'_>) -> Result<Value> {
    let (elements, mapper) = (elements(call)?, call.function("mapper", 1)?);
    let mut results = Vec::new();
    let mut parts = 0;
    for element in elements {
        let result = call.apply(mapper, slice::from_ref(element))?;
        parts += result.parts();
        check_parts(parts)?;
        results.extend_from_slice(inner_array(&result)?);
    }
    Ok(results.into())
}

fn for_each(call: &mut Call<'_>) -> Result<Value> {
    let callback = call.function("callback", 1)?;
    for element in elements(call)? {
        call.apply(callback, slice::from_ref(element))?;
    }
    Ok(Value::Null)
}

/// The elements that pass the argument `predicate`.
pub(super) fn matching(call: &mut Call<'_>) -> Result<Vec<Value>> {
    let predicate = call.function("predicate", 1)?;
    let mut passed = Vec::new();
    for element in elements(call)? {
        if call.test(predicate, element)? {
            passed.push(element.clone());
        }
    }
    Ok(passed)
}

fn fold<'a>(call: &mut Call<'a>, seed: &Value, mut elements: impl Iterator<Item = &'a Value>) -> Result<Value> {
    let reducer = call.function("reducer", 2)?;
    elements.try_fold(seed.clone(), |so_far, element| call.apply(reducer, &[so_far, element.clone()]))
}

fn reduce<'a>(call: &mut Call<'a>, mut elements: impl Iterator<Item = &'a Value>) -> Result<Value> {
    call.function("reducer", 2)?;
    match elements.next() {
        Some(seed) => fold(call, seed, elements),
        None => Ok(call.null_because("empty array")),
    }
}

fn aggregate(call: &mut Call<'_>) -> Result<Value> {
    let (seed, combiner) = (call.argument::<&Value>("seed")?.clone(), call.function("combiner", 2)?);
    let elements = elements(call)?.to_vec();
    combine(call, elements, seed, combiner)
}

/// Combines neighbours until one value is left, and that with the seed, which is the order that Fauna used.
pub(crate) fn combine(
    interpreter: &mut Interpreter<'_>,
    mut level: Vec<Value>,
    seed: Value,
    combiner: &Value,
) -> Result<Value> {
    while level.len() > 1 {
        let combined = level.chunks(2).map(|pair| match pair {
            [odd_one] => Ok(odd_one.clone()),
            pair => interpreter.apply(combiner, pair),
        });
        level = combined.collect::<Result<_>>()?;
    }
    match level.pop() {
        Some(total) => interpreter.apply(combiner, &[total, seed]),
        None => Ok(seed),
    }
}
