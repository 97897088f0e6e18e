//! The methods that read a set at once.

use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Method, Result, Set, same};

use super::set::{page_size, receiver, whole};
use crate::array::combine;

pub(super) static METHODS: &[Method] = &[
    Method {
        name: "aggregate",
        signature: "(seed: A, combiner: (A, A) => A) => A",
        doc: "Combines the elements and `seed` in no promised order, so `combiner` should be associative and \
              commutative.",
        example: Example { query: "Set.sequence(1, 4).aggregate(10, (a, b) => a + b)", result: "16" },
        body: aggregate,
    },
    Method {
        name: "any",
        signature: "(predicate: A => Boolean | Null) => Boolean",
        doc: "Whether `predicate` holds for some element.",
        example: Example { query: "Plant.all().any(.height > 80)", result: "true" },
        body: any,
    },
    Method {
        name: "count",
        signature: "() => Number",
        doc: "The number of elements. All of them are read.",
        example: Example { query: "Plant.all().count()", result: "3" },
        body: count,
    },
    Method {
        name: "every",
        signature: "(predicate: A => Boolean | Null) => Boolean",
        doc: "Whether `predicate` holds for every element.",
        example: Example { query: "Plant.all().every(.height > 80)", result: "false" },
        body: every,
    },
    Method {
        name: "first",
        signature: "() => A | Null",
        doc: "The first element, or null if there is none.",
        example: Example { query: "Set.sequence(1, 4).first()", result: "1" },
        body: |call| first(call, &receiver(call)?),
    },
    Method {
        name: "firstWhere",
        signature: "(predicate: A => Boolean | Null) => A | Null",
        doc: "The first element for which `predicate` holds, or null.",
        example: Example { query: "Set.sequence(1, 4).firstWhere(n => n > 1)", result: "2" },
        body: |call| first(call, &receiver(call)?.filter(call.stage("predicate")?)),
    },
    Method {
        name: "fold",
        signature: "(seed: B, reducer: (B, A) => B) => B",
        doc: "Starts from `seed`, and gives `reducer` the result so far and each element in turn.",
        example: Example { query: "Set.sequence(1, 4).fold('', (text, n) => text + n.toString())", result: "'123'" },
        body: |call| whole(call).and_then(|set| fold(call, set)),
    },
    Method {
        name: "foldRight",
        signature: "(seed: B, reducer: (B, A) => B) => B",
        doc: "`fold`, from the last element to the first.",
        example: Example {
            query: "Set.sequence(1, 4).foldRight('', (text, n) => text + n.toString())",
            result: "'321'",
        },
        body: |call| whole(call).and_then(|set| fold(call, &set.clone().reverse())),
    },
    Method {
        name: "forEach",
        signature: "(callback: A => Any) => Null",
        doc: "Calls `callback`, which may write, with each element.",
        example: Example {
            query: "Plant.all().forEach(.update({ height: 0 })); Plant.all().every(.height == 0)",
            result: "true",
        },
        body: for_each,
    },
    Method {
        name: "includes",
        signature: "(element: A) => Boolean",
        doc: "Whether `element` is among the elements.",
        example: Example { query: "Set.sequence(1, 4).includes(3)", result: "true" },
        body: includes,
    },
    Method {
        name: "isEmpty",
        signature: "() => Boolean",
        doc: "Whether there is no element.",
        example: Example { query: "Plant.byBed('west').isEmpty()", result: "true" },
        body: |call| Ok(is_empty(call)?.into()),
    },
    Method {
        name: "last",
        signature: "() => A | Null",
        doc: "The last element, or null if there is none.",
        example: Example { query: "Set.sequence(1, 4).last()", result: "3" },
        body: |call| first(call, &receiver(call)?.reverse()),
    },
    Method {
        name: "lastWhere",
        signature: "(predicate: A => Boolean | Null) => A | Null",
        doc: "The last element for which `predicate` holds, or null.",
        example: Example { query: "Set.sequence(1, 4).lastWhere(n => n < 3)", result: "2" },
        body: |call| first(call, &receiver(call)?.reverse().filter(call.stage("predicate")?)),
    },
    Method {
        name: "nonEmpty",
        signature: "() => Boolean",
        doc: "Whether there is an element.",
        example: Example { query: "Plant.byBed('north').nonEmpty()", result: "true" },
        body: |call| Ok((!is_empty(call)?).into()),
    },
    Method {
        name: "paginate",
        signature: "() => { data: Array<A>, after: String | Null }",
        doc: "The first page: 16 elements unless `pageSize` says otherwise, and a cursor unless they are the last.",
        example: Example { query: "Set.sequence(1, 4).paginate()", result: "{ data: [1, 2, 3] }" },
        body: paginate,
    },
    Method {
        name: "paginate",
        signature: "(size: Number) => { data: Array<A>, after: String | Null }",
        doc: "The first page of up to `size` elements, from 1 to 16,000.",
        example: Example { query: "Set.sequence(1, 4).paginate(2).data", result: "[1, 2]" },
        body: paginate,
    },
    Method {
        name: "reduce",
        signature: "(reducer: (A, A) => A) => A | Null",
        doc: "`fold`, with the first element as the seed. An empty set gives null.",
        example: Example { query: "Set.sequence(1, 4).reduce((a, b) => a - b)", result: "-4" },
        body: |call| whole(call).and_then(|set| fold(call, set)),
    },
    Method {
        name: "reduceRight",
        signature: "(reducer: (A, A) => A) => A | Null",
        doc: "`reduce`, from the last element to the first.",
        example: Example { query: "Set.sequence(1, 4).reduceRight((a, b) => a - b)", result: "0" },
        body: |call| whole(call).and_then(|set| fold(call, &set.clone().reverse())),
    },
    Method {
        name: "toArray",
        signature: "() => Array<A>",
        doc: "All the elements, of which there may be at most 16,000.",
        example: Example { query: "Set.sequence(1, 4).toArray()", result: "[1, 2, 3]" },
        body: to_array,
    },
];

