//! Arrays. No method changes its receiver.

mod search;
mod shape;
mod transform;

use dunlin_model::{Value, limits};
use dunlin_v10_runtime::{Call, Example, Failure, Kind, Method, Module, Prototype, Result};

pub(crate) use transform::combine;

use crate::position::count;

pub(crate) static MODULE: Module = Module {
    name: "Array",
    doc: "Makes arrays.",
    contains: |value| matches!(value, Value::Array(_)),
    fields: &[],
    methods: &[&[Method {
        name: "sequence",
        signature: "(from: Number, until: Number) => Array<Number>",
        doc: "The integers from `from` up to but not including `until`, at most 16,000 of them.",
        example: Example { query: "Array.sequence(2, 5)", result: "[2, 3, 4]" },
        body: sequence,
    }]],
};

pub(crate) static PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::Array],
    self_type: "Array<A>",
    doc: "A sequence of values, indexed from 0. No method changes it. A predicate returns a boolean or null, which \
          counts as false.",
    fields: &[Method {
        name: "length",
        signature: "Number",
        doc: "The number of elements.",
        example: Example { query: "['a', 'b'].length", result: "2" },
        body: |call| Ok(count(elements(call)?.len())),
    }],
    methods: &[search::METHODS, shape::METHODS, transform::METHODS, crate::database::ARRAY_METHODS],
};

fn sequence(call: &mut Call<'_>) -> Result<Value> {
    let (from, until): (i32, i32) = (call.argument("from")?, call.argument("until")?);
    let length = i64::from(until) - i64::from(from);
    // As in Fauna, other methods may build longer arrays.
    let limit = limits().set_elements;
    if length > limit as i64 {
        return Err(Failure::value_too_large(format!("range size {length} exceeds limit {limit}")));
    }
    Ok((from..until).map(Value::Int).collect())
}

fn elements<'a>(call: &Call<'a>) -> Result<&'a [Value]> {
    call.receiver()
}