pub(super) fn first(call: &mut Call<'_>, set: &Set) -> Result<Value> {
    Ok(call.first(set)?.unwrap_or_else(|| call.null_because("empty set")))
}

fn is_empty(call: &mut Call<'_>) -> Result<bool> {
    let set = call.receiver()?;
    Ok(call.first(set)?.is_none())
}

fn any(call: &mut Call<'_>) -> Result<Value> {
    let (set, predicate) = (call.receiver()?, call.function("predicate", 1)?);
    Ok(call.any(set, |interpreter, element| interpreter.test(predicate, element))?.into())
}

fn every(call: &mut Call<'_>) -> Result<Value> {
    let (set, predicate) = (whole(call)?, call.function("predicate", 1)?);
    Ok((!call.any(set, |interpreter, element| Ok(!interpreter.test(predicate, element)?))?).into())
}

fn includes(call: &mut Call<'_>) -> Result<Value> {
    let (set, sought) = (whole(call)?, call.argument("element")?);
    Ok(call.any(set, |_, element| Ok(same(element, sought)))?.into())
}

fn count(call: &mut Call<'_>) -> Result<Value> {
    let (set, mut count) = (whole(call)?, 0);
    call.for_each(set, |interpreter, _| {
        count += 1;
        interpreter.charge(1)
    })?;
    Ok(Value::integer(count))
}

fn for_each(call: &mut Call<'_>) -> Result<Value> {
    let (set, callback) = (whole(call)?, call.function("callback", 1)?);
    call.for_each(set, |interpreter, element| interpreter.apply(callback, &[element]).map(drop))?;
    Ok(Value::Null)
}

/// `fold` if the method has a seed, and `reduce` if it has none.
fn fold(call: &mut Call<'_>, set: &Set) -> Result<Value> {
    let (mut result, reducer) = (call.optional::<&Value>("seed")?.cloned(), call.function("reducer", 2)?);
    call.for_each(set, |interpreter, element| {
        result = Some(match result.take() {
            Some(so_far) => interpreter.apply(reducer, &[so_far, element])?,
            None => element,
        });
        Ok(())
    })?;
    Ok(result.unwrap_or_else(|| call.null_because("empty set")))
}

fn aggregate(call: &mut Call<'_>) -> Result<Value> {
    let (set, combiner) = (whole(call)?, call.function("combiner", 2)?);
    let mut result = call.argument::<&Value>("seed")?.clone();
    call.for_each_batch(set, |interpreter, batch| {
        result = combine(interpreter, batch, std::mem::take(&mut result), combiner)?;
        Ok(())
    })?;
    Ok(result)
}

fn paginate(call: &mut Call<'_>) -> Result<Value> {
    let set: &Set = call.receiver()?;
    let size = page_size(call)?.unwrap_or(set.page_size());
    Ok(call.page(set, size)?.into())
}

fn to_array(call: &mut Call<'_>) -> Result<Value> {
    let set = whole(call)?;
    let elements = call.collect(set)?;
    call.charge(elements.len())?;
    Ok(elements.into())
}
